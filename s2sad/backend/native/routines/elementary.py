"""Exponentials and logarithms with no branch and no call, so that loops over arrays vectorise.

They are as accurate as NumPy's own, to a unit or two in the last place. Single numbers use the C library, as
Python does.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.backend.native.routines.library import helper, nt

_LN2 = math.log(2)
# The first has so few digits that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52
"""Adding it rounds to an integer, which is left in the low bits."""
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(2, 14))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(1, 11))


@helper
def _reduced(x: float) -> tuple[int, float]:
    """The k and p for which exp(x) = 2**k * (1 + p)."""
    rounded = x * (1 / _LN2) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    return nt.bits(rounded) - nt.bits(_ROUNDER), r + r * r * nt.polynomial(r, _EXP_SERIES)


@helper
def vector_exp(x: float) -> Any:
    k, p = _reduced(nt.choose(x < -746.0, -746.0, nt.choose(x > 710.0, 710.0, x)))
    half = k >> 1  # 2**k itself may be out of range.
    return (1.0 + p) * nt.from_bits((half + 1023) << 52) * nt.from_bits((k - half + 1023) << 52)


@helper
def vector_tanh(x: float) -> Any:
    k, p = _reduced(2.0 * nt.choose(abs(x) > 20.0, 20.0, abs(x)))
    scale = nt.from_bits((k + 1023) << 52)
    growth = scale * p + (scale - 1.0)
    return math.copysign(growth / (growth + 2.0), x)


@helper
def vector_cosh(x: float) -> Any:
    k, p = _reduced(nt.choose(abs(x) > 711.0, 711.0, abs(x)))
    half = k >> 1
    rising = (1.0 + p) * nt.from_bits((half + 1022) << 52) * nt.from_bits((k - half + 1023) << 52)
    return rising + 0.25 / rising


@helper
def vector_log(x: float) -> Any:
    tiny = x < 2.0**-1022
    bits = nt.bits(nt.choose(tiny, x * 2.0**54, x))
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    f = nt.from_bits(bits - (exponent << 52)) - 1.0
    k = np.float64(np.int32(exponent)) - nt.choose(tiny, 54.0, 0.0)
    s, half_square = f / (2.0 + f), 0.5 * f * f
    rest = s * (half_square + s * s * nt.polynomial(s * s, _ATANH_SERIES)) + k * _LN2_LOW
    result = k * _LN2_HIGH - ((half_square - rest) - f)
    return nt.choose(
        (x > 0.0) & (x < np.inf), result, nt.choose(x == 0.0, -np.inf, nt.choose(x < 0.0, np.nan, x))
    )


@helper
def vector_log1p(x: float) -> Any:
    u = 1.0 + x
    return nt.choose(u == 1.0, x, nt.log(u) + nt.choose((u > 0.0) & (u < np.inf), (x - (u - 1.0)) / u, 0.0))


@helper
def vector_logaddexp(a: float, b: float) -> Any:
    return nt.choose(a == b, a + _LN2, nt.choose(a > b, a, b) + nt.log1p(nt.exp(-abs(a - b))))
