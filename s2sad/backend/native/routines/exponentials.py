"""Exponentials, logarithms and powers with no branch and no call, so that loops over arrays vectorise.

They are about as accurate as NumPy's own, to a few units in the last place, and exact where people rely on
that, as in `log10(1000.0)` and `10.0 ** 3.0`. Single numbers use the C library, as Python does. A `vector_`
form takes doubles, and serves for floats too where there is no `single_` form.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.backend.native.routines.library import helper, nt

_LN2 = math.log(2)
# The first has so few digits that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
ROUNDER = 1.5 * 2.0**52
"""Adding it rounds to an integer, which is left in the low bits."""
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(2, 14))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(1, 12))
_LOG2_E = float.fromhex("0x1.715476p+0"), float.fromhex("0x1.4ae0bf85ddf44p-26")
_LOG10_E = float.fromhex("0x1.bcb7b1p-2"), float.fromhex("0x1.49b9438ca9aaep-28")
_SINGLE_ROUNDER, _SINGLE_LN2_HIGH, _SINGLE_SQRT_HALF_BITS = 1.5 * 2.0**23, 355 / 512, 0x3F3504F3
_SINGLE_EXP_SERIES, _SINGLE_ATANH_SERIES = _EXP_SERIES[:6], _ATANH_SERIES[:4]

# Interpolants at Chebyshev's nodes, from `mpmath.chebyfit`. The first is erf(x) / x in x**2, up to x = 0.5.
# The second is (1 + 2 x) exp(x**2) erfc(x) in (x - 4) / (x + 4), up to x = 28.
# fmt: off
_ERF_SERIES = (
    1.1283791670955126, -0.37612638903183476, 0.11283791670925353, -0.026866170632887928, 0.00522397737302147,
    -0.0008548297753674966, 0.00012053335124353741, -1.4845849259707869e-05, 1.4725865480556744e-06,
)
_ERFC_SERIES = (
    1.2329951186255526, -0.13962111684056255, 0.015379652102606133, 0.06809705425470212, -0.10103906603558063,
    0.09373283499798463, -0.06633036582729279, 0.03716751554242076, -0.016197733895959854,
    0.005031969952329153, -0.0007577743061693371, -0.00019925669640425623, 0.00015062567141369432,
    -2.4398609353512906e-05, -1.1232086023404734e-05, 5.706827475068264e-06, 3.0994402010831546e-07,
    -8.187662562915786e-07, 5.883230632914435e-08, 1.0181247475149971e-07, -9.456271524915692e-09,
    -8.906208663934622e-09,
)
# fmt: on


@helper
def _reduced(x: float) -> tuple[int, float]:
    """The k and p for which exp(x) = 2**k * (1 + p)."""
    rounded = x * (1 / _LN2) + ROUNDER
    k = rounded - ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    return nt.bits(rounded) - nt.bits(ROUNDER), r + r * r * nt.polynomial(r, _EXP_SERIES)


@helper
def _scaled(x: float, k: int) -> Any:
    """`x * 2**k`, where 2**k itself may be out of range."""
    half = k >> 1
    return x * nt.from_bits((half + 1023) << 52) * nt.from_bits((k - half + 1023) << 52)


@helper
def clipped(x: float, lowest: float, highest: float) -> Any:
    """A NaN stays."""
    return min(max(x, lowest), highest)


@helper
def leading(x: float) -> Any:
    """Its first 26 bits, so that the product of two such numbers is exact."""
    return nt.from_bits(nt.bits(x) & -(2**27))


@helper
def vector_exp(x: float) -> Any:
    k, p = _reduced(clipped(x, -746.0, 710.0))
    return _scaled(1.0 + p, k)


@helper
def exp_of_sum(high: float, low: float) -> Any:
    """For a `low` that is below a millionth of `high`. It is rounded little more than once."""
    rounded = clipped(high, -746.0, 710.0) * (1 / _LN2) + ROUNDER
    k = rounded - ROUNDER
    exact = clipped(high, -746.0, 710.0) - k * _LN2_HIGH
    rest = nt.choose(abs(high) < 746.0, low, 0.0) - k * _LN2_LOW
    r, head = exact + rest, 1.0 + exact
    tail = ((1.0 - head) + exact) + (rest + r * r * nt.polynomial(r, _EXP_SERIES))
    return _scaled(head + tail, nt.bits(rounded) - nt.bits(ROUNDER))


@helper
def vector_exp2(x: float) -> Any:
    rounded = clipped(x, -1076.0, 1025.0) + ROUNDER
    r = (clipped(x, -1076.0, 1025.0) - (rounded - ROUNDER)) * _LN2
    return _scaled(1.0 + (r + r * r * nt.polynomial(r, _EXP_SERIES)), nt.bits(rounded) - nt.bits(ROUNDER))


@helper
def vector_expm1(x: float) -> Any:
    k, p = _reduced(clipped(x, -40.0, 710.0))
    scale = nt.from_bits((min(k, 60) + 1023) << 52)
    return nt.choose(x == 0.0, x, (scale * p + (scale - 1.0)) * nt.from_bits((max(k, 60) + 963) << 52))


@helper
def vector_tanh(x: float) -> Any:
    k, p = _reduced(2.0 * min(abs(x), 20.0))
    scale = nt.from_bits((k + 1023) << 52)
    growth = scale * p + (scale - 1.0)
    return math.copysign(growth / (growth + 2.0), x)


@helper
def vector_cosh(x: float) -> Any:
    k, p = _reduced(min(abs(x), 711.0))
    rising = _scaled(1.0 + p, k - 1)
    return rising + 0.25 / rising


@helper
def vector_sinh(x: float) -> Any:
    k, p = _reduced(min(abs(x), 711.0))
    scale = nt.from_bits((min(k, 60) + 1023) << 52)
    growth = scale * p + (scale - 1.0)
    near = 0.5 * (growth + growth / (growth + 1.0))
    return math.copysign(nt.choose(k > 60, _scaled(1.0 + p, k - 1), near), x)


@helper
def _normalised(x: float) -> tuple[float, float]:
    """The k and f for which x = 2**k * (1 + f), with 1 + f within a factor of sqrt(2) of 1."""
    tiny = x < 2.0**-1022
    bits = nt.bits(nt.choose(tiny, x * 2.0**54, x))
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    k = np.float64(np.int32(exponent)) - nt.choose(tiny, 54.0, 0.0)
    return k, nt.from_bits(bits - (exponent << 52)) - 1.0


@helper
def _in_domain(x: float, logarithm: float) -> Any:
    return nt.choose(
        (x > 0.0) & (x < np.inf), logarithm, nt.choose(x == 0.0, -np.inf, nt.choose(x < 0.0, np.nan, x))
    )


@helper
def vector_log(x: float) -> Any:
    k, f = _normalised(x)
    s, half_square = f / (2.0 + f), 0.5 * f * f
    rest = s * (half_square + s * s * nt.polynomial(s * s, _ATANH_SERIES)) + k * _LN2_LOW
    return _in_domain(x, k * _LN2_HIGH - ((half_square - rest) - f))


@helper
def _long_log(x: float) -> tuple[float, float]:
    """The logarithm of a positive number to about 60 bits, as its `leading` part and the rest."""
    k, f = _normalised(x)
    inverse = 1.0 / (2.0 + f)
    head = leading(f * inverse)
    tail = (((f - 2.0 * head) - head * leading(f)) - head * (f - leading(f))) * inverse
    s = head + tail
    small = s * (s * s) * nt.polynomial(s * s, _ATANH_SERIES) + (2.0 * tail + k * _LN2_LOW)
    high = leading(k * _LN2_HIGH + 2.0 * head + small)
    return high, ((k * _LN2_HIGH - high) + 2.0 * head) + small


@helper
def _log_times(x: float, factor: tuple[float, float]) -> Any:
    high, low = _long_log(x)
    return _in_domain(x, high * factor[0] + (high * factor[1] + low * (factor[0] + factor[1])))


@helper
def vector_log2(x: float) -> Any:
    return _log_times(x, _LOG2_E)


@helper
def vector_log10(x: float) -> Any:
    return _log_times(x, _LOG10_E)


@helper
def vector_power(x: float, y: float) -> Any:
    high, low = _long_log(abs(x))
    finite = clipped(y, -(2.0**900), 2.0**900)
    head = _in_domain(abs(x), high) * nt.choose(abs(y) < 2.0**-900, y, leading(finite))
    size = exp_of_sum(head, high * (finite - leading(finite)) + low * finite)
    is_whole = np.rint(y) == y
    is_odd = is_whole & (np.rint(0.5 * y) != 0.5 * y)
    result = nt.choose((x < 0.0) & (x > -np.inf) & (not is_whole), np.nan, size)
    return nt.choose((y == 0.0) | (x == 1.0), 1.0, nt.choose(is_odd, math.copysign(result, x), result))


@helper
def vector_log1p(x: float) -> Any:
    u = 1.0 + x
    return nt.choose(u == 1.0, x, nt.log(u) + nt.choose((u > 0.0) & (u < np.inf), (x - (u - 1.0)) / u, 0.0))


@helper
def vector_logaddexp(a: float, b: float) -> Any:
    return nt.choose(a == b, a + _LN2, nt.choose(a > b, a, b) + nt.log1p(nt.exp(-abs(a - b))))


@helper
def vector_arcsinh(x: float) -> Any:
    is_huge = abs(x) > 2.0**60
    growth = nt.choose(is_huge, abs(x), abs(x) + x * x / (1.0 + np.sqrt(1.0 + x * x)))
    return math.copysign(nt.log1p(growth) + nt.choose(is_huge, _LN2, 0.0), x)


@helper
def vector_arctanh(x: float) -> Any:
    return math.copysign(0.5 * nt.log1p(nt.choose(abs(x) > 1.0, np.nan, 2.0 * abs(x) / (1.0 - abs(x)))), x)


@helper
def _upper_tail(x: float) -> Any:
    """`erfc` of a number that is not negative."""
    x = min(x, 28.0)
    scaled = nt.polynomial((x - 4.0) / (x + 4.0), _ERFC_SERIES) / (1.0 + 2.0 * x)
    return scaled * exp_of_sum(-leading(x) * leading(x), (leading(x) - x) * (leading(x) + x))


@helper
def vector_erf(x: float) -> Any:
    near = x * nt.polynomial(x * x, _ERF_SERIES)
    return nt.choose(abs(x) < 0.5, near, math.copysign(1.0 - _upper_tail(abs(x)), x))


@helper
def vector_erfc(x: float) -> Any:
    tail = nt.choose(abs(x) < 2.0**-56, 1.0, _upper_tail(abs(x)))
    return nt.choose(x < 0.0, 2.0 - tail, tail)


@helper
def _single_reduced(x: float) -> tuple[int, float]:
    rounded = x * (1 / _LN2) + _SINGLE_ROUNDER
    k = rounded - _SINGLE_ROUNDER
    r = (x - k * _SINGLE_LN2_HIGH) - k * (_LN2 - _SINGLE_LN2_HIGH)
    return nt.bits(rounded) - nt.bits(np.float32(_SINGLE_ROUNDER)), r + r * r * nt.polynomial(
        r, _SINGLE_EXP_SERIES
    )


@helper
def single_exp(x: float) -> Any:
    k, p = _single_reduced(min(max(x, -105.0), 89.0))
    half = k >> 1
    return (1.0 + p) * nt.from_bits((half + 127) << 23) * nt.from_bits((k - half + 127) << 23)


@helper
def single_tanh(x: float) -> Any:
    k, p = _single_reduced(2.0 * min(abs(x), 10.0))
    scale = nt.from_bits((k + 127) << 23)
    growth = scale * p + (scale - 1.0)
    return math.copysign(growth / (growth + 2.0), x)


@helper
def single_log(x: float) -> Any:
    tiny = x < 2.0**-126
    bits = nt.bits(nt.choose(tiny, x * 2.0**24, x))
    exponent = (bits - _SINGLE_SQRT_HALF_BITS) >> 23
    f = nt.from_bits(bits - (exponent << 23)) - 1.0
    k = np.float32(nt.choose(tiny, exponent - 24, exponent))
    s, half_square = f / (2.0 + f), 0.5 * f * f
    rest = s * (half_square + s * s * nt.polynomial(s * s, _SINGLE_ATANH_SERIES)) + k * (
        _LN2 - _SINGLE_LN2_HIGH
    )
    return _in_domain(x, k * _SINGLE_LN2_HIGH - ((half_square - rest) - f))
