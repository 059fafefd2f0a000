"""Exceptions in generated code, and trying an operation to see whether it raises.

One that `writes` is given a copy to write to.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


class LeftOut(Exception):
    """The call has taken a path that was not compiled. It is undone, and taken again another way."""


def caused_by(error: BaseException, cause: BaseException) -> BaseException:
    error.__cause__ = cause
    return error


def exception_of(function: Callable[..., Any], /, *args: Any, writes: bool = False, **options: Any) -> Any:
    """What the call raises, or None."""
    try:
        function(*((copy.copy(args[0]), *args[1:]) if writes else args), **options)
    except Exception as error:
        return error.with_traceback(None)
    return None


def raises(cls: type, function: Callable[..., Any], /, *args: Any, **options: Any) -> bool:
    """Whether the call raises an exception of exactly this class."""
    if issubclass(cls, (FloatingPointError, Warning)):
        return type(exception_of(function, *args, **options)) is cls
    with np.errstate(all="ignore"):
        return type(exception_of(function, *args, **options)) is cls


def event_of(kinds: Sequence[str], function: Callable[..., Any], /, *args: Any, **options: Any) -> str:
    """NumPy's words for the first floating-point event of these kinds in the call, or nothing."""
    settings: dict[str, Any] = {"all": "ignore", **dict.fromkeys(kinds, "raise")}
    with np.errstate(**settings):
        error = exception_of(function, *args, **options)
    return str(error) if type(error) is FloatingPointError else ""


def signals(kinds: Sequence[str], function: Callable[..., Any], /, *args: Any, **options: Any) -> bool:
    return bool(event_of(kinds, function, *args, **options))


def looked_up(table: Any, function: Callable[..., Any], cls: type, /, *args: Any) -> Any:
    """A cached function's result, which the code takes to be a `cls`. The table keeps it, if it fits."""
    result = function(*args)
    if type(result) is not cls and not (issubclass(cls, float) and type(result) in (int, float)):
        raise LeftOut
    is_exact = cls is not int or abs(result) < 2**53
    if table is not None and is_exact and all(0 <= k < size for k, size in zip(args, table.shape)):
        table[args] = result
    return result
