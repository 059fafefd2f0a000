"""Slopes of the distribution functions in `scipy.special`, and one rule for all their inverses.

Each `_name(*args)` gives a cdf's partials in all its arguments. The optimiser drops those that go unused.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from s2sad.ir.primitive import Formula
from s2sad.rules.core.arithmetic import choose
from s2sad.rules.scipy.functions.special_parameters import hypergeometric
from s2sad.rules.scipy.functions.special_slopes import (
    beta_density,
    boxcox_by_power,
    gamma_density,
    log_gamma_density,
    psi_step,
    student_density,
)
from s2sad.rules.symbolic import apply
from s2sad.runtime.special_functions import parameters

Slopes = Callable[..., Sequence[Any]]


def _log(x: Any) -> Any:
    return apply(np.log, x)


def _over(a: Any, b: Any) -> Any:
    return apply(np.divide, a, b)


def _normal_density(z: Any) -> Any:
    return apply(np.exp, -0.5 * z * z) / math.sqrt(2 * math.pi)


def _gamma(a: Any, x: Any) -> Sequence[Any]:
    return apply(parameters.gammainc_partial, a, x, by=(0,)), gamma_density(a, x)


def _beta(a: Any, b: Any, x: Any, rest: Any = None) -> Sequence[Any]:
    """`rest` is `1 - x`, where the caller knows it better than a subtraction would."""
    if rest is None:
        odds, density = apply(special.logit, x), beta_density(a, b, x)
    else:
        mirrored = (choose(x > 0.5, *pair) for pair in ((b, a), (a, b), (rest, x)))
        odds, density = _log(x) - _log(rest), beta_density(*mirrored)
    return *(apply(parameters.betainc_partial, a, b, odds, by=(k,)) for k in (0, 1)), density


def _chi_squared(df: Any, x: Any) -> Sequence[Any]:
    return [0.5 * slope for slope in _gamma(0.5 * df, 0.5 * x)]


def _gamma_with_rate(rate: Any, a: Any, x: Any) -> Sequence[Any]:
    by_shape, density = _gamma(a, rate * x)
    return _over(a, rate) * gamma_density(a + 1, rate * x), by_shape, rate * density


def _poisson(k: Any, mean: Any) -> Sequence[Any]:
    return [-slope for slope in _gamma(k + 1, mean)]


def _binomial(k: Any, n: Any, p: Any) -> Sequence[Any]:
    # With no failures the slope in their number has a limit, which is not zero.
    by_successes, by_failures, density = _beta(k + 1, choose(k == n, 1e-30, n - k), p)
    return by_failures - by_successes, -by_failures, choose(k < n, -density, 0.0)


def _negative_binomial(k: Any, n: Any, p: Any) -> Sequence[Any]:
    by_n, by_k, density = _beta(n, k + 1, p)
    return by_k, by_n, density


def _fisher(dfn: Any, dfd: Any, f: Any) -> Sequence[Any]:
    total = dfd + dfn * f
    by_a, by_b, density = _beta(0.5 * dfn, 0.5 * dfd, choose(f < np.inf, dfn * f / total, 1.0), dfd / total)
    common = choose(f < np.inf, density / total / total, 0.0)
    spread = choose((f > 0) & (f < np.inf), common * f, 0.0)
    return 0.5 * by_a + spread * dfd, 0.5 * by_b - spread * dfn, common * dfn * dfd


def _student(df: Any, t: Any) -> Sequence[Any]:
    """The beta form has a kink at 0, and cancels for a large `df`. There Fisher's expansion serves."""
    density, square = student_density(df, t), t * t
    is_central, is_normal = square < 1e-18 * apply(np.minimum, df, 1.0), df > 1e5 * (1 + square * square)
    size, inverse = choose(is_central, 1.0, apply(np.absolute, t)), _over(1.0, df)
    by_shape = apply(parameters.betainc_partial, 0.5 * df, 0.5, _log(df) - 2 * _log(size), by=(0,))
    general = -0.25 * apply(np.sign, t) * by_shape - choose(size < np.inf, 0.5 * t * density * inverse, 0.0)
    central = 0.5 * t * density * (psi_step(0.5 * df, 0.5) - inverse)
    series = (square + 1) / 4 + (((3 * square - 7) * square - 5) * square - 3) / 48 * inverse
    normal = _normal_density(t) * t * series * inverse * inverse
    return choose(is_normal, normal, choose(is_central, central, general)), density


