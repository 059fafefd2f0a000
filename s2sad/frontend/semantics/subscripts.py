"""`len`, and reading, writing and deleting items, of whatever is not an array."""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING

import numpy as np

from s2sad.frontend.heap import dicts, operands, sequences
from s2sad.frontend.semantics import attributes, iteration
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.values.kinds import (
    Outside,
    Range,
    Value,
    has_type,
    is_dict,
    is_integer,
    is_list,
    is_sequence,
    numeric_type,
)
from s2sad.ir.types import Array, Shape

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering


@intrinsic(len)
def _length(lw: Lowering, value: Value, /) -> Value:
    if numeric_type(value):
        return NotImplemented
    if isinstance(value, (str, range, frozenset)):
        return len(value)
    if is_dict(value):
        return len(dicts.keys(lw, value))
    if type(value) is Range:
        return lw.call(max, (iteration.trip_count(lw, value.bounds), 0))
    if is_sequence(value) and not attributes.overrides(lw, value, "len"):
        return sequences.length(lw, value)
    return attributes.call_special(lw, value, "__len__")


@intrinsic(operator.getitem)
def _get_item(lw: Lowering, owner: Value, index: Value, /) -> Value:
    if (found := operands.present(lw, owner)) is not owner:
        return lw.call(operator.getitem, (found, index))
    if numeric_type(owner) or (has_type(owner, Shape) and is_integer(index)):
        return NotImplemented
    if is_dict(owner):
        return dicts.get_item(lw, owner, index)
    if is_sequence(owner) and not attributes.overrides(lw, owner, "getitem"):
        return sequences.get_item(lw, owner, index)
    if isinstance(owner, (str, range)):
        try:
            return owner[lw.constant(index)]
        except (IndexError, TypeError) as error:
            lw.decline(str(error))
    if type(owner) is Outside and owner.value is np.s_:
        lw.world.identical(owner)
        return index
    return attributes.call_special(lw, owner, "__getitem__", index)


@intrinsic(operator.setitem)
def _set_item(lw: Lowering, owner: Value, index: Value, value: Value, /) -> Value:
    if numeric_type(owner):
        return NotImplemented
    if is_dict(owner) or is_list(owner):
        (dicts if is_dict(owner) else sequences).set_item(lw, owner, index, value)
        return None
    return attributes.call_special(lw, owner, "__setitem__", index, value)


@intrinsic(operator.delitem)
def _delete_item(lw: Lowering, owner: Value, index: Value, /) -> None:
    if is_dict(owner):
        dicts.pop(lw, owner, index)
    else:
        sequences.edit(lw, owner, operator.delitem, lw.constant(index))


def holds(lw: Lowering, owner: Value, index: Value, value: Value) -> bool:
    """Whether storing the value would change nothing, as after `items[k] += array`."""
    if not has_type(value, Array) or not (is_list(owner) or is_dict(owner)):
        return False
    return not sequences.at_run_time(lw, owner) and _get_item(lw, owner, index) is value
