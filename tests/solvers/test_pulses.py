"""A derivative's solve meets whatever the user's solve met, and must reproduce it."""

import math

import numpy as np
import pytest
from scipy import integrate
from scipy.integrate import odeint, quad, solve_ivp

import s2sad
from s2sad.errors import UnsupportedError
from solvers.both_modes import assert_slope, each_case, each_mode, forward, reverse

METHODS = [
    "RK45",
    "LSODA",
    *(pytest.param(m, marks=pytest.mark.slow) for m in ["RK23", "DOP853", "Radau", "BDF"]),
]
TIMES = np.linspace(0, 10, 101)


def pulse(t, width=0.05):
    return np.exp(-(((t - 5) / width) ** 2))


@each_mode
@pytest.mark.parametrize("dose, base", [(0.7, 0.0), (0.0, 0.0), (0.7, 0.7)])
def test_a_dose_that_odeint_was_not_told_of(mode, dose, base):
    def level(dose):
        return odeint(lambda y, t: -y + (dose - base) * (1 < t < 2), [0.0], TIMES)[30, 0]

    assert mode(level)(dose) == pytest.approx(math.exp(-1) - math.exp(-2), rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_dose_found_by_the_first_step(method):
    def level(dose):
        def rate(t, y):
            return [dose * (1 < t < 2)]

        first = 0.9 if method == "BDF" else 1.1
        return solve_ivp(rate, (0, 50), [0.0], method, first_step=first, rtol=1e-6, atol=1e-7).y[0, -1]

    assert_slope(level, 0.7, 1.0, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_forcing_that_starts_in_underflow(method):
    def total(a):
        options = {"max_step": 0.05, "rtol": 1e-5, "atol": 1e-8}
        return solve_ivp(lambda t, y: [a * pulse(t)], (3, 6), [0.0], method, **options).y[0, -1]

    assert_slope(total, 0.7, 0.05 * math.sqrt(math.pi), rel=1e-3)


def test_odeint_with_hmax():
    def level(a):
        return odeint(lambda y, t: -y + a * pulse(t), [0.0], [3, 5.5], hmax=0.02)[1, 0]

    assert_slope(level, 0.7, 0.05 * math.sqrt(math.pi) * math.exp(0.05**2 / 4 - 0.5), rel=1e-4)


@pytest.mark.slow
def test_the_hessian_sees_a_dose():
    def level(dose):
        return odeint(lambda y, t: -y + dose**2 * (1 < t < 2), [0.0], TIMES, rtol=1e-6)[30, 0]

    assert forward(reverse(level))(0.7) == pytest.approx(2 * (math.exp(-1) - math.exp(-2)), rel=1e-3)


@pytest.mark.slow
def test_a_very_stiff_problem_observed_late():
    def robertson(k):
        def rate(y, t):
            first, second = -k * y[0] + 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
            return [first, -first - second, second]

        return odeint(rate, [1.0, 0, 0], [0, 40, 4e3, 4e5], rtol=1e-8, atol=1e-12, mxstep=5000)[1:, 0].sum()

    assert_slope(robertson, 0.04, (robertson(0.04004) - robertson(0.03996)) / 8e-5, rel=1e-3)


@each_mode
def test_a_rate_that_depends_on_its_earlier_calls_is_refused(mode):
    def drifting(k):
        seen = [0.0]

        def rate(t, y):
            seen[0] += 0.1
            return -k * seen[0] * y

        return solve_ivp(rate, (0, 1), [1.0]).y[0, -1]

    with pytest.raises(UnsupportedError, match="did not reproduce"):
        mode(drifting)(2.0)


@pytest.mark.slow
def test_a_loose_solve_of_many_cycles_has_the_true_slope():
    def angle(g, **tolerances):
        return solve_ivp(lambda t, y: [y[1], -g * np.sin(y[0])], (0, 8), [2, 0], **tolerances).y[0, -1]

    above, below = (angle(g, rtol=1e-11, atol=1e-11) for g in (6.3001, 6.2999))
    assert_slope(angle, 6.3, (above - below) / 2e-4, rel=1e-3)


def peaked(a):
    """Its broad part leads the solver to the peak, and does not vary."""
    return lambda x: 1 / (1e-4 + (x - 0.3) ** 2) + a * np.exp(-(((x - 0.3) / 1e-3) ** 2)) / 1e-3


PEAKS = {
    "finite": lambda a: quad(peaked(a), -1, 1, limit=200)[0],
    "infinite": lambda a: quad(peaked(a), -np.inf, np.inf, limit=200)[0],
    "weighted": lambda a: quad(peaked(a), -1, 1, weight="alg", wvar=(0, 1), limit=200)[0] / 0.7,
    "many parameters": lambda a: quad(lambda x, w: peaked(w.mean())(x), -1, 1, (a * np.ones(6),), limit=200)[
        0
    ],
    "many, infinite": lambda a: quad(
        lambda x, w: peaked(w.mean())(x), 0, np.inf, (a * np.ones(6),), limit=200
    )[0],
    "quad_vec": lambda a: integrate.quad_vec(peaked(a), -1, 1)[0],
}


@each_case(PEAKS, quick=["finite", "weighted", "many parameters"])
def test_a_peak_that_only_the_integrand_shows(f):
    assert_slope(f, 0.7, math.sqrt(math.pi), rel=1e-4)


@pytest.mark.slow
def test_a_peak_to_second_order():
    second = forward(forward(lambda a: quad(peaked(a * a), 0, 1, limit=200)[0]))
    assert second(0.7) == pytest.approx(2 * math.sqrt(math.pi), rel=1e-4)


def wave(a):
    return lambda x: a * np.cos(40 * x)


AT_ZERO = {
    "quad_vec": lambda a: integrate.quad_vec(wave(a), 0, 5)[0],
    "tanhsinh": lambda a: integrate.tanhsinh(lambda x, a: wave(a)(x), 0, 5, args=(a,), atol=1e-12).integral,
    "cubature": lambda a: integrate.cubature(wave(a), [0], [5], atol=1e-10).estimate[0],
}


@pytest.mark.skipif(not hasattr(integrate, "cubature"), reason="needs SciPy 1.15")
@each_case(AT_ZERO, quick=["tanhsinh"])
def test_an_integrand_that_is_zero_does_not_end_the_refinement(f):
    assert_slope(f, 0.0, math.sin(200) / 40)


@pytest.mark.skipif(not hasattr(integrate, "cubature"), reason="needs SciPy 1.15")
@each_case(
    {
        "quad_vec": lambda a: integrate.quad_vec(lambda x: np.array([x, x < a]), 0, 1)[0][1],
        "cubature": lambda a: integrate.cubature(lambda x: 1.0 * (x < a), [0], [1], rtol=1e-4).estimate[0],
    }
)
def test_a_moving_jump_under_an_array_integrator_is_refused(f):
    with pytest.raises(UnsupportedError, match="at a place that varies"):
        s2sad.grad(f)(0.3)
