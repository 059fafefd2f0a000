"""Reading data in from outside on each call, as columns. It is also the guard on that data's forms.

Values are read in batches, an attribute at a time, so that the loops over them run in C.
"""

from __future__ import annotations

import itertools
import operator
from collections import defaultdict
from collections.abc import Hashable, Sequence
from types import FunctionType, MethodType
from typing import Any, NamedTuple

import numpy as np

from s2sad.frontend.heap import functions, survey, tables
from s2sad.frontend.values import boxes
from s2sad.frontend.values.forms import (
    COUNT,
    FOREIGN,
    IDENTITY,
    LIMIT,
    NUMBER,
    RECORD,
    START,
    TABLES,
    TAG,
    TEXT_CODE,
    Bare,
    Case,
    Fixed,
    Form,
    Handle,
    Leaf,
    Numbered,
    Product,
    Route,
    Slot,
    Static,
    Stretch,
)
from s2sad.frontend.values.hints import is_outside
from s2sad.frontend.values.kinds import UNBOUND
from s2sad.frontend.values.layout import Field, Layout, Table
from s2sad.ir.types import DATES, TEXT, Array, Opaque, Scalar, type_of_value

Batch = dict[Route, list[Any]]
"""The leaves of some values: a list for each route."""


class Unlike(Exception):
    """The data is not of the forms that the code was compiled for."""


class Root(NamedTuple):
    """Where reading starts: a list, whose items go into `pool`, or else a record."""

    name: Hashable
    pool: Slot | None


class Reader:
    """`reader(roots, statics, changed)` gives a `Loaded`. `changed` are the lists that the call changes."""

    def __init__(
        self, layout: Layout, roots: Sequence[Root], statics: Sequence[Hashable], wanted: Sequence[Any]
    ) -> None:
        self.roots, self.statics, self.wanted, self.codes = roots, statics, wanted, dict(layout.codes)
        self.tables = {cls: layout.table(cls) for cls in layout.survey.objects}
        self.has_dict_records = dict in self.tables
        self.links = {cls: survey.links_of(layout, cls) for cls in self.tables}
        self.pools = [layout.slot(key) for key in layout.survey.wanted]
        self.changes_nested = any(kind == "shared" and is_outside(site) for kind, site in layout.hints)  # type: ignore[arg-type]
        self.literals = {x[1]: code for x, code in self.codes.items() if type(x) is tuple and x[0] is str}

    def __call__(self, roots: Sequence[Any], statics: Sequence[Any], changed: Sequence[Any]) -> Loaded:
        return Loaded(self, roots, dict(zip(self.statics, statics)), set(map(id, changed)))


def _require(condition: bool) -> None:
    if not condition:
        raise Unlike


def _require_class(values: Sequence[Any], cls: type) -> None:
    _require(operator.countOf(map(type, values), cls) == len(values))


