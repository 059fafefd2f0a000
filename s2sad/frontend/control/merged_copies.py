"""One list, dict or object that stands for either of two, where paths meet: see `Container`."""

from __future__ import annotations

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import (
    Collection,
    OutsideTable,
    joining_hint,
    run_time_hint,
)
from s2sad.frontend.values.forms import Slot
from s2sad.frontend.values.hints import (
    ROLLING,
    UNROLLING,
    Hint,
    Site,
    Storage,
    is_outside,
    outside_site,
    storage_hint,
)
from s2sad.frontend.values.kinds import (
    SHORT,
    UNBOUND,
    Cell,
    Closure,
    Conflict,
    Container,
    External,
    Partial,
    Value,
)
from s2sad.frontend.values.list_layouts import (
    GrowableList,
    OutsideList,
    PackedList,
    growth_hint,
    matching_hint,
)
from s2sad.frontend.values.predicates import (
    class_of,
    is_atom,
    numeric_type,
)
from s2sad.ir.nodes import UNDEFINED, Operand, Var
from s2sad.ir.types import Type

Changes = Mapping[Cell, Value]
Phi = Callable[[Operand, Operand, Type, str], Value]
"""`phi(first, second, type, name)`: the variable that is `first` on one path and `second` on the other."""
_DEEPEST = 3
"""How deep objects of one class may be nested in a merged copy."""


class CopyMerger(abc.ABC):
    """Merges values of two paths that parted at time `start`, and since then made these changes to cells."""

    def __init__(
        self,
        ev: Evaluator,
        phi: Phi,
        start: int,
        changes: tuple[Changes, Changes] = ({}, {}),
        hint: Hint | None = None,
        *,
        repeats: bool = False,
    ) -> None:
        self.ev = ev
        self._opened, self.phi, self.start, self.changes = self.ev.opened, phi, start, changes
        self.hint = hint
        """What would keep the paths from meeting at all, such as unrolling the loop."""
        self.repeats = repeats
        """Whether the paths meet at the head of a loop."""
        self.copies: list[Container] = []
        self._copy_for: dict[tuple[Value, Value], Container] = {}
        self._copy_of: dict[Container, Container] = {}
        self._open: list[Container] = []
        """The objects whose attributes are being merged."""
        self._endless: Conflict | None = None

    @abc.abstractmethod
    def merge(self, first: Value, second: Value, name: str) -> Value: ...

    def cell(self, cell: Cell, first: Value, second: Value) -> Value:
        if isinstance(cell, Container):
            return cast(Value, self._contents(cell, first, second, cell.name))
        return self.merge(first, second, cell.name)

    def _containers(self, first: Value, second: Value, name: str) -> Value:
        key = (first, second)
        objects = [value for value in key if is_object(value)]
        if key in self._copy_for:
            if self.repeats and objects:
                return self._without_end(name, objects)
            return self._conflict(name, "refers to itself") if self.repeats else self._copy_for[key]
        if objects and sum(each.cls is class_of(objects[0]) for each in self._open) >= _DEEPEST:
            return self._without_end(name, objects)
        if self._endless:
            return self._endless
        if len(set(map(class_of, objects))) > 1 or any(map(self._is_in_a_graph, objects)):
            return self._as_records(name, objects)
        pair = [self._opened(value) if type(value) is External else value for value in (first, second)]
        known = [value for value in pair if type(value) is Container]
        if len(known) < sum(value is not UNDEFINED for value in pair) or known[0].cls is not known[-1].cls:
            return self._conflict(name, "is not the same object on every path")
        if hint := matching_hint(known[0], known[-1]) or matching_hint(known[-1], known[0]):
            return self._conflict(name, "is not the same list on every path", hint)
        held = [changes.get(x, x.value) for x, changes in zip(pair, self.changes) if type(x) is Container]
        if len(held) > 1 and known[0].cls in (list, dict) and not _are_alike(held[0], held[1]):
            pool = next((x.pool for x in held if type(x) is OutsideList), None)
            if pool is None or None in (ends := [self._stretch(value, pool) for value in known]):
                return self._unshared(name, known)
            merged = OutsideList(pool, *cast(Any, self.merge(ends[0], ends[1], name)))
            return Container(merged, cls=list, site=cast(Site, pool.key), sources={})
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
        self._open.append(copy)
        copy.value = self._contents(copy, first, second, name)
        self._open.pop()
        if self.repeats:  # `a` and `b` may be one list on this trip, and two on the next.
            del self._copy_for[key]
        endless, self._endless = self._endless, self._endless if self._open else None
        return endless or copy

    def _contents(self, container: Container, first: Any, second: Any, name: str) -> Any:
        """Merge what `Container.value` holds on each path."""
        if first is second or Conflict in (type(first), type(second)):
            return self.merge(first, second, name)
        known = [value for value in (first, second) if value is not UNDEFINED]
        if container.cls is list:
            if all(type(value) is PackedList and value.cls is known[0].cls for value in known):
                arrays = [value if value is UNDEFINED else value.array for value in (first, second)]
                return PackedList(cast(Var, self.merge(arrays[0], arrays[1], name)), known[0].cls)
            if all(type(value) is OutsideList and value.pool is known[0].pool for value in known):
                ends = [
                    value if value is UNDEFINED else (value.start, value.count) for value in (first, second)
                ]
                return OutsideList(known[0].pool, *cast(Any, self.merge(ends[0], ends[1], name)))
            if any(type(value) is not tuple for value in known):
                hint = self._unrolling() or run_time_hint(self.ev.env.hints, container)
                return self._conflict(name, "is not the same list on every path", hint)
            if len(known[0]) == len(known[-1]):
                return self.merge(first, second, name)
            growth = growth_hint(container)
            if not all(map(_is_row, (*first, *second))):
                # For a few objects, unrolling the loop is better than a run-time list.
                has_functions = any(type(x) in (Closure, Partial) for x in (*first, *second))
                growth = (self.hint if has_functions else self._unrolling()) or growth
            return self._conflict(name, "is a list whose length is not known in advance", growth)
        if container.cls is dict and list(known[0]) != list(known[-1]):
            hint = self._unrolling() or run_time_hint(self.ev.env.hints, container)
            return self._conflict(name, "is a dict whose keys are not known in advance", hint)
        merged = {}
        for key in {**known[0], **known[-1]}:
            a, b = (value if value is UNDEFINED else value.get(key, UNBOUND) for value in (first, second))
            merged[key] = self.merge(a, b, key if isinstance(key, str) and key.isidentifier() else name)
        return merged

    def _without_end(self, name: str, objects: Sequence[Value]) -> Conflict:
        """For a chain that grows with each trip, as after `head = Link(x, head)`."""
        self._endless = self._as_records(name, [*objects, *filter(is_object, self._open)])
        return self._endless

    def _is_in_a_graph(self, value: Value) -> bool:
        """Whether it is an outside object that leads to others, all of which a copy would have to read."""
        world = self.ev.world
        if type(value) is not External or not world.is_whole or world.is_varied(value.path):
            return False
        parts = getattr(value.value, "__dict__", {}).values()
        leads_on = any(type(part) is list or (is_plain(type(part)) and not is_atom(part)) for part in parts)
        self.ev.heap.has_alternative |= leads_on
        return leads_on and UNROLLING not in self.ev.env.hints

    def _stretch(self, value: Value, pool: Slot) -> Any:
        """Where a container's items are in a pool from outside. So is an empty one, if it stays empty."""
        held = value.value if type(value) is Container else value
        if isinstance(held, (OutsideList, OutsideTable)):
            return (held.start, held.count) if held.pool is pool else None
        if type(value) is Container and type(held) in (tuple, dict) and not held and not value.version:
            value.frozen = True
            return 0, 0
        return UNDEFINED if value is UNDEFINED else None

    def _unshared(self, name: str, containers: Sequence[Value]) -> Conflict:
        """Containers that one variable can hold only if they are collections of one family."""
        hints = [joining_hint([each.family for each in containers if type(each) is Collection])]
        for each in containers:
            given = each.outside if type(each) is OutsideTable else each
            site = each.site if type(each) is Container and each.created < 0 and each.sources == {} else None
            key = id(given.value) if type(given) is External else site and is_outside(site) and site[0][1]
            is_borrowed = type(key) is int and ("borrow", key) not in self.ev.env.hints
            hints.append((("borrow", key), True) if is_borrowed else run_time_hint(self.ev.env.hints, each))
        hint = self._unrolling() if all(type(each) is Container for each in containers) else None
        return self._conflict(
            name, "is not the same container on every path", hint or next(filter(None, hints), None)
        )

    def _as_records(self, name: str, objects: Sequence[Value]) -> Conflict:
        """Objects that cannot be merged as copies. Unless their paths can be kept apart, they get handles."""
        sites = [site for each in objects for site in _sites_of(each)]
        hint = storage_hint(sites, Storage.RECORD)
        return self._conflict(name, "is not the same object on every path", self._unrolling() or hint)

    def _unrolling(self) -> Hint | None:
        """The hint that keeps the paths apart, if that suits objects better than columns: for a few trips."""
        heap, hints = self.ev.heap, self.ev.env.hints
        if self.hint and self.repeats and UNROLLING not in hints:
            heap.has_short_data = True
            if self.hint[1] > SHORT or ROLLING in hints:
                heap.has_alternative = True
                return None
        return self.hint

    def _conflict(self, name: str, problem: str, hint: Hint | None = None) -> Conflict:
        return Conflict(f"{f'`{name}`' if name else 'a value'} {problem}", hint or self.hint)


