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
