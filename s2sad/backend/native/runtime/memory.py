"""Python's side of the memory of native code: pools, and results that are read out of them."""

from __future__ import annotations

import ctypes
import functools
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from s2sad.backend.native.llvm import machine
from s2sad.backend.native.llvm.entry import emit_program
from s2sad.backend.native.loops.form.nodes import Module
from s2sad.backend.native.loops.form.types import BOOLEAN, INT64
from s2sad.backend.native.routines import pool
from s2sad.backend.native.runtime.blocks import BYTES, HEADER, POOL_WORDS
from s2sad.backend.native.runtime.signals import RerunInPython
from s2sad.interrupts import uninterrupted

_MOST_IDLE = 4


@functools.cache
@uninterrupted
def _tidy() -> Any:
    return machine.python_function(emit_program(Module([pool.tidy.typed((INT64, INT64, BOOLEAN))])))


class Pool:
    """Whoever takes one from `idle` has it to themselves."""

    __slots__ = ("__weakref__", "address", "unfinished")

    def __init__(self) -> None:
        words = np.zeros(POOL_WORDS, np.intp)
        self.address: int = words.ctypes.data
        self.unfinished = 0
        """How many calls have raised, and so left blocks that nothing will release."""
        weakref.finalize(self, _empty, _tidy(), words).atexit = False

    def let_go(self, block: int) -> None:
        _tidy()(self.address, block, False)


def _empty(tidy: Any, words: Any) -> None:
    tidy(words.ctypes.data, 0, True)


idle: list[Pool] = []


def take() -> Pool:
    try:
        return idle.pop()
    except IndexError:
        return Pool()


def give_back(used: Pool) -> None:
    if len(idle) < _MOST_IDLE:
        idle.append(used)


def located(description: Any, dtype: np.dtype[Any], inputs: Sequence[Any], copies: dict[int, Any]) -> Any:
    """The array that native code describes: a view of an argument, or of a copy of its block."""
    (block, address), shape, steps = description
    if 0 in shape:
        return np.empty(shape, dtype)
    strides = tuple(step * dtype.itemsize for step in steps)
    if block:
        if block not in copies:
            size = ctypes.c_ssize_t.from_address(block + 8 * BYTES).value
            copies[block] = np.empty(size // dtype.itemsize + 1, dtype)
            ctypes.memmove(copies[block].ctypes.data, block + HEADER, size)
        return np.ndarray(shape, dtype, copies[block], address - block - HEADER, strides)
    arrays = [given for given in inputs if type(given) is np.ndarray]
    for given in arrays:
        if (given.ctypes.data, given.shape, given.strides, given.dtype) == (address, shape, strides, dtype):
            return given
    for given in arrays:
        while isinstance(given.base, np.ndarray):
            given = given.base
        start, stop = byte_bounds(given)
        if start <= address < stop and (given.flags.c_contiguous or given.flags.f_contiguous):
            return np.ndarray(shape, dtype, given.ravel("K"), address - start, strides)
    raise RerunInPython