def _are_alike(first: Any, second: Any) -> bool:
    """Whether the contents of two lists or dicts can be merged into those of a copy."""
    if type(first) is not type(second) or type(first) is GrowableList:
        return first is second or Conflict in (type(first), type(second))
    if type(first) in (tuple, dict):
        return len(first) == len(second) and (type(first) is tuple or list(first) == list(second))
    return type(first) is not OutsideList or first.pool is second.pool


def is_object(value: Value) -> bool:
    """Whether it is an instance that could be a record."""
    return (
        type(value) in (Container, External)
        and class_of(value) not in (list, dict)
        and is_plain(class_of(value))
    )


def _is_row(value: Value) -> bool:
    """Whether it is numbers alone, like `(t, [x, y])`."""
    if type(value) is Container and value.cls is list:
        return type(value.value) is not tuple or all(map(_is_row, value.value))
    return all(map(_is_row, value)) if isinstance(value, tuple) else numeric_type(value) is not None


def _sites_of(value: Value) -> list[Site]:
    if type(value) is External:
        return [outside_site(type(value.value))]
    assert type(value) is Container
    return [each.site for each in (value, *(value.sources or ()))]


def _note_source(copy: Container, source: Container) -> None:
    copy.sources = copy.sources or {}
    for original, version in [(source, source.version), *(source.sources or {}).items()]:
        copy.sources[original] = min(version, copy.sources.get(original, version))
