"""Derivatives of special functions in their shapes, orders and other parameters.

Each function is an integral or a sum, and is differentiated under that sign. `by` lists the positions of the
arguments to differentiate in: `gammainc_partial(a, x, by=(0, 0))` is the second derivative in `a`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from s2sad.runtime.special_functions.hypergeometric import precise_partial
from s2sad.runtime.special_functions.quadrature import moments, ray_length, series, whole_line
from s2sad.runtime.special_functions.special import digamma, digamma_difference

Positions = tuple[int, ...]


def _flat(compute: Callable[..., Any], args: tuple[Any, ...], *options: Any) -> Any:
    """`compute` on the arguments, broadcast and flattened."""
    arrays = np.broadcast_arrays(*[np.asarray(x, float) for x in args])
    if arrays[0].size == 0:
        return np.zeros(arrays[0].shape)
    with np.errstate(all="ignore"):
        return compute(*[x.ravel() for x in arrays], *options).reshape(arrays[0].shape)[()]


def _splits(by: Positions) -> Iterator[tuple[Positions, Positions]]:
    """The terms of Leibniz's rule: each way to share the differentiations between two factors."""
    for mask in itertools.product((False, True), repeat=len(by)):
        yield tuple(itertools.compress(by, mask)), tuple(k for k, taken in zip(by, mask) if not taken)


def _relative(by: Positions, of_log: Callable[[Positions], Any]) -> Any:
    """A derivative of a function over its value, from the derivatives of its logarithm."""
    if not by:
        return 1.0
    return sum(of_log((by[0], *some)) * _relative(rest, of_log) for some, rest in _splits(by[1:]))


def _of_tail(
    tails: tuple[Any, Any], exponent: Any, of_log: Any, width: Any, args: tuple[Any, ...], by: Positions
) -> Any:
    """A derivative of a cdf, as the smaller of its two tails times a mean over that tail.

    `exponent(s)` is the log density at `s` from the point, less that at the point. The point is the last
    argument, and may be in `by` once.
    """
    side = np.where(tails[0] < 0.5, -1.0, 1.0)
    tail, shapes = np.where(side < 0, *tails), tuple(k for k in by if k != len(args) - 1)

    def weight(s: Any, *args: Any) -> Any:
        return _relative(shapes, lambda part: of_log(part, s, *args))

    end = ray_length(exponent, np.where(tail > 0, 10 * side * np.minimum(width, 0.5), np.nan), args)
    mass, moment = moments(exponent, weight, end, args)
    mean = -moment / mass if shapes == by else weight(0.0, *args) / mass
    return np.where(tail == 0, 0.0, side * tail * mean)


def _gammainc(a: Any, x: Any, by: Positions) -> Any:
    from scipy import special

    def exponent(s: Any, a: Any, x: Any) -> Any:  # The variable is log(x).
        return a * s - x * np.expm1(s)

    def of_log(part: Positions, s: Any, a: Any, x: Any) -> Any:
        if len(part) > 1:
            return -digamma(a, len(part) - 1)
        # By Stirling's series, since `log(x) - digamma(a)` cancels.
        stirling = np.polyval((1 / 252, -1 / 120, 1 / 12), a**-2.0) / a
        about_peak = np.log1p((x - a) / a) + (0.5 + stirling) / a
        return s + np.where((a > 100) & (x > 0.5 * a), about_peak, np.log(x) - digamma(a))

    tails = special.gammainc(a, x), special.gammaincc(a, x)
    found = _of_tail(tails, exponent, of_log, 1 / (np.abs(a - x) / 5 + np.sqrt(x)), (a, x), by)
    return found / np.where(x == 0, 1, x) if 1 in by else found


def gammainc_partial(a: Any, x: Any, by: Positions) -> Any:
    return _flat(_gammainc, (a, x), by)


def _betainc(a: Any, b: Any, u: Any, by: Positions) -> Any:
    from scipy import special

    def exponent(s: Any, a: Any, b: Any, u: Any) -> Any:
        log = special.log_expit
        return a * (log(u + s) - log(u)) + b * (log(-u - s) - log(-u))

    def of_log(part: Positions, s: Any, a: Any, b: Any, u: Any) -> Any:
        if len(set(part)) > 1:
            return digamma(a + b, len(part) - 1)
        own, other, sign = (b, a, -1) if part[0] else (a, b, 1)
        step = digamma_difference(own, other, len(part) - 1)
        return step if len(part) > 1 else step + special.log_expit(sign * (u + s))

    x, rest = special.expit(u), special.expit(-u)
    near = np.where(u < 0, a, b), np.where(u < 0, b, a), np.minimum(x, rest)
    tails = np.array([special.betainc(*near), special.betaincc(*near)])
    lower, upper = np.where(u < 0, tails, tails[::-1])
    width = 1 / (np.abs(a * rest - b * x) / 5 + np.sqrt((a + b) * x * rest))
    return _of_tail((lower, upper), exponent, of_log, width, (a, b, u), by)


