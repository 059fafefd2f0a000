"""Writing back what a call leaves behind: the attributes, variables and lists that outlive it.

Compiled code changes none of them. It gives their last values as leaves, and a `Ticket` stores those once
the run has succeeded. So a run can be repeated or given up, by careful code or by Python, and none can tell.
"""

from __future__ import annotations

import collections
import contextlib
import itertools
import operator
import types
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from s2sad.frontend.heap.reading import Loaded
from s2sad.frontend.values.forms import (
    FOREIGN,
    IDENTITY,
    TAG,
    Bare,
    Case,
    Fixed,
    Form,
    Handle,
    Listed,
    Numbered,
    Packed,
    Product,
    Route,
    Static,
)
from s2sad.frontend.values.kinds import UNBOUND
from s2sad.frontend.values.layout import Table
from s2sad.ir.types import Array

Fetch = Callable[[Route], list[Any]]
"""For some values, the leaves that are at the end of a route."""


class Stored(NamedTuple):
    """A value, or a list of values, by the positions of its leaves among those that the code gives."""

    form: Form
    positions: Mapping[Route, int]


class Contents(NamedTuple):
    """What a list, a dict or an object holds in the end. `outside` is its position, if it exists already."""

    cls: type
    names: tuple[Any, ...] | None
    parts: Sequence[Stored] | Stored
    """One for each item or attribute, or the columns of them all."""
    outside: int | None = None
    extends: bool = False


class Assignment(NamedTuple):
    store: Callable[[Any, str, Any], None]
    owner: int
    name: str
    value: Stored
    is_optional: bool
    """Whether an unbound value means that nothing was assigned, rather than that it was deleted."""


class Attribute(NamedTuple):
    name: Any
    columns: Stored
    owners: tuple[type, ...]
    is_written: bool


class Records(NamedTuple):
    attributes: list[Attribute]
    class_column: int | None


class Pool(NamedTuple):
    """The items of some run-time containers. A `defaultdict`'s factory may be an object's position."""

    items: Stored
    factory: Any


@dataclass
class Plan:
    """A position that stands for an outside object is among those that the binder reads for the ticket."""

    codes: Mapping[Hashable, int] = field(default_factory=dict)
    tables: Mapping[type, Table] = field(default_factory=dict)
    assignments: list[Assignment] = field(default_factory=list)
    containers: dict[Hashable, Contents] = field(default_factory=dict)
    packed: list[tuple[int, int, type]] = field(default_factory=list)
    """For each outside list that was held as an array: its position, the array's, and its items' class."""
    statics: dict[Hashable, int | Stored] = field(default_factory=dict)
    records: dict[Table, Records] = field(default_factory=dict)
    pools: dict[Hashable, Pool] = field(default_factory=dict)
    adopted: list[tuple[int, Stored]] = field(default_factory=list)
    """Each outside container that a run-time one stood for."""
    nested: list[Stored] = field(default_factory=list)
    """Likewise for those within outside data, as lists of pairs: the `id` of one, and what stood for it."""


class Ticket(NamedTuple):
    """One call's claim on the objects that it changes. It is the last input of the compiled code."""

    plan: Plan
    outside: Sequence[Any]
    loaded: Loaded | None
    inputs: Sequence[Any]
    call: tuple[Any, Sequence[Any], dict[str, Any]]

    def commit(self, leaves: Sequence[Any], array_for: Callable[[Any], Any] | None) -> None:
        """`array_for` gives the array to store for one that the code has left."""
        _Writer(self, leaves, array_for).write()


