"""Functions that write to chosen elements, in terms of assignment."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.rules.define import composite
from s2sad.rules.numpy.arguments import axis_of, numeric
from s2sad.rules.numpy.arrays.selection import in_range, index_along_axis


def unravelled(places: Any, shape: tuple[Any, ...]) -> Any:
    """An index for flat places. A place out of range stays so, in the first axis."""
    index: tuple[Any, ...] = ()
    for size in [max(size, 1) for size in shape[:0:-1]]:
        index, places = (places % size,) + index, places // size
    return (places,) + index


def _cycled(values: Any, places: Any) -> Any:
    return values if np.ndim(values) == 0 else np.ravel(values)[places % np.size(values)]


@composite(np.put)
def put(a: Any, ind: Any, v: Any, mode: str = "raise") -> None:
    if not isinstance(a, np.ndarray):
        raise TypeError("argument 1 must be numpy.ndarray")
    places, v = np.ravel(in_range(ind, a.size, mode)), numeric(v)
    if np.size(v) > 0:
        np.atleast_1d(a)[unravelled(places, a.shape)] = _cycled(v, np.arange(len(places)))


@composite(np.ndarray.put)
def put_method(self: Any, indices: Any, values: Any, mode: str = "raise") -> None:
    put(self, indices, values, mode)


@composite(np.put_along_axis)
def put_along_axis(arr: Any, indices: Any, values: Any, axis: Any) -> None:
    if axis is None:
        put(arr, indices, values)
    else:
        arr[index_along_axis(arr, indices, axis_of(axis, arr.ndim))] = numeric(values)


class Flat:
    """What `a.flat` is in compiled code."""

    def __init__(self, base: Any) -> None:
        self.base = base

    def __len__(self) -> Any:
        return self.base.size

    def __iter__(self) -> Any:
        for position in range(self.base.size):
            yield self[position]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, (int, np.integer)):
            return np.atleast_1d(self.base)[unravelled(index, self.base.shape)]
        return self.base.flatten()[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, (int, np.integer)):
            np.atleast_1d(self.base)[unravelled(index, self.base.shape)] = value
        else:
            put(self.base, np.arange(self.base.size)[index], value)


@composite(np.ndarray.flat)
def flat(self: Any) -> Flat:
    return Flat(self)


def _places(a: Any, mask: Any) -> Any:
    if np.size(mask) != a.size:
        raise ValueError("mask and data must be the same size")
    return np.flatnonzero(mask)


@composite(np.putmask)
def putmask(a: Any, /, mask: Any, values: Any) -> None:
    places = _places(a, numeric(mask))
    if isinstance(values, np.ndarray) and not np.can_cast(values.dtype, a.dtype):
        raise TypeError("Cannot cast array data according to the rule 'safe'")
    put(a, places, _cycled(numeric(values), places))


@composite(np.place)
def place(arr: Any, mask: Any, vals: Any) -> None:
    places = _places(arr, numeric(mask))
    if np.size(vals) == 0 and len(places) > 0:
        raise ValueError("Cannot insert from an empty array!")
    put(arr, places, vals)


@composite(np.copyto)
def copyto(dst: Any, src: Any, casting: Any = "same_kind", where: Any = True) -> None:
    src = numeric(src)
    if isinstance(src, (np.ndarray, np.generic)) and not np.can_cast(src.dtype, dst.dtype, casting):
        raise TypeError("Cannot cast array data according to the casting rule")
    dst[...] = src if where is True else np.where(where, src, dst)


@composite(np.fill_diagonal)
def fill_diagonal(a: Any, val: Any, wrap: bool = False) -> None:
    if a.ndim < 2:
        raise ValueError("array must be at least 2-d")
    if a.ndim > 2 and min(a.shape) != max(a.shape):
        raise ValueError("All dimensions of input must be of equal length")
    if wrap and a.ndim == 2:
        put(a, np.arange(0, a.size, a.shape[1] + 1), val)
    else:
        steps = np.arange(min(a.shape))
        a[(steps,) * a.ndim] = _cycled(numeric(val), steps)
