"""The marker by which a function hands over what it leaves behind."""

from __future__ import annotations

from typing import Any


def leave(ticket: Any, leaves: tuple[Any, ...], arrays: tuple[int, ...] | None = None) -> None:
    """The last values of what outlives the call; or with `arrays`, of the inputs at those positions.

    It never runs: `compiler/state.py` makes further results of the leaves, and writes them back.
    """
    raise NotImplementedError("this code changes objects that outlive it, and must run as an Executable")
