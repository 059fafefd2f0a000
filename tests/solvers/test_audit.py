"""Every iterative routine of SciPy has a rule or is refused."""

import importlib
import inspect
from types import FunctionType

import numpy as np
import pytest
import scipy
import scipy.linalg
from scipy import integrate, optimize, sparse, stats
from scipy.sparse import linalg

from s2sad.errors import UnsupportedError
from s2sad.rules import registry
from s2sad.taping.calls.iterative import package_if_iterative
from solvers.both_modes import assert_slope, each_case, each_mode

MODULES = ["optimize", "optimize.elementwise", "integrate", "sparse.linalg", "differentiate"]
# Each is a fixed formula, gives a point that it tried, or only calls a solver that has a rule.
FOLLOWED = """approx_fprime check_grad rosen_hess rosen_hess_prod brute bracket bracket_root bracket_minimum
line_search dblquad tplquad nquad romb cumulative_simpson newton_cotes qmc_quad aslinearoperator inv
matrix_power norm onenormest jacobian hessian trapz cumtrapz simps""".split()
needs_elementwise = pytest.mark.skipif(not hasattr(integrate, "tanhsinh"), reason="needs SciPy 1.15")


@pytest.mark.parametrize("name", MODULES)
def test_no_public_function_is_followed_unless_it_is_listed(name):
    module = pytest.importorskip(f"scipy.{name}")
    functions = {each: getattr(module, each) for each in module.__all__}
    followed = {
        each
        for each, function in functions.items()
        if type(function) is FunctionType
        and registry.find(function) is None
        and package_if_iterative(inspect.unwrap(function)) is None
    }
    assert followed <= set(FOLLOWED)


@each_mode
def test_a_private_entry_point_is_refused(mode):
    simplex = importlib.import_module("scipy.optimize._optimize")._minimize_neldermead
    with pytest.raises(UnsupportedError, match="has no rule") as refusal:
        mode(lambda a: simplex(lambda x: (x[0] - a) ** 2, np.zeros(1)).x[0])(0.7)
    assert "simplex(" in refusal.value.calls[-1].text


def well(x, p):
    return np.sum(x**4 / 4 - p * x)


def excess(x, p):
    return x**3 - p


def of(f, p):
    return lambda x: f(x, p)


QUIET, BOX = {"disp": False}, [(0, 3)]
# Each finds the cube root of p.
CUBE_ROOTS = {
    "fmin": lambda p: optimize.fmin(well, [1.0], (p,), **QUIET)[0],
    "fmin, retall": lambda p: optimize.fmin(well, [1.0], (p,), retall=True, **QUIET)[0][0],
    "fmin_bfgs": lambda p: optimize.fmin_bfgs(well, [1.0], args=(p,), **QUIET)[0],
    "fmin_cg, value": lambda p: (
        -optimize.fmin_cg(well, [1.0], args=(p,), full_output=True, **QUIET)[1] / p * 4 / 3
    ),
    "fmin_ncg": lambda p: optimize.fmin_ncg(well, [1.0], excess, args=(p,), **QUIET)[0],
    "fmin_powell": lambda p: np.sum(optimize.fmin_powell(well, [1.0], (p,), **QUIET)),
    "fmin_l_bfgs_b": lambda p: optimize.fmin_l_bfgs_b(lambda x: (well(x, p), excess(x, p)), [1.0])[0][0],
    "fmin_tnc": lambda p: optimize.fmin_tnc(well, [1.0], excess, (p,), bounds=BOX, disp=0)[0][0],
    "fmin_slsqp": lambda p: optimize.fmin_slsqp(well, [1.0], args=(p,), iprint=0)[0],
    "fmin_cobyla": lambda p: optimize.fmin_cobyla(well, [1.0], [], (p,))[0],
    "fminbound": lambda p: optimize.fminbound(well, 0, 3, [p]),
    "golden": lambda p: optimize.golden(well, (p,)),
    "brent": lambda p: optimize.brent(well, (p,), optimize.bracket(well, args=(p,))[:3]),
    "brute": lambda p: optimize.brute(well, BOX, (p,), Ns=4)[0],
    "differential_evolution": lambda p: optimize.differential_evolution(well, BOX, (p,), seed=0).x[0],
    "basinhopping": lambda p: optimize.basinhopping(well, [1.0], 2, minimizer_kwargs={"args": p}, seed=0).x[
        0
    ],
    "dual_annealing": lambda p: optimize.dual_annealing(well, BOX, (p,), maxiter=5, seed=0).x[0],
    "shgo": lambda p: optimize.shgo(well, BOX, (p,)).x[0],
    "direct": lambda p: optimize.direct(well, BOX, args=(p,)).x[0],
    "broyden1": lambda p: optimize.broyden1(of(excess, p), [1.0])[0],
    "newton_krylov": lambda p: optimize.newton_krylov(of(excess, p), [[1.0]])[0, 0],
    "newton, list": lambda p: optimize.newton(lambda x, p, q: x**3 - p * q, 1.0, args=[p, 1.0]),
    "newton, array of args": lambda p: optimize.newton(excess, 1.0, args=np.array([p])),
    "newton, one element": lambda p: np.sum(
        optimize.newton(excess, np.ones(1), lambda x, p: 3 * x * x, (p,))
    ),
    "brentq, list": lambda p: optimize.brentq(lambda x, ps: x**3 - ps[0], 0, 3, [p]),
    "fixed_point, array": lambda p: optimize.fixed_point(lambda x, p: np.sqrt(p / x), 1.0, np.array([p]))[()],
    "least_squares, array": lambda p: optimize.least_squares(excess, 1.0, args=np.array([p])).x[0],
    "least_squares, loss": lambda p: optimize.least_squares(excess, 1.0, args=[p], loss="huber").x[0],
    "trust-constr": lambda p: optimize.minimize(well, [1.0], p, "trust-constr", bounds=BOX).x[0],
}


