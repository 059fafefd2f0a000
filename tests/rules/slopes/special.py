"""References for `scipy.special`."""

import mpmath as mp
import numpy as np
from scipy import special

from rules.slopes.comparing import reference
from rules.slopes.domains import (
    MODERATE,
    MODERATE_COMPLEX,
    POSITIVE,
    REAL,
    SATURATING,
    UNIT,
    WIDE,
    below,
    between,
    cuts,
    decades,
    exactly,
    near,
    negated,
    plane,
    signed,
    whole,
)
from rules.slopes.elementary import CLOSE, MIDDLING, ZERO, log_sum
from rules.slopes.exact import inverse

PROBABILITY = decades(-100, -30, -8, -1) + between(0.1, 0.9) + below(1) + near(0.5)
SHAPE = decades(-4, -1, 1, 2.5) + exactly(1.0, 2.0)
_BELL = signed(MODERATE + between(3, 27)) + ZERO
_GAMMA = signed(MODERATE) + near(-3) + near(1.4616321449683622) + near(1) + near(-2.5)
_ORDER = between(0, 3) + between(-3, 0) + between(3, 40) + exactly(0.0, 1.0, 2.0)
_DEGREE = whole(0, 3) + whole(4, 30)
_PARAMETER = between(0.1, 5) + between(-3, 0)
_FAR = MODERATE + decades(3, 8)
_PLANE = MODERATE_COMPLEX + cuts(1.5)


def inverted(function, scipys):
    """The inverse of an mpmath function in its last argument. SciPy's gives the first guess."""

    def exact(*args):
        *parameters, target = args
        guess = scipys(*map(float, args))
        if guess in (0, 1) or not np.isfinite(guess):  # It has rounded to an end of the range.
            return mp.nan
        return inverse(lambda x: function(*parameters, x), target, guess)

    return exact


def log_ndtr(x):
    return mp.log(mp.ncdf(x)) if x.real < 0 else mp.log1p(-mp.ncdf(-x))


def log_beta(a, b):
    with mp.extraprec(max(mp.mag(a), mp.mag(b), 0) + 20):
        return (mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)).real


def _lower_gamma(a, x):
    return mp.exp(a * mp.log(x) - x - mp.loggamma(a + 1)) * mp.hyp1f1(1, a + 1, x, maxterms=10**6)


def _lower_beta(a, b, x):
    front = mp.exp(a * mp.log(x) + b * mp.log1p(-x) - log_beta(a, b)) / a
    return front * mp.hyp2f1(a + b, 1, a + 1, x, maxterms=10**6)


def gammaincc(a, x):
    if x < a + 5 * mp.sqrt(a) + 20:
        return 1 - _lower_gamma(a, x) if a else mp.mpf(0)
    return mp.gammainc(a, x, mp.inf, regularized=True)


def gammainc(a, x):
    if x > 3000 + 4 * a:  # The rest is below 1e-1000, and mpmath would take seconds to say so.
        return mp.mpf(1)
    return _lower_gamma(a, x) if a and x < a + 5 * mp.sqrt(a) + 20 else 1 - gammaincc(a, x)


def betainc(a, b, x):
    if x * (a + b + 2) < a + 1:
        return _lower_beta(a, b, x)
    return 1 - _lower_beta(b, a, mp.fsub(1, x, exact=True))


def betaincc(a, b, x):
    return betainc(b, a, mp.fsub(1, x, exact=True))


def stdtr(df, t):
    if t * t < df:
        return (1 + mp.sign(t) * betainc(0.5, df / 2, t * t / (df + t * t))) / 2
    tail = betainc(df / 2, 0.5, df / (df + t * t)) / 2
    return tail if t < 0 else 1 - tail


def _erfcx(x):
    with mp.extraprec(2 * max(mp.mag(x), 0) if x else 0):
        return mp.exp(x * x) * mp.erfc(x)


