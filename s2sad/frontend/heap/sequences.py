"""Lists and tuples: making them, their lengths, and reading and writing their items."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, loops
from s2sad.frontend.heap import containers, operands, outside, run_time_lists
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import (
    METHODS,
    Collection,
    methods_of,
    run_time_hint,
)
from s2sad.frontend.values.hints import UNROLLING, Retry, Site
from s2sad.frontend.values.kinds import SHORT, Container, External, Value
from s2sad.frontend.values.list_layouts import (
    GrowableList,
    PackedList,
    RunTimeList,
    common_type,
    growth_hint,
    packing_hint,
)
from s2sad.frontend.values.predicates import (
    as_operand,
    is_constant,
    is_dict,
    is_integer,
    is_list,
    is_tuple,
    value_type,
)
from s2sad.ir.nodes import Var
from s2sad.ir.types import BOOL, Scalar, Shape


def new_list(ev: Evaluator, items: Sequence[Value]) -> Container | Collection:
    made = empty_list(ev)
    if type(made) is Container and type(made.value) is tuple:
        made.value = tuple(items)
    else:
        for item in items:
            append(ev, made, item)
    return finished(ev, made)


def empty_list(ev: Evaluator) -> Container | Collection:
    if ev.env.hinted("shared"):
        return cast(Collection, ev.call(METHODS[list].new, ()))
    key = ev.env.hinted("grow")
    return Container(run_time_lists.new_growable(ev.ir, key) if key else (), cls=list, site=ev.env.site)


def finished(ev: Evaluator, made: Container | Collection) -> Container | Collection:
    """A list that has just been filled, as an array if it is going to be written at run-time positions."""
    if type(made) is Container and (cls := ev.env.hints.get(("pack", made.site))) is not None:
        _require_fit(ev.env, made.site, made.value, cls)
        run_time_lists.note_packed(
            ev.ir, cls, made.value.columns if type(made.value) is GrowableList else made.value
        )
        array = cast(Var, ev.call(np.asarray, (operands.array(ev, made), cls)))
        if (
            type(made.value) is tuple and len(made.value) <= SHORT
        ):  # For `tuple(state)` after `state[k] += 1`.
            ev.heap.scopes[-1].made["length", array] = len(made.value)
        made.value = PackedList(array, cls)
    return made


def _require_fit(env: Environment, site: Site, contents: Any, cls: type) -> None:
    """An earlier attempt chose the class. It may have seen only integers, and floats come later."""
    if type(contents) is GrowableList:
        env.heap.layout.used.add(contents.rows.slot)
        if not contents.rows.slot.form:
            return
    hint = packing_hint(Container(site=site), contents, cls(0))
    if hint is None:
        env.hints.pop(("pack", site), None)
        raise Retry("a list of numbers holds something else too", (("unpacked", site), True))
    if hint[1] is not cls:
        raise Retry("the numbers in a list are of several classes", hint)


def known_items(ev: Evaluator, sequence: Value) -> Sequence[Value]:
    if isinstance(sequence, tuple):
        return sequence
    if type(sequence) is External:
        if len(sequence.value) > containers.MAX_ITEMS:
            raise NotStatic(f"a sequence of {len(sequence.value)} items is too long to take apart")
        return [_outside_item(ev, sequence, position) for position in range(ev.world.length(sequence))]
    if type(sequence) is Var:
        return [ev.helper(operator.getitem, sequence, axis) for axis in range(_rank(sequence))]
    held = run_time_lists.at_run_time(ev.env, ev.world, sequence)
    if type(held) is PackedList and (size := ev.heap.scopes[-1].made.get(("length", held.array))) is not None:
        return [run_time_lists.get_item(ev, held, position) for position in range(size)]
    if held:
        raise NotStatic("the length of a list is needed in advance, but is only known as the code runs")
    assert type(sequence) is Container
    return tuple(sequence.value)


def _outside_item(ev: Evaluator, sequence: External, position: int) -> Value:
    if ("asarray", sequence.path) in ev.env.hints and (
        packed := run_time_lists.at_run_time(ev.env, ev.world, sequence)
    ):
        return run_time_lists.get_item(ev, packed, position)
    if not 0 <= position < len(sequence.value):
        position = _within(ev, position, ev.world.length(sequence))
    return ev.world.item(sequence, position)


def _within(ev: Evaluator, position: int, size: int) -> int:
    branches.require(ev, -size <= position < size, IndexError, "index out of range")
    return position % size


def _rank(shape: Var) -> int:
    assert isinstance(shape.type, Shape)
    if shape.type.ndim is None:
        raise NotStatic("the rank of an array is not known in advance")
    return shape.type.ndim


def length(ev: Evaluator, sequence: Value) -> Value:
    if type(sequence) is Var:
        return _rank(sequence)
    if held := run_time_lists.at_run_time(ev.env, ev.world, sequence):
        return run_time_lists.length(ev.ir, held)
    return ev.world.length(sequence) if type(sequence) is External else len(known_items(ev, sequence))


def repeated(ev: Evaluator, sequence: Value, count: Value) -> Value:
    if type(sequence) is Container and run_time_lists.at_run_time(ev.env, ev.world, sequence):
        return ev.call(METHODS[list].__mul__, (ev.call(METHODS[list].new, (sequence,)), count))
    items = ev.items(sequence)
    if is_list(sequence):
        if (cls := ev.env.hinted("pack")) and len(items) == 1 and not ev.env.hinted("shared"):
            _require_fit(ev.env, ev.env.site, tuple(items), cls)
            size = count if ev.ir.integers.is_non_negative(as_operand(count)) else ev.helper(max, count, 0)
            run_time_lists.note_packed(ev.ir, cls, items)
            return Container(
                PackedList(cast(Var, ev.call(np.full, (size, items[0], cls))), cls),
                cls=list,
                site=ev.env.site,
            )
        is_known = is_constant(count) or (
            ev.env.frame.is_rule and ev.ir.integers.is_pinnable(as_operand(count))
        )
        if (
            not is_known
            or ev.env.hinted("grow")
            or ev.env.hinted("shared")
            or len(items) * operands.constant(ev, count) > containers.MAX_ITEMS
        ):
            made = empty_list(ev)

            def append_all(trip: Value) -> None:
                for item in items:
                    append(ev, made, item)

            loops.loop(ev, (0, count, 1), append_all)
            return finished(ev, made)
    if len(items) * operands.constant(ev, count) > containers.MAX_ITEMS:
        raise NotStatic("a tuple is too long to take apart")
    items *= operands.constant(ev, count)
    return new_list(ev, items) if is_list(sequence) else tuple(items)


def _is_unrolled_for(ir: Emitter, env: Environment, sequence: Value, index: Var) -> bool:
    """Whether to unroll the loop for `items[k]`, as with `k in range(3)`, rather than make an array."""
    if env.frame.is_rule:
        return ir.integers.roots(index) is not None
    return ir.integers.is_literal(index) and (is_tuple(sequence) or type(sequence) is Container)


def get_item(ev: Evaluator, sequence: Value, index: Value) -> Value:
    index = ev.helper(int, index) if value_type(index) == BOOL else index
    if not is_integer(index):
        raise NotStatic("a sequence is indexed by something other than an integer")
    if type(sequence) is Container and (held := run_time_lists.at_run_time(ev.env, ev.world, sequence)):
        return run_time_lists.get_item(ev, held, index)
    if type(index) is Var and not _is_unrolled_for(ev.ir, ev.env, sequence, index):
        if held := run_time_lists.at_run_time(ev.env, ev.world, sequence, needed=True):
            return run_time_lists.get_item(ev, held, index)
        items = ev.items(sequence)
        if isinstance(type_ := common_type(items), Scalar):
            run_time_lists.note_packed(ev.ir, type_.cls, items)
            return run_time_lists.get_item(ev, PackedList(ev.ir.emit(np.array, items), type_.cls), index)
        can_unroll = ev.ir.integers.roots(index) is not None and (
            len(items) > SHORT or not common_type(items)
        )
        is_data = len(items) > SHORT or any(methods_of(x) or is_list(x) or is_dict(x) for x in items)
        may_grow = type(sequence) is Container and UNROLLING not in ev.env.hints
        if is_data and may_grow and not ev.ir.integers.is_bounded(index):
            ev.heap.has_alternative = True
            raise Retry(
                "a list of objects is indexed as the code runs", growth_hint(containers.local(sequence))
            )
        if not ev.ir.integers.is_bounded(index) and not can_unroll:
            return _chosen(ev, items, index)
    position = int(operands.constant(ev, index))
    if type(sequence) is External:
        return _outside_item(ev, sequence, position)
    known = known_items(ev, sequence)
    return ev.env.usable(known[_within(ev, position, len(known))])


def _chosen(ev: Evaluator, items: Sequence[Value], index: Var, position: int = 0) -> Value:
    """One of a few arrays or records, by a chain of branches."""
    if len(items) > SHORT:
        raise NotStatic("a long sequence of objects is indexed as the code runs")
    _within(ev, position, len(items))
    test = ev.helper(operator.eq, index, position)
    if not ev.ir.integers.is_non_negative(index):
        test = ev.helper(operator.or_, test, ev.helper(operator.eq, index, position - len(items)))
    return branches.branch(ev, test, lambda: items[position], lambda: _chosen(ev, items, index, position + 1))


def set_item(ev: Evaluator, owner: Value, index: Value, value: Value) -> None:
    contents: Any = containers.contents(owner) if type(owner) is Container else None
    if type(owner) is Container and is_integer(index):
        hint = packing_hint(owner, contents, value)
        if type(contents) is PackedList and hint and hint[1] is contents.cls:
            contents.array.name = contents.array.name or owner.name
            run_time_lists.note_packed(ev.ir, contents.cls, [value])
            ev.call(operator.setitem, (contents.array, index, value))
            return
        if type(contents) is GrowableList and (not hint or ("unpacked", owner.site) in ev.env.hints):
            containers.change(ev.env, owner, contents, resizes=False)
            run_time_lists.replace(ev, contents, index, value)
            return
        varies = type(index) is Var and not _is_unrolled_for(ev.ir, ev.env, owner, index)
        is_shared = owner.frozen or owner.sources is not None
        if ("unpacked", owner.site) in ev.env.hints or (varies and not hint and type(contents) is tuple):
            hint = growth_hint(owner, [*contents, value]) if type(contents) is tuple else None
        if isinstance(contents, RunTimeList) or ((varies or is_shared) and hint):
            is_new = hint and ev.env.hints.get(hint[0]) != hint[1]
            why = "a list is written to as the code runs, and its items are unlike"
            raise Retry(why, hint if is_new else run_time_hint(ev.env.hints, owner))
    if type(index) is slice and (methods_of(value) or run_time_lists.at_run_time(ev.env, ev.world, value)):
        containers.require_run_time(ev.env, owner, "a slice of a list is replaced as the code runs")
    edit(ev, owner, operator.setitem, index, ev.items(value) if type(index) is slice else value)


def edit(ev: Evaluator, owner: Value, method: Any, *args: Any) -> Value:
    """Apply one of Python's own methods to the compile-time items of a list. A position comes first."""
    if not is_list(owner):
        raise NotStatic("a sequence that is changed is not a plain list")
    is_known = ev.ir.integers.roots(as_operand(args[:1])) is not None
    if run_time_lists.at_run_time(ev.env, ev.world, containers.local(owner)) or not is_known:
        containers.require_run_time(ev.env, owner, "the items of a list move as the code runs")
    args = (*operands.constant(ev, args[:1]), *args[1:])
    items = ev.items(owner)
    size = len(items)
    try:
        result = method(items, *args)
    except IndexError as error:  # On a loop's first trip, say, before anything has been pushed.
        branches.throw(ev.ir, ev.call(IndexError, error.args))
    except (TypeError, ValueError) as error:
        raise NotStatic(f"a list raises {error!r}") from None
    containers.change(ev.env, owner, tuple(items), resizes=len(items) != size)
    return ev.env.usable(result)


def append(ev: Evaluator, owner: Value, item: Value, /) -> None:
    if type(owner) is Collection:
        ev.call(METHODS[list].append, (owner, item))
        return
    owner = containers.local(outside.appendable(ev, owner))
    contents = containers.contents(owner)
    if type(contents) is PackedList:
        # An earlier attempt made it an array, which cannot grow.
        if ("unpacked", owner.site) in ev.env.hints:
            containers.require_run_time(ev.env, owner, "a list is both grown and written to as the code runs")
        ev.env.hints.pop(("pack", owner.site), None)
        raise Retry("a list is both grown and written to as the code runs", (("unpacked", owner.site), True))
    containers.change(ev.env, owner, (*contents, item) if type(contents) is tuple else contents)
    if type(contents) is GrowableList:
        run_time_lists.append(ev, contents, owner, item)