@each_case(CUBE_ROOTS)
def test_the_slope_is_the_solutions(f):
    assert_slope(f, 2.0, 2 ** (-2 / 3) / 3, rel=1e-5)


@needs_elementwise
def test_elementwise_solvers():
    from scipy.optimize import elementwise

    def both(p):
        volumes = (p * np.array([1.0, 8.0]),)
        roots = elementwise.find_root(excess, (0, 3), args=volumes).x
        roots += 0 * elementwise.find_root(excess, (0, 3), args=p).x
        minima = elementwise.find_minimum(lambda x, p: x**4 / 4 - p * x, (0.0, 1.5, 9.0), args=volumes).x
        return roots[0] + minima[1]

    assert_slope(both, 2.0, 2 ** (-2 / 3))


@needs_elementwise
@pytest.mark.slow
def test_a_difference_quotient_of_a_function_that_is_zero():
    from scipy.differentiate import derivative

    assert_slope(lambda a: derivative(lambda x: a * np.sin(30 * x), 0.0).df, 0.0, 30.0)


DATA = np.random.default_rng(0).weibull(2, 30)


def test_a_numerical_fit():
    def shape(a):
        return stats.weibull_min.fit(DATA**a, floc=0)[0]  # A power of the data divides the shape.

    assert_slope(shape, 1.3, -shape(1.3) / 1.3, rel=1e-3)


@pytest.mark.slow
@each_case(
    {
        "cauchy": lambda a: stats.cauchy.fit(a * DATA)[1],
        "t": lambda a: stats.t.fit(a * DATA, fdf=4)[2],
        "moments": lambda a: stats.maxwell.fit(a * DATA, method="MM")[1],
        "ppf": lambda a: stats.foldnorm.ppf(0.3, 1.5, scale=a),
    }
)
def test_a_fitted_scale_is_proportional_to_the_data(f):
    assert_slope(f, 1.3, f(1.3) / 1.3, rel=1e-3)


MATRIX, B = np.array([[3.0, 1, 0], [0.5, 4, 1], [0, 1, 5]]), np.array([1.0, 2, 3])


@pytest.mark.parametrize("name", ["bicg", "cgs", "qmr", "tfqmr", "gcrotmk", "lsqr", "lsmr"])
def test_a_krylov_solver_whose_right_hand_side_is_zero(name):
    def first(a):
        return getattr(linalg, name)(MATRIX + a * np.eye(3), a * B)[0][0]

    assert_slope(first, 0.0, np.linalg.solve(MATRIX, B)[0], rel=1e-4)


@pytest.mark.parametrize("rows, columns", [(3, 2), (2, 3)])
def test_least_squares_with_a_matrix_that_varies(rows, columns):
    def first(a, solve):
        return solve((MATRIX + a * np.eye(3))[:rows, :columns], B[:rows])[0]

    above, below = (first(a, lambda m, b: np.linalg.pinv(m) @ b) for a in (1e-5, -1e-5))
    assert_slope(lambda a: first(a, lambda m, b: linalg.lsqr(m, b)[0]), 0.0, (above - below) / 2e-5)


def test_least_squares_with_a_constant_matrix_of_low_rank():
    assert_slope(lambda a: linalg.lsqr(np.ones((3, 2)), a * B)[0][0], 0.7, 1.0)


def test_an_assignment_is_constant():
    def cheapest(a):
        costs = np.array([[a, 2], [3, a * a]])
        return costs[optimize.linear_sum_assignment(costs)].sum()

    assert_slope(cheapest, 0.7, 2.4)


@needs_elementwise
@pytest.mark.slow
def test_array_integrators_with_limits_that_vary():
    assert_slope(
        lambda a: integrate.tanhsinh(lambda x: x ** (a - 1), 0, a).integral, 0.5, 2**0.5 * (np.log(0.5) - 1)
    )
    assert_slope(lambda a: integrate.quad_vec(lambda x: np.exp(-a * x), a, np.inf)[0], 1.0, -3 / np.e)


def test_simpsons_rule_with_a_repeated_sample():
    y, x = np.arange(6.0) ** 2, [0, 1, 1, 2, 3, 3.0]
    assert_slope(lambda a: integrate.simpson(a * y, x=x), 1.0, integrate.simpson(y, x=x), rel=1e-12)


@pytest.mark.parametrize("t", [0.0, 1.5])
def test_the_action_of_an_exponential(t):
    expected = (MATRIX @ scipy.linalg.expm(t * MATRIX) @ B)[0]
    assert_slope(lambda t: linalg.expm_multiply(t * MATRIX, B)[0], t, expected)
    if t:
        assert_slope(lambda t: linalg.expm_multiply(sparse.csr_array(MATRIX), B, 0, t, 3)[-1, 0], t, expected)
