"""References for the operators, and for the functions of NumPy, `math` and `cmath`."""

import cmath
import math
import operator

import mpmath as mp
import numpy as np

from rules.slopes.comparing import reference
from rules.slopes.domains import (
    COMPLEX,
    LARGE,
    MODERATE,
    MODERATE_COMPLEX,
    POSITIVE,
    REAL,
    SATURATING,
    UNIT,
    WIDE,
    above,
    between,
    cuts,
    decades,
    exactly,
    moved,
    near,
    negated,
    plane,
    signed,
    whole,
)

ZERO = exactly(0.0)
ANGLES = signed(WIDE) + near(math.pi) + near(math.pi / 2) + ZERO
# Two draws from these are often equal, or a few units apart, however large.
CLOSE = signed(between(0, 3) + between(5, 40) + between(40, 700)) + exactly(-1e20, 1e17, 1e17, 1e17)
CLOSE += moved(lambda x: 1e10 + x, between(0, 30) * 3) + exactly(-1e6, -1e6)
MIDDLING = signed(decades(-60, -8, -1, 1, 8, 60))
DIVIDENDS, DIVISORS = signed(decades(-8, 0, 6)), signed(decades(-3, 0, 8))


def _whole_part(x):
    return mp.floor(x) if x > 0 else mp.ceil(x)


def _cube_root(x):
    return mp.sign(x) * mp.cbrt(abs(x))


def log_sum(*terms):
    top = max(terms)
    return top + mp.log1p(mp.fsum(mp.exp(x - top) for x in sorted(terms)[:-1]))


def _log2_sum(*terms):
    return log_sum(*[x * mp.ln2 for x in terms]) / mp.ln2


def _guarded(function):
    """mpmath's inverse functions of complex numbers cancel when the argument is tiny or huge."""

    def exact(x):
        with mp.extraprec(2 * abs(mp.mag(x)) + 220 if x.imag else 0):
            return function(x)

    return exact


_BY_NAME = {
    "sin": (mp.sin, ANGLES),
    "cos": (mp.cos, ANGLES),
    "tan": (mp.tan, ANGLES),
    "asin": (_guarded(mp.asin), signed(UNIT) + ZERO),
    "acos": (_guarded(mp.acos), signed(UNIT) + ZERO),
    "atan": (_guarded(mp.atan), REAL + ZERO),
    "sinh": (mp.sinh, SATURATING + ZERO),
    "cosh": (mp.cosh, SATURATING + ZERO),
    "tanh": (mp.tanh, SATURATING + ZERO + exactly(1e3)),
    "asinh": (_guarded(mp.asinh), REAL + ZERO),
    "acosh": (_guarded(mp.acosh), above(1) + between(1, 10) + LARGE),
    "atanh": (_guarded(mp.atanh), signed(UNIT) + ZERO),
    "exp": (mp.exp, SATURATING),
    "exp2": (lambda x: 2**x, SATURATING),
    "expm1": (mp.expm1, SATURATING),
    "log": (mp.log, POSITIVE + near(1)),
    "log2": (lambda x: mp.log(x, 2), POSITIVE + near(1)),
    "log10": (mp.log10, POSITIVE + near(1)),
    "log1p": (mp.log1p, POSITIVE + negated(UNIT)),
    "sqrt": (mp.sqrt, POSITIVE),
    "cbrt": (_cube_root, REAL),
    "degrees": (mp.degrees, MIDDLING),
    "radians": (mp.radians, MIDDLING),
    "rad2deg": (mp.degrees, MIDDLING),
    "deg2rad": (mp.radians, MIDDLING),
    "fabs": (abs, REAL),
    "square": (lambda x: x * x, REAL),
    "reciprocal": (lambda x: 1 / x, REAL),
    "hypot": (mp.hypot, REAL, REAL),
    "atan2": (mp.atan2, REAL, REAL),
    "copysign": (lambda a, b: abs(a) * mp.sign(b), MIDDLING, MIDDLING),
    "nextafter": (lambda a, b: a, MIDDLING, MIDDLING),
    "fmod": (lambda a, b: a - _whole_part(a / b) * b, DIVIDENDS, DIVISORS),
    "logaddexp": (log_sum, CLOSE, CLOSE),
    "logaddexp2": (_log2_sum, CLOSE, CLOSE),
    "maximum": (max, MIDDLING, MIDDLING),
    "minimum": (min, MIDDLING, MIDDLING),
    "fmax": (max, MIDDLING, MIDDLING),
    "fmin": (min, MIDDLING, MIDDLING),
    "sinc": (mp.sincpi, signed(MODERATE) + near(1) + ZERO),
    "i0": (lambda x: mp.besseli(0, x), signed(MODERATE) + ZERO),
    "erf": (mp.erf, signed(MODERATE + between(3, 27))),
    "erfc": (mp.erfc, signed(MODERATE + between(3, 27))),
    "gamma": (mp.gamma, signed(MODERATE) + near(-3) + near(1.4616321449683622)),
    "lgamma": (lambda x: mp.loggamma(x).real, signed(WIDE) + near(-3) + near(1) + near(-2.5)),
    "fma": (lambda a, b, c: a * b + c, MIDDLING, MIDDLING, MIDDLING),
}
_NEAR_BRANCH_POINTS = [
    region
    for point in (1, -1, 1j, -1j)
    for region in moved(lambda gap, point=point: point + gap, plane(decades(-12, -2)))
]
_BOUNDED_PLANE = plane(decades(-200, -8, -1, 1, 2.8))
for _name, (_exact, *_domains) in _BY_NAME.items():
    _plane = COMPLEX + _NEAR_BRANCH_POINTS if _name.startswith(("a", "log", "sq", "rec")) else _BOUNDED_PLANE
    if hasattr(np, _name):
        reference(getattr(np, _name), _exact, *_domains)
        if "D->D" in getattr(getattr(np, _name), "types", ()):
            reference(getattr(np, _name), _exact, _plane)
    if hasattr(math, _name):
        reference(getattr(math, _name), _exact, *_domains, takes_arrays=False)
    if hasattr(cmath, _name):
        reference(getattr(cmath, _name), _exact, _plane, takes_arrays=False)
