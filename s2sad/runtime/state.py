"""The marker by which a function hands over what it leaves behind."""

from __future__ import annotations

from typing import Any


def leave(ticket: Any, leaves: tuple[Any, ...], kept: tuple[Any, ...], dropped: tuple[Any, ...]) -> None:
    """The last values of what outlives the call. Some may be copies of the arrays `kept`, which they replace.

    The code has also worked on copies of the arrays `dropped`, which stay as they were.
    It never runs: `compiler/state.py` makes further results of the leaves, and writes them back.
    """
    raise NotImplementedError("this code changes objects that outlive it, and must run as an Executable")
