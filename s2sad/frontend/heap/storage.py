"""Slots as the rest of the front end uses them: values go in as leaves, and are put together again."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from types import FunctionType, MethodType
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches
from s2sad.frontend.guards.world import GLOBAL_PATH
from s2sad.frontend.heap import functions, tables
from s2sad.frontend.heap.encoding import Encoder, decoders, encode, quietly, register
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.heap import Heap
from s2sad.frontend.values.collection import (
    OutsideTable,
)
from s2sad.frontend.values.forms import (
    COUNT,
    START,
    TAG,
    TEXT_CODE,
    Bare,
    Case,
    ColumnSet,
    Fixed,
    Form,
    Handle,
    Leaf,
    Numbered,
    Packed,
    Product,
    Route,
    Slot,
    Static,
    Stretch,
    constant_key,
)
from s2sad.frontend.values.hints import Retry, Storage, storage_hint
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Container,
    Foreign,
    Maybe,
    Partial,
    Record,
    Text,
    Value,
    Variant,
)
from s2sad.frontend.values.list_layouts import OutsideList, PackedList
from s2sad.frontend.values.predicates import as_operand
from s2sad.frontend.values.tags import is_fixed
from s2sad.ir.nodes import UNDEFINED, Op, Operand, Var
from s2sad.ir.types import INT, TEXT, Stack
from s2sad.runtime import arrays, lists

__all__ = [
    "Columns",
    "Encoder",
    "code",
    "decode",
    "encode",
    "leaves",
    "quietly",
    "rank",
    "register",
    "spelled",
]

Fetch = Callable[[Leaf], Operand]


def register_decoder(case: type[Case], value_from: Callable[[Evaluator, Any, list[Operand]], Value]) -> None:
    decoders[case] = value_from


def leaves(slot: Slot) -> list[Leaf]:
    return slot.form.leaves()


def decode(ev: Evaluator, slot: Slot, fetch: Fetch) -> Value:
    """The value whose leaves `fetch` gives. A path that reads an empty slot goes no further."""
    ev.heap.layout.used.add(slot)
    form = slot.form if ev.env.is_in_callee else _stored_so_far(ev.heap, slot.form)
    if not form:
        branches.throw(ev.ir, ev.call(IndexError, ("list index out of range",)))
    return _value(ev, form, (), fetch)


def _stored_so_far(heap: Heap, form: Form) -> Form:
    """Without the functions that only an earlier attempt has stored, as when events schedule others.

    They are noted in `heap.awaited`. A loop that goes on to store one is lowered again.
    """
    cases: list[Case] = []
    for case in form.cases:
        if (name := _made_function(case)) is not None and name not in heap.homes:
            heap.awaited.add(name)
        elif type(case) is not Product:
            cases.append(case)
        else:
            parts = tuple([_stored_so_far(heap, part) for part in case.parts])
            if list(map(bool, parts)) == list(map(bool, case.parts)):
                cases.append(dataclasses.replace(case, parts=parts))
    return Form(tuple(cases), form.absences)


def _made_function(case: Case) -> Hashable:
    """Its name in `heap.homes`, if the case is a function that the call makes."""
    if type(case) is Product and case.cls is FunctionType and case.names and not case.parts[0].cases:
        return case.names[0]  # type: ignore[no-any-return]
    return case.name if type(case) is Static and case.real is UNBOUND and case.cls is None else None


def _value(ev: Evaluator, form: Form, route: Route, fetch: Fetch) -> Value:
    own = {leaf.route: leaf for leaf in form.leaves(route) if len(leaf.route) == len(route) + 1}
    cases = {
        ev.heap.layout.code(case.key): _case_value(ev, case, (*route, case.key), fetch) for case in form.cases
    }
    value: Value
    if len(cases) > 1:
        value = Variant(fetch(own[*route, TAG]), cases)
    elif cases:
        (value,) = cases.values()
    else:
        value = None if None in form.absences else UNBOUND if form.absences else UNDEFINED
    for absence in reversed(form.flags):
        value = Maybe(fetch(own[*route, absence]), value, absence)
    return value


def _case_value(ev: Evaluator, case: Case, route: Route, fetch: Fetch) -> Value:
    if type(case) is Fixed:
        return case.value  # type: ignore[no-any-return]
    if type(case) is Static:
        return static_value(ev.env, case)
    if type(case) is Product:
        parts = [_value(ev, part, (*route, step), fetch) for step, part in zip(case.steps, case.parts)]
        if issubclass(case.cls, tuple):
            return tuple.__new__(case.cls, parts)
        if case.cls is FunctionType:
            return _closure(ev.env, case.names or (), parts)
        if case.cls is MethodType:
            return Partial(parts[0], (parts[1],), is_method=True)
        if case.cls is functools.partial:
            named = {name: x for name, x in zip(case.names or (), parts) if type(name) is str}
            return Partial(parts[0], tuple(parts[1 : len(parts) - len(named)]), named)
        held = tuple(parts) if case.names is None else dict(zip(case.names, parts))
        return Container(held, cls=case.cls, site=case.sites[0], sources={})
    operands: list[Any] = [fetch(leaf) for leaf in case.leaves(route)]
    if type(case) is Bare:
        note_narrower(ev.ir, case, operands[0])
        return operands[0]  # type: ignore[no-any-return]
    if type(case) is Handle:
        tables.rows_of(ev.heap, case.classes[0])
        return Record(operands[0], case.classes)
    if type(case) is Numbered:
        return Text(operands[0]) if case.kind == TEXT_CODE else Foreign(operands[0])
    if type(case) is Packed:
        return Container(PackedList(operands[0], case.cls), cls=list, site=case.sites[0])
    if type(case) is Stretch and not case.is_changed and case.cls is not list:
        return OutsideTable(case.cls, ev.heap.slot(case.pool), *operands)
    if type(case) is Stretch and not case.is_changed:
        assert [leaf.route[-1] for leaf in case.leaves(route)] == [START, COUNT]
        items = OutsideList(ev.heap.slot(case.pool), *operands)
        return Container(items, cls=list, site=case.pool, sources={})  # type: ignore[arg-type]
    return decoders[type(case)](ev, case, operands)


def _closure(env: Environment, names: Sequence[Any], parts: Sequence[Any]) -> Value:
    captured = dict(zip(names[1:], parts[1:]))
    if parts[0] is not None:
        return functions.read_like(env.heap, parts[0], captured)
    if not env.is_open(env.heap.homes.get(names[0])):
        raise NotStatic("a function is fetched where what it captures may not exist")
    return functions.made_like(*env.heap.models[names[0]], captured)


def note_narrower(ir: Emitter, case: Bare, held: Operand) -> None:
    """A column of floats from outside may hold integers too."""
    for cls in case.narrower if type(held) is Var else ():
        ir.assumptions.flows.append((held, cls(-1 if cls in (int, float) else 1)))  # type: ignore[arg-type]


def static_value(env: Environment, case: Static) -> Value:
    heap, world = env.heap, env.heap.world
    if case.real is not UNBOUND and case.name not in heap.statics:
        known = world.unvaried(case.real)
        if not known and case.cls not in (None, list, dict):  # Its identity would have to be guarded.
            raise Retry("objects share another", storage_hint([case.site], Storage.RECORD))
        if not known and heap.copies and not callable(case.real):
            raise NotStatic("a copy is made of objects that share a list or the like")
        text = known.text if known else world.guards.refer(case.real)
        heap.statics[case.name] = (
            world.value_of(known) if known else world.read(case.real, text, GLOBAL_PATH, "")
        )
        heap.static_texts[case.name] = text
    if case.real is UNBOUND and not env.is_open(heap.homes.get(case.name)):
        is_object = case.cls not in (None, list, dict)
        hint = storage_hint([case.site], Storage.RECORD) if is_object else (("shared", case.site), True)
        raise Retry("a function or an object is fetched where it may not exist", hint if case.site else None)
    return env.usable(heap.statics[case.name])


class Columns(ColumnSet):
    """A list of the values of a slot."""

    def __init__(self, ir: Emitter, slot: Slot, at_entry: bool = False) -> None:
        super().__init__(slot)
        self._layout = ir.heap.layout
        self._spare: Op | None = None
        """Made before the form is known, for its first leaf. That saves an attempt for a list of numbers."""
        with ir.heap.at_entry() if at_entry else contextlib.nullcontext():
            for leaf in self.leaves() if slot.form else ():
                self.columns[leaf] = ir.emit(lists.new_list, fields=(leaf.type,))
                self.columns[leaf].name = leaf.name
            if not slot.form:
                ir.emit(lists.new_list, fields=(INT,))
                self._spare = ir.block.body[-1]  # type: ignore[assignment]

    def leaves(self) -> list[Leaf]:
        """Values that have no leaves still need a column, to be counted."""
        self._layout.used.add(self.slot)
        return self.slot.form.leaves() or [_COUNTER]

    def column(self, leaf: Leaf) -> Var:
        if leaf not in self.columns:
            spare, self._spare = self._spare, None
            self.columns[leaf] = column = spare.out if spare else Var(INT)
            column.type, column.name = Stack((leaf.type,)), leaf.name
            if spare:
                spare.options = {"fields": (leaf.type,)}
            self._layout.is_stale |= not spare
        return self.columns[leaf]

    def length(self, ir: Emitter) -> Var:
        return ir.emit(len, self.column(self.leaves()[0]))

    def get(self, ev: Evaluator, index: Operand, *, is_valid: bool = False) -> Value:
        first = self.leaves()[0]
        checked = None if is_valid else ev.ir.emit(lists.item, self.column(first), index)

        def fetch(leaf: Leaf) -> Operand:
            return (
                checked if checked and leaf == first else quietly(ev.ir, lists.item, self.column(leaf), index)
            )

        return decode(ev, self.slot, fetch)

    def append(self, ev: Evaluator, value: Value, name: str = "") -> None:
        self.append_leaves(ev, encode(ev, self.slot, value), name)

    def append_leaves(self, ev: Evaluator, leaves: dict[Leaf, Operand], name: str = "") -> None:
        for leaf, operand in (leaves or {_COUNTER: 0}).items():
            column = self.column(leaf)
            column.name = column.name or name
            ev.ir.emit(lists.push, column, (operand,))

    def replace(self, ev: Evaluator, index: Operand, value: Value) -> None:
        for leaf, operand in (encode(ev, self.slot, value) or {_COUNTER: 0}).items():
            ev.ir.emit(lists.replace_item, self.column(leaf), index, operand)

    def pop(self, ev: Evaluator) -> Value:
        popped = {leaf: ev.ir.emit_several(lists.pop, self.column(leaf))[0] for leaf in self.leaves()}
        return decode(ev, self.slot, popped.__getitem__)


_COUNTER = Leaf((TAG,), INT)


def code(ir: Emitter, env: Environment, value: Value) -> Operand | None:
    """An integer that is equal for equal strings or constants, or None if the value may be anything else."""
    value, layout = env.usable(value), env.heap.layout
    if value is None or is_fixed(value):
        return layout.code(constant_key(value))
    if type(value) is Text:
        return value.code
    if type(value) is Variant:
        return value.tag if all(map(is_fixed, value.cases.values())) else None
    if type(value) is Maybe and value.absent is None and (inner := code(ir, env, value.value)) is not None:
        return quietly(ir, arrays.select, as_operand(value.present), inner, code(ir, env, None))
    return None


def rank(ir: Emitter, env: Environment, value: Value) -> Operand:
    """An integer that orders strings as they sort."""
    return quietly(
        ir, lists.item, tables.loaded(env.heap, tables.RANKS, Stack((INT,)), "ranks"), code(ir, env, value)
    )


def spelled(ir: Emitter, text: Text) -> Var:
    """The string itself."""
    return quietly(ir, lists.item, tables.loaded(ir.heap, tables.TEXTS, Stack((TEXT,)), "texts"), text.code)
