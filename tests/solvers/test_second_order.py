"""Hessians through solvers, compiled whole, against differences of the gradient."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize

import s2sad
import s2sad.testing
from cli import test_export_of_solvers as programs

POINT, TIMES = np.array([0.8, 1.3]), np.linspace(0, 2, 6)


def between_limits(p):
    return integrate.quad(lambda x: math.sin(p[0] * x * x), p[0] * p[1], p[1] ** 2)[0] ** 2


def only_limits(p):
    return integrate.quad(lambda x: math.exp(-x * x), p[0], p[1])[0]


def only_the_start(p):
    return integrate.odeint(lambda y, t: [y[1], -math.sin(y[0])], p, TIMES, **programs.TIGHT)[-1, 0]


def backwards(p):
    run = integrate.solve_ivp(lambda t, y: -p[0] * y**2, (2, 1.5), [p[1]], "Radau", **programs.TIGHT)
    return run.y[0, -1] ** 2


def crowded(p):
    coupling = np.cos(np.arange(900.0)).reshape(30, 30) / 9
    path = integrate.odeint(
        lambda y, t: p[0] * coupling @ np.tanh(y) - p[1] * y, coupling[0], TIMES, **programs.TIGHT
    )
    return np.sum(path**2)


def least_value(p):
    return optimize.minimize_scalar(lambda x: math.cosh(x - p[0]) + p[1] * x * x, tol=1e-12).fun


QUICK = [programs.by_odeint, between_limits]
SLOW = [only_limits, only_the_start, backwards, crowded, least_value, programs.by_brentq]
SLOW += [f for f in programs.SLOW if f is not programs.by_dblquad]


@pytest.mark.parametrize("f", [*QUICK, *(pytest.param(f, marks=pytest.mark.slow) for f in SLOW)])
def test_a_hessian(f, caplog):
    gradient, step = s2sad.grad(f, backend="python"), 1e-3

    def slope(v):
        at = {k: gradient(POINT + k * step * v) for k in (-2, -1, 1, 2)}
        return (8 * (at[1] - at[-1]) - (at[2] - at[-2])) / (12 * step)

    with caplog.at_level("INFO", "s2sad"):
        found = s2sad.hessian(f, backend="python")(POINT)
    assert "dispatched" not in caplog.text
    expected = np.array([slope(v) for v in np.eye(2)])
    np.testing.assert_allclose(found, expected, 0, 1e-6 * np.abs(expected).max())


@pytest.mark.slow
@pytest.mark.parametrize("is_absolute", [False, True])
def test_the_covariance_of_a_fit_is_compiled(is_absolute):
    def variance(x):
        return optimize.curve_fit(lambda t, a: a * t, x, TIMES**2, absolute_sigma=is_absolute)[1][0, 0]

    def closed_form(x):
        misfits = TIMES**2 - x * (x @ TIMES**2) / (x @ x)
        return (1 if is_absolute else misfits @ misfits / 5) / (x @ x)

    gradient = s2sad.grad(variance, backend="python")
    np.testing.assert_allclose(gradient(TIMES + 1), s2sad.testing.complex_step(closed_form, TIMES + 1), 1e-7)
    assert "solve(" in gradient.source(TIMES + 1)


def decayed(rate, start):
    return integrate.odeint(lambda y, t: -rate * y, start, [0, 2], **programs.TIGHT)[-1, 0]


def area(rate, start):
    return integrate.quad(lambda t: -rate * start * math.exp(-rate * t), 0, 2)[0] + start


def root(rate, start):
    return optimize.newton(lambda y: math.log(y / start) + 2 * rate, 0.3, tol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["python", "auto"])
@pytest.mark.parametrize("f", [decayed, area, root])
def test_mixed_and_other_orders(f, backend):
    """Each is `start * exp(-2 * rate)`."""
    expected = pytest.approx(-2 * math.exp(-1.6), rel=1e-7)
    for inner in 0, 1:
        slope, along = s2sad.grad(f, inner), [(None, 1.0), (1.0, None)][inner]
        assert s2sad.jvp(slope, (0.8, 1.3), along, backend=backend)[1] == expected
        assert s2sad.grad(slope, 1 - inner, backend=backend)(0.8, 1.3) == expected
    pushed = s2sad.grad(lambda rate: s2sad.jvp(f, (rate, 1.3), (None, 1.0))[1], mode="forward")
    assert pushed(0.8) == expected


def crossing(p):
    return integrate.odeint(lambda y, t: abs(y - p) + 1, 0.0, [0, 1], rtol=1e-10)[-1, 0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "derivative",
    [
        s2sad.grad(lambda p: integrate.quad(lambda x: np.sign(x - p), 0, 1)[0]),
        s2sad.hessian(lambda p: integrate.quad(lambda x: abs(x - p), 0, 1)[0]),
        s2sad.hessian(lambda p: integrate.quad(lambda x: math.hypot(x - p, 0.0), 0, 1)[0]),
        s2sad.hessian(lambda p: integrate.quad(lambda x: np.max(np.array([x - p, 0])), 0, 1)[0]),
        s2sad.hessian(crossing),
        s2sad.grad(s2sad.grad(crossing)),
    ],
)
def test_a_jump_or_a_kink_that_moves_is_never_passed_over(derivative):
    with pytest.raises(s2sad.DifferentiationError, match="jumps"):
        derivative(0.3)


@pytest.mark.slow
def test_a_kink_that_does_no_harm():
    def filled(p):
        """It is `tanh(p)`."""
        return integrate.odeint(lambda v, t: p * (1 - np.maximum(v, 0) * abs(v)), 0.0, [0, 1], rtol=1e-10)[
            -1, 0
        ]

    assert s2sad.hessian(filled)(0.7) == pytest.approx(-2 * math.tanh(0.7) / math.cosh(0.7) ** 2, rel=1e-6)
