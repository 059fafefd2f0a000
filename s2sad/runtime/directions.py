"""Vector mode: a derivative has one more axis than its value, the last, with an entry for each direction."""

from __future__ import annotations

from typing import Any

import numpy as np


def for_each_direction(value: Any, count: int) -> Any:
    """A new array with the value in each direction. Within one direction it has the value's own layout."""
    value = np.asarray(value)
    order = sorted(range(value.ndim), key=lambda axis: -abs(value.strides[axis]))
    result = np.empty((count, *(value.shape[axis] for axis in order)), value.dtype)
    result[...] = value.transpose(order)
    return result.transpose(*(1 + order.index(axis) for axis in range(value.ndim)), 0)


def scrambled(value: Any) -> Any:
    """A whole number made of the value's leading bits, whatever its scale. Zero and NaN stay as they are."""
    return np.floor(np.abs(np.frexp(value)[0]) * 2**30)
