"""Slopes of special functions whose textbook formula cancels somewhere, and so needs a second form there.

Both forms are computed, and `choose` picks one. Each is given a harmless argument where it is not picked, and
each is exact over a whole neighbourhood, so that differentiating it again is right too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from s2sad.rules.core.arithmetic import choose
from s2sad.rules.define import by_example, elementwise
from s2sad.rules.symbolic import Symbol, apply, is_complex
from s2sad.runtime.special_functions import slopes
from s2sad.runtime.special_functions.special import beta_slope, digamma, digamma_difference

ROOT_PI = math.sqrt(math.pi)
DOUBLE_FACTORIALS = tuple(float(math.prod(range(1, 2 * k, 2))) for k in range(16))
"""1, 1, 3, 15, ...: the coefficients of the error function's asymptotic series."""


def _series(x: Any, coefficients: Sequence[Any]) -> Any:
    if not any(isinstance(coefficient, Symbol) for coefficient in coefficients):
        return apply(slopes.power_series, x, coefficients=tuple(map(float, coefficients)))
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _from_pole(x: Any) -> Any:
    """The distance to the nearest pole of the gamma function."""
    return apply(np.absolute, x - apply(np.minimum, apply(np.rint, x), 0))


def erfcx_slope(x: Any, y: Any) -> Any:
    is_far = (np.absolute(x) if is_complex(x) else x) > 8
    far = choose(is_far, x, 8.0)
    t = -0.5 / far / far
    series = 2 / ROOT_PI * t * _series(t, DOUBLE_FACTORIALS[1:])
    if is_complex(x):  # On the left the function has a term `2 * exp(x * x)`, and on the axis half of that.
        weight = 1 - np.sign(np.real(far))
        series = series + 2 * weight * far * np.exp(choose(weight > 0, far * far, 0.0))
    return choose(is_far, series, 2 * x * y - 2 / ROOT_PI)


def dawsn_slope(x: Any, y: Any) -> Any:
    is_far = np.absolute(x) > 8
    far = choose(is_far, x, 8.0)
    t = 0.5 / far / far
    series = -t * _series(t, DOUBLE_FACTORIALS[1:])
    if is_complex(x):
        series = series - 1j * ROOT_PI * np.sign(np.imag(far)) * far * np.exp(-(far * far))
    return choose(is_far, series, 1 - 2 * x * y)


def scaled_bessel_slope(order: Any, x: Any, y: Any, closed_form: Any, *, decays: bool) -> Any:
    """For `kve`, whose unscaled function decays, or for `ive` of a real number.

    Far out, the slope of the logarithm is a series in `1 / x`. Bessel's equation gives its coefficients.
    """
    terms: list[Any] = [-0.5, 0.125 - 0.5 * order * order]
    for k in range(2, 8):
        terms.append(0.5 * (sum(terms[j] * terms[k - 1 - j] for j in range(k)) - (k - 1) * terms[-1]))
    is_far = np.absolute(x) > 100 + 30 * apply(np.absolute, order)
    far = choose(is_far, x, 100.0)
    return choose(is_far, y / far * _series(1 / far if decays else -1 / np.absolute(far), terms), closed_form)


def sinc(x: Any) -> Any:
    """`sin(x) / x`."""
    is_near = np.absolute(x) < 1
    near, far = choose(is_near, x, 0.0), choose(is_near, 1.0, x)
    series = _series(near * near, [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)])
    return choose(is_near, series, np.sin(far) / far)


def ellipk_slope(m: Any, y: Any) -> Any:
    is_near = np.absolute(m) < 0.5
    near, far = choose(is_near, m, 0.0), choose(is_near, 0.5, m)
    closed_form = 0.5 * (apply(special.ellipe, far) / (1 - far) - y) / far
    return choose(is_near, math.pi / 8 * apply(special.hyp2f1, 1.5, 1.5, 2, near), closed_form)


