"""Rules for `numpy.polynomial`. Every basis is evaluated by its three-term recurrence."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, hermite, hermite_e, laguerre, legendre, polynomial

from s2sad.errors import UnsupportedError
from s2sad.ir.primitive import Constant
from s2sad.ir.types import Array
from s2sad.rules.define import composite, primitive
from s2sad.rules.numpy.arguments import dtype_of
from s2sad.rules.numpy.polynomials import fit, refuse_diagnostics
from s2sad.rules.registry import Function
from s2sad.runtime import markers


# Each gives (a, b) for the recurrence p[k + 1] = a * p[k] - b * p[k - 1].
def _power(x: Any, k: int) -> Any:
    return x, 0


def _chebyshev(x: Any, k: int) -> Any:
    return min(k + 1, 2) * x, 1


def _legendre(x: Any, k: int) -> Any:
    return (2 * k + 1) / (k + 1) * x, k / (k + 1)


def _laguerre(x: Any, k: int) -> Any:
    return (2 * k + 1 - x) / (k + 1), k / (k + 1)


def _hermite(x: Any, k: int) -> Any:
    return 2 * x, 2 * k


def _hermite_e(x: Any, k: int) -> Any:
    return x, k


def _summed(step: Function, x: Any, c: Any) -> Any:
    """A series, from its highest degree down: by Horner's rule, or else by Clenshaw's."""
    if step is _power or len(c) == 1:
        total = c[-1] + x * 0
        for k in range(len(c) - 2, -1, -1):
            total = c[k] + total * x
        return total
    one = markers.constant(x) ** 0
    lower, upper = c[-2] * one, c[-1] * one
    for k in range(len(c) - 2, 0, -1):
        a, b = step(x, k)
        lower, upper = c[k - 1] - upper * b, lower + upper * a
    return lower + upper * step(x, 0)[0]


def _series(c: Any) -> Any:
    c = np.atleast_1d(c)
    return c if c.dtype.kind in "fc" else c + 0.0


def _combined(matrix: Any, c: Any, dense: Any = 0) -> Any:
    """`matrix @ c`, in which a weight of zero keeps out a NaN, except in the first `dense` rows."""
    others = (..., *(None,) * (c.ndim - 1))
    is_used = (matrix != 0) | (np.arange(len(matrix)) < dense)[:, None]
    return np.sum(matrix.astype(c.dtype)[others] * np.where(is_used[others], c, 0), axis=1)


def _define_basis(module: ModuleType, prefix: str, cls: Any, step: Function) -> None:
    differentiate, integrate = getattr(module, f"{prefix}der"), getattr(module, f"{prefix}int")

    @composite(getattr(module, f"{prefix}val"))
    def evaluate(x: Any, c: Any, tensor: bool = True) -> Any:
        c = _series(c)
        x = np.asarray(x) if isinstance(x, (list, tuple)) else x
        if tensor and c.ndim > 1:
            c = c[(..., *(None,) * np.ndim(x))]
        return _summed(step, x * 1.0 if dtype_of(x).kind in "biu" and step is not _power else x, c)

    @composite(getattr(module, f"{prefix}val2d"))
    def evaluate_2d(x: Any, y: Any, c: Any) -> Any:
        return evaluate(y, evaluate(x, c), tensor=False)

    @composite(getattr(module, f"{prefix}grid2d"))
    def evaluate_grid(x: Any, y: Any, c: Any) -> Any:
        return evaluate(y, evaluate(x, c))

    @composite(getattr(module, f"{prefix}vander"))
    def basis(x: Any, deg: Any) -> Any:
        if deg < 0:
            raise ValueError("deg must be non-negative")
        x = _series(x)
        result = np.ones((*x.shape, deg + 1), x.dtype)
        current, previous = np.ones_like(x), np.zeros_like(x)
        for k in range(deg):
            a, b = step(x, k)
            current, previous = a * current if step is _power else a * current - b * previous, current
            result[..., k + 1] = current
        return result

    @composite(getattr(module, f"{prefix}fit"))
    def fit_series(x: Any, y: Any, deg: Any, rcond: Any = None, full: bool = False, w: Any = None) -> Any:
        refuse_diagnostics(full)
        if not isinstance(deg, (int, np.integer)):
            raise UnsupportedError("a fit of chosen degrees is not differentiated", "Use np.linalg.lstsq.")
        return fit(basis(x, deg), y, rcond, w)

    def derivative_matrix(size: int, m: int) -> Any:
        return differentiate(np.eye(size), m)

    def integral_matrix(size: int, m: int) -> Any:
        return integrate(np.eye(size), m)

    for matrix in (derivative_matrix, integral_matrix):
        primitive(matrix, "size m", Constant(), infer=Array(np.dtype(float), 2))

    @composite(differentiate)
    def derivative(c: Any, m: int = 1, scl: Any = 1) -> Any:
        c = _series(c)
        return _combined(derivative_matrix(len(c), m), c) * scl**m

    @composite(integrate)
    def integral(c: Any, m: int = 1, *, scl: Any = 1) -> Any:
        c = _series(c)
        # The constants of integration come from the value of the whole series at 0.
        return _combined(integral_matrix(len(c), m), c, m) * scl**m

    @composite(cls)
    def construct(coef: Any, domain: Any = None, window: Any = None, symbol: str = "x") -> Any:
        coef = _series(coef)
        series = blank(coef, domain, window, symbol)
        series.coef[:] = coef
        if domain is not None:
            series.domain[:] = domain
        if window is not None:
            series.window[:] = window
        return series

    def blank(coef: Any, domain: Any, window: Any, symbol: str) -> Any:
        """Nothing in it varies, so `cls` is the real one here."""
        ends = [None if each is None else np.zeros_like(np.asarray(each)) for each in (domain, window)]
        return cls(np.zeros(len(coef), coef.dtype), *ends, symbol)

    _EVALUATORS[cls] = evaluate


_EVALUATORS: dict[type, Function] = {}
_define_basis(polynomial, "poly", polynomial.Polynomial, _power)
_define_basis(chebyshev, "cheb", chebyshev.Chebyshev, _chebyshev)
_define_basis(legendre, "leg", legendre.Legendre, _legendre)
_define_basis(laguerre, "lag", laguerre.Laguerre, _laguerre)
_define_basis(hermite, "herm", hermite.Hermite, _hermite)
_define_basis(hermite_e, "herme", hermite_e.HermiteE, _hermite_e)


@composite(polynomial.Polynomial.__call__)
def call_series(self: Any, arg: Any) -> Any:
    if type(self) not in _EVALUATORS:
        raise UnsupportedError("a subclass of a polynomial series is not differentiated", "Use its `.coef`.")
    stretch = (self.window[1] - self.window[0]) / (self.domain[1] - self.domain[0])
    return _EVALUATORS[type(self)](self.window[0] + stretch * (np.asarray(arg) - self.domain[0]), self.coef)
