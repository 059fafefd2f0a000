"""The end of a call: the code that gives up what outlives it, and the plan for writing that back."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from types import FunctionType
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.containers.adoption import Copies
from s2sad.frontend.containers.leaving import Lister, holds_collections
from s2sad.frontend.guards.world import Variable
from s2sad.frontend.heap import containers, storage, tables
from s2sad.frontend.heap.private import LEAVE
from s2sad.frontend.heap.writing import Assignment, Attribute, Contents, Plan, Pool, Records, Stored
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.heap import Rows, Scope
from s2sad.frontend.values import boxes
from s2sad.frontend.values.collection import (
    Collection,
)
from s2sad.frontend.values.forms import (
    Bare,
    Case,
    Fixed,
    Form,
    Handle,
    Leaf,
    Listed,
    Numbered,
    Packed,
    Product,
    Route,
    Slot,
    Static,
    Stretch,
    is_immutable,
)
from s2sad.frontend.values.hints import NEW_VALUES_APART, Retry, Site, Storage, is_outside
from s2sad.frontend.values.kinds import (
    Conflict,
    Container,
    External,
    Frame,
    LazyIterator,
    Maybe,
    Unread,
    Value,
)
from s2sad.frontend.values.layout import Table
from s2sad.frontend.values.list_layouts import GrowableList, PackedList, growth_hint
from s2sad.frontend.values.predicates import is_constant
from s2sad.ir.nodes import Op, Operand, Role, Var, as_var
from s2sad.rules.python import generators
from s2sad.runtime import lists

_WRITABLE = (Bare, Fixed, Handle, Listed, Numbered, Packed, Product, Static)


def leave(ev: Evaluator, scope: Scope, result: Value) -> None:
    """Emit the operation that hands over the last values of all that was changed, if anything was."""
    changed = [each for each in ev.world.variables.values() if type(each.cell.value) is not Unread]
    written = [x for x in scope.rows.values() if x.written and tables.has_outside_rows(ev.heap, x.table)]
    if not (changed or written or scope.adopted or scope.appended or scope.nested):
        return
    ev.world.require_unsealed()
    try:
        _leave(ev, scope, result, changed, written)
    except NotStatic as error:
        if NEW_VALUES_APART in ev.env.hints or not any(_is_merged(each.cell.value) for each in changed):
            raise
        raise Retry(error.why, (NEW_VALUES_APART, True)) from None


def _is_merged(value: Value) -> bool:
    """Whether it is, or holds, one of several lists or dicts."""
    if type(value) is Maybe or isinstance(value, tuple):
        return any(map(_is_merged, value if isinstance(value, tuple) else (value.value,)))
    is_copy = type(value) is Container and value.cls in (list, dict) and value.sources is not None
    return is_copy or type(value) is Conflict


def _leave(ev: Evaluator, scope: Scope, result: Value, changed: list[Variable], written: list[Rows]) -> None:
    planner, is_apart = _Planner(ev), NEW_VALUES_APART in ev.env.hints
    for outside, local in scope.adopted:
        planner.adopted(outside, local)
    for outside, suffix in scope.appended.values():
        planner.queue(suffix, outside, extends=True)
    for each in changed:
        stored, owner = (
            planner.stored((each.new if is_apart else each.cell).value),
            planner.outside(each.text),
        )
        planner.plan.assignments.append(Assignment(each.store, owner, each.name, stored, is_apart))
    for rows in written:
        planner.records(rows.table, are_made=False)
    planner.finish()
    for copies in scope.nested:
        planner.nested(copies)
        planner.finish()
    if not planner.named.keys().isdisjoint(_containers_in(result, set())):
        raise NotStatic("the result holds an object that also outlives the call")
    ev.heap.left = planner.plan, planner.texts
    ev.ir.add(Op(LEAVE, (ev.heap.ticket, tuple(planner.leaves), (), ()), {}, [], (), Role.DERIVED))


def _containers_in(value: Any, found: set[Container]) -> set[Container]:
    if type(value) is Container and value not in found:
        found.add(value)
        value = tuple(value.value.values()) if type(value.value) is dict else value.value
    for part in value if isinstance(value, tuple) else (value.value,) if type(value) is Maybe else ():
        _containers_in(part, found)
    return found


class _Planner(Lister):
    """Here each list, dict and object is known by its name, since only its last contents matter."""

    def __init__(self, ev: Evaluator) -> None:
        super().__init__(ev)
        self.plan = Plan(self.layout.codes, self.layout.tables)
        self.leaves: list[Operand] = []
        self.texts: list[str] = []
        self.named: dict[Container, Hashable] = {}
        self._waiting: list[tuple[Container, int | None, bool]] = []
        self._made: set[Table] = set()
        self._counters: set[Frame] = set()

    def outside(self, text: str) -> int:
        self.texts.append(text)
        return len(self.texts) - 1

    def _position(self, leaf: Operand) -> int:
        self.leaves.append(leaf)
        return len(self.leaves) - 1

    def adopted(self, outside: External, local: Value) -> None:
        if type(local) is Collection:
            self.plan.adopted.append((self.outside(outside.text), self.stored(local)))
            return
        assert type(local) is Container
        held = containers.contents(local)
        if type(held) is PackedList:
            self.plan.packed.append((self.outside(outside.text), self._position(held.array), held.cls))
        elif type(held) is tuple and len(held) != len(outside.value):  # Its length would be guarded.
            raise Retry("a list that outlives the call changes its length", growth_hint(local))
        else:
            self.queue(local, outside)

    def nested(self, copies: Copies) -> None:
        ev, listed = self.ev, storage.Columns(self.ev.ir, self.heap.slot(("left", copies.family, Copies)))

        def item(position: Operand) -> Value:
            number, index = (ev.helper(lists.item, x, position) for x in (copies.numbers, copies.indexes))
            return number, Collection(copies.family, as_var(index))

        self.extend(listed, ev.helper(len, copies.numbers), item)
        self.plan.nested.append(self._columns(listed))

    def queue(self, container: Container, outside: External | None = None, extends: bool = False) -> Hashable:
        if container not in self.named:
            self.named[container] = "object", len(self.named)
            self._waiting.append((container, outside and self.outside(outside.text), extends))
        return self.named[container]

    def _case(self, value: Value, route: Route, operands: dict[Route, Operand]) -> Case:
        frame = value.parts[-1] if type(value) is LazyIterator and value.parts else None
        if isinstance(frame, Frame) and frame.real is generators.count and frame not in self._counters:
            self._counters.add(frame)
            start, step = self.ev.call(next, (value,)), self.ev.env.usable(frame.cells["step"].value)
            return self.product(itertools.count, None, (start, step), (), route, operands)
        return super()._case(value, route, operands)

    def inner(self, value: Value, depth: int) -> Value:
        return value

    def held(self, container: Container) -> Container:
        return container

    def static(self, value: Value) -> Static:
        if type(value) is Container:
            return Static(self.queue(value))
        if type(value) is not External:
            raise NotStatic("a function or an iterator that the call makes outlives it")
        return super().static(value)

    def stored(self, value: Value) -> Stored:
        operands: dict[Route, Operand] = {}
        slot = Slot(None, self.form(value, (), operands))
        positions = {leaf.route: self._position(x) for leaf, x in self.filled(slot, operands).items()}
        return self._reached(Stored(slot.form, positions))

    def _reached(self, stored: Stored) -> Stored:
        for case in stored.form.all_cases():
            self._reach(case)
        return stored

    def _reach(self, case: Case) -> None:
        if not isinstance(case, _WRITABLE):
            hint = (("shared", case.pool), True) if type(case) is Stretch else None
            raise Retry("a list that is held in another is left behind by the call", hint)
        if type(case) is Product and case.cls in (FunctionType, functools.partial):
            raise NotStatic("one of many functions is left behind by the call")
        if type(case) is Handle and any(boxes.size_of(cls) is not None for cls in case.classes):
            raise NotStatic("a tree of tuples is left behind by the call")
        if type(case) is Handle:
            self.records(self.layout.table(case.classes[0]), are_made=True)
        elif type(case) is Listed and case.pool not in self.plan.pools:
            if not is_constant(case.factory) and type(case.factory) is not External:
                raise NotStatic("a `defaultdict` whose factory the call makes outlives it")
            factory = self.outside(case.factory.text) if type(case.factory) is External else case.factory
            self.plan.pools[case.pool] = Pool(self._columns(self.pools[case.pool]), factory)  # type: ignore[index]
        elif type(case) is Product and not is_immutable(case.cls):
            for site in case.sites:
                if site in self.heap.duplicated or is_outside(site):
                    self._keep_identity(Container(cls=case.cls, site=site), Storage.BY_REFERENCE)
        elif type(case) is Static and case.name not in (*self.named.values(), *self.plan.statics):
            value = storage.static_value(self.ev.env, case)
            if case.name in self.heap.static_texts:
                self.plan.statics[case.name] = self.outside(self.heap.static_texts[case.name])
            else:
                self.plan.statics[case.name] = self.stored(value)

    def _columns(self, columns: storage.Columns) -> Stored:
        positions = {x.route: self._position(columns.column(x)) for x in columns.leaves()}
        return self._reached(Stored(columns.slot.form, positions))

    def _with_items_listed(self, slot: Slot, count: Value, column: Callable[[Leaf], Var]) -> Stored:
        """The columns of a slot that holds run-time containers."""
        ev, listed = self.ev, storage.Columns(self.ev.ir, self.heap.slot(("left", slot.key)))

        def item(position: Operand) -> Value:
            return storage.decode(ev, slot, lambda x: storage.quietly(ev.ir, lists.item, column(x), position))

        self.extend(listed, count, item)
        return self._columns(listed)

    def _keep_identity(self, container: Container, least: Storage) -> None:
        why = "an object that outlives the call is not always the same one"
        raise Retry(why, containers.sharing_hint(self.ev.env, container, least))

    def records(self, table: Table, *, are_made: bool) -> None:
        """`are_made` says that what is left behind may lead to new records, so all their fields count."""
        rows = tables.rows_of(self.ev.heap, table.classes[0])
        are_made &= rows.is_grown
        if table in self._made or (table in self.plan.records and not are_made):
            return
        self._made |= {table} if are_made else set()
        tags = self._position(tables.class_column(rows)) if are_made and table.classes[1:] else None
        self.plan.records[table] = records = Records([], tags)
        for name, field in table.fields.items():
            slot = field.slot
            if field.owners and (are_made or slot in rows.written) and holds_collections(slot.form):
                column = functools.partial(tables.column, rows, slot)
                stored = self._with_items_listed(
                    slot, self.ev.helper(len, column(slot.form.leaves()[0])), column
                )
                records.attributes.append(Attribute(name, stored, tuple(field.owners), slot in rows.written))
            elif field.owners and (are_made or slot in rows.written):
                positions = {
                    x.route: self._position(tables.column(rows, slot, x)) for x in slot.form.leaves()
                }
                stored = self._reached(Stored(slot.form, positions))
                records.attributes.append(Attribute(name, stored, tuple(field.owners), slot in rows.written))

    def finish(self) -> None:
        while self._waiting:  # It grows, as contents lead to other containers.
            container, outside, extends = self._waiting.pop(0)
            held = containers.contents(container)
            parts: Stored | list[Stored]
            if type(held) is GrowableList:
                rows = held.rows
                assert isinstance(rows, storage.Columns)
                if holds_collections(rows.slot.form):
                    parts = self._with_items_listed(rows.slot, rows.length(self.ev.ir), rows.column)
                else:
                    parts = self._columns(rows)
            elif type(held) in (tuple, dict):
                parts = [self.stored(x) for x in (held.values() if type(held) is dict else held)]
            else:
                raise NotStatic(f"a {container.cls.__name__} that is held in this way outlives the call")
            names = tuple(held) if type(held) is dict else None
            self.plan.containers[self.named[container]] = Contents(
                container.cls, names, parts, outside, extends
            )
        self._check_copies(list(self.named))

    def _check_copies(self, left: Sequence[Container]) -> None:
        """A merged copy is written back as a new object, which will do if nothing else is its original."""
        originals: set[Container] = set()
        stored: set[Site] = {
            site for slot in self.layout.used if type(slot) is Slot for site in _copied_sites(slot.form)
        }
        for container in left:
            if is_immutable(container.cls):
                continue
            own = {container, *(container.sources or ())}
            is_copy = container.sources is not None and (
                not container.sources or any(each.created < 0 for each in own)
            )
            if is_copy or not originals.isdisjoint(own) or any(x.frozen and x.site in stored for x in own):
                self._keep_identity(container, Storage.RECORD)
            originals |= own


def _copied_sites(form: Form) -> list[Site]:
    return [site for case in form.all_cases() if type(case) is Product for site in case.sites]
