"""Python's side of the pools that native code allocates from."""

from __future__ import annotations

import ctypes
import functools
import weakref
from typing import Any

import numpy as np

from s2sad.backend.native.llvm import machine
from s2sad.backend.native.llvm.emitter import emit_routine
from s2sad.backend.native.loops.form.types import BOOLEAN, INT64
from s2sad.backend.native.routines import pool
from s2sad.backend.native.runtime.blocks import POOL_WORDS
from s2sad.interrupts import uninterrupted

_MOST_IDLE = 4


@functools.cache
@uninterrupted
def _routines() -> tuple[Any, Any]:
    """The library's `let_go` and `trim`, which a program that uses a pool has needed already."""
    let_go, trim = emit_routine(pool.let_go, (INT64,)), emit_routine(pool.trim, (INT64, BOOLEAN))
    return (
        ctypes.CFUNCTYPE(None, ctypes.c_int64)(machine.load(let_go.assembly)),
        ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_bool)(machine.load(trim.assembly)),
    )


class Pool:
    """Whoever takes one from `idle` has it to themselves."""

    __slots__ = ("__weakref__", "address", "unfinished")

    def __init__(self) -> None:
        words = np.zeros(POOL_WORDS, np.intp)
        self.address: int = words.ctypes.data
        self.unfinished = 0
        """How many calls have raised, and so left blocks that nothing will release."""
        weakref.finalize(self, _empty, _routines()[1], words).atexit = False

    def let_go(self, block: int) -> None:
        let_go, trim = _routines()
        let_go(block)
        trim(self.address, False)


def _empty(trim: Any, words: Any) -> None:
    trim(words.ctypes.data, True)


idle: list[Pool] = []


def take() -> Pool:
    try:
        return idle.pop()
    except IndexError:
        return Pool()


def give_back(used: Pool) -> None:
    if len(idle) < _MOST_IDLE:
        idle.append(used)
