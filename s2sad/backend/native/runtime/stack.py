"""How far down its thread's stack native code may go, and a larger stack for deep recursions."""

from __future__ import annotations

import contextlib
import contextvars
import ctypes
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from s2sad.backend.native.runtime.signals import RerunInPython
from s2sad.interrupts import WAIT_SECONDS, cancellation, poll

LARGER_SIZES = (2**27, 2**31)
"""Python's own frames are not on the stack, so a raised recursion limit may call for these. Only what is
used of them takes up memory."""
_LEAST_RESERVE, _MOST_RESERVE = 2**16, 2**21
_ASSUMED_BYTES = 2**17
"""What is taken to be left where the system does not say."""
_local = threading.local()
_resizing = threading.Lock()


def _lowest_address() -> int:
    """Stacks grow downwards on every processor that LLVM compiles for here."""
    low, size = ctypes.c_size_t(), ctypes.c_size_t()
    if sys.platform == "win32":
        ctypes.windll.kernel32.GetCurrentThreadStackLimits(ctypes.byref(low), ctypes.byref(size))
        return low.value
    library, thread = ctypes.CDLL(None), ctypes.c_void_p(threading.get_ident())
    if sys.platform == "darwin":
        top, length = library.pthread_get_stackaddr_np, library.pthread_get_stacksize_np
        top.restype = length.restype = ctypes.c_size_t
        return int(top(thread) - length(thread))
    attributes = (ctypes.c_size_t * 32)()
    with contextlib.suppress(AttributeError):
        if library.pthread_getattr_np(thread, attributes) == 0:
            library.pthread_attr_getstack(attributes, ctypes.byref(low), ctypes.byref(size))
            library.pthread_attr_destroy(attributes)
    return low.value


def limit(here: int) -> int:
    """The address that calls must stay above. Some room is kept for BLAS and for callbacks."""
    try:
        lowest: int = _local.lowest
    except AttributeError:
        lowest = _local.lowest = _lowest_address()
    if not 0 < lowest < here:
        lowest = here - _ASSUMED_BYTES
    return lowest + max(_LEAST_RESERVE, min((here - lowest) // 2, _MOST_RESERVE))


def run_with_stack(size: int, function: Callable[..., Any], *args: Any) -> Any:
    """Call it on a thread of its own, which Ctrl-C stops too."""
    outcome, stop, finished = Future[Any](), threading.Event(), threading.Event()

    def work() -> None:
        cancellation.set(stop)
        try:
            outcome.set_result(function(*args))
        except BaseException as error:
            outcome.set_exception(error)
        finished.set()

    thread = threading.Thread(target=contextvars.copy_context().run, args=(work,), name="s2sad")
    try:
        with _resizing:
            usual = threading.stack_size()
            try:
                threading.stack_size(size)
                thread.start()
            except (ValueError, RuntimeError):  # The system does not grant so much.
                raise RerunInPython from None
            finally:
                threading.stack_size(usual)
        while not finished.wait(WAIT_SECONDS):
            poll()
    finally:
        stop.set()
        if thread.is_alive():
            thread.join()
    return outcome.result()
