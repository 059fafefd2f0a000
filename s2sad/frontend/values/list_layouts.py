"""How a list is held at run time, when its length or the positions used in it are not known in advance.

A list starts out as compile-time items. When that fails, a hint gives it one of these forms instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, final

from s2sad.frontend.values.hints import Hint, Site
from s2sad.frontend.values.kinds import Container, ListMember, Symbolic, Value
from s2sad.frontend.values.predicates import is_list, numeric_type
from s2sad.ir.nodes import Var
from s2sad.ir.types import NUMERIC, Scalar, Type, join


@dataclass(frozen=True)
class PackedRows:
    """Rows that are `PackedList`s, held by reference, as in `[[0.0] * n for _ in range(m)]`."""

    site: Site = field(compare=False)
    cls: type


@dataclass(frozen=True)
class ListRows:
    """Rows that are short lists, held by value. A write to one makes the lists from `site` `PackedRows`."""

    site: Site = field(compare=False)


class Records(NamedTuple):
    """Rows that are dicts, held by value; or objects, which then live in the list as `ListMember`s."""

    cls: type
    names: tuple[Any, ...]


class References(NamedTuple):
    """Rows that are members of another list, held by their positions in it."""

    cls: type


Layout = tuple[Any, tuple[Type, ...]]
"""The class of a list's rows (None for bare items; see also those above), and each column's type."""


@final
@dataclass(eq=False)
class GrowableList(Symbolic):
    """A list that is appended to, as one `Stack` for each column: a list of pairs has two."""

    layout: Layout
    columns: list[Var]
    home: Container | None = None
    """The list that its objects live in: its own, or another."""

    @property
    def has_members(self) -> bool:
        return type(self.layout[0]) is Records and self.layout[0].cls is not dict


@final
@dataclass(eq=False)
class PackedList(Symbolic):
    """A list of numbers of one class that keeps its length, such as `[0.0] * n`, held as an array."""

    array: Var
    cls: Any


RunTimeList = GrowableList | PackedList


def common_type(items: Sequence[Value], start: Type | None = None) -> Type | None:
    for item in items:
        type_ = numeric_type(item)
        start = type_ and join(start or type_, type_)
        if start is None or start == NUMERIC:
            return None
    return start


def as_row(item: Value) -> tuple[Any, Sequence[Value]]:
    if type(item) is Container and type(item.value) is PackedList:
        return PackedRows(item.site, item.value.cls), (item.value.array,)
    if type(item) is Container and is_list(item) and type(item.value) is tuple:
        return ListRows(item.site), item.value
    if type(item) is Container and type(item.value) is dict:
        return Records(item.cls, tuple(item.value)), tuple(item.value.values())
    if type(item) is ListMember:
        return References(item.cls), (item.index,)
    return (type(item), item) if isinstance(item, tuple) else (None, (item,))


def growth_hint(container: Container, items: Sequence[Value], layout: Layout | None = None) -> Hint | None:
    """A hint that the list is to grow at run time, if these items and any so far fit one layout."""
    for item in items:
        row = item if type(item) is Container and is_list(item) else None
        if row and layout and type(layout[0]) is PackedRows:
            hint = packing_hint(row, row.value, layout[0].cls(0))
            if hint is None or type(row.value) is not PackedList or hint[1] is not row.value.cls:
                return hint
        elif row and type(row.value) is GrowableList:
            return packing_hint(row, row.value, False)
        cls, parts = as_row(item)
        if row and type(cls) is PackedRows and not (layout and layout[0] == cls):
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
    """A hint that the list is to be an array, if it holds only numbers once `stored` is put in it."""
    if type(contents) is GrowableList:
        type_ = common_type([stored], contents.layout[1][0]) if contents.layout[0] is None else None
    elif type(contents) is PackedList:
        type_ = common_type([stored], Scalar(contents.cls))
    else:
        type_ = common_type([*contents, stored]) if type(contents) is tuple else None
    return (("pack", container.site), type_.cls) if isinstance(type_, Scalar) and container.site else None


def matching_hint(model: Container, other: Container) -> Hint | None:
    """After `old, new = new, old`, a hint that `other` is to be an array like `model`, if it is not yet."""
    if type(model.value) is not PackedList:
        return None
    hint = packing_hint(other, other.value, model.value.cls(0))
    return None if hint and type(other.value) is PackedList and other.value.cls is hint[1] else hint
