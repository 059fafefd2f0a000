"""The solvers of `scipy.optimize`, against closed forms."""

import numpy as np
import pytest
from scipy import optimize

import s2sad
from s2sad.errors import UnsupportedError
from solvers.both_modes import MODES, each_nesting, forward, reverse


def excess(x, p):
    return x**3 - p


class Cube:
    def __init__(self, volume):
        self.volume = volume

    def excess(self, x):
        return x**3 - self.volume


def well(x, p):
    return np.sum(x**4 / 4 - p * x)


# Each finds the cube root of p.
CUBE_ROOTS = {
    "brentq": lambda p: optimize.brentq(excess, 0, 5, args=(p,)),
    "brentq, closure": lambda p: optimize.brentq(lambda x: x**3 - p, 0, p + 1, full_output=True)[1].root,
    "bisect, method": lambda p: optimize.bisect(Cube(p).excess, 0, 5),
    "newton": lambda p: optimize.newton(excess, p, lambda x, p: 3 * x**2, args=(p,)),
    "newton, array": lambda p: optimize.newton(excess, np.ones(2), args=(p * np.array([1.0, 2.0]),))[0],
    "root_scalar": lambda p: optimize.root_scalar(lambda x: (x**3 - p, 3 * x**2), x0=1.0, fprime=True).root,
    "root": lambda p: optimize.root(lambda v: [v[0] * v[1] - p, v[1] - v[0] ** 2], [1.0, 1.0]).x[0],
    "fsolve": lambda p: optimize.fsolve(excess, 1.0, args=p)[0],
    "fixed_point": lambda p: optimize.fixed_point(lambda x: np.sqrt(p / x), 1.0)[()],
    "minimize": lambda p: optimize.minimize(well, np.ones(2), args=(p,)).x[1],
    "minimize, slack bounds": lambda p: optimize.minimize(well, [1.0], args=(p,), bounds=[(0, None)]).x[0],
    "minimize_scalar": lambda p: optimize.minimize_scalar(well, args=(p,)).x,
    "leastsq": lambda p: optimize.leastsq(excess, [1.0], args=(p,))[0][0],
    "least_squares": lambda p: optimize.least_squares(lambda x: [x[0] ** 3 - p, 1.0], [1.0]).x[0],
}


@pytest.mark.parametrize("f", CUBE_ROOTS.values(), ids=CUBE_ROOTS)
def test_value_is_the_solvers_and_slope_is_exact(f):
    value, slope = s2sad.value_and_grad(f, mode="reverse")(2.0)
    assert value == f(2.0)
    assert [slope, forward(f)(2.0)] == pytest.approx([2 ** (-2 / 3) / 3] * 2, rel=1e-8)


@each_nesting
def test_second_order(outer, inner):
    assert outer(inner(CUBE_ROOTS["brentq, closure"]))(2.0) == pytest.approx(
        -2 / 9 * 2 ** (-5 / 3), rel=1e-10
    )


def test_third_order():
    third = forward(forward(reverse(CUBE_ROOTS["brentq"])))
    assert third(2.0) == pytest.approx(10 / 27 * 2 ** (-8 / 3), rel=1e-10)


def test_value_of_a_minimum_to_second_order():
    def least(p):
        return optimize.minimize(well, [1.0], args=(p,)).fun  # -3/4 p^(4/3)

    assert reverse(least)(2.0) == pytest.approx(-(2 ** (1 / 3)), rel=1e-6)
    assert forward(reverse(least))(2.0) == pytest.approx(-(2 ** (-2 / 3)) / 3, rel=1e-6)


def test_system_in_many_parameters():
    def first_unknown(a, b):
        return optimize.root(lambda x: a @ x - b, np.zeros(2)).x[0]

    a, b = np.array([[2.0, 1.0], [-0.5, 3.0]]), np.array([1.0, 2.0])
    by_a, by_b = s2sad.grad(first_unknown, (0, 1))(a, b)
    np.testing.assert_allclose(by_b, np.linalg.inv(a)[0])
    np.testing.assert_allclose(by_a, -np.outer(np.linalg.inv(a)[0], np.linalg.solve(a, b)))


@pytest.mark.parametrize("mode", MODES)
def test_fitted_slope_and_its_variance(mode):
    x, noise = np.array([1.0, 2.0, 3.0]), np.array([1.0, 1.0, -1.0])  # They are orthogonal.

    def fit(p):
        return optimize.curve_fit(lambda x, slope: slope * x, x, p * x + p * noise)

    assert mode(lambda p: fit(p)[0][0])(2.0) == pytest.approx(1)
    assert mode(lambda p: fit(p)[1][0, 0])(2.0) == pytest.approx(2 * 2.0 * 3 / (2 * 14))


def test_each_solve_in_a_loop_sees_its_own_closure():
    def total(p):
        result = 0.0
        for k in (1, 8):
            volume = k * p
            result += optimize.brentq(lambda x: x**3 - volume, 0, 5)
        return result

    assert reverse(total)(1.0) == pytest.approx(1.0)


def test_start_does_not_matter():
    assert reverse(lambda start: optimize.newton(excess, start, args=(2.0,)))(1.0) == 0


REFUSED = {
    "did not converge": lambda p: optimize.root(lambda x: x * x + p, 1.0).x[0],
    "did not converge,": lambda p: optimize.brentq(excess, 0, 5, args=(p,), maxiter=2, disp=False),
    "singular": lambda p: optimize.newton(lambda x: (x - p) ** 2, 0.0, lambda x: 2 * (x - p)),
    "Jacobian is singular": lambda p: optimize.minimize(lambda x: (x[0] + x[1] - p) ** 2, [0.0, 0.0]).x[0],
    "does not solve": lambda p: optimize.brentq(lambda x: x - p + np.sign(x - p), 0, 5.1),
    "stopped at": lambda p: optimize.minimize(lambda x: 1e-9 * (x[0] - p) ** 2, [0.0]).x[0],
    "hess_inv": lambda p: optimize.minimize(well, [1.0], args=(p,)).hess_inv[0, 0],
}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("why", REFUSED)
def test_refusal_names_the_users_line(why, mode):
    with pytest.raises(UnsupportedError, match=why) as refusal:
        mode(REFUSED[why])(2.0)
    assert "optimize." in refusal.value.calls[-1].text


@pytest.mark.parametrize("mode", MODES)
def test_what_the_equations_keep_moves_with_the_root(mode):
    def kept(a):
        last = {}

        def residual(y):
            last["cube"] = y**3
            return y * y - a

        optimize.brentq(residual, 0, 3)
        return last["cube"]

    assert mode(kept)(4.0) == pytest.approx(3.0)


@pytest.mark.parametrize("mode", MODES)
def test_newton_on_an_array_whose_equations_are_coupled(mode):
    def first(a):
        return optimize.newton(lambda y: y + 0.1 * y[::-1] - [a, 1], np.ones(2), np.ones_like, tol=1e-12)[0]

    assert mode(first)(2.0) == pytest.approx(1 / 0.99)
