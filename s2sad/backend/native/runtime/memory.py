"""Python's side of the pools that native code allocates from."""

from __future__ import annotations

import functools
import weakref
from typing import Any

import numpy as np

from s2sad.backend.native.llvm import machine
from s2sad.backend.native.llvm.entry import emit_program
from s2sad.backend.native.loops.form.nodes import Module
from s2sad.backend.native.loops.form.types import BOOLEAN, INT64
from s2sad.backend.native.routines import pool
from s2sad.backend.native.runtime.blocks import POOL_WORDS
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
