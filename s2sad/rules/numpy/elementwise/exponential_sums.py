"""Sums of exponentials, for the composites of `logsumexp`, `softmax` and the reductions of `logaddexp`.

Where one term is nearly the whole sum, its weight `w` rounds to 1, and a slope such as `w * (1 - w)` would be
lost. The other terms are then measured against that winner, so that the slope is a sum of their weights.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.rules.numpy.reductions import as_rows
from s2sad.runtime import markers


def peak_of(x: Any, axis: Any) -> Any:
    """A finite shift that keeps the exponentials in range. No result depends on it."""
    if x.size == 0:
        return markers.constant(np.sum(np.real(x), axis=axis, keepdims=True))
    return finite(markers.constant(np.max(np.real(x), axis=axis, keepdims=True)))


def finite(peak: Any) -> Any:
    return np.where(np.isfinite(peak), peak, 0)


def is_saturated(largest: Any, total: Any) -> Any:
    """Whether anywhere the other terms are so small that `1 - w` would lose a third of its digits."""
    return total.dtype.kind == "f" and bool(np.any(total < (1 + np.finfo(total.dtype).eps ** 0.3) * largest))


def from_winner(shifted: Any, total: Any, axis: Any) -> Any:
    """The same exponents, whose largest is 0, with that one constant where it dominates."""
    wins = (shifted == 0) & (total < 1.5)
    return np.where(wins, 0, shifted - np.sum(np.where(wins, shifted, 0), axis=axis, keepdims=True))


def _log_from_largest(exponents: Any, axis: Any, shape: Any) -> Any:
    """`log(sum(exp(exponents)))`, whose largest is 0. It reuses no terms, which would slow the usual case."""
    rows = as_rows(exponents, axis)
    rows = np.reshape(rows, (-1, rows.shape[-1])).copy()
    largest = np.arange(len(rows)), np.argmax(rows, axis=1)
    lead = finite(rows[largest])
    rows[largest] = -np.inf
    return np.reshape(lead + np.log1p(np.sum(np.exp(rows), axis=1) * np.exp(-lead)), shape)


def log_sum_exp(a: Any, axis: Any) -> Any:
    """`log(sum(exp(a)))`, which keeps the axes that it sums."""
    peak = peak_of(a, axis)
    with np.errstate(all="ignore"):
        shifted = a - peak
        total = np.sum(np.exp(shifted), axis=axis, keepdims=True)
        result = np.log(total)
        if is_saturated(1, total) and a.size > 0:
            return peak + np.where(np.isfinite(result), _log_from_largest(shifted, axis, total.shape), result)
        return peak + result


def reduced_log_sum(ufunc: Any, a: Any, axis: Any, initial: Any) -> Any:
    """`ufunc.reduce` with `keepdims`, for `logaddexp` or `logaddexp2`."""
    if ufunc is np.logaddexp and initial is None:
        return log_sum_exp(a, axis)
    peak = peak_of(a, axis)
    if initial is not None:
        initial = a.dtype.type(initial)
        peak = finite(np.maximum(peak, markers.constant(initial)))
    if ufunc is np.logaddexp:
        total = log_sum_exp(a - peak, axis)
    else:
        total = log_sum_exp((a - peak) * math.log(2), axis) / math.log(2)
    return peak + (total if initial is None else ufunc(total, initial - peak))


def running_log_sum(ufunc: Any, a: Any) -> Any:
    """`ufunc.accumulate(a)`, for `logaddexp` or `logaddexp2`.

    Each sum is kept relative to its largest term: at 1e17, adding `log(2)` to the sum itself would change
    nothing, and a third equal term would get half the weight.
    """
    peaks = markers.constant(a)
    for k in range(1, len(a)):
        peaks[k] = np.maximum(peaks[k - 1], peaks[k])
    peaks = finite(peaks)
    sums = a - peaks
    for k in range(1, len(a)):
        sums[k] = ufunc(sums[k - 1] + (peaks[k - 1] - peaks[k]), a[k] - peaks[k])
    return sums + peaks


def scattered_log_sum(ufunc: Any, starts: Any, places: Any, values: Any) -> Any:
    """What `ufunc.at(starts, places, values)` leaves in a vector. As above, each sum has its own peak."""
    order = np.argsort(-1.0 * values)  # Joining two small terms first would lose their mixed derivative.
    places, values = places[order], values[order]
    peaks, heights = markers.constant(starts), markers.constant(values)
    for k in range(len(places)):
        peaks[places[k]] = np.maximum(peaks[places[k]], heights[k])
    peaks = finite(peaks)
    sums, terms = starts - peaks, values - peaks[places]
    for k in range(len(places)):
        sums[places[k]] = ufunc(sums[places[k]], terms[k])
    return sums + peaks
