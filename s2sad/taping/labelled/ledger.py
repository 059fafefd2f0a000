"""Codes that stand for active values, so that pandas itself shows where each one goes.

A code is a position in the ledger, times a float far larger than any datum. So it goes wherever a float can,
and is told from a constant when it comes out. NaN and infinity stay, since pandas acts on them.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from s2sad.compiler.wrapped import columns_of, is_table
from s2sad.errors import OpaqueCallError
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.labelled import tables
from s2sad.taping.labelled.tables import is_float, is_grouped, is_indexer
from s2sad.taping.operations.assembly import assemble, plain_number
from s2sad.taping.operations.subclasses import agree, overwrite
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.table import INEXACT, NDArray, is_leaf

_UNIT = 2.0**800
_MOST_CODES = 2.0**40


def positions_in(coded: Any) -> NDArray:
    """The position that each float stands for, or -1 for one that is no code."""
    numbers = np.asarray(np.real(coded), float) / _UNIT
    return np.where((numbers >= 1) & (numbers < _MOST_CODES), numbers - 1, -1).astype(np.intp)


def _is_code(value: Any) -> bool:
    return type(value) in INEXACT and _UNIT <= float(value.real) < _UNIT * _MOST_CODES


def _like(container: Any, parts: list[Any]) -> Any:
    if isinstance(container, dict):
        return type(container)(zip(container, parts))
    return tuple.__new__(type(container), parts) if isinstance(container, tuple) else parts


def _parts(container: Any) -> list[Any] | None:
    if isinstance(container, tuple) or type(container) is list:
        return list(container)
    is_dict = isinstance(container, dict) and not hasattr(container, "default_factory")
    return list(container.values()) if is_dict else None


class Ledger(Boundary):
    """The values of one call of pandas, whose `name` is for a refusal."""

    def __init__(self, dispatcher: Dispatcher, tape: Tape, name: str) -> None:
        self.dispatcher, self.tape, self.name = dispatcher, tape, name
        self._size = 0
        self._filled: dict[int, NDArray] = {}
        """By identity, the new memory that `adopt` has made active. Other parts of a result may lie in it."""
        self._values: Any = None
        self._pending: list[Any] = []
        """What is yet to join `_values`: vectors, lists of numbers, and functions that give a vector."""

    def refuse(self, problem: str = "cannot be followed with these arguments") -> NoReturn:
        self.tape.refusals.refuse(
            OpaqueCallError,
            f"A value that carries a derivative reaches `{self.name}`, which {problem}.",
            "Compute this step with plain arrays, from to_numpy(), "
            "or use s2sad.stop_gradient if no derivative should flow through it.",
        )

    def is_active(self, value: Any) -> bool:
        return any(tape.is_active(value) for tape in self.tape.chain)

    def reserve(self, count: int, values: Any) -> NDArray:
        """New codes for a vector of values, or for what a function will give when they are first needed."""
        self._pending.append(values)
        self._size += count
        return np.arange(self._size - count + 1, self._size + 1) * _UNIT

    def extend(self, values: Any) -> float | None:
        """One more code for the list or the function that was reserved last. None if that is not `values`."""
        if not self._pending or self._pending[-1] is not values:
            return None
        self._size += 1
        return self._size * _UNIT

    def values(self) -> Any:
        """A copy of all that has a code, with its derivatives."""
        pending, self._pending = self._pending, []
        parts = [] if self._values is None else [self._values]
        for each in pending:
            parts.append(
                each() if callable(each) else assemble(self.tape, each) if type(each) is list else each
            )
        if pending:
            self._values = self.dispatcher.call(np.concatenate, parts)
        return self._values

    def take(self, positions: Any) -> Any:
        return self.dispatcher.getitem(self.values(), positions)

    def encode(self, value: Any) -> Any:
        """The same, with codes for its active values. What has none is not copied."""
        if type(value) in INEXACT:
            return self._code_for_number(value) if self.is_active(value) and value == value else value
        if isinstance(value, (float, complex)):
            return self.encode(plain_number(self.tape, value)) if self.is_active(value) else value
        if isinstance(value, np.ndarray):
            return self._encode_array(value)
        if is_table(value):
            return tables.with_arrays(value, self.encode)
        if is_grouped(value) or is_indexer(value):
            return tables.with_table(value, self.encode(value.obj))
        if (parts := _parts(value)) is not None:
            coded = [self.encode(each) for each in parts]
            return value if all(map(operator.is_, coded, parts)) else _like(value, coded)
        if self.tape.reaches_active_outwards([value]):
            self.refuse(f"is given it inside a {type(value).__name__}")
        return value

    def _code_for_number(self, number: Any) -> Any:
        if not self._pending or type(self._pending[-1]) is not list:
            self._pending.append([])
        self._pending[-1].append(number)
        self._size += 1
        return (complex if np.iscomplexobj(number) else np.float64)(self._size * _UNIT)

    def _encode_array(self, array: NDArray) -> NDArray:
        if array.dtype == object and self.tape.reaches_active_outwards([array]):
            return np.asarray(np.frompyfunc(self.encode, 1, 1)(array), object)
        if not self.is_active(array):
            return array
        if type(array) is not np.ndarray or not is_float(array):
            self.refuse(f"is given it inside a {type(array).__name__} of {array.dtype}")
        codes = self.reserve(array.size, self.dispatcher.call(np.ravel, array)).reshape(array.shape)
        coded = np.where(np.isfinite(array), codes, array)
        return coded.astype(complex if array.dtype.kind == "c" else float)

    def decode(self, coded: Any) -> Any:
        """The same, with active values for its codes."""
        if _is_code(coded):
            return self.take(int(coded.real / _UNIT) - 1)
        if is_table(coded):
            self._check_labels(coded)
            return tables.with_arrays(coded, self.decode)
        if isinstance(coded, np.ndarray) and coded.dtype == object:
            return np.frompyfunc(self.decode, 1, 1)(coded, out=np.empty_like(coded))
        if is_float(coded) and ((positions := positions_in(coded)) >= 0).any():
            return self._merged(positions, coded)
        parts = _parts(coded)
        return coded if parts is None else _like(coded, [self.decode(each) for each in parts])

    def _merged(self, positions: NDArray, constants: NDArray) -> Any:
        is_coded = positions >= 0
        found = self.take(np.maximum(positions, 0))
        if found.dtype.kind == "c" and constants.dtype.kind == "f":
            found = self.dispatcher.call(np.real, found)
        if is_coded.all():
            return found
        return self.dispatcher.call(np.where, is_coded, found, np.array(constants))

    def _check_labels(self, coded: Any) -> None:
        for axis in coded.axes:
            for level in getattr(axis, "levels", [axis]):
                if level.dtype.kind == "f" and (positions_in(level.to_numpy()) >= 0).any():
                    self.refuse("makes labels of it")

    def adopt(self, real: Any, coded: Any, is_written: bool = False) -> Any:
        """Give a real result the derivatives of what the same call gave for codes.

        Active memory in it is a view of an operand, and has them already, unless pandas has written to it.
        """
        if is_grouped(real):
            self.adopt(real.obj, coded.obj)
        elif is_table(real):
            self._adopt_table(real, coded, is_written)
        elif is_float(real):
            self._adopt_array(real, coded, is_written)
        elif isinstance(real, np.ndarray) and real.dtype == object and np.shape(coded) == real.shape:
            if self._holds_code(coded):
                view = real.view()
                view.flags.writeable = True
                np.frompyfunc(self.adopt, 2, 1)(real, coded, out=view)
            elif any(type(a) is str is type(b) and a != b for a, b in zip(real.flat, coded.flat)):
                self.refuse("makes text of it")
        elif _is_code(coded) and is_leaf(real):
            found = self.decode(coded)
            if not agree(found, real):
                self.refuse()
            found = self.dispatcher.call(np.real, found) if np.isrealobj(real) else found
            return found if type(found) is type(real) else self.dispatcher.call(type(real), found)
        elif (parts := _parts(real)) is not None and len(parts) == len(others := _parts(coded) or ()):
            if isinstance(real, dict) and any(map(_is_code, coded)):
                self.refuse("makes keys of it")
            return _like(real, [self.adopt(*pair) for pair in zip(parts, others)])
        elif is_written and _is_whole(real) and is_float(coded) and (positions_in(coded) >= 0).any():
            self.refuse("stores it in a column of integers")
        elif not _is_whole(real) and not _are_same(real, coded):
            self.refuse()
        return real

    def _holds_code(self, objects: NDArray) -> bool:
        return any(_is_code(each) or isinstance(each, (np.ndarray, list, tuple)) for each in objects.flat)

    def _adopt_table(self, real: Any, coded: Any, is_written: bool) -> None:
        if not is_table(coded) or coded.shape != real.shape:
            self.refuse()
        self._check_labels(coded)
        if not all(mine.equals(theirs) for mine, theirs in zip(real.axes, coded.axes)):
            self.refuse()
        pairs = list(zip(columns_of(real), columns_of(coded)))
        for column, codes in pairs:
            self.adopt(column, codes, is_written)
        # Pandas keeps columns of one type in one array. A constant one may be a key, so it is set apart,
        # unless something else may share it, as after `DataFrame(array, copy=False)`.
        for k, (column, codes) in enumerate(pairs if real.ndim == 2 and not is_written else ()):
            is_mixed = is_float(column) and self.is_active(column) and not (positions_in(codes) >= 0).any()
            if is_mixed and id(self.tape.table.root(column)) in self._filled:
                real.isetitem(k, column.copy())

    def _adopt_array(self, real: NDArray, coded: Any, is_written: bool) -> None:
        is_active = self.is_active(real)
        root = self.tape.table.root(real)
        if not is_active:
            self._filled[id(root)] = root
        elif not is_written and id(root) not in self._filled:
            return
        if not is_float(coded) or coded.shape != real.shape:
            self.refuse()
        positions = positions_in(coded)
        is_coded = positions >= 0
        if not agree(coded[~is_coded], real[~is_coded]):
            self.refuse()
        if is_coded.any():
            found = self._merged(positions, real)
            if not agree(found, real):
                self.refuse()
            overwrite(self.dispatcher, real, found)
        elif is_active:
            overwrite(self.dispatcher, real, np.array(real))

    def following(self, callback: Any, name: str = "call") -> Callable[..., Any]:
        """What pandas can call with codes in place of the user's function."""

        def call(*args: Any, **kwargs: Any) -> Any:
            given = [self._decode_argument(each) for each in args]
            return self.encode(self.dispatcher.call(callback, *given, **self.decode(kwargs)))

        call.__name__ = getattr(callback, "__name__", name)
        return call

    def _decode_argument(self, coded: Any) -> Any:
        found = self.decode(coded)
        if is_table(coded) and coded.ndim == 2 and "name" in vars(coded):  # A group's key.
            object.__setattr__(found, "name", coded.name)
        return found


def _is_whole(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biu"


def _are_same(real: Any, coded: Any) -> bool:
    if real is coded:
        return True
    if hasattr(real, "equals"):
        return bool(real.equals(coded))
    if isinstance(real, np.ndarray):
        return bool(np.array_equal(real, coded, equal_nan=real.dtype.kind in "mM"))
    return bool(real == coded or (real != real and coded != coded))


def listed(value: Any) -> Any:
    """An iterator's items, so that they can be gone through twice. Anything else as it is."""
    return list(value) if isinstance(value, Iterator) else value