def _by_score(partial: Formula) -> Formula:
    """For `nrdtrisd`, which is `(x - mean) / z`, unless its search has stopped at an end of its range."""

    def slope(mean: Any, p: Any, x: Any, y: Any) -> Any:
        size = apply(np.absolute, y)
        return choose((size >= 1e100) | (size <= 1e-100), 0.0, partial(apply(special.ndtri, p), y))

    return slope


def _noncentral_chi_squared(x: Any, df: Any, nc: Any) -> Sequence[Any]:
    """Summed over the Poisson count, gamma densities make a hypergeometric series."""
    a, x, mean = 0.5 * df, 0.5 * x, 0.5 * nc
    density, next_density = (
        hypergeometric((), shape, mean * x, log_gamma_density(shape, x) - mean) for shape in (a, a + 1)
    )
    by_shape = apply(parameters.noncentral_partial, a, 0.0, x, mean, is_beta=False, by=(0,))
    return 0.5 * density, 0.5 * by_shape, -0.5 * next_density


def _noncentral_fisher(dfn: Any, dfd: Any, nc: Any, f: Any) -> Sequence[Any]:
    a, b, mean, odds = 0.5 * dfn, 0.5 * dfd, 0.5 * nc, _log(_over(dfn * f, dfd))
    kernel = a * apply(special.log_expit, odds) + b * apply(special.log_expit, -odds)
    tail = mean * apply(special.expit, odds), kernel - apply(special.betaln, a, b) - mean
    by_odds, by_mean = hypergeometric((a + b,), a, *tail), -hypergeometric((a + b,), a + 1, *tail) / a
    by_a, by_b = (
        apply(parameters.noncentral_partial, a, b, odds, mean, is_beta=True, by=(k,)) for k in (0, 1)
    )
    return 0.5 * by_a + by_odds / dfn, 0.5 * by_b - by_odds / dfd, 0.5 * by_mean, by_odds / f


def _noncentral_student(*args: Any) -> Sequence[Any]:
    return [apply(parameters.nctdtr_partial, *args, by=(k,)) for k in range(3)]


def _noncentral_student_density(position: int, t: Any, df: Any, nc: Any, y: Any) -> Any:
    return apply(parameters.nctdtr_partial, df, nc, t, by=(position, 2))


def _kolmogorov(x: Any, again: bool = False) -> Sequence[Any]:
    """The slope, or its own slope, by whichever of the two theta series converges quickly."""
    low, high = choose((x < 1) & (x > 0.02), x, 1.0), choose(x < 1, 1.0, x)
    left = right = 0.0
    for k in range(1, 6):
        p, q = ((2 * k - 1) * math.pi / low) ** 2 / 8, 2 * (k * high) ** 2
        left = left + apply(np.exp, -p) * ((10 * p - 4 * p * p - 2) / low if again else 1 - 2 * p)
        right = right + apply(np.exp, -q) * (-1) ** k * k * k * (1 - 2 * q if again else high)
    return [choose(x <= 0.02, 0.0, choose(x < 1, math.sqrt(2 * math.pi) * left / low**2, 8 * right))]


def _skew_normal(x: Any, loc: Any, scale: Any, a: Any) -> Sequence[Any]:
    z, square = (x - loc) / scale, 1 + a * a
    density = 2 * _normal_density(z) * apply(special.ndtr, a * z) / scale
    return density, -density, -z * density, -apply(np.exp, -0.5 * z * z * square) / (math.pi * square)


