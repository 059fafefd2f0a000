"""Arithmetic for derivatives at awkward points: it never warns, and an exact zero stays zero."""

from __future__ import annotations

from typing import Any

import numpy as np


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


def by_terms(function: Any, factors: tuple[int, ...], /, *args: Any, **options: Any) -> Any:
    """A sum of products of the arguments at these positions, with each term taken as in `times`."""
    result = function(*args, **options)
    if not np.isnan(result).any():
        return result
    finite, nonzero = list(args), list(args)
    for k in factors:
        finite[k], nonzero[k] = np.where(np.isfinite(args[k]), args[k], 0), 1.0 * (args[k] != 0)
    spoiled = np.zeros(np.shape(result), bool)
    for k in factors:
        spoiled |= function(*nonzero[:k], 1.0 * ~np.isfinite(args[k]), *nonzero[k + 1 :], **options) > 0.5
    return np.where(spoiled, result, function(*finite, **options))[()]
