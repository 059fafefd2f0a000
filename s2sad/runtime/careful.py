"""Arithmetic for derivatives at awkward points: it never warns, and an exact zero stays zero."""

from __future__ import annotations

from typing import Any

import numpy as np


def quietly(function: Any, /, *args: Any, **options: Any) -> Any:
    with np.errstate(all="ignore"):
        return function(*args, **options)


def times(a: Any, b: Any) -> Any:
    """`a * b`, but zero where either is zero, even if the other is infinite or NaN."""
    if isinstance(a, float) and isinstance(b, float):
        product = float(a) * float(b)
        return 0.0 if product != product and (a == 0 or b == 0) else product
    with np.errstate(all="ignore"):
        result = a * b
        undefined = result != result
        if undefined is False or not np.any(undefined):
            return result
        return np.where(undefined & ((a == 0) | (b == 0)), 0, result)[()]


def over(a: Any, b: Any) -> Any:
    """`a / b`, but zero where `a` is zero or `b` is infinite."""
    if isinstance(a, float) and isinstance(b, float) and 0 < abs(b) < np.inf:
        return float(a) / float(b)
    with np.errstate(all="ignore"):
        result = np.divide(a, b)
        undefined = result != result
        if not undefined.any():
            return result
        return np.where(undefined & ((a == 0) | np.isinf(b)), 0, result)[()]


def product(a: Any, b: Any) -> Any:
    """`a @ b`, with each term taken as in `times`."""
    with np.errstate(all="ignore"):
        result = a @ b
        if not np.isnan(result).any():
            return result
        finite_a, finite_b = np.isfinite(a), np.isfinite(b)
        spoiled = (~finite_a @ (b != 0)) | ((a != 0) @ ~finite_b)
        return np.where(spoiled, result, np.where(finite_a, a, 0) @ np.where(finite_b, b, 0))[()]