def ellipe_slope(m: Any, y: Any) -> Any:
    is_near = np.absolute(m) < 0.5
    near, far = choose(is_near, m, 0.0), choose(is_near, 0.5, m)
    closed_form = 0.5 * (y - apply(special.ellipk, far)) / far
    return choose(is_near, -math.pi / 8 * apply(special.hyp2f1, 0.5, 1.5, 2, near), closed_form)


def hyperu_slope(a: Any, b: Any, x: Any, y: Any) -> Any:
    """For a whole `b`, SciPy often gives NaN once `a` is raised. The second form cancels for a large `x`."""
    raised = -a * apply(special.hyperu, a + 1, b + 1, x)
    has_failed = raised != raised
    return choose(has_failed, y - apply(special.hyperu, choose(has_failed, a, 0.0), b + 1, x), raised)


def boxcox_by_power(log_x: Any, power: Any) -> Any:
    u = power * log_x
    is_near = apply(np.absolute, u) < 1
    far = choose(is_near, 1.0, power)
    series = _series(choose(is_near, u, 0.0), [(k + 1) / math.factorial(k + 2) for k in range(18)])
    return choose(is_near, log_x * log_x * series, (apply(np.exp, u) * (u - 1) + 1) / (far * far))


def inv_boxcox_by_power(x: Any, power: Any, y: Any) -> Any:
    u = power * x
    is_near = apply(np.absolute, u) < 0.1
    far = choose(is_near, 1.0, u)
    series = _series(choose(is_near, u, 0.0), [(-1) ** k * k / (k + 1) for k in range(1, 18)])
    return y * x * x * choose(is_near, series, (1 / (1 + far) - np.log1p(far) / far) / far)


def pseudo_huber_by_delta(delta: Any, r: Any, y: Any) -> Any:
    length = apply(np.hypot, delta, r)
    excess = r * (r / (length + delta))
    return excess * (excess / length)


def pseudo_huber_by_residual(delta: Any, r: Any, y: Any) -> Any:
    length = apply(np.hypot, delta, r)
    inner, outer = r * apply(slopes.cosine, delta, r, length), delta * apply(slopes.cosine, r, delta, length)
    return choose(apply(np.absolute, r) < delta, inner, outer)


def rgamma_slope(x: Any, y: Any) -> Any:
    """It is finite at gamma's poles, by the reflection formula."""
    is_right = apply(np.real, x) > 0.5
    left, right = choose(is_right, 0.5, x), choose(is_right, x, 0.5)
    nearest = apply(np.rint, apply(np.real, left))
    angle, sign = math.pi * (left - nearest), 1 - 2 * (nearest % 2)
    turn = apply(np.cos, angle) - apply(np.sin, angle) * psi(1 - left) / math.pi
    return choose(is_right, -y * psi(right), sign * apply(special.gamma, 1 - left) * turn)


def psi_step(a: Any, b: Any, order: int = 0) -> Any:
    """`psi(a + b, order) - psi(a, order)`."""
    return apply(digamma_difference, a, b, order=order) if order else apply(digamma_difference, a, b)


def psi(x: Any, order: int = 0) -> Any:
    return apply(digamma, x, order=order) if order else apply(digamma, x)


elementwise(
    digamma, lambda x, y, order=0: psi(x, order + 1), parameters="x | order", infer=by_example(digamma)
)
elementwise(
    digamma_difference,
    lambda a, b, y, order=0: psi_step(a, b, order + 1),
    lambda a, b, y, order=0: psi(a + b, order + 1),
    parameters="a b | order",
    infer=by_example(digamma_difference),
)


