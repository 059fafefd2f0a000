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
    lowest, highest = (norm.min(initial=1), norm.max(initial=1)) if norm.ndim else (norm, norm)
    if least < lowest and highest < math.inf:
        return norm.copy() if norm.ndim else norm
    with np.errstate(all="ignore"):
        sizes = np.abs(x)
        if np.count_nonzero(sizes < least) > sizes.size - np.count_nonzero(sizes) or np.isinf(norm).any():
            largest = np.max(sizes, axis, keepdims=True, initial=0)
            scaled = largest * np.sqrt(np.sum((sizes / largest) ** 2, axis, keepdims=True))
            norm = np.where(np.isnan(scaled := scaled.reshape(norm.shape)), norm, scaled)
        return np.where(norm == 0, np.inf, norm)[()]