def _inverse_gaussian(x: Any, mean: Any, shape: Any) -> Sequence[Any]:
    root = apply(np.sqrt, shape / x)
    bell = _normal_density(root * (x / mean - 1))
    mills = math.sqrt(math.pi / 2) * apply(special.erfcx, root * (x / mean + 1) / math.sqrt(2))
    by_mean = -2 * shape / mean**2 * bell * mills
    return root / x * bell, by_mean, -(root * bell + mean * by_mean) / shape


# A cdf's slopes and its arguments, then each function that is made from it, with its arguments. An inverse
# takes `p`, or `q = 1 - p`, and finds the argument that it lacks. A minus marks the cdf's complement, and a
# capital an argument that is rounded down. The private functions are those behind `scipy.stats`.
_FAMILIES: list[tuple[Slopes, str, str]] = [
    (_gamma, "ax", "gammainc:ax gammaincc:-ax gammaincinv:ap gammainccinv:aq"),
    (_beta, "abx", "betainc:abx betaincc:-abx btdtria:pbx btdtrib:apx _beta_ppf:pab"),
    (_beta, "abx", "_beta_cdf:xab _beta_sf:-xab _beta_isf:qab"),
    (_chi_squared, "vx", "chdtr:vx chdtrc:-vx chdtri:vq chdtriv:px"),
    (_gamma_with_rate, "abx", "gdtr:abx gdtrc:-abx gdtria:pbx gdtrib:apx gdtrix:abp"),
    (_fisher, "mnx", "fdtr:mnx fdtrc:-mnx fdtri:mnp fdtridfd:mpx"),
    (_student, "vx", "stdtr:vx stdtrit:vp stdtridf:px"),
    (_poisson, "kx", "pdtr:Kx pdtrc:-Kx pdtri:Kp pdtrik:px"),
    (_binomial, "knx", "bdtr:KNx bdtrc:-KNx bdtri:KNp bdtrik:pnx bdtrin:kpx _binom_cdf:KNx _binom_sf:-KNx"),
    (_negative_binomial, "knx", "nbdtr:KNx nbdtrc:-KNx nbdtri:KNp nbdtrik:pnx nbdtrin:kpx"),
    (_negative_binomial, "knx", "_nbinom_cdf:Knx _nbinom_sf:-Knx"),
    (_kolmogorov, "x", "kolmogorov:x kolmogi:p _kolmogc:-x _kolmogci:q"),
    (_skew_normal, "xlsa", "_skewnorm_cdf:xlsa _skewnorm_ppf:plsa _skewnorm_isf:qlsa"),
    (_inverse_gaussian, "xms", "_invgauss_ppf:pms _invgauss_isf:qms"),
    (_noncentral_chi_squared, "xvc", "chndtr:xvc chndtrix:pvc chndtridf:xpc chndtrinc:xvp"),
    (_noncentral_chi_squared, "xvc", "_ncx2_cdf:xvc _ncx2_sf:-xvc _ncx2_ppf:pvc _ncx2_isf:qvc"),
    (_noncentral_fisher, "mncx", "ncfdtr:mncx ncfdtri:mncp ncfdtridfn:pncx ncfdtridfd:mpcx ncfdtrinc:mnpx"),
    (_noncentral_fisher, "mncx", "_ncf_cdf:xmnc _ncf_sf:-xmnc _ncf_ppf:pmnc _ncf_isf:qmnc"),
    (_noncentral_student, "vlx", "nctdtr:vlx nctdtrit:vlp nctdtridf:plx nctdtrinc:vpx"),
    (_noncentral_student, "vlx", "_nct_cdf:xvl _nct_sf:-xvl _nct_ppf:pvl _nct_isf:qvl"),
]
# Where a search finds no root, SciPy gives the end of its range, which does not move.
_SEARCH_LIMITS = {"stdtridf": 1e10, "nctdtridf": 1e10, "chndtrinc": 1e9, "ncfdtrinc": 1e4, "nctdtrinc": 1e6}


