"""`logsumexp`, `softmax` and `log_softmax` of `scipy.special`, which are much faster written in NumPy."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from s2sad.rules.define import composite
from s2sad.rules.numpy.elementwise.exponential_sums import from_winner, is_saturated, log_sum_exp, peak_of
from s2sad.runtime import markers


def _inexact(x: Any) -> Any:
    x = np.atleast_1d(x)
    return x if x.dtype.kind in "fc" else x.astype(float)


def _log_of_dominated_sum(terms: Any, exponents: Any, wins: Any, axis: Any) -> Any:
    """`log(abs(sum(terms)))`. At most one term along the axis `wins`, and that one is `exp(exponents)`."""
    lead = np.sum(np.where(wins, exponents, 0), axis=axis, keepdims=True)
    rest = np.sum(np.where(wins, 0, terms), axis=axis, keepdims=True)
    has_winner = np.any(wins, axis=axis, keepdims=True)
    beside_winner = lead + np.log1p(np.where(has_winner, rest, 0) * np.exp(-lead))
    return beside_winner + np.log(np.abs(np.where(has_winner, 1, rest)))


def _weighted(a: Any, b: Any, axis: Any) -> Any:
    """The logarithm of the sum's size, and the sum with some positive factor. Both keep their axes."""
    peak = peak_of(np.where(b == 0, -np.inf, a), axis)
    shifted = a - peak
    terms = b * np.exp(shifted)
    terms = np.where((b == 0) & (terms != 0), 0, terms)  # A zero weight hides an infinite term.
    total = np.sum(terms, axis=axis, keepdims=True)
    if terms.dtype.kind == "f":
        size = np.sum(np.abs(terms), axis=axis, keepdims=True)
        if is_saturated(terms, size):
            wins = terms > 0.75 * size
            exponents = shifted + np.log(np.where(wins, b, np.ones_like(terms)))
            return peak + _log_of_dominated_sum(terms, exponents, wins, axis), total
    return peak + np.log(np.abs(total)), total


def _reduced(x: Any, axis: Any, keepdims: bool) -> Any:
    if keepdims:
        return x
    return np.ravel(x)[0] if axis is None else np.squeeze(x, axis)[()]


@composite(special.logsumexp)
def logsumexp(
    a: Any, axis: Any = None, b: Any = None, keepdims: bool = False, return_sign: bool = False
) -> Any:
    a = _inexact(a)
    if b is None and not return_sign:
        return _reduced(log_sum_exp(a, axis), axis, keepdims)
    with np.errstate(all="ignore"):
        size, total = _weighted(
            a, 1 if b is None else np.asarray(b) if isinstance(b, (list, tuple)) else b, axis
        )
        if return_sign:
            sign = np.sign(total if a.size else total - 1)  # SciPy gives an empty sum the sign -1.
            return _reduced(size, axis, keepdims), _reduced(sign, axis, keepdims)
        if total.dtype.kind == "c":
            return _reduced(size + 1j * np.angle(total), axis, keepdims)
        return _reduced(np.where(total < 0, np.nan, size), axis, keepdims)


@composite(special.softmax)
def softmax(x: Any, axis: Any = None) -> Any:
    x = np.asarray(x)
    shifted = x - markers.constant(np.max(x, axis=axis, keepdims=True))
    terms = np.exp(shifted)
    total = np.sum(terms, axis=axis, keepdims=True)
    weights = terms / total
    if is_saturated(1, total):  # The winner has what the others leave, and so the sum of their slopes.
        wins = weights > 0.75
        return np.where(wins, 1 - np.sum(np.where(wins, 0, weights), axis=axis, keepdims=True), weights)
    return weights


@composite(special.log_softmax)
def log_softmax(x: Any, axis: Any = None) -> Any:
    result = _log_softmax(_inexact(x), axis)
    return result if np.ndim(x) else result[0]


def _log_softmax(x: Any, axis: Any) -> Any:
    shifted = x - peak_of(x, axis)
    with np.errstate(divide="ignore"):
        total = np.sum(np.exp(shifted), axis=axis, keepdims=True)
        if is_saturated(1, total):
            shifted = from_winner(shifted, total, axis)
            return shifted - np.log(np.sum(np.exp(shifted), axis=axis, keepdims=True))
        return shifted - np.log(total)