class _Writer:
    def __init__(self, ticket: Ticket, leaves: Sequence[Any], array_for: Callable[[Any], Any] | None) -> None:
        self.plan, self.outside, self.loaded = ticket.plan, ticket.outside, ticket.loaded
        self.leaves, self.array_for = leaves, array_for
        self.containers = {
            name: _empty(each.cls) if each.outside is None else self.outside[each.outside]
            for name, each in self.plan.containers.items()
        }
        self.lists: dict[int, list[Any]] = {}
        """By the `id` of the array that held it."""
        self.made: dict[Table, dict[int, Any]] = {}
        self.unfilled: list[tuple[Table, list[int], list[Any]]] = []
        self.pools: dict[Hashable, list[Any]] = {}
        self.collections: dict[int, Any] = {}
        """By the identities of their indexes."""
        self.unlisted = {
            self.leaves[position]: self.outside[outside]
            for outside, stored in self.plan.adopted
            for route, position in stored.positions.items()
            if route[-1] == IDENTITY
        }

    def write(self) -> None:
        plan = self.plan
        for pairs in plan.nested:
            assert self.loaded is not None
            numbers, identities = (self.leaves[x] for x in list(pairs.positions.values())[:2])
            known = self.loaded.nested  # A leaf of a case that a value is not holds a number of no container.
            self.unlisted.update({x: known[k] for x, k in zip(identities, numbers) if k in known})
        for _, stored in plan.adopted:
            self._one(stored)
        for pairs in plan.nested:
            self._all(pairs)
        for outside, position, cls in plan.packed:
            self.lists[id(self.leaves[position])] = original = self.outside[outside]
            original[:] = _numbers(self.leaves[position], cls)
        for name, contents in plan.containers.items():
            self._fill(self.containers[name], contents)
        for store, owner, name, stored, is_optional in plan.assignments:
            if (value := self._one(stored)) is not UNBOUND:
                store(self.outside[owner], name, value)
            elif store is object.__setattr__ and not is_optional:
                _delete(self.outside[owner], name)
        for table, records in plan.records.items():
            if objects := self._given(table):
                written = [each for each in records.attributes if each.is_written]
                self._set_attributes(table, written, range(len(objects)), objects)
        while self.unfilled:
            table, rows, objects = self.unfilled.pop()
            self._set_attributes(table, plan.records[table].attributes, rows, objects)

    def _given(self, table: Table) -> list[Any]:
        return self.loaded.objects[table] if self.loaded else []

    def _one(self, stored: Stored) -> Any:
        return self._values(stored.form, (), lambda route: [self.leaves[stored.positions[route]]], 1)[0]

    def _all(self, columns: Stored) -> list[Any]:
        size = len(self.leaves[next(iter(columns.positions.values()))])
        return self._values(columns.form, (), lambda route: self.leaves[columns.positions[route]], size)

    def _collection(self, case: Listed, identity: int, start: int, count: int, limit: int) -> Any:
        if identity not in self.collections:
            columns, factory = self.plan.pools[case.pool]
            if case.pool not in self.pools:
                self.pools[case.pool] = self._all(columns)
            if case.cls in (tuple, frozenset):
                return case.cls(self.pools[case.pool][start : start + count])
            made = self.unlisted.get(identity)
            if made is None and case.cls is collections.defaultdict:
                made = case.cls(self.outside[factory] if type(factory) is int else factory)
            elif made is None:
                made = case.cls((), limit) if limit >= 0 else case.cls()
            self.collections[identity] = _refilled(made, self.pools[case.pool][start : start + count])
        return self.collections[identity]

    def _fill(self, container: Any, contents: Contents) -> None:
        items = (
            self._all(parts) if isinstance(parts := contents.parts, Stored) else list(map(self._one, parts))
        )
        if contents.cls is list:
            container[len(container) if contents.extends else 0 :] = items
        elif contents.cls is dict:
            container.clear()
            container.update(zip(contents.names or (), items))
        else:
            for name, item in zip(contents.names or (), items):
                _set_all([container], name, [item], True)

    def _set_attributes(
        self, table: Table, attributes: Sequence[Attribute], rows: Sequence[int], objects: list[Any]
    ) -> None:
        for name, (form, positions), owners, _ in attributes:
            own, at = objects, rows
            if len(owners) < len(table.classes):
                are_owners = [type(each) in owners for each in objects]
                own, at = (list(itertools.compress(each, are_owners)) for each in (objects, rows))
            fetch = _picking(lambda route, positions=positions: self.leaves[positions[route]], at)  # type: ignore[misc]
            _set_all(own, name, self._values(form, (), fetch, len(own)), UNBOUND in form.absences)

    def _values(self, form: Form, route: Route, fetch: Fetch, size: int) -> list[Any]:
        if not size:
            return []
        if flags := form.flags:
            rest = Form(form.cases, form.absences - {flags[0]})
            at = list(itertools.compress(range(size), fetch((*route, flags[0]))))
            found: list[Any] = [flags[0]] * size
            _put(found, at, self._values(rest, route, _picking(fetch, at), len(at)))
            return found
        if not form.cases:
            return [*form.absences] * size
        if len(form.cases) == 1:
            return self._case(form.cases[0], (*route, form.cases[0].key), fetch, size)
        tags, found = fetch((*route, TAG)), [None] * size
        for case in form.cases:
            code = self.plan.codes.get(case.key)
            if at := [position for position, tag in enumerate(tags) if tag == code]:
                _put(found, at, self._case(case, (*route, case.key), _picking(fetch, at), len(at)))
        return found

    def _case(self, case: Case, route: Route, fetch: Fetch, size: int) -> list[Any]:
        if type(case) is Bare:
            is_mapped = self.array_for is not None and isinstance(case.type, Array)
            return list(map(self.array_for, fetch(route))) if is_mapped else fetch(route)  # type: ignore[arg-type]
        if type(case) is Fixed:
            return [case.value] * size
        if type(case) is Static:
            if case.name in self.containers:
                return [self.containers[case.name]] * size
            found = self.plan.statics[case.name]
            return [self.outside[found] if isinstance(found, int) else self._one(found)] * size
        if type(case) is Handle:
            return self._records(self.plan.tables[case.classes[0]], fetch(route))
        if type(case) is Numbered:
            assert self.loaded is not None
            known = self.loaded.foreign if case.kind == FOREIGN else self.loaded.texts
            return list(map(known.__getitem__, fetch(route)))
        if type(case) is Listed:
            parts = [fetch(leaf.route) for leaf in case.leaves(route)]
            return [self._collection(case, *each) for each in zip(*parts)]
        if type(case) is Packed:
            return [self.lists.setdefault(id(array), _numbers(array, case.cls)) for array in fetch(route)]
        assert type(case) is Product
        parts = [
            self._values(part, (*route, step), fetch, size) for step, part in zip(case.steps, case.parts)
        ]
        rows = zip(*parts) if parts else [()] * size
        if issubclass(case.cls, tuple):
            return list(rows if case.cls is tuple else map(tuple.__new__, itertools.repeat(case.cls), rows))
        if case.cls in (types.MethodType, itertools.count):
            return list(itertools.starmap(case.cls, rows))
        if case.cls in (list, dict):
            return [dict(zip(case.names, row)) for row in rows] if case.names else list(map(list, rows))
        made = [_empty(case.cls) for _ in range(size)]
        for name, values, part in zip(case.names or (), parts, case.parts):
            _set_all(made, name, values, UNBOUND in part.absences)
        return made

    def _records(self, table: Table, rows: list[int]) -> list[Any]:
        given, made = self._given(table), self.made.setdefault(table, {})
        if new := [row for row in dict.fromkeys(rows) if row >= len(given) and row not in made]:
            column = self.plan.records[table].class_column
            classes = {self.plan.codes.get(("instance", cls)): cls for cls in table.classes}
            objects = [
                _empty(table.classes[0] if column is None else classes[self.leaves[column][row]])
                for row in new
            ]
            made.update(zip(new, objects))
            self.unfilled.append((table, new, objects))
        return [given[row] if row < len(given) else made[row] for row in rows]