def _dawsn(x):
    with mp.extraprec(2 * max(mp.mag(x), 0) if x else 0):
        return mp.sqrt(mp.pi) / 2 * mp.exp(-x * x) * mp.erfi(x)


def _expn(n, x):
    """By a continued fraction far out, where mpmath's can lose every digit, as at `(182, 471.4)`."""
    if x < 30:
        return mp.expint(n, x)
    tail = 0
    for k in range(int(mp.mp.prec**2 / (20 * x)) + mp.mp.prec // 2, 0, -1):
        tail = k * (n + k - 1) / (x + n + 2 * k - tail)
    return mp.exp(-x) / (x + n - tail)


def _box_cox(log_x, power):
    return mp.expm1(power * log_x) / power if power else log_x


def _owens_t(h, a):
    if abs(abs(a) - 1) < 0.01:  # The series below is too slow here, so it starts from a = 1.
        rest = mp.quad(
            lambda t: mp.exp(-h * h * (1 + t * t) / 2) / (1 + t * t), [1, abs(a)], method="gauss-legendre"
        )
        return mp.sign(a) * (mp.ncdf(h) * mp.ncdf(-h) / 2 + rest / (2 * mp.pi))
    if abs(h) > 45 and abs(a) < 1:  # Far below the least double, and the series would take hours.
        return mp.npdf(h) * mp.erf(a * h / mp.sqrt(2)) / (2 * h)
    if abs(a) > 1:
        tails = mp.ncdf(-abs(h)), mp.ncdf(-abs(a * h))
        return mp.sign(a) * (sum(tails) / 2 - tails[0] * tails[1]) - _owens_t(a * h, 1 / a)
    # The series of the integrand, exp(-h**2 * (1 + t**2) / 2) / (1 + t**2), term by term.
    total, power, term, partial, k = 0, a, mp.exp(-h * h / 2), 0, 0
    with mp.extraprec(int(h * h) + 20):
        while k < h * h or abs(power) > mp.eps * abs(a):
            partial += term
            total += power * partial / (2 * k + 1)
            k += 1
            power, term = -power * a * a, term * h * h / (2 * k)
    return total / (2 * mp.pi)


def _spherical(cylindrical):
    return lambda n, z: mp.sqrt(mp.pi / 2) / mp.sqrt(z) * cylindrical(n + 0.5, z)


def _besselk(n, x):
    """By its series for a whole order, which mpmath reaches slowly, as a limit."""
    if n != int(n) or abs(x) > mp.mp.prec:
        return mp.besselk(n, x)
    n = abs(int(n))
    with mp.extraprec(int(3 * abs(x)) + 20):
        square = x * x / 4
        head = mp.fsum(mp.factorial(n - k - 1) / mp.factorial(k) * (-square) ** k for k in range(n))
        weight = mp.fsum(mp.mpf(1) / k for k in range(1, n + 1)) / 2 - mp.euler - mp.log(x / 2)
        total, term, k = 0, 1 / mp.factorial(n), 0
        while k < 2 or abs(term) > mp.eps * abs(total):
            total += weight * term
            k += 1
            term *= square / (k * (n + k))
            weight += mp.mpf(n + 2 * k) / (2 * k * (n + k))
        return head / 2 / (x / 2) ** n + (-x / 2) ** n * total


def _scaled_i(v, x):
    return mp.besseli(v, x) * mp.exp(-abs(x))


def _scaled_k(v, x):
    return _besselk(v, x) * mp.exp(x)


def _voigt(x, sigma, gamma):
    return _erfcx((gamma - 1j * x) / (mp.sqrt(2) * sigma)).real / (mp.sqrt(2 * mp.pi) * sigma)


# The function in mpmath, its real domain, and its complex one if it has one.
_UNARY = {
    "erf": (mp.erf, _BELL, _PLANE),
    "erfc": (mp.erfc, _BELL, _PLANE),
    "erfi": (mp.erfi, _BELL, _PLANE),
    "erfcx": (_erfcx, _BELL + WIDE + between(10, 200), _PLANE + plane(decades(2, 6))),
    "dawsn": (_dawsn, _BELL + signed(WIDE), _PLANE + plane(decades(2, 6))),
    "wofz": (lambda z: _erfcx(-1j * z), None, _PLANE + plane(decades(2, 6))),
    "erfinv": (inverted(mp.erf, special.erfinv), signed(PROBABILITY), None),
    "erfcinv": (inverted(mp.erfc, special.erfcinv), PROBABILITY + below(2), None),
    "ndtr": (lambda x: mp.erfc(-x / mp.sqrt(2)) / 2, _BELL, _PLANE),
    "log_ndtr": (log_ndtr, _BELL + negated(WIDE) + between(-200, -10), None),
    "ndtri": (inverted(mp.ncdf, special.ndtri), PROBABILITY, None),
    "ndtri_exp": (inverted(log_ndtr, special.ndtri_exp), negated(WIDE), None),
    "gamma": (mp.gamma, _GAMMA, MODERATE_COMPLEX),
    "gammaln": (lambda x: mp.loggamma(x).real, _GAMMA + WIDE, None),
    "loggamma": (mp.loggamma, WIDE, _PLANE),
    "rgamma": (mp.rgamma, _GAMMA + exactly(0.0, -2.0), MODERATE_COMPLEX),
    "psi": (mp.digamma, _GAMMA + WIDE, MODERATE_COMPLEX),
    "expit": (mp.sigmoid, SATURATING + ZERO, None),
    "logit": (lambda x: mp.log(x / (1 - x)), UNIT + near(0.5), None),
    "log_expit": (lambda x: -mp.log1p(mp.exp(-x)), SATURATING + ZERO, None),
    "entr": (lambda x: -x * mp.log(x), POSITIVE + near(1), None),
    "exp1": (mp.e1, MODERATE, _PLANE),
    "expi": (mp.ei, signed(MODERATE), _PLANE),
    "exprel": (lambda x: mp.expm1(x) / x if x else 1, SATURATING + negated(WIDE) + ZERO, None),
    "spence": (lambda x: mp.polylog(2, 1 - x).real, decades(1, 3, 30) + between(0.4, 1.6) + near(1), None),
    "j0": (mp.j0, signed(_FAR) + ZERO, None),
    "j1": (mp.j1, signed(_FAR) + ZERO, None),
    "y0": (lambda x: mp.bessely(0, x), _FAR, None),
    "y1": (lambda x: mp.bessely(1, x), _FAR, None),
    "i0": (lambda x: mp.besseli(0, x), signed(MODERATE) + ZERO, None),
    "i1": (lambda x: mp.besseli(1, x), signed(MODERATE) + ZERO, None),
    "i0e": (lambda x: _scaled_i(0, x), signed(WIDE), None),
    "i1e": (lambda x: _scaled_i(1, x), signed(WIDE), None),
    "k0": (lambda x: _besselk(0, x), MODERATE, None),
    "k1": (lambda x: _besselk(1, x), MODERATE, None),
    "k0e": (lambda x: _scaled_k(0, x), WIDE, None),
    "k1e": (lambda x: _scaled_k(1, x), WIDE, None),
    "ellipk": (mp.ellipk, UNIT + negated(WIDE) + ZERO, None),
    "ellipe": (mp.ellipe, UNIT + negated(WIDE) + ZERO, None),
    "cbrt": (lambda x: mp.sign(x) * mp.cbrt(abs(x)), REAL, None),
    "exp2": (lambda x: 2**x, SATURATING, None),
    "exp10": (lambda x: 10**x, SATURATING, None),
    "expm1": (mp.expm1, SATURATING, _PLANE),
    "log1p": (mp.log1p, POSITIVE + negated(UNIT), _PLANE),
    "cosm1": (lambda x: -2 * mp.sin(x / 2) ** 2, signed(WIDE), None),
    "softplus": (lambda x: mp.log1p(mp.exp(x)), SATURATING, None),
}
for _name, (_exact, *_domains) in _UNARY.items():
    for _domain in filter(None, _domains) if hasattr(special, _name) else ():
        reference(getattr(special, _name), _exact, _domain)

_POWER = signed(decades(-20, -8, -1, 0.7)) + ZERO + exactly(1.0)
_ANY_SHAPE = WIDE + between(0.1, 10) + between(-6, 0)
# The function in mpmath, how many arguments come first that have no slope, and the domains.
_SEVERAL = {
    "jv": (mp.besselj, 0, _ORDER, _FAR),
    "yv": (mp.bessely, 0, _ORDER, _FAR),
    "yn": (mp.bessely, 1, _DEGREE, _FAR),
    "iv": (mp.besseli, 0, _ORDER, MODERATE),
    "kv": (_besselk, 0, _ORDER, MODERATE),
    "kn": (_besselk, 1, _DEGREE, MODERATE),
    "ive": (_scaled_i, 0, _ORDER, _FAR),
    "kve": (_scaled_k, 0, _ORDER, _FAR),
    "spherical_jn": (_spherical(mp.besselj), 1, _DEGREE, _FAR),
    "spherical_yn": (_spherical(mp.bessely), 1, _DEGREE, _FAR),
    "spherical_in": (_spherical(mp.besseli), 1, _DEGREE, MODERATE),
    "spherical_kn": (_spherical(_besselk), 1, _DEGREE, MODERATE),
    "beta": (mp.beta, 0, _ANY_SHAPE, _ANY_SHAPE),
    "betaln": (log_beta, 0, _ANY_SHAPE, _ANY_SHAPE),
    "poch": (
        mp.rf,
        0,
        _ANY_SHAPE + exactly(0.0, -2.0) + near(-2),
        signed(decades(-20, -3, 1.3)) + exactly(0.0, 1.0, 3.0),
    ),
    "binom": (
        mp.binomial,
        0,
        _ANY_SHAPE + exactly(4.0, 200.0) + near(4),
        signed(decades(-20, -3, 1.3)) + exactly(0.0, 2.0, 6.0, -3.0, 300.0),
    ),
    "gammainc": (gammainc, 0, SHAPE, MODERATE),
    "gammaincc": (gammaincc, 0, SHAPE, MODERATE),
    "gammaincinv": (inverted(gammainc, special.gammaincinv), 0, SHAPE, PROBABILITY),
    "gammainccinv": (inverted(gammaincc, special.gammainccinv), 0, SHAPE, PROBABILITY),
    "betainc": (betainc, 0, SHAPE, SHAPE, PROBABILITY),
    "betaincc": (betaincc, 0, SHAPE, SHAPE, PROBABILITY),
    "betaincinv": (inverted(betainc, special.betaincinv), 0, SHAPE, SHAPE, PROBABILITY),
    "stdtr": (stdtr, 0, SHAPE + decades(3, 9), signed(decades(-30, -3, 1))),
    "stdtrit": (inverted(stdtr, special.stdtrit), 0, SHAPE, PROBABILITY),
    "xlogy": (lambda a, b: a * mp.log(b), 0, MIDDLING + ZERO, WIDE + near(1)),
    "xlog1py": (lambda a, b: a * mp.log1p(b), 0, MIDDLING + ZERO, WIDE + negated(UNIT)),
    "rel_entr": (lambda a, b: a * mp.log(a / b), 0, POSITIVE + near(1), POSITIVE + near(1)),
    "kl_div": (lambda a, b: a * mp.log(a / b) - a + b, 0, POSITIVE + near(1), POSITIVE + near(1)),
    "huber": (lambda d, r: r * r / 2 if abs(r) <= d else d * (abs(r) - d / 2), 0, WIDE, MIDDLING),
    "pseudo_huber": (lambda d, r: r * r / (mp.hypot(1, r / d) + 1), 0, WIDE, MIDDLING + ZERO),
    "boxcox": (lambda x, p: _box_cox(mp.log(x), p), 0, WIDE + near(1), _POWER),
    "boxcox1p": (lambda x, p: _box_cox(mp.log1p(x), p), 0, WIDE + negated(PROBABILITY), _POWER),
    "inv_boxcox": (lambda x, p: mp.exp(mp.log1p(p * x) / p if p else x), 0, signed(MODERATE), _POWER),
    "expn": (_expn, 1, _DEGREE, MODERATE),
    "owens_t": (_owens_t, 0, signed(decades(-8, 0, 1)), signed(decades(-8, -0.3) + decades(0.3, 0.6))),
    "hyp0f1": (mp.hyp0f1, 0, _PARAMETER, signed(MODERATE)),
    "hyp1f1": (mp.hyp1f1, 0, _PARAMETER, _PARAMETER, signed(MODERATE)),
    "hyperu": (mp.hyperu, 0, _PARAMETER, _PARAMETER, MODERATE),
    "hyp2f1": (mp.hyp2f1, 0, _PARAMETER, _PARAMETER, _PARAMETER, PROBABILITY + negated(MODERATE)),
    "eval_legendre": (mp.legendre, 1, _DEGREE, signed(MODERATE) + near(1)),
    "eval_gegenbauer": (mp.gegenbauer, 2, _DEGREE, between(0.1, 5), signed(MODERATE) + near(1)),
    "eval_chebyt": (mp.chebyt, 1, _DEGREE, signed(MODERATE) + near(1)),
    "eval_chebyu": (mp.chebyu, 1, _DEGREE, signed(MODERATE) + near(1)),
    "eval_hermite": (mp.hermite, 1, _DEGREE, signed(MODERATE)),
    "eval_hermitenorm": (
        lambda n, x: mp.hermite(n, x / mp.sqrt(2)) / 2 ** (n / 2),
        1,
        _DEGREE,
        signed(MODERATE),
    ),
    "eval_laguerre": (lambda n, x: mp.laguerre(n, 0, x), 1, _DEGREE, signed(MODERATE)),
    "eval_genlaguerre": (mp.laguerre, 2, _DEGREE, between(-0.9, 5), signed(MODERATE)),
    "zeta": (mp.zeta, 0, between(1.1, 12), decades(-8, 0, 3)),
    "polygamma": (lambda n, x: mp.psi(int(n), x), 1, whole(0, 4), WIDE + between(-5, 0)),
    "voigt_profile": (_voigt, 0, signed(decades(-8, -1, 1, 4)), decades(-3, 0, 2), decades(-3, 0, 2)),
}


def _between_poles(positions, z, m):
    """Where two poles cancel, `poch` is not continuous in `m`."""
    return z == round(z) <= 0 and m == round(m) and 1 in positions and z + m <= 0


def _at_order_zero(positions, v, x):
    """There the orders on either side cancel, and leave far less than their rounding."""
    return v == 0 and sorted(positions) == [0, 1]


def _at_a_large_shapes_median(positions, a, p):
    """The median is nearly `a - 1/3`, so its curvature is a millionth of the terms that it comes from."""
    return positions == (0, 0) and a > 100 and abs(p - 0.5) < 1e-4


_LEFT_OUT = {
    **dict.fromkeys(["gammaincinv", "gammainccinv"], _at_a_large_shapes_median),
    "poch": _between_poles,
    **dict.fromkeys(["yv", "iv", "ive"], _at_order_zero),
    # There each slope in a parameter takes a second. `test_shapes.py` checks a few.
    "hyp2f1": lambda positions, a, b, c, x: x > 0.9999 and min(positions, default=3) < 3,
    # The slope of the density in so large a `df` keeps seven digits.
    "stdtr": lambda positions, df, t: df > 1e6 and len(positions) == 2 and 0 in positions,
}
for _name, (_exact, _fixed, *_domains) in _SEVERAL.items():
    reference(
        getattr(special, _name), _exact, *_domains, fixed=range(_fixed), leaves_out=_LEFT_OUT.get(_name)
    )

reference(
    special.beta, mp.beta, exactly(0.25, -2.75), exactly(-0.25, -1.25) + near(-0.25), label="in a corner"
)

_WHOLE_B = between(0.1, 5), whole(2, 60), decades(-3, 1)
reference(special.hyperu, mp.hyperu, *_WHOLE_B, fixed=[0, 1], label="in a corner")

# Large shapes, within a few standard deviations of the peak.
reference(special.gammainc, gammainc, exactly(1e6), between(0.995e6, 1.004e6), label="large")
reference(
    special.betainc, betainc, exactly(2e6), exactly(3e6), between(0.399, 0.401), fixed=[0, 1], label="large"
)
reference(special.betainc, betainc, exactly(2e4), exactly(3e4), between(0.39, 0.41), label="in a corner")

for _name, _exact in (
    ("jv", mp.besselj),
    ("yv", mp.bessely),
    ("iv", mp.besseli),
    ("kv", _besselk),
    ("kve", _scaled_k),
    ("hankel1", mp.hankel1),
    ("hankel2", mp.hankel2),
):
    reference(getattr(special, _name), _exact, between(-3, 6), _PLANE, fixed=[0])

_LAMBERT = plane(decades(-30, -1, 1, 30)) + cuts(1.5) + cuts(0.2)
for _branch in (0, -1):
    reference(
        special.lambertw,
        lambda z, k=_branch: mp.lambertw(z, k),
        _LAMBERT,
        call=(lambda k: lambda z: special.lambertw(z, k))(_branch),
        label=f"branch {_branch}",
    )
reference(
    special.multigammaln,
    lambda a: mp.log(mp.pi) / 2 + mp.loggamma(a) + mp.loggamma(a - 0.5),
    decades(0, 1, 15),
    call=lambda a: special.multigammaln(a, 2),
)


def _results(function, domain, *exacts):
    def define(k):
        reference(function, exacts[k], domain, call=lambda x: function(x)[k], label=f"result {k}")

    for k in range(len(exacts)):
        define(k)


_results(
    special.airy,
    signed(decades(-30, -1, 1, 2)),
    mp.airyai,
    lambda x: mp.airyai(x, 1),
    mp.airybi,
    lambda x: mp.airybi(x, 1),
)
_results(special.fresnel, signed(MODERATE), mp.fresnels, mp.fresnelc)
_results(special.sici, WIDE, mp.si, mp.ci)

_THREE = CLOSE, CLOSE, CLOSE
reference(special.logsumexp, log_sum, *_THREE, call=lambda a, b, c: special.logsumexp(np.stack([a, b, c]), 0))
reference(
    special.logsumexp,
    lambda a, b, w: log_sum(a + mp.log(w), b),
    CLOSE,
    CLOSE,
    decades(-20, -1, 1, 20),
    call=lambda a, b, w: special.logsumexp(np.stack([a, b]), 0, np.stack([w, np.ones_like(w)])),
    label="weighted",
)
reference(
    special.softmax,
    lambda a, b, c: mp.exp(-log_sum(0, b - a, c - a)),
    *_THREE,
    call=lambda a, b, c: special.softmax(np.stack([a, b, c]), 0)[0],
)
# Less one, since the winning entry is only accurate beside the others.
reference(
    special.log_softmax,
    lambda a, b, c: -log_sum(0, b - a, c - a) - 1,
    *_THREE,
    call=lambda a, b, c: special.log_softmax(np.stack([a, b, c]), 0)[0] - 1,
)
