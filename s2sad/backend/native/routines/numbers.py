"""Arithmetic that has no instruction: complex numbers, exact zeros, and some of NumPy's ufuncs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.backend.native.routines.library import helper, nt, routine, small_routine

_LN2 = math.log(2)


@helper
def times(a: Any, b: Any) -> Any:
    return nt.choose((a == 0) | (b == 0), 0, a * b)


@helper
def over(a: Any, b: Any) -> Any:
    return nt.choose((a == 0) | np.isinf(b), 0, a / b)


@helper
def finite(x: Any) -> Any:
    """The result of one of Python's functions, which would have raised rather than give anything else."""
    nt.insist(np.isfinite(x))
    return x


@helper
def isnan(x: Any) -> Any:
    return x != x


@helper
def isinf(x: float) -> Any:
    return abs(x) == np.inf


@helper
def isfinite(x: float) -> Any:
    return abs(x) < np.inf


@helper
def signbit(x: float) -> Any:
    return nt.bits(x) < 0


@helper
def sign(x: Any) -> Any:
    return nt.choose(x > 0, 1, nt.choose(x < 0, (x - x) - 1, x))


@helper
def float_sign(x: float) -> Any:
    return nt.choose(x > 0, 1, nt.choose(x < 0, -1, x + 0))


@helper
def degrees(x: float) -> float:
    return x * (180 / math.pi)


@helper
def radians(x: float) -> float:
    return x * (math.pi / 180)


@helper
def rad2deg(x: float) -> Any:
    return degrees(x)


@helper
def deg2rad(x: float) -> Any:
    return radians(x)


@helper
def logaddexp(a: float, b: float) -> Any:
    return a + _LN2 if a == b else nt.choose(a > b, a, b) + np.log1p(np.exp(-abs(a - b)))


@helper
def float_remainder(a: float, b: float) -> Any:
    rest = nt.fmod(a, b)
    return nt.choose(rest == 0, np.copysign(0, b), nt.choose((rest < 0) != (b < 0), rest + b, rest))


@helper
def float_floor_divide(a: float, b: float) -> Any:
    rest = nt.fmod(a, b)
    quotient = np.rint((a - rest) / b) - ((rest != 0) & ((rest < 0) != (b < 0)))
    return nt.choose(b == 0, a / b, nt.choose(quotient == 0, np.copysign(0, a / b), quotient))


@helper
def complex_add(a: complex, b: complex) -> complex:
    return complex(a.real + b.real, a.imag + b.imag)


@helper
def complex_sum_of(a: complex, b: complex) -> complex:
    return complex(nt.sum_of(a.real, b.real), nt.sum_of(a.imag, b.imag))


@helper
def complex_subtract(a: complex, b: complex) -> complex:
    return complex(a.real - b.real, a.imag - b.imag)


@helper
def complex_multiply(a: complex, b: complex) -> complex:
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@helper
def complex_divide(a: complex, b: complex) -> complex:
    """Smith's method, which does not overflow on the way."""
    if b == 0:
        return complex(a.real / abs(b.real), a.imag / abs(b.imag))
    if abs(b.real) >= abs(b.imag):
        ratio = b.imag / b.real
        scale = 1 / (b.real + b.imag * ratio)
        return complex((a.real + a.imag * ratio) * scale, (a.imag - a.real * ratio) * scale)
    ratio = b.real / b.imag
    scale = 1 / (b.imag + b.real * ratio)
    return complex((a.real * ratio + a.imag) * scale, (a.imag * ratio - a.real) * scale)


@helper
def complex_negative(a: complex) -> complex:
    return complex(-a.real, -a.imag)


@helper
def complex_conjugate(a: complex) -> complex:
    return complex(a.real, -a.imag)


@helper
def complex_absolute(a: complex) -> Any:
    return np.hypot(a.real, a.imag)


@helper
def complex_equal(a: complex, b: complex) -> bool:
    return (a.real == b.real) & (a.imag == b.imag)


@helper
def complex_not_equal(a: complex, b: complex) -> bool:
    return (a.real != b.real) | (a.imag != b.imag)


@helper
def complex_isinf(a: complex) -> Any:
    return np.isinf(a.real) | np.isinf(a.imag)


@helper
def complex_isfinite(a: complex) -> Any:
    return np.isfinite(a.real) & np.isfinite(a.imag)


@helper
def complex_exp(a: complex) -> complex:
    length = np.exp(a.real)
    return complex(length * np.cos(a.imag), times(length, np.sin(a.imag)))


@routine
def python_power(base: complex, exponent: complex) -> Any:
    """`**` on Python's complex numbers, whose zeros have other signs than NumPy's."""
    nt.insist((finite(base) != 0) & (finite(exponent) == exponent))
    if exponent.imag == 0 and exponent.real == np.rint(exponent.real) and abs(exponent.real) <= 100:
        result, count = complex(1.0, 0.0), int(abs(exponent.real))
        while count:
            if count & 1:
                result *= base
            base, count = base * base, count >> 1
        return complex(1.0, 0.0) / finite(result) if exponent.real < 0 else result
    size, angle = np.hypot(base.real, base.imag), np.arctan2(base.imag, base.real)
    length, phase = np.power(size, exponent.real), angle * exponent.real
    if exponent.imag != 0:
        length, phase = length / np.exp(angle * exponent.imag), phase + exponent.imag * np.log(size)
    return complex(length * np.cos(phase), length * np.sin(phase))


@helper
def _raised(x: float, exponent: int) -> float:
    result = 1.0
    for _ in range(exponent):
        result *= x
    return result


@small_routine
def _polygamma_series(z: float, order: int) -> Any:
    """For a positive `z`, without the factor `-(-1) ** order * order!`."""
    total = 0.0
    while z < 15.0 + order:  # Step up to where the asymptotic series is accurate to rounding.
        total += _raised(1.0 / z, order + 1)
        z += 1.0
    inverse = 1.0 / z
    power = _raised(inverse, order)
    total += (power / order if order else -math.log(z)) + 0.5 * power * inverse
    series = 0.0
    for k in range(16, 0, -2):
        ratio = (order + k) * (order + k + 1) / ((k + 1) * (k + 2)) * inverse * inverse
        series = _bernoulli(k) + ratio * series
    return total + 0.5 * (order + 1) * power * inverse * inverse * series


@helper
def _bernoulli(k: int) -> float:
    if k > 8:
        return 5 / 66 if k == 10 else -691 / 2730 if k == 12 else 7 / 6 if k == 14 else -3617 / 510
    return 1 / 6 if k == 2 else 1 / 42 if k == 6 else -1 / 30


@small_routine
def polygamma(x: float, order: int) -> Any:
    """As `runtime.special` has it."""
    if x <= 0.0 and x == np.floor(x):
        return math.nan
    parity = -1.0 if order & 1 else 1.0
    if x < 0.0:  # The reflection formula, whose periodic term is found from the fractional part.
        total = parity * _polygamma_series(1.0 - x, order) + _polygamma_series(x - np.floor(x), order)
        total -= parity * _polygamma_series(np.ceil(x) - x, order)
    else:
        total = _polygamma_series(x, order)
    for factor in range(2, order + 1):
        total *= factor
    return -parity * total
