"""Abandoning generated code that runs for too long, so that it can start again natively.

The code tests nothing, and so runs at full speed. A watchdog thread raises an exception in it, as Ctrl-C
does, but only at a moment when nothing other than generated code would be cut short.
"""

from __future__ import annotations

import _thread
import ctypes
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any

from s2sad.backend.loading import ORIGINS

TICK_SECONDS = 0.02
_WRAPPERS = ("s2sad.compiler.", "s2sad.limits")


class _Overdue(BaseException):
    pass


class _Watchdog:
    """Its thread lives only while there are calls to watch."""

    def __init__(self) -> None:
        self.deadlines: dict[int, float] = {}
        """By thread."""
        self.targets: set[int] = set()
        """The threads that may have an exception on its way."""
        self._aimed_at: int | None = None
        self.lock, self.is_awake = threading.Lock(), False

    def wake(self) -> None:
        with self.lock:
            if not self.is_awake:
                self.is_awake = True
                try:
                    _thread.start_new_thread(self._watch, ())
                except RuntimeError:  # There are no threads to be had, so calls run to their end.
                    return

    def _watch(self) -> None:
        while True:
            time.sleep(TICK_SECONDS)
            with self.lock:
                # First, so that a call which comes now is either seen or wakes another.
                self.is_awake = False
                if not self.deadlines:
                    return
                self.is_awake = True
                for thread, deadline in self.deadlines.copy().items():
                    if deadline < time.monotonic() and thread not in self.targets:
                        self._interrupt(thread, deadline)

    def _interrupt(self, thread: int, deadline: float) -> None:
        self._aimed_at = thread
        self.targets.add(thread)  # First, so that a call which ends now is either seen to or waits.
        if self.deadlines.get(thread) == deadline and _may_be_cut_short(sys._current_frames().get(thread)):
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Overdue))
        else:
            self.targets.discard(thread)
        self._aimed_at = None

    def settle(self, thread: int) -> None:
        """Have an exception that is on its way arrive here, and not in the caller's code."""
        try:
            while self._aimed_at == thread:  # Not a lock, which the exception could leave held.
                time.sleep(0)
            for _ in range(3):  # Python looks for one at each jump back.
                pass
        finally:
            self.targets.discard(thread)


_watchdog = _Watchdog()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_watchdog.__init__)  # type: ignore[misc]


def run_within(seconds: float, run: Callable[..., Any], inputs: Sequence[Any]) -> Any:
    """`run(*inputs)`, which must have no effects; or None, if it was abandoned after about so long."""
    thread, deadlines = _thread.get_ident(), _watchdog.deadlines
    if thread in deadlines:
        return _run_nested(run, inputs)
    try:
        try:
            deadlines[thread] = time.monotonic() + seconds
            if not _watchdog.is_awake:
                _watchdog.wake()
            return run(*inputs)
        finally:
            del deadlines[thread]
            if thread in _watchdog.targets:
                _watchdog.settle(thread)
    except _Overdue:
        _watchdog.targets.discard(thread)
        return None


def _run_nested(run: Callable[..., Any], inputs: Sequence[Any]) -> Any:
    """Its frame shields the code between two calls, such as a solver's, from the outer call's deadline."""
    return run(*inputs)


def _may_be_cut_short(frame: FrameType | None) -> bool:
    """Whether generated code is running, with only our wrappers between it and the watched call."""
    if frame is None or ORIGINS not in frame.f_globals:
        return False
    while frame is not None and frame.f_code not in (run_within.__code__, _run_nested.__code__):
        if ORIGINS not in frame.f_globals and not str(frame.f_globals.get("__name__")).startswith(_WRAPPERS):
            return False
        frame = frame.f_back
    return frame is not None and frame.f_code is run_within.__code__
