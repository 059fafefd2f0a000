"""`logsumexp`, `softmax` and `log_softmax` of `scipy.special`, which are much faster written in NumPy."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from s2sad.rules.define import composite
from s2sad.runtime import markers


def _inexact(x: Any) -> Any:
    x = np.atleast_1d(x)
    return x if x.dtype.kind in "fc" else x.astype(float)


def _peak(x: Any, axis: Any) -> Any:
    """A finite shift that keeps the exponentials in range. No result depends on it."""
    peak = markers.constant(np.max(np.real(x), axis=axis, keepdims=True, initial=-np.inf))
    return np.where(np.isfinite(peak), peak, 0)


@composite(special.logsumexp)
def logsumexp(
    a: Any, axis: Any = None, b: Any = None, keepdims: bool = False, return_sign: bool = False
) -> Any:
    a = _inexact(a)
    with np.errstate(all="ignore"):
        if b is None:
            peak = _peak(a, axis)
            terms = np.exp(a - peak)
        else:
            b = np.asarray(b) if isinstance(b, (list, tuple)) else b
            peak = _peak(np.where(b == 0, -np.inf, a), axis)
            terms = b * np.exp(a - peak)
            terms = np.where((b == 0) & (terms != 0), 0, terms)  # A zero weight hides an infinite term.
        total = np.sum(terms, axis=axis, keepdims=keepdims)
        if not keepdims:
            peak = np.ravel(peak)[0] if axis is None else np.squeeze(peak, axis)
        if return_sign:
            return np.log(np.abs(total)) + peak, np.sign(total)
        return np.log(total) + peak


@composite(special.softmax)
def softmax(x: Any, axis: Any = None) -> Any:
    x = np.asarray(x)
    terms = np.exp(x - markers.constant(np.max(x, axis=axis, keepdims=True)))
    return terms / np.sum(terms, axis=axis, keepdims=True)


@composite(special.log_softmax)
def log_softmax(x: Any, axis: Any = None) -> Any:
    shifted = _inexact(x) - _peak(_inexact(x), axis)
    with np.errstate(divide="ignore"):
        return shifted - np.log(np.sum(np.exp(shifted), axis=axis, keepdims=True))
