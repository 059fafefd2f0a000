"""The distributions of `scipy.stats` in standard form: no location or scale, and points inside the support.

`parameters` has the signature that SciPy gives the distribution, and returns `(shapes, loc, scale)`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from s2sad.runtime.slopes import power_series

Function = Callable[..., Any]
_LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)
_LOG1P_OVER_X = tuple((-1) ** k / (k + 1) for k in range(9))
_ANYWHERE, _POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


def _all_positive(*shapes: Any) -> Any:
    valid: Any = True
    for shape in shapes:
        valid = valid & (shape > 0)
    return valid


class Family(NamedTuple):
    parameters: Function
    support: tuple[float, float]
    log_density: Function
    cdf: Function | None = None
    sf: Function | None = None
    ppf: Function | None = None
    logcdf: Function | None = None
    """Needed only where `log(cdf)` would underflow; likewise `logsf`."""
    logsf: Function | None = None
    valid: Function = _all_positive
    is_open: bool = False
    """Whether the ends of the support are outside it."""


def _plain(loc: Any = 0.0, scale: Any = 1.0) -> Any:
    return (), loc, scale


def _with_a(a: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    return (a,), loc, scale


def _with_b(b: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    return (b,), loc, scale


def _with_c(c: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    return (c,), loc, scale


def _with_s(s: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    return (s,), loc, scale


def _with_df(df: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    return (df,), loc, scale


def _with_a_b(a: Any, b: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    return (a, b), loc, scale


def _symmetric(log_density: Function, cdf: Function, ppf: Function, logcdf: Function) -> Family:
    return Family(
        _plain,
        _ANYWHERE,
        log_density,
        cdf,
        lambda z: cdf(-z),
        ppf,
        logcdf,
        lambda z: logcdf(-z),
    )


def _by_hazard(
    parameters: Function, start: float, log_rate: Function, total: Function, inverse: Function
) -> Family:
    """A distribution given by the log of its hazard rate, its cumulative hazard, and the inverse of that."""
    return Family(
        parameters,
        (start, math.inf),
        lambda z, *shapes: log_rate(z, *shapes) - total(z, *shapes),
        lambda z, *shapes: -np.expm1(-total(z, *shapes)),
        lambda z, *shapes: np.exp(-total(z, *shapes)),
        lambda q, *shapes: inverse(-np.log1p(-q), *shapes),
        logsf=lambda z, *shapes: -total(z, *shapes),
    )


def logarithm(probability: Function, complement: Function) -> Function:
    """`logcdf` from `cdf` and `sf`, or the other way round. Near 1 only the complement has the digits."""

    def log_probability(*args: Any) -> Any:
        value = probability(*args)
        return np.where(value < 0.5, np.log(value), np.log1p(-complement(*args)))[()]

    return log_probability


def _gamma(z: Any, a: Any) -> Any:
    return special.xlogy(a - 1, z) - z - special.gammaln(a)


def _student(z: Any, df: Any) -> Any:
    if np.any(df > 1000) if np.ndim(df) else df > 1000:
        return np.where(df > 1000, _nearly_normal(z, df), _heavy_tailed(z, df))[()]
    return _heavy_tailed(z, df)


def _heavy_tailed(z: Any, df: Any) -> Any:
    return -0.5 * (df + 1) * np.log1p(z * z / df) - special.betaln(0.5, 0.5 * df) - 0.5 * np.log(df)


def _nearly_normal(z: Any, df: Any) -> Any:
    """Student's log density by series in `1 / df`, since the slopes in `df` of its terms cancel."""
    u = np.where(df == np.inf, 0.0, z * z / df)
    series = -0.5 * z * z * power_series(u, _LOG1P_OVER_X) - 0.5 * np.log1p(u)
    kernel = np.where(u < 0.01, series, -0.5 * (df + 1) * np.log1p(u))
    return kernel + power_series(df**-2, (-1 / 4, 1 / 24, -1 / 20)) / df - _LOG_ROOT_2_PI


def _cauchy_quantile(q: Any) -> Any:
    tail = np.where(q < 0.5, q, q - 1)
    return np.where(np.abs(tail) < 0.25, -1 / np.tan(math.pi * tail), np.tan(math.pi * (q - 0.5)))


def _log_of_failure(hazard: Any, log_hazard: Any) -> Any:
    """`log(1 - exp(-hazard))`."""
    small = log_hazard + np.log(special.exprel(-hazard))
    return np.where((hazard > 0) & (hazard < 1), small, np.log1p(-np.exp(-hazard)))


