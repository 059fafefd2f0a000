"""Lists that exist at run time, since their length or the positions used in them are not known in advance.

A list starts out as compile-time items. When that fails, a hint makes it one of these on the next attempt.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from s2sad.frontend.heap import containers
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Conflict,
    Container,
    Hint,
    Member,
    Site,
    Symbolic,
    Value,
    is_list,
    numeric_type,
)
from s2sad.ir.nodes import Var
from s2sad.ir.types import NUMERIC, Scalar, Type, join
from s2sad.runtime import lists

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering


@dataclass(frozen=True)
class PackedRows:
    """Rows that are `Packed` lists, held by reference. Some are made at `site`, and the rest follow them."""

    site: Site = field(compare=False)
    cls: type


@dataclass(frozen=True)
class ListRows:
    """Rows that are short lists, held by value. To be written to, those from `site` must be packed."""

    site: Site = field(compare=False)


class Records(NamedTuple):
    """Rows that are dicts, held by value; or objects, which then live in the list as `Member`s."""

    cls: type
    names: tuple[Any, ...]


class References(NamedTuple):
    """Rows that are members of another list, held by their positions in it."""

    cls: type


Layout = tuple[Any, tuple[Type, ...]]
"""The class of a list's rows (None for bare items; see also those above), and each column's type."""


@dataclass(eq=False)
class Grown(Symbolic):
    """A list that is appended to: one `Stack` for each column of its rows."""

    layout: Layout
    columns: list[Var]
    home: Container | None = None
    """The list that its objects live in: its own, or another."""

    def length(self, lw: Lowering) -> Value:
        return lw.emit(len, self.columns[0])

    def item(self, lw: Lowering, index: Value, is_valid: bool = False) -> Value:
        """`is_valid` says that the index is known to be in range, and not negative."""
        if not self._has_members:
            return self._row(lw, [lw.emit(lists.item, column, index) for column in self.columns])
        if not is_valid:
            lw.emit(lists.item, self.columns[0], index)
        is_natural = is_valid or lw.integers.is_natural(index)
        position = index if is_natural else lw.helper(operator.mod, index, self.length(lw))
        return self._row(lw, [position])

    def pop(self, lw: Lowering) -> Value:
        self._keep_members(lw)
        return self._row(lw, [lw.emit(lists.pop, column)[0] for column in self.columns])

    def new_array(self, lw: Lowering) -> Value:
        if type(self.layout[0]) in (Records, References):
            lw.decline("an array is made of objects")
        parts = [lw.emit(lists.list_to_array, column) for column in self.columns]
        if type(self.layout[0]) is PackedRows:
            lw.assumptions.flows.append((parts[0], lw.assumptions.packed(self.layout[0].cls)))
        return (
            lw.call(np.stack, (tuple(parts), 1)) if isinstance(self.layout[0], (type, ListRows)) else parts[0]
        )

    def append(self, lw: Lowering, owner: Container, item: Value) -> None:
        names = [x if isinstance(x, str) else "" for x in getattr(self.layout[0], "names", ())]
        for column, part, name in zip(
            self.columns, self._parts(lw, owner, item), names or repeat(owner.name)
        ):
            column.name = column.name or name
            lw.emit(lists.push, column, (part,))

    def replace(self, lw: Lowering, owner: Container, index: Value, item: Value) -> None:
        self._keep_members(lw)
        for column, part in zip(self.columns, self._parts(lw, owner, item)):
            lw.emit(lists.replace_item, column, index, part)

    @property
    def _has_members(self) -> bool:
        return type(self.layout[0]) is Records and self.layout[0].cls is not dict

    def _keep_members(self, lw: Lowering) -> None:
        if self._has_members:
            lw.decline("an object leaves a list that grows as the code runs")

    def _parts(self, lw: Lowering, owner: Container, item: Value) -> Sequence[Value]:
        hint = growth_hint(owner, [item], self.layout)
        if hint is None or hint[1] != self.layout:
            lw.decline("a list that grows as the code runs holds unlike things", hint)
        cls, parts = _as_row(item)
        if type(item) is Container:
            containers.contents(lw, item)
        if self._has_members:
            if item.born < lw.region.start:
                lw.decline("a list that grows as the code runs holds an object that is used elsewhere")
            containers.change(lw, item, Conflict("an object is used after it was put in a list that grows"))
            self.home = owner
        elif type(cls) is References:
            if item.home.born > owner.born or item.home is not (self.home or item.home):
                lw.decline("a list that grows as the code runs holds objects from several lists")
            self.home = item.home
        elif type(cls) in (
            ListRows,
            Records,
        ):  # The row is stored by value, so it must not change afterwards.
            if item.born < lw.region.start:
                why = "a list that grows as the code runs holds a list that is used elsewhere"
                lw.decline(why, packing_hint(item, item.value, False))
            item.frozen = True
        return parts

    def _row(self, lw: Lowering, parts: list[Value]) -> Value:
        cls = self.layout[0]
        if self._has_members or type(cls) is References:
            if self.home is None:
                lw.decline("a list of objects is read before any is put in it")
            return Member(self.home, parts[0], cls.cls)
        if type(cls) is Records:
            return Container(dict(zip(cls.names, parts)), cls=dict, sources={})
        if type(cls) is PackedRows:
            return Container(Packed(parts[0], cls.cls), cls=list, site=cls.site)
        if type(cls) is ListRows:
            return Container(tuple(parts), cls=list, site=cls.site, sources={})
        return parts[0] if cls is None else tuple.__new__(cls, parts)


@dataclass(eq=False)
class Packed(Symbolic):
    """A list of numbers of one class that keeps its length, held as an array."""

    array: Var
    cls: Any

    def length(self, lw: Lowering) -> Value:
        return lw.emit(len, self.array)

    def item(self, lw: Lowering, index: Value, is_valid: bool = False) -> Value:
        item = lw.call(operator.getitem, (self.array, index))
        return self._as_stored(lw, lw.emit(self.cls, item) if self.cls in (int, float, bool) else item)

    def new_array(self, lw: Lowering) -> Value:
        return self._as_stored(lw, lw.emit(np.array, self.array))

    def _as_stored(self, lw: Lowering, value: Var) -> Var:
        if self.array not in lw.world.inputs:
            lw.assumptions.flows.append((value, lw.assumptions.packed(self.cls)))
        return value


def note_packed(lw: Lowering, cls: type, items: Sequence[Value]) -> None:
    """These numbers, or the items of these lists, are widened to `cls` as they go into a `Packed` list."""
    lw.assumptions.flows += [(lw.assumptions.packed(cls), item) for item in items]


RUN_TIME = (Grown, Packed)


def attribute(lw: Lowering, member: Member, name: str) -> Value:
    """The object's own attribute, or UNBOUND."""
    held = containers.contents(lw, member.home)
    columns = dict(zip(held.layout[0].names, held.columns))
    return lw.emit(lists.item, columns[name], member.index) if name in columns else UNBOUND


