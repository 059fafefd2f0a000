"""Slopes of special functions in their orders and parameters, and of the elliptic integrals.

They call `runtime.parameters`, whose functions have rules here, so that they can be differentiated again.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy import special

from s2sad.errors import NotStatic
from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Formula
from s2sad.ir.types import kind_of
from s2sad.rules.core.arithmetic import choose
from s2sad.rules.define import by_example, elementwise
from s2sad.rules.registry import Function
from s2sad.rules.scipy.functions.special_slopes import ellipe_slope, ellipk_slope, psi
from s2sad.rules.symbolic import apply
from s2sad.runtime.special_functions import parameters

HURWITZ_ZETA = special._ufuncs._zeta


def _real_result(*operands: Operand, **options: Any) -> Any:
    if any(kind_of(type_of(x)) == "c" for x in operands):
        raise NotStatic("this derivative of a special function is known for real arguments only")
    return by_example(lambda *args: sum(args, np.float64(0)))(*operands)


def _helper(function: Function, signature: str, once: int | None = None, **others: Formula | None) -> None:
    """Its partial in an operand is itself with a longer `by`, unless `others` names the operand."""

    def further(position: int, *operands: Any, by: tuple[int, ...] = (), **options: Any) -> Any:
        if position == once and once in by:
            raise NotStatic("a cdf's derivative in a shape can be differentiated only once in the point")
        return apply(function, *operands[:-1], by=tuple(sorted((*by, position))), **options)

    names = signature.partition("|")[0].split()
    partials = [others.get(name, functools.partial(further, k)) for k, name in enumerate(names)]
    elementwise(function, *partials, parameters=signature, infer=_real_result)


def _next_count(a: Any, b: Any, x: Any, mean: Any, y: Any, **options: Any) -> Any:
    return apply(parameters.noncentral_partial, a + 1, b, x, mean, **options) - y


def _raised(position: int) -> Formula:
    def partial(*operands: Any, powers: tuple[float, ...], **options: Any) -> Any:
        raised = tuple(power + (k == position) for k, power in enumerate(powers))
        return -powers[position] * apply(
            parameters.carlson_integral, *operands[:-1], powers=raised, **options
        )

    return partial


def _zeta_by_shift(s: Any, q: Any, y: Any, order: int) -> Any:
    lower = _zeta(s + 1, q, order - 1) if order > 1 else apply(HURWITZ_ZETA, s + 1, q)
    return -s * _zeta(s + 1, q, order) - order * lower


def _zeta(s: Any, q: Any, order: int = 1) -> Any:
    return apply(parameters.zeta_partial, s, q, order=order)


_helper(parameters.gammainc_partial, "a x | by", once=1)
_helper(parameters.betainc_partial, "a b u | by", once=2)
_helper(parameters.noncentral_partial, "a b x mean | is_beta by", once=2, mean=_next_count)
_helper(parameters.nctdtr_partial, "df nc t | by")
_helper(parameters.bessel_partial, "v x | kind by")
_helper(parameters.hyperu_partial, "a b x | by")
_helper(
    parameters.hypergeometric_series, "a b c x log_scale | upper by", log_scale=lambda *args, **_: args[-1]
)
_helper(
    parameters.carlson_integral, "x y z p | powers degree", None, **dict(zip("xyzp", map(_raised, range(4))))
)
_helper(
    parameters.zeta_partial, "s q | order", s=lambda s, q, y, order: _zeta(s, q, order + 1), q=_zeta_by_shift
)


def hurwitz_by_power(s: Any, q: Any, y: Any) -> Any:
    return _zeta(s, q)


def riemann_slope(s: Any, y: Any) -> Any:
    """On the left, by the functional equation."""
    is_left = apply(np.real, s) < -0.5
    right = choose(is_left, 1.0 - s, 2.0)
    slope = _zeta(choose(is_left, right, 1.0 * s), 1.0)
    value, turn = apply(HURWITZ_ZETA, right, 1.0), 90 * (1 - right)
    front = 2 * apply(np.exp, apply(special.gammaln, right) - right * math.log(2 * math.pi))
    by_sine = math.pi / 2 * apply(special.cosdg, turn) * value
    by_rest = apply(special.sindg, turn) * (value * (math.log(2 * math.pi) - psi(right)) - slope)
    return choose(is_left, front * (by_sine + by_rest), slope)


def by_order(kind: str, growth: complex = 0) -> Formula:
    """A Bessel function's slope in its order, given as `exp(growth * x)` times one that the runtime has."""

    def slope(v: Any, x: Any, y: Any) -> Any:
        if kind.startswith("hankel"):
            found = by_order("jv")(v, x, y) + (1j if kind == "hankel1" else -1j) * by_order("yv")(v, x, y)
        else:
            found = apply(parameters.bessel_partial, v, x, kind=kind, by=(0,))
        return found * apply(np.exp, growth * x) if growth else found

    return slope


def hypergeometric(upper: tuple[Any, ...], c: Any, x: Any, log_scale: Any = 0.0, *by: int) -> Any:
    a, b = (*upper, 0.0, 0.0)[:2]
    return apply(parameters.hypergeometric_series, a, b, c, x, log_scale, upper=len(upper), by=by)


