"""The functions of `scipy.special` that are defined by others, or that have several results."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from s2sad.errors import NotStatic
from s2sad.ir.primitive import Constant, Formula, Tangent
from s2sad.rules.core.arithmetic import widened
from s2sad.rules.define import composite, primitive
from s2sad.rules.registry import Function
from s2sad.rules.scipy.functions.special_parameters import (
    ellipj_slopes,
)
from s2sad.rules.scipy.functions.special_slopes import (
    DOUBLE_FACTORIALS,
    sinc,
)
from s2sad.rules.variants import variant
from s2sad.runtime.special_functions import slopes

_ROOT_2, _ROOT_2_PI = math.sqrt(2), math.sqrt(2 * math.pi)
_hurwitz_zeta, _riemann_zeta = special._ufuncs._zeta, special._ufuncs._riemann_zeta


@composite(special.zeta)
def zeta(x: Any, q: Any = None) -> Any:
    return _riemann_zeta(x) if q is None else _hurwitz_zeta(x, q)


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


_voigt_limit = variant(special.voigt_profile, "x sigma gamma", Constant())


@composite(special.voigt_profile)
def voigt_profile(x: Any, sigma: Any, gamma: Any, /) -> Any:
    """In the wings it is a Lorentzian with corrections: there `wofz` and its factor have opposite slopes."""
    dtype = np.float32 if np.asarray(x + sigma + gamma).dtype == np.float32 else np.float64
    x, sigma, gamma = np.asarray(x, float), np.asarray(sigma, float), np.asarray(gamma, float)
    with np.errstate(all="ignore"):
        point = x + 1j * gamma
        z = point / (_ROOT_2 * sigma)
        wing = np.real(1j / point * slopes.power_series((sigma / point) ** 2, DOUBLE_FACTORIALS)) / math.pi
        core = np.real(special.wofz(z)) / (_ROOT_2_PI * sigma)
        bell = np.real(np.exp(-(z * z))) / (_ROOT_2_PI * sigma)
        wing = wing + np.where((sigma > 0) & (gamma < 1e-6 * sigma), bell, 0)
        is_wing = (sigma == 0) | ((sigma > 0) & (gamma >= 0) & (np.abs(point) > 12 * sigma))
        profile = np.where(is_wing, wing, core)
        size = np.abs(point) + np.abs(sigma)
        is_ordinary = (size > 0) & (size < np.inf)
        if not np.all(is_ordinary):
            profile = np.where(is_ordinary, profile, _voigt_limit(x, sigma, gamma))
        return np.asarray(profile, dtype)[()]


if hasattr(special, "softplus"):  # From SciPy 1.15.
    composite(special.softplus)(lambda x: np.logaddexp(0, x))


def _several_results(function: Function, slopes: Formula) -> None:
    """`slopes(*operands, *results)` gives a row for each operand: the results' slopes in it, or None."""

    def tangent(tangents: Any, y: Any, *operands: Any) -> Any:
        rows = slopes(*[widened(x, float) for x in operands], *y)
        moving = [(row, along) for row, along in zip(rows, tangents) if along is not None]
        if any(row is None for row, _ in moving):
            raise NotStatic(f"{function.__name__} has no derivative in its first argument")
        terms = [[slope * along for slope in row] for row, along in moving]
        return tuple(sum(column[1:], column[0]) for column in zip(*terms))

    primitive(function, " ".join(f"x{k + 1}" for k in range(function.nin)), Tangent(tangent))  # type: ignore[attr-defined]


def _weber(v: Any, x: Any, value: Any, slope: Any) -> Any:
    return None, (slope, (0.25 * x * x - v - 0.5) * value)


_several_results(special.airy, lambda x, ai, aip, bi, bip: [(aip, x * ai, bip, x * bi)])
_several_results(
    special.fresnel, lambda x, s, c: [(np.sin(math.pi / 2 * x * x), np.cos(math.pi / 2 * x * x))]
)
_several_results(special.sici, lambda x, si, ci: [(sinc(x), np.cos(x) / x)])
_several_results(special.shichi, lambda x, shi, chi: [(special.hyp0f1(1.5, 0.25 * x * x), np.cosh(x) / x)])
_several_results(special.itj0y0, lambda x, j, y: [(special.j0(x), special.y0(x))])
_several_results(special.iti0k0, lambda x, i, k: [(special.i0(x), special.k0(x))])
_several_results(special.ellipj, ellipj_slopes)
_several_results(special.pbdv, _weber)
_several_results(special.pbvv, _weber)
_several_results(special.pbwa, lambda a, x, w, slope: (None, (slope, (a - 0.25 * x * x) * w)))
