"""Derivatives of hypergeometric functions in decimal arithmetic, for where floats cancel or are too slow.

A *jet* is an array of Taylor coefficients in the parameters, with an axis for each of `a`, `b` and `c`.
"""

from __future__ import annotations

import decimal
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

_MOST_TERMS = 300_000


def _times(jet: Any, factor: Any, axis: int) -> Any:
    """The product with `factor`, which is the parameter of that axis plus a constant."""
    product = jet * factor
    if jet.shape[axis] > 1:
        product.swapaxes(0, axis)[1:] += jet.swapaxes(0, axis)[:-1]
    return product


def _over_lower(jet: Any, divisor: Any) -> Any:
    """The quotient by `divisor`, which is `c` plus a constant."""
    quotient = jet / divisor
    for k in range(1, jet.shape[2]):
        quotient[..., k] -= quotient[..., k - 1] / divisor
    return quotient


def _coefficients(upper: list[Any], c: Any, centre: Any, here: Any, slope: Any) -> Iterator[Any]:
    """The Taylor series in `x` about `centre`, from the differential equation. About 0 it needs no slope."""
    for k in itertools.count():
        yield here
        for axis, parameter in enumerate(upper):
            here = _times(here, parameter + k, axis)
        if centre == 0:
            here = _over_lower(here / (k + 1), c + k)
            continue
        drift, leading = slope * len(upper), centre
        if len(upper) == 2:
            drift = _times(slope, upper[0] + k, 0) + _times(slope, upper[1] + k + 1, 1)
            leading *= 1 - centre
        here, slope = slope, (here / (k + 1) + centre * drift - _times(slope, c + k, 2)) / (leading * (k + 2))


def _continued(upper: list[Any], c: Any, x: Any, orders: list[int]) -> Any:
    """One derivative at `x`, in steps that each go half way to the nearest singular point, 0 or 1."""
    is_entire = len(upper) < 2 or any(p <= 0 and p % 1 == 0 and not n for p, n in zip(upper, orders))
    negligible, half = decimal.Decimal(10) ** -decimal.getcontext().prec, decimal.Decimal("0.5")
    if x >= 1 and not is_entire:
        if x > 1 or c - sum(upper) <= orders[3]:
            return math.nan
        x = 1 - 1000 * negligible  # It has a limit at 1, which more digits bring nearer.
    value = np.full([n + 1 for n in orders[:3]], decimal.Decimal(0))
    value[0, 0, 0] += 1
    centre, slope, count = decimal.Decimal(0), None, 0
    while centre != x:
        reach = abs(x) if is_entire else half * (min(abs(centre), 1 - centre) or 1)
        end = x if abs(x - centre) <= reach else centre + reach.copy_sign(x)
        series, step = _coefficients(upper, c, centre, value, slope), end - centre
        power, small = decimal.Decimal(1), 0
        fewest = -min(*upper, c, 0) if centre == 0 else 0  # Until then a term may grow again.
        value = slope = value * 0
        for k, coefficient in enumerate(series):
            term, power, count = coefficient * power, power * step, count + 1
            value, slope = value + term, slope + k * term
            is_small = all(abs(t) <= negligible * abs(v) for t, v in zip(term.flat, value.flat))
            small = small + 1 if is_small else 0
            if count > _MOST_TERMS:
                return math.nan
            if (small > 2 and k > fewest) or (centre == 0 and not term.any()):
                break
        centre, slope = end, slope / step
    jet = next(itertools.islice(_coefficients(upper, c, x, value, slope), orders[3], None))
    return jet[-1, -1, -1] * math.prod(map(math.factorial, orders))


def precise_partial(upper: list[float], c: float, x: float, log_scale: float, by: tuple[int, ...]) -> float:
    """As `hypergeometric_series`, for single numbers. Digits are added until the answer stays the same."""
    exact, previous, orders = decimal.Decimal, math.nan, [by.count(k) for k in range(4)]
    for digits in (24, 36, 72, 144, 288, 576):
        context = decimal.Context(digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
        try:
            with decimal.localcontext(context):
                found = _continued([exact(p) for p in upper], exact(c), exact(x), orders)
                found = float(exact(found) * exact(log_scale).exp())
        except ArithmeticError:  # `c` is at a pole.
            break
        if found != found or math.isclose(found, previous, rel_tol=1e-14):
            return found
        previous = found
    return math.nan
