"""Functions that read chosen elements, in terms of indexing and `np.where`."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.rules.numpy.arguments import (
    axis_of,
    delivered,
    flat_unless,
    gathered,
    lying_along,
    numeric,
    resized,
)


def in_range(indices: Any, size: Any, mode: str) -> Any:
    """Integer indices, wrapped or clipped as `mode` asks."""
    indices = np.asarray(indices, np.intp) if np.ndim(indices) else int(indices)
    if mode not in ("raise", "wrap", "clip"):
        raise ValueError("clipmode must be one of 'clip', 'raise', or 'wrap'")
    return indices if mode == "raise" else indices % size if mode == "wrap" else np.clip(indices, 0, size - 1)


@composite(np.take, np.ndarray.take)
def take(a: Any, indices: Any, axis: Any = None, out: Any = None, mode: str = "raise") -> Any:
    a, axis = flat_unless(axis, a)
    taken = gathered(a, axis, in_range(indices, a.shape[axis], mode))
    is_view = axis == 0 and np.ndim(indices) == 0 and a.ndim > 1
    return delivered(taken.copy() if is_view else taken, out)


def index_along_axis(arr: Any, indices: Any, axis: int) -> Any:
    if indices.ndim != arr.ndim:
        raise ValueError("`indices` and `arr` must have the same number of dimensions")
    if indices.dtype.kind not in "iu":
        raise IndexError("`indices` must be an integer array")
    grids = [
        indices if k == axis else lying_along(k, arr.ndim, np.arange(arr.shape[k])) for k in range(arr.ndim)
    ]
    return tuple(grids)


@composite(np.take_along_axis)
def take_along_axis(arr: Any, indices: Any, axis: Any = -1) -> Any:
    arr, axis = flat_unless(axis, arr)
    return arr[index_along_axis(arr, indices, axis)]


@composite(np.compress)
def compress(condition: Any, a: Any, axis: Any = None, out: Any = None) -> Any:
    if np.ndim(condition) != 1:
        raise ValueError("condition must be a 1-d array")
    return take(a, np.flatnonzero(condition), axis, out)


@composite(np.ndarray.compress)
def compress_method(self: Any, condition: Any, axis: Any = None, out: Any = None) -> Any:
    return compress(condition, self, axis, out)


@composite(np.extract)
def extract(condition: Any, arr: Any) -> Any:
    return take(arr, np.flatnonzero(condition))


@composite(np.choose, np.ndarray.choose)
def choose(a: Any, choices: Any, out: Any = None, mode: str = "raise") -> Any:
    if len(choices) == 0:
        raise ValueError("0-length sequence.")
    chosen = in_range(a, len(choices), mode)
    if np.any(chosen < 0) or np.any(chosen >= len(choices)):
        raise ValueError("invalid entry in choice array")
    result = np.where(chosen == 0, choices[0], choices[0])
    for k, choice in enumerate(choices):
        result = np.where(chosen == k, choice, result)
    return delivered(result[()], out)


@composite(np.select)
def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    if len(condlist) != len(choicelist) or len(condlist) == 0:
        raise ValueError("list of cases must be same length as list of conditions, and not empty")
    result = np.where(condlist[-1], choicelist[-1], default)
    for condition, choice in zip(condlist[-2::-1], choicelist[-2::-1]):
        result = np.where(condition, choice, result)
    return result


@composite(np.delete)
def delete(arr: Any, obj: Any, axis: Any = None) -> Any:
    arr, axis = flat_unless(axis, arr)
    if isinstance(obj, (int, np.integer)) and not isinstance(obj, bool):
        size, before = arr.shape[axis], (slice(None),) * axis
        if not -size <= obj < size:
            raise IndexError("the index is out of bounds for the axis")
        place = obj + size if obj < 0 else obj
        return np.concatenate((arr[(*before, slice(place))], arr[(*before, slice(place + 1, None))]), axis)
    kept = np.ones(arr.shape[axis], bool)
    if isinstance(obj, (list, tuple)) and len(obj) == 0:
        return arr.copy()
    kept[numeric(obj)] = False
    return gathered(arr, axis, np.flatnonzero(kept))


@composite(np.insert)
def insert(arr: Any, obj: Any, values: Any, axis: Any = None) -> Any:
    arr, axis = flat_unless(axis if axis is None else axis_of(axis, np.ndim(arr)), arr)
    size = arr.shape[axis]
    places = np.arange(size)[obj] if isinstance(obj, slice) else np.atleast_1d(obj)
    places = np.flatnonzero(places) if places.dtype.kind == "b" else places.astype(np.intp)
    if np.any(places < -size) or np.any(places > size):
        raise IndexError("an index is out of bounds for the axis")
    places = np.where(places < 0, places + size, places)
    values = np.array(values, arr.dtype, ndmin=arr.ndim)
    if not isinstance(obj, slice) and np.ndim(obj) == 0:
        values = np.moveaxis(values, 0, axis)
    if len(places) == 1:  # All the values go in at one place.
        places = np.full(values.shape[axis], places[0])
    # Each new element goes just before the old one that it names.
    order = np.argsort(np.concatenate((places, np.arange(size))), kind="stable")
    new = np.broadcast_to(values, resized(arr.shape, axis, len(places)))
    return gathered(np.concatenate((new, arr), axis), axis, order)


@composite(np.trim_zeros)
def trim_zeros(filt: Any, trim: str = "fb") -> Any:
    if np.ndim(filt) != 1:
        raise UnsupportedError("np.trim_zeros is differentiated for vectors only", "Slice the array instead.")
    places = np.flatnonzero(filt)
    start, stop = 0, 0
    if len(places) > 0:
        start = int(places[0]) if "f" in trim or "F" in trim else 0
        stop = int(places[-1]) + 1 if "b" in trim or "B" in trim else len(filt)
    return filt[start:stop]
