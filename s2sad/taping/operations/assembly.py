"""Turn what NumPy would read as an array (a nested list, a Series) into one, keeping derivatives."""

from __future__ import annotations

import collections
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import is_table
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


def is_list_of_numbers(value: Any, depth: int = 2) -> bool:
    """A quick test for the commonest argument of `np.array`."""
    if type(value) is not list and type(value) is not tuple:
        return False
    return NUMBERS.issuperset(map(type, value)) or (
        depth > 1 and all(is_list_of_numbers(x, depth - 1) for x in value)
    )


def assemble(tape: Tape, sequence: Any, dtype: Any = None) -> Any:
    """`np.array(sequence)`, in time linear in its size and with nothing to compile."""
    if _is_object_array(sequence):
        sequence = sequence.tolist()
    made: Any = assemble(tape.enclosing, sequence, dtype) if tape.enclosing else np.array(sequence, dtype)
    if made.dtype == object and (unpacked := _unpacked(sequence)) is not sequence:
        return assemble(tape, unpacked, dtype)
    if is_inexact_array(made):
        found = _ActiveParts(tape.table)
        if isinstance(sequence, SEQUENCES):
            found.search(sequence, ())
        else:  # An array of objects with no axes has given its element.
            found.search([sequence], ())
            found.indices, found.arrays = [()] * len(found.numbers), [((), x) for _, x in found.arrays]
        if found.numbers:
            tape.write_elements(made, found.indices, found.numbers)
        for index, part in found.arrays:
            tape.carry(made[(*index, ...)], part)
    return made


def _unpacked(value: Any) -> Any:
    """A nested sequence with lists for the arrays of objects in it, or itself if there are none."""
    if _is_object_array(value):
        return value.tolist()
    items = [_unpacked(each) for each in value] if isinstance(value, SEQUENCES) else []
    return items if items and any(new is not old for new, old in zip(items, value)) else value


class _ActiveParts:
    """Those of a nested sequence, each with its index."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.indices: list[tuple[int, ...]] = []
        self.numbers: list[Any] = []
        self.arrays: list[tuple[tuple[int, ...], Any]] = []

    def search(self, sequence: Any, index: tuple[int, ...]) -> None:
        active = self.table.numbers
        if (
            len(sequence) > 4
            and NUMBERS.issuperset(map(type, sequence))
            and active.keys().isdisjoint(map(id, sequence))
        ):
            return
        for k, part in enumerate(sequence):
            if id(part) in active:
                self.indices.append((*index, k))
                self.numbers.append(part)
            elif isinstance(part, SEQUENCES):
                self.search(part, (*index, k))
            elif isinstance(part, np.ndarray) and self.table.has_array(part):
                self.arrays.append(((*index, k), part))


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
    if isinstance(value, int):
        return int(value)
    if isinstance(value, (float, complex)):
        return plain_number(tape, value)
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    if is_labelled(value):
        return dispatcher.call(value.to_numpy)
    if type(getattr(cls, "__array__", None)) is FunctionType:
        return dispatcher.call(value.__array__)
    if type(getattr(cls, "__float__", None)) is FunctionType:
        return dispatcher.call(value.__float__)
    return value


def plain_number(tape: Tape, number: Any) -> Any:
    """The float or complex number that an instance of a subclass is."""
    base: Any = float if isinstance(number, float) else complex
    plain = base.__pos__(number)
    return share_derivative(tape, np.float64(plain) if isinstance(number, np.float64) else plain, number)


def share_derivative(tape: Tape, made: Any, source: Any) -> Any:
    """Give a new number the derivatives of an equal one, whatever their classes."""
    for each in tape.chain:
        if id(source) in each.table.numbers:
            each.table.add_number(made, each.table.numbers[id(source)])
    return made


def is_labelled(value: Any) -> bool:
    """Whether the value is one of pandas' arrays."""
    is_from_pandas = type(value).__module__.partition(".")[0] == "pandas"
    return (is_from_pandas and hasattr(value, "to_numpy") and hasattr(value, "__array__")) or is_table(value)
