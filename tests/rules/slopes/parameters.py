"""References for `scipy.special`'s cdfs and their inverses, elliptic integrals, and lesser functions."""

import mpmath as mp
import numpy as np
import scipy
from scipy import special

from rules.slopes.comparing import reference
from rules.slopes.domains import MODERATE, below, between, decades, exactly, near, negated, signed, whole
from rules.slopes.exact import inverse
from rules.slopes.special import betainc, betaincc, gammainc, gammaincc, stdtr
from rules.table import is_at_least


def define(name, exact, *domains, fixed=(), result=None):
    if function := getattr(special, name, None):
        call = None if result is None else (lambda *args: function(*args)[result])
        label = "seldom used" if result is None else f"result {result} seldom used"
        reference(function, exact, *domains, fixed=fixed, call=call, label=label)


def _poisson_mean(mean, function):
    total, chance, k = 0, mp.exp(-mean), 0
    while True:
        term = chance * function(k)
        total, k = total + term, k + 1
        if k > mean and term < mp.eps * total:
            return total
        chance *= mean / k


def _nctdtr(df, nc, t):
    """By the Taylor series of `ndtr` about `-nc`, and the moments of chi. It converges for `t * t < df`."""
    total, hermite, k = mp.ncdf(-nc), (mp.mpf(0), mp.mpf(1)), 1
    moments, power = (1, mp.sqrt(2 / df) * mp.rf(df / 2, 0.5)), t * mp.npdf(nc)
    while abs(power * moments[1]) * (abs(hermite[0]) + abs(hermite[1])) > mp.eps:
        total += power * moments[1] * hermite[1]
        hermite = hermite[1], nc * hermite[1] - (k - 1) * hermite[0]
        moments, k = (moments[1], moments[0] * (df + k - 1) / df), k + 1
        power *= t / k
    return total


def _kolmogorov(x):
    return 1 - mp.jtheta(4, 0, mp.exp(-2 * x * x))


_SHAPE, _POINT = decades(-0.5, 0.5, 1.7), decades(-3, 0, 1.7)
_CHANCE = decades(-9, -1) + between(0.1, 0.9) + between(0.9, 0.9999)
_DOMAINS = {"a": _SHAPE, "b": _SHAPE, "c": decades(-1, 0.5, 1.2), "x": _POINT, "u": _CHANCE, "p": _CHANCE}
_DOMAINS |= {"K": whole(0, 9), "N": whole(10, 60), "k": between(0.5, 9), "n": between(10, 60)}
_DOMAINS |= {"t": signed(between(0.1, 1.5)), "v": between(6, 40), "m": signed(between(0.1, 2))}
# The cdf in mpmath and its arguments. Then each function of it: an inverse takes `p` and lacks an argument.
_CDFS = [
    (lambda a, x: gammainc(a / 2, x / 2), "ax", {"chdtr": "ax", "chdtriv": "px"}),
    (lambda a, x: gammaincc(a / 2, x / 2), "ax", {"chdtrc": "ax", "chdtri": "ap"}),
    (
        lambda a, b, x: gammainc(b, a * x),
        "abx",
        {"gdtr": "abx", "gdtria": "pbx", "gdtrib": "apx", "gdtrix": "abp"},
    ),
    (lambda a, b, x: gammaincc(b, a * x), "abx", {"gdtrc": "abx"}),
    (betainc, "abu", {"btdtria": "pbu", "btdtrib": "apu"}),
    (betaincc, "abu", {"betainccinv": "abp"}),
    (
        lambda a, b, x: betainc(a / 2, b / 2, a * x / (b + a * x)),
        "abx",
        {"fdtr": "abx", "fdtri": "abp", "fdtridfd": "apx"},
    ),
    (lambda a, b, x: betainc(b / 2, a / 2, b / (b + a * x)), "abx", {"fdtrc": "abx"}),
    (stdtr, "at", {"stdtridf": "pt"}),
    (lambda k, x: gammaincc(k + 1, x), "kx", {"pdtr": "Kx", "pdtri": "Kp", "pdtrik": "px"}),
    (lambda k, x: gammainc(k + 1, x), "kx", {"pdtrc": "Kx"}),
    (
        lambda k, n, u: betaincc(k + 1, n - k, u),
        "knu",
        {"bdtr": "KNu", "bdtri": "KNp", "bdtrik": "pnu", "bdtrin": "kpu"},
    ),
    (lambda k, n, u: betainc(k + 1, n - k, u), "knu", {"bdtrc": "KNu"}),
    (
        lambda k, n, u: betainc(n, k + 1, u),
        "knu",
        {"nbdtr": "KNu", "nbdtri": "KNp", "nbdtrik": "pnu", "nbdtrin": "kpu"},
    ),
    (lambda k, n, u: betaincc(n, k + 1, u), "knu", {"nbdtrc": "KNu"}),
    (lambda m, a, t: mp.ncdf((t - m) / a), "mat", {"nrdtrimn": "pat", "nrdtrisd": "mpt"}),
    (_kolmogorov, "k", {"kolmogorov": "k", "kolmogi": "p"}),
    (
        lambda x, a, c: _poisson_mean(c / 2, lambda k: gammainc(a / 2 + k, x / 2)),
        "xac",
        {"chndtr": "xac", "chndtrix": "pac", "chndtridf": "xpc", "chndtrinc": "xap"},
    ),
    (
        lambda a, b, c, x: _poisson_mean(c / 2, lambda k: betainc(a / 2 + k, b / 2, a * x / (b + a * x))),
        "abcx",
        {
            "ncfdtr": "abcx",
            "ncfdtri": "abcp",
            "ncfdtridfn": "pbcx",
            "ncfdtridfd": "apcx",
            "ncfdtrinc": "abpx",
        },
    ),
    (_nctdtr, "vmt", {"nctdtr": "vmt", "nctdtrit": "vmp", "nctdtridf": "pmt", "nctdtrinc": "vpt"}),
]
SEARCHED = set()
"""The inverses. SciPy may find no root at a random point, or find it to a few digits only."""
if not is_at_least(scipy, "1.15"):
    SEARCHED |= {special.ncfdtr, special.nctdtr}  # They are no inverses, but had as few digits.


