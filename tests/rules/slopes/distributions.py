"""References for the methods of the distributions in `scipy.stats`."""

import mpmath as mp
from scipy import stats

from rules.slopes.comparing import REFERENCES, reference
from rules.slopes.domains import WIDE, above, below, between, decades, exactly, negated, signed, whole
from rules.slopes.special import (
    PROBABILITY,
    betainc,
    betaincc,
    gammainc,
    gammaincc,
    inverted,
    log_beta,
    stdtr,
)

_POSITIVE = decades(-30, -8, -1, 1, 2.8) + between(5, 40) + decades(3, 30)
_REAL = signed(_POSITIVE)
_SHAPE = decades(-2, 0, 1, 2)
_LARGE_SHAPE = _SHAPE + decades(2, 6, 14)


def _by_hazard(log_rate, total):
    return (
        lambda *args: log_rate(*args) - total(*args),
        lambda *args: -mp.expm1(-total(*args)),
        lambda *args: mp.exp(-total(*args)),
    )


def _symmetric(log_density, cdf):
    return log_density, cdf, lambda z, *shapes: cdf(-z, *shapes)


def _normal(z):
    return -z * z / 2 - mp.log(2 * mp.pi) / 2


def _gamma(z, a):
    return (a - 1) * mp.log(z) - z - mp.loggamma(a)


def _student(z, df):
    return -(df + 1) / 2 * mp.log1p(z * z / df) - log_beta(0.5, df / 2) - mp.log(df) / 2


def _warped(z, c):
    return mp.log1p(c * z) / c if c else z


def _hyperbolic(z, p, a, b):
    radius, root = mp.hypot(1, z), mp.sqrt(a * a - b * b)
    front = root**p / mp.besselk(p, root) / mp.sqrt(2 * mp.pi)
    return mp.log(front * (radius / a) ** (p - 0.5) * mp.besselk(p - 0.5, a * radius)) + b * z


# The domain of the point, how many shapes there are, and the log density, cdf and sf.
_CONTINUOUS = {
    "norm": (_REAL, 0, _symmetric(_normal, mp.ncdf)),
    "logistic": (_REAL, 0, _symmetric(lambda z: -2 * mp.log(2 * mp.cosh(z / 2)), mp.sigmoid)),
    "cauchy": (
        _REAL,
        0,
        _symmetric(lambda z: -mp.log(mp.pi * (1 + z * z)), lambda z: mp.atan2(1, -z) / mp.pi),
    ),
    "laplace": (
        _REAL,
        0,
        _symmetric(lambda z: -abs(z) - mp.ln2, lambda z: mp.exp(z) / 2 if z < 0 else 1 - mp.exp(-z) / 2),
    ),
    "expon": (_POSITIVE, 0, _by_hazard(lambda z: 0, lambda z: z)),
    "rayleigh": (_POSITIVE, 0, _by_hazard(mp.log, lambda z: z * z / 2)),
    "weibull_min": (_POSITIVE, 1, _by_hazard(lambda z, c: mp.log(c * z ** (c - 1)), mp.power)),
    "pareto": (
        above(1) + decades(0, 2, 30),
        1,
        _by_hazard(lambda z, b: mp.log(b / z), lambda z, b: b * mp.log(z)),
    ),
    "uniform": (PROBABILITY, 0, (lambda z: mp.mpf(0), lambda z: z, lambda z: 1 - z)),
    "gumbel_r": (
        _POSITIVE + between(-6, 0),
        0,
        (lambda z: -z - mp.exp(-z), lambda z: mp.exp(-mp.exp(-z)), lambda z: -mp.expm1(-mp.exp(-z))),
    ),
    "halfnorm": (
        _POSITIVE,
        0,
        (lambda z: mp.ln2 + _normal(z), lambda z: mp.erf(z / mp.sqrt(2)), lambda z: 2 * mp.ncdf(-z)),
    ),
    "halfcauchy": (
        _POSITIVE,
        0,
        (
            lambda z: mp.log(2 / mp.pi / (1 + z * z)),
            lambda z: 2 / mp.pi * mp.atan(z),
            lambda z: 2 / mp.pi * mp.acot(z),
        ),
    ),
    "lognorm": (
        _POSITIVE,
        1,
        (
            lambda z, s: _normal(mp.log(z) / s) - mp.log(s * z),
            lambda z, s: mp.ncdf(mp.log(z) / s),
            lambda z, s: mp.ncdf(-mp.log(z) / s),
        ),
    ),
    "gamma": (_POSITIVE, 1, (_gamma, lambda z, a: gammainc(a, z), lambda z, a: gammaincc(a, z))),
    "chi2": (
        _POSITIVE,
        1,
        (
            lambda z, df: _gamma(z / 2, df / 2) - mp.ln2,
            lambda z, df: gammainc(df / 2, z / 2),
            lambda z, df: gammaincc(df / 2, z / 2),
        ),
    ),
    "invgamma": (
        _POSITIVE,
        1,
        (
            lambda z, a: _gamma(1 / z, a) - 2 * mp.log(z),
            lambda z, a: gammaincc(a, 1 / z),
            lambda z, a: gammainc(a, 1 / z),
        ),
    ),
    "beta": (
        PROBABILITY,
        2,
        (
            lambda z, a, b: (a - 1) * mp.log(z) + (b - 1) * mp.log1p(-z) - log_beta(a, b),
            lambda z, a, b: betainc(a, b, z),
            lambda z, a, b: betaincc(a, b, z),
        ),
    ),
    "t": (_REAL, 1, _symmetric(_student, lambda z, df: stdtr(df, z))),
    "genpareto": (decades(-30, -3, 0), 1, _by_hazard(lambda z, c: -mp.log1p(c * z), _warped)),
    "genextreme": (
        signed(between(0.01, 0.9)),
        1,
        (
            lambda z, c: (c - 1) * _warped(z, -c) - mp.exp(-_warped(z, -c)),
            lambda z, c: mp.exp(-mp.exp(-_warped(z, -c))),
            lambda z, c: -mp.expm1(-mp.exp(-_warped(z, -c))),
        ),
    ),
    "geninvgauss": (
        decades(-2, 2),
        2,
        (
            lambda z, p, b: (p - 1) * mp.log(z) - b * (z + 1 / z) / 2 - mp.log(2 * mp.besselk(p, b)),
            None,
            None,
        ),
    ),
    "genhyperbolic": (signed(between(0.1, 5)), 3, (_hyperbolic, None, None)),
    "skewnorm": (_REAL, 1, (lambda z, a: mp.ln2 + _normal(z) + mp.log(mp.ncdf(a * z)), None, None)),
}
_INCOMPLETE = {"gamma", "chi2", "invgamma", "beta", "t"}

