"""The continuous distributions of `scipy.stats` in standard form: no location or scale, inside the support.

`parameters` has the signature that SciPy gives the distribution, and returns `(shapes, loc, scale)`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from s2sad.runtime import markers
from s2sad.runtime.special_functions.slopes import power_series

Function = Callable[..., Any]
_LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)
_LOG_TINY = math.log(np.finfo(float).tiny)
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
    precise_log_density: Function | None = None
    """For `pdf`, where SciPy's is more accurate than its `logpdf`."""
    has_fixed_ends: bool = True
    """If not, `support` only bounds the support, and the functions above see to the rest."""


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


def _with_p_b(p: Any, b: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    return (p, b), loc, scale


def _with_p_a_b(p: Any, a: Any, b: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    return (p, a, b), loc, scale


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


_log_upper_gamma = logarithm(special.gammaincc, special.gammainc)


def _gamma(z: Any, a: Any) -> Any:
    return special.xlogy(a - 1, z) - z - special.gammaln(a)


def _gamma_logsf(z: Any, a: Any) -> Any:
    """Far out the hazard rate is nearly 1, and Legendre's continued fraction gives the small remainder."""
    direct = _log_upper_gamma(a, z)
    is_far = (z > 30 + 2 * a) & (direct > _LOG_TINY)
    if not np.any(is_far):
        return direct
    tail: Any = 0.0
    for k in range(8, 1, -1):
        tail = k * (k - a) / (z + (2 * k + 1 - a) - tail)
    remainder = (1 - a) * (1 - 1 / (z + (3 - a) - tail)) / z
    return np.where(is_far, _gamma(z, a) - np.log1p(remainder), direct)[()]


def _beta_kernel(z: Any, a: Any, b: Any) -> Any:
    return special.xlogy(a - 1, z) + special.xlog1py(b - 1, -z)


def log_beta(a: Any, b: Any) -> Any:
    """`betaln` subtracts terms of size `a * log(a)`. In Stirling's series they cancel beforehand."""
    rounded = special.betaln(a, b)
    if not np.any(a + b > 1e4):
        return rounded
    n, k = markers.constant(np.maximum(a, b)), markers.constant(np.minimum(a, b))
    corrections = (1 / (n + k) - 1 / n) / 12
    rising = (n - 0.5) * np.log1p(k / n) + k * (np.log(n + k) - 1) + corrections
    error = special.gammaln(k) - rising - markers.constant(rounded)
    return rounded + np.where((n + k > 1e4) & np.isfinite(error), error, 0.0)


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


_log_stdtr = logarithm(special.stdtr, lambda df, z: special.stdtr(df, -z))


def _student_logcdf(z: Any, df: Any) -> Any:
    """Far out the density underflows before the cdf does, so their ratio is found from a series."""
    direct = _log_stdtr(df, z)
    is_far = (direct < -200) & (direct > _LOG_TINY) & (z * z > 1000 * df)
    if not np.any(is_far):
        return direct
    x, series = (np.sqrt(df) / np.hypot(np.sqrt(df), z)) ** 2, 1.0
    for k in range(5, -1, -1):
        series = 1 + x * series * ((df + 1 + 2 * k) / (df + 2 + 2 * k))
    power = np.log(-z / np.sqrt(df))
    tail = -df * power + 0.5 * (df + 1) * np.log1p(-x) + np.log(series / df) - special.betaln(0.5, 0.5 * df)
    return np.where(is_far, tail, direct)[()]


def _inverse_gamma_quantile(q: Any, a: Any) -> Any:
    """Far out the cdf of the gamma is a power. The slope of `1 / x` by itself would overflow there."""
    x = special.gammainccinv(a, q)
    is_far = (x > 0) & (x < 1e-50)
    return np.where(is_far, np.exp(-(np.log1p(-q) + special.gammaln(a + 1)) / a), 1 / x)[()]


def _cauchy_quantile(q: Any) -> Any:
    tail = np.where(q < 0.5, q, q - 1)
    return np.where(np.abs(tail) < 0.25, -1 / np.tan(math.pi * tail), np.tan(math.pi * (q - 0.5)))


def _log_of_failure(hazard: Any, log_hazard: Any) -> Any:
    """`log(1 - exp(-hazard))`."""
    small = log_hazard + np.log(special.exprel(-hazard))
    return np.where((hazard > 0) & (hazard < 1), small, np.log1p(-np.exp(-hazard)))


def _laplace_cdf(z: Any) -> Any:
    return np.where(z > 0, 1 - 0.5 * np.exp(-z), 0.5 * np.exp(z))


def warped(z: Any, c: Any) -> Any:
    """`log1p(c * z) / c`. SciPy has a branch of its own for `c == 0`, whose slope in `c` would be 0."""
    u = np.where(np.isinf(z) & (c == 0), 0.0, c * z)
    return np.where(
        np.abs(u) < 0.01, z * power_series(u, _LOG1P_OVER_X), np.log1p(np.where(u < -1, -1.0, u)) / c
    )[()]


def _generalised_pareto(z: Any, c: Any) -> Any:
    inside = np.where((c == -1) & (z == 1), 0.0, -(1 + c) * warped(z, c))
    return np.where((c * z < -1) | (z == np.inf), -np.inf, inside)[()]


def _extreme_value(z: Any, c: Any) -> Any:
    gumbel = warped(z, -c)
    outside = np.where((c == 1) & (z == 1), 0.0, -np.inf)
    return np.where(np.isinf(gumbel), outside, (c - 1) * gumbel - np.exp(-gumbel))[()]


def _log_bessel_k(v: Any, x: Any) -> Any:
    return np.log(special.kve(v, x)) - x


def _hyperbolic(z: Any, p: Any, a: Any, b: Any) -> Any:
    radius, root = np.hypot(1.0, z), np.sqrt((a - b) * (a + b))
    normaliser = p * np.log(root) - _log_bessel_k(p, root) - _LOG_ROOT_2_PI
    return normaliser + (p - 0.5) * np.log(radius / a) + _log_bessel_k(p - 0.5, a * radius) + b * z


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
    )._replace(logcdf=lambda z, b: _log_of_failure(b * np.log(z), np.log(b) + np.log(np.log(z)))),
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
        logsf=_gamma_logsf,
    ),
    "chi2": Family(
        _with_df,
        _POSITIVE,
        lambda z, df: _gamma(0.5 * z, 0.5 * df) - math.log(2),
        lambda z, df: special.gammainc(0.5 * df, 0.5 * z),
        lambda z, df: special.gammaincc(0.5 * df, 0.5 * z),
        lambda q, df: 2 * special.gammaincinv(0.5 * df, q),
        logsf=lambda z, df: _gamma_logsf(0.5 * z, 0.5 * df),
    ),
    "invgamma": Family(
        _with_a,
        _POSITIVE,
        lambda z, a: -(a + 1) * np.log(z) - 1 / z - special.gammaln(a),
        lambda z, a: special.gammaincc(a, 1 / z),
        lambda z, a: special.gammainc(a, 1 / z),
        _inverse_gamma_quantile,
        is_open=True,
    ),
    "beta": Family(
        _with_a_b,
        _UNIT,
        lambda z, a, b: _beta_kernel(z, a, b) - special.betaln(a, b),
        lambda z, a, b: special.betainc(a, b, z),
        lambda z, a, b: special.betaincc(a, b, z),
        lambda q, a, b: special.betaincinv(a, b, q),
        precise_log_density=lambda z, a, b: _beta_kernel(z, a, b) - log_beta(a, b),
    ),
    "t": Family(
        _with_df,
        _ANYWHERE,
        _student,
        lambda z, df: special.stdtr(df, z),
        lambda z, df: special.stdtr(df, -z),
        lambda q, df: special.stdtrit(df, q),
        _student_logcdf,
        lambda z, df: _student_logcdf(-z, df),
    ),
    "genpareto": Family(
        _with_c,
        _POSITIVE,
        _generalised_pareto,
        lambda z, c: -np.expm1(-warped(z, c)),
        lambda z, c: np.exp(-warped(z, c)),
        lambda q, c: -special.boxcox1p(-q, -c),
        logsf=lambda z, c: -warped(z, c),
        valid=np.isfinite,
        has_fixed_ends=False,
    ),
    "genextreme": Family(
        _with_c,
        _ANYWHERE,
        _extreme_value,
        lambda z, c: np.exp(-np.exp(-warped(z, -c))),
        lambda z, c: -np.expm1(-np.exp(-warped(z, -c))),
        lambda q, c: -special.boxcox(-np.log(q), c),
        lambda z, c: -np.exp(-warped(z, -c)),
        valid=np.isfinite,
        has_fixed_ends=False,
    ),
    "geninvgauss": Family(
        _with_p_b,
        _POSITIVE,
        lambda z, p, b: (p - 1) * np.log(z) - 0.5 * b * (z + 1 / z) - _log_bessel_k(p, b) - math.log(2),
        valid=lambda p, b: b > 0,
        is_open=True,
    ),
    "genhyperbolic": Family(_with_p_a_b, _ANYWHERE, _hyperbolic, valid=lambda p, a, b: np.abs(b) < a),
    "skewnorm": Family(
        _with_a,
        _ANYWHERE,
        lambda z, a: math.log(2) - 0.5 * z * z - _LOG_ROOT_2_PI + special.log_ndtr(a * z),
        valid=np.isfinite,
    ),
}
