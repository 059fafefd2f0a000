"""How a list is held at run time, when its length or the positions used in it are not known in advance.

A list starts out as compile-time items. When that fails, a hint gives it one of these forms instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, final

from s2sad.frontend.values.forms import NUMBER, Bare, ColumnSet, Slot
from s2sad.frontend.values.hints import Hint
from s2sad.frontend.values.kinds import Container, Symbolic, Value
from s2sad.frontend.values.predicates import numeric_type
from s2sad.ir.nodes import Operand, Var
from s2sad.ir.types import NUMERIC, Scalar, Type, join


@final
@dataclass(eq=False)
class GrowableList(Symbolic):
    """A list that is appended to, as one `Stack` for each leaf of its items: a list of pairs has two."""

    rows: ColumnSet

    @property
    def columns(self) -> list[Var]:
        return list(self.rows.columns.values())


@final
@dataclass(eq=False)
class PackedList(Symbolic):
    """A list of numbers of one class that keeps its length, such as `[0.0] * n`, held as an array."""

    array: Var
    cls: Any


@final
@dataclass(eq=False)
class OutsideList(Symbolic):
    """A list from outside that is only read: `count` items from `start`, in columns that are inputs."""

    pool: Slot
    start: Operand
    count: Operand


RunTimeList = GrowableList | PackedList | OutsideList


def common_type(items: Sequence[Value], start: Type | None = None) -> Type | None:
    for item in items:
        type_ = numeric_type(item)
        start = type_ and join(start or type_, type_)
        if start is None or start == NUMERIC:
            return None
    return start


def growth_hint(container: Container, items: Sequence[Value] = ()) -> Hint | None:
    """A hint that the list is to grow at run time. Its detail is the key of the slot for the items."""
    return (("grow", container.site), ("items", container.site)) if container.site else None


def packing_hint(container: Container, contents: Any, stored: Value) -> Hint | None:
    """A hint that the list is to be an array, if it holds only numbers once `stored` is put in it."""
    if type(contents) is GrowableList:
        form = contents.rows.slot.form
        numbers = [case.type for case in form.cases if type(case) is Bare and case.key == NUMBER]
        is_plain = not form.absences and len(numbers) == len(form.cases) == 1
        type_ = common_type([stored], numbers[0]) if is_plain else None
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
