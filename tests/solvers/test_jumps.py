"""A jump whose position varies is refused. Fixed jumps, kinks and steep slopes are not."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate
from scipy.integrate import RK45, odeint, quad, quad_vec, solve_ivp
from scipy.interpolate import PPoly, make_interp_spline

import s2sad
from s2sad.errors import UnsupportedError

TIGHT = {"rtol": 1e-9, "atol": 1e-11}
STAIRS = PPoly([[1.0, 3.0]], [0.0, 0.5, 9.0])
TENT = make_interp_spline([0.0, 0.5, 2.0], [1.0, 2.0, 1.0], 1)


def final(rate, y0=1.0, **options):
    return solve_ivp(rate, (0, 1), [y0], **options).y[0, -1]


MOVING = [
    lambda a: quad(lambda s: 1.0 if s < a else 2.0, 0, 1)[0],
    lambda a: quad(lambda s: 5 * s + (s > a), 0, 1, points=[a])[0],
    lambda a: final(lambda t, y: -y * (1.0 if t < a else 3.0)),
    lambda a: final(lambda t, y: -y * np.where(t < a, 1.0, 1.1), **TIGHT),
    lambda a: final(lambda t, y: np.where(y < 0.5, 1.0, 3.0), a, method="Radau"),
    lambda a: odeint(lambda y, t, a: -y + (t > a), 1.0, [0, 1], args=(a,))[-1, 0],
    lambda a: final(lambda t, y: STAIRS(y), a, **TIGHT),
    lambda a: quad(lambda s: STAIRS(s + a), 0, 1)[0],
    lambda a: final(lambda t, y: 2 + (y - 0.75) / abs(y - 0.75), a, **TIGHT),
    lambda a: quad(lambda s: math.atan(1 / (s - a)), 0, 1)[0],
    lambda a: quad(lambda s: np.arctan(np.tan(s + 3 * a)), 0, 1)[0],
    lambda a: quad(lambda s: 1.0 * np.array([s + a]).astype(int)[0], 0, 1)[0],
    lambda a: quad(lambda s: np.fmax(1 + np.sqrt(np.abs(s) - a), 0), 0, 1, limit=200)[0],
    lambda a: quad(lambda s: math.tanh(1e12 * (s - a)), 0, 1)[0],
    lambda a: quad(lambda s: math.log(abs(s - a)), 0, 1, points=[a])[0],
    lambda a: quad_vec(lambda s: np.tanh(1e12 * (s - a)), 0, 1)[0],
    lambda a: final(lambda t, y: 2 + np.sign(y), -a, **TIGHT),
    lambda a: final(lambda t, y: 2 + np.tanh(1e10 * (y - a)), 0.0),
    lambda a: quad(lambda s: np.tanh(1e5 * (s - a)), 0, 1, points=[a])[0],
    lambda a: final(lambda t, y: 9 * (t % 0.05 < 0.025) + (t > a + 0.01) - y, max_step=0.01),
    lambda a: final(lambda t, y: np.sqrt(0.301 - a) * (1 + (t > a)) + 0 * y),
]


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("f", MOVING)
def test_a_moving_jump_is_refused(f):
    with pytest.raises(UnsupportedError, match="at a place that varies"):
        s2sad.grad(f)(0.3)


@pytest.mark.parametrize(
    "f, slope",
    [
        (lambda a: quad(lambda s: a * (s < 0.4), 0, 1, points=[0.4])[0], 0.4),
        (lambda a: quad(lambda s: max(s - a, 0.0), 0, 1, points=[a])[0], -0.7),
        (lambda a: quad(lambda s: math.tanh(200 * (s - a)), 0, 1)[0], -2.0),
        (lambda a: quad(lambda s: 1.0 * (s < a), 0, a)[0] + quad(lambda s: 5.0 * (s <= a), a, 1)[0], 1.0),
        (lambda a: quad(lambda s: float(Fraction(1)) * (s < a), 0, a)[0], 1.0),
        (lambda a: final(lambda t, y: 100 + 0.3 * np.tanh(1e4 * (t - a)) + 0 * y), -0.6),
        (lambda a: final(lambda t, y: -a * y * (t < 0.4), **TIGHT), -0.4 * math.exp(-0.12)),
    ],
)
def test_the_rest_is_differentiated(f, slope):
    assert s2sad.grad(f)(0.3) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_pulse_between_critical_times_is_not_stepped_over(mode):
    def dose(a):
        times = [0, 5, 5.5, 6, 20]
        return odeint(lambda y, t: a * (5 <= t <= 6), 0.0, times, tcrit=times[1:], rtol=1e-6)[-1, 0]

    assert s2sad.grad(dose, mode=mode)(0.3) == pytest.approx(1.0, rel=1e-4)


def test_the_adjoint_sees_a_pulse_that_the_state_saw():
    def dose(a):
        def rate(t, y):
            return [np.cos(t), a * np.exp(-((t - 25) ** 2))]

        return solve_ivp(rate, (0, 50), [0.0, 0.0], rtol=1e-7, atol=1e-7).y[1, -1]

    assert s2sad.grad(dose, mode="reverse")(0.3) == pytest.approx(math.sqrt(math.pi), rel=1e-5)


@pytest.mark.parametrize(
    "f",
    [
        lambda a: quad(lambda s: TENT(s + a), 0, 1)[0],
        lambda a: final(lambda t, y: 1 + np.sqrt((y - 0.75) ** 2), a, **TIGHT),
    ],
)
def test_a_hidden_kink_is_refused_in_a_second_derivative(f):
    with pytest.raises(UnsupportedError, match="at a place that varies"):
        s2sad.hessian(f)(0.3)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize("steepness", [1e3, 1e5])
@pytest.mark.parametrize("switch", [lambda t, y: t + 0 * y, lambda t, y: y], ids=["in time", "in the state"])
@pytest.mark.parametrize("two", [lambda: 2.0, lambda: float(Fraction(2))], ids=["compiled", "dispatched"])
def test_a_smooth_step_that_the_solver_strides_over(two, switch, steepness, mode):
    """The rate goes from 1 to 3, so each unit that the step moves costs 2."""

    def f(a):
        return final(lambda t, y: two() + np.tanh(steepness * (switch(t, y) - a)), 0.0)

    assert s2sad.grad(f, mode=mode)(0.55) == pytest.approx(-2.0, rel=1e-3)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_smooth_step_at_the_start_of_a_step_by_hand(mode):
    def f(a):
        stepper = RK45(lambda t, y: np.array([2 + np.tanh(1e4 * (t - a))]), 0, np.zeros(1), 2.0)
        while stepper.status == "running":
            stepper.step()
        return stepper.y[0]

    assert s2sad.grad(f, mode=mode)(1.1) == pytest.approx(-2.0, rel=1e-3)


@pytest.mark.skipif(not hasattr(integrate, "tanhsinh"), reason="needs SciPy 1.15")
def test_a_moving_jump_is_refused_in_tanhsinh():
    with pytest.raises(UnsupportedError, match="at a place that varies"):
        s2sad.grad(lambda a: integrate.tanhsinh(lambda x: 1.0 * (x < a), 0, 2, rtol=1e-3).integral)(1.1)
