"""How deeply code may nest, and the room on Python's stack that compiling such code takes."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

MAX_NESTING = 700
"""The depth of a function's syntax tree. Each term of a sum and each `elif` of a chain adds one."""

_FRAMES_PER_LEVEL = 20

_lock = threading.Lock()
_users = 0
_usual_limit = 0


@contextmanager
def deep_stack() -> Iterator[None]:
    """Raise the recursion limit while the compiler runs. It may be nested, and entered by several threads."""
    global _users, _usual_limit
    with _lock:
        if not _users:
            _usual_limit = sys.getrecursionlimit()
            sys.setrecursionlimit(_usual_limit + MAX_NESTING * _FRAMES_PER_LEVEL)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                sys.setrecursionlimit(_usual_limit)
