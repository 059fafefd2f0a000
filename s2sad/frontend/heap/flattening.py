"""A structured value as a flat list of numbers and arrays, and the way back."""

from __future__ import annotations

import types
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from s2sad.frontend.heap import containers, sequences
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Container,
    Maybe,
    Member,
    Outside,
    Value,
    is_constant,
    is_tuple,
    numeric_type,
)
from s2sad.ir.nodes import Operand

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering


class Fixed(NamedTuple):
    value: Value


class Branch(NamedTuple):
    """A container. `keys` is None for a list or a tuple."""

    cls: type
    keys: list[Any] | None
    children: list[Tree]


Tree = int | Fixed | Branch
"""A leaf is its position among the leaves."""


def flatten(lw: Lowering, value: Value, *, leaving: bool = False) -> tuple[list[Operand], Tree]:
    """`leaving` is for a result that is to become real objects, which must be as the function made them."""
    leaves: list[Operand] = []
    seen: set[Value] = set()

    def visit(value: Value, ancestors: tuple[Value, ...]) -> Tree:
        if numeric_type(lw.usable(value)):
            leaves.append(value)
            return len(leaves) - 1
        if is_tuple(value):
            cls = lw.class_of(value)
            return Branch(cls, None, [visit(item, ancestors) for item in sequences.known_items(lw, value)])
        if type(value) in (Container, Outside):
            is_shared = (
                value in seen or type(value) is Outside or any(s.born < 0 for s in value.sources or ())
            )
            if (leaving and is_shared) or value in ancestors:
                lw.decline("the result holds an object that is also known by another name")
            seen.add(value)
            ancestors = (*ancestors, value)
            value = containers.opened(lw, value) if type(value) is Outside else value
        if type(value) is Container and value.cls is list:
            return Branch(list, None, [visit(item, ancestors) for item in sequences.known_items(lw, value)])
        if type(value) is Container:
            parts = {key: part for key, part in containers.contents(lw, value).items() if part is not UNBOUND}
            return Branch(value.cls, list(parts), [visit(part, ancestors) for part in parts.values()])
        if type(value) in (Maybe, Member) or (leaving and not is_constant(value)):
            lw.decline("the form of a result is only known as the code runs")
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


def as_value(lw: Lowering, tree: Tree, leaves: Sequence[Value], tangent: bool) -> Value:
    def make(cls: type, parts: Any) -> Value:
        return Container(tuple(parts) if cls is list else parts, cls=cls, site=lw.site)

    return _build(tree, leaves, tangent, make)


def as_objects(tree: Tree, tangent: bool, leaves: Sequence[Any]) -> Any:
    return _build(tree, leaves, tangent, _real)


def _real(cls: type, parts: Any) -> Any:
    if cls in (list, dict):
        return parts
    made = cls() if cls is types.SimpleNamespace else object.__new__(cls)
    for name, part in parts.items():
        object.__setattr__(made, name, part)
    return made
