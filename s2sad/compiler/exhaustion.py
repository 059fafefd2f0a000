"""Raising `MemoryError` in Python code whose trace is about to outgrow the memory, before it is killed.

The code tests nothing, and so runs at full speed. A thread looks on, for as long as such code is running.
"""

from __future__ import annotations

import _thread
import ctypes
import os
import time
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from s2sad import free_memory

P = ParamSpec("P")
R = TypeVar("R")
TICK_SECONDS = 0.02
_WORTH_A_LOOK = 2**22
_running: list[int] = []
"""The thread of each watched call. Reading other threads' frames instead can crash Python 3.11."""
_awake = _thread.allocate_lock()


def watched(code: Callable[P, R]) -> Callable[P, R]:
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        _running.append(thread := _thread.get_ident())
        try:
            if not _awake.locked():
                _wake()
            return code(*args, **kwargs)
        finally:
            _running.remove(thread)

    return run


def _wake() -> None:
    if _awake.acquire(blocking=False):
        try:
            _thread.start_new_thread(_look_on, ())
        except RuntimeError:  # There are no threads to be had, so calls run to their end.
            return


def _look_on() -> None:
    before = None
    while True:
        time.sleep(TICK_SECONDS)
        _awake.release()  # First, so that a call which comes now is either seen or wakes another.
        if not _running or not _awake.acquire(blocking=False):
            return
        size = free_memory.resident_bytes()
        before = min(size, before or size)
        if size - before > _WORTH_A_LOOK:
            for thread in [] if free_memory.has_room_for(2 * (size - before)) else set(_running):
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(MemoryError)
                )
            before = size


def _after_fork() -> None:
    global _awake
    _running[:] = [thread for thread in _running if thread == _thread.get_ident()]
    _awake = _thread.allocate_lock()


if hasattr(os, "register_at_fork"):  # The other threads do not exist in the child.
    os.register_at_fork(after_in_child=_after_fork)
