"""How deeply code may nest, and the limits of Python's own that are raised while it is compiled."""

from __future__ import annotations

import functools
import gc
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal, TypeVar

T = TypeVar("T")

MAX_NESTING = 700
"""The depth of a function's syntax tree. Each term of a sum and each `elif` of a chain adds one."""

_FRAMES_PER_LEVEL = 20
_OBJECTS_BETWEEN_COLLECTIONS = 20_000_000
"""The compiler makes many objects and few cycles. At the usual 700, collecting is a third of its time."""

_MANY_MODULES = 20
_HEADROOM = 50
"""Frames for what lies between the user's call and generated code, and for the helpers that this calls."""

_lock = threading.Lock()
_compilers = 0
_extra_frames: list[int] = []
_usual_limit = 0
_usual_threshold = 0


def _change_limit(change: Callable[[int], None], frames: int) -> None:
    """The compiler may run in the background, so a limit that the program sets meanwhile must stand."""
    global _usual_limit
    with _lock:
        if sys.getrecursionlimit() != _usual_limit + max(_extra_frames, default=0):
            _usual_limit = sys.getrecursionlimit()
        change(frames)
        sys.setrecursionlimit(_usual_limit + max(_extra_frames, default=0))


_raise_limit = functools.partial(_change_limit, _extra_frames.append)
_lower_limit = functools.partial(_change_limit, _extra_frames.remove)


def with_headroom(run: Callable[..., T]) -> Callable[..., T]:
    """Recursive generated code, made to go as deep as the user's function would from the same place."""

    def deeply(*inputs: Any) -> T:
        _raise_limit(_HEADROOM)
        try:
            return run(*inputs)
        finally:
            _lower_limit(_HEADROOM)

    return deeply


def in_large_frame(run: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
    """CPython maps and unmaps memory for each call that crosses a 16 kB boundary of its stack of frames.

    A deep recursion does so all the time. A very large frame is given a block with room for those below it.
    """
    return run(*args, **kwargs)


in_large_frame.__code__ = in_large_frame.__code__.replace(co_stacksize=2**17)


@contextmanager
def deep_stack() -> Iterator[None]:
    """Raise the recursion limit, and collect garbage seldom, while the compiler runs.

    It may be nested, and entered by several threads.
    """
    global _compilers, _usual_threshold
    modules = len(sys.modules)
    _raise_limit(MAX_NESTING * _FRAMES_PER_LEVEL)
    with _lock:
        if not _compilers:
            _usual_threshold = gc.get_threshold()[0]  # Zero means never.
            gc.set_threshold(_usual_threshold and max(_usual_threshold, _OBJECTS_BETWEEN_COLLECTIONS))
        _compilers += 1
    try:
        yield
    finally:
        with _lock:
            _compilers -= 1
            if not _compilers and gc.get_threshold()[0] == _OBJECTS_BETWEEN_COLLECTIONS:
                if len(sys.modules) > modules + _MANY_MODULES and not gc.get_freeze_count():
                    gc.freeze()  # Modules stay, so these two make them old without the collector's walk.
                    gc.unfreeze()
                gc.set_threshold(_usual_threshold)
        _lower_limit(MAX_NESTING * _FRAMES_PER_LEVEL)


@contextmanager
def filtering_warnings(action: Literal["ignore", "error"]) -> Iterator[None]:
    """As `warnings.catch_warnings(action=action)`, which would act on the warnings of other threads too."""
    thread: int | None = threading.get_ident()

    class InThisThread(type):
        def __subclasscheck__(cls, subclass: type) -> bool:
            return threading.get_ident() == thread

    category: Any = InThisThread("AnyWarning", (Warning,), {})
    filters: Any = warnings.filters
    warnings.simplefilter(action, category)
    try:
        yield
    finally:
        thread = None  # Another thread may have copied the filters.
        with suppress(ValueError):
            filters.remove((action, None, category, None, 0))
