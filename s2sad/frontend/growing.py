"""Lists that exist at run time, since their length or the positions used in them are not known in advance.

A list starts out as compile-time items. When that fails, a hint makes it one of these on the next attempt.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from s2sad.frontend import containers
from s2sad.frontend.values import Container, Hint, Site, Symbolic, Value, is_list, numeric_type
from s2sad.ir.nodes import Var
from s2sad.ir.types import NUMERIC, Scalar, Type, join
from s2sad.runtime import lists

if TYPE_CHECKING:
    from s2sad.frontend.lowering import Lowering


class PackedRows(NamedTuple):
    """Rows that are `Packed` lists, all made at one site. They are held by reference."""

    site: Site
    cls: type


Layout = tuple[Any, tuple[Type, ...]]
"""The class of a list's rows (None for bare items, or a `PackedRows`), and each column's type."""


@dataclass(eq=False)
class Grown(Symbolic):
    """A list that is appended to: one `Stack` for each column of its rows."""

    layout: Layout
    columns: list[Var]

    def length(self, lw: Lowering) -> Value:
        return lw.emit(len, self.columns[0])

    def item(self, lw: Lowering, index: Value) -> Value:
        return self._row([lw.emit(lists.item, column, index) for column in self.columns])

    def pop(self, lw: Lowering) -> Value:
        return self._row([lw.emit(lists.pop, column)[0] for column in self.columns])

    def new_array(self, lw: Lowering) -> Value:
        parts = [lw.emit(lists.list_to_array, column) for column in self.columns]
        return lw.call(np.stack, (tuple(parts), 1)) if isinstance(self.layout[0], type) else parts[0]

    def append(self, lw: Lowering, owner: Container, item: Value) -> None:
        hint = growth_hint(owner, [item], self.layout)
        if hint is None or hint[1] != self.layout:
            lw.decline("a list that grows as the code runs holds unlike things", hint)
        cls, parts = _as_row(item)
        if type(item) is Container:
            containers.contents(lw, item)
        if cls is list:  # The row is stored by value, so it must not change afterwards.
            if item.born < lw.region.start:
                lw.decline("a list that grows as the code runs holds a list that is used elsewhere")
            item.frozen = True
        for column, part in zip(self.columns, parts):
            column.name = column.name or owner.name
            lw.emit(lists.push, column, (part,))

    def _row(self, parts: list[Value]) -> Value:
        cls = self.layout[0]
        if type(cls) is PackedRows:
            return Container(Packed(parts[0], cls.cls), cls=list, site=cls.site)
        if cls is list:
            return Container(tuple(parts), cls=list, sources={})
        return parts[0] if cls is None else tuple.__new__(cls, parts)


@dataclass(eq=False)
class Packed(Symbolic):
    """A list of numbers of one class that keeps its length, held as an array."""

    array: Var
    cls: Any

    def length(self, lw: Lowering) -> Value:
        return lw.emit(len, self.array)

    def item(self, lw: Lowering, index: Value) -> Value:
        item = lw.call(operator.getitem, (self.array, index))
        return lw.emit(self.cls, item) if self.cls in (int, float, bool) else item

    def new_array(self, lw: Lowering) -> Value:
        return lw.emit(np.array, self.array)


RUN_TIME = (Grown, Packed)


def new_grown(lw: Lowering, layout: Layout) -> Grown:
    return Grown(layout, [lw.emit(lists.new_list, fields=(field,)) for field in layout[1]])


def common_type(items: Sequence[Value], start: Type | None = None) -> Type | None:
    for item in items:
        type_ = numeric_type(item)
        start = type_ and join(start or type_, type_)
        if start is None or start == NUMERIC:
            return None
    return start


def _as_row(item: Value) -> tuple[Any, Sequence[Value]]:
    if type(item) is Container and type(item.value) is Packed:
        return PackedRows(item.site, item.value.cls), (item.value.array,)
    if type(item) is Container and is_list(item) and type(item.value) is tuple:
        return list, item.value
    return (type(item), item) if isinstance(item, tuple) else (None, (item,))


def growth_hint(container: Container, items: Sequence[Value], layout: Layout | None = None) -> Hint | None:
    """That the list is to grow at run time, if these items and any so far fit one layout."""
    for item in items:
        if type(item) is Container and type(item.value) is Grown:
            return packing_hint(item, item.value, False)
        cls, parts = _as_row(item)
        if type(cls) is PackedRows and layout and getattr(layout[0], "site", cls.site) == cls.site:
            layout = None  # It is from before the rows were packed, or before their numbers widened.
        if not parts or (layout and (layout[0] != cls or len(layout[1]) != len(parts))):
            return None
        fields = [common_type([part], layout[1][k] if layout else None) for k, part in enumerate(parts)]
        if None in fields:
            return None
        layout = cls, tuple([field for field in fields if field])
    return (("grow", container.site), layout) if layout and container.site else None


def packing_hint(container: Container, contents: Any, stored: Value) -> Hint | None:
    """That the list is to be an array, if it has only numbers when this one is stored in it."""
    if type(contents) is Grown:
        type_ = common_type([stored], contents.layout[1][0]) if contents.layout[0] is None else None
    elif type(contents) is Packed:
        type_ = common_type([stored], Scalar(contents.cls))
    else:
        type_ = common_type([*contents, stored]) if type(contents) is tuple else None
    return (("pack", container.site), type_.cls) if isinstance(type_, Scalar) and container.site else None


def matching_hint(model: Container, other: Container) -> Hint | None:
    """That a list is to be an array like the one that it changes places with, unless it is already."""
    if type(model.value) is not Packed:
        return None
    hint = packing_hint(other, other.value, model.value.cls(0))
    return None if hint and type(other.value) is Packed and other.value.cls is hint[1] else hint
