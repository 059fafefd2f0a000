"""Printing, logging and warning in a run that may be undone."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable
from typing import Any

import numpy as np


class _Held(threading.local):
    def __init__(self) -> None:
        self.runs: list[list[tuple[Callable[..., object], list[Any], dict[str, Any]]]] = []


_held = _Held()


def held_back(output: Callable[..., object], /, *args: Any, **options: Any) -> None:
    """`output(*args, **options)`, once the run is known to stand."""
    if not _held.runs:
        output(*args, **options)
        return
    kept = [copy.deepcopy(x) if isinstance(x, (np.ndarray, list, tuple)) else x for x in args]
    _held.runs[-1].append((output, kept, options))


def hold() -> list[Any]:
    """Start a run. Emptying the list that this gives forgets its outputs."""
    _held.runs.append([])
    return _held.runs[-1]


def release() -> None:
    for output, args, options in _held.runs.pop():
        held_back(output, *args, **options)


def with_keywords(function: Callable[..., Any], names: tuple[str, ...], /, *args: Any) -> Any:
    """`function(*args)`, with the last arguments given by these names."""
    count = len(args) - len(names)
    return function(*args[:count], **dict(zip(names, args[count:])))
