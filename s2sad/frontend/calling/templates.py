"""Values as they pass into and out of a callee: a shape that is known at compile time, round some leaves.

    (x, Body(mass=2.0), f)   ->   the shape (float, Body(mass=float), f), and the leaves x and 2.0

Two calls whose arguments have the same shape can share a callee.
"""

from __future__ import annotations

import dataclasses
import types
from collections.abc import Callable, Hashable
from typing import Any

import gast

from s2sad.errors import NotStatic
from s2sad.frontend.heap import containers
from s2sad.frontend.values.collection import Collection, OutsideTable
from s2sad.frontend.values.kinds import (
    Cell,
    Closure,
    Container,
    External,
    LazyIterator,
    Maybe,
    Partial,
    Record,
    Symbolic,
    Text,
    Value,
    Variant,
)
from s2sad.frontend.values.list_layouts import OutsideList, PackedList
from s2sad.frontend.values.predicates import is_constant, like, numeric_type
from s2sad.ir.nodes import Operand, Var, type_of
from s2sad.ir.types import BOOL

_MAPPINGS = (dict, types.MappingProxyType)
_FIELDS: dict[type, tuple[tuple[str, ...], tuple[str, ...]]] = {
    Partial: (("function", "args", "kwargs"), ()),
    Maybe: (("present", "value"), ("absent",)),
    Variant: (("tag", "cases"), ()),
    Record: (("index",), ("classes",)),
    Text: (("code",), ()),
    Collection: (("index",), ("family",)),
    OutsideTable: (("start", "count"), ("cls", "pool")),
    PackedList: (("array",), ("cls",)),
    OutsideList: (("start", "count"), ("pool",)),
}
"""For each kind of value: its fields that hold other values, and those that are part of its shape."""


class Template:
    """Objects made before the time `since` stand for themselves. Later ones are taken apart."""

    def __init__(self, value: Any, since: float) -> None:
        self.value, self._since = value, since
        self.leaves: list[Operand] = []
        self.names: list[str] = []
        self.whole: list[Value] = []
        """The objects and functions in it that stand for themselves."""
        self._opened: dict[Container, int] = {}
        self.shape = self._shape(value, "")

    @property
    def opened(self) -> set[Container]:
        return set(self._opened)

    def around(self, leaves: list[Var], copies: dict[Container, Container]) -> Any:
        """A value of the same shape round other leaves. `copies` is filled with the objects that it needs."""
        return self._rebuilt(self.value, iter(leaves).__next__, copies)

    def _is_taken_apart(self, value: Any) -> bool:
        if type(value) is not Container or value.created < self._since:
            return False
        return self._since > 0 or type(value.value) in (tuple, dict, PackedList, OutsideList)

    def _shape(self, value: Any, name: str) -> Hashable:
        value = _current(value)
        if _is_leaf(value):
            self.leaves.append(value)
            self.names.append(name)
            return type_of(value)
        if self._is_taken_apart(value):
            if value in self._opened:
                return Container, self._opened[value]
            self._opened[value] = len(self._opened)
            return Container, value.cls, self._shape(containers.contents(value), name)
        if type(value) in _MAPPINGS:
            return dict, *(
                (_identity(k), self._shape(x, k if type(k) is str else name)) for k, x in value.items()
            )
        if (parts := _parts(value)) is not None:
            return _Same(type(value)), _detail(value), *(self._shape(part, name) for part in parts)
        if type(value) is Closure and value.created >= self._since > 0:
            raise NotStatic("a function is returned")
        if type(value) not in (Closure, Container, External) and not is_constant(value):
            raise NotStatic("a value cannot be passed between functions")
        self.whole.append(value)
        return _identity(value)

    def _rebuilt(self, value: Any, leaf: Callable[[], Var], copies: dict[Container, Container]) -> Any:
        value = _current(value)
        if _is_leaf(value):
            return leaf()
        if self._is_taken_apart(value):
            if value not in copies:
                is_copy = value.sources is not None
                copies[value] = Container(cls=value.cls, site=value.site, sources={} if is_copy else None)
                copies[value].frozen = value.frozen
                copies[value].value = self._rebuilt(value.value, leaf, copies)
            return copies[value]
        if type(value) in _MAPPINGS:
            return {key: self._rebuilt(part, leaf, copies) for key, part in value.items()}
        if (parts := _parts(value)) is None:
            return value
        new = [self._rebuilt(part, leaf, copies) for part in parts]
        if type(value) in _FIELDS:
            return dataclasses.replace(value, **dict(zip(_FIELDS[type(value)][0], new)))
        return slice(*new) if type(value) is slice else like(value, new)


def _current(value: Any) -> Any:
    """The record that an object has become, if it has."""
    return value.value if type(value) is Container and type(value.value) is Record else value


def _is_leaf(value: Any) -> bool:
    """Numbers are leaves even if they are constants, so that `f(x, 1.0)` and `f(x, 2.0)` share a callee."""
    return type(value) is Var or numeric_type(value) not in (None, BOOL)


def _parts(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, tuple):
        return value
    if type(value) is slice:
        return value.start, value.stop, value.step
    return tuple(getattr(value, name) for name in _FIELDS[type(value)][0]) if type(value) in _FIELDS else None


def _detail(value: Any) -> Hashable:
    return tuple(_identity(getattr(value, name)) for name in _FIELDS.get(type(value), ((), ()))[1])


class _Same:
    """Equal only to another that holds the very same object, which it keeps alive."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return type(other) is _Same and other.value is self.value


def _identity(value: Any) -> Hashable:
    if type(value) is tuple:
        return tuple(map(_identity, value))
    return repr(value) if type(value) in (bool, str, int, float) else _Same(value)


def state_of(values: list[Any], found: dict[Cell, Hashable]) -> None:
    """Note what is now in each variable and object that the values reach, as through a closure.

    A callee has those values built in, so it serves a later call only if they are unchanged.
    """
    pending = list(values)
    while pending:
        value = pending.pop()
        if isinstance(value, Cell):
            if value not in found:
                found[value] = _identity(value.value)
                pending.append(value.value)
        elif type(value) is Closure:
            names = (node.id for node in gast.walk(value.node) if type(node) is gast.Name)
            pending += [*map(value.frame.cell, dict.fromkeys(names)), *value.defaults.values()]
        elif type(value) in _MAPPINGS:
            pending += value.values()
        elif (parts := _parts(value)) is not None:
            pending += parts
        elif type(value) is LazyIterator:
            raise NotStatic("an iterator cannot be passed between functions")
        elif isinstance(value, Symbolic) and type(value) is not External:
            pending += vars(value).values()