_OWN_SHAPES = dict.fromkeys(["genpareto", "genextreme"], (signed(between(0.01, 0.9)) + exactly(0.0),))
_OWN_SHAPES["genhyperbolic"] = between(-3, 3), between(2, 5), between(-1.9, 1.9)


def _beside_zero(order):
    return lambda positions, z, *shapes: len(positions) == order and abs(z) < 1e-3


# These derivatives cross zero where the point does, which no relative change of the point shows.
_LEFT_OUT = dict.fromkeys(
    ["logistic.logpdf", "logistic.pdf", "gumbel_r.logpdf", "gumbel_r.pdf"], _beside_zero(1)
)
_LEFT_OUT |= dict.fromkeys(["gumbel_r.cdf", "gumbel_r.sf", "rayleigh.pdf", "skewnorm.pdf"], _beside_zero(2))

# Beside one end, the derivative in the point and the other end's shape is what terms like 1 / z leave.
_LEFT_OUT["beta.logcdf"] = lambda positions, z, a, b: sorted(positions) == [0, 2] and z < 1e-3
_LEFT_OUT["beta.logsf"] = lambda positions, z, a, b: sorted(positions) == [0, 1] and z > 1 - 1e-3


def _logarithm(function, complement):
    def exact(*args):
        value = function(*args)
        return mp.log(value) if value < 0.5 else mp.log1p(-complement(*args))

    return exact


