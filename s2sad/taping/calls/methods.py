"""Methods written in C, of containers, strings, numbers and plain objects."""

from __future__ import annotations

import collections
import dataclasses
import functools
import io
import re
import types
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import is_subclassed
from s2sad.rules.python.protocols import lookup
from s2sad.syntax.scopes import MIRRORS
from s2sad.taping.caches import decorated
from s2sad.taping.caches.decorated import CachedFunctions
from s2sad.taping.caches.digests import Digests
from s2sad.taping.caches.tables import DictCaches
from s2sad.taping.calls.wrappers import Wrappers
from s2sad.taping.digits import Digits
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations.assembly import plain_number
from s2sad.taping.operations.iterators import traced
from s2sad.taping.operations.opaque import OpaqueCalls, refuse_opaque
from s2sad.taping.protocols import formatting
from s2sad.taping.protocols.attributes import Attributes
from s2sad.taping.protocols.construction import Construction
from s2sad.taping.protocols.formatting import Formatting
from s2sad.taping.protocols.items import Items
from s2sad.taping.protocols.iteration import PLAIN_ITERABLES, Iteration, behind_proxy
from s2sad.taping.protocols.operators import Operators
from s2sad.taping.protocols.special_methods import is_written_in_python
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import OPERATORS

_HOLDERS = frozenset(
    {
        object, type, list, tuple, dict, set, frozenset, slice, property, BaseException,
        collections.deque, collections.OrderedDict, collections.defaultdict,
        types.SimpleNamespace, types.MappingProxyType, types.GeneratorType, types.FunctionType,
        types.MemberDescriptorType, type({}.keys()), type({}.values()), type({}.items()),
    }
)  # fmt: skip
"""Classes whose methods move references about, and compute nothing with them."""
_ITERATING = frozenset(
    {
        "__init__",
        "__iadd__",
        "__ior__",
        "extend",
        "extendleft",
        "update",
        "union",
        "intersection",
        "difference",
    }
)
_READS_PARTS = re.compile(r"\{\w*[.[]")
"""A replacement field such as `{0.cost}`, which may run a property."""
_SIMPLE = frozenset({"append", "appendleft", "popleft", "insert", "items", "keys", "values", "copy", "clear"})
DIRECT: dict[type, frozenset[str]] = {
    list: _SIMPLE | {"pop", "reverse"},
    collections.deque: _SIMPLE | {"pop"},
    dict: _SIMPLE,
    str: frozenset(name for name in vars(str) if name[0] != "_") - {"format", "format_map", "join"},
    **dict.fromkeys([tuple, set, np.ndarray], frozenset()),
}
"""The commonest classes, each with the methods that need no dispatch at all."""
BY_KEY = frozenset({dict.get, dict.setdefault, dict.pop})


ONLY_MOVING = frozenset(
    {vars(cls)[name] for cls, names in DIRECT.items() if cls is not str for name in names & vars(cls).keys()}
    | {cls.__new__ for cls in (object, list, dict, set)}
    | {object.__init__, dict.__eq__, dict.__len__, list.__len__, list.remove, set.add, set.discard}
    | {np.ndarray.__array_finalize__, type.mro}
    | {types.GeneratorType.send, types.GeneratorType.throw, types.GeneratorType.close}
) - {dict.copy}
"""The same, unbound, and a few more. `dict.copy` may run a subclass's `__getitem__`."""


WITHOUT_RULES = _HOLDERS | {str, float, np.ndarray, re.Pattern, re.Match}
"""No rule is for one of their methods bound to one object, as there is for `np.add.reduce`."""


def known_descriptor(bound: Any) -> Any:
    """A quick `descriptor_of` for methods of the built-in containers. None for anything else."""
    if type(bound) is types.MethodWrapperType:
        return vars(bound.__objclass__)[bound.__name__] if bound.__objclass__ in WITHOUT_RULES else None
    if type(bound) is types.BuiltinFunctionType and not isinstance(bound.__self__, type):
        found = lookup(type(bound.__self__), bound.__name__)
        is_known = type(found) is types.MethodDescriptorType and found.__objclass__ in WITHOUT_RULES
        return found if is_known and found.__get__(bound.__self__) == bound else None
    return None


def descriptor_of(bound: Any) -> Any:
    """The unbound form of a method that is written in C."""
    found: Any = (vars(base).get(bound.__name__) for base in type(bound.__self__).__mro__)
    unbound = (each for each in found if hasattr(each, "__objclass__") and not is_written_in_python(each))
    return next((each for each in unbound if each.__get__(bound.__self__) == bound), None)


