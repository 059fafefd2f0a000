"""A structured value as a flat list of numbers and arrays, and the way back."""

from __future__ import annotations

import types
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from s2sad.errors import NotStatic
from s2sad.frontend.heap import containers, sequences
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import (
    Collection,
    OutsideTable,
)
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Container,
    External,
    Foreign,
    Maybe,
    Record,
    Text,
    Value,
    Variant,
)
from s2sad.frontend.values.predicates import as_operand, class_of, is_constant, is_tuple, numeric_type
from s2sad.ir.nodes import Operand


class Fixed(NamedTuple):
    value: Value


class Branch(NamedTuple):
    """A container. `keys` is None for a list or a tuple."""

    cls: type
    keys: list[Any] | None
    children: list[Tree]


Tree = int | Fixed | Branch
"""A leaf is its position among the leaves."""


class Rebuild(Protocol):
    def __call__(self, leaves: Sequence[Value], /, tangent: bool = False) -> Value:
        """A value of the same structure round other leaves. A `tangent` has None for all that is no leaf."""


def flatten(ev: Evaluator, value: Value) -> tuple[list[Operand], Rebuild]:
    """The numbers and arrays in a value, and the way to make one like it."""
    leaves, tree = leaves_and_tree(ev, value)
    return leaves, lambda new, tangent=False: _as_value(ev.env, tree, new, tangent)


def leaves_and_tree(ev: Evaluator, value: Value, *, leaving: bool = False) -> tuple[list[Operand], Tree]:
    """`leaving` is for the call's result, which is rebuilt from leaves: `[a, a]` of one list is declined."""
    leaves: list[Operand] = []
    seen: set[Value] = set()

    def visit(value: Value, ancestors: tuple[Value, ...]) -> Tree:
        if numeric_type(value := ev.env.usable(value)):
            leaves.append(as_operand(value))
            return len(leaves) - 1
        if is_tuple(value):
            cls = class_of(value)
            return Branch(cls, None, [visit(item, ancestors) for item in sequences.known_items(ev, value)])
        if isinstance(value, (Container, External)):
            is_shared = (
                value in seen
                or isinstance(value, External)
                or any(s.created < 0 for s in value.sources or ())
            )
            if (leaving and is_shared) or value in ancestors:
                raise NotStatic("the result holds an object that is also known by another name")
            seen.add(value)
            ancestors = (*ancestors, value)
            value = containers.opened(ev, value) if type(value) is External else value
        if type(value) is Container and value.cls is list:
            return Branch(list, None, [visit(item, ancestors) for item in sequences.known_items(ev, value)])
        if type(value) is Container:
            parts = {key: part for key, part in containers.contents(value).items() if part is not UNBOUND}
            return Branch(value.cls, list(parts), [visit(part, ancestors) for part in parts.values()])
        if type(value) in (Maybe, Record, Variant, Text, Foreign, Collection, OutsideTable) or (
            leaving and not is_constant(value)
        ):
            raise NotStatic("the form of a result is only known as the code runs")
        return Fixed(value)

    tree = visit(value, ())
    return leaves, tree


def _build(tree: Tree, leaves: Sequence[Any], tangent: bool, make: Callable[[type, Any], Any]) -> Any:
    if isinstance(tree, int):
        return leaves[tree]
    if isinstance(tree, Fixed):
        return None if tangent else tree.value
    parts = [_build(child, leaves, tangent, make) for child in tree.children]
    if issubclass(tree.cls, tuple):
        return tuple.__new__(tree.cls, parts)
    return make(tree.cls, parts if tree.keys is None else dict(zip(tree.keys, parts)))


def _as_value(env: Environment, tree: Tree, leaves: Sequence[Value], tangent: bool) -> Value:
    def make(cls: type, parts: Any) -> Value:
        return Container(tuple(parts) if cls is list else parts, cls=cls, site=env.site)

    built: Value = _build(tree, leaves, tangent, make)
    return built


def as_objects(tree: Tree, tangent: bool, leaves: Sequence[Any]) -> Any:
    return _build(tree, leaves, tangent, _real)


def _real(cls: type, parts: Any) -> Any:
    if cls in (list, dict):
        return parts
    made = cls() if cls is types.SimpleNamespace else object.__new__(cls)
    for name, part in parts.items():
        object.__setattr__(made, name, part)
    return made
