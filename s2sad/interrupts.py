"""Ctrl-C: work that it must not cut in two, and native loops that it must stop."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

WAIT_SECONDS = 0.1
"""Windows does not interrupt a thread that waits for a lock."""

cancellation: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("stop", default=None)
"""Signals reach the main thread alone. It sets this event to stop a thread that works for it."""


compiling = threading.RLock()
"""Held while native code is made, which may be in the background. A fork waits for it, so that the child
inherits neither LLVM nor an import in the middle of another thread's work."""

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=compiling.acquire, after_in_parent=compiling.release, after_in_child=compiling.release
    )


def poll() -> None:
    """Native loops call this now and then. Python runs the handlers of pending signals on entering it."""
    if (event := cancellation.get()) is not None and event.is_set():
        raise KeyboardInterrupt


def uninterrupted(function: Callable[P, R]) -> Callable[P, R]:
    """`function`, which now runs to its end even if its caller is interrupted.

    An import of an extension module that is cut short can never be repeated, for instance. So the work is
    done on another thread, where no signal handler runs. It must not need a lock that its caller holds.
    """

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        if threading.current_thread() is not threading.main_thread():
            return function(*args, **kwargs)
        outcome: dict[str, Any] = {}
        finished = threading.Lock()
        finished.acquire()

        def work() -> None:
            known = set(sys.modules)
            try:
                outcome["result"] = function(*args, **kwargs)
            except KeyboardInterrupt as error:  # No signal, so an import hook or a debugger raised it.
                outcome["error"] = error
                _forget_orphans(set(sys.modules) - known)
            except BaseException as error:
                outcome["error"] = error
            finally:
                finished.release()

        thread = threading.Thread(target=contextvars.copy_context().run, args=(work,), name="s2sad")
        if _is_importing() or not _started(thread):
            with _ctrl_c_postponed():
                return function(*args, **kwargs)
        while not finished.acquire(timeout=WAIT_SECONDS):
            pass
        thread.join()
        if "error" in outcome:
            raise outcome.pop("error")
        return outcome["result"]  # type: ignore[no-any-return]

    return run


def _forget_orphans(names: set[str]) -> None:
    """Python forgets a package whose import fails, but keeps its modules, which spoil the next attempt."""
    for name in sorted(names):
        if "." in name and name.rpartition(".")[0] not in sys.modules:
            sys.modules.pop(name, None)


def _is_importing() -> bool:
    """If so, another thread might wait for ever for the module that this one has begun."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename != "<frozen importlib._bootstrap>":
        frame = frame.f_back
    return frame is not None


def _started(thread: threading.Thread) -> bool:
    try:
        thread.start()
    except RuntimeError as error:  # There are no threads to be had, as when Python is exiting.
        if isinstance(error.__context__, KeyboardInterrupt):  # Or `start` was interrupted as it waited.
            raise error.__context__ from None
        return False
    return True


@contextlib.contextmanager
def _ctrl_c_postponed() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler):
        yield
        return
    received: list[FrameType | None] = []
    try:
        signal.signal(signal.SIGINT, lambda number, frame: received.append(frame))
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(signal.SIGINT, received[0])
