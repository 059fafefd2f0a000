"""Arrays of objects. They hold references, as lists do, and their arithmetic is each element's own."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.operations.assembly import SEQUENCES
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import OPERATORS
from s2sad.taping.tape.table import NUMBERS

_NAMES = {function: name for name, function in OPERATORS.items() if "matmul" not in name}
_NAMES |= {np.add: "add", np.subtract: "sub", np.multiply: "mul", np.divide: "truediv", np.negative: "neg"}
_REDUCTIONS = {np.sum: "add", np.ndarray.sum: "add", np.prod: "mul", np.ndarray.prod: "mul"}
_REARRANGING = frozenset(
    {
        np.array, np.asarray, np.asanyarray, np.copy, np.reshape, np.ravel, np.concatenate, np.append,
        np.roll, np.flip, np.take, np.stack, np.hstack, np.vstack, np.transpose, np.squeeze, np.atleast_1d,
        np.atleast_2d, np.tile, np.repeat, np.ndarray.copy, np.ndarray.flatten, np.delete,
        np.ndarray.reshape, np.ndarray.ravel, np.ndarray.transpose, np.ndarray.squeeze,
    }
)  # fmt: skip


def _holds_objects(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.dtype == object)
    if isinstance(value, SEQUENCES):
        return any(_holds_objects(each) or _is_object(each) for each in value)
    return False


def _is_object(value: Any) -> bool:
    return not isinstance(value, (*NUMBERS, str, range, *SEQUENCES)) and not hasattr(value, "__array__")


def compute(
    dispatcher: Dispatcher, tape: Tape, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
) -> Any:
    """The result of a NumPy call on such an array, or NotImplemented."""
    if not any(map(_holds_objects, args)) and kwargs.get("dtype") is not object:
        return NotImplemented
    if function in (np.ndarray.item, np.ndarray.tolist):
        return function(*args)
    if function in _REARRANGING and kwargs.get("dtype", object) is object:
        result = function(*args, **kwargs)
        is_kept = not isinstance(result, np.ndarray) or result.dtype == object
        held = set(map(id, result.flat)) if is_kept and isinstance(result, np.ndarray) else set()
        return result if is_kept and keeps_identities(tape, args, held) else NotImplemented
    if kwargs:
        return NotImplemented
    if function in _REDUCTIONS and len(args) == 1:
        terms = elements(dispatcher, args[0]).ravel().tolist()
        return functools.reduce(functools.partial(dispatcher.binary, _REDUCTIONS[function]), terms)
    if function not in _NAMES:
        return NotImplemented
    name = _NAMES[function]
    each = functools.partial(dispatcher.binary if len(args) == 2 else dispatcher.unary, name)
    operands = [elements(dispatcher, arg) for arg in args]
    is_in_place = len(args) == 2 and name[0] == "i"
    return np.frompyfunc(each, len(args), 1)(*operands, **({"out": args[0]} if is_in_place else {}))


def keeps_identities(tape: Tape, values: Sequence[Any], held: set[int]) -> bool:
    """NumPy makes new numbers of a numeric array's elements, unless it holds it whole, as a ragged row."""
    return all(
        keeps_identities(tape, value, held)
        if isinstance(value, SEQUENCES)
        else id(value) in held
        or not (isinstance(value, np.ndarray) and any(each.is_active(value) for each in tape.chain))
        for value in values
    )


def elements(dispatcher: Dispatcher, value: Any) -> Any:
    """The value as an array of objects, each with its derivative."""
    if not isinstance(value, (np.ndarray, *SEQUENCES)):
        made = np.empty((), object)
        made[()] = value
        return made
    if isinstance(value, SEQUENCES) and _holds_objects(value):
        return dispatcher.call(np.array, value)
    array = dispatcher.call(np.asarray, value)
    made = np.empty(array.shape, object)
    for index in np.ndindex(array.shape):
        made[index] = dispatcher.getitem(array, index)
    return made


def is_object_dtype(value: Any) -> bool:
    return value is object or (isinstance(value, (str, np.dtype)) and value in ("O", "object"))


def has_object_array(value: Any) -> bool:
    if isinstance(value, SEQUENCES):
        return any(type(each) is not float and has_object_array(each) for each in value)
    return type(value) is np.ndarray and value.dtype == object


def typed_like(dispatcher: Dispatcher, result: Any, real: Any) -> Any:
    """A result that was computed in numeric arrays, with Python's numbers where the real one has them."""
    if type(real) in (tuple, list) and type(result) in (tuple, list) and len(real) == len(result):
        return type(real)([typed_like(dispatcher, *pair) for pair in zip(result, real)])
    if type(real) in (float, complex) and isinstance(result, np.inexact):
        return dispatcher.call(np.generic.item, result)
    if type(real) is not np.ndarray or real.dtype != object or np.shape(result) != real.shape:
        return result
    made = real.copy("K")
    for index in np.ndindex(real.shape):
        if isinstance(real[index], (float, complex, np.inexact)):
            made[index] = typed_like(dispatcher, dispatcher.getitem(result, index), real[index])
    return made