def betainc_partial(a: Any, b: Any, u: Any, by: Positions) -> Any:
    """Of `betainc(a, b, expit(u))`. The log odds keep their digits at both ends."""
    return _flat(_betainc, (a, b, u), by)


def _mixture(a: Any, b: Any, x: Any, mean: Any, is_beta: bool, by: Positions) -> Any:
    from scipy import special

    def terms(k: Any, a: Any, b: Any, x: Any, mean: Any) -> Any:
        chance = np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1))
        if is_beta:
            return chance, betainc_partial(a + k, b, x, by)
        return chance, gammainc_partial(a + k, x, tuple(position // 2 for position in by))

    return series(terms, mean + 8 * np.sqrt(mean), (a, b, x, mean))


def noncentral_partial(a: Any, b: Any, x: Any, mean: Any, is_beta: bool, by: Positions) -> Any:
    """Either of those two, averaged over a Poisson count that is added to `a`. Gamma's ignores `b`."""
    return _flat(_mixture, (a, b, x, mean), is_beta, by)


def _nctdtr(df: Any, nc: Any, t: Any, by: Positions) -> Any:
    """The cdf is the mean of `ndtr(t * scale - nc)`, where `df * scale**2` is chi-squared."""
    from scipy import special

    *rest, last = sorted(by)

    def exponent(s: Any, peak: Any, df: Any, nc: Any, t: Any) -> Any:
        w, half = peak + s, df / 2
        z = t * np.exp(w) - nc
        stirling = 0.5 * np.log(half / (2 * np.pi)) - (1 - 1 / (30 * half**2)) / (12 * half)
        front = np.where(half > 300, stirling, half * np.log(half) - half - special.gammaln(half))
        kernel = -0.5 * (z * z + math.log(2 * np.pi)) if last else special.log_ndtr(np.where(t < nc, z, -z))
        return math.log(2) + front + df * (w - np.expm1(2 * w) / 2) + kernel

    def weight(s: Any, peak: Any, df: Any, nc: Any, t: Any) -> Any:
        w, half = peak + s, df / 2
        of_z = {1: -1.0, 2: np.exp(w)}

        def of_log(part: Positions) -> Any:
            n = len(part)
            if part == (0,):
                return w - np.expm1(2 * w) / 2 + (np.log(half) - digamma(half)) / 2
            if not any(part):
                return (math.factorial(n - 2) * (-1) ** n / half ** (n - 1) - digamma(half, n - 1)) / 2**n
            if n > 2 or 0 in part:
                return 0.0
            return -of_z[part[0]] * (t * of_z[2] - nc if n == 1 else of_z[part[1]])

        if last:
            return of_z[last] * _relative(tuple(rest), of_log)
        return np.where(t < nc, 1, -1) * _relative(by, of_log)

    root = np.sqrt((nc * t) ** 2 + 4 * df * (df + t * t))
    scale = np.where(nc * t > 0, (nc * t + root) / (2 * (df + t * t)), 2 * df / (root - nc * t))
    return whole_line(exponent, weight, 1 / np.sqrt(scale * root), (np.log(scale), df, nc, t))


def nctdtr_partial(df: Any, nc: Any, t: Any, by: Positions) -> Any:
    return _flat(_nctdtr, (df, nc, t), by)


def _bessel(v: Any, x: Any, kind: str, by: Positions) -> Any:
    """Integrals of `exp(x * g(w) - v * w)`, along straight lines that lead down from a saddle point."""
    from scipy import special

    is_modified, sign = kind in ("ive", "kve"), -1 if kind == "kve" else 1
    in_order, in_point = by.count(0), by.count(1)

    def g(w: Any) -> Any:
        return 2 * sign * np.sinh(w / 2) ** 2 if is_modified else np.sinh(w)

    def exponent(s: Any, start: Any, v: Any, x: Any, is_mirrored: Any = False) -> Any:
        rise = 2 * sign * np.sinh(s / 2) * (np.sinh if is_modified else np.cosh)(start + s / 2)
        return x * rise - v * s

    def weight(s: Any, start: Any, v: Any, x: Any, is_mirrored: Any = False) -> Any:
        w = start + s
        if kind == "kve":  # Only the even part counts. Taking it here keeps the two sides from cancelling.
            return w**in_order * np.tanh(v * w) ** (in_order % 2) * g(w) ** in_point
        return np.where(is_mirrored, w - 1j * np.pi, -w) ** in_order * g(w) ** in_point

    def line(start: Any, end: Any, *args: Any) -> Any:
        """From `start` for a distance `end`. The integers 1 and -1 stand for the rays to right and left."""
        if isinstance(end, int):
            end = ray_length(exponent, end * np.minimum(50 / x, 4), (start, *args), in_point)
        height = np.exp(x * g(start) - args[0] * start)
        return np.where(height == 0, 0, height * moments(exponent, weight, end, (start, *args))[1])

    if kind == "kve":
        parity, v = np.where(v < 0, (-1) ** in_order, 1), np.abs(v)
        peak = -np.arcsinh(v / x)
        area = whole_line(exponent, weight, np.hypot(v, x) ** -0.5, (peak, v, x), (in_point, in_point))
        return 0.5 * parity * np.exp(x * g(peak) - v * peak) * area
    if kind == "ive":
        saddle, up = np.arcsinh(v / x), np.full(len(v), 1j * np.pi)
        found = (line(saddle + 0j, up, v, x) + line(saddle + up, 1, v, x)).imag / np.pi
    else:  # Hankel's function, on a path from -inf to inf + pi j. A negative order only turns its phase.
        args = np.abs(v), x, v < 0
        saddle = np.arccosh(np.abs(v) / x + 0j)
        foot, climb = -np.abs(saddle) + 0j, (np.pi - saddle.imag) * (1j + 3**-0.5)
        top, bottom = np.where(saddle.imag == 0, (foot, saddle), (saddle, foot))
        total = np.where(saddle.imag == 0, 1, -1) * line(top, bottom - top, *args) - line(foot, -1, *args)
        total = total + line(saddle, climb, *args) + line(saddle + climb, 1, *args)
        total = np.where(v < 0, total * np.exp(-1j * np.pi * v), total) / np.pi
        found = total.imag if kind == "jv" else -total.real
    is_underflow = np.isnan(found) & (getattr(special, kind)(v, x) == 0) & (v > in_point)
    return np.where(is_underflow, 0.0, np.where(x > 0, found, np.nan))


def bessel_partial(v: Any, x: Any, kind: str, by: Positions) -> Any:
    """Of `jv`, `yv`, `ive` or `kve`."""
    return _flat(_bessel, (v, x), kind, by)


def _hyperu_integral(a: Any, b: Any, x: Any, by: Positions) -> Any:
    from scipy import special

    def exponent(s: Any, peak: Any, a: Any, b: Any, x: Any) -> Any:
        u = peak + s
        return a * special.log_expit(u) - (b - 1) * special.log_expit(-u) - x * np.exp(u) - special.gammaln(a)

    def weight(s: Any, peak: Any, a: Any, b: Any, x: Any) -> Any:
        u = peak + s
        first = special.log_expit(u) - digamma(a), -special.log_expit(-u), -np.exp(u)
        return _relative(
            by,
            lambda part: first[part[0]] if len(part) == 1 else 0 if any(part) else -digamma(a, len(part) - 1),
        )

    gap = b - 1 - x
    root = np.sqrt(gap * gap + 4 * a * x)
    t = np.where(gap > 0, (gap + root) / (2 * x), 2 * a / (root - gap))
    return whole_line(exponent, weight, np.sqrt((1 + 1 / t) / root), (np.log(t), a, b, x), (0, by.count(2)))


def _hyperu(a: Any, b: Any, x: Any, by: Positions) -> Any:
    """The integral needs `a > 0`. From there the recurrence in `a` is stable downwards."""
    steps = np.where((a < 0.5) & (a > -1e4), np.ceil(0.5 - a), 0)
    if not steps.any():
        return _hyperu_integral(a, b, x, by)
    a, parts = a + steps, {part for part, _ in _splits(by)}
    here, above = ({part: _hyperu_integral(a + k, b, x, part) for part in parts} for k in (0, 1))
    for step in range(int(steps.max())):
        near = {(): 2 * a - b + x, (0,): 2, (1,): -1, (2,): 1}
        far = {(): a * (a - b + 1), (0,): 2 * a - b + 1, (1,): -a, (0, 0): 2, (0, 1): -1}
        below = {
            part: sum(near.get(p, 0) * here[q] - far.get(p, 0) * above[q] for p, q in _splits(part))
            for part in parts
        }
        a, above, here = (
            a - 1,
            here,
            {part: np.where(step < steps, below[part], here[part]) for part in parts},
        )
    return here[by]


def hyperu_partial(a: Any, b: Any, x: Any, by: Positions) -> Any:
    return _flat(_hyperu, (a, b, x), by)


def _hypergeometric(a: Any, b: Any, c: Any, x: Any, log_scale: Any, upper: int, by: Positions) -> Any:
    def before(x: Any, first: float) -> Any:
        return np.concatenate([np.full((len(x), 1), first), x[:, :-1]], axis=1)

    def terms(k: Any, a: Any, b: Any, c: Any, x: Any, log_scale: Any) -> Any:
        ratio, weight = x / (k + 1), math.prod(k - j for j in range(by.count(3))) / x ** by.count(3)
        for position, factor in [(0, a + k), (1, b + k)][:upper] + [(2, c + k)]:
            if position < 2 and position in by:  # A factor of 0 ends the series, but not its derivative.
                factor = np.where(factor == 0, 1e-100, factor)
            ratio = ratio / factor if position == 2 else ratio * factor
            # The Taylor coefficients of a product of such factors are symmetric polynomials in 1 / factor.
            coefficient: Any = 1.0
            for order in range(1, by.count(position) + 1):
                if position == 2:
                    coefficient = np.cumsum(-order * coefficient / factor, axis=1)
                else:
                    coefficient = before(np.cumsum(order * coefficient / factor, axis=1), 0.0)
            weight = weight * (before(coefficient, 0.0) if position == 2 and 2 in by else coefficient)
        ratio = before(ratio, 1.0)
        sizes = np.exp(log_scale + np.cumsum(np.log(np.abs(ratio)), axis=1))
        return np.cumprod(np.sign(ratio), axis=1) * sizes, weight

    size = np.abs(x)
    peaks = np.sqrt(size), size + np.sqrt(np.abs(a) * size), (np.abs(a) + np.abs(b) + 30) * size / (1 - size)
    fewest = np.where(peaks[upper] < 0, np.inf, peaks[upper]) - np.minimum(np.minimum(a, b), np.minimum(c, 0))
    x = np.where(size < 1e-30, 1e-30, x) if 3 in by else x
    found = series(terms, fewest, (a, b, c, x, log_scale))
    is_lost = np.isnan(found) & np.isfinite(a + b + c + x + log_scale) & ((upper == 2) | (fewest < 1e4))
    for k in np.flatnonzero(is_lost):
        found[k] = precise_partial([a[k], b[k]][:upper], c[k], x[k], log_scale[k], by)
    return found


def hypergeometric_series(
    a: Any, b: Any, c: Any, x: Any, log_scale: Any, upper: int, by: Positions = ()
) -> Any:
    """`exp(log_scale)` times 2F1(a, b; c; x), or by the count of `upper` 1F1(a; c; x) or 0F1(; c; x)."""
    return _flat(_hypergeometric, (a, b, c, x, log_scale), upper, by)


def _carlson(x: Any, y: Any, z: Any, p: Any, powers: tuple[float, ...], degree: int) -> Any:
    def exponent(s: Any, middle: Any, *logs: Any) -> Any:
        u = middle + s
        return (degree + 1) * u - sum(power * np.logaddexp(u, log) for power, log in zip(powers, logs))

    logs = np.log([x, y, z, p][: len(powers)])
    middle = np.average(np.where(logs == -np.inf, logs.max(axis=0), logs), axis=0, weights=powers)
    return whole_line(exponent, lambda *args: 1.0, np.ones(len(x)), (middle, *logs))


def carlson_integral(x: Any, y: Any, z: Any, p: Any, powers: tuple[float, ...], degree: int = 0) -> Any:
    """The integral of `t**degree / ((t + x)**powers[0] * (t + y)**powers[1] * ...)` over positive `t`."""
    return _flat(_carlson, (x, y, z, p), powers, degree)


def _zeta(s: Any, q: Any, order: int) -> Any:
    """Twenty terms, and the rest by Euler and Maclaurin: `far**-s` times a rational function of `s`."""
    logs = np.log(q + np.arange(21)[:, None])
    terms, far = np.exp(-s * logs), q + 20
    total = np.sum(terms[:-1] * (-logs[:-1]) ** order, axis=0)
    for n in range(order + 1):
        factor = far * (-1) ** n * math.factorial(n) / (s - 1) ** (n + 1) + 0.5 * (n == 0)
        for k, bernoulli in enumerate((1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6), 1):
            rising = np.polyval(np.polyder(np.poly(-np.arange(2 * k - 1)), n), s)
            factor = factor + bernoulli / math.factorial(2 * k) * rising * far ** (1 - 2 * k)
        total = total + math.comb(order, n) * factor * terms[-1] * (-logs[-1]) ** (order - n)
    return total


def zeta_partial(s: Any, q: Any, order: int) -> Any:
    """A derivative of `zeta(s, q)` in `s`, for `s > -1` and `q > 0`."""
    return _flat(_zeta, (s, q), order)
