"""Operations on lists that exist at run time. `values/list_layouts.py` says how they are held."""

from __future__ import annotations

import operator
from collections.abc import Hashable, Sequence

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, loops
from s2sad.frontend.guards.world import World, number_class
from s2sad.frontend.heap import containers, outside, storage, survey, tables
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.heap import Heap
from s2sad.frontend.values.forms import Bare, Form, Leaf, Packed, Product
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import SHORT, Container, External, Value
from s2sad.frontend.values.list_layouts import GrowableList, OutsideList, PackedList, RunTimeList
from s2sad.frontend.values.predicates import as_operand, is_list, is_sequence, is_tuple
from s2sad.ir.nodes import Operand, Var
from s2sad.ir.types import Stack, ndim_of
from s2sad.runtime import lists


def at_run_time(env: Environment, world: World, value: Value, *, needed: bool = False) -> RunTimeList | None:
    """The run-time form of a sequence, if it has one.

    An external list of numbers is read as one array, so that its length is not assumed, and a long one of
    anything else as columns. A short tuple like `(mass, stiffness)`, or a rule's `axes=[0, 1]`, is read item
    by item, unless the array is `needed`.
    """
    if type(value) is Container and is_list(value):
        contents = containers.contents(value)
        return contents if isinstance(contents, RunTimeList) else None
    if type(value) is not External or not is_sequence(value):
        return None
    if outside.is_resized(env, value) or (cls := number_class(value.value)) is None:
        if not outside.is_data(env, value):
            return None
        _read_whole(env, world, value)
        return outside.rows(env.heap, value)
    is_short = len(value.value) <= SHORT and (is_tuple(value) or (env.frame.is_rule and cls is int))
    if is_short and not needed and ("asarray", value.path) not in env.hints:
        return None
    _read_whole(env, world, value)
    return PackedList(world.as_array(value), cls)


def _read_whole(env: Environment, world: World, sequence: External) -> None:
    """From now on `xs[0]` is an item of the whole `xs`, and not an input beside it."""
    if (key := ("asarray", sequence.path)) not in env.hints:
        if sequence.text in world.read_by_item:
            raise Retry("", (key, True))
        env.hints[key] = True


def _columns(held: GrowableList) -> storage.Columns:
    assert isinstance(held.rows, storage.Columns)
    return held.rows


def length(ir: Emitter, held: RunTimeList) -> Value:
    if type(held) is GrowableList:
        return _columns(held).length(ir)
    return ir.emit(len, held.array) if type(held) is PackedList else held.count


def get_item(ev: Evaluator, held: RunTimeList, index: Value, is_valid: bool = False) -> Value:
    """`is_valid` says that the index is known to be in range, and not negative."""
    if type(held) is GrowableList:
        return _columns(held).get(ev, as_operand(index), is_valid=is_valid)
    if type(held) is OutsideList:
        return _outside_item(ev, held, as_operand(index) if is_valid else _within(ev, held, index))
    assert type(held) is PackedList
    item = ev.call(operator.getitem, (held.array, index))
    is_pythons = held.cls in (int, float, bool)
    return _as_stored(ev.ir, ev.world, held, ev.ir.emit(held.cls, as_operand(item)) if is_pythons else item)


def _within(ev: Evaluator, held: OutsideList, index: Value) -> Operand:
    """The index, counted from the start. Past the end of the list are the items of the next."""
    message = "list index out of range"
    branches.require(ev, ev.helper(operator.lt, index, held.count), IndexError, message)
    if ev.ir.integers.is_non_negative(as_operand(index)):
        return as_operand(index)
    is_inside = ev.helper(operator.ge, ev.helper(operator.add, index, held.count), 0)
    branches.require(ev, is_inside, IndexError, message)
    return ev.helper(operator.mod, index, held.count)


def _outside_item(ev: Evaluator, held: OutsideList, index: Operand) -> Value:
    _survey(ev.heap, held)
    position = index if _is_whole(held) else ev.helper(operator.add, held.start, index)
    return storage.decode(
        ev, held.pool, lambda leaf: storage.quietly(ev.ir, lists.item, _loaded(ev.heap, held, leaf), position)
    )


