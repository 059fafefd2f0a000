"""One value that stands for either of two, where paths meet."""

from __future__ import annotations

import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

from s2sad.frontend.control.carried import covers, renamed
from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import (
    INDEX,
    VIEWS,
    Collection,
    OutsideTable,
    joining_hint,
    run_time_hint,
)
from s2sad.frontend.values.forms import MAX_CASES, Slot, union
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
    Foreign,
    LazyIterator,
    Local,
    Maybe,
    Missing,
    Partial,
    Record,
    Text,
    Unread,
    Value,
    Variant,
)
from s2sad.frontend.values.list_layouts import (
    GrowableList,
    OutsideList,
    PackedList,
    growth_hint,
    matching_hint,
)
from s2sad.frontend.values.predicates import (
    as_operand,
    class_of,
    has_type,
    is_atom,
    is_tuple,
    like,
    numeric_type,
    same_constant,
    value_type,
)
from s2sad.frontend.values.tags import birth_of, case_key, is_fixed, is_same_static, static_name
from s2sad.ir.nodes import UNDEFINED, Operand, Var, type_of, variables
from s2sad.ir.types import TEXT, Shape, Stack, Type, join, ndim_of

__all__ = ["Merger", "covers", "renamed"]

Changes = Mapping[Cell, Value]
Phi = Callable[[Operand, Operand, Type, str], Value]
"""`phi(first, second, type, name)`: the variable that is `first` on one path and `second` on the other."""


