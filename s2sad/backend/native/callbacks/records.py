"""The items of native tapes, as Python reads and writes them."""

from __future__ import annotations

import ctypes
import functools
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.backend.native.callbacks.callback import is_boxed
from s2sad.backend.native.runtime.blocks import HEADER, ITEM_BYTES, ITEMS, LENGTH
from s2sad.backend.native.runtime.signals import RerunInPython
from s2sad.ir.types import Array, Scalar, Shape, Stack, Type, kind_of

_HEADER = struct.Struct(f"{max(ITEMS, LENGTH, ITEM_BYTES) + 1}n")
WRITABLE = 0x200
"""CPython's `PyBUF_WRITE`."""
_view = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
Words = tuple[Any, ...]
NDArray = np.ndarray[Any, Any]


def _format(type_: Type) -> str:
    """One letter for each number in a value."""
    if is_boxed(type_) or isinstance(type_, Stack):
        return "n"
    if isinstance(type_, Scalar):
        dtype = np.dtype(type_.cls)
        return dtype.char.lower() * 2 if dtype.kind == "c" else dtype.char
    assert isinstance(type_, (Array, Shape)) and type_.ndim is not None
    return "n" * (type_.ndim if isinstance(type_, Shape) else 2 + 2 * type_.ndim)


def items_of(tape: int) -> tuple[Any, int, int]:
    """The memory of a tape's items, the size of one, and their number."""
    if not tape:  # It is undefined.
        return b"", 0, 0
    header = _HEADER.unpack(_view(tape, _HEADER.size, WRITABLE))
    size, count = header[ITEM_BYTES], header[LENGTH]
    return _view(header[ITEMS] + HEADER, count * size, WRITABLE), size, count


class Record:
    """An item with these fields. `objects` has the values that are boxed."""

    def __init__(self, fields: tuple[Type, ...]) -> None:
        self.fields = fields
        text = "n" * sum(isinstance(x, (Array, Stack)) and not is_boxed(x) for x in fields)
        self.spans = []
        for type_ in fields:
            self.spans.append(slice(len(text), len(text := text + _format(type_))))
        self.struct = struct.Struct(text)
        self.readers = [(_reader(type_), span) for type_, span in zip(fields, self.spans)]

    def items(self, tape: int) -> Iterator[Words]:
        memory, size, count = items_of(tape)
        return (self.struct.unpack_from(memory, k * size) for k in range(count))

    def values(self, words: Words, objects: Sequence[Any]) -> list[Any]:
        """Arrays are views of native memory."""
        return [read(words[span], objects) for read, span in self.readers]


record_of = functools.cache(Record)


class Finder(NamedTuple):
    """Finds the arrays in some fields of a tape's items, and in the tapes that other fields hold."""

    record: Record
    arrays: Sequence[int]
    tapes: Mapping[int, Finder]

    def arrays_on(self, tape: int) -> list[NDArray]:
        """Each once, however many items hold it."""
        return [array_at(*found) for found in dict.fromkeys(self._found(tape))]

    def _found(self, tape: int) -> Iterator[tuple[Words, Any]]:
        spans, fields = self.record.spans, self.record.fields
        for words in self.record.items(tape):
            yield from ((words[spans[k]], fields[k]) for k in self.arrays)
            for k, inner in self.tapes.items():
                yield from inner._found(words[spans[k].start])


def _reader(type_: Any) -> Callable[[Words, Sequence[Any]], Any]:
    if is_boxed(type_):
        return lambda words, objects: objects[words[0]]
    if isinstance(type_, Scalar):
        cls = type_.cls
        return lambda words, objects: cls(words[0] if len(words) == 1 else complex(*words))
    if isinstance(type_, Array):
        return lambda words, objects: array_at(words, type_)
    if isinstance(type_, Shape):
        return lambda words, objects: words
    record = record_of(type_.fields)

    def read_list(words: Words, objects: Sequence[Any]) -> list[Any]:
        items = (record.values(item, objects) for item in record.items(words[0]))
        return [item[0] if len(item) == 1 else tuple(item) for item in items]

    return read_list


def array_at(words: Words, type_: Array) -> NDArray:
    dtype, shape = type_.dtype, words[2 : 2 + type_.ndim]
    if 0 in shape:
        return np.empty(shape, dtype)
    strides = [step * dtype.itemsize for step in words[2 + type_.ndim :]]
    before = after = 0
    for size, stride in zip(shape, strides):
        before, after = before - min(stride, 0) * (size - 1), after + max(stride, 0) * (size - 1)
    memory = _view(words[1] - before, before + after + dtype.itemsize, WRITABLE)
    return np.ndarray(shape, dtype, memory, before, strides)


def writer(type_: Type) -> Callable[[Any, list[NDArray]], Words]:
    """`write(value, lent)` gives a value's words. An array's hold for as long as it is kept in `lent`."""

    def write_array(value: Any, lent: list[NDArray]) -> Words:
        array = np.asarray(value)
        if Array(array.dtype, array.ndim) != type_:
            raise RerunInPython
        if not array.flags.aligned or any(step % array.itemsize for step in array.strides):
            array = array.copy()
        lent.append(array)
        return 0, array.ctypes.data, *array.shape, *[step // array.itemsize for step in array.strides]

    def write_real(value: Any, lent: list[NDArray]) -> Words:
        if isinstance(value, np.complexfloating):  # `struct` would drop a part of it.
            raise RerunInPython
        return (value,)

    if isinstance(type_, Scalar):
        return (lambda value, lent: (value.real, value.imag)) if kind_of(type_) == "c" else write_real
    return write_array if isinstance(type_, Array) else lambda value, lent: value
