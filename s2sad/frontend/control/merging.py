"""One value that stands for either of two, where paths meet."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, cast

from s2sad.frontend.values.hints import Hint
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Cell,
    Conflict,
    Container,
    External,
    Local,
    Maybe,
    Missing,
    Value,
)
from s2sad.frontend.values.list_layouts import PackedList, growth_hint, matching_hint
from s2sad.frontend.values.predicates import (
    as_operand,
    has_type,
    is_tuple,
    like,
    numeric_type,
    same_constant,
    value_type,
)
from s2sad.ir.nodes import UNDEFINED, Operand, Var, type_of, variables
from s2sad.ir.types import TEXT, Shape, Stack, Type, join

Changes = Mapping[Cell, Value]
Phi = Callable[[Operand, Operand, Type, str], Value]
"""`phi(first, second, type, name)`: the variable that is `first` on one path and `second` on the other."""


class Merger:
    """Merges values of two paths that parted at time `start`, and since then made these changes to cells."""

    def __init__(
        self,
        opened: Callable[[External], Value],
        phi: Phi,
        start: int,
        changes: tuple[Changes, Changes] = ({}, {}),
        hint: Hint | None = None,
        *,
        repeats: bool = False,
    ) -> None:
        self._opened, self.phi, self.start, self.changes = opened, phi, start, changes
        self.hint = hint
        """What would keep the paths from meeting at all, such as unrolling the loop."""
        self.repeats = repeats
        """Whether the paths meet at the head of a loop."""
        self.copies: list[Container] = []
        self._copy_for: dict[tuple[Value, Value], Container] = {}
        self._copy_of: dict[Container, Container] = {}

    def cell(self, cell: Cell, first: Value, second: Value) -> Value:
        if isinstance(cell, Container):
            return cast(Value, self._contents(cell, first, second, cell.name))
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
            return self._leaves(as_operand(first), as_operand(second), name)
        if self.hint is None and all(value_type(value) == TEXT for value in known):
            return self.phi(as_operand(first), as_operand(second), TEXT, name)
        if all(map(is_tuple, known)):
            return self._tuples(first, second, name)
        if all(type(value) in (Container, External) for value in known):
            return self._containers(first, second, name)
        return self._conflict(name, "is not the same kind of thing on every path")

    def _outlives(self, value: Value) -> bool:
        """Whether a value that only one path has needs no phi: a constant, or an older object."""
        if isinstance(value, Local):
            return value.created < self.start
        return not isinstance(value, (Var, tuple)) and not (type(value) is slice and variables(value))

    def _conflict(self, name: str, problem: str, hint: Hint | None = None) -> Conflict:
        return Conflict(f"{f'`{name}`' if name else 'a value'} {problem}", hint or self.hint)

    def _optional(self, first: Value, second: Value, absent: Missing | None, name: str) -> Value:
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
        return self.phi(first, second, type_, name)

    def _tuples(self, first: Value, second: Value, name: str) -> Value:
        first, second = (
            self._opened(value) if type(value) is External else value for value in (first, second)
        )
        if has_type(first, Shape) or has_type(second, Shape):
            if all(isinstance(value_type(value), Shape) for value in (first, second)):
                return self._leaves(as_operand(first), as_operand(second), name)
            return self._conflict(name, "is a shape on only one path")
        known = [value for value in (first, second) if isinstance(value, tuple)]
        model = known[0]
        if type(model) is not type(known[-1]) or len(model) != len(known[-1]):
            return self._conflict(name, "is not the same kind of tuple on every path")
        sides = [
            value if isinstance(value, tuple) else (UNDEFINED,) * len(model) for value in (first, second)
        ]
        names = getattr(model, "_fields", [name] * len(model))
        return like(model, map(self.merge, sides[0], sides[1], names))

    def _containers(self, first: Value, second: Value, name: str) -> Value:
        key = (first, second)
        if key in self._copy_for:
            return self._conflict(name, "refers to itself") if self.repeats else self._copy_for[key]
        pair = [self._opened(value) if type(value) is External else value for value in (first, second)]
        known = [value for value in pair if type(value) is Container]
        if len(known) < sum(value is not UNDEFINED for value in pair) or known[0].cls is not known[-1].cls:
            return self._conflict(name, "is not the same object on every path")
        if hint := matching_hint(known[0], known[-1]) or matching_hint(known[-1], known[0]):
            return self._conflict(name, "is not the same list on every path", hint)
        copy = self._copy_for[key] = Container(name=name, cls=known[0].cls, site=known[-1].site)
        self.copies.append(copy)
        for source in known:
            rival = self._copy_of.setdefault(source, copy)
            # A container made on one path, and seen only through this copy, is simply replaced by it.
            if (
                self.repeats
                or source.created < self.start
                or source.frozen
                or source.sources
                or rival is not copy
            ):
                _note_source(copy, source)
                _note_source(rival, source)
        first, second = (
            changes.get(value, value.value) if type(value) is Container else UNDEFINED
            for value, changes in zip(pair, self.changes)
        )
        copy.value = self._contents(copy, first, second, name)
        if self.repeats:  # `a` and `b` may be one list on this trip, and two on the next.
            del self._copy_for[key]
        return copy

    def _contents(self, container: Container, first: Any, second: Any, name: str) -> Any:
        """Merge what `Container.value` holds on each path."""
        if first is second or Conflict in (type(first), type(second)):
            return self.merge(first, second, name)
        known = [value for value in (first, second) if value is not UNDEFINED]
        if container.cls is list:
            if all(type(value) is PackedList and value.cls is known[0].cls for value in known):
                arrays = [value if value is UNDEFINED else value.array for value in (first, second)]
                return PackedList(cast(Var, self.merge(arrays[0], arrays[1], name)), known[0].cls)
            if any(type(value) is not tuple for value in known):
                return self._conflict(name, "is not the same list on every path")
            if len(known[0]) == len(known[-1]):
                return self._tuples(first, second, name)
            growth = growth_hint(container, [*first, *second])
            if any(type(x) is Container and x.cls is not list for x in (*first, *second)):
                # For a few objects, unrolling the loop is better than a run-time list.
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


def covers(head: Any, merged: Any, start: int) -> bool:
    """Whether `head`, which a trip starts with, is as general as `merged`. The loop began at time `start`."""
    if head is merged or same_constant(head, merged):
        return True
    if type(head) is not type(merged):
        return False
    if type(head) is Container:
        older = {source for source in merged.sources or () if source.created < start and source.site}
        is_copy = head.created > start and older <= set(head.sources or ())
        return is_copy and covers(head.value, merged.value, start)
    if type(head) is PackedList:
        return head.array is merged.array
    if type(head) is Maybe:
        return covers((head.present, head.value), (merged.present, merged.value), start)
    if type(head) is dict:
        return list(head) == list(merged) and covers(tuple(head.values()), tuple(merged.values()), start)
    if isinstance(head, tuple):
        return len(head) == len(merged) and all(covers(a, b, start) for a, b in zip(head, merged))
    return type(head) is Conflict


def renamed(value: Any, mapping: Mapping[Var, Var]) -> Any:
    """A value, or a container's contents, with other variables. Containers within it are left alone."""
    if type(value) is Var:
        return mapping.get(value, value)
    if isinstance(value, tuple):
        return like(value, [renamed(item, mapping) for item in value])
    if type(value) is dict:
        return {key: renamed(item, mapping) for key, item in value.items()}
    if type(value) is PackedList:
        return PackedList(renamed(value.array, mapping), value.cls)
    if type(value) is Maybe:
        return Maybe(renamed(value.present, mapping), renamed(value.value, mapping), value.absent)
    return value
