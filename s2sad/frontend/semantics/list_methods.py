"""`list`, `tuple`, `sorted`, and the methods of lists. A list may become a `Collection` for one."""

from __future__ import annotations

from typing import Any, cast

from s2sad.frontend.containers import iterating, sorting, tuples
from s2sad.frontend.containers import lists as run_time
from s2sad.frontend.heap import containers, operands, run_time_lists, sequences
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.iterating import iteration
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import methods_of
from s2sad.frontend.values.kinds import SHORT, Container, Value
from s2sad.frontend.values.list_layouts import GrowableList
from s2sad.frontend.values.predicates import has_type, is_constant, is_dict, is_sequence
from s2sad.ir.types import Stack
from s2sad.rules.python import prelude
from s2sad.runtime import lists

_FEW = 4
"""So many items are sorted by a few exchanges, and their number stays known."""


@intrinsic(list.pop)
def _pop(ev: Evaluator, owner: Value, index: Value = -1, /) -> Value:
    if has_type(owner, Stack):
        return ev.ir.emit_several(lists.pop, owner)[0]
    held = run_time_lists.at_run_time(ev.env, ev.world, owner)
    if type(held) is GrowableList and type(index) is int and index == -1:
        containers.change(ev.env, owner, held)
        return run_time_lists.pop(ev, held)
    return sequences.edit(ev, owner, list.pop, index)


@intrinsic(list.append)
def _append(ev: Evaluator, owner: Value, item: Value, /) -> None:
    if has_type(owner, Stack):
        ev.ir.emit(lists.push, owner, (item,))
    else:
        sequences.append(ev, owner, item)


@intrinsic(list.extend)
def _extend(ev: Evaluator, owner: Value, iterable: Value, /) -> None:
    if methods_of(owner) and methods_of(iterable):
        ev.call(run_time.List.extend, (owner, iterable))
    else:
        iteration.each(ev, iterable, lambda item: sequences.append(ev, owner, item), unroll_up_to=SHORT)


@intrinsic(list, list.copy)
def _list(ev: Evaluator, iterable: Value = (), /) -> Value:
    return ev.ir.emit(lists.copy_list, iterable) if has_type(iterable, Stack) else joined(ev, iterable)


intrinsic(tuple)(lambda ev, iterable=(), /: tuple_of(ev, iterable))


def tuple_of(ev: Evaluator, *iterables: Value) -> Value:
    if ev.env.hinted("shared"):
        return ev.call(tuples.Tuple.new, iterables)
    with iteration.retrying(ev.env, "shared"):
        return tuple([item for iterable in iterables for item in ev.items(iterable)])


def joined(ev: Evaluator, *iterables: Value) -> Value:
    made = sequences.empty_list(ev)
    for iterable in iterables:
        _extend(ev, made, iterable)
    return sequences.finished(ev, made)


def spread(ev: Evaluator, iterable: Value) -> Value:
    """The items of `[*iterable]` as they are now: a tuple, or a copy if their number is not known."""
    is_held = type(iterable) is Container and run_time_lists.at_run_time(ev.env, ev.world, iterable)
    if not is_held and not iterating.source_of(iterable) and not ev.env.hinted("listed"):
        with iteration.retrying(ev.env, "listed"):
            return tuple(ev.items(iterable))
    return ev.call(prelude.copy_of, (iterable,))


def _few_items(ev: Evaluator, iterable: Value, key: Value) -> tuple[Value, ...] | None:
    """The items, if they are known now, and are few or can be sorted now."""
    if ev.env.frame.is_rule and not methods_of(iterable) and key is None and ev.ir.assumptions.call:
        return tuple(ev.items(iterable))
    is_small = is_dict(iterable) and len(cast(Container, iterable).value) <= SHORT
    is_listed = is_sequence(iterable) and not run_time_lists.at_run_time(ev.env, ev.world, iterable)
    if not (is_small or is_listed or isinstance(iterable, (frozenset, str))):
        return None
    items = tuple(ev.items(iterable))
    return items if len(items) <= _FEW or (key is None and is_constant(items)) else None


@intrinsic(sorted)
def _sorted(ev: Evaluator, iterable: Value, /, *, key: Value = None, reverse: Value = False) -> Value:
    items = _few_items(ev, iterable, key)
    if items is None:
        return ev.call(sorting.sorted_copy, (iterable, key, reverse))
    if key is None and (is_constant((items, reverse)) or ev.ir.assumptions.call):
        known: Any = operands.constant(ev, (items, reverse))
        return sequences.new_list(ev, sorted(known[0], reverse=known[1]))
    return sequences.new_list(ev, ev.items(ev.call(sorting.sorted_few, (items, key, reverse))))


@intrinsic(list.sort)
def _sort(ev: Evaluator, owner: Value, /, *, key: Value = None, reverse: Value = False) -> None:
    if _few_items(ev, containers.local(owner), key) is None:
        containers.require_run_time(ev.env, owner, "a list is sorted as the code runs")
    containers.change(
        ev.env, owner, tuple(ev.items(_sorted(ev, owner, key=key, reverse=reverse))), resizes=False
    )


@intrinsic(list.remove)
def _remove(ev: Evaluator, owner: Value, item: Value, /) -> Value:
    if not is_constant((item, containers.local(owner).value)):
        containers.require_run_time(ev.env, owner, "which item leaves a list is only known as the code runs")
    return sequences.edit(ev, owner, list.remove, item)


def _defined_as(function: Any, definition: Any) -> None:
    intrinsic(function)(lambda ev, /, *args, **kwargs: ev.call(definition, args, kwargs))


for _function, _definition in sorting.DEFINITIONS.items():
    _defined_as(_function, _definition)

intrinsic(list.insert)(lambda ev, owner, index, item, /: sequences.edit(ev, owner, list.insert, index, item))
intrinsic(list.reverse)(lambda ev, owner, /: sequences.edit(ev, owner, list.reverse))
intrinsic(list.clear)(lambda ev, owner, /: sequences.edit(ev, owner, list.clear))
