"""Reading what exists before the call. Numbers and arrays become inputs, and each assumption a guard."""

from __future__ import annotations

import functools
import keyword
import types
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.guards import jitted
from s2sad.frontend.guards.binder import Guards
from s2sad.frontend.guards.classes import LIBRARIES, package_of
from s2sad.frontend.program import Path
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Cell,
    Constant,
    External,
    Maybe,
    Partial,
    Placeholder,
    Record,
    Unread,
    Value,
)
from s2sad.frontend.values.predicates import is_atom, is_constant
from s2sad.ir.nodes import Var
from s2sad.ir.types import DATES, Array, Opaque, Scalar, Type, kind_of, type_of_value
from s2sad.rules import registry
from s2sad.rules.core.effects import GENERATORS

_BUILT_IN = (
    *(types.BuiltinFunctionType, types.MethodDescriptorType, types.WrapperDescriptorType),
    *(types.GetSetDescriptorType, types.ClassMethodDescriptorType, type(np.sum)),
)
_BOUND = (types.BuiltinFunctionType, types.MethodType)
GLOBAL_PATH: Path = (("callee", None), ("global", None))
"""The start of the path to whatever is reached through a module or a class."""


def number_class(sequence: Any) -> type | None:
    """The one class of all the numbers in a list or a tuple, if an array can hold them exactly."""
    classes = set(map(type, sequence))
    cls = classes.pop() if len(classes) == 1 else None
    if cls is int and max(map(abs, sequence)) >= 2**63:
        return None
    return cls if cls in (int, float, complex) or (cls and issubclass(cls, np.number)) else None


def _numbers(sequence: Any, cls: type) -> Any:
    if number_class(sequence) is not cls:
        raise TypeError("the items have changed class")
    return np.array(sequence, cls)


class Input(NamedTuple):
    var: Var
    text: str
    path: Path
    value: Any
    varied: bool
    original: str
    """For a list that `text` reads as an array, what reads the list itself. Otherwise the same as `text`."""


class Variable(NamedTuple):
    """An attribute, a global or a captured variable that the call assigns: `store(owner, name, value)`."""

    cell: Cell
    owner: Any
    text: str
    name: str
    store: Callable[[Any, str, Any], None]
    new: Cell
    """With `NEW_VALUES_APART`, what was last assigned. It is unbound on the paths that assign nothing."""