def _chord_less_tangent(a: Any, b: Any) -> Any:
    """`psi_step(a, b) / b - psi(a + b, 1)`. For a short step it is an integral, found by Gauss's rule."""
    is_short = apply(np.absolute, b) < 0.002 * _from_pole(a)
    short, long = choose(is_short, b, 0.0), choose(is_short, 1.0, b)
    roots = -math.sqrt(6), math.sqrt(6)
    integral = sum((9 + root) / 36 * psi(a + (6 + root) / 10 * short, 2) for root in roots)
    return choose(is_short, -short * integral, psi_step(a, long) / long - psi(a + long, 1))


def _beta_beside_zero(a: Any, b: Any, value: Any, slope: Any) -> tuple[Any, Any, Any]:
    """Whether `s = a + b` is beside a pole, and there the second derivatives in `a` twice, and in both.

    They come from `beta(a, b) = sin(pi * s) / pi * gamma(a) * gamma(b) * gamma(1 - s)`.
    """
    is_zero = _from_pole(a + b) < 0.001 * apply(np.minimum, _from_pole(a), _from_pole(b))
    a, b, mirrored = (choose(is_zero, x, 1.0) for x in (a, b, 1 - (a + b)))
    u, v = psi(a) - psi(mirrored), psi(b) - psi(mirrored)
    by_sine, common = slope - value * u, value * (psi(mirrored, 1) - math.pi**2)
    twice = common + (by_sine + slope) * u + value * psi(a, 1)
    return is_zero, twice, common + by_sine * (u + v) + value * u * v


def _beta_by_first_twice(a: Any, b: Any, value: Any, slope: Any) -> Any:
    is_zero, at_zero, _ = _beta_beside_zero(a, b, value, slope)
    return choose(is_zero, at_zero, -slope * psi_step(a, b) - value * psi_step(a, b, 1))


def _beta_by_both(a: Any, b: Any, value: Any, slope: Any) -> Any:
    """Where `a`, `b` or their sum is beside 0, the digammas are moved up by one, clear of their poles."""
    is_zero, _, at_zero = _beta_beside_zero(a, b, value, slope)
    smallest = apply(np.minimum, apply(np.absolute, a), apply(np.absolute, b))
    is_near = apply(np.minimum, smallest, apply(np.absolute, a + b)) < 0.01
    p, q = choose(is_near, a, 1.0), choose(is_near, b, 1.0)
    chords = p / (p + q) * _chord_less_tangent(1 + p, q) + q / (p + q) * _chord_less_tangent(1 + q, p)
    moved = psi_step(1 + p, q) * psi_step(1 + q, p) + chords
    direct = psi_step(a, b) * psi_step(b, a) - psi(a + b, 1)
    return choose(is_zero, at_zero, value * choose(is_near, moved, direct))


# The first two partials include the value's change.
elementwise(beta_slope, _beta_by_first_twice, _beta_by_both, lambda a, b, value, slope: 0)


def _gaps_of_sum(z: Any, m: Any) -> tuple[Any, Any]:
    """How far `z + m` is from a negative pole that it is beside: as rounded, and in truth. Elsewhere 1."""
    pole, whole = apply(np.rint, z + m), apply(np.rint, z)
    rounded = z + m - pole
    is_beside = (pole < 0) & (rounded != 0) & (apply(np.absolute, rounded) < 1e-4)
    return choose(is_beside, rounded, 1.0), choose(is_beside, (z - whole) + (m - (pole - whole)), 1.0)


def psi_of_sum(z: Any, m: Any) -> Any:
    rounded, gap = _gaps_of_sum(z, m)
    return psi(z + m) + (1 / rounded - 1 / gap)


