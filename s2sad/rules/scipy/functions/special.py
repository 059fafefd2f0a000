"""The partials of the functions in `scipy.special`. One that is given as None is refused."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy import special

from s2sad.errors import NotStatic
from s2sad.ir.primitive import Formula, Tangent
from s2sad.ir.types import kind_of
from s2sad.rules.core.arithmetic import choose
from s2sad.rules.define import composite, primitive, stepwise
from s2sad.rules.registry import Function
from s2sad.rules.scipy.functions import special_composites  # noqa: F401  # It registers its rules.
from s2sad.rules.scipy.functions.precision import define, in_double
from s2sad.rules.scipy.functions.special_cdfs import CDFS
from s2sad.rules.scipy.functions.special_parameters import (
    ELLIPTIC,
    by_order,
    hurwitz_by_power,
    hyp0f1_by_parameter,
    hyp1f1_slopes,
    hyp2f1_slopes,
    hyperu_by,
    riemann_slope,
)
from s2sad.rules.scipy.functions.special_slopes import (
    ROOT_PI,
    binom_by_chosen,
    binom_by_total,
    boxcox_by_power,
    dawsn_slope,
    ellipe_slope,
    ellipk_slope,
    erfcx_slope,
    hyperu_slope,
    inv_boxcox_by_power,
    poch_by_start,
    pseudo_huber_by_delta,
    pseudo_huber_by_residual,
    psi,
    psi_of_sum,
    psi_step,
    rgamma_slope,
    scaled_bessel_slope,
)
from s2sad.rules.symbolic import apply, is_complex, type_of_symbol
from s2sad.runtime.special_functions import slopes
from s2sad.runtime.special_functions.special import beta_slope

_ROOT_2, _ROOT_2_PI = math.sqrt(2), math.sqrt(2 * math.pi)
_DEGREE = math.pi / 180
_hurwitz_zeta, _riemann_zeta = special._ufuncs._zeta, special._ufuncs._riemann_zeta


def _exp(x: Any) -> Any:
    return apply(np.exp, x)


def _log(x: Any) -> Any:
    return apply(np.log, x)


def _log_ratio(a: Any, b: Any) -> Any:
    """`log(a / b)`, where the quotient may round to 1, or be out of range."""
    is_near = (a > 0.5 * b) & (a < 2 * b)
    return choose(is_near, apply(np.log1p, choose(is_near, (a - b) / b, 0.0)), _log(a) - _log(b))


def _abs(x: Any) -> Any:
    return apply(np.absolute, x)


def _neighbours(function: Function, lower: float, higher: float) -> Formula:
    """The slope of a Bessel function, from the orders on either side."""
    return lambda v, x, y: lower * apply(function, v - 1, x) + higher * apply(function, v + 1, x)


def _scaled(order: int, closed_form: Formula, *, decays: bool) -> Formula:
    return lambda x, y: scaled_bessel_slope(order, x, y, closed_form(x, y), decays=decays)


def _scaled_k_slope(v: Any, x: Any, y: Any) -> Any:
    return scaled_bessel_slope(v, x, y, y + _neighbours(special.kve, -0.5, -0.5)(v, x, y), decays=True)


def _shifted(function: Function, factor: Formula, *shifts: int) -> Formula:
    """A slope that is a multiple of the same function with its parameters shifted."""

    def slope(*operands: Any) -> Any:
        *parameters, x, _ = operands
        moved = [parameter + shift for parameter, shift in zip(parameters, shifts)]
        return factor(*parameters) * apply(function, *moved, x)

    return slope


def _lowered(n: Any) -> Any:
    """A degree less one, but not below zero, where the factor in front is zero anyway."""
    return n - (n != 0) * 1


def _of_whole_order(slope: Formula) -> Formula:
    """For a function that drops the fraction of its order."""
    return lambda n, x, y: slope(apply(np.trunc, n) if kind_of(type_of_symbol(n)) == "f" else n, x, y)


def _real_only(slope: Formula) -> Formula:
    def checked(v: Any, x: Any, y: Any) -> Any:
        if is_complex(x):
            raise NotStatic("this scaled Bessel function is differentiated at real points only")
        return slope(v, x, y)

    return checked


def _each(slopes: Formula, count: int) -> list[Formula]:
    """The partials one by one, from a formula that gives several."""
    return [lambda *operands, k=k: slopes(*operands)[k] for k in range(count)]


def _scaled_hankel(function: Function, growth: complex) -> Formula:
    return lambda v, x, y: _neighbours(function, 0.5, -0.5)(v, x, y) + growth * y


def _struve(function: Function, higher: float) -> Formula:
    def slope(v: Any, x: Any, y: Any) -> Any:
        source = (0.5 * x) ** v * apply(special.rgamma, v + 1.5) / (2 * ROOT_PI)
        return _neighbours(function, 0.5, higher)(v, x, y) + source

    return slope


def _expn_slope(n: Any, x: Any, y: Any) -> Any:
    return choose(n == 0, -y * (1 + 1 / x), -apply(special.expn, _lowered(n), x))


def _jacobi_slope(n: Any, a: Any, b: Any, x: Any, y: Any) -> Any:
    return (n != 0) * 0.5 * (n + a + b + 1) * apply(special.eval_jacobi, _lowered(n), a + 1, b + 1, x)


_UNARY: dict[str, Formula] = {
    "erf": lambda x, y: 2 / ROOT_PI * np.exp(-(x * x)),
    "erfc": lambda x, y: -2 / ROOT_PI * np.exp(-(x * x)),
    "erfi": lambda x, y: 2 / ROOT_PI * np.exp(x * x),
    "erfcx": erfcx_slope,
    "dawsn": dawsn_slope,
    "wofz": lambda x, y: -1j * erfcx_slope(-1j * x, y),
    "erfinv": lambda x, y: ROOT_PI / 2 * np.exp(y * y),
    "erfcinv": lambda x, y: -ROOT_PI / 2 * np.exp(y * y),
    "ndtr": lambda x, y: np.exp(-0.5 * (x * x)) / _ROOT_2_PI,
    "log_ndtr": lambda x, y: 2 / _ROOT_2_PI / special.erfcx(-x / _ROOT_2),
    "ndtri": lambda x, y: _ROOT_2_PI * np.exp(0.5 * (y * y)),
    "ndtri_exp": lambda x, y: _ROOT_2_PI / 2 * special.erfcx(-y / _ROOT_2),
    "gamma": lambda x, y: y * psi(x),
    "gammaln": lambda x, y: psi(x),
    "loggamma": lambda x, y: psi(x),
    "rgamma": rgamma_slope,
    "psi": lambda x, y: psi(x, 1),
    "expit": lambda x, y: apply(slopes.logistic_slope, x),
    "logit": lambda x, y: 1 / (x * (1 - x)),
    "log_expit": lambda x, y: special.expit(-x),
    "entr": lambda x, y: -1 - np.log(x),
    "exp1": lambda x, y: -np.exp(-x) / x,
    "expi": lambda x, y: np.exp(x) / x,
    # Both overflow before 800, and SciPy's `hyp1f1` does not return for an argument like 1e300.
    "exprel": lambda x, y: 0.5 * apply(special.hyp1f1, 2, 3, choose(x > 800, 800.0, x)),
    "spence": lambda x, y: -1 / special.exprel(np.log(x)),
    "j0": lambda x, y: -special.j1(x),
    "j1": lambda x, y: 0.5 * (special.j0(x) - special.jv(2, x)),
    "y0": lambda x, y: -special.y1(x),
    "y1": lambda x, y: special.y0(x) - y / x,
    "i0": lambda x, y: special.i1(x),
    "i1": lambda x, y: 0.5 * (special.i0(x) + special.iv(2, x)),
    "i0e": _scaled(0, lambda x, y: special.i1e(x) - np.sign(x) * y, decays=False),
    "i1e": _scaled(1, lambda x, y: 0.5 * (special.i0e(x) + special.ive(2, x)) - np.sign(x) * y, decays=False),
    "k0": lambda x, y: -special.k1(x),
    "k1": lambda x, y: -special.k0(x) - y / x,
    "k0e": _scaled(0, lambda x, y: y - special.k1e(x), decays=True),
    "k1e": _scaled(1, lambda x, y: y - special.k0e(x) - y / x, decays=True),
    "ellipk": ellipk_slope,
    "ellipe": ellipe_slope,
    "cbrt": lambda x, y: 1 / (3 * y * y),
    "exp2": lambda x, y: math.log(2) * y,
    "exp10": lambda x, y: math.log(10) * y,
    "expm1": lambda x, y: np.exp(x),
    "log1p": lambda x, y: 1 / (1 + x),
    "cosm1": lambda x, y: -np.sin(x),
    "sindg": lambda x, y: _DEGREE * special.cosdg(x),
    "cosdg": lambda x, y: -_DEGREE * special.sindg(x),
    "tandg": lambda x, y: _DEGREE * (1 + y * y),
    "cotdg": lambda x, y: -_DEGREE * (1 + y * y),
    "wrightomega": lambda x, y: y / (1 + y),
    "zetac": riemann_slope,
    "itstruve0": lambda x, y: special.struve(0, x),
    "itmodstruve0": lambda x, y: special.modstruve(0, x),
    "ber": lambda x, y: special.berp(x),
    "bei": lambda x, y: special.beip(x),
    "ker": lambda x, y: special.kerp(x),
    "kei": lambda x, y: special.keip(x),
    "berp": lambda x, y: choose(_abs(x) < 1e-5, -3 / 16 * x * x, -special.bei(x) - y / x),
    "beip": lambda x, y: choose(_abs(x) < 0.1, 0.5 - 5 / 384 * x**4 + x**8 / 163840, special.ber(x) - y / x),
    "kerp": lambda x, y: -special.kei(x) - y / x,
    "keip": lambda x, y: special.ker(x) - y / x,
}

_SEVERAL: dict[str, tuple[Formula | None, ...]] = {
    "jv": (by_order("jv"), _neighbours(special.jv, 0.5, -0.5)),
    "yv": (by_order("yv"), _neighbours(special.yv, 0.5, -0.5)),
    "jve": (by_order("jv"), _real_only(_neighbours(special.jv, 0.5, -0.5))),
    "yve": (by_order("yv"), _real_only(_neighbours(special.yv, 0.5, -0.5))),
    "yn": (None, _of_whole_order(_neighbours(special.yv, 0.5, -0.5))),
    "iv": (by_order("ive", 1), _neighbours(special.iv, 0.5, 0.5)),
    "kv": (by_order("kve", -1), _neighbours(special.kv, -0.5, -0.5)),
    "kn": (None, _of_whole_order(_neighbours(special.kv, -0.5, -0.5))),
    "hankel1": (by_order("hankel1"), _neighbours(special.hankel1, 0.5, -0.5)),
    "hankel2": (by_order("hankel2"), _neighbours(special.hankel2, 0.5, -0.5)),
    "hankel1e": (by_order("hankel1", -1j), _scaled_hankel(special.hankel1e, -1j)),
    "hankel2e": (by_order("hankel2", 1j), _scaled_hankel(special.hankel2e, 1j)),
    "kve": (by_order("kve"), _scaled_k_slope),
    "struve": (None, _struve(special.struve, -0.5)),
    "modstruve": (None, _struve(special.modstruve, 0.5)),
    "wright_bessel": (None, None, lambda a, b, x, y: apply(special.wright_bessel, a, a + b, x)),
    "log_wright_bessel": (
        None,
        None,
        lambda a, b, x, y: _exp(apply(special.log_wright_bessel, a, a + b, x) - y),
    ),
    "radian": (lambda *_: _DEGREE, lambda *_: _DEGREE / 60, lambda *_: _DEGREE / 3600),
    "powm1": (
        lambda x, p, y: p * x ** (p - 1.0),
        lambda x, p, y: apply(special.xlogy, apply(np.power, 1.0 * x, p), x),
    ),
    "beta": (lambda a, b, y: apply(beta_slope, a, b, y), lambda a, b, y: apply(beta_slope, b, a, y)),
    "betaln": (lambda a, b, y: -psi_step(a, b), lambda a, b, y: -psi_step(b, a)),
    "poch": (poch_by_start, lambda z, m, y: y * psi_of_sum(z, m)),
    "binom": (binom_by_total, binom_by_chosen),
    "xlogy": (lambda a, b, y: _log(b), lambda a, b, y: apply(np.divide, a, b)),
    "xlog1py": (lambda a, b, y: apply(np.log1p, b), lambda a, b, y: apply(np.divide, a, 1 + b)),
    "rel_entr": (lambda a, b, y: 1 + _log_ratio(a, b), lambda a, b, y: -(a / b)),
    "kl_div": (lambda a, b, y: _log_ratio(a, b), lambda a, b, y: choose(a > 0.5 * b, (b - a) / b, 1 - a / b)),
    "huber": (
        lambda d, r, y: apply(np.maximum, _abs(r) - d, 0),
        lambda d, r, y: choose(_abs(r) <= d, r, d * apply(np.sign, r)),
    ),
    "pseudo_huber": (pseudo_huber_by_delta, pseudo_huber_by_residual),
    "boxcox": (lambda x, p, y: x ** (p - 1.0), lambda x, p, y: boxcox_by_power(_log(x), p)),
    "boxcox1p": (
        lambda x, p, y: _exp(apply(special.xlog1py, p - 1.0, x)),
        lambda x, p, y: boxcox_by_power(apply(np.log1p, x), p),
    ),
    "inv_boxcox": (lambda x, p, y: y / (1 + p * x), inv_boxcox_by_power),
    "inv_boxcox1p": (
        lambda x, p, y: apply(special.inv_boxcox, x, p) / (1 + p * x),
        lambda x, p, y: inv_boxcox_by_power(x, p, apply(special.inv_boxcox, x, p)),
    ),
    "expn": (None, _of_whole_order(_expn_slope)),
    "owens_t": (
        lambda h, a, y: -_exp(-0.5 * h * h) * apply(special.erf, a * h / _ROOT_2) / (2 * _ROOT_2_PI),
        lambda h, a, y: _exp(-0.5 * h * h * (1 + a * a)) / (2 * math.pi * (1 + a * a)),
    ),
    "hyp0f1": (hyp0f1_by_parameter, _shifted(special.hyp0f1, lambda b: 1 / b, 1)),
    "hyp1f1": (*_each(hyp1f1_slopes, 2), _shifted(special.hyp1f1, lambda a, b: apply(np.divide, a, b), 1, 1)),
    "hyperu": (hyperu_by(0), hyperu_by(1), hyperu_slope),
    "hyp2f1": (*_each(hyp2f1_slopes, 3), _shifted(special.hyp2f1, lambda a, b, c: a * b / c, 1, 1, 1)),
    "eval_legendre": (None, lambda n, x, y: apply(special.eval_gegenbauer, n - 1, 1.5, x)),
    "eval_gegenbauer": (None, None, _shifted(special.eval_gegenbauer, lambda n, a: 2 * a, -1, 1)),
    "eval_chebyt": (None, lambda n, x, y: n * apply(special.eval_chebyu, n - 1, x)),
    "eval_chebyu": (None, lambda n, x, y: 2 * apply(special.eval_gegenbauer, n - 1, 2, x)),
    "eval_chebyc": (None, lambda n, x, y: n * apply(special.eval_chebyu, n - 1, 0.5 * x)),
    "eval_chebys": (None, lambda n, x, y: apply(special.eval_gegenbauer, n - 1, 2, 0.5 * x)),
    "eval_sh_chebyt": (None, lambda n, x, y: 2 * n * apply(special.eval_chebyu, n - 1, 2 * x - 1)),
    "eval_sh_chebyu": (None, lambda n, x, y: 4 * apply(special.eval_gegenbauer, n - 1, 2, 2 * x - 1)),
    "eval_sh_legendre": (None, lambda n, x, y: 2 * apply(special.eval_gegenbauer, n - 1, 1.5, 2 * x - 1)),
    "eval_jacobi": (None, None, None, _jacobi_slope),
    "eval_sh_jacobi": (
        None,
        None,
        None,
        lambda n, p, q, x, y: n * apply(special.eval_sh_jacobi, _lowered(n), p + 2, q + 1, x),
    ),
    "eval_hermite": (None, lambda n, x, y: 2 * n * apply(special.eval_hermite, _lowered(n), x)),
    "eval_hermitenorm": (None, lambda n, x, y: n * apply(special.eval_hermitenorm, _lowered(n), x)),
    "eval_laguerre": (None, lambda n, x, y: -apply(special.eval_genlaguerre, n - 1, 1, x)),
    "eval_genlaguerre": (None, None, _shifted(special.eval_genlaguerre, lambda n, a: -1, -1, 1)),
}


for _name, _partial in _UNARY.items():
    define(getattr(special, _name), _partial)
for _name, _partials in (_SEVERAL | ELLIPTIC | CDFS).items():
    if hasattr(special, _name):  # Some come and go with SciPy's versions, and the private ones are elsewhere.
        define(getattr(special, _name), *_partials)
stepwise(special.gammasgn)


def _scaled_bessel_tangent(tangents: Any, y: Any, v: Any, x: Any) -> Any:
    v, x, y = in_double(special.ive, v, x, y)
    d_v, d_x = tangents
    terms = [] if d_v is None else [by_order("ive")(v, x, y) * d_v]
    if d_x is not None:
        slope = _neighbours(special.ive, 0.5, 0.5)(v, x, y)
        if is_complex(x):
            terms.append(slope * d_x - y * np.sign(np.real(x)) * np.real(d_x))
        else:
            terms.append(scaled_bessel_slope(v, x, y, slope - y * np.sign(x), decays=False) * d_x)
    return sum(terms[1:], terms[0])


primitive(special.ive, "x1 x2", Tangent(_scaled_bessel_tangent), ufunc=special.ive)

define(_hurwitz_zeta, hurwitz_by_power, lambda s, q, y: -s * apply(_hurwitz_zeta, s + 1, q))


define(_riemann_zeta, riemann_slope)


def _spherical(function: Function, lower: int, higher: int) -> None:
    def slope(n: Any, z: Any, call: Function) -> Any:
        return (lower * n * call(_lowered(n), z) + higher * (n + 1) * call(n + 1, z)) / (2 * n + 1)

    def partial(n: Any, z: Any, y: Any) -> Any:
        return slope(n, z, functools.partial(apply, function))

    define(function, None, partial, parameters="n z | -derivative")

    @composite(function)
    def with_derivative(n: Any, z: Any, derivative: bool = False) -> Any:
        return slope(np.asarray(n).astype(np.int64), z, function) if derivative else function(n, z)


_spherical(special.spherical_jn, 1, -1)
_spherical(special.spherical_yn, 1, -1)
_spherical(special.spherical_in, 1, 1)
_spherical(special.spherical_kn, -1, -1)