@dataclasses.dataclass(eq=False, repr=False)
class BuiltinMethods(Boundary):
    """A call such as `items.sort(key=f)` or `x.conjugate()`."""

    dispatcher: Dispatcher
    tape: Tape
    digits: Digits
    digests: Digests
    dict_caches: DictCaches
    cached_functions: CachedFunctions
    opaque: OpaqueCalls
    formatting: Formatting
    operators: Operators
    iteration: Iteration
    items: Items
    attributes: Attributes
    construction: Construction
    wrappers: Wrappers

    def call_by_key(self, method: Any, /, *args: Any) -> Any:
        """One of `BY_KEY`."""
        if len(args) < 2 or self.dict_caches.is_plain_key(args[1]):
            return method(*args)
        return self._by_key(method, args[0], args[1:])

    def call_unbound(self, method: Any, /, *args: Any, **kwargs: Any) -> Any:
        return self.call_method(method, args[0], args[1:], kwargs) if args else method(**kwargs)

    def call_method(self, method: Any, owner: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        cls, name = method.__objclass__, method.__name__
        if name == "__getattribute__":
            return self.attributes.get_attribute(owner, args[0], method)
        if name == "__setattr__":
            return self.attributes.set_attribute(owner, args[0], args[1], method)
        if name == "cache_clear" and cls is decorated.CACHED_FUNCTION:
            return self.cached_functions.clear(owner)
        if name == "cache_info" and cls is decorated.CACHED_FUNCTION:
            return method(owner)
        if name == "__call__" and cls is np.ufunc:
            return self.dispatcher.call(owner, *args, **kwargs)
        if name == "__call__":
            return (
                self.construction.construct(owner, *args, **kwargs)
                if cls is type
                else self.wrappers.call_wrapper(owner, args, kwargs)
            )
        if cls is str and name in DIRECT[str] and not self.attributes.caches.digests:
            return method(owner, *args, **kwargs)
        if cls is str and (
            name == "format_map" and len(args) == 1 or name == "format" and _READS_PARTS.search(owner)
        ):
            named: Any = formatting.Entries(self.dispatcher, args[0]) if name == "format_map" else kwargs
            return formatting.Formatter(self.formatting).vformat(
                owner, args if name == "format" else (), named
            )
        if cls in (str, bytes) or name in ("__repr__", "__str__", "__format__"):
            if name == "join" and len(args) == 1:
                args = (list(self.dispatcher.iterate(args[0])),)
            made = self.digests.made_from(method(owner, *args, **kwargs), owner, *args)
            return (
                self.digits.shown(made, owner, *args, kwargs) if "format" in name or name[0] == "_" else made
            )
        if name.startswith("__reduce") and cls is object and isinstance(owner, (float, complex)):
            return self._reduced(method(owner, *args), owner)
        if cls in _HOLDERS or issubclass(cls, BaseException) or _is_plain_iterator(cls):
            return self._of_holder(method, owner, args, kwargs)
        if (
            is_subclassed(owner)
            and name not in _FACTS
            and self.tape.may_reach_active_outwards([owner, *args, kwargs])
        ):
            return self._of_subclass(method, owner, args, kwargs)
        if cls is np.nditer:
            return self._of_iterator(method, owner, args)
        if cls is np.void and name == "__getitem__":
            return self.items.getitem(owner, *args)
        is_number = isinstance(owner, (float, complex, np.generic, np.ndarray))
        if is_number and (self.tape.reaches_active(owner, *args) or self.tape.table.is_proxied(owner)):
            return self._of_number(method, owner, args, kwargs)
        if isinstance(owner, io.IOBase) and name == "writelines":
            args = (list(self.dispatcher.iterate(args[0])),)
        return self.opaque.call_opaque(method, (owner, *args), kwargs)

    def _of_holder(self, method: Any, owner: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        name = method.__name__
        if name in _ITERATING and isinstance(owner, dict):
            args = tuple(self.pairs(each) for each in args)
        elif name in _ITERATING and isinstance(owner, (list, set, frozenset, collections.deque)):
            args = tuple(map(self.dispatcher.iterate, args))
        elif name == "sort":
            kwargs["key"] = self.operators.ordering(kwargs.get("key"))
        elif isinstance(owner, dict) and name in _BY_KEY and args and not kwargs:
            return self._by_key(method, owner, args)
        elif name == "__missing__" and getattr(owner, "default_factory", None) is not None:
            self.dispatcher.setitem(owner, args[0], value := self.dispatcher.call(owner.default_factory))
            return value
        elif type(owner) is types.MappingProxyType:
            return self.dispatcher.call(self.dispatcher.getattr(behind_proxy(owner), name), *args, **kwargs)
        if PLAIN_ITERABLES.issuperset(map(type, (owner, *args))):
            return method(owner, *args, **kwargs)
        with self.attributes.classes.following((owner, *args)):
            return method(owner, *args, **kwargs)

    def _by_key(self, method: Any, owner: dict[Any, Any], args: tuple[Any, ...]) -> Any:
        name, key, value = method.__name__, args[0], args[1] if len(args) > 1 else None
        if name == "__getitem__":
            return self.items.read_entry(owner, *args)
        if name == "__contains__":
            return method(owner, *args) and not self.dict_caches.is_stale(owner, key, "test")
        may_miss = name in ("get", "setdefault") or (name == "pop" and len(args) > 1)
        is_stale = may_miss and self.dict_caches.is_stale(owner, key, "test" if name == "pop" else "get")
        if name == "__setitem__" or (
            name == "setdefault" and (is_stale or not dict.__contains__(owner, key))
        ):
            self.dict_caches.note_store(owner, key, value)
        if is_stale and name != "get":
            dict.__setitem__(owner, key, value)
        return value if is_stale and name == "get" else method(owner, *args)

    def pairs(self, source: Any) -> Any:
        """What a dict can be filled from."""
        if hasattr(source, "keys"):
            return self.iteration.mapping(source)
        return (
            source if source is None or callable(source) else self.iteration.unpack_each(source, (None, None))
        )

    def _reduced(self, recipe: tuple[Any, ...], number: Any) -> tuple[Any, ...]:
        """How `copy` is to make a subclass's number again. C code has put a new float in it."""
        if not any(tape.is_active(number) for tape in self.tape.chain):
            return recipe
        if is_written_in_python(lookup(type(number), "__getnewargs__")) or recipe[1][1:] != (number,):
            refuse_opaque(self.tape.refusals, f"{type(number).__name__}.__reduce__")
        return recipe[0], (recipe[1][0], plain_number(self.tape, number)), *recipe[2:]

    def _of_iterator(self, method: Any, iterator: Any, args: tuple[Any, ...]) -> Any:
        if method.__name__ == "__setitem__":
            return self.dispatcher.setitem(self.dispatcher.getitem(iterator, args[0]), ..., args[1])
        found = method(iterator, *args)
        return traced(self.tape, iterator, found) if method.__name__ in ("__getitem__", "__next__") else found

    def _of_subclass(self, method: Any, owner: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """A method that is inherited from a number or an array, as in `super().__mul__(other)`."""
        name = method.__name__
        bare = name[2:-2] if name.startswith("__") else ""
        if bare in MIRRORS:
            return method(owner, *args)
        if len(args) == 1 and (bare in OPERATORS or (bare[:1] == "r" and bare[1:] in OPERATORS)):
            is_reflected = bare not in OPERATORS
            return self.operators.apply_method(method, bare[is_reflected:], owner, args[0], is_reflected)
        if not isinstance(owner, np.ndarray):
            return self.dispatcher.call(method, plain_number(self.tape, owner), *args, **kwargs)
        if bare in OPERATORS:
            return self.items.rules.operate(OPERATORS[bare], (owner,))
        if bare == "iter":
            return map(functools.partial(self.dispatcher.getitem, owner), range(len(owner)))
        return self.items.rules.overrides.call_inherited(method, owner, args, kwargs)

    def _of_number(self, method: Any, owner: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        name = method.__name__
        bare = name.strip("_")
        if name.startswith("__") and bare in OPERATORS:
            return self.dispatcher.call(OPERATORS[bare], owner, *args)
        if name.startswith("__r") and bare[1:] in OPERATORS:
            return self.dispatcher.binary(bare[1:], args[0], owner)
        if name in _AS_FUNCTIONS:
            return self.dispatcher.call(_AS_FUNCTIONS[name], owner, *args, **kwargs)
        if name in ("__copy__", "__deepcopy__") and (
            type(owner) is not np.ndarray or owner.dtype.kind in "fc"
        ):
            return self.tape.copy(owner)
        if name in ("__getitem__", "__setitem__") and type(owner) is np.ndarray:
            return (self.dispatcher.getitem if len(args) == 1 else self.dispatcher.setitem)(owner, *args)
        if name == "__deepcopy__" and not owner.dtype.hasobject and not self.tape.is_active(owner):
            return method(owner, *args)
        if name == "getfield" and owner.dtype.names and args[:2] in owner.dtype.fields.values():
            return method(owner, *args)
        if name in ("is_integer", "__bool__", "__len__", "__int__", "setflags"):
            return method(owner, *args, **kwargs)
        if isinstance(owner, np.generic) and not name.startswith("_") and hasattr(np.ndarray, name):
            result = self.dispatcher.call(
                getattr(np.ndarray, name), self.dispatcher.call(np.array, owner), *args, **kwargs
            )
            return (
                self.dispatcher.getitem(result, ())
                if type(result) is np.ndarray and not result.ndim
                else result
            )
        return self.opaque.call_opaque(method, (owner, *args), kwargs)


def _is_plain_iterator(cls: type) -> bool:
    return cls.__module__ in ("builtins", "itertools") and hasattr(cls, "__next__")


_FACTS = frozenset({"__len__", "__bool__", "__int__", "__index__", "__contains__", "setflags"})
_BY_KEY = frozenset({"get", "setdefault", "pop", "__getitem__", "__setitem__", "__contains__"})


_AS_FUNCTIONS: dict[str, Any] = {
    "conjugate": np.conjugate,
    "__abs__": abs,
    "__float__": float,
    "__hash__": hash,
    "__round__": round,
    "__iter__": iter,
    "__array__": np.asarray,
}
