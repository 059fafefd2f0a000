"""Shapes, copies and writes."""

from __future__ import annotations

from typing import Any

import numpy as np

# From this many elements, `einsum` is faster than `sum`: threefold if the last axis is short.
_MANY = 2048
_SHORT = 128


def unbroadcast(value: Any, shape: tuple[int, ...]) -> Any:
    """Sum `value` over the axes along which something of this shape was broadcast."""
    found: tuple[int, ...] = getattr(value, "shape", ())
    if found == shape:
        return value
    if not shape:
        return value.sum()
    if len(found) < len(shape):  # A store drops leading axes of length one.
        return unbroadcast(value[(None,) * (len(shape) - len(found))], shape)
    kept = _kept_axes(found, shape)
    if value.size >= _MANY and found[-1] <= _SHORT and value.dtype.char == "d":
        return np.einsum(value, range(len(found)), kept).reshape(shape)
    return value.sum(axis=tuple(axis for axis in range(len(found)) if axis not in kept)).reshape(shape)


def unbroadcast_product(a: Any, b: Any, shape: tuple[int, ...]) -> Any:
    """`unbroadcast(a * b, shape)`, with no array of products where that would be large."""
    if shape and max(a.size, b.size) >= _MANY and a.dtype.char == b.dtype.char == "d":
        found = np.broadcast_shapes(a.shape, b.shape)
        if found != shape and len(found) >= len(shape):
            axes = range(len(found))
            factors = a, axes[len(found) - a.ndim :], b, axes[len(found) - b.ndim :]
            return np.einsum(*factors, _kept_axes(found, shape)).reshape(shape)
    return unbroadcast(a * b, shape)


def _kept_axes(found: tuple[int, ...], shape: tuple[int, ...]) -> list[int]:
    extra = len(found) - len(shape)
    return [axis for axis in range(extra, len(found)) if found[axis] == shape[axis - extra]]


def broadcast(value: Any, shape: tuple[int, ...]) -> Any:
    """`np.broadcast_to`, but the value itself where it has the shape already."""
    return value if getattr(value, "shape", ()) == shape else np.broadcast_to(value, shape)


def cast(value: Any, dtype: Any) -> Any:
    """A new array or NumPy scalar of this dtype. Going from complex to real keeps the real part."""
    if np.dtype(dtype).kind in "iuf" and np.iscomplexobj(value):
        value = value.real
    return value.astype(dtype) if isinstance(value, np.ndarray) else np.dtype(dtype).type(value)


def laid_out_like(value: Any, like: Any) -> Any:
    """A new array of these values with `like`'s shape, dtype and layout."""
    result = np.empty_like(like)
    result[...] = value
    return result


def zeros(shape: tuple[int, ...]) -> Any:
    """A zero for a value whose rank is only known now."""
    return np.zeros(shape) if shape else 0.0


def snapshot(value: Any) -> Any:
    """The value as it is now, whatever is written to it later."""
    return value.copy(order="K") if isinstance(value, np.ndarray) else value


def add_into(target: Any, index: Any, value: Any) -> None:
    target[index] += value


def subtract_from(target: Any, index: Any, value: Any) -> None:
    target[index] -= value


def last_writes(shape: tuple[int, ...], index: Any) -> Any:
    """For `a[index] = values` with repeats in the index, which of the values stay in `a`."""
    writer = np.empty(shape, np.intp)
    order = writer[index]
    order = np.arange(order.size).reshape(order.shape)
    writer[index] = order
    return writer[index] == order


def select(condition: Any, if_true: Any, if_false: Any) -> Any:
    return if_true if condition else if_false
