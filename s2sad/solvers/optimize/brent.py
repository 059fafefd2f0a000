"""`brentq` as plain Python, so that a loop of solves compiles natively, with the equation inlined.

It takes SciPy's very steps, and serves only where it finds a simple root. Any other outcome is left to the
real solver, which raises its own exception, or whose derivative is refused.
"""

from __future__ import annotations

import functools
import math
from typing import Any

from scipy import optimize

from s2sad.api.operators import jvp
from s2sad.rules.registry import Function
from s2sad.runtime.markers import constant
from s2sad.solvers.newton import MOST_DRIFT, has_converged

_FINEST = 4 * math.ulp(1.0)


def search(f: Function, last: float, x: float, xtol: float, rtol: float, maxiter: int) -> float:
    """The root between two points, or NaN. It always lies between `x`, the best so far, and `far`."""
    f_last, f_x = f(last), f(x)
    if not (f_last < 0 < f_x or f_x < 0 < f_last):
        return math.nan
    far, f_far, step, step_before = last, f_last, 0.0, 0.0
    for _ in range(maxiter):
        if f_last < 0 < f_x or f_x < 0 < f_last:
            far, f_far, step, step_before = last, f_last, x - last, x - last
        if abs(f_far) < abs(f_x):
            last, x, far, f_last, f_x, f_far = x, far, x, f_x, f_far, f_x
        tolerance, half = (xtol + rtol * abs(x)) / 2, (far - x) / 2
        if f_x == 0 or abs(half) < tolerance:
            return x
        guess = math.inf
        if abs(step_before) > tolerance and abs(f_x) < abs(f_last):
            if last == far:  # The secant.
                guess = -f_x * (x - last) / (f_x - f_last)
            elif last != x:  # Inverse quadratic interpolation.
                near_slope, far_slope = (f_last - f_x) / (last - x), (f_far - f_x) / (far - x)
                divisor = far_slope * near_slope * (f_far - f_last)
                if divisor != 0:
                    guess = -f_x * (f_far * far_slope - f_last * near_slope) / divisor
        if 2 * abs(guess) < abs(step_before) and 2 * abs(guess) < 3 * abs(half) - tolerance:
            step_before, step = step, guess
        else:
            step_before, step = half, half
        last, f_last = x, f_x
        x += step if abs(step) > tolerance else tolerance if half > 0 else -tolerance
        f_x = f(x)
        if f_x != f_x:
            break
    return math.nan


def simple_root(
    f: Function, a: Any, b: Any, xtol: Any = 2e-12, rtol: Any = _FINEST, maxiter: int = 100
) -> tuple[float, float, float]:
    """The root, a better one, and the slope there, which is NaN if `newton.polished_number` refuses."""
    x, point, slope = math.nan, math.nan, math.nan
    if xtol > 0 and rtol >= _FINEST:
        x = search(f, float(a), float(b), float(xtol), float(rtol), maxiter)
    if x == x:
        value, first = jvp(f, (x,), (1.0,))
        if 0 < abs(first) < math.inf and abs(value) <= 2 * abs(first) * (xtol + rtol * abs(x)):
            step = value / first
            point = x - step
            value, second = jvp(f, (point,), (1.0,))
            is_steady = abs(first - second) < MOST_DRIFT * abs(second)
            if is_steady and has_converged(abs(x), abs(step), abs(value / second)):
                slope = second
    return x, point, slope


def with_derivative(
    f: Function, by_scipy: Function, is_nested: bool, x: float, point: float, slope: float
) -> Any:
    """Each Newton step, whose value is zero, makes one more order right."""
    if slope != slope:
        return by_scipy()
    residual = f(point)
    if is_nested:
        residual = residual + f(point - (residual - constant(residual)) / slope)
    return x - (residual - constant(residual)) / slope


@functools.cache
def is_scipys() -> bool:
    """Whether this SciPy takes the same steps. One whose compiler fused products with sums may not."""

    def steps(solve: Function, scale: float) -> list[float]:
        points: list[float] = []
        solve(lambda x: points.append(x) or math.exp(scale * x) - x**3 / 7 - 2, 0.0, 3.0)  # type: ignore[func-returns-value]
        return points

    ours = functools.partial(search, xtol=2e-12, rtol=_FINEST, maxiter=100)
    return all(steps(ours, scale) == steps(optimize.brentq, scale) for scale in (0.7, 1.1, 2.3, 5.9, 13.0))
