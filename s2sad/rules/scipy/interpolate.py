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
from s2sad.rules.python.prelude import stored
from s2sad.rules.registry import Function, entry
from s2sad.rules.symbolic import apply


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
        total = total * offset + (math.perm(len(c) - 1 - k, nu) if nu else 1) * c[k][piece]
    if extrapolate:
        return total
    return np.where(trailing((x < knots[0]) | (x > knots[-1]), c.ndim - 2), np.nan, total)


@composite(interpolate.PPoly.__call__)
def piecewise_polynomial(self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    c, knots = stored(self, "c"), stored(self, "x")
    if not isinstance(self, interpolate.PPoly) or knots[0] > knots[-1] or nu < 0:
        raise UnsupportedError(
            "only a PPoly with increasing breakpoints is differentiated", "Use PPoly.from_bernstein_basis."
        )
    x = np.asarray(x, float)
    values = _horner(c, knots, x, nu, stored(self, "extrapolate") if extrapolate is None else extrapolate)
    return _at_axis(values, x.ndim, stored(self, "axis"))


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
    beyond = stored(self, "extrapolate") if extrapolate is None else extrapolate
    values = _b_spline(stored(self, "t"), stored(self, "c"), stored(self, "k"), x, nu, beyond)
    return _at_axis(values, np.ndim(x), stored(self, "axis"))


@composite(interpolate.splev)
def splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    if ext != 0 or not isinstance(tck, tuple) or np.ndim(tck[1]) != 1:
        raise UnsupportedError("this spline is differentiated as a `BSpline` only", "Use BSpline(*tck).")
    return _b_spline(tck[0], np.asarray(tck[1]), tck[2], x, der, True)


@composite(interpolate.UnivariateSpline.__call__)
def univariate_spline(self: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    return splev(x, self._eval_args, nu, self.ext if ext is None else ext)


@composite(interpolate.BivariateSpline.__call__)
def bivariate_spline(self: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
    (tx, ty, c), (kx, ky) = self.tck[:3], self.degrees
    x, y = np.asarray(x, float), np.asarray(y, float)
    if (dx and dx >= kx) or (dy and dy >= ky):
        raise ValueError("the order of a derivative must be less than the spline's degree")
    if not grid:
        x, y = np.broadcast_arrays(x, y)
    elif np.any(np.diff(np.ravel(x)) < 0) or np.any(np.diff(np.ravel(y)) < 0):
        raise ValueError("x and y must be increasing when `grid` is True")
    rows, columns = len(tx) - kx - 1, len(ty) - ky - 1
    table = np.reshape(c[: rows * columns], (rows, columns))
    along_x = spline_values(tx, table, _held(x, tx), kx, dx, extrapolate=True)
    along_y = spline_basis(ty, columns, _held(y, ty), ky, dy, extrapolate=True)
    return along_x @ along_y.T if grid else np.reshape(np.sum(along_x * along_y, axis=1), x.shape)


def _held(x: Any, knots: Any) -> Any:
    """FITPACK moves a point that is outside to the edge."""
    return np.ravel(np.where(x < knots[0], knots[0], np.where(x > knots[-1], knots[-1], x)))


def _tabulated(table: Any, x: Any) -> Any:
    """`interp1d.__call__`, for its usual kinds. The dispatcher follows the source of the others."""
    x, knots, y, kind = np.asarray(x), table.x, table.y, table._call.__name__
    if y.ndim != 1 or y.dtype != float or knots.dtype.kind not in "if" or x.dtype not in (float, int):
        raise UnsupportedError("this table is followed as it runs")
    if kind == "_call_linear_np":
        values = np.interp(x, knots, y)
    elif kind == "_call_linear":
        k = np.minimum(np.maximum(np.searchsorted(knots, x), 1), len(knots) - 1)
        values = (y[k] - y[k - 1]) / (knots[k] - knots[k - 1]) * (x - knots[k - 1]) + y[k - 1]
    elif kind == "_call_spline":
        values = b_spline(table._spline, x)[..., 0]
    else:
        raise UnsupportedError("this table is followed as it runs")
    if table._extrapolate:
        return np.asarray(values)
    below, above = x < knots[0], x > knots[-1]
    if table.bounds_error and np.any(below | above):
        raise ValueError("A value in x_new is outside the interpolation range.")
    return np.where(below, table._fill_value_below[0], np.where(above, table._fill_value_above[0], values))


def _compiled_table(lowering: Any, table: Any, x: Any) -> Any:
    is_table = lowering.class_of(table) is interpolate.interp1d  # Other classes share the method.
    return lowering.call(_tabulated, [table, x]) if is_table else NotImplemented


entry(interpolate.interp1d.__call__).static = _compiled_table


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
    grid, values = stored(self, "grid"), stored(self, "values")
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