def set_attribute(lw: Lowering, member: Member, name: str, value: Value) -> None:
    held = containers.contents(lw, member.home)
    rows, types = held.layout
    position = rows.names.index(name) if name in rows.names else None
    if position is None or (type_ := common_type([value], types[position])) is None:
        lw.decline(f"`{name}` is not the same kind of thing in all the objects of a list")
    if type_ != types[position]:
        widened = rows, (*types[:position], type_, *types[position + 1 :])
        lw.decline("the types of a list's objects do not settle", (("grow", member.home.site), widened))
    containers.change(lw, member.home, held, resizes=False)
    lw.emit(lists.replace_item, held.columns[position], member.index, value)


def new_grown(lw: Lowering, layout: Layout) -> Grown:
    return Grown(layout, [lw.emit(lists.new_list, fields=(type_,)) for type_ in layout[1]])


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
        return ListRows(item.site), item.value
    if type(item) is Container and type(item.value) is dict:
        return Records(item.cls, tuple(item.value)), tuple(item.value.values())
    if type(item) is Member:
        return References(item.cls), (item.index,)
    return (type(item), item) if isinstance(item, tuple) else (None, (item,))


def growth_hint(container: Container, items: Sequence[Value], layout: Layout | None = None) -> Hint | None:
    """That the list is to grow at run time, if these items and any so far fit one layout."""
    for item in items:
        is_row = type(item) is Container and is_list(item)
        if is_row and layout and type(layout[0]) is PackedRows:
            hint = packing_hint(item, item.value, layout[0].cls(0))
            if hint is None or type(item.value) is not Packed or hint[1] is not item.value.cls:
                return hint
        elif is_row and type(item.value) is Grown:
            return packing_hint(item, item.value, False)
        cls, parts = _as_row(item)
        if is_row and type(cls) is PackedRows and not (layout and layout[0] == cls):
            if layout and type(layout[0]) not in (PackedRows, ListRows):
                return None
            layout = None  # It is from before the rows were packed, or before their numbers widened.
        if not parts or (layout and (layout[0] != cls or len(layout[1]) != len(parts))):
            return None
        fields = [common_type([part], layout[1][k] if layout else None) for k, part in enumerate(parts)]
        if None in fields:
            return None
        layout = cls, tuple([type_ for type_ in fields if type_])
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
