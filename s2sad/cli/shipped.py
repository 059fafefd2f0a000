"""Functions that an exported module carries with it. They use nothing of s2sad's."""

import collections
import contextlib
import enum
import hashlib
import types
from collections.abc import Callable
from typing import Any

import numpy as np


def _plain_first(plain: Callable[..., Any], careful: Callable[..., Any], *inputs: Any) -> Any:
    """The plain code where all goes well; else the careful code, in which zero times infinity is zero."""
    with contextlib.suppress(ArithmeticError, ValueError), np.errstate(all="raise", under="ignore"):
        results = plain(*inputs)
        if not any(
            np.isnan(x).any() for x in results if isinstance(x, (float, complex, np.inexact, np.ndarray))
        ):
            return results
    return careful(*inputs)


def _like(record: Any, /, **fields: Any) -> Any:
    """A named tuple or an object of the same class, with these fields."""
    if isinstance(record, tuple):
        return tuple.__new__(type(record), fields.values())
    made = type(record)() if type(record) is types.SimpleNamespace else object.__new__(type(record))
    for name, value in fields.items():
        object.__setattr__(made, name, value)
    return made


def _attributes(value: Any) -> dict[str, Any] | None:
    """Those in an object's dict and slots; or None for one that is more than that, such as a function."""
    try:
        if type(value) is not types.SimpleNamespace:
            object.__new__(type(value))  # Python refuses this for a class with state of its own in C.
    except TypeError:
        return None
    state: Any = object.__getstate__(value)
    return {**(state[0] or {}), **state[1]} if type(state) is tuple else dict(state or {})


def _digest(data: Any) -> str | None:
    """It is the same for equal data whose parts are shared alike. None if something in it cannot be read."""
    digest, pending, met = hashlib.sha256(), [data], dict[int, int]()
    for value in pending:  # The list grows as parts are found, and keeps them alive.
        text: Any = None
        if value is None or isinstance(
            value, (int, float, complex, str, bytes, range, np.generic, enum.Enum)
        ):
            text = value.name if isinstance(value, enum.Enum) else value
        elif id(value) in met and not isinstance(value, tuple):
            text = "as", met[id(value)]
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            text = value.dtype.str, value.shape, value.tobytes()
        elif isinstance(value, (set, frozenset)):
            text = sorted(map(str, map(_digest, value)))
        elif isinstance(value, (list, tuple, dict, collections.deque)):
            text = len(value), getattr(value, "maxlen", None)
            pending += [*value, *value.values()] if isinstance(value, dict) else value
        elif (attributes := _attributes(value)) is not None:
            text = sorted(attributes)
            pending += [attributes[name] for name in text]
        else:
            return None
        if not isinstance(value, (int, float, complex, str, bytes, range, tuple, np.generic)):
            met.setdefault(id(value), len(met))
        digest.update(repr((type(value).__name__, text)).encode())
    return digest.hexdigest()[:16]
