"""Evaluating the splines and grids of `scipy.interpolate`, at active points or with active values.

Constructors such as `CubicSpline` are Python over banded solves, so the dispatcher follows them as they are.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import interpolate

from s2sad.errors import NotStatic, UnsupportedError
from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Tangent
from s2sad.ir.types import Array, Type, dtype_of, ndim_of
from s2sad.rules.core.shapes import known_rank
from s2sad.rules.define import composite, primitive
from s2sad.rules.handlers import RuleContext, handles
from s2sad.rules.numpy.linalg.basics import plus
from s2sad.rules.numpy.sequences import multilinear, piece_of, trailing
from s2sad.rules.registry import Function
from s2sad.rules.symbolic import apply

_HIDES_ARRAYS = hasattr(interpolate.PPoly, "_c")


def _at_axis(values: Any, ndim: int, axis: int) -> Any:
    """The `ndim` leading axes, which are the points', moved to where the interpolated axis was."""
    values = np.asarray(values)
    return values if axis == 0 else np.moveaxis(values, tuple(range(ndim)), tuple(range(axis, axis + ndim)))


def _horner(c: Any, knots: Any, x: Any, nu: int, extrapolate: Any) -> Any:
    if isinstance(extrapolate, str):
        x = knots[0] + (x - knots[0]) % (knots[-1] - knots[0])
    piece = piece_of(knots, x)
    offset = trailing(x - knots[piece], c.ndim - 2)
    total = np.zeros_like(c[0][piece]) * offset
    for k in range(len(c) - nu):
        total = total * offset + math.perm(len(c) - 1 - k, nu) * c[k][piece]
    if extrapolate:
        return total
    return np.where(trailing((x < knots[0]) | (x > knots[-1]), c.ndim - 2), np.nan, total)


def _arrays_of(curve: Any) -> tuple[Any, Any]:
    """Its coefficients and breakpoints. In a recent SciPy, `c` and `x` are properties that do not compile."""
    return (curve._c, curve._x) if _HIDES_ARRAYS else (curve.c, curve.x)


