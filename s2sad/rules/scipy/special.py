"""Rules for `scipy.special`. A partial given as None is one with no closed form, and is refused."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy import special

from s2sad.errors import NotStatic
from s2sad.ir.primitive import Formula, Tangent
from s2sad.rules.core.arithmetic import choose
from s2sad.rules.define import composite, elementwise, primitive, stepwise
from s2sad.rules.registry import Function
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import slopes

_ROOT_2, _ROOT_PI, _ROOT_2_PI = math.sqrt(2), math.sqrt(math.pi), math.sqrt(2 * math.pi)
_hurwitz_zeta, _riemann_zeta = special._ufuncs._zeta, special._ufuncs._riemann_zeta


def _exp(x: Any) -> Any:
    return apply(np.exp, x)


def _log(x: Any) -> Any:
    return apply(np.log, x)


def _abs(x: Any) -> Any:
    return apply(np.absolute, x)


def _psi(x: Any) -> Any:
    return apply(special.psi, x)


def _pole_free(y: Any, x: Any) -> Any:
    """The slope of `1 / gamma(x)`, which is finite at gamma's poles, by the reflection formula."""
    left, right = choose(np.real(x) > 0.5, 0.5, x), choose(np.real(x) > 0.5, x, 0.5)
    angle = math.pi * left
    reflected = special.gamma(1 - left) * (np.cos(angle) - np.sin(angle) * special.psi(1 - left) / math.pi)
    return choose(np.real(x) > 0.5, -y * special.psi(right), reflected)


_UNARY: dict[str, Formula] = {
    "erf": lambda x, y: 2 / _ROOT_PI * np.exp(-(x * x)),
    "erfc": lambda x, y: -2 / _ROOT_PI * np.exp(-(x * x)),
    "erfi": lambda x, y: 2 / _ROOT_PI * np.exp(x * x),
    "erfcx": lambda x, y: _erfcx_slope(x, y),
    "dawsn": lambda x, y: 1 - 2 * x * y,
    "wofz": lambda x, y: 2j / _ROOT_PI - 2 * x * y,
    "erfinv": lambda x, y: _ROOT_PI / 2 * np.exp(y * y),
    "erfcinv": lambda x, y: -_ROOT_PI / 2 * np.exp(y * y),
    "ndtr": lambda x, y: np.exp(-0.5 * (x * x)) / _ROOT_2_PI,
    "log_ndtr": lambda x, y: 2 / _ROOT_2_PI / special.erfcx(-x / _ROOT_2),
    "ndtri": lambda x, y: _ROOT_2_PI * np.exp(0.5 * (y * y)),
    "ndtri_exp": lambda x, y: _ROOT_2_PI / 2 * special.erfcx(-y / _ROOT_2),
    "gamma": lambda x, y: y * special.psi(x),
    "gammaln": lambda x, y: special.psi(x),
    "loggamma": lambda x, y: special.psi(x),
    "rgamma": lambda x, y: _pole_free(y, x),
    "psi": lambda x, y: apply(_hurwitz_zeta, 2, x),
    "expit": lambda x, y: apply(slopes.logistic_slope, x),
    "logit": lambda x, y: 1 / (x * (1 - x)),
    "log_expit": lambda x, y: special.expit(-x),
    "entr": lambda x, y: -1 - np.log(x),
    "exp1": lambda x, y: -np.exp(-x) / x,
    "expi": lambda x, y: np.exp(x) / x,
    "exprel": lambda x, y: 0.5 * apply(special.hyp1f1, 2, 3, x),
    "spence": lambda x, y: -1 / special.exprel(np.log(x)),
    "j0": lambda x, y: -special.j1(x),
    "j1": lambda x, y: 0.5 * (special.j0(x) - special.jv(2, x)),
    "y0": lambda x, y: -special.y1(x),
    "y1": lambda x, y: special.y0(x) - y / x,
    "i0": lambda x, y: special.i1(x),
    "i1": lambda x, y: 0.5 * (special.i0(x) + special.iv(2, x)),
    "i0e": lambda x, y: special.i1e(x) - np.sign(x) * y,
    "i1e": lambda x, y: 0.5 * (special.i0e(x) + special.ive(2, x)) - np.sign(x) * y,
    "k0": lambda x, y: -special.k1(x),
    "k1": lambda x, y: -special.k0(x) - y / x,
    "k0e": lambda x, y: y - special.k1e(x),
    "k1e": lambda x, y: y - special.k0e(x) - y / x,
    "ellipk": lambda m, y: math.pi / 8 * apply(special.hyp2f1, 1.5, 1.5, 2, m),
    "ellipe": lambda m, y: -math.pi / 8 * apply(special.hyp2f1, 0.5, 1.5, 2, m),
    "cbrt": lambda x, y: 1 / (3 * y * y),
    "exp2": lambda x, y: math.log(2) * y,
    "exp10": lambda x, y: math.log(10) * y,
    "expm1": lambda x, y: np.exp(x),
    "log1p": lambda x, y: 1 / (1 + x),
    "cosm1": lambda x, y: -np.sin(x),
}


