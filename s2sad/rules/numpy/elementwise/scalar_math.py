"""What `math` and `cmath` have besides the elementary functions."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.primitive import Constant, Linear, Tangent
from s2sad.ir.types import BOOL, COMPLEX, FLOAT, INT
from s2sad.rules.define import composite, constant, elementwise, primitive, stepwise
from s2sad.rules.numpy.elementwise.elementary import of_scalars
from s2sad.rules.symbolic import Symbol, apply
from s2sad.rules.variants import variant
from s2sad.runtime import arrays
from s2sad.runtime.special_functions import special

_REAL = of_scalars(FLOAT)


def _bell(x: Any) -> Any:
    return 2 / math.sqrt(math.pi) * apply(math.exp, -x * x)


def _pow_by_base(x: Any, p: Any, y: Any) -> Any:
    if not isinstance(p, Symbol) and p in (0, 1, 2):
        return 2 * x if p == 2 else p
    return p * apply(math.pow, x, p - 1.0)


def _polygamma_tangent(tangents: Any, y: Any, x: Any, order: int = 0) -> Any:
    return apply(special.polygamma, x, order=order + 1) * tangents[0]


elementwise(math.erf, lambda x, y: _bell(x), infer=_REAL)
elementwise(math.erfc, lambda x, y: -_bell(x), infer=_REAL)
elementwise(math.gamma, lambda x, y: y * apply(special.polygamma, x), infer=_REAL)
elementwise(math.lgamma, lambda x, y: apply(special.polygamma, x), infer=_REAL)
primitive(special.polygamma, "x | order", Tangent(_polygamma_tangent), infer=_REAL)
elementwise(math.pow, _pow_by_base, lambda x, p, y: y * apply(math.log, x), ufunc=np.float_power, infer=_REAL)
elementwise(math.remainder, lambda a, b, y: 1, lambda a, b, y: np.rint((y - a) / b), infer=_REAL)
primitive(
    math.ldexp, "x i", Linear((lambda g, x, i: apply(math.ldexp, g, i), None)), infer=_REAL, ufunc=np.ldexp
)

for _function in (math.floor, math.ceil, math.trunc, math.factorial, math.isqrt):
    primitive(_function, "x", Constant(), infer=of_scalars(INT))
for _binary in (math.comb, math.gcd, math.lcm, math.perm):
    primitive(_binary, "n k", Constant(), infer=of_scalars(INT))
for _module in (math, cmath):
    for _name in ("isfinite", "isinf", "isnan"):
        stepwise(getattr(_module, _name), ufunc=getattr(np, _name), infer=of_scalars(BOOL))
primitive(math.ulp, "x", Constant(), infer=_REAL)
constant(math.comb, math.gcd, math.lcm, math.perm, math.isclose, cmath.isclose)


@composite(math.isclose, cmath.isclose)
def isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    if rel_tol < 0.0 or abs_tol < 0.0:
        raise ValueError("tolerances must be non-negative")
    if a == b:
        return True
    gap = abs(a - b)
    return bool(gap < math.inf and (gap <= rel_tol * max(abs(a), abs(b)) or gap <= abs_tol))


@composite(math.log)
def log(x: Any, base: Any, /) -> Any:
    return math.log(x) / math.log(base)


@composite(cmath.log)
def complex_log(z: Any, base: Any, /) -> Any:
    if base == 1:
        raise ValueError("math domain error")
    return (complex(-math.inf, phase(z)) if z == 0 else cmath.log(z)) / cmath.log(base)


def _length(coordinates: Any) -> Any:
    if len(coordinates) < 2:
        return math.fabs(coordinates[0]) if len(coordinates) else 0.0
    first = length = math.hypot(coordinates[0], coordinates[1])
    for x in coordinates[2:]:
        length = math.hypot(length, x)
    return _length_from_largest(coordinates) if len(coordinates) > 2 and first < 0.01 * length else length


def _length_from_largest(coordinates: Any) -> Any:
    """`hypot(hypot(0, 0), 1)` has a kink, which `hypot(0, 0, 1)` has not."""
    length, largest = 0.0, -1
    for k, x in enumerate(coordinates):
        if math.fabs(x) > length:
            length, largest = math.fabs(x), k
    for k, x in enumerate(coordinates):
        if k != largest:
            length = math.hypot(length, x)
    return length


@composite(math.hypot)
def hypot(*coordinates: Any) -> Any:
    return _length(coordinates)


@composite(math.dist)
def dist(p: Any, q: Any, /) -> Any:
    if len(p) != len(q):
        raise ValueError("both points must have the same number of dimensions")
    return _length([a - b for a, b in zip(p, q)])


_exact_sum = variant(
    math.fsum, "seq", Linear((lambda g, x: apply(arrays.broadcast, g, x.shape),)), infer=FLOAT
)


@composite(math.fsum)
def fsum(seq: Any, /) -> Any:
    terms = seq if isinstance(seq, np.ndarray) else np.array(list(seq))
    if np.iscomplexobj(terms):
        raise NotStatic("math.fsum takes real numbers only")
    return _exact_sum(terms)


@composite(math.prod)
def prod(iterable: Any, /, *, start: Any = 1) -> Any:
    product = start
    for factor in iterable:
        product = product * factor
    return product


@composite(math.modf)
def modf(x: Any, /) -> Any:
    return math.copysign(0.0, x) if math.isinf(x) else math.fmod(x, 1.0), float(np.trunc(x))


_decomposed = variant(math.frexp, "x", Constant(), infer=lambda x: (FLOAT, INT))


@composite(math.frexp)
def frexp(x: Any, /) -> Any:
    exponent = _decomposed(x)[1]
    return math.ldexp(x, -exponent), exponent


def sumprod(p: Any, q: Any, /) -> Any:
    if len(p) != len(q):
        raise ValueError("Inputs are not the same length")
    total = 0
    for a, b in zip(p, q):
        total = total + a * b
    return total


_newer: dict[str, Callable[..., Any]] = vars(math)
if "sumprod" in _newer:  # From Python 3.12.
    composite(_newer["sumprod"])(sumprod)
if "fma" in _newer:  # From Python 3.13.
    elementwise(_newer["fma"], lambda a, b, c, y: b, lambda a, b, c, y: a, lambda a, b, c, y: 1, infer=_REAL)


_from_parts = variant(
    complex, "real imag", Linear((lambda g, a, b: g, lambda g, a, b: 1j * g)), infer=of_scalars(COMPLEX)
)


@composite(complex)
def complex_(real: Any = 0.0, imag: Any = 0.0) -> Any:
    if isinstance(real, str):
        raise NotStatic("a number is parsed from text")
    if np.iscomplexobj(real) or np.iscomplexobj(imag):
        turned = imag.imag if isinstance(imag, complex) else 0.0  # Python reads other types as floats.
        return _from_parts(np.real(real) - turned, np.imag(real) + np.real(imag))
    return _from_parts(real, imag)


@composite(cmath.phase)
def phase(z: Any, /) -> Any:
    return math.atan2(np.imag(z), np.real(z))


@composite(cmath.polar)
def polar(z: Any, /) -> Any:
    return float(abs(z)), phase(z)


@composite(cmath.rect)
def rect(r: Any, phi: Any, /) -> Any:
    r = float(r)
    return complex(r * math.cos(phi), r * math.sin(phi))
