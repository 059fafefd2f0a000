"""How many threads native code may use, and the memory through which they work together."""

from __future__ import annotations

import _thread
import contextlib
import ctypes
import functools
import math
import os
from pathlib import Path

import numpy as np

from s2sad.backend.native.runtime.blocks import MOST_PIECES

LINE = 16
"""Words that different threads write are kept this far apart, so that they share no line of the cache."""
# The words of the team. `OPEN` is the number of the loop that helpers may join, or 0.
THREADS, STARTED, TAKEN, LOOPS, PAUSE = range(5)
OPEN, JOB, BUSY, HALTED, STATUS = LINE, LINE + 1, 2 * LINE, 3 * LINE, 3 * LINE + 1
# Then a line for each thread, and one for each piece.
ASLEEP, ALARM, CLAIM = 4 * LINE, 4 * LINE + 1, (4 + MOST_PIECES) * LINE
_TEAM_WORDS = CLAIM + MOST_PIECES * LINE


def thread_limit() -> int:
    """`S2SAD_NUM_THREADS`, or else the least that the system, OpenMP's setting and Numba's allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limits = [cores, _quota(), _setting("OMP_NUM_THREADS"), _setting("NUMBA_NUM_THREADS")]
    return _setting("S2SAD_NUM_THREADS") or min(filter(None, limits))


def _setting(name: str) -> int:
    text = os.environ.get(name, "").partition(",")[0].strip()
    return int(text) if text.isdecimal() else 0


@functools.cache
def _quota() -> int:
    """The cores' worth of time that a Linux container is given."""
    with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
        time, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text("ascii").split())
        return math.ceil(time / period)
    return 0


@functools.cache
def team() -> np.ndarray[tuple[int], np.dtype[np.int64]]:
    """It is never freed, since the helpers outlast Python."""
    words = np.zeros(_TEAM_WORDS, np.int64)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(words))

    def start_afresh() -> None:
        words[:] = 0
        words[THREADS] = min(thread_limit(), MOST_PIECES)

    start_afresh()
    if hasattr(os, "register_at_fork"):  # A child has none of its parent's threads, and starts its own.
        os.register_at_fork(after_in_child=start_afresh)
    return words


def start_helper(routine: int) -> bool:
    """It runs the routine for ever, without the GIL. If the system refuses it, the team stays smaller."""
    words, number = team(), int(team()[STARTED]) + 1
    try:
        words[STARTED] = number
        _thread.start_new_thread(ctypes.CFUNCTYPE(None, ctypes.c_int64)(routine), (number,))
    except RuntimeError:
        words[STARTED], words[THREADS] = number - 1, number
    return True
