"""Exponentials and logarithms with no branch and no call, so that loops over arrays vectorise.

They are as accurate as NumPy's own, to a unit or two in the last place. Single numbers use the C library, as
Python does.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from s2sad.backend.native.dialect.building import WORD, Emitter, inline
from s2sad.backend.native.dialect.scalars import choose, helper

_DOUBLE = ir.DoubleType()
_LN2 = math.log(2)
# The first has so few digits that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52
"""Adding it rounds to an integer, which is left in the low bits."""
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@inline(lambda x: types.int64)
def _bits(e: Emitter, x: Any) -> Any:
    return e.builder.bitcast(x, WORD)


@inline(lambda bits: types.float64)
def _from_bits(e: Emitter, bits: Any) -> Any:
    return e.builder.bitcast(bits, _DOUBLE)


def _polynomial(coefficients: list[float]) -> Any:
    @inline(lambda x: types.float64)
    def polynomial(e: Emitter, x: Any) -> Any:
        total = _DOUBLE(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = e.call("llvm.fmuladd.f64", _DOUBLE, total, x, _DOUBLE(coefficient))
        return total

    return polynomial


_exp_series = _polynomial([1 / math.factorial(k) for k in range(2, 14)])
_atanh_series = _polynomial([2 / (2 * k + 1) for k in range(1, 11)])


@helper
def _reduced(x: float) -> tuple[int, float]:
    """The k and p for which exp(x) = 2**k * (1 + p)."""
    rounded = x * (1 / _LN2) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    return _bits(rounded) - _bits(_ROUNDER), r + r * r * _exp_series(r)


@helper
def exp(x: float) -> Any:
    k, p = _reduced(choose(x < -746.0, -746.0, choose(x > 710.0, 710.0, x)))
    half = k >> 1  # 2**k itself may be out of range.
    return (1.0 + p) * _from_bits((half + 1023) << 52) * _from_bits((k - half + 1023) << 52)


@helper
def tanh(x: float) -> Any:
    k, p = _reduced(2.0 * choose(abs(x) > 20.0, 20.0, abs(x)))
    scale = _from_bits((k + 1023) << 52)
    growth = scale * p + (scale - 1.0)
    return math.copysign(growth / (growth + 2.0), x)


@helper
def cosh(x: float) -> Any:
    k, p = _reduced(choose(abs(x) > 711.0, 711.0, abs(x)))
    half = k >> 1
    rising = (1.0 + p) * _from_bits((half + 1022) << 52) * _from_bits((k - half + 1023) << 52)
    return rising + 0.25 / rising


@helper
def log(x: float) -> Any:
    tiny = x < 2.0**-1022
    bits = _bits(choose(tiny, x * 2.0**54, x))
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    f = _from_bits(bits - (exponent << 52)) - 1.0
    k = np.float64(np.int32(exponent)) - choose(tiny, 54.0, 0.0)
    s, half_square = f / (2.0 + f), 0.5 * f * f
    rest = s * (half_square + s * s * _atanh_series(s * s)) + k * _LN2_LOW
    result = k * _LN2_HIGH - ((half_square - rest) - f)
    return choose((x > 0.0) & (x < np.inf), result, choose(x == 0.0, -np.inf, choose(x < 0.0, np.nan, x)))


@helper
def log1p(x: float) -> Any:
    u = 1.0 + x
    return choose(u == 1.0, x, log(u) + choose((u > 0.0) & (u < np.inf), (x - (u - 1.0)) / u, 0.0))


@helper
def logaddexp(a: float, b: float) -> Any:
    return choose(a == b, a + _LN2, choose(a > b, a, b) + log1p(exp(-abs(a - b))))
