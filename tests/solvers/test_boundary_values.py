"""`solve_bvp`, against closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_bvp

from s2sad.errors import UnsupportedError
from solvers.both_modes import assert_slope, each_case, each_mode, forward, reverse


def fin(k=1.0, length=1.0, base=1.0):
    """The tip is at base / cosh(k length)."""
    x = np.linspace(0, length, 5)
    return solve_bvp(
        lambda x, y: np.vstack([y[1], k * k * y[0]]),
        lambda a, b: [a[0] - base, b[1]],
        x,
        np.ones((2, 5)),
        tol=1e-6,
    )


TIP = -math.tanh(0.7) / math.cosh(0.7)


@pytest.mark.parametrize(
    "f, slope",
    [
        (lambda k: fin(k).y[0, -1], TIP),
        (lambda length: fin(length=length).y[0, -1], TIP),
        (lambda base: fin(base=base).sol(0.33)[0], math.cosh(0.67) / math.cosh(1)),
        pytest.param(lambda length: fin(length=length).sol(length)[0], TIP, marks=pytest.mark.slow),
        pytest.param(lambda k: fin(k).yp[1, 0] + fin(length=k).x[-1], 2.4, marks=pytest.mark.slow),
    ],
)
def test_a_cooling_fin(f, slope):
    assert_slope(f, 0.7, slope)


def frequency(length):
    x = np.linspace(0, length, 9)
    guess = np.array([np.sin(np.linspace(0, 3, 9)), np.cos(np.linspace(0, 3, 9))])

    def ends(a, b, p):
        return np.array([a[0], b[0], a[1] - p[0]])

    return solve_bvp(lambda x, y, p: [y[1], -(p[0] ** 2) * y[0]], ends, x, guess, [1.5], tol=1e-6).p[0]


def test_a_parameter_that_the_solver_finds():
    assert_slope(frequency, 2.0, -math.pi / 4)


@pytest.mark.slow
def test_second_order():
    assert forward(reverse(frequency))(2.0) == pytest.approx(math.pi / 4, rel=1e-6)


def loaded(load, **options):
    x = np.linspace(0, 1, 6)
    return solve_bvp(
        lambda x, y: [y[1], load(x)], lambda a, b: [a[0], b[0]], x, np.zeros((2, 6)), **options
    ).y[1, 0]


@each_mode
@each_case(
    {
        "jump": lambda a: loaded(lambda x: 1.0 * (x < a + 0.33), tol=0.1),
        "unresolved": lambda a: loaded(lambda x: a * np.cos(40 * x)),
    }
)
def test_refusal(f, mode):
    with pytest.raises(UnsupportedError, match=r"at a place that varies|not the derivative"):
        mode(f)(0.0)