def _of_cdf(name, cdf, arguments, own):
    def exact(*args):
        given = dict(zip(own.lower(), args))
        if "p" not in given:
            return cdf(*args)
        guess = getattr(special, name)(*[int(x) if k.isupper() else float(x) for k, x in zip(own, args)])
        if not 1e-9 < abs(guess) < (2 if name == "nctdtrit" else 900):
            return mp.nan
        return inverse(lambda root: cdf(*[given.get(key, root) for key in arguments]), given["p"], guess)

    SEARCHED.update([getattr(special, name, None)] * ("p" in own))
    define(name, exact, *map(_DOMAINS.get, own), fixed=[k for k, key in enumerate(own) if key.isupper()])


for _cdf, _arguments, _functions in _CDFS:
    for _name, _own in _functions.items():
        _of_cdf(_name, _cdf, _arguments, _own)


def _tukey(x, power):
    quantile = lambda p: (p**power - (1 - p) ** power) / power
    return inverse(quantile, x, special.tklmbda(float(x), float(power)))


def _kelvin_slope(function):
    return lambda x: mp.diff(lambda t: function(0, t), x)


_SIZE, _ANGLE = (
    decades(-12, -1, 1, 9),
    signed(decades(-6, 0) + between(1, 9)) + exactly(np.pi / 2, 1.5 * np.pi),
)
_MODULUS = decades(-12, -1) + between(0.1, 0.999) + negated(decades(-3, 3)) + exactly(0.0)
_DEGREE, _AROUND_UNIT = whole(0, 3) + whole(4, 30), signed(MODERATE) + near(1)
_POWER = signed(decades(-20, -8, -1, 0.7)) + exactly(0.0, 1.0)
_SHORT = decades(-8, -1) + between(0.1, 6)

define("tklmbda", _tukey, between(-0.6, 0.6), signed(between(0.05, 1.5)))
define("ellipkm1", lambda p: mp.elliprf(0, p, 1), _SIZE)
define("ellipkinc", mp.ellipf, _ANGLE, _MODULUS)
define("ellipeinc", mp.ellipe, _ANGLE, _MODULUS)
define("agm", mp.agm, _SIZE, _SIZE)
for _name in "elliprc", "elliprd", "elliprf", "elliprg", "elliprj":
    define(_name, getattr(mp, _name), *[_SIZE] * getattr(special, _name).nin)
for _k, _name in enumerate(["sn", "cn", "dn"]):
    _jacobi = lambda u, m, name=_name: mp.ellipfun(name, u, m).real
    define("ellipj", _jacobi, signed(between(0.05, 9)), between(0.01, 0.99), result=_k)

