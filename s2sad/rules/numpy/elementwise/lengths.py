"""Euclidean lengths, for the composites of the reductions of `hypot`.

`hypot(hypot(0, 0), 1)` has a kink, which the length of `(0, 0, 1)` has not, and beside it the second
derivatives of the two steps cancel. So small terms are never joined before the largest.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.rules.numpy.arguments import lying_along
from s2sad.runtime import markers


def largest_first(terms: Any) -> Any:
    """One more term along the first axis: the largest moves to the front, and leaves a zero."""
    is_largest = lying_along(0, terms.ndim, np.arange(len(terms))) == np.argmax(np.abs(terms), axis=0)
    largest = np.sum(np.where(is_largest, terms, 0), axis=0, keepdims=True)
    return np.concatenate((largest, np.where(is_largest, 0, terms)))


def running_length(a: Any) -> Any:
    """`np.hypot.accumulate` of finite numbers: the largest so far, plus a correction for the others."""
    leads, others = a.copy(), np.zeros_like(a)
    for k in range(1, len(a)):
        overtakes = np.abs(a[k]) > np.abs(leads[k - 1])
        others[k] = np.where(overtakes, leads[k - 1], a[k])
        leads[k] = np.where(overtakes, a[k], leads[k - 1])
    sizes = np.abs(markers.constant(leads))
    units = np.where(sizes == 0, 1, sizes)  # They keep the squares in range.
    with np.errstate(under="ignore"):
        squares = others * (others / units)
        for k in range(1, len(a)):
            squares[k] = squares[k] + squares[k - 1] * (sizes[k - 1] / units[k])
        one = np.where(sizes == 0, 1, np.abs(leads) / units)  # With the slope of the largest.
        lengths = np.abs(leads) + squares / (one + np.sqrt(one * one + squares / units))
    lengths[:1] = a[:1]  # NumPy leaves the first its sign.
    return lengths
