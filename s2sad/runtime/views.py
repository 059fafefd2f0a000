"""NumPy's less usual views, and their transposes."""

from __future__ import annotations

from typing import Any

import numpy as np


def on_diagonal(values: Any, shape: tuple[int, ...], offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    """Zeros of this shape, but for the elements that `np.diagonal` would take."""
    result = np.zeros(shape, values.dtype)
    steps = np.arange(values.shape[-1])
    np.moveaxis(result, (axis1, axis2), (-2, -1))[..., steps + max(-offset, 0), steps + max(offset, 0)] = (
        values
    )
    return result


def einsum_view(a: Any, subscripts: str) -> Any:
    """An `einsum` that sums nothing. It is a view, and unlike `np.diagonal` can be written through."""
    return np.einsum(subscripts, a)


def overlap_add(windows: Any, axis: int) -> Any:
    """The sum of windows that slide along an axis, each put back where it was taken."""
    windows = np.moveaxis(windows, axis, 0)
    count, width = len(windows), windows.shape[-1]
    result = np.zeros((count + width - 1, *windows.shape[1:-1]), windows.dtype)
    if width <= count:
        for k in range(width):
            result[k : k + count] += windows[..., k]
    else:
        for k in range(count):
            result[k : k + width] += np.moveaxis(windows[k], -1, 0)
    return np.moveaxis(result, 0, axis)
