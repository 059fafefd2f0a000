"""A line that says what a long compilation is doing, where somebody may be watching."""

from __future__ import annotations

import contextlib
import contextvars
import os
import sys
import threading
import time
from collections.abc import Iterator
from typing import TextIO

DELAY_SECONDS = 1.0
TICK_SECONDS = 0.25

_line = threading.Lock()
"""Compilations nest, and run in several threads. The first has the line to itself."""


@contextlib.contextmanager
def showing_progress(activity: str) -> Iterator[None]:
    """For work that a caller waits for. Work in the background must not write into the program's output."""
    stream = sys.stderr
    if not _is_watched(stream) or not _line.acquire(blocking=False):
        yield
        return
    done = threading.Event()
    arguments = _show, stream, activity, done  # A notebook finds the cell by the context.
    thread = threading.Thread(target=contextvars.copy_context().run, args=arguments, daemon=True)
    try:
        with contextlib.suppress(RuntimeError):  # There are no threads to be had.
            thread.start()
        yield
    finally:
        done.set()
        _line.release()
        if thread.is_alive():
            thread.join()


def _is_notebook(stream: TextIO) -> bool:
    return type(stream).__module__.startswith("ipykernel")


def _is_watched(stream: TextIO) -> bool:
    try:
        return _is_notebook(stream) or (stream.isatty() and os.environ.get("TERM") != "dumb")
    except (AttributeError, ValueError):  # There is no stream, or it is closed.
        return False


def _show(stream: TextIO, activity: str, done: threading.Event) -> None:
    start, text = time.monotonic(), ""
    with contextlib.suppress(OSError, ValueError):
        while not done.wait(TICK_SECONDS if text else DELAY_SECONDS):
            text = f"s2sad: {activity[:60]} ({time.monotonic() - start:.0f} s)"
            print(f"\r{text}", end="", file=stream, flush=True)
        if text:  # A notebook would keep an empty box in the place of an erased line.
            ending = " done\n" if _is_notebook(stream) else f"\r{' ' * len(text)}\r"
            print(ending, end="", file=stream, flush=True)