def _picking(fetch: Fetch, positions: Sequence[int]) -> Fetch:
    if type(positions) is range:
        return lambda route: fetch(route)[: len(positions)]
    return lambda route: list(map(fetch(route).__getitem__, positions))


def _put(target: list[Any], positions: Sequence[int], values: Sequence[Any]) -> None:
    for position, value in zip(positions, values):
        target[position] = value


def _set_all(objects: Sequence[Any], name: Any, values: Sequence[Any], may_lack: bool) -> None:
    if may_lack:
        present = [value is not UNBOUND for value in values]
        for each in itertools.compress(objects, map(operator.not_, present)):
            _delete(each, name)
        objects, values = (list(itertools.compress(each, present)) for each in (objects, values))
    store: Any = operator.setitem if objects and type(objects[0]) is dict else object.__setattr__
    collections.deque(map(store, objects, itertools.repeat(name), values), 0)


def _delete(owner: Any, name: str) -> None:
    with contextlib.suppress(AttributeError):
        object.__delattr__(owner, name)


def _empty(cls: type) -> Any:
    return cls() if cls in (list, dict, types.SimpleNamespace) else object.__new__(cls)


def _refilled(container: Any, items: list[Any]) -> Any:
    if type(container) is set:  # Members that stay keep their places.
        container.difference_update(container.difference(items))
        container.update(items)
    elif isinstance(container, dict):
        container.clear()
        container.update(dict(items))
    else:
        container.clear()
        container.extend(items)
    return container


def _numbers(array: Any, cls: type) -> list[Any]:
    return list(array) if issubclass(cls, np.generic) else array.tolist()