def _erfcx_slope(x: Any, y: Any) -> Any:
    # For large x the two terms cancel, so the asymptotic series takes over.
    is_large = np.real(x) > 100
    t = 0.5 / choose(is_large, x, 100.0) ** 2
    series = -2 / _ROOT_PI * t * (1 - 3 * t * (1 - 5 * t * (1 - 7 * t)))
    return choose(is_large, series, 2 * x * y - 2 / _ROOT_PI)


def _neighbours(function: Function, lower: float, higher: float) -> Formula:
    """The slope of a Bessel function, from the orders on either side."""
    return lambda v, x, y: lower * apply(function, v - 1, x) + higher * apply(function, v + 1, x)


def _gamma_density(a: Any, x: Any) -> Any:
    return _exp(apply(special.xlogy, a - 1, x) - x - apply(special.gammaln, a))


def _beta_density(a: Any, b: Any, x: Any) -> Any:
    powers = apply(special.xlogy, a - 1, x) + apply(special.xlog1py, b - 1, -x)
    return _exp(powers - apply(special.betaln, a, b))


def _student_density(df: Any, t: Any) -> Any:
    kernel = -0.5 * (df + 1) * apply(np.log1p, t * t / df)
    return _exp(kernel - apply(special.betaln, 0.5, 0.5 * df)) / df**0.5


def _box_cox_by_power(log_x: Any, power: Any) -> Any:
    return 0.5 * log_x * log_x * apply(special.hyp1f1, 2, 3, power * log_x)


def _shifted(function: Function, factor: Formula, *shifts: int) -> Formula:
    """A slope that is a multiple of the same function with its parameters shifted."""

    def slope(*operands: Any) -> Any:
        *parameters, x, _ = operands
        moved = [parameter + shift for parameter, shift in zip(parameters, shifts)]
        return factor(*parameters) * apply(function, *moved, x)

    return slope


def _binomial_slope(n: Any, other: Any, k: Any, y: Any) -> Any:
    """The slope in k of `n! / (other! k!)`, also where a pole of `k!` makes that zero."""
    is_pole = (k < 0) & (k == apply(np.floor, k))
    ratio = apply(special.gamma, n + 1) * apply(special.rgamma, other + 1)
    return choose(is_pole, ratio * _pole_free(0.0, choose(is_pole, k + 1.0, 0.0)), -y * _psi(k + 1))


def _lowered(n: Any) -> Any:
    """A degree less one, but not below zero, where the factor in front is zero anyway."""
    return n - (n != 0) * 1