def poch_by_start(z: Any, m: Any, y: Any) -> Any:
    are_poles = (_from_pole(z) == 0) & (_from_pole(z + m) == 0)
    reach = choose(apply(np.absolute, z) + apply(np.absolute, m) < 80, 0.01, 0.0)  # Gamma must not overflow.
    is_zero = (_from_pole(z) <= reach) & (_from_pole(z + m) > 2 * _from_pole(z))
    start, length = choose(is_zero, z, 1.0), choose(is_zero, m, 0.0)
    rounded, gap = _gaps_of_sum(start, length)
    top, reciprocal = apply(special.gamma, start + length) * (rounded / gap), apply(special.rgamma, start)
    at_zero = top * (rgamma_slope(start, reciprocal) + reciprocal * psi_of_sum(start, length))
    # Two poles cancel, and leave a product of whole numbers: poch(z, m) = (-1)**m * poch(1 - z - m, m).
    step = psi_step(choose(are_poles, 1 - z - m, choose(is_zero, 1.0, z)), choose(is_zero, 0.0, m))
    return choose(is_zero, at_zero, choose(are_poles, -y, y) * step)


def _binom_beside_zero(n: Any, low: Any, y: Any) -> tuple[Any, Any, Any]:
    """Whether `low!` is beside a pole, and there the slopes of `binom(n, low)` in `n` and in `low`.

    They come from `binom(n, low) = -sin(pi * low) / pi * beta(n + 1, -low)`, which has no pole there.
    """
    is_beside = _from_pole(low + 1) <= choose(n > -0.5, 0.01, 0.0)
    a, b = choose(is_beside, n + 1.0, 1.0), choose(is_beside, -1.0 * low, 1.0)
    by_low = y * psi_step(b, a) - apply(np.cos, math.pi * b) * apply(special.beta, a, b)
    return is_beside, -y * psi_step(a, b), by_low


def binom_by_total(n: Any, k: Any, y: Any) -> Any:
    is_beside, by_total, by_low = _binom_beside_zero(n, n - k, y)
    step = psi_step(choose(is_beside, 1.0, n - k + 1), choose(is_beside, 0.0, k))
    return choose(is_beside, by_total + by_low, y * step)


def binom_by_chosen(n: Any, k: Any, y: Any) -> Any:
    is_low = _from_pole(k + 1) < _from_pole(n - k + 1)
    is_beside, _, by_low = _binom_beside_zero(n, choose(is_low, k, n - k), y)
    step = psi_step(choose(is_beside, 1.0, k + 1.0), choose(is_beside, 0.0, n - 2 * k))
    return choose(is_beside, choose(is_low, by_low, -by_low), y * step)


def log_gamma_density(a: Any, x: Any) -> Any:
    """For a large shape it is written about its peak, by Stirling's series, where `a * log(a)` cancels."""
    is_large = (a > 100) & (x > 0.25 * a) & (x < 4 * a)
    shape, point = choose(is_large, a, 100.0), choose(is_large, x, 100.0)
    gap = point - shape
    stirling = (
        0.5 * apply(np.log, 2 * math.pi * shape) + _series(shape**-2, (1 / 12, -1 / 360, 1 / 1260)) / shape
    )
    about_peak = (shape - 1) * apply(np.log1p, gap / shape) - gap - stirling
    return choose(is_large, about_peak, apply(special.xlogy, a - 1, x) - x - apply(special.gammaln, a))


def gamma_density(a: Any, x: Any) -> Any:
    return apply(np.exp, log_gamma_density(a, x))


def beta_density(a: Any, b: Any, x: Any) -> Any:
    direct = apply(special.xlogy, a - 1, x) + apply(special.xlog1py, b - 1, -x) - apply(special.betaln, a, b)
    n = a + b  # With large shapes, as a ratio of gamma densities, each of which is near its peak.
    ratio = log_gamma_density(a, n * x) + log_gamma_density(b, n * (1 - x)) - log_gamma_density(n, n)
    return apply(np.exp, choose(n > 1000, ratio + apply(np.log, n), direct))


def student_density(df: Any, t: Any) -> Any:
    df = apply(np.minimum, df, 1e30)  # By then it is the normal density, which infinity asks for.
    kernel = apply(np.exp, -0.5 * (df + 1) * apply(np.log1p, t * t / df))
    return kernel * apply(special.poch, 0.5 * df, 0.5) / apply(np.sqrt, math.pi * df)