def _is_whole(held: OutsideList) -> bool:
    return type(held.start) is int


def _survey(heap: Heap, held: OutsideList) -> None:
    heap.world.require_unsealed()
    survey.of(heap).wanted[held.pool.key] = None
    survey.update(heap)


def _loaded(heap: Heap, held: OutsideList, leaf: Leaf) -> Var:
    root = heap.roots.get(held.pool.key)
    name = "_".join(filter(None, [root[0].name if root else "items", leaf.name]))
    return tables.loaded(heap, (held.pool, leaf), Stack((leaf.type,)), name)


def is_blank(heap: Heap, value: Value) -> bool:
    """Whether it is like `[None] * n` or `[[None] * n]`."""
    held = containers.contents(value) if type(value) is Container and is_list(value) else None
    if type(held) is GrowableList and held.rows.slot.form == Form((), frozenset([None])):
        heap.layout.used.add(held.rows.slot)
        return True
    if type(held) is not tuple or not held:
        return False
    return all(item is None for item in held) or (len(held) == 1 and is_blank(heap, held[0]))


def new_array(ev: Evaluator, held: RunTimeList) -> Value:
    if type(held) is PackedList:
        return _as_stored(ev.ir, ev.world, held, ev.ir.emit(np.array, held.array))
    if type(held) is OutsideList and not _is_whole(held):
        stretch, held = held, GrowableList(storage.Columns(ev.ir, ev.heap.slot(("items", ev.env.site))))
        columns = _columns(held)
        loops.loop(ev, (0, stretch.count, 1), lambda k: columns.append(ev, _outside_item(ev, stretch, k)))
    if type(held) is OutsideList:
        _survey(ev.heap, held)
    slot = held.pool if type(held) is OutsideList else held.rows.slot
    ev.heap.layout.used.add(slot)
    if not slot.form:
        return ev.call(np.zeros, (0,))
    columns_ = [
        _loaded(ev.heap, held, leaf) if type(held) is OutsideList else _columns(held).column(leaf)
        for leaf in slot.form.leaves()
    ]
    return _stacked(ev, slot.form, columns_[::-1])


def _stacked(ev: Evaluator, form: Form, columns: list[Var]) -> Value:
    """The array of a list of values of this form. Their columns are taken from the end of `columns`."""
    case = form.cases[0] if len(form.cases) == 1 and not form.absences else None
    if type(case) is Product and case.names is None and case.parts:
        return ev.call(np.stack, (tuple([_stacked(ev, part, columns) for part in case.parts]), 1))
    if not (type(case) is Packed or (type(case) is Bare and ndim_of(case.type) is not None)):
        raise NotStatic("an array is made of objects, or of rows that differ in length")
    column = columns.pop()
    array = ev.ir.emit(lists.list_to_array, column)
    if type(case) is Packed:
        ev.ir.assumptions.flows.append((array, ev.ir.assumptions.packed(case.cls)))
    elif type(case) is Bare:
        storage.note_narrower(ev.ir, case, column)
    return array


def _as_stored(ir: Emitter, world: World, held: PackedList, value: Value) -> Value:
    """An item of `[0] * n` may still be the integer 0, although the array that holds it is of floats."""
    if type(value) is Var and held.array not in world.inputs:
        ir.assumptions.flows.append((value, ir.assumptions.packed(held.cls)))
    return value


def append(ev: Evaluator, held: GrowableList, owner: Container, item: Value) -> None:
    _columns(held).append(ev, item, owner.name)


def pop(ev: Evaluator, held: GrowableList) -> Value:
    return _columns(held).pop(ev)


def replace(ev: Evaluator, held: GrowableList, index: Value, item: Value) -> None:
    _columns(held).replace(ev, as_operand(index), item)


def note_packed(ir: Emitter, cls: type, items: Sequence[Value]) -> None:
    """These numbers, or the items of these lists, are widened to `cls` as they go into a `PackedList`."""
    ir.assumptions.flows += [(ir.assumptions.packed(cls), as_operand(item)) for item in items]


def new_growable(ir: Emitter, key: Hashable) -> GrowableList:
    return GrowableList(storage.Columns(ir, ir.heap.slot(key)))
