"""Printing, logging and warning in a run that may be undone."""

from __future__ import annotations

import copy
import sys
import threading
import warnings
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


def warn_at(message: Any, category: type[Warning], file: str, line: int, module: str) -> None:
    """`warnings.warn`, as if from the user's own line, which is what filters and the display go by."""
    namespace = getattr(sys.modules.get(module), "__dict__", {})
    warnings.warn_explicit(
        message, category, file, line, module, namespace.setdefault("__warningregistry__", {})
    )


def with_keywords(function: Callable[..., Any], names: tuple[str, ...], /, *args: Any) -> Any:
    """`function(*args)`, with the last arguments given by these names."""
    count = len(args) - len(names)
    return function(*args[:count], **dict(zip(names, args[count:])))
