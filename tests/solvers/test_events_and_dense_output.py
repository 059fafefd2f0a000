"""Events, interpolants and steppers, against closed forms."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.integrate import odeint, quad, solve_ivp

import s2sad
from s2sad.errors import UnsupportedError
from solvers.both_modes import assert_slope, each_case, each_mode, each_nesting, forward, reverse

TIGHT = {"rtol": 1e-9, "atol": 1e-11}
K = 0.7


def decay(k, method="DOP853", **options):
    return solve_ivp(lambda t, y: -k * y, (0, 5), [1.0], method, **TIGHT, **options)


def falls_to(level, terminal=True):
    def event(t, y):
        return y[0] - level

    event.terminal = terminal
    return event


def with_args(k):
    result = solve_ivp(
        lambda t, y, k: -k * y,
        (0, 5),
        [1],
        events=lambda t, y, k: k * y[0] - k / 2,
        args=np.array([k]),
        **TIGHT,
    )
    return result.t_events[0][0]


# Each is log(2) / k.
HALF_LIVES = {
    "terminal": lambda k: decay(k, events=falls_to(0.5)).t_events[0][0],
    "last time": lambda k: decay(k, events=falls_to(0.5)).t[-1],
    "second of three": lambda k: decay(
        k, events=[falls_to(2), falls_to(0.5, False), falls_to(0.25)]
    ).t_events[1][0],
    "before any output": lambda k: decay(k, "LSODA", events=falls_to(0.5), t_eval=[4.0]).t_events[0][0],
    "level": lambda k: decay(1.0, events=falls_to(2 ** (-1 / k))).t_events[0][0],
    "array of args": with_args,
    "backwards": lambda k: (
        -solve_ivp(lambda t, y: k * y, (0, -5), [1.0], events=falls_to(0.5), **TIGHT).t[-1]
    ),
    "end of sol": lambda k: decay(k, events=falls_to(0.5), dense_output=True).sol.ts[-1],
    "root of sol": lambda k: optimize.brentq(
        lambda t, sol: sol(t)[0] - 0.5, 0, 5, (decay(k, dense_output=True).sol,)
    ),
}


@each_case(HALF_LIVES)
def test_time_of_a_crossing(f):
    assert_slope(f, K, -math.log(2) / K**2)


@each_nesting
def test_time_of_an_event_to_second_order(outer, inner):
    assert outer(inner(HALF_LIVES["last time"]))(K) == pytest.approx(2 * math.log(2) / K**3, rel=1e-6)


@each_mode
def test_bouncing_ball(mode):
    def second_landing(height):
        ground = falls_to(0.0)
        ground.direction = -1
        t, state = 0.0, [height, 0.0]
        for _ in range(2):
            flight = solve_ivp(lambda t, y: [y[1], -2.0], (t, 99), state, events=ground)
            t, state = flight.t[-1], [0.0, -0.5 * flight.y_events[0][0, 1]]
        return t + flight.y[1, -1] + flight.y[0, -1]  # 2 sqrt(h), and then -sqrt(h).

    assert mode(second_landing)(4.0) == pytest.approx(0.25)


def test_an_event_on_a_large_offset_and_one_at_a_set_time():
    def landing(g):
        return solve_ivp(lambda t, y: [y[1], -g], (0, 99), [6e6 + 100, 0.0], events=falls_to(6e6)).t[-1]

    def alarm(time):
        return decay(1.0, events=lambda t, y: t - time).y_events[0][0, 0]

    assert_slope(landing, 2.0, -2.5)
    assert_slope(alarm, 1.0, -math.exp(-1))


def test_every_crossing_of_an_oscillation():
    def crossings(w):
        swing = solve_ivp(
            lambda t, y: [y[1], -w * w * y[0]], (0, 5), [1, 0], "DOP853", events=falls_to(0, False), **TIGHT
        )
        return np.column_stack([swing.t_events[0], swing.y_events[0]])

    expected = [[-(k + 0.5) * math.pi / 4, 0, -((-1) ** k)] for k in range(3)]
    for mode in "forward", "reverse":
        np.testing.assert_allclose(s2sad.jacobian(crossings, mode=mode)(2.0), expected, atol=1e-6)


@each_mode
def test_an_event_without_a_slope_is_refused_only_if_it_is_used(mode):
    def thrown(speed):
        at_top = falls_to(speed**2 / 2 - 1e-9, False)
        return solve_ivp(lambda t, y: [speed - t], (0, 2), [0.0], events=at_top, max_step=1.0, first_step=1.0)

    def by_sign(k):
        return decay(k, events=lambda t, y: np.sign(y[0] - 0.5)).t_events[0][0]

    assert mode(lambda speed: thrown(speed).y[0, -1])(1.0) == pytest.approx(2.0)
    for f in by_sign, lambda speed: thrown(speed).t_events[0][0]:
        with pytest.raises(UnsupportedError, match="grazes zero"):
            mode(f)(1.0)


def area(curve):
    return quad(lambda t: curve(t)[0], 0, 2)[0]


def by_object(k):
    model = SimpleNamespace(result=decay(k, "RK45", dense_output=True))
    return odeint(lambda z, t: model.result.sol(t), 0.0, [0, 2])[1, 0]


def by_global(k):
    global PATH
    PATH = decay(k, "LSODA", dense_output=True).sol
    return solve_ivp(lambda t, z: PATH(t), (0, 2), [0.0], "DOP853", **TIGHT).y[0, -1]


def by_distribution(k):
    lifetime = stats.expon(scale=1 / k)
    return quad(lifetime.sf, 0, 2)[0]


# Each is (1 - exp(-2 k)) / k.
AREAS = {
    "closure": lambda k: area(decay(k, dense_output=True).sol),
    "args": lambda k: quad(lambda t, sol: sol(t)[0], 0, 2, (decay(k, dense_output=True).sol,))[0],
    "object": by_object,
    "global": by_global,
    "frozen distribution": by_distribution,
    "fixed_quad": lambda k: integrate.fixed_quad(decay(k, dense_output=True).sol, 0, 2, n=8)[0][0],
}


@each_case(AREAS, quick=["closure", "args", "object", "frozen distribution"])
def test_a_result_inside_an_integrator(f):
    assert_slope(f, K, (math.exp(-2 * K) * (2 * K + 1) - 1) / K**2, rel=1e-5)


@pytest.mark.slow
@each_nesting
def test_dense_output_inside_an_integral_to_second_order(outer, inner):
    expected = (2 - math.exp(-2 * K) * (4 * K * K + 4 * K + 2)) / K**3
    assert outer(inner(AREAS["closure"]))(K) == pytest.approx(expected, rel=1e-5)


def test_dense_output_of_a_state_at_rest():
    def mean(y0):
        rest = solve_ivp(lambda t, y: [y[1], -25 * y[0]], (0, 2), [y0, 0.0], dense_output=True, rtol=1e-6)
        return area(rest.sol)

    assert_slope(mean, 0.0, math.sin(10) / 5, rel=1e-3)


def stepped(method, y0, k, end):
    stepper = getattr(integrate, method)(lambda t, y: -k * y, 0, [y0], end, rtol=1e-6, atol=1e-8)
    while stepper.status == "running":
        stepper.step()
    return stepper


@pytest.mark.parametrize(
    "method", ["DOP853", *(pytest.param(m, marks=pytest.mark.slow) for m in ["RK45", "BDF", "LSODA"])]
)
def test_a_solver_stepped_by_hand(method):
    assert_slope(lambda k: stepped(method, 1.0, k, k).y[0], K, -2 * K * math.exp(-K * K), rel=1e-4)
    assert reverse(lambda y0: stepped(method, y0, 1.0, 3.0).y[0])(0.0) == pytest.approx(
        math.exp(-3), rel=1e-4
    )
    at_end = forward(lambda k: stepped(method, 1.0, k, 1.0).dense_output()(1.0)[0])
    assert at_end(K) == pytest.approx(-math.exp(-K), rel=1e-4)
