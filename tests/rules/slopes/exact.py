"""Derivatives by central differences in mpmath, at whatever precision leaves them twenty digits."""

import itertools
import math

import mpmath as mp

_STEP = mp.ldexp(1, -90)  # Relative. A double is at least 2**-53 from any pole that it is not on.
_NEGLIGIBLE = mp.mpf("1e-330")
_OFF_THE_CUT = mp.ldexp(1, -200)


def lifted(x):
    """An mpmath number. It has no signed zero, so a point on an axis moves a little to that side."""
    if isinstance(x, complex):
        parts = [part or math.copysign(1, part) * _OFF_THE_CUT * abs(x) for part in (x.real, x.imag)]
        return mp.mpc(*parts)
    return mp.mpf(x)


def _step(x, point):
    """Along the axis that `x` is on, not across a branch cut. At 0, small beside the other arguments."""
    size = abs(x) or min(1, *[abs(other) or 1 for other in point])
    return size * _STEP * (1j if x.real == 0 and x.imag != 0 else 1)


def derivative(function, point, positions):
    """The partial derivative in these arguments, or the value if there is none."""
    bits = 120 + 90 * len(positions)
    while True:
        with mp.workprec(bits):
            steps = [_step(point[k], point) for k in positions]
            total = size = 0
            for signs in itertools.product((1, -1), repeat=len(positions)):
                moved = list(map(lifted, point))
                for k, sign, step in zip(positions, signs, steps):
                    moved[k] += sign * step
                value = function(*moved)
                total, size = total + math.prod(signs) * value, size + abs(value)
            width, noise = mp.fprod(2 * step for step in steps), mp.ldexp(size, 70 - bits)
            if not positions or not mp.isfinite(total) or abs(total) > noise:
                return total / width
            if noise < _NEGLIGIBLE * abs(width):
                return mp.mpf(0)
        bits *= 2


def inverse(function, target, guess):
    """The root of `function(x) = target`, by the secant method from a guess that is right as a double."""
    last, x = mp.mpf(guess) * (1 - mp.ldexp(1, -60)) or mp.ldexp(1, -60), mp.mpf(guess)
    last_gap = function(last) - target
    for _ in range(30):
        gap = function(x) - target
        if gap.imag:  # It has left the function's domain.
            break
        if gap == last_gap or abs(x - last) <= abs(x) * mp.eps * 1000:
            return x
        last, last_gap, x = x, gap, x - gap * (x - last) / (gap - last_gap)
    return mp.nan
