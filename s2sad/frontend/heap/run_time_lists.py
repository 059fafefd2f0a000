"""Operations on lists that exist at run time. `values/list_layouts.py` says how they are held."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Sequence

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.guards.world import World, number_class
from s2sad.frontend.heap import containers
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import SHORT, UNBOUND, Conflict, Container, External, ListMember, Value
from s2sad.frontend.values.list_layouts import (
    GrowableList,
    Layout,
    ListRows,
    PackedList,
    PackedRows,
    Records,
    References,
    RunTimeList,
    as_row,
    common_type,
    growth_hint,
    packing_hint,
)
from s2sad.frontend.values.predicates import as_operand, is_list, is_sequence, is_tuple
from s2sad.ir.nodes import Var
from s2sad.runtime import lists


def at_run_time(env: Environment, world: World, value: Value, *, needed: bool = False) -> RunTimeList | None:
    """The run-time form of a sequence, if it has one.

    An external list of numbers is read as one array, so that its length is not assumed. A short tuple like
    `(mass, stiffness)`, or a rule's `axes=[0, 1]`, is read item by item, unless the array is `needed`.
    """
    if type(value) is Container and is_list(value):
        contents = containers.contents(value)
        return contents if isinstance(contents, RunTimeList) else None
    if type(value) is not External or not is_sequence(value) or (cls := number_class(value.value)) is None:
        return None
    key = ("asarray", value.path)
    if key not in env.hints:
        if (
            not needed
            and len(value.value) <= SHORT
            and (is_tuple(value) or (env.frame.is_rule and cls is int))
        ):
            return None
        if value.text in world.read_by_item:  # `xs[0]` must not be an input beside the array `xs`.
            raise Retry("", (key, True))
        env.hints[key] = True
    return PackedList(world.as_array(value), cls)


def length(ir: Emitter, held: RunTimeList) -> Value:
    return ir.emit(len, held.array if type(held) is PackedList else held.columns[0])


def get_item(ev: Evaluator, held: RunTimeList, index: Value, is_valid: bool = False) -> Value:
    """`is_valid` says that the index is known to be in range, and not negative."""
    if type(held) is PackedList:
        item = ev.call(operator.getitem, (held.array, index))
        return _as_stored(
            ev.ir,
            ev.world,
            held,
            ev.ir.emit(held.cls, as_operand(item)) if held.cls in (int, float, bool) else item,
        )
    if not held.has_members:
        return _row(held, [ev.ir.emit(lists.item, column, as_operand(index)) for column in held.columns])
    if not is_valid:
        ev.ir.emit(lists.item, held.columns[0], as_operand(index))
    is_non_negative = is_valid or ev.ir.integers.is_non_negative(as_operand(index))
    return _row(held, [index if is_non_negative else ev.helper(operator.mod, index, length(ev.ir, held))])


def new_array(ev: Evaluator, held: RunTimeList) -> Value:
    if type(held) is PackedList:
        return _as_stored(ev.ir, ev.world, held, ev.ir.emit(np.array, held.array))
    rows = held.layout[0]
    if type(rows) in (Records, References):
        raise NotStatic("an array is made of objects")
    parts: list[Var] = [ev.ir.emit(lists.list_to_array, column) for column in held.columns]
    if type(rows) is PackedRows:
        ev.ir.assumptions.flows.append((parts[0], ev.ir.assumptions.packed(rows.cls)))
    return ev.call(np.stack, (tuple(parts), 1)) if isinstance(rows, (type, ListRows)) else parts[0]


def _as_stored(ir: Emitter, world: World, held: PackedList, value: Value) -> Value:
    """An item of `[0] * n` may still be the integer 0, although the array that holds it is of floats."""
    if type(value) is Var and held.array not in world.inputs:
        ir.assumptions.flows.append((value, ir.assumptions.packed(held.cls)))
    return value


def append(ir: Emitter, env: Environment, held: GrowableList, owner: Container, item: Value) -> None:
    names = [x if isinstance(x, str) else "" for x in getattr(held.layout[0], "names", ())]
    parts = _stored_parts(env, held, owner, item)
    for column, part, name in zip(held.columns, parts, names or itertools.repeat(owner.name)):
        column.name = column.name or name
        ir.emit(lists.push, column, (part,))


def pop(ir: Emitter, held: GrowableList) -> Value:
    _require_no_members(held)
    return _row(held, [ir.emit_several(lists.pop, column)[0] for column in held.columns])


def replace(
    ir: Emitter, env: Environment, held: GrowableList, owner: Container, index: Value, item: Value
) -> None:
    _require_no_members(held)
    for column, part in zip(held.columns, _stored_parts(env, held, owner, item)):
        ir.emit(lists.replace_item, column, as_operand(index), as_operand(part))


def _require_no_members(held: GrowableList) -> None:
    if held.has_members:
        raise NotStatic("an object leaves a list that grows as the code runs")


def _stored_parts(env: Environment, held: GrowableList, owner: Container, item: Value) -> Sequence[Value]:
    """What goes into each column for an item."""
    hint = growth_hint(owner, [item], held.layout)
    if hint is None or hint[1] != held.layout:
        raise Retry("a list that grows as the code runs holds unlike things", hint)
    cls, parts = as_row(item)
    if type(item) is ListMember:
        if item.home.created > owner.created or item.home is not (held.home or item.home):
            raise NotStatic("a list that grows as the code runs holds objects from several lists")
        held.home = item.home
    elif type(item) is Container:
        containers.contents(item)
        if held.has_members:
            if item.created < env.region.start:
                raise NotStatic("a list that grows as the code runs holds an object that is used elsewhere")
            containers.change(env, item, Conflict("an object is used after it was put in a list that grows"))
            held.home = owner
        elif type(cls) in (ListRows, Records):
            if item.created < env.region.start:
                why = "a list that grows as the code runs holds a list that is used elsewhere"
                raise Retry(why, packing_hint(item, item.value, False))
            item.frozen = True  # The row is stored by value, so it must not change afterwards.
    return parts


def _row(held: GrowableList, parts: list[Value]) -> Value:
    """The item that has these parts in the columns."""
    cls = held.layout[0]
    if held.has_members or type(cls) is References:
        if held.home is None:
            raise NotStatic("a list of objects is read before any is put in it")
        return ListMember(held.home, as_operand(parts[0]), cls.cls)
    if type(cls) is Records:
        return Container(dict(zip(cls.names, parts)), cls=dict, sources={})
    if type(cls) is PackedRows:
        assert type(parts[0]) is Var
        return Container(PackedList(parts[0], cls.cls), cls=list, site=cls.site)
    if type(cls) is ListRows:
        return Container(tuple(parts), cls=list, site=cls.site, sources={})
    return parts[0] if cls is None else tuple.__new__(cls, parts)


def note_packed(ir: Emitter, cls: type, items: Sequence[Value]) -> None:
    """These numbers, or the items of these lists, are widened to `cls` as they go into a `PackedList`."""
    ir.assumptions.flows += [(ir.assumptions.packed(cls), as_operand(item)) for item in items]


def attribute(ir: Emitter, member: ListMember, name: str) -> Value:
    """The object's own attribute, or UNBOUND."""
    held = containers.contents(member.home)
    columns = dict(zip(held.layout[0].names, held.columns))
    return ir.emit(lists.item, columns[name], member.index) if name in columns else UNBOUND


def set_attribute(ir: Emitter, env: Environment, member: ListMember, name: str, value: Value) -> None:
    held = containers.contents(member.home)
    rows, types = held.layout
    position = rows.names.index(name) if name in rows.names else None
    if position is None or (type_ := common_type([value], types[position])) is None:
        raise NotStatic(f"`{name}` is not the same kind of thing in all the objects of a list")
    if type_ != types[position]:
        widened = rows, (*types[:position], type_, *types[position + 1 :])
        raise Retry("the types of a list's objects do not settle", (("grow", member.home.site), widened))
    containers.change(env, member.home, held, resizes=False)
    ir.emit(lists.replace_item, held.columns[position], member.index, as_operand(value))


def new_growable(ir: Emitter, layout: Layout) -> GrowableList:
    return GrowableList(layout, [ir.emit(lists.new_list, fields=(type_,)) for type_ in layout[1]])