for _name in "sin", "cos", "tan", "cot":
    define(f"{_name}dg", lambda x, f=getattr(mp, _name): f(mp.radians(x)), signed(decades(-8, 0, 3)))
for _name in "ber", "bei", "ker", "kei":
    _domain = _SHORT if _name[0] == "b" else between(0.1, 3)
    define(_name, lambda x, f=getattr(mp, _name): f(0, x), _domain)
    define(f"{_name}p", _kelvin_slope(getattr(mp, _name)), _domain)
define("radian", lambda d, m, s: mp.radians(d + m / 60 + s / 3600), _SHORT, _SHORT, _SHORT)
define("powm1", mp.powm1, _SIZE + near(1), _POWER)
define("inv_boxcox1p", lambda x, p: mp.expm1(mp.log1p(p * x) / p if p else x), signed(MODERATE), _POWER)
define("wrightomega", lambda x: mp.lambertw(mp.exp(x)), signed(MODERATE))
define("zetac", lambda s: mp.zeta(s) - 1, between(-20, 0.9) + below(1) + between(1.1, 60))
define("struve", mp.struveh, between(-1, 9), _SHORT + between(6, 60), fixed=[0])
define("modstruve", mp.struvel, between(-1, 9), _SHORT + between(6, 60), fixed=[0])
for _name, _sign in ("itstruve0", -1), ("itmodstruve0", 1):
    define(_name, lambda x, s=_sign: x * x / mp.pi * mp.hyper([1, 1], [2, 1.5, 1.5], s * x * x / 4), _SHORT)
for _name, _sign in ("itj0y0", -1), ("iti0k0", 1):
    define(_name, lambda x, s=_sign: x * mp.hyper([0.5], [1, 1.5], s * x * x / 4), _SHORT, result=0)
define("shichi", mp.shi, signed(MODERATE), result=0)
define("shichi", mp.chi, MODERATE, result=1)
for _name, _exact in ("pbdv", mp.pcfd), ("pbvv", lambda v, x: mp.pcfv(-v - 0.5, x)), ("pbwa", mp.pcfw):
    define(_name, lambda v, x, f=_exact: f(v, x).real, between(-2, 3), between(-2, 2), fixed=[0], result=0)


def _wright(a, b, x):
    return mp.fsum(x**k / mp.factorial(k) * mp.rgamma(a * k + b) for k in range(150))


define("wright_bessel", _wright, between(0.2, 3), between(0.2, 3), _SHORT, fixed=[0, 1])
define(
    "log_wright_bessel", lambda *args: mp.log(_wright(*args)), _SHAPE, between(0.2, 3), _SHORT, fixed=[0, 1]
)
define("jve", mp.besselj, between(-3, 9), _SHORT)
define("yve", mp.bessely, between(-3, 9), _SHORT)
for _function, _sign in (special.hankel1e, 1), (special.hankel2e, -1):
    reference(
        _function,
        lambda v, x, s=_sign: ((mp.besselj(v, x) + 1j * s * mp.bessely(v, x)) * mp.expj(-s * x)).imag,
        between(-3, 9),
        between(0.5, 6) + between(6, 60),
        call=(lambda function: lambda v, x: np.imag(function(v, x)))(_function),
        label="seldom used",
    )
for _name, _exact in {
    "chebyc": lambda n, x: 2 * mp.chebyt(n, x / 2),
    "chebys": lambda n, x: mp.chebyu(n, x / 2),
    "sh_chebyt": lambda n, x: mp.chebyt(n, 2 * x - 1),
    "sh_chebyu": lambda n, x: mp.chebyu(n, 2 * x - 1),
    "sh_legendre": lambda n, x: mp.legendre(n, 2 * x - 1),
}.items():
    define(f"eval_{_name}", _exact, _DEGREE, signed(decades(-3, 0, 2)), fixed=[0])
define("eval_jacobi", mp.jacobi, _DEGREE, between(-0.9, 5), between(-0.9, 5), _AROUND_UNIT, fixed=[0, 1, 2])
define(
    "eval_sh_jacobi",
    lambda n, p, q, x: mp.jacobi(n, p - q, q - 1, 2 * x - 1) / mp.binomial(2 * n + p - 1, n),
    _DEGREE,
    between(3, 6),
    between(0.5, 3),
    between(-1, 2),
    fixed=[0, 1, 2],
)
