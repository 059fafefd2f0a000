"""Derivatives that are known in closed form."""

import math

import pytest

import s2sad
from conformance.cases.core import babylonian, sine_over_y

BACKENDS = ["python", "numba"]
MODES = ["forward", "reverse"]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("mode", MODES)
def test_babylonian_square_root(mode, backend):
    value_and_grad = s2sad.value_and_grad(babylonian, mode=mode, backend=backend)
    assert value_and_grad(49.0) == (7.0, pytest.approx(0.07142857142857142, rel=4e-16, abs=0))
    root, slope = value_and_grad(2.0, 300)
    assert root == babylonian(2.0, 300)
    assert slope == pytest.approx(0.35355339059327373, rel=4e-16, abs=0)


def test_the_decorated_function_is_still_the_plain_one():
    decorated = s2sad.differentiate(babylonian)
    assert decorated(49.0) == 7.0
    assert decorated.__name__ == "babylonian"
    assert decorated.grad(49.0) == 0.07142857142857142


@pytest.mark.parametrize("mode", MODES)
def test_sine_over_y(mode):
    x, y = 0.7, 1.9
    gradient = s2sad.grad(sine_over_y, (0, 1), mode=mode)(x, y)
    assert gradient == pytest.approx((math.cos(x) / y + 1, -math.sin(x) / y**2), rel=1e-15, abs=0)


@pytest.mark.parametrize("mode", MODES)
def test_source_does_not_depend_on_the_number_of_steps(mode):
    gradient = s2sad.grad(babylonian, mode=mode)
    assert gradient.source(49.0, 10) == gradient.source(49.0, 10_000)