reference(np.sinc, mp.sincpi, MODERATE_COMPLEX)

_BASES, _EXPONENTS = POSITIVE + near(1), signed(decades(-20, -3, 0, 2)) + near(1) + exactly(0.0, 1.0, 2.0)
_OPERATORS = {
    (operator.add, np.add): (operator.add, MIDDLING, MIDDLING),
    (operator.sub, np.subtract): (operator.sub, MIDDLING, MIDDLING),
    (operator.mul, np.multiply): (operator.mul, MIDDLING, MIDDLING),
    (operator.truediv, np.divide): (operator.truediv, MIDDLING, MIDDLING),
    (operator.pow, np.power, np.float_power): (mp.power, _BASES, _EXPONENTS),
    (operator.neg, np.negative): (operator.neg, MIDDLING),
    (operator.pos, np.positive): (operator.pos, MIDDLING),
}
for _functions, (_exact, *_domains) in _OPERATORS.items():
    for _function in _functions:
        reference(_function, _exact, *_domains)
        reference(_function, _exact, *[MODERATE_COMPLEX + cuts(1.5)] * len(_domains))
for _function in (operator.pow, math.pow):
    reference(_function, mp.power, _BASES, _EXPONENTS, takes_arrays=False, label="of floats")
    reference(_function, mp.power, MIDDLING, whole(-5, 5), fixed=[1], takes_arrays=False, label="whole")
for _function in (operator.mod, np.remainder):
    reference(_function, lambda a, b: a % b, DIVIDENDS, DIVISORS)
for _function in (abs, operator.abs, np.absolute):
    reference(_function, abs, REAL)
reference(np.ldexp, lambda x, n: x * 2**n, MIDDLING, whole(-90, 90), fixed=[1])
reference(np.heaviside, lambda x, at_zero: at_zero if x == 0 else int(x > 0), REAL + ZERO, REAL, fixed=[0])
reference(np.where, lambda a, b: a, MIDDLING, MIDDLING, call=lambda a, b: np.where(a == a, a, b))
reference(np.modf, lambda x: x - _whole_part(x), DIVIDENDS, call=lambda x: np.modf(x)[0])
reference(np.divmod, lambda a, b: a % b, DIVIDENDS, DIVISORS, call=lambda a, b: np.divmod(a, b)[1])


def _of_parts(function, exact, call, label="", takes_arrays=True):
    """A real function of a complex number, which is not analytic."""
    exact_of_parts = lambda a, b: exact(mp.mpc(a, b))
    reference(function, exact_of_parts, REAL, REAL, call=call, label=label, takes_arrays=takes_arrays)


_of_parts(np.absolute, abs, lambda a, b: np.absolute(a + 1j * b), "of parts")
_of_parts(np.angle, mp.arg, lambda a, b: np.angle(a + 1j * b))
_of_parts(np.sign, lambda z: mp.sign(z).real, lambda a, b: np.sign(a + 1j * b).real)
_of_parts(np.conjugate, lambda z: -z.imag, lambda a, b: np.conjugate(a + 1j * b).imag)
_of_parts(cmath.phase, mp.arg, lambda a, b: cmath.phase(complex(a, b)), takes_arrays=False)
_of_parts(cmath.polar, abs, lambda a, b: cmath.polar(complex(a, b))[0], takes_arrays=False)


