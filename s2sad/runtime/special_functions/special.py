"""Derivatives of special functions, for which NumPy and `math` have no function of their own."""

from __future__ import annotations

import math
from typing import Any

import numpy as np


def polygamma(x: float, order: int = 0) -> float:
    """Derivative number `order + 1` of `math.lgamma`."""
    x = float(x)
    if x <= 0.0 and x == np.floor(x):
        return math.nan
    sign, terms = (-1.0) ** order, ((1.0, x), (0.0, x), (0.0, x))
    if x < 0.0:  # The reflection formula, whose periodic term is found from the fractional part.
        terms = ((sign, 1.0 - x), (1.0, x - math.floor(x)), (-sign, math.ceil(x) - x))
    result = 0.0
    for weight, z in terms:
        if weight == 0.0:
            break
        total = 0.0
        while z < 15.0 + order:  # Step up to where the asymptotic series is accurate to rounding.
            total += (1.0 / z) ** (order + 1)
            z += 1.0
        inverse = 1.0 / z
        total += (inverse**order / order if order else -math.log(z)) + 0.5 * inverse ** (order + 1)
        term, k = 0.5 * (order + 1) * inverse ** (order + 2), 2
        for bernoulli in (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510):
            total += bernoulli * term
            term *= (order + k) * (order + k + 1) / ((k + 1) * (k + 2)) * inverse * inverse
            k += 2
        result += weight * total
    return -sign * math.gamma(order + 1.0) * result


def _any(flags: Any) -> Any:
    """`np.any`, which is slow for a single number."""
    return flags.any() if isinstance(flags, np.ndarray) else flags


def digamma(x: Any, order: int = 0) -> Any:
    """A derivative of `scipy.special.psi`. SciPy's own loses digits beside its negative poles."""
    if not _any(x.real < 0):
        return _right_digamma(x, order)
    smooth, periodic = _digamma_parts(x, order)
    return smooth + periodic


def _digamma_parts(x: Any, order: int) -> tuple[Any, Any]:
    """The two terms of the reflection formula. The periodic one, which has the poles, is 0 on the right."""
    is_left = x.real < 0
    sign, left = (-1) ** order, np.where(is_left, x, -0.5)
    floor = np.floor(left.real)
    with np.errstate(invalid="ignore"):  # At a pole.
        periodic = _right_digamma(left - floor, order) - sign * _right_digamma(floor + 1 - left, order)
    smooth = _right_digamma(np.where(is_left, 1 - x, x), order)
    return np.where(is_left, sign * smooth, smooth)[()], np.where(is_left, periodic, 0)[()]


def _right_digamma(x: Any, order: int) -> Any:
    import scipy.special  # Only the slopes of SciPy's own functions come here.

    if order == 0:
        return scipy.special.psi(x)
    scale = (-1) ** (order + 1) * math.factorial(order)
    if not np.iscomplexobj(x):
        return scale * scipy.special.zeta(order + 1, x)
    # SciPy has no zeta of a complex shift: sum the first terms, and the rest by Euler and Maclaurin.
    total, far = sum((1 / (x + k)) ** (order + 1) for k in range(20)), 1 / (x + 20)
    total = total + far**order / order + 0.5 * far ** (order + 1)
    for k, bernoulli in enumerate((1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730), 1):
        total = total + bernoulli * math.comb(order + 2 * k - 1, order) / (2 * k) * far ** (order + 2 * k)
    return scale * total


def digamma_difference(a: Any, b: Any, order: int = 0) -> Any:
    """`digamma(a + b) - digamma(a)`, also where `b` is so small that the two cancel.

    There it is the integral of the next derivative, by Gauss's rule with two points.
    """
    if not _any((a <= 0) | (b < 0.002 * a)):
        return _right_digamma(a + b, order) - _right_digamma(a, order)
    upper, lower = _digamma_parts(a + b, order), _digamma_parts(a, order)
    direct = (upper[0] - lower[0]) + (upper[1] - lower[1])
    is_short = abs(b) < 0.002 * abs(a - np.minimum(np.rint(a), 0))  # Beside the distance to a pole.
    if not _any(is_short):
        return direct
    left, right = (digamma(a + (0.5 + side / math.sqrt(12)) * b, order + 1) for side in (-1, 1))
    return np.where(is_short, 0.5 * b * (left + right), direct)[()]


def beta_slope(a: Any, b: Any, value: Any) -> Any:
    """The slope in `a` of `value = beta(a, b)`. Where `a + b` is a pole, only the value is 0."""
    is_zero = (value == 0) & (a + b <= 0)
    if not _any(is_zero):
        return -value * digamma_difference(a, b)
    import scipy.special

    with np.errstate(all="ignore"):
        at_zero = np.pi * np.cos(np.pi * (a + b)) / np.sin(np.pi * a) * scipy.special.beta(1 - (a + b), b)
        return np.where(is_zero & ((a + b) % 1 == 0), at_zero, -value * digamma_difference(a, b))[()]


def sinc_derivative(x: Any, order: int = 1) -> Any:
    """A derivative of `np.sinc`, from its series near zero, where the closed form cancels."""
    angle = np.pi * np.asarray(x)
    near = np.abs(angle) < 2
    small, large = np.where(near, angle, 0), np.where(near, 1, angle)
    series, square = np.zeros_like(small), small * small
    for k in reversed(range(order % 2, 28, 2)):
        series *= square
        series += (-1) ** ((order + k) // 2) / (math.factorial(k) * (order + k + 1))
    series *= small ** (order % 2)
    turns = np.sin(large), np.cos(large)
    closed = turns[0] / large
    for k in range(1, order + 1):
        closed = ((-1) ** (k // 2) * turns[k % 2] - k * closed) / large
    return np.pi**order * np.where(near, series, closed)[()]


def i0_derivative(x: Any, order: int = 1) -> Any:
    """A derivative of `np.i0`, by its power series: all the terms have one sign."""
    x = np.asarray(x)
    wide = np.clip(x.astype(float), -750, 750)  # Beyond that it has overflowed.
    first = (order + 1) // 2
    power = 2 * first - order
    term = math.perm(2 * first, order) / (4**first * math.factorial(first) ** 2) * wide**power
    total, k = term, first
    while np.any(np.abs(term) > 1e-17 * np.abs(total)):
        k, power = k + 1, power + 2
        term = term * (wide * wide * (2 * k - 1) / (2 * k * power * (power - 1)))
        total = total + term
    return np.asarray(total, np.result_type(x, 1.0))[()]
