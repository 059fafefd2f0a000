"""`scipy.interpolate`. Its objects are Python, which the dispatcher follows."""

import numpy as np
from scipy import interpolate

from rules.table import M, P, V, program

KNOTS = np.array([-1.0, -0.2, 0.4, 0.7, 1.0])
TABLE = np.sin(np.outer(KNOTS, [1.0, 2.0]))
SPLINE = interpolate.CubicSpline(KNOTS, TABLE.T, axis=1)
SMOOTH, TCK = interpolate.UnivariateSpline(KNOTS, V, s=0), interpolate.splrep(KNOTS, V)
CUBIC = interpolate.interp1d(KNOTS, V, "cubic")


def constant_splines(x):
    return SPLINE(x), SPLINE(x[0, 0], 1), SMOOTH(x), interpolate.splev(x[0], TCK, 1), CUBIC(x / 2)


def cubic_through_active_points(knots, y, x):
    return interpolate.CubicSpline(knots, y, bc_type="natural")(x), interpolate.interp1d(knots, y)(x)


def b_spline_through_active_values(y, x):
    return interpolate.make_interp_spline(KNOTS, y)(x)


def grid(values, x):
    linear = interpolate.RegularGridInterpolator(
        (KNOTS, [0.0, 1.0]), values, bounds_error=False, fill_value=2
    )
    return linear((x, 0.3)), linear(x[:4].reshape(2, 2))


for function, args, covers in [
    (constant_splines, [M], [interpolate.UnivariateSpline.__call__, interpolate.splev]),
    (cubic_through_active_points, [KNOTS, V, P], interpolate.PPoly.__call__),
    (b_spline_through_active_values, [TABLE, P], interpolate.BSpline.__call__),
    (grid, [TABLE, V], interpolate.RegularGridInterpolator.__call__),
]:
    program(function, *args, covers=covers).but(static=False, single=False)


TABLES = [
    interpolate.interp1d(KNOTS, V, kind, bounds_error=False, fill_value=fill)
    for kind in ("linear", "cubic")
    for fill in ("extrapolate", (0.5, 2.0))
]
SURFACE = interpolate.RectBivariateSpline(KNOTS, KNOTS[1:], np.cos(np.outer(KNOTS, KNOTS[1:])), ky=2)
BASIS, GRID = interpolate.make_interp_spline(KNOTS, V), interpolate.RegularGridInterpolator((KNOTS,), V)
AROUND = np.array([-1.3, -0.5, 0.55, 1.2])


def constant_tables(x):
    return *[table(x) for table in TABLES], TABLES[1](x[1]), CUBIC(x[2]), BASIS(x), GRID(x[1:3, None])


def surface(x, y):
    return (
        SURFACE(x, y),
        SURFACE(x, y, grid=False),
        SURFACE(x[1], y[2], 1),
        SURFACE(x[:, None], y, 0, 1, False),
    )


program(constant_tables, AROUND, covers=interpolate.BSpline.__call__).but(single=False)
program(surface, AROUND, AROUND + 0.05, covers=interpolate.BivariateSpline.__call__).but(single=False)