def _of_numbers(function, exact, *domains, **options):
    reference(function, exact, *domains, takes_arrays=False, **options)


def _mantissa(x):
    return mp.frexp(x)[0]


reference(np.frexp, _mantissa, MIDDLING, call=lambda x: np.frexp(x)[0])
_of_numbers(math.frexp, _mantissa, MIDDLING, call=lambda x: math.frexp(x)[0])
_of_numbers(math.modf, lambda x: x - _whole_part(x), DIVIDENDS, call=lambda x: math.modf(x)[0])
_of_numbers(math.ldexp, lambda x, n: x * 2**n, MIDDLING, whole(-90, 90), fixed=[1])
_of_numbers(math.remainder, lambda a, b: a - mp.nint(a / b) * b, DIVIDENDS, DIVISORS)
_of_numbers(math.log, mp.log, _BASES, _BASES, label="to a base")
_of_numbers(cmath.log, mp.log, MODERATE_COMPLEX, MODERATE_COMPLEX, label="to a base")
_of_numbers(cmath.rect, lambda r, t: r * mp.sin(t), MIDDLING, ANGLES, call=lambda r, t: cmath.rect(r, t).imag)
_of_numbers(math.hypot, lambda *x: mp.norm(x), MIDDLING, MIDDLING, MIDDLING, label="of three")
_of_numbers(math.dist, mp.hypot, REAL, REAL, call=lambda a, b: math.dist((a, 0.0), (0.0, b)))
_of_numbers(math.fsum, operator.add, MIDDLING, MIDDLING, call=lambda a, b: math.fsum([a, b]))
_of_numbers(math.prod, operator.mul, MIDDLING, MIDDLING, call=lambda a, b: math.prod([a, b]))
if hasattr(math, "sumprod"):
    _of_numbers(math.sumprod, operator.mul, MIDDLING, MIDDLING, call=lambda a, b: math.sumprod([a], [b]))


def _reductions(ufunc, exact, domain):
    def scattered(a, b, c):
        sums = np.stack([a, a])
        ufunc.at(sums, [1, 1], np.stack([b, c]))
        return sums[1]

    three = exact, domain, domain, domain
    reference(ufunc.reduce, *three, call=lambda a, b, c: ufunc.reduce(np.stack([a, b, c])))
    reference(ufunc.accumulate, *three, call=lambda a, b, c: ufunc.accumulate(np.stack([a, b, c]))[2])
    reference(ufunc.reduceat, *three, call=lambda a, b, c: ufunc.reduceat(np.stack([a, b, c]), [0])[0])
    reference(ufunc.at, *three, call=scattered)


_reductions(np.logaddexp, log_sum, CLOSE)
_reductions(np.logaddexp2, _log2_sum, CLOSE)
_reductions(np.hypot, lambda *x: mp.norm(x), MIDDLING)
_ALL_BUT_THIRD = np.array([[True], [True], [False], [True]])
reference(
    np.hypot.reduce,
    lambda *x: mp.norm(x),
    *[MIDDLING] * 3,
    call=lambda a, b, c: np.hypot.reduce(np.stack([a, b, a, c]), where=_ALL_BUT_THIRD),
    label="masked",
)

# These have no rule: NumPy's own Python turns an argument that is out of range into a complex one.
_BEYOND_ONE = signed(above(1) + decades(0, 1, 30))
for _name, _exact, _domain in (
    ("sqrt", mp.sqrt, negated(WIDE)),
    ("log", mp.log, negated(WIDE)),
    ("log2", _BY_NAME["log2"][0], negated(WIDE)),
    ("log10", mp.log10, negated(WIDE)),
    ("arcsin", _BY_NAME["asin"][0], _BEYOND_ONE),
    ("arccos", _BY_NAME["acos"][0], _BEYOND_ONE),
    ("arctanh", _BY_NAME["atanh"][0], _BEYOND_ONE),
):

    def _define(function=getattr(np.emath, _name), exact=_exact, domain=_domain):
        def from_above(x):
            value = exact(mp.mpc(x, mp.ldexp(abs(x), -2 * mp.mp.prec)))
            return value.real + value.imag

        def both_parts(x):
            value = function(x)
            return value.real + value.imag

        reference(function, from_above, domain, call=both_parts, label="of emath")

    _define()