def _laplace_cdf(z: Any) -> Any:
    return np.where(z > 0, 1 - 0.5 * np.exp(-z), 0.5 * np.exp(z))


CONTINUOUS = {
    "norm": _symmetric(
        lambda z: -0.5 * z * z - _LOG_ROOT_2_PI, special.ndtr, special.ndtri, special.log_ndtr
    ),
    "logistic": _symmetric(
        lambda z: special.log_expit(z) + special.log_expit(-z),
        special.expit,
        special.logit,
        special.log_expit,
    ),
    "cauchy": _symmetric(
        lambda z: -math.log(math.pi) - 2 * np.log(np.hypot(1.0, z)),
        lambda z: np.arctan2(1.0, -z) / math.pi,
        _cauchy_quantile,
        lambda z: np.where(
            z < 0, np.log(np.arctan2(1.0, -z) / math.pi), np.log1p(-np.arctan2(1.0, z) / math.pi)
        ),
    ),
    "laplace": _symmetric(
        lambda z: -np.abs(z) - math.log(2),
        _laplace_cdf,
        lambda q: np.where(q > 0.5, -np.log(2 * (1 - q)), np.log(2 * q)),
        lambda z: np.where(z > 0, np.log1p(-0.5 * np.exp(-z)), z - math.log(2)),
    ),
    "expon": _by_hazard(_plain, 0.0, lambda z: 0.0, lambda z: z, lambda h: h),
    "rayleigh": _by_hazard(_plain, 0.0, np.log, lambda z: 0.5 * z * z, lambda h: np.sqrt(2 * h)),
    "weibull_min": _by_hazard(
        _with_c,
        0.0,
        lambda z, c: np.log(c) + special.xlogy(c - 1, z),
        lambda z, c: z**c,
        lambda h, c: h ** (1 / c),
    )._replace(logcdf=lambda z, c: _log_of_failure(z**c, c * np.log(z))),
    "pareto": _by_hazard(
        _with_b,
        1.0,
        lambda z, b: np.log(b / z),
        lambda z, b: b * np.log(z),
        lambda h, b: np.exp(h / b),
    ),
    "uniform": Family(
        _plain,
        _UNIT,
        lambda z: np.where(z == z, 0.0, np.nan),
        lambda z: z,
        lambda z: 1 - z,
        lambda q: q,
    ),
    "gumbel_r": Family(
        _plain,
        _ANYWHERE,
        lambda z: -z - np.exp(-z),
        lambda z: np.exp(-np.exp(-z)),
        lambda z: -np.expm1(-np.exp(-z)),
        lambda q: -np.log(-np.log(q)),
        lambda z: -np.exp(-z),
        lambda z: _log_of_failure(np.exp(-z), -z),
    ),
    "halfnorm": Family(
        _plain,
        _POSITIVE,
        lambda z: math.log(2) - 0.5 * z * z - _LOG_ROOT_2_PI,
        lambda z: special.erf(z / math.sqrt(2)),
        lambda z: 2 * special.ndtr(-z),
        lambda q: special.ndtri(0.5 * (1 + q)),
    ),
    "halfcauchy": Family(
        _plain,
        _POSITIVE,
        lambda z: math.log(2 / math.pi) - np.log1p(z * z),
        lambda z: 2 / math.pi * np.arctan(z),
        lambda z: 2 / math.pi * np.arctan2(1.0, z),
        lambda q: np.tan(0.5 * math.pi * q),
    ),
    "lognorm": Family(
        _with_s,
        _POSITIVE,
        lambda z, s: -0.5 * (np.log(z) / s) ** 2 - np.log(s * z) - _LOG_ROOT_2_PI,
        lambda z, s: special.ndtr(np.log(z) / s),
        lambda z, s: special.ndtr(-np.log(z) / s),
        lambda q, s: np.exp(s * special.ndtri(q)),
        lambda z, s: special.log_ndtr(np.log(z) / s),
        lambda z, s: special.log_ndtr(-np.log(z) / s),
        is_open=True,
    ),
    "gamma": Family(
        _with_a,
        _POSITIVE,
        _gamma,
        lambda z, a: special.gammainc(a, z),
        lambda z, a: special.gammaincc(a, z),
        lambda q, a: special.gammaincinv(a, q),
    ),
    "chi2": Family(
        _with_df,
        _POSITIVE,
        lambda z, df: _gamma(0.5 * z, 0.5 * df) - math.log(2),
        lambda z, df: special.gammainc(0.5 * df, 0.5 * z),
        lambda z, df: special.gammaincc(0.5 * df, 0.5 * z),
        lambda q, df: 2 * special.gammaincinv(0.5 * df, q),
    ),
    "invgamma": Family(
        _with_a,
        _POSITIVE,
        lambda z, a: -(a + 1) * np.log(z) - 1 / z - special.gammaln(a),
        lambda z, a: special.gammaincc(a, 1 / z),
        lambda z, a: special.gammainc(a, 1 / z),
        lambda q, a: 1 / special.gammainccinv(a, q),
        is_open=True,
    ),
    "beta": Family(
        _with_a_b,
        _UNIT,
        lambda z, a, b: special.xlogy(a - 1, z) + special.xlog1py(b - 1, -z) - special.betaln(a, b),
        lambda z, a, b: special.betainc(a, b, z),
        lambda z, a, b: special.betaincc(a, b, z),
        lambda q, a, b: special.betaincinv(a, b, q),
    ),
    "t": Family(
        _with_df,
        _ANYWHERE,
        _student,
        lambda z, df: special.stdtr(df, z),
        lambda z, df: special.stdtr(df, -z),
        lambda q, df: special.stdtrit(df, q),
    ),
    "skewnorm": Family(
        _with_a,
        _ANYWHERE,
        lambda z, a: math.log(2) - 0.5 * z * z - _LOG_ROOT_2_PI + special.log_ndtr(a * z),
        valid=np.isfinite,
    ),
}