class Loaded:
    """The data of one call. `inputs` are what the reader was asked for, and the rest serves to write back."""

    def __init__(
        self, reader: Reader, roots: Sequence[Any], statics: dict[Hashable, Any], changed: set[int]
    ) -> None:
        self._reader, self._statics, self._changed = reader, statics, changed
        self.objects: dict[Table, list[Any]] = defaultdict(list)
        self.foreign: list[Any] = []
        self.nested: dict[int, Any] = {}
        """By their `id`s, the containers within the data that the call may change."""
        self._homes: dict[int, Hashable] = {}
        self._codes = dict(reader.literals)
        self._rows: dict[Table, Any] = {}
        """The `id`s of a table's objects: a set until one is met twice, and then a dict of their rows."""
        self._pools: dict[Hashable, list[Any]] = defaultdict(list)
        self._columns: dict[Any, list[Any]] = defaultdict(list)
        self._lists: set[int] = set()
        found = {}
        for root, value in zip(reader.roots, roots):
            if root.pool is None:
                found[root.name] = self._handles([value], (type(value),))[0]
            else:
                self._pools[root.pool.key] = value
        self._copied_dicts = set(changed)
        self._read_all()
        if reader.has_dict_records:  # A change to such a record would not be seen under another name.
            _require(self._copied_dicts.isdisjoint(map(id, self.objects[reader.tables[dict]])))
        if tables.LETTERS in reader.wanted or tables.OFFSETS in reader.wanted:
            self._coded(sorted(set("".join(self._codes))))
        self.inputs = [found[what] if what in found else self._input(what) for what in reader.wanted]

    @property
    def texts(self) -> list[str]:
        """Each string, at its code."""
        found = [""] * (len(self._reader.codes) + len(self._codes) - len(self._reader.literals))
        for text, code in self._codes.items():
            found[code] = text
        return found

    def _input(self, what: Any) -> Any:
        if what == tables.TEXTS:
            return self.texts
        if what == tables.LETTERS:
            return list(map(self._codes.__getitem__, "".join(self.texts)))
        if what == tables.OFFSETS:
            return list(itertools.accumulate(map(len, self.texts), initial=0))
        if what == tables.RANKS:
            texts = self.texts
            return list(map({text: k for k, text in enumerate(sorted(texts))}.__getitem__, texts))
        if type(what) is Table:
            tags = {cls: self._reader.codes.get(("instance", cls), -1) for cls in what.classes}
            return list(map(tags.__getitem__, map(type, self.objects[what])))
        return self._columns[what[0], what[1].route]

    def _read_all(self) -> None:
        done: dict[Any, int] = defaultdict(int)
        is_busy = True
        while is_busy:
            is_busy = False
            for slot in self._reader.pools:
                start, items = done[slot], self._pools[slot.key]
                if start < len(items):
                    is_busy, done[slot] = True, len(items)
                    self._store(slot, self._batch(slot.form, items[start:], (), slot))
            for table, objects in list(self.objects.items()):
                if (start := done[table]) < len(objects):
                    is_busy, done[table] = True, len(objects)
                    self._read_rows(table, objects[start:])

    def _store(self, slot: Slot, batch: Batch) -> None:
        for route, values in batch.items():
            self._columns[slot, route] += values

    def _read_rows(self, table: Table, objects: list[Any]) -> None:
        places: dict[type, Any] = {table.classes[0]: None}
        if len(table.classes) > 1:
            places = defaultdict(list)
            for position, cls in enumerate(map(type, objects)):
                places[cls].append(position)
        groups = {cls: at and list(map(objects.__getitem__, at)) for cls, at in places.items()}
        for name, field in table.fields.items():
            parts = [
                (at, self._attributes(field, cls, groups[cls] or objects, name)) for cls, at in places.items()
            ]
            self._store(field.slot, _interleaved(field.slot.form, (), parts, len(objects)))

    def _attributes(self, field: Field, cls: type, objects: list[Any], name: Any) -> Batch:
        if cls in field.owners:
            return self._batch(field.slot.form, survey.own_attributes(cls, objects, name), (), field.slot)
        if cls in field.asked:
            _require(survey.lack(cls, objects, name))
        return {}

    def _batch(self, form: Form, values: Sequence[Any], route: Route, slot: Slot) -> Batch:
        if not values:
            return {}
        if form.absences:
            absence = UNBOUND if UNBOUND in form.absences else None
            present = [value is not absence for value in values]
            rest = Form(form.cases, form.absences - {absence})
            at = None if all(present) else list(itertools.compress(range(len(values)), present))
            inner = self._batch(rest, list(itertools.compress(values, present)), route, slot)
            batch = _interleaved(rest, route, [(at, inner)], len(values))
            return {**batch, (*route, absence): present} if rest else batch
        _require(bool(form.cases))
        if len(form.cases) == 1:
            return self._case(form.cases[0], values, (*route, form.cases[0].key), slot)
        codes = self._reader.codes
        if all(type(case) is Fixed for case in form.cases):
            tags = {case.key: codes.get(case.key, -1) for case in form.cases}
            return {(*route, TAG): list(map(tags.__getitem__, zip(map(type, values), values)))}
        cases, places = {case.key: case for case in form.cases}, defaultdict(list)
        keys = [self._key(value, cases) for value in values]
        for position, key in enumerate(keys):
            places[key].append(position)
        parts = [
            (at, self._case(cases[key], list(map(values.__getitem__, at)), (*route, key), slot))
            for key, at in places.items()
        ]
        batch = _interleaved(Form(form.cases), route, parts, len(values))
        return {**batch, (*route, TAG): [codes.get(key, -1) for key in keys]}

    def _key(self, value: Any, cases: dict[Hashable, Any]) -> Hashable:
        """Which of these cases a value must be, if it is any."""
        cls, type_ = type(value), type_of_value(value)
        if isinstance(type_, (Scalar, Array)) or cls in DATES:
            return NUMBER if isinstance(type_, Scalar) else type_
        for key, case in cases.items():
            if type(case) is Static and self._statics.get(case.name, UNBOUND) is value:
                return key
            if type(case) is Fixed and type(case.value) is cls and case.value == value:
                return key
            if type(case) is Product and case.cls is cls and _has_shape(value, case):
                return key
            if type(case) is Stretch and case.cls is cls:
                return key
        if cls is str and TEXT_CODE in cases:
            return TEXT_CODE
        return RECORD if RECORD in cases and type(boxes.boxed(value)) in cases[RECORD].classes else FOREIGN

    def _case(self, case: Case, values: Sequence[Any], route: Route, slot: Slot) -> Batch:
        if type(case) is Bare:
            _require_type(case, values)
            return {route: list(values)}
        if type(case) is Handle:
            are_boxes = any(boxes.size_of(cls) is not None for cls in case.classes)
            return {
                route: self._handles(list(map(boxes.boxed, values)) if are_boxes else values, case.classes)
            }
        if type(case) is Fixed:
            _require_class(values, type(case.value))
            _require(operator.countOf(values, case.value) == len(values))
            return {}
        if type(case) is Static:
            _require(all(map(operator.is_, values, itertools.repeat(self._statics[case.name]))))
            return {}
        if type(case) is Numbered:
            return {route: self._numbers(case, values)}
        _require(not self._changed or self._changed.isdisjoint(map(id, values)))
        if self._reader.has_dict_records and type(values[0]) is dict:
            self._copied_dicts.update(map(id, values))
        if self._reader.changes_nested and getattr(case, "cls", None) in (list, *TABLES):
            home = case.key  # A change would not be seen where the same list is read in another way.
            _require(all(self._homes.setdefault(id(value), home) == home for value in values))
        if type(case) is Stretch:
            return self._stretches(case, values, route, slot)
        assert type(case) is Product
        _require(issubclass(case.cls, (tuple, list, dict, MethodType, FunctionType)))
        _require_class(values, case.cls)
        if case.cls is MethodType:
            values = [(method.__func__, method.__self__) for method in values]
        names = case.names
        if case.cls is FunctionType:
            model, names = case.parts[0].cases[0].value, None  # type: ignore[attr-defined]
            values = [functions.parts_of(function, model) for function in values]
        if names is None:
            _require(operator.countOf(map(len, values), len(case.parts)) == len(values))
        else:
            _require(operator.countOf(map(tuple, values), case.names) == len(values))
        batch: Batch = {}
        for key, step, part in zip(names or itertools.count(), case.steps, case.parts):
            batch |= self._batch(part, list(map(operator.itemgetter(key), values)), (*route, step), slot)
        return batch

    def _numbers(self, case: Numbered, values: Sequence[Any]) -> list[int]:
        if case.kind == FOREIGN:
            self.foreign += values
            return list(range(len(self.foreign) - len(values), len(self.foreign)))
        _require_class(values, str)
        return self._coded(values)

    def _coded(self, values: Sequence[str]) -> list[int]:
        codes, first = self._codes, len(self._reader.codes) - len(self._reader.literals)
        return [codes.setdefault(text, first + len(codes)) for text in values]

    def _stretches(self, case: Stretch, values: Sequence[Any], route: Route, slot: Slot) -> Batch:
        _require_class(values, case.cls)
        if case.pool == slot.key:  # A list that holds itself would have no end.
            _require(self._lists.isdisjoint(map(id, values)))
            self._lists.update(map(id, values))
        pool, counts = self._pools[case.pool], list(map(len, values))
        starts = list(itertools.accumulate(counts, initial=len(pool)))
        starts.pop()
        for each in map(case.cls.items, values) if issubclass(case.cls, dict) else filter(None, values):
            pool += each
        batch = {(*route, START): starts, (*route, COUNT): counts}
        if case.is_changed:
            self.nested.update(zip(map(id, values), values))
            limits = [-1 if (limit := getattr(x, "maxlen", None)) is None else limit for x in values]
            batch |= {(*route, IDENTITY): list(map(id, values)), (*route, LIMIT): limits}
        return batch

    def _handles(self, values: Sequence[Any], classes: tuple[type, ...]) -> list[int]:
        reader = self._reader
        if len(classes) == 1:
            _require_class(values, classes[0])
        for cls in classes if len(classes) == 1 else set(map(type, values)):
            _require(cls in classes)
            table = reader.tables[cls]
        objects, rows = self.objects[table], self._rows.setdefault(table, set())
        found, first = self._add(table, values), len(rows)
        if len(values) == 1 and found[0] == len(objects) - 1 and first:
            chain = survey.chain_from(values[0], reader.links[type(values[0])], self._rows[table])
            self._add(table, chain)
        return found

    def _add(self, table: Table, values: Sequence[Any]) -> list[int]:
        objects, rows = self.objects[table], self._rows[table]
        if type(rows) is set:
            rows.update(map(id, values))
            if len(rows) == len(objects) + len(values):
                objects += values
                return list(range(len(objects) - len(values), len(objects)))
            rows = self._rows[table] = dict(zip(map(id, objects), itertools.count()))
        keys = list(map(id, values))
        for key, value in dict(zip(keys, values)).items():
            if key not in rows:
                rows[key] = len(objects)
                objects.append(value)
        return list(map(rows.__getitem__, keys))