class Merger:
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

    def cell(self, cell: Cell, first: Value, second: Value) -> Value:
        if isinstance(cell, Container):
            return cast(Value, self._contents(cell, first, second, cell.name))
        return self.merge(first, second, cell.name)

    def merge(self, first: Value, second: Value, name: str) -> Value:
        if first is second or same_constant(first, second):
            return first
        if type(first) in _INDIRECT or type(second) in _INDIRECT:
            first, second = _direct(first), _direct(second)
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
        kinds = set(map(type, known))
        if kinds == {External} and self.ev.world.are_one(*known):  # type: ignore[arg-type]
            return first
        if kinds == {Partial} and all(x.is_method for x in known):  # type: ignore[union-attr]
            return self._methods(first, second, name)
        if kinds == {Record}:
            return self._records(first, second, name)
        if Text in kinds and all(map(_is_string, known)):
            return Text(as_operand(self.merge(self._code(first), self._code(second), name)))
        if kinds == {Foreign}:
            return Foreign(self._index(first, second, name))
        if kinds & {Collection, OutsideTable}:
            return self._collections(first, second, name)
        if kinds == {LazyIterator} and len(views := {x.cls for x in known}) == 1 and views <= VIEWS.keys():  # type: ignore[union-attr]
            mappings = [getattr(x, "parts", (x,))[0] for x in pair]
            mapping = self.merge(mappings[0], mappings[1], name)
            return mapping if type(mapping) is Conflict else LazyIterator(views.pop(), (mapping,))
        if tuple in kinds and any(type(getattr(x, "value", x)) is OutsideList for x in known):
            return self._variants(first, second, name)  # As in `neighbours.get(node, ())`.
        if Var in kinds and self.hint is None and all(value_type(value) == TEXT for value in known):
            return self.phi(as_operand(first), as_operand(second), TEXT, name)
        if all(map(is_tuple, known)):
            return self._tuples(first, second, name)
        if kinds <= {Container, External} and not all(map(self._is_label, known)):
            return self._containers(first, second, name)
        if kinds & {Record, Variant} and (objects := [x for x in known if _is_object(x)]):
            return self._as_records(name, objects)
        is_decided_apart = self.hint is not None and not self.repeats
        is_data = self.hint is None and kinds <= {Var, Text, tuple, str, int, float}
        if kinds & {Record, Variant} or is_data or (all(map(self._is_label, known)) and not is_decided_apart):
            return self._variants(first, second, name)
        return self._conflict(name, "is not the same kind of thing on every path")

    def _methods(self, first: Any, second: Any, name: str) -> Value:
        sides = [(x, x) if x is UNDEFINED else (x.function, x.args[0]) for x in (first, second)]
        function, instance = parts = [self.merge(a, b, name) for a, b in zip(*sides)]
        conflicts = [part for part in parts if type(part) is Conflict]
        return conflicts[0] if conflicts else Partial(function, (instance,), is_method=True)

    def _collections(self, first: Value, second: Value, name: str) -> Value:
        known: list[Any] = [value for value in (first, second) if value is not UNDEFINED]
        if all(type(value) is Collection and value.family is known[0].family for value in known):
            indexes: list[Any] = [getattr(value, "index", value) for value in (first, second)]
            if indexes[0] is indexes[1]:
                return first
            return Collection(known[0].family, cast(Var, self.phi(indexes[0], indexes[1], INDEX, name)))
        if any(type(value) in (tuple, frozenset, Variant, Var) or is_atom(value) for value in known):
            return self._variants(first, second, name)
        table = next((value for value in known if type(value) is OutsideTable), None)
        ends = [table and self._stretch(value, table.pool) for value in (first, second)]
        if table and None not in ends and class_of(known[0]) is class_of(known[-1]):
            return OutsideTable(table.cls, table.pool, *cast(Any, self.merge(ends[0], ends[1], name)))
        if all(type(value) is Collection for value in known) and known[0].cls is not known[-1].cls:
            return self._variants(first, second, name)
        return self._unshared(name, known)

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

    def _records(self, first: Value, second: Value, name: str) -> Record:
        classes = union(*(getattr(value, "classes", ()) for value in (first, second)))
        self.ev.heap.layout.unite(classes)
        return Record(self._index(first, second, name), classes)

    def _index(self, first: Value, second: Value, name: str) -> Operand:
        return as_operand(self.merge(getattr(first, "index", first), getattr(second, "index", second), name))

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

    def _is_label(self, value: Value) -> bool:
        """Whether it is a constant or a function that a tag can stand for."""
        if type(value) is External:
            return type(value.value) is types.FunctionType
        is_function = type(value) in (Closure, Partial) and static_name(value) is not None
        return is_fixed(value) or (is_function and birth_of(value) < self.start)

    def _code(self, value: Value) -> Value:
        if type(value) is str:
            return self.ev.heap.layout.code((str, value))
        return value.code if type(value) is Text else value.tag if type(value) is Variant else value

    def _variants(self, first: Value, second: Value, name: str) -> Value:
        tags: list[Value] = []
        sides: list[dict[int, Value]] = []
        for value in (first, second):
            if type(value) is Variant or value is UNDEFINED:
                tags.append(getattr(value, "tag", value))
                sides.append(getattr(value, "cases", {}))
            elif (key := case_key(value)) is None or (
                type(value) is Container and type(value.value) is not OutsideList
            ):
                return self._conflict(name, "is not the same kind of thing on every path")
            else:
                tags.append(code := self.ev.heap.layout.code(key))
                sides.append({code: value})
        cases = {}
        for code in {**sides[0], **sides[1]}:
            a, b = (side.get(code, UNDEFINED) for side in sides)
            if all(x is UNDEFINED or self._is_label(x) for x in (a, b)):
                are_one = type(a) is type(b) is External and self.ev.world.are_one(a, b)
                if a is not UNDEFINED and b is not UNDEFINED and not (are_one or is_same_static(a, b)):
                    return self._conflict(name, "is not the same function on every path")
                cases[code] = b if a is UNDEFINED else a
            else:
                cases[code] = self.merge(a, b, name)
        if len(cases) > MAX_CASES:
            return self._conflict(name, "is one of too many things")
        if len(cases) == 1:
            return next(iter(cases.values()))
        hint = self.hint or getattr(first, "hint", None) or getattr(second, "hint", None)
        return Variant(as_operand(self.merge(tags[0], tags[1], name)), cases, hint)

    def _outlives(self, value: Value) -> bool:
        """Whether a value that only one path has needs no phi: a constant, or an older object."""
        if isinstance(value, Local):
            return value.created < self.start
        if type(value) is OutsideTable:
            return value.outside is not None
        return not isinstance(value, (Var, tuple, Record, Variant, Text, Foreign)) and not (
            type(value) is slice and variables(value)
        )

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
        known = [type_of(value) for value in (first, second) if value is not UNDEFINED]
        type_ = join(known[0], known[-1])
        if (
            type_ is None
            and self.hint is None
            and all(each == TEXT or ndim_of(each) is not None for each in known)
        ):
            return self._variants(first, second, name)  # Real on one path and complex on another, say.
        if type_ is None or isinstance(type_, Stack):
            return self._conflict(name, f"is a {known[0]} on one path and a {known[-1]} on another")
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
            if self.hint is None:
                return self._variants(first, second, name)
            return self._conflict(name, "is not the same kind of tuple on every path")
        sides = [
            value if isinstance(value, tuple) else (UNDEFINED,) * len(model) for value in (first, second)
        ]
        names = getattr(model, "_fields", [name] * len(model))
        return like(model, map(self.merge, sides[0], sides[1], names))

    def _containers(self, first: Value, second: Value, name: str) -> Value:
        key = (first, second)
        objects = [value for value in key if _is_object(value)]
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

    def _without_end(self, name: str, objects: Sequence[Value]) -> Conflict:
        """For a chain that grows with each trip, as after `head = Link(x, head)`."""
        self._endless = self._as_records(name, [*objects, *filter(_is_object, self._open)])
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
                return self._tuples(first, second, name)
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


_INDIRECT = (Unread, Container)
_DEEPEST = 3
"""How deep objects of one class may be nested in a merged copy."""


def _direct(value: Value) -> Value:
    if type(value) is Unread:
        return value.read()
    return value.value if type(value) is Container and type(value.value) is Record else value


def _are_alike(first: Any, second: Any) -> bool:
    """Whether the contents of two lists or dicts can be merged into those of a copy."""
    if type(first) is not type(second) or type(first) is GrowableList:
        return first is second or Conflict in (type(first), type(second))
    if type(first) in (tuple, dict):
        return len(first) == len(second) and (type(first) is tuple or list(first) == list(second))
    return type(first) is not OutsideList or first.pool is second.pool


def _is_string(value: Value) -> bool:
    cases = value.cases.values() if type(value) is Variant else (value,)
    return type(value) is Text or all(type(case) is str for case in cases)


def _is_object(value: Value) -> bool:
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
