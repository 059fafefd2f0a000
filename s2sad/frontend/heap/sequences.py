"""Lists and tuples: their items, their lengths and the methods of lists."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.frontend.control import branches
from s2sad.frontend.guards.world import number_class
from s2sad.frontend.heap import containers, run_time_lists
from s2sad.frontend.heap.run_time_lists import RUN_TIME, Grown, Packed
from s2sad.frontend.semantics import iteration
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.values.kinds import (
    SHORT,
    Container,
    Outside,
    Value,
    is_constant,
    is_integer,
    is_list,
    is_sequence,
    is_tuple,
)
from s2sad.ir.nodes import Var
from s2sad.ir.types import Scalar, Shape

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering


def new_list(lw: Lowering, items: Sequence[Value]) -> Container:
    made = _growable(lw)
    if type(made.value) is tuple:
        made.value = tuple(items)
    else:
        for item in items:
            append(lw, made, item)
    return _finished(lw, made)


def _growable(lw: Lowering) -> Container:
    layout = lw.hinted("grow")
    return Container(run_time_lists.new_grown(lw, layout) if layout else (), cls=list, site=lw.site)


def _finished(lw: Lowering, made: Container) -> Container:
    """A list that has just been filled, as an array if it is going to be written at run-time positions."""
    cls = lw.hints.get(("pack", made.site))
    if cls is not None:
        run_time_lists.note_packed(lw, cls, made.value.columns if type(made.value) is Grown else made.value)
        made.value = Packed(lw.call(np.asarray, (lw.array(made), cls)), cls)
    return made


def at_run_time(lw: Lowering, value: Value, *, needed: bool = False) -> Grown | Packed | None:
    """The run-time form of a sequence, if it has one.

    An outside list of numbers has, so that its length is not assumed. A short tuple of them is a record,
    and a short list of integers given to a rule is axes: these have one only if it is `needed`.
    """
    if type(value) is Container and is_list(value):
        contents = containers.contents(lw, value)
        return contents if isinstance(contents, RUN_TIME) else None
    cls = number_class(value.value) if type(value) is Outside and is_sequence(value) else None
    if cls is None:
        return None
    key = ("asarray", value.path)
    if key not in lw.hints:
        if (
            not needed
            and len(value.value) <= SHORT
            and (is_tuple(value) or (lw.frame.is_rule and cls is int))
        ):
            return None
        if value.text in lw.world.itemised:  # No number may be an input twice.
            lw.decline("", (key, True))
        lw.hints[key] = True
    return Packed(lw.world.as_array(value), cls)


def known_items(lw: Lowering, sequence: Value) -> Sequence[Value]:
    if isinstance(sequence, tuple):
        return sequence
    if type(sequence) is Outside:
        if len(sequence.value) > containers.MAX_ITEMS:
            lw.decline(f"a sequence of {len(sequence.value)} items is too long to take apart")
        return [_outside_item(lw, sequence, position) for position in range(lw.world.length(sequence))]
    if type(sequence) is Var:
        return [lw.helper(operator.getitem, sequence, axis) for axis in range(length(lw, sequence))]
    if at_run_time(lw, sequence):
        lw.decline("the length of a list is needed in advance, but is only known as the code runs")
    return tuple(sequence.value)


def _outside_item(lw: Lowering, sequence: Outside, position: int) -> Value:
    if ("asarray", sequence.path) in lw.hints and (packed := at_run_time(lw, sequence)):
        return packed.item(lw, position)
    if not 0 <= position < len(sequence.value):
        position = _within(lw, position, lw.world.length(sequence))
    return lw.world.item(sequence, position)


def _within(lw: Lowering, position: int, size: int) -> int:
    branches.require(lw, -size <= position < size, IndexError, "index out of range")
    return position % size


def length(lw: Lowering, sequence: Value) -> Value:
    if type(sequence) is Var:
        assert isinstance(sequence.type, Shape)
        if sequence.type.ndim is None:
            lw.decline("the rank of an array is not known in advance")
        return sequence.type.ndim
    if held := at_run_time(lw, sequence):
        return held.length(lw)
    return lw.world.length(sequence) if type(sequence) is Outside else len(known_items(lw, sequence))


def repeated(lw: Lowering, sequence: Value, count: Value) -> Value:
    items = lw.items(sequence)
    if is_list(sequence):
        if (cls := lw.hinted("pack")) and len(items) == 1:
            size = count if lw.integers.is_natural(count) else lw.helper(max, count, 0)
            run_time_lists.note_packed(lw, cls, items)
            return Container(Packed(lw.call(np.full, (size, items[0], cls)), cls), cls=list, site=lw.site)
        is_fixed = is_constant(count) or (lw.frame.is_rule and lw.integers.is_decidable(count))
        if not is_fixed or lw.hinted("grow") or len(items) * lw.constant(count) > containers.MAX_ITEMS:
            made = _growable(lw)
            branches.loop(lw, (0, count, 1), lambda _: [append(lw, made, item) for item in items])
            return _finished(lw, made)
    if len(items) * lw.constant(count) > containers.MAX_ITEMS:
        lw.decline("a tuple is too long to take apart")
    items *= lw.constant(count)
    return new_list(lw, items) if is_list(sequence) else tuple(items)


def _is_unrolled_for(lw: Lowering, sequence: Value, index: Var) -> bool:
    """Whether an index is better made a constant than the sequence an array."""
    if lw.frame.is_rule:
        return lw.integers.roots(index) is not None
    return lw.integers.is_literal(index) and (is_tuple(sequence) or type(sequence) is Container)


def get_item(lw: Lowering, sequence: Value, index: Value) -> Value:
    if type(index) is slice:
        return _sliced(lw, sequence, index)
    if not is_integer(index):
        lw.decline("a sequence is indexed by something other than an integer")
    if type(sequence) is Container and (held := at_run_time(lw, sequence)):
        return held.item(lw, index)
    if type(index) is Var and not _is_unrolled_for(lw, sequence, index):
        if held := at_run_time(lw, sequence, needed=True):
            return held.item(lw, index)
        items = lw.items(sequence)
        if isinstance(type_ := run_time_lists.common_type(items), Scalar):
            run_time_lists.note_packed(lw, type_.cls, items)
            return Packed(lw.emit(np.array, items), type_.cls).item(lw, index)
        can_unroll = lw.integers.roots(index) is not None and (
            len(items) > SHORT or not run_time_lists.common_type(items)
        )
        if not lw.integers.is_bounded(index) and not can_unroll:
            return _chosen(lw, items, index)
    position = int(lw.constant(index))
    if type(sequence) is Outside:
        return _outside_item(lw, sequence, position)
    known = known_items(lw, sequence)
    return lw.usable(known[_within(lw, position, len(known))])


def _sliced(lw: Lowering, sequence: Value, index: slice) -> Value:
    is_data = is_list(sequence) and (type(sequence) is Container or len(sequence.value) > SHORT)
    held = at_run_time(lw, sequence) if is_data else None
    if held is None:
        items = lw.items(sequence)[lw.constant(index)]
        return new_list(lw, items) if is_list(sequence) else tuple(items)
    positions = lw.call(operator.getitem, (lw.call(np.arange, (held.length(lw),)), index))
    made = _growable(lw)
    iteration.each(lw, positions, lambda position: append(lw, made, held.item(lw, position, is_valid=True)))
    return _finished(lw, made)


def _chosen(lw: Lowering, items: Sequence[Value], index: Var, position: int = 0) -> Value:
    """One of a few arrays or records, by a chain of branches."""
    if len(items) > SHORT:
        lw.decline("a long sequence of objects is indexed as the code runs")
    _within(lw, position, len(items))
    test = lw.helper(operator.eq, index, position)
    if not lw.integers.is_natural(index):
        test = lw.helper(operator.or_, test, lw.helper(operator.eq, index, position - len(items)))
    return branches.branch(lw, test, lambda: items[position], lambda: _chosen(lw, items, index, position + 1))


def set_item(lw: Lowering, owner: Value, index: Value, value: Value) -> None:
    contents = containers.contents(lw, owner) if type(owner) is Container else None
    if contents is not None and is_integer(index):
        hint = run_time_lists.packing_hint(owner, contents, value)
        if type(contents) is Packed and hint and hint[1] is contents.cls:
            contents.array.name = contents.array.name or owner.name
            run_time_lists.note_packed(lw, contents.cls, [value])
            lw.call(operator.setitem, (contents.array, index, value))
            return
        if type(contents) is Grown and (not hint or ("unpacked", owner.site) in lw.hints):
            containers.change(lw, owner, contents, resizes=False)
            contents.replace(lw, owner, index, value)
            return
        varies = type(index) is Var and not _is_unrolled_for(lw, owner, index)
        is_shared = owner.frozen or owner.sources is not None
        if ("unpacked", owner.site) in lw.hints or (varies and not hint and type(contents) is tuple):
            hint = run_time_lists.growth_hint(owner, [*contents, value]) if type(contents) is tuple else None
        if isinstance(contents, RUN_TIME) or ((varies or is_shared) and hint):
            lw.decline("a list is written to as the code runs, and its items are unlike", hint)
    stored = lw.items(value) if type(index) is slice else value
    edit(lw, owner, operator.setitem, lw.constant(index), stored)


def edit(lw: Lowering, owner: Value, method: Any, *args: Any) -> Value:
    """Apply one of Python's own methods to the compile-time items of a list."""
    if not is_list(owner):
        lw.decline("a sequence that is changed is not a plain list")
    items = lw.items(owner)
    size = len(items)
    try:
        result = method(items, *args)
    except (IndexError, TypeError, ValueError) as error:
        lw.decline(f"a list raises {error!r}")
    containers.change(lw, owner, tuple(items), resizes=len(items) != size)
    return lw.usable(result)


