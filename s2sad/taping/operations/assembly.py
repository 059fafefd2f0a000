"""Turn what NumPy would read as an array (a nested list, a Series) into one, keeping derivatives."""

from __future__ import annotations

import collections
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.table import NUMBERS, Table, is_inexact_array

SEQUENCES = (list, tuple, collections.deque)


def _is_object_array(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype == object


def is_numeric_sequence(value: Any) -> bool:
    """Whether the value is a nested sequence with nothing but numbers and plain arrays in it."""
    if _is_object_array(value):
        return all(map(_is_numeric, value.flat))
    return isinstance(value, SEQUENCES) and all(map(_is_numeric, value))


def _is_numeric(value: Any) -> bool:
    if type(value) in NUMBERS or (type(value) is np.ndarray and value.dtype.kind in "biufc"):
        return True
    return type(value) is range or is_numeric_sequence(value)


def assemble(tape: Tape, sequence: Any) -> Any:
    """`np.array(sequence)`, in time linear in its size and with nothing to compile."""
    if _is_object_array(sequence):
        sequence = sequence.tolist()
    made: Any = assemble(tape.enclosing, sequence) if tape.enclosing else np.array(sequence)
    if made.dtype == object and (unpacked := _unpacked(sequence)) is not sequence:
        return assemble(tape, unpacked)
    if is_inexact_array(made):
        numbers: dict[tuple[int, ...], Any] = {}
        arrays: dict[tuple[int, ...], Any] = {}
        _find_active_parts(tape.table, [sequence], (), numbers, arrays)
        if numbers:
            tape.write_elements(made, [index[1:] for index in numbers], list(numbers.values()))
        for index, part in arrays.items():
            tape.carry(made[(*index[1:], ...)], part)
    return made


def _unpacked(value: Any) -> Any:
    """A nested sequence with lists for the arrays of objects in it, or itself if there are none."""
    if _is_object_array(value):
        return value.tolist()
    items = [_unpacked(each) for each in value] if isinstance(value, SEQUENCES) else []
    return items if items and any(new is not old for new, old in zip(items, value)) else value


def _find_active_parts(
    table: Table, sequence: Any, index: tuple[int, ...], numbers: dict[Any, Any], arrays: dict[Any, Any]
) -> None:
    """Enter each under its index."""
    for k, part in enumerate(sequence):
        if id(part) in table.numbers:
            numbers[*index, k] = part
        elif isinstance(part, SEQUENCES):
            _find_active_parts(table, part, (*index, k), numbers, arrays)
        elif isinstance(part, np.ndarray) and table.has_array(part):
            arrays[*index, k] = part


def as_operand(dispatcher: Dispatcher, tape: Tape, value: Any) -> Any:
    """The number or plain array that NumPy would compute with, if there is one; else the value itself."""
    cls = type(value)
    if cls in NUMBERS or (cls is np.ndarray and not _is_object_array(value)):
        return value
    if is_numeric_sequence(value):
        if not tape.reaches_active_outwards([value]) and isinstance(value, tuple):
            return value  # It may be a shape, or axes.
        try:
            return assemble(tape, value)
        except ValueError:  # It is ragged.
            return value
    if cls is range:
        return np.asarray(value)
    if cls is np.flatiter:
        return dispatcher.call(np.ravel, value.base)
    number: Any
    for number in (int, float, complex):
        if isinstance(value, number):
            return number(value)
    if isinstance(value, (np.memmap, np.recarray)) or is_labelled(value):
        return np.asarray(value)
    if type(getattr(cls, "__array__", None)) is FunctionType and not isinstance(value, np.ndarray):
        return dispatcher.call(value.__array__)
    if type(getattr(cls, "__float__", None)) is FunctionType and not isinstance(value, np.ndarray):
        return dispatcher.call(value.__float__)
    return value


def is_labelled(value: Any) -> bool:
    """Whether the value is one of pandas' arrays."""
    return type(value).__module__.partition(".")[0] == "pandas" and hasattr(value, "__array__")