def _has_shape(value: Any, case: Product) -> bool:
    if case.cls is FunctionType:
        return value.__code__ is (case.names or ())[0]
    return case.cls is MethodType or (
        len(value) == len(case.parts) and (not case.names or case.names == tuple(value))
    )


def _require_type(case: Bare, values: Sequence[Any]) -> None:
    type_ = case.type
    if isinstance(type_, Array):
        _require_class(values, np.ndarray)
        _require(operator.countOf(map(_DTYPE_AND_RANK, values), (type_.dtype, type_.ndim)) == len(values))
    elif isinstance(type_, Opaque) and type_.cls in (str, *DATES):
        _require_class(values, type_.cls)
    else:
        _require(isinstance(type_, Scalar))
        if operator.countOf(map(type, values), type(values[0])) < len(values):
            _require(set(map(type, values)) <= case.narrower | {type_.cls})  # type: ignore[union-attr]
        _require(type(values[0]) is type_.cls or type(values[0]) in case.narrower)  # type: ignore[union-attr]


_DTYPE_AND_RANK = operator.attrgetter("dtype", "ndim")


def _interleaved(
    form: Form, route: Route, parts: Sequence[tuple[Sequence[int] | None, Batch]], size: int
) -> Batch:
    """One batch from several, each of which is for the values at some positions, or None for all."""
    if len(parts) == 1 and parts[0][0] is None and parts[0][1]:
        return parts[0][1]
    whole = {leaf.route: [_filler(leaf)] * size for leaf in form.leaves(route)}
    for positions, batch in parts:
        for key, values in batch.items():
            column = whole[key]
            for position, value in zip(positions or range(size), values):
                column[position] = value
    return whole


def _filler(leaf: Leaf) -> Any:
    type_ = leaf.type
    if isinstance(type_, Array):
        return np.zeros((0,) * type_.ndim, type_.dtype)
    return type_.cls(0) if isinstance(type_, Scalar) else "" if type_ == TEXT else None
