"""Writes the code between a call's containers and the flat inputs and results of its compiled derivative.

It does for one structure what `Structure` and `Wiring` do for any. For `grad(f)({"a": 1.0, "n": 3})`:

    inputs = bind(function, args, kwargs)
    if inputs is None: return None
    v1 = args[0]
    if not (type(v1) is dict and [*v1] == ["a", "n"]): return None
    v2, v3 = v1.values()
    if not (type(v3) is int): return None
    results = code.run(*inputs)
    return {"a": float(results[1]), "n": None}
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import CodeType
from typing import Any

import numpy as np

from s2sad.api.arguments import Call, Place, Ready, as_gradient, executable_of, is_repeatable
from s2sad.compiler.containers import allocator, container_like, contents_of
from s2sad.compiler.pipeline import Key
from s2sad.compiler.trees import Branch, Fixed, Node, Structure, conformed, flatten, promoted
from s2sad.runtime.ties import this_thread

MOST_PARTS = 1000
"""Of the containers of one call. The code grows with them, and a larger call gains little from it."""


class Unsuited(Exception):
    """No glue is written for a call like this."""


def listed(texts: Iterable[str]) -> str:
    """The inside of a tuple, or the targets that unpack one."""
    return "".join(f"{text}, " for text in texts)


class Glue:
    """One function in the writing. Values are passed around as the text of their expressions."""

    def __init__(self, parameters: str) -> None:
        self._lines, self._indent = [f"def glue({parameters}):"], "    "
        self._objects: dict[str, Any] = {"np": np}
        self._count = self._parts = 0
        self._containers: dict[int, str] = {}
        """The variable that holds each `Branch`."""

    def refer(self, value: Any) -> str:
        name = f"c{len(self._objects)}"
        self._objects[name] = value
        return name

    def line(self, text: str) -> None:
        self._lines.append(self._indent + text)

    def fresh(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def let(self, expression: str) -> str:
        self.line(f"{(name := self.fresh())} = {expression}")
        return name

    def unpack(self, expression: str, count: int) -> list[str]:
        names = [self.fresh() for _ in range(count)]
        if names:
            self.line(f"{listed(names)}= {expression}")
        return names

    def require(self, condition: str) -> None:
        self.line(f"if not ({condition}): return None")

    @contextlib.contextmanager
    def block(self, header: str) -> Iterator[None]:
        self.line(header)
        self._indent += "    "
        yield
        self._indent = self._indent[:-4]

    def function(self) -> Callable[..., Any]:
        exec(_compiled("\n".join(self._lines)), self._objects)
        made: Callable[..., Any] = self._objects.pop("glue")
        return made

    def arguments(self, call: Call, ready: Ready) -> list[str]:
        """Set `inputs`, if this is a call of the same kind. Gives the leaves of the chosen arguments."""
        compiled = ready.compiled
        if call.has_defaults or call.wiring(compiled.program, through_constants=False) is None:
            raise Unsuited
        parts = executable_of(compiled), getattr(compiled.code, "backward", None)
        may_need_testing = any(part and part.may_need_testing for part in parts)
        if may_need_testing:
            self.require(f"getattr({self.refer(this_thread)}.kink_test, 'function', None) is function")
        if may_need_testing or not is_repeatable(compiled):
            self.require(f"{self.refer(this_thread)}.repeat is None")
        if compiled.needs_misses:
            self.require(f"not {self.refer(this_thread)}.has_hit_a_cache")
        for key, structure in zip(call.keys, call.structures, strict=True):
            if structure.converted:
                self._promote(key, structure.root)
        self.line(f"inputs = {self.refer(compiled.bind)}(function, args, kwargs)")
        self.line("if inputs is None: return None")
        if compiled.overlaps:
            self.require(f"not {self.refer(compiled.overlaps)}(inputs)")
        leaves: list[str] = []
        for key, structure in zip(call.keys, call.structures, strict=True):
            leaves += self.taken_apart(structure, f"{'args' if isinstance(key, int) else 'kwargs'}[{key!r}]")
        bound = {place for place in ready.wiring.places if isinstance(place, int)}
        for k, (name, leaf) in enumerate(zip(leaves, call.leaves, strict=True)):
            if k not in bound:  # The binder has checked those that are inputs.
                self._require_type(name, leaf)
        return leaves

    def taken_apart(self, structure: Structure, tree: str) -> list[str]:
        """The leaves of a tree, if it has these containers, and its constants still hold no leaf."""

        def visit(node: Node, text: str) -> Iterator[str]:
            if isinstance(node, int):
                yield text
            elif isinstance(node, Branch):
                self._containers[id(node)] = name = self.let(text)
                for child, part in zip(node.children, self._opened(node, name), strict=True):
                    yield from visit(child, part)
            elif contents_of(node.value) is None:
                self._require_type(text, node.value)
            elif flatten(node.value)[0]:  # It leads back into the tree.
                raise Unsuited
            else:
                self.require(f"not {self.refer(flatten)}({text})[0]")

        return list(visit(structure.root, tree))

    def matching(self, structure: Structure, tree: str, like: str, what: str) -> list[str]:
        """What a tangent or a cotangent has in the place of each leaf of `like`, as yet unchecked."""
        if isinstance(structure.root, int):
            return [self.let(tree)]
        reader = Glue("tree")

        def visit(node: Node, text: str) -> Iterator[str]:
            if isinstance(node, int):
                yield text
            elif isinstance(node, Branch):
                for child, part in zip(node.children, reader._opened(node, text), strict=True):
                    yield from visit(child, part)

        reader.line(f"return [{listed(visit(structure.root, 'tree'))}]")
        in_general = f"{self.refer(flatten)}({like}, promote=True)[1].parts({tree}, {what!r})"
        return self.unpack(f"{self.refer(reader.function())}({tree}) or {in_general}", len(structure.leaves))

    def conform(self, name: str, like: str, leaf: Any, what: str) -> None:
        """Give the variable the type of `like`, of which `leaf` is an example. None becomes zero."""
        differs = f"type({name}) is not {self.refer(type(leaf))}"
        if isinstance(leaf, np.ndarray):
            differs += f" or {name}.shape != {like}.shape or {name}.dtype != {self.refer(leaf.dtype)}"
        zero = self.zero(like, leaf)
        converted = f"{self.refer(conformed)}({name}, {zero}, {what!r})"
        self.line(f"if {differs}: {name} = {zero} if {name} is None else {converted}")

    def zero(self, like: str, leaf: Any) -> str:
        if isinstance(leaf, np.ndarray):
            return f"np.zeros_like({like}, {self.refer(leaf.dtype)})"
        return self.refer(type(leaf)(0))

    def as_class_of(self, text: str, leaf: Any) -> str:
        """Generated code may give a NumPy scalar for a float, or the other way round."""
        return f"{self.refer(np.asarray if isinstance(leaf, np.ndarray) else type(leaf))}({text})"

    def gathered(self, ready: Ready, tangents: Sequence[str]) -> list[str]:
        """As `Wiring.gather`."""

        def tangent(place: Place, like: Any) -> str:
            if place is None:
                raise Unsuited
            if isinstance(place, int):
                return tangents[place]
            return f"np.array([{listed(map(tangent, place, like))}], {self.refer(like.dtype)})"

        return list(map(tangent, ready.wiring.places, ready.varied))

    def totals(self, ready: Ready, adjoints: Sequence[str]) -> list[str | None]:
        """As `Wiring.totals`."""
        found: list[str | None] = [None] * len(ready.wiring.leaves)

        def add(place: Place, adjoint: str) -> None:
            if isinstance(place, list):
                for inner, part in zip(place, self.unpack(adjoint, len(place)), strict=True):
                    is_array = isinstance(inner, int) and type(ready.wiring.leaves[inner]) is np.ndarray
                    add(inner, f"{part}.copy()" if is_array else part)
            elif place is not None:
                found[place] = adjoint if found[place] is None else f"({found[place]} + {adjoint})"

        for place, adjoint in zip(ready.wiring.places, adjoints, strict=True):
            add(place, adjoint)
        return found

    def scattered(self, ready: Ready, adjoints: Sequence[str], leaves: Sequence[str]) -> list[str]:
        """As `Wiring.scatter`."""

        def gradient(adjoint: str | None, name: str, leaf: Any) -> str:
            if adjoint is None:
                return self.zero(name, leaf)
            if np.iscomplexobj(leaf):
                return f"{self.refer(as_gradient)}({adjoint}, {name})"
            return self.as_class_of(adjoint, leaf)

        return list(map(gradient, self.totals(ready, adjoints), leaves, ready.wiring.leaves))

    def trees(self, call: Call, leaves: Iterable[str]) -> list[str]:
        """As `Call.trees`."""
        rest = iter(leaves)
        return [self.tree(each.root, [next(rest) for _ in each.leaves]) for each in call.structures]

    def tree(self, node: Node, leaves: Sequence[str]) -> str:
        """As `Structure.gradient`."""
        if not isinstance(node, Branch):
            return "None" if isinstance(node, Fixed) else leaves[node]
        cls, parts = type(node.original), [self.tree(child, leaves) for child in node.children]
        if cls is list:
            return f"[{listed(parts)}]"
        if issubclass(cls, tuple):
            items = f"({listed(parts)})"
            return items if cls is tuple else f"tuple.__new__({self.refer(cls)}, {items})"
        if cls is dict or _is_only_a_dict(node) or (node.step == "attribute" and not cls.__dictoffset__):
            entries = f"{{{listed(f'{self.refer(key)}: {part}' for key, part in zip(node.keys, parts))}}}"
            if cls is dict:
                return entries
            return f"{self.refer(functools.partial(_instance, allocator(cls), cls))}({entries})"
        if id(node) not in self._containers:
            raise Unsuited
        like = f"{self._containers[id(node)]}, {node.step!r}, {self.refer(node.keys)}"
        return f"{self.refer(container_like)}({like}, [{listed(parts)}])"

    def _promote(self, key: Key, root: Node) -> None:
        example = promoted(root.original) if isinstance(root, Branch) else 0.0
        if not isinstance(key, int) or flatten(example, promote=True)[1].converted:
            raise Unsuited
        self.require(f"len(args) > {key}")
        self.line(f"args = (*args[:{key}], {self.refer(promoted)}(args[{key}]), *args[{key + 1}:])")

    def _opened(self, node: Branch, name: str) -> list[str]:
        """The parts of a container, if it has this class and these keys."""
        self._parts += len(node.keys)
        if self._parts > MOST_PARTS:
            raise Unsuited
        self.require(f"type({name}) is {self.refer(type(node.original))}")
        if isinstance(node.keys, range):
            self.require(f"len({name}) == {len(node.keys)}")
        elif node.step == "item" or _is_only_a_dict(node):
            entries = name if node.step == "item" else f"{name}.__dict__"
            self.require(f"[*{entries}] == {self.refer(node.keys)}")
            name = f"{entries}.values()"
        else:
            _, keys, name = self.unpack(f"{self.refer(contents_of)}({name})", 3)
            self.require(f"{keys} == {self.refer(node.keys)}")
        return self.unpack(name, len(node.keys))

    def _require_type(self, name: str, example: Any) -> None:
        condition = f"type({name}) is {self.refer(type(example))}"
        if isinstance(example, np.ndarray):
            condition += f" and {name}.dtype == {self.refer(example.dtype)} and {name}.ndim == {example.ndim}"
        self.require(condition)


def _is_only_a_dict(node: Branch) -> bool:
    """Whether it is an object with no slots."""
    classes = type(node.original).__mro__
    has_slots = any(vars(cls).get("__slots__") for cls in classes)
    return node.step == "attribute" and hasattr(node.original, "__dict__") and not has_slots


def _instance(allocate: Callable[[type], Any], cls: type, attributes: dict[str, Any]) -> Any:
    made = allocate(cls)
    if cls.__dictoffset__:
        made.__dict__.update(attributes)
    else:
        for name, value in attributes.items():
            object.__setattr__(made, name, value)
    return made


@functools.lru_cache(maxsize=256)
def _compiled(text: str) -> CodeType:
    return compile(text, "<s2sad glue>", "exec")
