"""`quad`, `solve_ivp` and `odeint`, against closed forms."""

import math

import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import dblquad, odeint, quad, solve_ivp

import s2sad
from s2sad.errors import UnsupportedError
from solvers.both_modes import MODES, each_nesting, forward, reverse

TIGHT = {"rtol": 1e-9, "atol": 1e-11}


def decay(t, y, rate):
    return -rate * y


class Tank:
    def __init__(self, leak):
        self.rates = {"leak": leak}

    def __call__(self, t, y):
        return [-self.rates["leak"] * y[0]]


def from_global(k):
    global RATE
    RATE = k
    return solve_ivp(lambda t, y: -RATE * y, (0, 2), [1.0], **TIGHT).y[0, -1]


# Each is exp(-2 k).
DECAYS = {
    "args": lambda k: solve_ivp(decay, (0, 2), [1.0], args=(k,), **TIGHT).y[0, -1],
    "closure": lambda k: solve_ivp(lambda t, y: -k * y, (0, 3), [1.0], t_eval=[0, 1, 2], **TIGHT).y[0, 2],
    "object": lambda k: solve_ivp(Tank(k), (0, 2), [1.0], "LSODA", **TIGHT).y[0, -1],
    "global": from_global,
    "backwards": lambda k: solve_ivp(decay, (2, 0), [1.0], "DOP853", args=(-k,), **TIGHT).y[0, -1],
    "end time": lambda k: solve_ivp(decay, (0, k), [1.0], args=(2.0,), **TIGHT).y[0, -1],
    "start time": lambda k: solve_ivp(decay, (-k, 0), [1.0], args=(2.0,), **TIGHT).y[0, -1],
    "start value": lambda k: solve_ivp(decay, (0, 1), [np.exp(-k)], args=(k,), **TIGHT).y[0, -1],
    "interpolant": lambda k: solve_ivp(decay, (0, 3), [1.0], dense_output=True, args=(k,), **TIGHT).sol(2.0)[
        0
    ],
    "odeint": lambda k: odeint(lambda y, t: -k * y, 1.0, [0, 1, 2], **TIGHT)[2, 0],
    "odeint, times": lambda k: odeint(decay, [1.0], np.linspace(0, k, 3), (2.0,), tfirst=True, **TIGHT)[2, 0],
    "quad": lambda k: 1 - quad(lambda x, k: k * math.exp(-k * x), 0, 2, args=(k,))[0],
    "quad, limit": lambda k: quad(lambda x: np.exp(-x - k), k, np.inf)[0],
}


@pytest.mark.parametrize("f", DECAYS.values(), ids=DECAYS)
def test_value_is_the_solvers_and_slope_is_to_tolerance(f):
    value, slope = s2sad.value_and_grad(f, mode="reverse")(0.4)
    assert value == f(0.4)
    assert [slope, forward(f)(0.4)] == pytest.approx([-2 * math.exp(-0.8)] * 2, rel=1e-7)


@pytest.mark.parametrize("name", ["backwards", "quad, limit"])
@each_nesting
def test_second_order(outer, inner, name):
    assert outer(inner(DECAYS[name]))(0.4) == pytest.approx(4 * math.exp(-0.8), rel=1e-7)


def test_second_order_in_time():
    assert forward(reverse(DECAYS["end time"]))(0.4) == pytest.approx(4 * math.exp(-0.8), rel=1e-7)


def test_adjoint_of_a_stiff_system_with_several_observations():
    a, y0, times = np.array([[-200.0, 1.0], [3.0, -0.5]]), np.array([1.0, 2.0]), [0.0, 0.3, 1.0]

    def observed(a, y0):
        return 1e-9 * np.sum(solve_ivp(lambda t, y: a @ y, (0, 1), y0, "LSODA", times, **TIGHT).y)

    by_a, by_y0 = s2sad.grad(observed, (0, 1))(a, y0)
    weights = np.outer(np.ones(2), y0)
    expected = sum(scipy.linalg.expm_frechet(t * a.T, t * weights)[1] for t in times)
    np.testing.assert_allclose(by_a, 1e-9 * expected, rtol=1e-6)
    np.testing.assert_allclose(by_y0, 1e-9 * sum(scipy.linalg.expm(t * a).sum(0) for t in times), rtol=1e-6)


def test_reverse_sweep_sees_what_the_solve_saw():
    def two_legs(k):
        y, scale = np.ones(1), np.ones(1)
        for leg in (1.0, 3.0):
            rate = leg * k
            y = solve_ivp(lambda t, y: -rate * scale * y, (0, 1), y, **TIGHT).y[:, -1]
            scale[0] += 1
        return y[0]

    assert reverse(two_legs)(0.1) == pytest.approx(-7 * math.exp(-0.7), rel=1e-7)


def test_integral_in_many_parameters():
    found = s2sad.grad(lambda c: quad(lambda x: np.polyval(c, x), 0, 1)[0])(np.ones(6))
    np.testing.assert_allclose(found, 1 / np.arange(6, 0, -1))


@pytest.mark.parametrize("mode", MODES)
def test_weighted_and_nested_integrals(mode):
    def damped(k):
        return quad(lambda x: np.exp(-k * x), 0, np.inf, weight="cos", wvar=1)[0]  # k / (1 + k^2)

    def triangle(k):
        return dblquad(lambda y, x: k * k * y, 0, 1, 0, lambda x: x)[0]  # k^2 / 6

    assert mode(damped)(2.0) == pytest.approx(-3 / 25)
    assert mode(triangle)(2.0) == pytest.approx(2 / 3)


REFUSED = {
    "solve_ivp` did not converge": lambda k: solve_ivp(lambda t, y: k * y * y, (0, 1), [1.0]).y[0, -1],
    "quad` did not converge": lambda k: quad(lambda x: k / x, 0, 1)[0],
    "weight": lambda k: quad(np.exp, 0, 1, weight="cos", wvar=k)[0],
}


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("why", REFUSED)
def test_refusal(why, mode):
    with pytest.raises(UnsupportedError, match=why):
        mode(REFUSED[why])(2.0)
