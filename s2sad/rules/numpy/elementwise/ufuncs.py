"""The other elementwise functions of NumPy."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.ir.primitive import Constant, Formula, Tangent
from s2sad.rules.core.arithmetic import choose, widened
from s2sad.rules.define import composite, constant, elementwise, primitive, stepwise
from s2sad.rules.numpy.arguments import as_dtype, delivered, numeric
from s2sad.rules.symbolic import apply, is_complex
from s2sad.rules.variants import variant
from s2sad.runtime import arrays
from s2sad.runtime.special_functions import slopes, special


def as_wide_as(y: Any, weights: Any) -> Any:
    """Within a formula, real weights in the precision of `y`, which they would otherwise widen."""
    if y.dtype is None or np.finfo(y.dtype).dtype == np.float64:
        return weights
    return apply(arrays.cast, weights, dtype=np.finfo(y.dtype).dtype)


def _extremum(ufunc: np.ufunc, beats: Formula) -> None:
    def share(a: Any, b: Any, y: Any) -> Any:
        return as_wide_as(y, choose(a == b, 0.5, beats(a, b)))

    elementwise(ufunc, share, lambda a, b, y: share(b, a, y))


_extremum(np.maximum, lambda a, b: a > b)
_extremum(np.minimum, lambda a, b: a < b)
_extremum(np.fmax, lambda a, b: (a > b) | (b != b))
_extremum(np.fmin, lambda a, b: (a < b) | (b != b))


def _log_of_sum(ufunc: np.ufunc, log_of_base: float) -> None:
    def share(a: Any, b: Any, y: Any) -> Any:
        # Not `exp(a - y)`: the rounding of a large `y` would be an error in the exponent.
        return apply(slopes.logistic, log_of_base * (a - b))

    elementwise(ufunc, share, lambda a, b, y: share(b, a, y))


_log_of_sum(np.logaddexp, 1)
_log_of_sum(np.logaddexp2, math.log(2))

elementwise(np.square, lambda x, y: 2 * x)
elementwise(np.reciprocal, lambda x, y: -(y * y))
elementwise(np.heaviside, lambda x, at_zero, y: 0, lambda x, at_zero, y: x == 0)
elementwise(np.ldexp, lambda x, n, y: np.ldexp(as_wide_as(y, 1.0 + 0 * n), n), None)
elementwise(
    np.float_power,
    lambda x, p, y: p * np.float_power(x, widened(p, float) - 1.0),
    lambda x, p, y: y * apply(np.log, apply(arrays.cast, x, dtype=complex if is_complex(y) else float)),
)

for _ufunc in (np.floor, np.ceil, np.trunc, np.rint, np.spacing, np.gcd, np.lcm, np.bitwise_count):
    stepwise(_ufunc, _ufunc.nin)
for _test in (np.isfinite, np.isinf, np.isnan, np.signbit):
    stepwise(_test)
for _function in (np.round, np.around):
    primitive(_function, "a | decimals -out", Constant())


def _differentiated_by(function: Any, derivative: Any) -> None:
    """Define a function whose derivative of any order is `derivative(x, order)`."""

    def tangent(tangents: Any, y: Any, x: Any, order: int = 0) -> Any:
        return apply(derivative, x, order=order + 1) * tangents[0]

    primitive(function, "x", Tangent(tangent))
    primitive(derivative, "x | order", Tangent(tangent))


_differentiated_by(np.sinc, special.sinc_derivative)
_differentiated_by(np.i0, special.i0_derivative)


@composite(np.fix)
def fix(x: Any, out: Any = None) -> Any:
    return delivered(np.trunc(x), out)


@composite(np.divmod)
def divmod_(x1: Any, x2: Any, /) -> Any:
    return np.floor_divide(x1, x2), np.remainder(x1, x2)


@composite(np.modf)
def modf(x: Any, /) -> Any:
    x = numeric(x) * 1.0
    return np.fmod(np.where(np.isinf(x), np.copysign(0, x), x), 1), np.trunc(x)


_decomposed = variant(np.frexp, "x", Constant())


@composite(np.frexp)
def frexp(x: Any, /) -> Any:
    exponent = _decomposed(numeric(x))[1]
    return np.ldexp(x, -exponent), exponent


@composite(np.clip, np.ndarray.clip, np.generic.clip)
def clip(
    a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    if low is None and high is None:
        return np.positive(a, out=out)
    if low is None:
        return np.minimum(a, high, out=out)
    return np.maximum(a, low, out=out) if high is None else np.minimum(np.maximum(a, low), high, out=out)


@composite(np.angle)
def angle(z: Any, deg: bool = False) -> Any:
    z = numeric(z)
    radians = np.arctan2(np.imag(z), np.real(z))
    return radians * (180 / math.pi) if deg else radians


def _finite(x: Any, nan: Any, posinf: Any, neginf: Any) -> Any:
    largest = np.finfo(x.dtype).max
    x = np.where(np.isnan(x), arrays.cast(nan, x.dtype), x)
    above, below = x == np.inf, x == -np.inf
    x = np.where(above, largest if posinf is None else arrays.cast(posinf, x.dtype), x)
    return np.where(below, -largest if neginf is None else arrays.cast(neginf, x.dtype), x)


@composite(np.nan_to_num)
def nan_to_num(x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x = np.asarray(x)
    if x.dtype.kind == "c":
        result = _finite(np.real(x), nan, posinf, neginf) + 1j * _finite(np.imag(x), nan, posinf, neginf)
    else:
        result = _finite(x, nan, posinf, neginf) if x.dtype.kind == "f" else np.copy(x)
    result = delivered(result, None if copy else x)
    return result[()] if x.ndim == 0 else result


@composite(np.real_if_close)
def real_if_close(a: Any, tol: Any = 100) -> Any:
    a = np.asarray(a)
    if a.dtype.kind == "c" and np.all(np.abs(np.imag(a)) < (np.finfo(a.dtype).eps * tol if tol > 1 else tol)):
        return np.real(a)
    return a


def _converter(cls: type) -> None:
    """`np.float32(x)` and the like."""

    @composite(cls)
    def convert(x: Any = 0, /) -> Any:
        x = numeric(x)
        return as_dtype(x, cls) if np.ndim(x) else arrays.cast(x[()] if isinstance(x, np.ndarray) else x, cls)


for _cls in {np.dtype(code).type for code in "?bhilqBHILQefdgFDG"}:
    _converter(_cls)
    if not issubclass(_cls, np.inexact):
        constant(_cls)
