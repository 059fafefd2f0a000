"""`len`, and reading, writing and deleting items, of whatever is not an array."""

from __future__ import annotations

import operator

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.heap import containers, dicts, operands, run_time_lists, sequences
from s2sad.frontend.semantics import dict_methods, strings
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.iterating import iteration
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import METHODS, VIEWS
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import (
    NOT_HANDLED,
    SHORT,
    UNBOUND,
    Container,
    External,
    LazyIterator,
    Maybe,
    Range,
    Value,
)
from s2sad.frontend.values.list_layouts import growth_hint
from s2sad.frontend.values.predicates import (
    as_operand,
    has_type,
    is_dict,
    is_integer,
    is_list,
    is_scalar,
    is_sequence,
    numeric_type,
)
from s2sad.ir.types import Array, Scalar, Shape, Stack
from s2sad.rules.python import prelude
from s2sad.runtime import lists


@intrinsic(len)
def _length(ev: Evaluator, value: Value, /) -> Value:
    if numeric_type(value) or has_type(value, Stack):
        return NOT_HANDLED
    if type(value) is Maybe:
        return ev.call(len, (operands.present(ev, value),))
    if isinstance(value, (str, range, frozenset)):
        return len(value)
    if type(value) is LazyIterator and value.cls in VIEWS:
        return _length(ev, value.parts[0])
    if is_dict(value):
        dicts.require_few_keys(ev.env, value)
        return len(containers.keys(ev.world, value))
    if type(value) is Range:
        return ev.call(max, (iteration.trip_count(ev, value.bounds), 0))
    if is_sequence(value) and not attributes.overrides(ev.world, value, "len"):
        return sequences.length(ev, value)
    return attributes.call_special(ev, value, "__len__")


@intrinsic(operator.getitem)
def _get_item(ev: Evaluator, owner: Value, index: Value, /) -> Value:
    if (found := operands.present(ev, owner)) is not owner:
        return ev.call(operator.getitem, (found, index))
    if is_scalar(owner) and ev.call(isinstance, (owner, np.generic)) is True:  # As in `x[..., None]`.
        return ev.call(operator.getitem, (ev.call(np.array, (owner,)), index))
    if numeric_type(owner) or (has_type(owner, Shape) and is_integer(index)):
        return NOT_HANDLED
    if has_type(owner, Stack):
        return ev.ir.emit(lists.item, owner, as_operand(index))
    if is_dict(owner):
        return dicts.get_item(ev, owner, index)
    if is_sequence(owner) and not attributes.overrides(ev.world, owner, "getitem"):
        return _sliced(ev, owner, index) if type(index) is slice else sequences.get_item(ev, owner, index)
    if type(owner) is str and has_type(index, Scalar) and not ev.ir.integers.is_bounded(index):
        return ev.call(operator.getitem, (strings.as_data(ev.world, owner), index))
    if isinstance(owner, (str, range)):
        try:
            return owner[operands.constant(ev, index)]
        except (IndexError, TypeError) as error:
            raise NotStatic(str(error)) from None
    if type(owner) is External and owner.value is np.s_:
        ev.world.identical(owner)
        return index
    return attributes.call_special(ev, owner, "__getitem__", index)


@intrinsic(operator.setitem)
def _set_item(ev: Evaluator, owner: Value, index: Value, value: Value, /) -> Value:
    if numeric_type(owner):
        return NOT_HANDLED
    if has_type(owner, Stack):
        ev.ir.emit(lists.replace_item, owner, as_operand(index), as_operand(value))
        return None
    if (found := operands.present(ev, owner)) is not owner:
        return ev.call(operator.setitem, (found, index, value))
    if is_dict(owner) or is_list(owner):
        (dicts if is_dict(owner) else sequences).set_item(ev, owner, index, value)
        return None
    return attributes.call_special(ev, owner, "__setitem__", index, value)


@intrinsic(operator.delitem)
def _delete_item(ev: Evaluator, owner: Value, index: Value, /) -> None:
    if is_dict(owner):
        dict_methods.pop(ev, owner, index)
    elif is_list(owner):
        sequences.edit(ev, owner, operator.delitem, index)
    else:
        attributes.call_special(ev, owner, "__delitem__", index)


def holds(ev: Evaluator, owner: Value, index: Value, value: Value) -> bool:
    """Whether storing the value would change nothing, as after `items[k] += array`."""
    if not has_type(value, Array) or not (is_list(owner) or is_dict(owner)):
        return False
    if is_dict(owner) and dicts.known_key(ev, index) is UNBOUND:
        return False
    return not run_time_lists.at_run_time(ev.env, ev.world, owner) and _get_item(ev, owner, index) is value


def _sliced(ev: Evaluator, sequence: Value, index: slice) -> Value:
    is_data = is_list(sequence) and (type(sequence) is not External or len(sequence.value) > SHORT)
    is_known = ev.ir.integers.roots(index) is not None
    held = run_time_lists.at_run_time(ev.env, ev.world, sequence) if is_data or not is_known else None
    if held is None and not is_known and type(sequence) is Container:
        raise Retry("a list is sliced as the code runs", growth_hint(sequence))
    if held is None and (is_known or is_list(sequence)):
        items = ev.items(sequence)[operands.constant(ev, index)]
        return sequences.new_list(ev, items) if is_list(sequence) else tuple(items)
    if not is_list(sequence):
        return ev.call(operator.getitem, (ev.call(METHODS[tuple].new, (sequence,)), index))
    assert held is not None
    size = run_time_lists.length(ev.ir, held)
    if index.step is None:
        positions = ev.call(prelude.positions_between, (index.start, index.stop, size))
    else:
        positions = ev.call(operator.getitem, (ev.call(np.arange, (size,)), index))
    made = sequences.empty_list(ev)
    iteration.each(
        ev,
        positions,
        lambda position: sequences.append(
            ev, made, run_time_lists.get_item(ev, held, position, is_valid=True)
        ),
    )
    return sequences.finished(ev, made)
