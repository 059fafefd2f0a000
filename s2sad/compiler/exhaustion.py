"""Raising `MemoryError` in Python code whose trace is about to outgrow the memory, before it is killed.

The code tests nothing, and so runs at full speed. A thread looks on, for as long as such code is running.
"""

from __future__ import annotations

import _thread
import ctypes
import os
import sys
import time
import traceback
from collections.abc import Callable
from types import CodeType
from typing import Any, TypeVar

from s2sad import free_memory

F = TypeVar("F", bound=Callable[..., Any])
TICK_SECONDS = 0.02
_WORTH_A_LOOK = 2**22
_places: set[CodeType] = set()
_awake = _thread.allocate_lock()


def may_exhaust(function: F) -> F:
    """Mark a function as one to be cut short. It must call `watch`."""
    _places.add(function.__code__)
    return function


def watch() -> None:
    if not _awake.locked() and _awake.acquire(blocking=False):
        try:
            _thread.start_new_thread(_look_on, ())
        except RuntimeError:  # There are no threads to be had, so calls run to their end.
            return


def watched(code: Callable[..., Any]) -> Callable[..., Any]:
    @may_exhaust
    def run(*inputs: Any) -> Any:
        if not _awake.locked():
            watch()
        return code(*inputs)

    return run


def _threads() -> list[int]:
    return [
        thread
        for thread, top in sys._current_frames().items()
        if any(frame.f_code in _places for frame, _ in traceback.walk_stack(top))
    ]


def _look_on() -> None:
    before = None
    while True:
        time.sleep(TICK_SECONDS)
        _awake.release()  # First, so that a call which comes now is either seen or wakes another.
        if not _threads() or not _awake.acquire(blocking=False):
            return
        size = free_memory.resident_bytes()
        before = min(size, before or size)
        if size - before > _WORTH_A_LOOK:
            for thread in [] if free_memory.has_room_for(2 * (size - before)) else _threads():
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(MemoryError)
                )
            before = size


def _renew_lock() -> None:
    global _awake
    _awake = _thread.allocate_lock()


if hasattr(os, "register_at_fork"):  # The thread that looks on does not exist in the child.
    os.register_at_fork(after_in_child=_renew_lock)
