"""Whole models compile, and have the plain function's value and the derivatives of finite differences."""

import numpy as np
import pytest

import s2sad
from tests.frontend.containers.checks import compiled_only, directional_difference
from tests.frontend.containers.programs import PROGRAMS

QUICK = ["dijkstra", "named_routes", "master_equation", "moving_windows", "event_queue", "spreading"]
NAMES = [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in PROGRAMS]
pytestmark = pytest.mark.usefixtures(compiled_only.__name__)


def check_gradient(name, **options):
    gradient = None
    for size in (2, 3):  # Other keys and lengths.
        f, (x, *rest) = PROGRAMS[name](size)
        gradient = gradient or s2sad.value_and_grad(f, **options)
        value, found = gradient(x, *rest)
        direction, expected = directional_difference(lambda x: f(x, *rest), x)
        assert value == pytest.approx(f(x, *rest), rel=1e-12)
        assert np.sum(found * direction) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_reverse_mode(name):
    check_gradient(name, mode="reverse", backend="python")


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.parametrize(("mode", "backend"), [("forward", "python"), ("reverse", "native")])
def test_forward_mode_and_native_code(name, mode, backend):
    check_gradient(name, mode=mode, backend=backend)


@pytest.mark.parametrize(
    "name", [NAMES[0], *[pytest.param(x, marks=pytest.mark.slow) for x in [*PROGRAMS][1:]]]
)
def test_second_derivatives(name):
    f, (x, *rest) = PROGRAMS[name](2)
    gradient = s2sad.grad(f, backend="python")
    direction, expected = directional_difference(lambda x: gradient(x, *rest), x)
    found = s2sad.hvp(f, backend="python")(x, direction, *rest)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7 * abs(f(x, *rest)))
