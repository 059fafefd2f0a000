"""Results that Python reads out of the pool: lists, and arrays that may share memory with others."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from s2sad.backend.native.callbacks.records import NDArray, Words, items_of, record_of
from s2sad.backend.native.runtime.blocks import BYTES, HEADER
from s2sad.backend.native.runtime.signals import RerunInPython
from s2sad.ir.types import Array, Scalar, Stack, Type


def holds_arrays(type_: Type) -> bool:
    return isinstance(type_, Array) or (isinstance(type_, Stack) and any(map(holds_arrays, type_.fields)))


def arrays_in(values: Sequence[Any]) -> Iterator[NDArray]:
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif type(value) in (list, tuple):
            yield from arrays_in(value)


class Results:
    """Those of one call, which was `given` these arrays. What is one object natively is one here too."""

    def __init__(self, given: Sequence[NDArray]) -> None:
        self._given = given
        self._copies: dict[int, NDArray] = {}
        self._seen: dict[Any, Any] = {}

    def array(self, description: Any, dtype: np.dtype[Any]) -> Any:
        """The array that native code describes: a view of an argument, or of a copy of its block."""
        (block, address), shape, steps = description
        if 0 in shape:
            return np.empty(shape, dtype)
        strides = tuple([step * dtype.itemsize for step in steps])
        if (key := (address, shape, strides, dtype)) not in self._seen:
            self._seen[key] = self._in_block(block, *key) if block else self._in_argument(*key)
        return self._seen[key]

    def _in_block(self, block: int, address: int, shape: Words, strides: Words, dtype: Any) -> NDArray:
        if block not in self._copies:
            size = ctypes.c_ssize_t.from_address(block + 8 * BYTES).value
            self._copies[block] = copy = np.empty(size // dtype.itemsize + 1, dtype)
            ctypes.memmove(copy.ctypes.data, block + HEADER, size)
        return np.ndarray(shape, dtype, self._copies[block], address - block - HEADER, strides)

    @functools.cached_property
    def _arguments(self) -> dict[Any, NDArray]:
        return {(x.ctypes.data, x.shape, x.strides, x.dtype): x for x in self._given[::-1]}

    def _in_argument(self, address: int, shape: Words, strides: Words, dtype: Any) -> NDArray:
        if (found := self._arguments.get((address, shape, strides, dtype))) is not None:
            return found
        for given in self._given:
            while isinstance(given.base, np.ndarray):
                given = given.base
            start, stop = byte_bounds(given)
            if start <= address < stop and (given.flags.c_contiguous or given.flags.f_contiguous):
                return np.ndarray(shape, dtype, given.ravel("K"), address - start, strides)
        raise RerunInPython

    def list(self, tape: int, type_: Stack) -> Any:
        if tape not in self._seen or not tape:
            self._seen[tape] = self._items(tape, type_.fields)
        return self._seen[tape]

    def _items(self, tape: int, fields: tuple[Type, ...]) -> Any:
        if len(fields) == 1 and isinstance(fields[0], Scalar):
            numbers: NDArray = np.frombuffer(items_of(tape)[0], cls := fields[0].cls)
            return [*numbers] if issubclass(cls, np.generic) else numbers.tolist()
        record = record_of(fields)
        items = [
            [self._value(words[span], type_, read) for type_, (read, span) in zip(fields, record.readers)]
            for words in record.items(tape)
        ]
        return [item[0] if len(item) == 1 else tuple(item) for item in items]

    def _value(self, words: Words, type_: Type, read: Any) -> Any:
        if isinstance(type_, Array):
            return self.array((words[:2], words[2 : 2 + type_.ndim], words[2 + type_.ndim :]), type_.dtype)
        return self.list(words[0], type_) if isinstance(type_, Stack) else read(words, ())
