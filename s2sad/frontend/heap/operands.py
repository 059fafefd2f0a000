"""From compile-time values to what an operation takes: operands, and constants for its options."""

from __future__ import annotations

import enum
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, raising, variants
from s2sad.frontend.heap import containers, run_time_lists
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import (
    METHODS,
    methods_of,
)
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import External, Maybe, Range, Symbolic, Value, Variant
from s2sad.frontend.values.list_layouts import PackedList
from s2sad.frontend.values.predicates import (
    as_operand,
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
from s2sad.ir.types import Shape, kind_of

_TAKING_NONE = (None, np.where, np.equal, np.not_equal, np.logical_not, np.logical_and, np.logical_or)
_SEQUENCE_PARAMETERS = frozenset({"shape", "size", "object", "arrays", "tup", "fields", "reps"})


def constant(ev: Evaluator, value: Value) -> Any:
    value = ev.env.usable(value)
    if is_constant(value):
        return value
    if type(value) is Var:
        if ev.ir.integers.is_pinnable(value):
            return ev.ir.integers.constant(value)
        for site in ev.ir.integers.roots(value) or ():
            if site and ("unroll", site) not in ev.env.hints:
                raise Retry("", (("unroll", site), True))
    elif type(value) is slice:
        return slice(*constant(ev, (value.start, value.stop, value.step)))
    elif type(value) is Range:
        return range(*constant(ev, value.bounds))
    elif isinstance(value, tuple):
        return like(value, [constant(ev, item) for item in value])
    elif is_sequence(value):
        return (list if is_list(value) else tuple)([constant(ev, item) for item in ev.items(value)])
    elif is_dict(value):
        return {key: constant(ev, item) for key, item in containers.entries(ev.world, value).items()}
    elif type(value) is Variant:
        raise Retry("which of several values it is, is only known as the code runs", value.hint)
    name = getattr(value, "name", "")
    raise NotStatic(
        f"{f'`{name}`' if name else 'a value'} is needed in advance, but is only known as the code runs"
    )


def option(ev: Evaluator, value: Value) -> Any:
    """As `constant`, but a float from outside that carries no derivative will do too."""
    if is_sequence(value) and not is_list(value):
        return tuple([option(ev, item) for item in ev.items(value)])
    given = ev.world.inputs.get(value) if type(value) is Var else None
    if (
        given
        and not given.varied
        and isinstance(given.value, (float, np.floating))
        and not np.isnan(given.value)
    ):
        return ev.ir.integers.constant(given.var)
    return constant(ev, value)


def present(ev: Evaluator, value: Value) -> Value:
    """A value that might have been None, where None would raise."""
    if value is None or type(value) is Maybe:
        is_there = value is not None and value.present
        branches.require(ev, is_there, TypeError, "a value that is None was used in a calculation")
        assert value is not None
        return present(ev, value.value)
    return ev.env.usable(value)


def presumed_present(ev: Evaluator, value: Value) -> Value:
    """A value that might be None, on the guess that it is not. A test of that may be out of sight."""
    if type(value := ev.env.usable(value)) is not Maybe or not raising.may_leave_out(ev):
        return value
    branches.branch(ev, value.present, lambda: None, lambda: raising.leave_out(ev))
    return ev.env.usable(value.value)


def operand(ev: Evaluator, value: Value) -> Operand:
    if type(value) is Maybe:
        value = presumed_present(ev, value)
    if type(value) is Var:
        return value
    if type(value) is slice:
        return slice(*[operand(ev, part) for part in (value.start, value.stop, value.step)])
    if is_sequence(value):
        return (list if is_list(value) else tuple)([operand(ev, item) for item in ev.items(value)])
    if isinstance(ev.env.usable(value), Symbolic):
        raise NotStatic(f"{_described(value)} is given to a function that takes numbers and arrays")
    return as_operand(value)


def _described(value: Value) -> str:
    if type(value) is Maybe:
        return "a value that may be None"
    cls = type(value.value) if type(value) is External else getattr(value, "cls", type(value))
    return f"a {cls.__name__}"


def plain(ev: Evaluator, value: Value) -> Value:
    """A run-time list or deque as a list that NumPy's functions take. Anything else stays as it is."""
    copy = getattr(methods_of(value), "_as_plain", None)
    return ev.call(copy, (value,)) if copy else value


def as_array(ev: Evaluator, value: Value) -> Operand:
    whole = _whole_array(ev, value)
    if whole is not None:
        return whole
    return ev.ir.emit(np.array, _nested(ev, value)) if is_sequence(value) else operand(ev, value)


def _whole_array(ev: Evaluator, value: Value) -> Operand | None:
    """A sequence whose length is not known in advance, as an array."""
    if isinstance(value, (Range, range)):
        bounds = value.bounds if isinstance(value, Range) else (value.start, value.stop, value.step)
        return as_operand(ev.call(np.arange, bounds))
    held = run_time_lists.at_run_time(ev.env, ev.world, plain(ev, value))
    if type(value) is External and isinstance(held, PackedList):
        return held.array
    return as_operand(run_time_lists.new_array(ev, held) if held else None)


def _nested(ev: Evaluator, value: Value) -> Operand:
    """The operand of `np.array`: lists within lists, down to numbers and arrays."""
    value = presumed_present(ev, value)
    whole = _whole_array(ev, value)
    if whole is not None:
        return whole
    if is_sequence(value):
        return [_nested(ev, item) for item in ev.items(value)]
    if not numeric_type(ev.env.usable(value)):
        raise NotStatic(f"an array is made from {_described(value)}")
    return as_operand(value)


def index(ev: Evaluator, value: Value) -> Operand:
    """An index into an array. A list in it becomes an array."""
    value = presumed_present(ev, value)
    if is_sequence(value) and not is_list(value):
        return tuple([_index_part(ev, part) for part in ev.items(value)])
    return _index_part(ev, value)


def _index_part(ev: Evaluator, part: Value) -> Operand:
    if type(part) is Variant and all(isinstance(case, enum.IntEnum) for case in part.cases.values()):
        return as_operand(variants.split(ev, part, int))  # type: ignore[arg-type]
    if isinstance(part, enum.IntEnum):
        return int(part)
    if type(part) not in (Range, range, External) and type(grown := _whole_array(ev, part)) is Var:
        is_whole = kind_of(grown.type) == "i"  # If the list stays empty, its array is of floats.
        return as_operand(ev.call(np.ndarray.astype, (grown, np.intp))) if is_whole else grown
    return (
        as_array(ev, part)
        if is_sequence(part) or methods_of(part) is METHODS[list] or type(part) in (Range, range)
        else operand(ev, part)
    )


def for_primitive(
    ev: Evaluator, primitive: Primitive, parameters: Sequence[str], values: Sequence[Value]
) -> tuple[Operand, ...]:
    given: list[Operand] = []
    for name, value in zip(parameters, values):
        if type(value) is Var and not (has_type(value, Shape) and name not in _SEQUENCE_PARAMETERS):
            given.append(value)
        elif primitive.ufunc not in _TAKING_NONE and (value is None or type(value) is Maybe):
            given.append(as_array(ev, present(ev, value)))
        elif name == "index":
            given.append(index(ev, value))
        elif name == "object":
            given.append(_nested(ev, value))
        elif name in _SEQUENCE_PARAMETERS or primitive.function in (len, operator.getitem):
            sizes = name in ("shape", "size") and is_list(value)
            given.append(operand(ev, tuple(ev.items(value)) if sizes else value))
        else:
            made = as_array(ev, value)
            may_alias_input = type(value) is External and primitive.sharing is not Sharing.FRESH
            given.append(ev.ir.emit(np.copy, made) if may_alias_input else made)
    return tuple(given)


def array(ev: Evaluator, value: Value) -> Operand:
    """A number or an array as it is, and a sequence as an array."""
    return as_operand(value if numeric_type(value) else as_array(ev, value))