def hyp0f1_by_parameter(b: Any, x: Any, y: Any) -> Any:
    """Far to the left its series cancels, and it is a Bessel function."""
    is_far = apply(np.real, x) < -4 - 3 * apply(np.absolute, b)
    root = apply(np.sqrt, choose(is_far, -1.0 * x, 1.0))
    log_root = apply(np.log, root)
    front = apply(special.gammasgn, b) * apply(np.exp, apply(special.gammaln, b) + (1 - b) * log_root)
    far = y * (psi(b) - log_root) + front * by_order("jv")(b - 1, 2 * root, None)
    return choose(is_far, far, hypergeometric((), b, choose(is_far, 0.0, x), 0.0, 2))


def hyp1f1_slopes(a: Any, b: Any, x: Any, y: Any) -> tuple[Any, ...]:
    """On the left, Kummer's transformation gives a series that does not alternate."""
    is_left = apply(np.real, x) < 0
    series = (choose(is_left, b - a, a),), b, choose(is_left, -x, x), choose(is_left, x, 0.0)
    by_upper, by_lower = hypergeometric(*series, 0), hypergeometric(*series, 2)
    return choose(is_left, -by_upper, by_upper), by_lower + choose(is_left, by_upper, 0.0)


def hyp2f1_slopes(a: Any, b: Any, c: Any, x: Any, y: Any) -> tuple[Any, ...]:
    """Pfaff's transformation takes the left half line to between 0 and 1."""
    is_left = (apply(np.real, x) < 0) & (apply(np.real, x) > -1e4)  # Further out it would round to 1.
    left = choose(is_left, x, 0.0)
    log = apply(np.log1p, -left)

    def slope(first: Any, second: Any, by: int) -> Any:
        upper = first, choose(is_left, c - second, second)
        return hypergeometric(upper, c, choose(is_left, left / (left - 1), x), -first * log, by)

    sign = choose(is_left, -1.0, 1.0)
    by_b = slope(a, b, 1)
    return sign * slope(b, a, 1), sign * by_b, slope(a, b, 2) + choose(is_left, by_b, 0.0)


def hyperu_by(position: int) -> Formula:
    return lambda a, b, x, y: apply(parameters.hyperu_partial, a, b, x, by=(position,))


def _carlson(factor: float, *powers: float, degree: int = 0) -> tuple[Formula, ...]:
    """The partials of `factor` times `carlson_integral`."""

    def partial(position: int, *operands: Any) -> Any:
        padded = (*operands[:-1], 1.0, 1.0)[:4]
        return factor * _raised(position)(*padded, None, powers=powers, degree=degree)

    return tuple(functools.partial(partial, k) for k in range(len(powers)))


def _rd(x: Any, y: Any, z: Any) -> Any:
    return apply(special.elliprd, x, y, z)


def _by_modulus(phi: Any, m: Any, is_first_kind: bool) -> Any:
    """An incomplete elliptic integral's slope in `m`: whole half turns, and the rest in Carlson's form."""
    turns = apply(np.rint, (phi - apply(np.arctan, apply(np.tan, phi))) / math.pi)
    sine, cosine = apply(np.sin, phi) * (1 - 2 * (turns % 2)), apply(np.cos, phi)
    square = cosine * cosine
    delta, whole = square + (1 - m) * sine * sine, choose(turns == 0, 0.0, m)
    if is_first_kind:
        return sine**3 / 6 * _rd(square, 1.0, delta) + 2 * turns * ellipk_slope(
            whole, apply(special.ellipk, whole)
        )
    return -(sine**3) / 6 * _rd(square, delta, 1.0) + 2 * turns * ellipe_slope(
        whole, apply(special.ellipe, whole)
    )


def _delta(phi: Any, m: Any) -> Any:
    return apply(np.sqrt, apply(np.cos, phi) ** 2 + (1 - m) * apply(np.sin, phi) ** 2)


def ellipj_slopes(u: Any, m: Any, sn: Any, cn: Any, dn: Any, amplitude: Any) -> tuple[Any, ...]:
    """In `u` and in `m`. The amplitude is the inverse of `ellipkinc`."""
    lag = _by_modulus(amplitude, m, True)
    by_m = -cn * dn * lag, sn * dn * lag, sn * (m * cn * lag - 0.5 * sn / dn), -dn * lag
    return (cn * dn, -sn * dn, -m * sn * cn, dn), by_m


def _agm_slope(a: Any, b: Any, y: Any) -> Any:
    return 2 / (3 * math.pi) * (a / y) * _rd(0.0, (b / y) ** 2, (a / y) ** 2)


ELLIPTIC: dict[str, tuple[Formula, ...]] = {
    "ellipkm1": (lambda p, y: -_rd(0.0, 1.0, p) / 6,),
    "ellipkinc": (lambda phi, m, y: 1 / _delta(phi, m), lambda phi, m, y: _by_modulus(phi, m, True)),
    "ellipeinc": (lambda phi, m, y: _delta(phi, m), lambda phi, m, y: _by_modulus(phi, m, False)),
    "agm": (_agm_slope, lambda a, b, y: _agm_slope(b, a, y)),
    "elliprf": (
        lambda x, y, z, _: -_rd(y, z, x) / 6,
        lambda x, y, z, _: -_rd(z, x, y) / 6,
        lambda x, y, z, _: -_rd(x, y, z) / 6,
    ),
    "elliprc": (lambda x, y, _: -_rd(y, y, x) / 6, lambda x, y, _: -_rd(x, y, y) / 3),
    "elliprd": _carlson(1.5, 0.5, 0.5, 1.5),
    "elliprj": _carlson(1.5, 0.5, 0.5, 0.5, 1.0),
    "elliprg": _carlson(-0.25, 0.5, 0.5, 0.5, degree=1),  # That integral diverges, but its partials do not.
}
