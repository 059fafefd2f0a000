"""Shapes, copies and writes."""

from __future__ import annotations

from typing import Any

import numpy as np


def unbroadcast(value: Any, shape: tuple[int, ...]) -> Any:
    """Sum `value` over the axes along which something of this shape was broadcast."""
    found = getattr(value, "shape", ())
    if found == shape:
        return value
    if not shape:
        return value.sum()
    if len(found) < len(shape):  # A store drops leading axes of length one.
        return unbroadcast(value[(None,) * (len(shape) - len(found))], shape)
    extra = len(found) - len(shape)
    axes = [axis for axis, size in enumerate(found) if axis < extra or size != shape[axis - extra]]
    return value.sum(axis=tuple(axes)).reshape(shape)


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
