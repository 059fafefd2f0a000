"""`list`, `tuple`, and the methods of lists."""

from __future__ import annotations

from s2sad.frontend.heap import containers, operands, run_time_lists, sequences
from s2sad.frontend.semantics import iteration
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import SHORT, Container, Value
from s2sad.frontend.values.list_layouts import GrowableList
from s2sad.frontend.values.predicates import has_type
from s2sad.ir.types import Stack
from s2sad.runtime import lists


@intrinsic(list.pop)
def _pop(ev: Evaluator, owner: Value, index: Value = -1, /) -> Value:
    if has_type(owner, Stack):
        return ev.ir.emit_several(lists.pop, owner)[0]
    held = run_time_lists.at_run_time(ev.env, ev.world, owner)
    if type(held) is GrowableList and operands.constant(ev, index) == -1:
        containers.change(ev.env, owner, held)
        return run_time_lists.pop(ev.ir, held)
    return sequences.edit(ev, owner, list.pop, operands.constant(ev, index))


@intrinsic(list.extend)
def _extend(ev: Evaluator, owner: Value, iterable: Value, /) -> None:
    iteration.each(ev, iterable, lambda item: sequences.append(ev, owner, item), unroll_up_to=SHORT)


@intrinsic(list, list.copy)
def _list(ev: Evaluator, iterable: Value = (), /) -> Value:
    return joined(ev, iterable)


def joined(ev: Evaluator, *iterables: Value) -> Container:
    made = sequences.empty_list(ev.ir, ev.env)
    for iterable in iterables:
        _extend(ev, made, iterable)
    return sequences.finished(ev, made)


@intrinsic(list.append)
def _append(ev: Evaluator, owner: Value, item: Value, /) -> None:
    if has_type(owner, Stack):
        ev.ir.emit(lists.push, owner, (item,))
    else:
        sequences.append(ev, owner, item)


intrinsic(tuple)(lambda ev, iterable=(), /: tuple(ev.items(iterable)))
intrinsic(list.insert)(
    lambda ev, owner, index, item, /: sequences.edit(
        ev, owner, list.insert, operands.constant(ev, index), item
    )
)
intrinsic(list.reverse)(lambda ev, owner, /: sequences.edit(ev, owner, list.reverse))
intrinsic(list.clear)(lambda ev, owner, /: sequences.edit(ev, owner, list.clear))
