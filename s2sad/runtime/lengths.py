"""The slope of a Euclidean norm, where the norm is zero or its squares are out of range."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np


@functools.cache
def least_norm(dtype: Any) -> float:
    """Below this, squares that underflow may have spoilt a norm."""
    return float(np.sqrt(np.finfo(dtype).tiny / np.finfo(dtype).eps))


def nonzero_norm(x: Any, norm: Any, axis: Any = None) -> Any:
    """What a norm's slope divides by: infinity in place of zero, and right if the squares overflowed."""
    least = least_norm(norm.dtype)
    is_right = (least < norm) & (norm < math.inf)
    if is_right.all() if norm.ndim else is_right:
        return norm.copy() if norm.ndim else norm
    x, divisors = np.asarray(x), np.array(norm)
    axes = tuple(range(x.ndim)) if axis is None else axis if isinstance(axis, tuple) else (axis,)
    vectors = np.moveaxis(x, axes, range(-len(axes), 0))
    vectors = vectors[~is_right.reshape(vectors.shape[: x.ndim - len(axes)])]
    divisors[~is_right] = (
        _scaled_norms(np.abs(vectors).reshape(len(vectors), -1)) if vectors.any() else np.inf
    )
    return divisors[()]


@np.errstate(all="ignore")
def _scaled_norms(rows: Any) -> Any:
    largest = rows.max(axis=1)
    norms = largest * np.sqrt(np.sum((rows / largest[:, None]) ** 2, axis=1))
    return np.where((largest == 0) | np.isinf(largest), np.inf, norms)
