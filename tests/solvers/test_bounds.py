"""Minima that bounds hold, and the full output of fits."""

import numpy as np
import pytest
from scipy import optimize

from s2sad.errors import UnsupportedError
from solvers.both_modes import assert_slope, each_case, each_mode, each_nesting

MATRIX = np.array([[1.0, 0.0], [-1.0, 1.0]])


def residuals(x, c):
    return MATRIX @ x - c


def cost(x, c):
    return np.sum(residuals(x, c) ** 2)


def pairs(top):
    return [(0, top), (None, 99)]


# With x[0] held at `top`, x[1] is top + c.
HELD = {
    "L-BFGS-B": lambda c, top: optimize.minimize(cost, [0.5, 0.5], c, bounds=pairs(top)).x,
    "Nelder-Mead": lambda c, top: optimize.minimize(cost, [0.9, 3.5], c, "Nelder-Mead", bounds=pairs(top)).x,
    "Powell": lambda c, top: optimize.minimize(cost, [0.5, 0.5], c, "Powell", bounds=[(0, top), (-9, 9)]).x,
    "SLSQP": lambda c, top: optimize.minimize(cost, [0.5, 0.5], c, "SLSQP", bounds=pairs(top)).x,
    "trust-constr": lambda c, top: (
        optimize.minimize(cost, [0.5, 0.5], c, "trust-constr", bounds=optimize.Bounds(0, [top, 9])).x
    ),
    "fixed": lambda c, top: optimize.minimize(cost, [0.5, 0.5], c, bounds=[(top, top), (0, 9)]).x,
    "least_squares": lambda c, top: (
        optimize.least_squares(residuals, [0.5, 0.5], bounds=(0, [top, 9]), args=(c,)).x
    ),
    "lsq_linear": lambda c, top: optimize.lsq_linear(MATRIX, [c, c], (0, [top, 9])).x,
    "curve_fit": lambda c, top: optimize.curve_fit(
        lambda m, a, b: m @ [a, b], MATRIX[[0, 1, 1]], [c] * 3, bounds=(0, [top, 9])
    )[0],
}


@each_case(HELD)
def test_a_held_variable_moves_with_its_bound(f):
    assert_slope(lambda s: f(3 * s, s * s) @ [10, 1], 1.0, 10 * 2 + 2 + 3)


@each_nesting
def test_the_least_value_to_second_order(outer, inner):
    def least(c):
        return optimize.minimize(cost, [0.5, 0.5], c, bounds=pairs(1 / c)).fun  # (1 / c - c) ** 2

    assert outer(inner(least))(2.0) == pytest.approx(2 + 6 / 16)


@each_case(
    {
        "scalar": lambda c: c + optimize.minimize_scalar(lambda x: (x - c) ** 2, bounds=(0, 1)).x,
        "linear": lambda c: optimize.fminbound(lambda x: -x, 0, c),
        "multiplier": lambda c: (
            -optimize.minimize(lambda x: (x[0] - c) ** 2 / 2, [0.5], bounds=[(0, 1)]).jac[0]
        ),
        "nnls": lambda c: np.sum(optimize.nnls(np.eye(2), [c, -c])[0]),
        "nnls, distance": lambda c: optimize.nnls(np.eye(2), [c, -c])[1],
    }
)
def test_slopes_of_one(f):
    assert_slope(f, 1.001, 1.0)


@each_mode
@pytest.mark.parametrize("name", ["L-BFGS-B", "least_squares"])
def test_a_bound_that_is_only_touched_is_refused(name, mode):
    with pytest.raises(UnsupportedError, match="without pressing"):
        mode(lambda c: HELD[name](c, 1.0)[0])(1.0)


def test_full_output_of_leastsq():
    x, noise = np.array([1.0, 2.0, 3.0]), np.array([1.0, 1.0, -1.0])  # They are orthogonal.

    def fit(p):
        return optimize.leastsq(lambda slope: slope * p * x - x - p * noise, [1.0], full_output=True)

    assert_slope(lambda p: fit(p)[1][0, 0], 2.0, -2 / (14 * 8))
    assert_slope(lambda p: fit(p)[2]["fvec"][2], 2.0, 1.0)