def _continuous(name, points, shape_count, log_density, cdf, sf):
    distribution = getattr(stats, name)
    shapes = _OWN_SHAPES.get(name) or [_LARGE_SHAPE if name in _INCOMPLETE else _SHAPE] * shape_count

    def define(method, exact, domain, shapes):
        leaves_out = _LEFT_OUT.get(f"{name}.{method}")
        reference(getattr(distribution, method), exact, domain, *shapes, leaves_out=leaves_out)

    define("logpdf", log_density, points, shapes)
    define("pdf", lambda *args: mp.exp(log_density(*args)), points, shapes)
    if cdf is None:
        return
    shapes = _OWN_SHAPES.get(name) or [_SHAPE] * shape_count
    define("cdf", cdf, points, shapes)
    define("sf", sf, points, shapes)
    define("logcdf", _logarithm(cdf, sf), points, shapes)
    define("logsf", _logarithm(sf, cdf), points, shapes)
    quantile = inverted(
        lambda *args: cdf(args[-1], *args[:-1]), lambda *args: distribution.ppf(args[-1], *args[:-1])
    )
    define("ppf", lambda q, *shapes: quantile(*shapes, q), PROBABILITY, shapes)


for _name, (_points, _shape_count, _functions) in _CONTINUOUS.items():
    _continuous(_name, _points, _shape_count, *_functions)

_COUNT, _TRIALS = whole(0, 3) + whole(4, 40), whole(41, 60) + whole(61, 3000)


def _log_binomial(k, n, p):
    return mp.log(mp.binomial(n, k)) + k * mp.log(p) + (n - k) * mp.log1p(-p)


# The domains, the arguments that are whole numbers, and the log mass, cdf and sf.
_DISCRETE = {
    "poisson": (
        (_COUNT, WIDE),
        [0],
        lambda k, mu: k * mp.log(mu) - mu - mp.loggamma(k + 1),
        lambda k, mu: gammaincc(k + 1, mu),
        lambda k, mu: gammainc(k + 1, mu),
    ),
    "bernoulli": (
        (whole(0, 1), PROBABILITY),
        [0],
        lambda k, p: _log_binomial(k, 1, p),
        lambda k, p: 1 - p * (k == 0),
        lambda k, p: p * (k == 0),
    ),
    "binom": (
        (_COUNT, _TRIALS, PROBABILITY),
        [0, 1],
        _log_binomial,
        lambda k, n, p: betaincc(k + 1, n - k, p),
        lambda k, n, p: betainc(k + 1, n - k, p),
    ),
    "nbinom": (
        (_COUNT, _LARGE_SHAPE, PROBABILITY),
        [0],
        lambda k, n, p: n * mp.log(p) + k * mp.log1p(-p) - log_beta(n, k + 1) - mp.log(n + k),
        lambda k, n, p: betainc(n, k + 1, p),
        lambda k, n, p: betaincc(n, k + 1, p),
    ),
    "geom": (
        (whole(1, 3) + whole(4, 1000), PROBABILITY),
        [0],
        lambda k, p: mp.log(p) + (k - 1) * mp.log1p(-p),
        lambda k, p: -mp.expm1(k * mp.log1p(-p)),
        lambda k, p: (1 - p) ** k,
    ),
}


def _discrete(name, domains, fixed, log_mass, cdf, sf):
    distribution = getattr(stats, name)
    reference(distribution.logpmf, log_mass, *domains, fixed=fixed)
    reference(distribution.pmf, lambda *args: mp.exp(log_mass(*args)), *domains, fixed=fixed)
    if name == "nbinom":
        domains = _COUNT, _SHAPE, PROBABILITY
    reference(distribution.cdf, cdf, *domains, fixed=fixed)
    reference(distribution.sf, sf, *domains, fixed=fixed)


for _name, _entry in _DISCRETE.items():
    _discrete(_name, *_entry)


def _narrowed(name, *domains):
    """The same function again, in a corner that points from its whole range seldom reach."""
    whole_range = next(r for r in REFERENCES if r.name == name)
    fixed = [k for k in range(len(domains)) if k not in whole_range.varied]
    reference(whole_range.function, whole_range.exact, *domains, fixed=fixed, label="in a corner")


_narrowed("t.logcdf", negated(decades(25, 29, 30.5)), between(9, 10))
_narrowed("t.logsf", decades(2, 3.5, 4.5), between(60, 90))
_narrowed("gamma.logsf", between(30, 60) + between(60, 700), _SHAPE)
_narrowed("invgamma.ppf", below(1), between(0.02, 0.1))
_narrowed("nbinom.pmf", whole(1, 1) + whole(2, 12), _SHAPE + decades(3, 5, 8), below(1))
_narrowed("binom.pmf", _COUNT, whole(10**4, 10**5) + whole(10**6, 10**9), decades(-9, -4))
_narrowed("beta.pdf", decades(-9, -5), between(1, 9), decades(4, 7))