@composite(interpolate.PPoly.__call__)
def piecewise_polynomial(self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    c, knots = _arrays_of(self)
    if not isinstance(self, interpolate.PPoly) or knots[0] > knots[-1] or nu < 0:
        raise UnsupportedError(
            "only a PPoly with increasing breakpoints is differentiated", "Use PPoly.from_bernstein_basis."
        )
    x = np.asarray(x, float)
    values = _horner(c, knots, x, nu, self.extrapolate if extrapolate is None else extrapolate)
    return _at_axis(values, x.ndim, self.axis)


def spline_values(t: Any, c: Any, x: Any, k: int, nu: int, extrapolate: Any) -> Any:
    return interpolate.BSpline.construct_fast(t, np.ascontiguousarray(c), k, extrapolate)(x, nu)


def spline_basis(t: Any, count: int, x: Any, k: int, nu: int, extrapolate: Any) -> Any:
    return spline_values(t, np.eye(count), x, k, nu, extrapolate)


def _spline_type(t: Operand, c: Operand, x: Operand, *others: Operand, extrapolate: Any) -> Type:
    return Array(np.result_type(dtype_of(type_of(c)), float), ndim_of(type_of(c)) or 2)


def _by_points(dx: Any, slopes: Any) -> Any:
    return slopes * (dx if known_rank(slopes) == 1 else dx[:, None])


def _spline_tangent(tangents: Any, y: Any, t: Any, c: Any, x: Any, k: Any, nu: Any, extrapolate: Any) -> Any:
    dt, dc, dx = tangents[:3]
    if dt is not None:
        raise NotStatic("a B-spline has no rule for its knots")
    by_values = (
        None if dc is None else apply(spline_basis, t, c.shape[0], x, k, nu, extrapolate=extrapolate) @ dc
    )
    if dx is None:
        return by_values
    return plus(by_values, _by_points(dx, apply(spline_values, t, c, x, k, nu + 1, extrapolate=extrapolate)))


def _basis_tangent(
    tangents: Any, y: Any, t: Any, count: Any, x: Any, k: Any, nu: Any, extrapolate: Any
) -> Any:
    if tangents[0] is not None:
        raise NotStatic("a B-spline has no rule for its knots")
    return _by_points(tangents[2], apply(spline_basis, t, count, x, k, nu + 1, extrapolate=extrapolate))


primitive(spline_values, "t c x k nu | extrapolate", Tangent(_spline_tangent), infer=_spline_type)
primitive(
    spline_basis, "t count x k nu | extrapolate", Tangent(_basis_tangent), infer=Array(np.dtype(float), 2)
)


def _b_spline(t: Any, c: Any, k: int, x: Any, nu: int, extrapolate: Any) -> Any:
    x, columns = np.asarray(x, float), c if c.ndim == 1 else np.reshape(c, (len(c), -1))
    values = spline_values(t, columns, np.ravel(x), k, nu, extrapolate=extrapolate)
    return np.reshape(values, x.shape + c.shape[1:])


@composite(interpolate.BSpline.__call__)
def b_spline(self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    values = _b_spline(
        self.t, self.c, self.k, x, nu, self.extrapolate if extrapolate is None else extrapolate
    )
    return _at_axis(values, np.ndim(x), self.axis)


@composite(interpolate.splev)
def splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    if ext != 0 or not isinstance(tck, tuple) or np.ndim(tck[1]) != 1:
        raise UnsupportedError("this spline is differentiated as a `BSpline` only", "Use BSpline(*tck).")
    return _b_spline(tck[0], np.asarray(tck[1]), tck[2], x, der, True)


@composite(interpolate.UnivariateSpline.__call__)
def univariate_spline(self: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    return splev(x, self._eval_args, nu, self.ext if ext is None else ext)


@handles([interpolate.make_interp_spline])
def _interpolating_spline(
    session: RuleContext, function: Function, x: Any, y: Any, k: int = 3, *others: Any, **options: Any
) -> Any:
    """Its coefficients are linear in `y`."""
    options |= dict(zip(("t", "bc_type", "axis", "check_finite"), others))
    is_linear = options.get("bc_type") in (None, "not-a-knot", "natural", "clamped")
    if not is_linear or any(each.reaches_active(x, options) for each in session.chain):
        session.refuse(
            UnsupportedError,
            "`make_interp_spline` is differentiated in `y` only, and with no end values or period.",
            "Use CubicSpline.",
        )
    spline = function(x, y, k, **options)
    weights = function(x, np.eye(len(x)), k, **{**options, "axis": 0}).c
    spline.c = session.call(np.tensordot, weights, session.call(np.asarray, y), (1, spline.axis))
    return spline


@composite(interpolate.RegularGridInterpolator.__call__)
def on_regular_grid(self: Any, xi: Any, method: Any = None) -> Any:
    grid, values = self.grid, self.values
    if (method or self.method) != "linear" or any(len(knots) < 2 for knots in grid):
        raise UnsupportedError(
            "a grid is differentiated with method='linear' only", "Use splines along each axis."
        )
    if isinstance(xi, tuple):
        points = np.stack(np.broadcast_arrays(*xi), axis=-1)
    else:
        points = np.reshape(xi, (-1, len(grid))) if np.ndim(xi) == 1 else np.asarray(xi)
    if np.iscomplexobj(points):
        raise UnsupportedError("a grid is not differentiated at complex points", "Pass their real parts.")
    if points.shape[-1] != len(grid):
        raise ValueError("The requested sample points xi have the wrong dimension")
    ends = np.array([[knots[0], knots[-1]] for knots in grid])
    outside = np.any((points < ends[:, 0]) | (points > ends[:, 1]), axis=-1)
    outside = outside & np.all(points == points, axis=-1)
    if self.bounds_error and (np.any(outside) or np.any(points != points)):
        raise ValueError("One of the requested xi is out of bounds")
    result = multilinear(grid, values, [points[..., d] for d in range(len(grid))])
    if self.bounds_error or self.fill_value is None:
        return np.asarray(result)
    return np.where(trailing(outside, values.ndim - len(grid)), self.fill_value, result)
