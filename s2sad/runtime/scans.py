"""Running products and recurrences, in which the derivatives of `prod` and `cumprod` never divide by zero.

Each runs along an axis, along several in turn, or with `axis=None` through the whole array.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np


def products_before(x: Any, axis: Any = None, reverse: bool = False) -> Any:
    """For each element, the product of those before it."""
    return _scanned(_products_before, axis, reverse, x)


def carried(factors: Any, terms: Any, axis: Any = None, reverse: bool = False) -> Any:
    """The solution of `z[0] = 0`, `z[k + 1] = factors[k] * z[k] + terms[k]`."""
    return _scanned(_carried, axis, reverse, *np.broadcast_arrays(factors, terms))


def _scanned(scan: Callable[..., Any], axis: Any, reverse: bool, *operands: Any) -> Any:
    step = -1 if reverse else 1
    if np.ndim(operands[0]) == 1 and axis != ():
        return scan(*[x[::step] for x in operands])[::step]
    axes = range(np.ndim(operands[0])) if axis is None else axis if isinstance(axis, tuple) else (axis,)
    front = range(len(axes))
    moved = [np.moveaxis(np.asarray(x), axes, front) for x in operands]
    shape = moved[0].shape
    rows = (math.prod(shape[: len(axes)]), *shape[len(axes) :])
    result = scan(*[x.reshape(rows)[::step] for x in moved])[::step]
    return np.moveaxis(result.reshape(shape), front, axes)[()]


def _products_before(x: Any) -> Any:
    products = np.ones_like(x)
    np.cumprod(x[:-1], axis=0, out=products[1:])
    return products


def _carried(factors: Any, terms: Any) -> Any:
    z = np.zeros(terms.shape, np.result_type(factors, terms))
    try:
        with np.errstate(all="raise"):
            products = np.cumprod(factors[:-1], axis=0)
            z[1:] = products * np.cumsum(terms[:-1] / products, axis=0)
        if np.isfinite(z).all():
            return z
    except FloatingPointError:
        pass  # A product is zero or out of range: take one step at a time.
    with np.errstate(all="ignore"):
        for k in range(len(z) - 1):
            z[k + 1] = np.where((z[k] == 0) | (factors[k] == 0), 0, factors[k] * z[k]) + terms[k]
    return z
