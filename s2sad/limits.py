"""How deeply code may nest, and the limits of Python's own that are raised while it is compiled."""

from __future__ import annotations

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

MAX_NESTING = 700
"""The depth of a function's syntax tree. Each term of a sum and each `elif` of a chain adds one."""

_FRAMES_PER_LEVEL = 20
_OBJECTS_BETWEEN_COLLECTIONS = 20_000_000
"""The compiler makes many objects and few cycles. At the usual 700, collecting is a third of its time."""

_lock = threading.Lock()
_users = 0
_usual_limit = 0
_usual_threshold = 0


@contextmanager
def deep_stack() -> Iterator[None]:
    """Raise the recursion limit, and collect garbage seldom, while the compiler runs.

    It may be nested, and entered by several threads.
    """
    global _users, _usual_limit, _usual_threshold
    with _lock:
        if not _users:
            _usual_limit = sys.getrecursionlimit()
            sys.setrecursionlimit(_usual_limit + MAX_NESTING * _FRAMES_PER_LEVEL)
            _usual_threshold = gc.get_threshold()[0]  # Zero means never.
            gc.set_threshold(_usual_threshold and max(_usual_threshold, _OBJECTS_BETWEEN_COLLECTIONS))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                sys.setrecursionlimit(_usual_limit)
                gc.set_threshold(_usual_threshold)
