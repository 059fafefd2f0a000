"""One value that stands for either of two, where paths meet."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from s2sad.frontend.heap import containers, run_time_lists
from s2sad.frontend.heap.run_time_lists import Packed
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Cell,
    Conflict,
    Container,
    Hint,
    Local,
    Maybe,
    Outside,
    Value,
    has_type,
    is_tuple,
    like,
    numeric_type,
    same_constant,
)
from s2sad.ir.nodes import UNDEFINED, Operand, Var, type_of, variables
from s2sad.ir.types import TEXT, Shape, Stack, Type, join

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

Changes = Mapping[Cell, Value]
Meet = Callable[[Operand, Operand, Type, str], Operand]
"""Gives the variable in which two operands meet, from them, its type and a name for it."""


class Merger:
    """Merges values of two paths that parted at time `start`, and since then made these changes to cells."""

    def __init__(
        self,
        lowering: Lowering,
        meet: Meet,
        start: int,
        changes: tuple[Changes, Changes] = ({}, {}),
        hint: Hint | None = None,
        *,
        repeats: bool = False,
    ) -> None:
        self.lowering, self.meet, self.start, self.changes = lowering, meet, start, changes
        self.hint = hint  # What would keep the paths from meeting at all.
        self.repeats = repeats
        self.copies: list[Container] = []
        self._copy_for: dict[tuple[Value, Value], Container] = {}
        self._copy_of: dict[Container, Container] = {}

    def cell(self, cell: Cell, first: Value, second: Value) -> Value:
        if isinstance(cell, Container):
            return self._contents(cell, first, second, cell.name)
        return self.merge(first, second, cell.name)

    def merge(self, first: Value, second: Value, name: str) -> Value:
        if first is second or same_constant(first, second):
            return first
        pair = (first, second)
        for value in pair:
            if type(value) is Conflict:
                return value
        for absent in (UNBOUND, None):
            if any(value is absent or (type(value) is Maybe and value.absent is absent) for value in pair):
                return self._optional(first, second, absent, name)
        known = [value for value in pair if value is not UNDEFINED]
        if len(known) == 1 and self._outlives(known[0]):
            return known[0]
        if all(type(value) is Var or numeric_type(value) for value in known):
            return self._leaves(first, second, name)
        if self.hint is None and all(type_of(value) == TEXT for value in known):
            return self.meet(first, second, TEXT, name)
        if all(map(is_tuple, known)):
            return self._tuples(first, second, name)
        if all(type(value) in (Container, Outside) for value in known):
            return self._containers(first, second, name)
        return self._conflict(name, "is not the same kind of thing on every path")

    def _outlives(self, value: Value) -> bool:
        """Whether a value that only one path has is good, as it is, after they meet."""
        if isinstance(value, Local):
            return value.born < self.start
        return not isinstance(value, (Var, tuple)) and not (type(value) is slice and variables(value))

    def _conflict(self, name: str, problem: str, hint: Hint | None = None) -> Conflict:
        return Conflict(f"{f'`{name}`' if name else 'a value'} {problem}", hint or self.hint)

    def _optional(self, first: Value, second: Value, absent: Any, name: str) -> Value:
        def split(value: Value) -> tuple[Value, Value]:
            if type(value) is Maybe and value.absent is absent:
                return value.present, value.value
            return (False, UNDEFINED) if value is absent else (value if value is UNDEFINED else True, value)

        flags, values = zip(split(first), split(second))
        present = self.merge(flags[0], flags[1], f"has_{name or 'value'}")
        if present is False:
            return absent
        value = self.merge(values[0], values[1], name)
        return value if present is True else Maybe(present, value, absent)

    def _leaves(self, first: Operand, second: Operand, name: str) -> Value:
        types = [type_of(value) for value in (first, second) if value is not UNDEFINED]
        type_ = join(types[0], types[-1])
        if type_ is None or isinstance(type_, Stack):
            return self._conflict(name, f"is a {types[0]} on one path and a {types[-1]} on another")
        return self.meet(first, second, type_, name)

    def _tuples(self, first: Value, second: Value, name: str) -> Value:
        first, second = (
            self._opened(value) if type(value) is Outside else value for value in (first, second)
        )
        if has_type(first, Shape) or has_type(second, Shape):
            if all(isinstance(type_of(value), Shape) for value in (first, second)):
                return self._leaves(first, second, name)
            return self._conflict(name, "is a shape on only one path")
        model = second if first is UNDEFINED else first
        first, second = (like(model, [x] * len(model)) if x is UNDEFINED else x for x in (first, second))
        if type(first) is not type(second) or len(first) != len(second):
            return self._conflict(name, "is not the same kind of tuple on every path")
        names = getattr(model, "_fields", [name] * len(model))
        return like(model, map(self.merge, first, second, names))

    def _opened(self, value: Outside) -> Value:
        return containers.opened(self.lowering, value)

    def _containers(self, first: Value, second: Value, name: str) -> Value:
        key = (first, second)
        if key in self._copy_for:
            return self._conflict(name, "refers to itself") if self.repeats else self._copy_for[key]
        pair = [self._opened(value) if type(value) is Outside else value for value in (first, second)]
        known = [value for value in pair if value is not UNDEFINED]
        if any(type(value) is not Container for value in known) or known[0].cls is not known[-1].cls:
            return self._conflict(name, "is not the same object on every path")
        if hint := run_time_lists.matching_hint(known[0], known[-1]) or run_time_lists.matching_hint(
            known[-1], known[0]
        ):
            return self._conflict(name, "is not the same list on every path", hint)
        copy = self._copy_for[key] = Container(name=name, cls=known[0].cls, site=known[-1].site)
        self.copies.append(copy)
        for source in known:
            rival = self._copy_of.setdefault(source, copy)
            # A container made on one path, and seen only through this copy, is simply replaced by it.
            if (
                self.repeats
                or source.born < self.start
                or source.frozen
                or source.sources
                or rival is not copy
            ):
                _note_source(copy, source)
                _note_source(rival, source)
        first, second = (
            value if value is UNDEFINED else changes.get(value, value.value)
            for value, changes in zip(pair, self.changes)
        )
        copy.value = self._contents(copy, first, second, name)
        if self.repeats:  # Two names for one object on one trip may be of two objects on the next.
            del self._copy_for[key]
        return copy

    def _contents(self, container: Container, first: Value, second: Value, name: str) -> Value:
        if first is second or Conflict in (type(first), type(second)):
            return self.merge(first, second, name)
        known = [value for value in (first, second) if value is not UNDEFINED]
        if container.cls is list:
            if all(type(value) is Packed and value.cls is known[0].cls for value in known):
                arrays = [value if value is UNDEFINED else value.array for value in (first, second)]
                return Packed(self.merge(arrays[0], arrays[1], name), known[0].cls)
            if any(type(value) is not tuple for value in known):
                return self._conflict(name, "is not the same list on every path")
            if len(known[0]) == len(known[-1]):
                return self._tuples(first, second, name)
            growth = run_time_lists.growth_hint(container, [*first, *second])
            if any(type(x) is Container and x.cls is not list for x in (*first, *second)):
                # A few objects are better kept apart.
                growth = self.hint or growth
            return self._conflict(name, "is a list whose length is not known in advance", growth)
        if container.cls is dict and list(known[0]) != list(known[-1]):
            return self._conflict(name, "is a dict whose keys are not known in advance")
        merged = {}
        for key in {**known[0], **known[-1]}:
            a, b = (value if value is UNDEFINED else value.get(key, UNBOUND) for value in (first, second))
            merged[key] = self.merge(a, b, key if isinstance(key, str) and key.isidentifier() else name)
        return merged


def _note_source(copy: Container, source: Container) -> None:
    copy.sources = copy.sources or {}
    for original, version in [(source, source.version), *(source.sources or {}).items()]:
        copy.sources[original] = min(version, copy.sources.get(original, version))


def covers(head: Value, merged: Value, start: int) -> bool:
    """Whether merging left what a loop's trip starts with as it was. The loop began at time `start`."""
    if head is merged or same_constant(head, merged):
        return True
    if type(head) is not type(merged):
        return False
    if type(head) is Container:
        older = {source for source in merged.sources or () if source.born < start and source.site}
        is_copy = head.born > start and older <= set(head.sources or ())
        return is_copy and covers(head.value, merged.value, start)
    if type(head) is Packed:
        return head.array is merged.array
    if type(head) is Maybe:
        return covers((head.present, head.value), (merged.present, merged.value), start)
    if type(head) is dict:
        return list(head) == list(merged) and covers(tuple(head.values()), tuple(merged.values()), start)
    if isinstance(head, tuple):
        return len(head) == len(merged) and all(covers(a, b, start) for a, b in zip(head, merged))
    return type(head) is Conflict


def renamed(value: Value, mapping: Mapping[Var, Var]) -> Value:
    """A value, or a container's contents, with other variables. Containers within it are left alone."""
    if type(value) is Var:
        return mapping.get(value, value)
    if isinstance(value, tuple):
        return like(value, [renamed(item, mapping) for item in value])
    if type(value) is dict:
        return {key: renamed(item, mapping) for key, item in value.items()}
    if type(value) is Packed:
        return Packed(renamed(value.array, mapping), value.cls)
    if type(value) is Maybe:
        return Maybe(renamed(value.present, mapping), renamed(value.value, mapping), value.absent)
    return value
