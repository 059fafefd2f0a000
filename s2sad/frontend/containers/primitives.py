"""The operations on indexes, as primitives. An index is typed as a list of integers, as it is natively."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import INDEX
from s2sad.frontend.values.kinds import Symbolic, Value
from s2sad.frontend.values.predicates import as_operand
from s2sad.ir.nodes import Role, Var
from s2sad.ir.primitive import Constant, Primitive
from s2sad.ir.types import INT
from s2sad.runtime import indexes, set_layout

PRIMITIVES: dict[Callable[..., Any], Primitive] = {}
_RAISING = {indexes.new_queue, indexes.queue_item, indexes.replace_in_queue, indexes.slice_of}
_RAISING |= {indexes.pop_left, indexes.pop_right, indexes.pop_at, indexes.pop_entry, indexes.replace_entry}
_RAISING |= {indexes.position_before, indexes.position_after}


def emit(function: Callable[..., Any], ev: Evaluator, /, *args: Value) -> Any:
    """One that may raise counts as the user's, so that it stays even if its result is not used."""
    if any(isinstance(arg, Symbolic) for arg in args):
        raise NotStatic("a method of a container is given something other than a number")
    if function.__module__ == set_layout.__name__ == ev.env.frame.real.__module__:
        return ev.inline(function, args, {})  # Its own source is its native form.
    role, ev.ir.role = ev.ir.role, Role.USER if function in _RAISING else Role.RULE
    try:
        result = ev.ir.operation(PRIMITIVES[function], tuple(map(as_operand, args)), {})
    finally:
        ev.ir.role = role
    if type(result) is Var and function in (indexes.find_row, indexes.take_row):
        result.name = "row"
    return None if type(result) is tuple else result


def _define(result: Any, writes: bool, *functions: Callable[..., Any]) -> None:
    for function in functions:
        PRIMITIVES[function] = Primitive(function, lambda *operands: result, Constant(), writes=writes)
        intrinsic(function)(functools.partial(emit, function))


_define(INDEX, False, indexes.new_table, indexes.new_ordered_table, indexes.table_rows)
_define(INT, False, indexes.table_size, indexes.find_row, indexes.first_row, indexes.last_row)
_define(INT, False, indexes.identity_of, indexes.hash_of, indexes.hash_of_integers)
_define(INT, True, indexes.take_row)
_define((), True, indexes.store_row, indexes.clear_table)

_define(INDEX, False, indexes.new_queue, indexes.new_limited_queue, indexes.queue_rows)
_define(INT, False, indexes.queue_size, indexes.queue_limit, indexes.queue_item)
_define(INT, True, indexes.pop_left, indexes.pop_right)
_define((), True, indexes.push_left, indexes.push_right, indexes.replace_in_queue, indexes.rotate_queue)

_define(INDEX, False, indexes.slice_of)
_define(INT, False, indexes.position_before, indexes.position_after)
_define(INT, True, indexes.pop_at)
_define((), True, indexes.insert_at, indexes.replace_slice, indexes.extend_rows, indexes.reverse_rows)

_define(INT, False, indexes.new_entry, indexes.new_partial_entry, indexes.entry_row)
_define(INT, True, indexes.pop_entry, indexes.replace_entry, indexes.push_and_pop_entry)
_define((), True, indexes.push_entry, indexes.heapify_entries, indexes.sort_entries)

_define(INT, False, set_layout.set_size, set_layout.place_in_set)
_define(INT, True, set_layout.pop_from_set)
_define((), True, set_layout.clear_set, set_layout.add_to_set, set_layout.vacate, set_layout.list_members)
_define((), True, set_layout.reserve_in_set, set_layout.merge_sets, set_layout.tidy_set)