class Counts(NamedTuple):
    """A distribution over whole numbers from `first` up to `last(*shapes)`.

    `terms(k, *shapes)` gives `(c, p, i, j)`, for a probability of `exp(c) * p**i * (1 - p)**j`.
    """

    parameters: Function
    terms: Function
    valid: Function
    cdf: Function
    sf: Function
    first: int = 0
    last: Function = lambda *shapes: math.inf


def log_mass(c: Any, p: Any, i: Any, j: Any) -> Any:
    result = c + special.xlogy(i, p)
    return result if j is None else result + special.xlog1py(j, -p)


def mass(c: Any, p: Any, i: Any, j: Any) -> Any:
    """Low powers stay out of the logarithm, which would lose their slopes at and beside a zero."""
    low_i = np.where((i <= 2) | ((p == 0) & (i < 20)), i, 0.0)
    if j is None:
        return np.exp(log_mass(c, p, i - low_i, None)) * p**low_i
    low_j = np.where((j <= 2) | ((p == 1) & (j < 20)), j, 0.0)
    return np.exp(log_mass(c, p, i - low_i, j - low_j)) * p**low_i * (1 - p) ** low_j


def _with_mu(mu: Any, loc: Any = 0) -> Any:
    return (mu,), loc


def _with_p(p: Any, loc: Any = 0) -> Any:
    return (p,), loc


def _with_n_p(n: Any, p: Any, loc: Any = 0) -> Any:
    return (n, p), loc


def _log_ways(n: Any, k: Any) -> Any:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


DISCRETE = {
    "poisson": Counts(
        _with_mu,
        lambda k, mu: (-special.gammaln(k + 1) - mu, mu, k, None),
        lambda mu: mu >= 0,
        lambda k, mu: special.gammaincc(k + 1, mu),
        lambda k, mu: special.gammainc(k + 1, mu),
    ),
    "bernoulli": Counts(
        _with_p,
        lambda k, p: (0.0, p, k, 1 - k),
        lambda p: (p >= 0) & (p <= 1),
        lambda k, p: 1 - p,
        lambda k, p: p,
        last=lambda p: 1,
    ),
    "binom": Counts(
        _with_n_p,
        lambda k, n, p: (_log_ways(n, k), p, k, n - k),
        lambda n, p: (n >= 0) & (n == np.floor(n)) & (p >= 0) & (p <= 1),
        lambda k, n, p: special.betaincc(k + 1, n - k, p),
        lambda k, n, p: special.betainc(k + 1, n - k, p),
        last=lambda n, p: n,
    ),
    "nbinom": Counts(
        _with_n_p,
        lambda k, n, p: (np.where(k == 0, 0.0, -special.betaln(n, k + 1) - np.log(n + k)), p, n, k),
        lambda n, p: (n > 0) & (p > 0) & (p <= 1),
        lambda k, n, p: special.betainc(n, k + 1, p),
        lambda k, n, p: special.betaincc(n, k + 1, p),
    ),
    "geom": Counts(
        _with_p,
        lambda k, p: (0.0, p, 1.0, k - 1),
        lambda p: (p > 0) & (p <= 1),
        lambda k, p: -np.expm1(k * np.log1p(-p)),
        lambda k, p: np.where(p < 0.5, np.exp(k * np.log1p(-p)), (1 - p) ** k),
        first=1,
    ),
}
