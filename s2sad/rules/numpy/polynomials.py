"""NumPy's older polynomial functions, whose coefficients start at the highest power."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.rules.handlers import RuleContext, handles
from s2sad.rules.python.prelude import stored


def _coefficients(p: Any) -> Any:
    if isinstance(p, np.poly1d):
        raise UnsupportedError("arithmetic on poly1d objects is not differentiated", "Pass their `.coeffs`.")
    return np.atleast_1d(p)


@composite(np.polyval)
def polyval(p: Any, x: Any) -> Any:
    p, x = np.asarray(stored(p, "coeffs") if isinstance(p, np.poly1d) else p), np.asarray(x)[()]
    if len(p) == 0:
        return np.zeros_like(x)[()] * np.sum(p, axis=0)
    y = np.zeros_like(x) * x + p[0]
    for k in range(1, len(p)):
        y = y * x + p[k]
    return y


@composite(np.poly1d.__call__)
def evaluate(self: Any, val: Any) -> Any:
    return polyval(stored(self, "coeffs"), val)


def _aligned(p: Any, other: Any) -> Any:
    return np.concatenate((np.zeros(max(len(other) - len(p), 0), p.dtype), p))


@composite(np.polyadd)
def polyadd(a1: Any, a2: Any) -> Any:
    a1, a2 = _coefficients(a1), _coefficients(a2)
    return _aligned(a1, a2) + _aligned(a2, a1)


@composite(np.polysub)
def polysub(a1: Any, a2: Any) -> Any:
    a1, a2 = _coefficients(a1), _coefficients(a2)
    return _aligned(a1, a2) - _aligned(a2, a1)


def require_degree(leading: Any) -> None:
    """NumPy drops a leading zero, so that the result's length jumps there."""
    if leading == 0:
        raise UnsupportedError(
            "a polynomial's leading coefficient is zero, and NumPy drops it: there is no derivative here",
            "Leave that coefficient out, or use np.convolve for a product.",
        )


@handles([np.polymul])
def _multiply(session: RuleContext, polymul: Any, a1: Any, a2: Any) -> Any:
    """A handler, since only a factor that varies is harmed by losing a leading zero."""
    factors = [session.call(_coefficients, factor) for factor in (a1, a2)]
    factors = [factor if len(factor) else np.zeros(1, factor.dtype) for factor in factors]
    for factor in factors:
        if len(factor) > 1 and any(each.is_active(factor) for each in session.chain):
            require_degree(factor[0])
    return session.call(
        np.convolve, *(factor[min([*np.flatnonzero(factor), len(factor) - 1]) :] for factor in factors)
    )


@composite(np.polyder)
def polyder(p: Any, m: int = 1) -> Any:
    if m < 0:
        raise ValueError("Order of derivative must be positive (see polyint)")
    p = _coefficients(p)
    factors = np.ones(max(len(p) - m, 0), np.int64)
    for k in range(m):
        factors = factors * (np.arange(len(factors), 0, -1) + k)
    return p[: len(factors)] * factors


@composite(np.polyint)
def polyint(p: Any, m: int = 1, k: Any = None) -> Any:
    constants = np.atleast_1d(0.0 if k is None else k)
    if m < 0 or 1 < len(constants) < m:
        raise ValueError("m must not be negative, and k must be a scalar or have m items")
    p = _coefficients(p) + np.zeros(1, np.result_type(constants.dtype, float))
    for step in range(m):
        place = min(step, len(constants) - 1)
        p = np.concatenate((p / np.arange(len(p), 0, -1), constants[place : place + 1]))
    return p


@composite(np.poly)
def poly(seq_of_zeros: Any) -> Any:
    zeros = np.atleast_1d(seq_of_zeros)
    if zeros.ndim == 2:
        zeros = np.linalg.eigvals(zeros)
    p = np.ones(1, np.result_type(zeros.dtype, np.float32))
    for k in range(len(zeros)):
        p = np.convolve(p, np.array([1, -zeros[k]], dtype=p.dtype))
    if p.dtype.kind == "c" and np.all(np.sort(zeros) == np.sort(np.conjugate(zeros))):
        return p.real.copy()
    return p


@composite(np.roots)
def roots(p: Any) -> Any:
    p = np.atleast_1d(p.coeffs if isinstance(p, np.poly1d) else p)
    if p.ndim != 1:
        raise ValueError("Input must be a rank-1 array.")
    if len(p) == 0:
        raise UnsupportedError("np.roots is not differentiated for no coefficients", "Give it at least one.")
    require_degree(p[0])
    if p[-1] == 0:
        raise UnsupportedError("np.roots sets a root at zero aside", "Factor it out, or shift the variable.")
    companion = np.eye(len(p) - 1, k=-1, dtype=np.result_type(p.dtype, np.float32))
    companion[:1] = -p[1:] / p[0]
    zeros = np.linalg.eigvals(companion)
    return zeros.real.copy() if np.isrealobj(companion) and np.all(zeros.imag == 0) else zeros


def fit(basis: Any, y: Any, rcond: Any, w: Any) -> Any:
    """The weighted least-squares coefficients, found with the columns scaled as NumPy scales them."""
    y = np.asarray(y) + 0.0
    if len(basis) == 0:
        raise TypeError("expected non-empty vector for x")
    if len(basis) != len(y):
        raise TypeError("expected x and y to have same length")
    if w is not None:
        w = np.asarray(w)
        if w.ndim != 1 or len(w) != len(y):
            raise TypeError("expected w and y to have the same length")
        basis, y = basis * w[:, None], y * (w[:, None] if y.ndim == 2 else w)
    scale = np.linalg.norm(basis, axis=0)
    scale = np.where(scale == 0, 1, scale)
    coefficients = np.linalg.lstsq(basis / scale, y, rcond)[0]
    return coefficients / (scale[:, None] if y.ndim == 2 else scale)


def refuse_diagnostics(wanted: Any) -> None:
    if wanted:
        raise UnsupportedError(
            "a polynomial fit is not differentiated with `full` or `cov`", "Call np.linalg.lstsq for those."
        )


@composite(np.polyfit)
def polyfit(
    x: Any, y: Any, deg: Any, rcond: Any = None, full: bool = False, w: Any = None, cov: Any = False
) -> Any:
    refuse_diagnostics(full or cov)
    if deg < 0:
        raise ValueError("expected deg >= 0")
    return fit(np.vander(np.asarray(x) + 0.0, int(deg) + 1), y, rcond, w)
