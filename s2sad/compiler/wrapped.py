"""Arguments and results that wrap plain arrays: a Series, a DataFrame, or a subclass of `ndarray`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

STEP = "wrapped"
"""How a tree's branch reads the plain numbers out of such a value."""
_NUMPY_SCALARS = frozenset(np.sctypeDict.values())


def is_table(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, (pandas.DataFrame, pandas.Series))


def is_subclassed(value: Any) -> bool:
    """Whether its class derives from `ndarray`, `float` or `complex`, and is none of NumPy's scalars."""
    cls = type(value)
    is_derived = issubclass(cls, (np.ndarray, float, complex)) and cls not in (np.ndarray, float, complex)
    return is_derived and cls not in _NUMPY_SCALARS


def has_attributes(value: Any) -> bool:
    """Whether an array may mean more than its numbers say, as one with a unit or a mask does."""
    return (
        isinstance(value, np.ndarray)
        and not isinstance(value, (np.matrix, np.memmap))
        and bool(getattr(value, "__dict__", None))
    )


def columns_of(table: Any) -> list[Any]:
    """Each column's own array, not a copy."""
    return [table._values] if table.ndim == 1 else list(table._iter_column_arrays())


def _is_inexact(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype.kind in "fc"


def arrays_in(value: Any) -> dict[int, Any]:
    """By column, the plain arrays of floats that lie in a wrapper's own memory. Empty for anything else."""
    if is_table(value):
        return {k: column for k, column in enumerate(columns_of(value)) if _is_inexact(column)}
    return {0: np.asarray(value)} if is_subclassed(value) and _is_inexact(value) else {}


def rewrapped(original: Any, keys: Sequence[int], arrays: Sequence[Any]) -> Any:
    """A value like the original, which lies in the memory of these arrays."""
    if is_table(original):
        return _table(original, dict(enumerate(columns_of(original))) | dict(zip(keys, arrays)))
    made = np.ndarray.view(arrays[0], type(original))
    getattr(made, "__dict__", {}).update(getattr(original, "__dict__", ()))
    return made


def labelled(original: Any, keys: Sequence[int], parts: Sequence[Any]) -> Any:
    """A derivative, with a table's labels if it has the table's shape, as a block of a Jacobian does not.

    It takes no other class: a unit or a mask would say something untrue of it.
    """
    if not is_table(original):
        return parts[0]
    if all(isinstance(part, np.ndarray) and part.shape == original.shape[:1] for part in parts):
        return _table(original, dict(zip(keys, parts)))
    return parts[0] if original.ndim == 1 else dict(zip(original.columns[list(keys)], parts))


def _table(like: Any, columns: dict[int, Any]) -> Any:
    pandas = sys.modules["pandas"]
    if like.ndim == 1:
        made = pandas.Series(columns[0], like.index, name=like.name, copy=False)
    else:
        made = pandas.DataFrame(columns, like.index, copy=False)
        made.columns = like.columns[list(columns)]
    made.attrs = like.attrs
    return made


def parts_like(original: Any, keys: Sequence[int], given: Any) -> list[Any] | None:
    """A tangent's arrays, in the order of the original's. None if its labels or its shape do not fit."""
    if not is_table(original):
        return [given]
    if original.ndim == 1:
        if not is_table(given) or given.index.equals(original.index):
            return [given._values if is_table(given) and given.ndim == 1 else given]
        is_permuted = given.index.is_unique and given.index.symmetric_difference(original.index).empty
        return [given.reindex(original.index)._values] if is_permuted else None
    names = original.columns[list(keys)]
    if is_table(given) or isinstance(given, dict):
        if not all(name in given for name in names):
            return None
        found = [parts_like(original.iloc[:, k], [0], given[name]) for k, name in zip(keys, names)]
        return None if any(each is None for each in found) else [each[0] for each in found if each]
    return list(np.asarray(given).T) if np.shape(given) == (len(original), len(keys)) else None
