"""Complex states and parameters, against closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from solvers.both_modes import assert_slope, each_case, forward, reverse

FLIP = np.array([[0, 1], [1, 0]])


def rabi(w, **options):
    """The upper level holds sin(w t) ** 2."""
    generator = -1j * w * FLIP
    return solve_ivp(lambda t, y: generator @ y, (0, 1), [1 + 0j, 0], rtol=1e-8, atol=1e-10, **options)


def rabi_by_args(w):
    def rate(t, y, w):
        return [-1j * w * y[1], -1j * w * y[0]]

    return solve_ivp(rate, (0, 1), np.array([1j, 0]), "BDF", [0.5, 1], args=(w,), rtol=1e-9, atol=1e-11)


# Each is sin(w).
SINES = {
    "complex parameter": lambda w: abs(rabi(w).y[1, -1]),
    "real parameter": lambda w: rabi_by_args(w).y[1, 1].real,
    "interpolant": lambda w: -rabi(2 * w, dense_output=True).sol(0.5)[1].imag,
    "initial value": lambda w: solve_ivp(lambda t, y: 0j * y, (0, 1), [np.exp(1j * w)]).y[0, -1].imag,
    "quad": lambda w: quad(lambda x, z: z * np.exp(z * x), 0, 1, (1j * w,), complex_func=True)[0].imag,
}


@each_case(SINES, quick=["real parameter", "interpolant", "quad"])
def test_first_order(f):
    assert_slope(f, 0.7, math.cos(0.7))


@pytest.mark.slow
def test_an_event():
    def half_way(w):
        return rabi(w, events=lambda t, y: abs(y[1]) ** 2 - 0.5).t_events[0][0]

    assert_slope(half_way, 1.0, -math.pi / 4)


@pytest.mark.slow
def test_second_order():
    assert forward(reverse(SINES["complex parameter"]))(0.7) == pytest.approx(-math.sin(0.7), rel=1e-6)
