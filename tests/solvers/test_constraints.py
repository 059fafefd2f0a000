"""Minima under constraints, and linear programmes, against closed forms."""

import numpy as np
import pytest
from scipy import optimize, sparse

from s2sad.errors import UnsupportedError
from solvers.both_modes import assert_slope, each_case, each_mode, forward, reverse


def length(x):
    return x[0] ** 2 + 4 * x[1] ** 2


def least(constraints, method=None, **options):
    return optimize.minimize(length, [1.0, 1.0], method=method, constraints=constraints, tol=1e-10, **options)


SLACK = {"type": "ineq", "fun": lambda x: 9 - x}
# On the line x + y = s**2, the least is at x = 0.8 s**2.
ON_A_LINE = {
    "equality": lambda s: least({"type": "eq", "fun": lambda x: x[0] + x[1] - s * s}).x[0],
    "inequality": lambda s: least(
        [SLACK, {"type": "ineq", "fun": lambda x, c: sum(x) - c, "args": (s * s,)}]
    ).x[0],
    "least value": lambda s: least({"type": "eq", "fun": lambda x: x.sum() - s * s}).fun / s**2,
    "linear": lambda s: least(optimize.LinearConstraint([[1 / s, 1 / s]], s, 9)).x[0],
    "from above": lambda s: least(optimize.NonlinearConstraint(lambda x: -x.sum(), -9, -s * s)).x[0],
    "trust-constr": lambda s: least(optimize.LinearConstraint(np.ones(2), s * s, s * s), "trust-constr").x[0],
    "COBYLA": lambda s: least({"type": "ineq", "fun": lambda x: x.sum() - s * s}, "COBYLA").x[0],
    "with a bound": lambda s: least(
        {"type": "eq", "fun": lambda x: x.sum() - 2 * s * s}, bounds=[(0, 9), (1.2 * s * s, 9)]
    ).x[0],
    "fmin_slsqp": lambda s: optimize.fmin_slsqp(length, [1.0, 1.0], [lambda x: x.sum() - s * s], iprint=0)[0],
    "fmin_cobyla": lambda s: optimize.fmin_cobyla(length, [1.0, 1.0], lambda x: sum(x) - s * s)[0],
}


@each_case(ON_A_LINE, quick=["equality", "inequality", "linear", "with a bound"])
def test_a_constraint_moves_the_minimum(f):
    assert_slope(f, 1.3, 1.6 * 1.3)


def test_a_curved_constraint_to_second_order():
    def highest(a):  # The most of a x + y on the unit circle is sqrt(1 + a**2).
        circle = {"type": "eq", "fun": lambda x: x @ x - 1}
        return -optimize.minimize(lambda x: -a * x[0] - x[1], [0.5, 0.5], constraints=circle, tol=1e-12).fun

    assert forward(reverse(highest))(2.0) == pytest.approx(5**-1.5)


def plan(s, price=3.0, stock=4.0, matrix=np.array):
    """Both rows bind, so x = (stock - 3) / (s - 0.5) and y = 3 - x / 2. The last product is not made."""
    rows = matrix([[s, 1.0, 1.0], [1.0, 2.0, 1.0], [1.0, 0.0, 0.0]])
    return optimize.linprog([-price, -2.0, -0.1], rows, [stock, 6.0, 5.0])


@pytest.mark.parametrize(
    "f, slope",
    [
        (lambda s: plan(s).x[0], -1 / 1.5**2),
        (lambda s: plan(s, matrix=lambda rows: sparse.csr_array(np.array(rows))).x[1], 0.5 / 1.5**2),
        (lambda s: plan(2.0, price=1.5 * s).fun, -1),
        (lambda s: plan(2.0, stock=2 * s).slack[2], -2 / 1.5),
        (lambda s: plan(2.0, price=1.5 * s).ineqlin.marginals[0], -1),
        (lambda s: optimize.linprog([1, 2], A_eq=[[1, 1]], b_eq=[9], bounds=(0, 3 * s)).fun, -3),
    ],
)
def test_a_linear_programme(f, slope):
    assert_slope(f, 2.0, slope, rel=1e-10)


REFUSED = {
    "touched": lambda s: least({"type": "ineq", "fun": lambda x: x.sum() - s + 1}).x[0],
    "twice": lambda s: least([{"type": "ineq", "fun": lambda x: x.sum() - s}] * 2).x[0],
    "a whole edge is best": lambda s: plan(2.0, price=4 * s).x[0],
    "three rows meet": lambda s: optimize.linprog([-1, -1], [[1, 0], [0, 1], [1, 2]], [s, 1, 3]).x[0],
}


@each_mode
@each_case(REFUSED)
def test_a_degenerate_solution_is_refused(f, mode):
    with pytest.raises(UnsupportedError, match=r"without pressing|singular"):
        mode(f)(1.0)