class World:
    """The arguments, globals and captured variables that one attempt at lowering has read."""

    def __init__(self, is_varied: Callable[[Path, Any], bool], is_whole: bool = False) -> None:
        self.is_whole = is_whole
        """Whether this is all of a derivative's call, so that state can be read in and written back."""
        self.is_sealed = False
        """Whether state has been written back already."""
        self.variables: dict[tuple[int, str], Variable] = {}
        """By the `id` of the owner, and the name."""
        self.met: dict[type, dict[int, list[External]]] = {}
        """The objects that have been read, by class and `id`, under each of their names."""
        self.attributes: dict[tuple[int, str], tuple[Value, Path]] = {}
        """Those that have been read, with the same keys as `variables`."""
        self.looked_into: set[int] = set()
        """The `id`s of the sequences whose items or lengths have been read."""
        self.opened: set[int] = set()
        """The `id`s of the objects that have been copied, with all their attributes."""
        self.stand_in: Callable[[External], Value] = lambda outside: outside
        self.as_box: Callable[[External], Value] = lambda outside: outside
        self.guards = Guards()
        self.inputs: dict[Var, Input] = {}
        self.read_by_item: set[str] = set()
        """The sequences whose items have been read one by one."""
        self.pinned: set[Path] = set()
        self.jitted: set[types.CodeType] = set()
        """The code of the `@njit` functions that have been read."""
        self.reached: dict[types.CodeType, None] = {}
        """The code of the functions that have been inlined."""
        self._is_varied = is_varied
        self._seen: dict[str, Value] = {}
        self._values: dict[str, Value] = {}
        self._whole: dict[str, Var] = {}
        """The inputs that are whole sequences or objects."""
        self._namespaces: dict[int, str] = {}
        self.guards.require(f"{self.guards.refer(registry)}.generation == {registry.generation}")

    def read(self, value: Any, expression: str, path: Path, name: str) -> Value:
        """The value for a real object, which `expression` will fetch on later calls."""
        if expression not in self._seen:
            self._seen[expression] = self._guarded_value(value, self.guards.read(expression), path, name)
        return self._seen[expression]

    def unguarded(self, value: Any, name: str) -> Value:
        """The value for a real object that belongs to a library, and so needs no guard."""
        if is_atom(value) or (callable(value) and self._is_plain_callable(value, unguarded=True)):
            return cast(Constant, value)
        if isinstance(value, tuple):
            items = [self.unguarded(item, name) for item in value]
            return value if is_constant(tuple(items)) else tuple.__new__(type(value), items)
        return self.read(value, self.guards.refer(value), GLOBAL_PATH, name)

    def attribute(self, owner: External, name: str) -> Value:
        path = (*owner.path, ("attribute", name))
        cls = type(owner.value)
        if (hasattr(cls, name) or hasattr(cls, "__getattr__")) and name in getattr(
            owner.value, "__dict__", ()
        ):
            # Where it is missing, the read would run the user's code: a `cached_property`, say.
            self.guards.require(f"{name!r} in {owner.text}.__dict__")
        # Python normalises names in source: a micro sign would be read as the Greek letter mu.
        is_plain = (
            name.isidentifier() and unicodedata.is_normalized("NFKC", name) and not keyword.iskeyword(name)
        )
        text = f"{owner.text}.{name}" if is_plain else f"getattr({owner.text}, {name!r})"
        found = self.read(getattr(owner.value, name), text, path, name.strip("_"))
        self.attributes[id(owner.value), name] = found, path
        return found

    def item(self, owner: External, key: Any) -> Value:
        self.read_by_item.add(owner.text)
        self.looked_into.add(id(owner.value))
        fields = getattr(owner.value, "_fields", None)
        name = fields[key] if fields else key if isinstance(key, str) and key.isidentifier() else ""
        if hasattr(owner.value, "__missing__"):
            self.guards.require(f"{self.literal(key)} in {owner.text}")
        text = f"{owner.text}[{self.literal(key)}]"
        return self.read(owner.value[key], text, (*owner.path, ("item", key)), name)

    def assigned(self, owner: Any, name: str) -> Cell | None:
        """The cell of an outside variable, if the call has assigned to it anywhere."""
        found = self.variables.get((id(owner), name)) if self.variables else None
        if found:
            self.require_unsealed()
        return found.cell if found else None

    def require_unsealed(self) -> None:
        if self.is_sealed:
            raise NotStatic("objects that a function changes are used after its derivative is taken")

    def _current(self, cell: Cell) -> Value:
        value = cell.value.read() if type(cell.value) is Unread else cell.value
        if type(value) is Maybe and value.absent is UNBOUND:
            raise NotStatic(f"whether `{cell.name}` exists depends on the path taken")
        return value

    def closure_cell(self, function: External, name: str) -> External:
        position = function.value.__code__.co_freevars.index(name)
        text = self.guards.read(f"{function.text}.__closure__[{position}]")
        return self._meet(
            External(function.value.__closure__[position], text, (*function.path, ("cell", name)), name)
        )

    def captured(self, function: External, name: str) -> Value:
        """A variable that a function from outside has captured."""
        owner = self.closure_cell(function, name)
        cell = self.assigned(owner.value, "cell_contents")
        return self._current(cell) if cell else self.first_contents(owner)

    def first_contents(self, cell: External) -> Value:
        try:
            contents = cell.value.cell_contents
        except ValueError:
            raise NotStatic(f"`{cell.name}` has no value yet") from None
        return self.read(contents, f"{cell.text}.cell_contents", cell.path, cell.name)

    def entry(self, namespace: Mapping[str, Any], text: str, name: str, cls: type | None = None) -> Value:
        """What a module's or a class's namespace has under a name, or UNBOUND."""
        cell = self.assigned(cls or namespace, name)
        return self._current(cell) if cell else self.first_entry(namespace, text, name)

    def first_entry(self, namespace: Mapping[str, Any], text: str, name: str) -> Value:
        if name not in namespace:
            self.guards.require(f"{name!r} not in {text}")
            return UNBOUND
        return self.read(namespace[name], f"{text}[{name!r}]", (*GLOBAL_PATH, ("item", name)), name)

    def namespace(self, real: Mapping[str, Any], expression: str) -> str:
        """The binder's one name for a module's globals. An unpickled function has a new dict of them."""
        text = self._namespaces.setdefault(id(real), self.guards.read(expression))
        if text != self.guards.read(expression):
            self.guards.require(f"{self.guards.read(expression)} is {text}")
        return text

    def length(self, owner: External) -> int:
        self.looked_into.add(id(owner.value))
        self.guards.require(f"len({owner.text}) == {len(owner.value)}")
        return len(owner.value)

    def keys(self, owner: External, text: str, keys: list[Any]) -> list[Any]:
        self.guards.require(f"list({text}) == {self.guards.refer(keys)}")
        return keys

    def as_array(self, owner: External) -> Var:
        """A sequence of numbers of one class, as one input."""
        cls = number_class(owner.value)
        self.looked_into.add(id(owner.value))
        text = f"{self.guards.refer(_numbers)}({owner.text}, {self.guards.refer(cls)})"
        if text not in self._whole:
            type_, path = Array(np.dtype(cls), 1), (*owner.path, ("asarray", None))
            self._whole[text] = made = self._input(
                type_, owner.value, self.guards.read(text), path, owner.name
            )
            self.inputs[made] = self.inputs[made]._replace(original=owner.text)
        return self._whole[text]

    def opaque(self, owner: External) -> Var:
        if owner.text not in self._whole:
            type_ = Opaque(type(owner.value))
            self._whole[owner.text] = self._input(type_, owner.value, owner.text, owner.path, owner.name)
        return self._whole[owner.text]

    def identical(self, owner: External) -> Any:
        """The real object, on condition that later calls have the same one."""
        self.guards.require(f"{owner.text} is {self.guards.refer(owner.value)}")
        return owner.value

    def literal(self, value: Any) -> str:
        return repr(value) if type(value) in (int, str, bool) else self.guards.refer(value)

    def is_pinnable(self, var: Var) -> bool:
        """Whether it is an integer input, on whose value the code may be specialised."""
        found = self.inputs.get(var)
        if found is None or found.varied or isinstance(found.value, Placeholder):
            return False
        return isinstance(var.type, Scalar) and kind_of(var.type) in "biu"

    def is_varied(self, path: Path) -> bool:
        """Whether the numbers at the end of the path, or beyond it, carry a derivative."""
        return self.is_whole and self._is_varied(path, 0.0)

    def unvaried(self, real: Any) -> External | None:
        """A name under which the object has been read as a constant."""
        names = self.met.get(type(real), {}).get(id(real), ())
        return next((each for each in names if not self.is_varied(each.path)), None)

    def are_one(self, first: External, second: External) -> bool:
        """Whether two names are of one object, as in later calls they then must be."""
        if first.value is not second.value or not self.is_whole:
            return False
        if self.is_varied(first.path) or self.is_varied(second.path):
            return False  # The derivative is with respect to what is read through one name alone.
        self.guards.require(f"{first.text} is {second.text}")
        return True

    def value_of(self, outside: External) -> Value:
        """What reading it gave, which is a stand-in if the call changes it."""
        return self._values[outside.text]

    def _meet(self, outside: External) -> External:
        names = self.met.setdefault(type(outside.value), {}).setdefault(id(outside.value), [])
        names += [] if any(each.text == outside.text for each in names) else [outside]
        return outside

    def add_input(self, var: Var, text: str, path: Path) -> None:
        """An input that the front end itself supplies."""
        self.inputs[var] = Input(var, text, path, Placeholder(var.type), False, text)

    def _input(self, type_: Type, value: Any, text: str, path: Path, name: str) -> Var:
        var = Var(type_, name)
        varied = not isinstance(type_, Opaque) and bool(self._is_varied(path, value))
        self.inputs[var] = Input(var, text, path, value, varied, text)
        return var

    @staticmethod
    def _is_plain_callable(value: Any, unguarded: bool = False) -> bool:
        """Whether a callable is known by its identity alone."""
        owner = getattr(value, "__self__", None) if isinstance(value, _BOUND) else None
        if owner is np.random.mtrand._rand:
            return True
        if isinstance(value, types.BuiltinFunctionType):
            if type(owner).__name__ == "SuperLU":  # As `factorized` gives.
                return False
            return not isinstance(
                owner, (np.ndarray, np.generic, float, complex, list, dict, tuple, *GENERATORS)
            )
        if isinstance(value, _BUILT_IN) or registry.find(value) is not None:
            return True
        if type(value).__name__ == "cython_function_or_method":
            return True
        return type(value) is types.FunctionType and unguarded and package_of(value) in LIBRARIES

    def _guarded_value(self, value: Any, text: str, path: Path, name: str) -> Value:
        require, refer, cls = self.guards.require, self.guards.refer, type(value)
        if cls is Placeholder:
            return self._input(value.type, value, text, path, name)
        if value is None or cls is bool or isinstance(value, (type, types.ModuleType, np.ufunc)):
            require(f"{text} is {refer(value)}")
            return cast(Constant, value)
        require(f"type({text}) is {refer(cls)}")
        type_ = type_of_value(value)
        if cls is np.ndarray:
            require(f"{text}.dtype == {refer(value.dtype)} and {text}.ndim == {value.ndim}")
        if isinstance(type_, (Scalar, Array)) or cls in GENERATORS or cls in DATES:
            return self._input(type_, value, text, path, name)
        is_number = isinstance(value, (float, complex))  # A subclass, with arithmetic of its own.
        if (is_atom(value) and not is_number) or (callable(value) and self._is_plain_callable(value)):
            require(f"{text} == {refer(value)}")
            return cast(Constant, value)
        owner = External(value, text, path, name)
        if cls is slice:
            return slice(*[self.attribute(owner, part) for part in ("start", "stop", "step")])
        found = self._callable(owner) if callable(value) else owner
        if found is owner and (found := self.stand_in(owner)) is not owner and type(found) is Record:
            return found
        self._values[self._meet(owner).text] = found
        return found

    def _callable(self, owner: External) -> Value:
        value, text, refer = owner.value, owner.text, self.guards.refer
        if registry.generation and type(value).__hash__ is not None:
            self.guards.require(f"{refer(registry.find)}({text}) is None")
        if type(value) is types.FunctionType:
            # Its code is guarded and not its identity, so a lambda made anew for each call compiles once.
            self.guards.require(f"{text}.__code__ is {refer(value.__code__)}")
        elif type(value) is types.MethodType:
            function, instance = self.attribute(owner, "__func__"), self.attribute(owner, "__self__")
            return Partial(function, (instance,), is_method=True, created=-1)
        elif type(value) is types.BuiltinFunctionType:
            self.guards.require(f"{text}.__name__ == {value.__name__!r}")
            method = getattr(type(value.__self__), value.__name__)
            return Partial(method, (self.attribute(owner, "__self__"),), created=-1)
        elif type(value) is functools.partial:
            args, named = self.attribute(owner, "args"), self.attribute(owner, "keywords")
            assert type(args) is External and type(named) is External
            given = tuple(self.item(args, position) for position in range(self.length(args)))
            keywords = {key: self.item(named, key) for key in self.keys(named, named.text, list(named.value))}
            return Partial(self.attribute(owner, "func"), given, keywords, created=-1)
        elif package_of(type(value)) == "numba" and hasattr(value, "py_func"):
            if difference := jitted.difference(value):
                self.guards.require(f"{refer(jitted.difference)}({text}) is not None")
                raise NotStatic(difference.why)
            self.guards.require(f"{refer(jitted.difference)}({text}) is None")
            self.jitted.add(value.py_func.__code__)
            return self.attribute(owner, "py_func")
        return owner
