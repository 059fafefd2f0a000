"""What composites use to make sense of their arguments. All of it is compiled with them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from s2sad.runtime import arrays


def numeric(x: Any) -> Any:
    """A number or an array. Unlike `np.asarray`, it leaves a number as it is."""
    return np.array(x) if isinstance(x, (list, tuple, range)) else x


def dtype_of(x: Any) -> Any:
    return np.asarray(x).dtype


def common_dtype(parts: Any) -> Any:
    """The dtype in which numbers and arrays are joined. Python's numbers do not widen it."""
    return np.result_type(*[numeric(part) for part in parts])


def inexact(x: Any) -> Any:
    """An array of floating-point or complex numbers."""
    x = np.asarray(x)
    return x if x.dtype.kind in "fc" else arrays.cast(x, np.float64)


def as_dtype(x: Any, dtype: Any) -> Any:
    """`x` itself, unless another dtype is asked for."""
    return x if dtype is None or dtype_of(x) == dtype else arrays.cast(x, dtype)


def as_tuple(items: Any) -> tuple[Any, ...]:
    """Sizes or axes, given as one number or as a sequence."""
    return (items,) if isinstance(items, (int, np.integer)) else tuple(items)


def axis_of(axis: Any, ndim: int) -> int:
    return normalize_axis_index(axis, ndim)


def axes_of(axis: Any, ndim: int) -> tuple[int, ...]:
    return tuple(range(ndim)) if axis is None else normalize_axis_tuple(axis, ndim)


def flat_unless(axis: Any, x: Any) -> tuple[Any, int]:
    """An array and its axis, for a function that flattens the array when it is given no axis."""
    x = np.asarray(x)
    if axis is None or (x.ndim == 0 and axis in (0, -1)):
        return (x if x.ndim == 1 else np.ravel(x)), 0
    return x, axis_of(axis, x.ndim)


def along(axis: int, index: Any) -> Any:
    """An index that applies to this axis alone."""
    return index if axis == 0 else (slice(None),) * axis + (index,)


def gathered(a: Any, axis: int, places: Any) -> Any:
    """The elements at these places along an axis, in C order, which indexing a later axis does not give."""
    return a[places] if axis == 0 else a[along(axis, places)].copy()


def lying_along(axis: int, ndim: int, vector: Any) -> Any:
    """A vector, made to broadcast along this axis of an array of this rank."""
    return vector if axis == ndim - 1 else vector[(slice(None),) + (None,) * (ndim - axis - 1)]


def resized(shape: tuple[Any, ...], axis: int, *sizes: Any) -> tuple[Any, ...]:
    """The shape with these sizes in place of one axis."""
    return shape[:axis] + sizes + shape[axis + 1 :]


def delivered(result: Any, out: Any) -> Any:
    """The result, through `out` if one was given."""
    if out is None:
        return result
    if out.shape != np.shape(result):
        raise ValueError("the output array has the wrong shape")
    if dtype_of(result).kind == "c" and out.dtype.kind != "c":
        result = np.real(result)
    out[...] = result
    return out