_SEVERAL: dict[str, tuple[Formula | None, ...]] = {
    "jv": (None, _neighbours(special.jv, 0.5, -0.5)),
    "yv": (None, _neighbours(special.yv, 0.5, -0.5)),
    "yn": (None, _neighbours(special.yv, 0.5, -0.5)),
    "iv": (None, _neighbours(special.iv, 0.5, 0.5)),
    "kv": (None, _neighbours(special.kv, -0.5, -0.5)),
    "kn": (None, _neighbours(special.kv, -0.5, -0.5)),
    "hankel1": (None, _neighbours(special.hankel1, 0.5, -0.5)),
    "hankel2": (None, _neighbours(special.hankel2, 0.5, -0.5)),
    "kve": (None, lambda v, x, y: y + _neighbours(special.kve, -0.5, -0.5)(v, x, y)),
    "beta": (lambda a, b, y: y * (_psi(a) - _psi(a + b)), lambda a, b, y: y * (_psi(b) - _psi(a + b))),
    "betaln": (lambda a, b, y: _psi(a) - _psi(a + b), lambda a, b, y: _psi(b) - _psi(a + b)),
    "poch": (lambda z, m, y: y * (_psi(z + m) - _psi(z)), lambda z, m, y: y * _psi(z + m)),
    "binom": (
        lambda n, k, y: y * _psi(n + 1) + _binomial_slope(n, k, n - k, y),
        lambda n, k, y: _binomial_slope(n, n - k, k, y) - _binomial_slope(n, k, n - k, y),
    ),
    "gammainc": (None, lambda a, x, y: _gamma_density(a, x)),
    "gammaincc": (None, lambda a, x, y: -_gamma_density(a, x)),
    "gammaincinv": (None, lambda a, p, y: 1 / _gamma_density(a, y)),
    "gammainccinv": (None, lambda a, p, y: -1 / _gamma_density(a, y)),
    "betainc": (None, None, lambda a, b, x, y: _beta_density(a, b, x)),
    "betaincc": (None, None, lambda a, b, x, y: -_beta_density(a, b, x)),
    "betaincinv": (None, None, lambda a, b, p, y: 1 / _beta_density(a, b, y)),
    "stdtr": (None, lambda df, t, y: _student_density(df, t)),
    "stdtrit": (None, lambda df, p, y: 1 / _student_density(df, y)),
    "xlogy": (lambda a, b, y: _log(b), lambda a, b, y: apply(np.divide, a, b)),
    "xlog1py": (lambda a, b, y: apply(np.log1p, b), lambda a, b, y: apply(np.divide, a, 1 + b)),
    "rel_entr": (lambda a, b, y: 1 + _log(a / b), lambda a, b, y: -(a / b)),
    "kl_div": (lambda a, b, y: _log(a / b), lambda a, b, y: 1 - a / b),
    "huber": (
        lambda d, r, y: apply(np.maximum, _abs(r) - d, 0),
        lambda d, r, y: choose(_abs(r) <= d, r, d * apply(np.sign, r)),
    ),
    "pseudo_huber": (
        lambda d, r, y: y * y / (d * d * apply(np.hypot, d, r)),
        lambda d, r, y: r * d / apply(np.hypot, d, r),
    ),
    "boxcox": (lambda x, p, y: x ** (p - 1.0), lambda x, p, y: _box_cox_by_power(_log(x), p)),
    "boxcox1p": (
        lambda x, p, y: (1 + x) ** (p - 1.0),
        lambda x, p, y: _box_cox_by_power(apply(np.log1p, x), p),
    ),
    "inv_boxcox": (
        lambda x, p, y: y ** (1.0 - p),
        lambda x, p, y: -(y ** (1.0 - p)) * _box_cox_by_power(_log(y), p),
    ),
    "expn": (None, lambda n, x, y: choose(n == 0, -y * (1 + 1 / x), -apply(special.expn, _lowered(n), x))),
    "owens_t": (
        lambda h, a, y: -_exp(-0.5 * h * h) * apply(special.erf, a * h / _ROOT_2) / (2 * _ROOT_2_PI),
        lambda h, a, y: _exp(-0.5 * h * h * (1 + a * a)) / (2 * math.pi * (1 + a * a)),
    ),
    "hyp0f1": (None, _shifted(special.hyp0f1, lambda b: 1 / b, 1)),
    "hyp1f1": (None, None, _shifted(special.hyp1f1, lambda a, b: a / b, 1, 1)),
    "hyperu": (None, None, _shifted(special.hyperu, lambda a, b: -a, 1, 1)),
    "hyp2f1": (None, None, None, _shifted(special.hyp2f1, lambda a, b, c: a * b / c, 1, 1, 1)),
    "eval_legendre": (None, lambda n, x, y: apply(special.eval_gegenbauer, n - 1, 1.5, x)),
    "eval_gegenbauer": (None, None, _shifted(special.eval_gegenbauer, lambda n, a: 2 * a, -1, 1)),
    "eval_chebyt": (None, lambda n, x, y: n * apply(special.eval_chebyu, n - 1, x)),
    "eval_chebyu": (None, lambda n, x, y: 2 * apply(special.eval_gegenbauer, n - 1, 2, x)),
    "eval_hermite": (None, lambda n, x, y: 2 * n * apply(special.eval_hermite, _lowered(n), x)),
    "eval_hermitenorm": (None, lambda n, x, y: n * apply(special.eval_hermitenorm, _lowered(n), x)),
    "eval_laguerre": (None, lambda n, x, y: -apply(special.eval_genlaguerre, n - 1, 1, x)),
    "eval_genlaguerre": (None, None, _shifted(special.eval_genlaguerre, lambda n, a: -1, -1, 1)),
}