def _partials(slopes: Slopes, names: str, name: str, signature: str) -> tuple[Formula | None, ...]:
    """Those of a cdf or its complement, or by the implicit function theorem those of an inverse."""
    own = signature.lstrip("-")
    unknown = next((key for key in names if key not in own.lower()), None)

    def partial(varied: str, *operands: Any) -> Any:
        *args, y = operands
        values = {key.lower(): apply(np.floor, x) if key.isupper() else x for key, x in zip(own, args)}
        found = dict(zip(names, slopes(*[values.get(key, y) for key in names]), strict=True))
        if unknown is None:
            return found[varied] if own == signature else -found[varied]
        slope = _over(-found[varied] if varied in found else 1 if varied == "p" else -1, found[unknown])
        size = apply(np.absolute, y)
        if unknown == "x":  # At an end of the support, a quantile stays where it is.
            return (
                choose(((y == 0) | (size == np.inf)) & (slope != slope), 0.0, slope)
                if varied in found
                else slope
            )
        is_stuck = size >= _SEARCH_LIMITS.get(name, 1e100)
        return choose(
            is_stuck if unknown == "l" else is_stuck | (size <= 1e-100), 0.0, slope
        )  # `l` is a location.

    return tuple(None if key.isupper() else functools.partial(partial, key) for key in own)


def _beta_quantile(sign: int, mirror: Any) -> tuple[Formula, ...]:
    """Beside 1, `1 - y` has lost its digits, so it is found as the quantile of the mirror image."""

    def partial(position: int, a: Any, b: Any, p: Any, y: Any) -> Any:
        is_near = y > 0.999
        gap = apply(mirror, choose(is_near, b, 1.0), choose(is_near, a, 1.0), choose(is_near, p, 0.5))
        *by_shapes, density = _beta(a, b, y, choose(is_near, gap, 1 - y))
        if position == 2:
            return sign / density
        return choose((p == 0) | (p == 1), 0.0, -by_shapes[position] / density)

    return tuple(functools.partial(partial, k) for k in range(3))


def _tukey_density(x: Any, power: Any, p: Any) -> Any:
    """Its quantile function is `boxcox(p, power) - boxcox(1 - p, power)`."""
    return choose((p > 0) & (p < 1), 1 / (p ** (power - 1.0) + (1 - p) ** (power - 1.0)), 0.0)


def _tukey_by_power(x: Any, power: Any, p: Any) -> Any:
    inside = choose((p > 0) & (p < 1), p, 0.5)
    by_power = boxcox_by_power(_log(inside), power) - boxcox_by_power(apply(np.log1p, -inside), power)
    return -by_power * _tukey_density(x, power, p)


CDFS: dict[str, tuple[Formula | None, ...]] = {
    "betaincinv": _beta_quantile(1, special.betainccinv),
    "betainccinv": _beta_quantile(-1, special.betaincinv),
    "nrdtrimn": (
        lambda p, deviation, x, y: -_over(deviation, _normal_density(apply(special.ndtri, p))),
        lambda p, deviation, x, y: -apply(special.ndtri, p),
        lambda *_: 1.0,
    ),
    "nrdtrisd": (
        _by_score(lambda z, y: _over(-1.0, z)),
        _by_score(lambda z, y: -_over(y, z * _normal_density(z))),
        _by_score(lambda z, y: _over(1.0, z)),
    ),
    "tklmbda": (_tukey_density, _tukey_by_power),
    "_kolmogp": (lambda x, y: _kolmogorov(x, again=True)[0],),
    "_nct_pdf": tuple(functools.partial(_noncentral_student_density, k) for k in (2, 0, 1)),
}
for _slopes, _arguments, _functions in _FAMILIES:
    for _name, _signature in (each.split(":") for each in _functions.split()):
        CDFS[_name] = _partials(_slopes, _arguments, _name, _signature)
