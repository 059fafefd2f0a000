"""From compile-time values to what an operation takes: operands, and constants for its options."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.frontend.control import branches
from s2sad.frontend.heap import dicts, run_time_lists, sequences
from s2sad.frontend.values.kinds import (
    Maybe,
    Outside,
    Range,
    Symbolic,
    Value,
    has_type,
    is_constant,
    is_dict,
    is_list,
    is_sequence,
    like,
    numeric_type,
)
from s2sad.ir.nodes import Operand, Var
from s2sad.ir.primitive import Primitive, Sharing
from s2sad.ir.types import Shape

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

_TAKING_NONE = (None, np.where, np.equal, np.not_equal, np.logical_not, np.logical_and, np.logical_or)
_SEQUENCE_PARAMETERS = frozenset({"shape", "size", "object", "arrays", "tup", "fields", "reps"})


def constant(lw: Lowering, value: Value) -> Any:
    value = lw.usable(value)
    if is_constant(value):
        return value
    if type(value) is Var:
        if lw.integers.is_decidable(value):
            try:
                return lw.integers.pin(value)
            except (ArithmeticError, ValueError) as error:
                lw.decline(str(error))
        for site in lw.integers.roots(value) or ():
            if site and ("unroll", site) not in lw.hints:
                lw.decline("", (("unroll", site), True))
    elif type(value) is slice:
        return slice(*constant(lw, (value.start, value.stop, value.step)))
    elif type(value) is Range:
        return range(*constant(lw, value.bounds))
    elif isinstance(value, tuple):
        return like(value, [constant(lw, item) for item in value])
    elif is_sequence(value):
        return (list if is_list(value) else tuple)([constant(lw, item) for item in lw.items(value)])
    elif is_dict(value):
        return {key: constant(lw, item) for key, item in dicts.entries(lw, value).items()}
    name = getattr(value, "name", "")
    lw.decline(
        f"{f'`{name}`' if name else 'a value'} is needed in advance, but is only known as the code runs"
    )


def option(lw: Lowering, value: Value) -> Any:
    """As `constant`, but a float from outside that carries no derivative will do too."""
    given = lw.world.inputs.get(value) if type(value) is Var else None
    if (
        given
        and not given.varied
        and isinstance(given.value, (float, np.floating))
        and not np.isnan(given.value)
    ):
        return lw.integers.pin(value)
    return constant(lw, value)


def present(lw: Lowering, value: Value) -> Value:
    """A value that might have been None, where None would raise."""
    if value is None or type(value) is Maybe:
        is_there = value is not None and value.present
        branches.require(lw, is_there, TypeError, "a value that is None was used in a calculation")
        assert value is not None
        return present(lw, value.value)
    return lw.usable(value)


def operand(lw: Lowering, value: Value) -> Operand:
    if type(value) is Var:
        return value
    if type(value) is slice:
        return slice(*[operand(lw, part) for part in (value.start, value.stop, value.step)])
    if is_sequence(value):
        return (list if is_list(value) else tuple)([operand(lw, item) for item in lw.items(value)])
    if isinstance(lw.usable(value), Symbolic):
        lw.decline(f"{_described(value)} is given to a function that takes numbers and arrays")
    return value


def _described(value: Value) -> str:
    if type(value) is Maybe:
        return "a value that may be None"
    cls = type(value.value) if type(value) is Outside else getattr(value, "cls", type(value))
    return f"a {cls.__name__}"


def as_array(lw: Lowering, value: Value) -> Operand:
    whole = _whole_array(lw, value)
    if whole is not None:
        return whole
    return lw.emit(np.array, _nested(lw, value)) if is_sequence(value) else operand(lw, value)


def _whole_array(lw: Lowering, value: Value) -> Var | None:
    """A sequence whose length is not known in advance, as an array."""
    if type(value) in (Range, range):
        bounds = value.bounds if type(value) is Range else (value.start, value.stop, value.step)
        array: Var = lw.call(np.arange, bounds)
        return array
    held = sequences.at_run_time(lw, value)
    if type(value) is Outside and isinstance(held, run_time_lists.Packed):
        return held.array
    return held.new_array(lw) if held else None


def _nested(lw: Lowering, value: Value) -> Operand:
    """The operand of `np.array`: lists within lists, down to numbers and arrays."""
    whole = _whole_array(lw, value)
    if whole is not None:
        return whole
    if is_sequence(value):
        return [_nested(lw, item) for item in lw.items(value)]
    if not numeric_type(lw.usable(value)):
        lw.decline(f"an array is made from {_described(value)}")
    return value


def index(lw: Lowering, value: Value) -> Operand:
    """An index into an array. A list in it becomes an array."""
    if is_sequence(value) and not is_list(value):
        return tuple([_index_part(lw, part) for part in lw.items(value)])
    return _index_part(lw, value)


def _index_part(lw: Lowering, part: Value) -> Operand:
    return as_array(lw, part) if is_sequence(part) or type(part) in (Range, range) else operand(lw, part)


def for_primitive(
    lw: Lowering, primitive: Primitive, parameters: Sequence[str], values: Sequence[Value]
) -> tuple[Operand, ...]:
    given = []
    for name, value in zip(parameters, values):
        if type(value) is Var and not (has_type(value, Shape) and name not in _SEQUENCE_PARAMETERS):
            given.append(value)
        elif primitive.ufunc not in _TAKING_NONE and (value is None or type(value) is Maybe):
            given.append(as_array(lw, present(lw, value)))
        elif name == "index":
            given.append(index(lw, value))
        elif name == "object":
            given.append(_nested(lw, value))
        elif name in _SEQUENCE_PARAMETERS or primitive.function in (len, operator.getitem):
            sizes = name in ("shape", "size") and is_list(value)
            given.append(operand(lw, tuple(lw.items(value)) if sizes else value))
        else:
            array = as_array(lw, value)
            is_lent = type(value) is Outside and primitive.sharing is not Sharing.FRESH
            given.append(lw.emit(np.copy, array) if is_lent else array)
    return tuple(given)