for _name, _partial in _UNARY.items():
    elementwise(getattr(special, _name), _partial)
for _name, _partials in _SEVERAL.items():
    elementwise(getattr(special, _name), *_partials)
stepwise(special.gammasgn)


def _scaled_bessel_tangent(tangents: Any, y: Any, v: Any, x: Any) -> Any:
    if tangents[0] is not None:
        raise NotStatic("ive has no derivative in its order")
    slope = _neighbours(special.ive, 0.5, 0.5)(v, x, y)
    return slope * tangents[1] - y * np.sign(np.real(x)) * np.real(tangents[1])


primitive(special.ive, "x1 x2", Tangent(_scaled_bessel_tangent), ufunc=special.ive)

elementwise(_hurwitz_zeta, None, lambda s, q, y: -s * apply(_hurwitz_zeta, s + 1, q))


@composite(special.zeta)
def zeta(x: Any, q: Any = None) -> Any:
    return _riemann_zeta(x) if q is None else _hurwitz_zeta(x, q)


elementwise(_riemann_zeta, None)


@composite(special.polygamma)
def polygamma(n: Any, x: Any) -> Any:
    n, x = np.asarray(n), np.asarray(x)
    higher = (-1.0) ** (n + 1) * special.gamma(n + 1.0) * _hurwitz_zeta(np.maximum(n, 1) + 1, x)
    return np.where(n == 0, special.psi(x), higher)


@composite(special.multigammaln)
def multigammaln(a: Any, d: int) -> Any:
    a = np.asarray(a)
    if np.any(a <= 0.5 * (d - 1)):
        raise ValueError("condition a > 0.5 * (d-1) not met")
    halves = 0.5 * np.arange(d)
    return d * (d - 1) * 0.25 * math.log(math.pi) + np.sum(special.gammaln(a[..., None] - halves), axis=-1)


def _lambert_tangent(tangents: Any, y: Any, z: Any, k: Any, tol: Any) -> Any:
    return None if tangents[0] is None else tangents[0] / (np.exp(y) * (1 + y))


_lambertw = variant(special.lambertw, "z k tol", Tangent(_lambert_tangent))


@composite(special.lambertw)
def lambertw(z: Any, k: Any = 0, tol: float = 1e-8) -> Any:
    return _lambertw(z, k, tol)


def _spherical(function: Function, lower: int, higher: int) -> None:
    def slope(n: Any, z: Any, call: Function) -> Any:
        return (lower * n * call(_lowered(n), z) + higher * (n + 1) * call(n + 1, z)) / (2 * n + 1)

    def partial(n: Any, z: Any, y: Any) -> Any:
        return slope(n, z, functools.partial(apply, function))

    elementwise(function, None, partial, parameters="n z | -derivative")

    @composite(function)
    def with_derivative(n: Any, z: Any, derivative: bool = False) -> Any:
        return slope(np.asarray(n), z, function) if derivative else function(n, z)


_spherical(special.spherical_jn, 1, -1)
_spherical(special.spherical_yn, 1, -1)
_spherical(special.spherical_in, 1, 1)
_spherical(special.spherical_kn, -1, -1)


@composite(special.voigt_profile)
def voigt_profile(x: Any, sigma: Any, gamma: Any, /) -> Any:
    with np.errstate(all="ignore"):
        blurred = special.wofz(np.divide(x + 1j * gamma, _ROOT_2 * sigma)).real / (_ROOT_2_PI * sigma)
        return np.where(sigma == 0, np.divide(gamma, math.pi * (x * x + gamma * gamma)), blurred)[()]


def _paired(function: Function, slopes: Formula) -> None:
    """A ufunc with several results, and `slopes(x, *results)` for them."""
    primitive(function, "x", Tangent(lambda dx, y, x: tuple(slope * dx[0] for slope in slopes(x, *y))))


_paired(special.airy, lambda x, ai, aip, bi, bip: (aip, x * ai, bip, x * bi))
_paired(special.fresnel, lambda x, s, c: (np.sin(math.pi / 2 * x * x), np.cos(math.pi / 2 * x * x)))
_paired(special.sici, lambda x, si, ci: (apply(special.hyp0f1, 1.5, -0.25 * x * x), np.cos(x) / x))

if hasattr(special, "softplus"):  # From SciPy 1.15.
    composite(special.softplus)(lambda x: np.logaddexp(0, x))