@intrinsic(list.append)
def append(lw: Lowering, owner: Value, item: Value, /) -> None:
    contents = containers.contents(lw, owner) if type(owner) is Container else ()
    if type(contents) is Packed:
        # It cannot be an array after all.
        lw.hints.pop(("pack", owner.site), None)
        lw.decline("a list is both grown and written to as the code runs", (("unpacked", owner.site), True))
    containers.change(lw, owner, contents if type(contents) is Grown else (*contents, item))
    if type(contents) is Grown:
        contents.append(lw, owner, item)


@intrinsic(list.pop)
def _pop(lw: Lowering, owner: Value, index: Value = -1, /) -> Value:
    held = at_run_time(lw, owner)
    if type(held) is Grown and lw.constant(index) == -1:
        containers.change(lw, owner, held)
        return held.pop(lw)
    return edit(lw, owner, list.pop, lw.constant(index))


@intrinsic(list.extend)
def _extend(lw: Lowering, owner: Value, iterable: Value, /) -> None:
    iteration.each(lw, iterable, lambda item: append(lw, owner, item), unroll_up_to=SHORT)


@intrinsic(list, list.copy)
def _list(lw: Lowering, iterable: Value = (), /) -> Value:
    return joined(lw, iterable)


def joined(lw: Lowering, *iterables: Value) -> Container:
    made = _growable(lw)
    for iterable in iterables:
        _extend(lw, made, iterable)
    return _finished(lw, made)


intrinsic(tuple)(lambda lw, iterable=(), /: tuple(lw.items(iterable)))
intrinsic(list.insert)(
    lambda lw, owner, index, item, /: edit(lw, owner, list.insert, lw.constant(index), item)
)
intrinsic(list.reverse)(lambda lw, owner, /: edit(lw, owner, list.reverse))
intrinsic(list.clear)(lambda lw, owner, /: edit(lw, owner, list.clear))
