"""How deeply code may nest, and the limits of Python's own that are raised while it is compiled."""

from __future__ import annotations

import gc
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

MAX_NESTING = 700
"""The depth of a function's syntax tree. Each term of a sum and each `elif` of a chain adds one."""

_FRAMES_PER_LEVEL = 20
_OBJECTS_BETWEEN_COLLECTIONS = 20_000_000
"""The compiler makes many objects and few cycles. At the usual 700, collecting is a third of its time."""

_HEADROOM = 50
"""Frames for what lies between the user's call and generated code, and for the helpers that this calls."""

_lock = threading.Lock()
_compilers = 0
_extra_frames: list[int] = []
_usual_limit = 0
_usual_threshold = 0


def _raise_limit(frames: int) -> None:
    global _usual_limit
    with _lock:
        if not _extra_frames:
            _usual_limit = sys.getrecursionlimit()
        _extra_frames.append(frames)
        sys.setrecursionlimit(_usual_limit + max(_extra_frames))


def _lower_limit(frames: int) -> None:
    with _lock:
        _extra_frames.remove(frames)
        sys.setrecursionlimit(_usual_limit + max(_extra_frames, default=0))


def with_headroom(run: Callable[..., T]) -> Callable[..., T]:
    """Recursive generated code, made to go as deep as the user's function would from the same place."""

    def deeply(*inputs: Any) -> T:
        _raise_limit(_HEADROOM)
        try:
            return run(*inputs)
        finally:
            _lower_limit(_HEADROOM)

    return deeply


@contextmanager
def deep_stack() -> Iterator[None]:
    """Raise the recursion limit, and collect garbage seldom, while the compiler runs.

    It may be nested, and entered by several threads.
    """
    global _compilers, _usual_threshold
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
            if not _compilers:
                gc.set_threshold(_usual_threshold)
        _lower_limit(MAX_NESTING * _FRAMES_PER_LEVEL)
