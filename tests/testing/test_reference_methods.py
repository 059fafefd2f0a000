import math
from dataclasses import dataclass

import numpy as np
import pytest

import s2sad
from s2sad.errors import DifferentiationError
from s2sad.testing import check_derivatives, complex_step, finite_difference

both_methods = pytest.mark.parametrize("method", [finite_difference, complex_step])
V = np.array([0.3, 1.2, -0.7])


@dataclass
class Line:
    slope: float
    points: np.ndarray
    power: int


def nested(line, shift=0.5):
    return {"y": line.slope * line.points**line.power + shift, "name": "line"}


@both_methods
def test_shape_is_output_then_input(method):
    matrix = np.arange(6.0).reshape(2, 3)
    np.testing.assert_allclose(method(lambda x: matrix @ np.sin(x), V), matrix * np.cos(V), atol=1e-10)
    assert method(lambda m: m @ V, matrix).shape == (2, 2, 3)
    assert method(np.exp, 1) == pytest.approx(math.e, rel=1e-10)


@both_methods
def test_nested_arguments_and_results(method):
    result = method(nested, Line(2.0, V, 2), wrt=(0, "shift"))
    d_line, d_shift = result["y"]
    np.testing.assert_allclose(d_line.slope, V**2)
    np.testing.assert_allclose(d_line.points, np.diag(4 * V), atol=1e-10)
    np.testing.assert_allclose(d_shift, np.ones(3))
    assert d_line.power is None and result["name"] is None


@both_methods
def test_arguments_are_left_alone(method):
    def squares_in_place(x):
        x *= x
        return x.sum()

    x = V.copy()
    np.testing.assert_allclose(method(squares_in_place, x), 2 * V)
    np.testing.assert_array_equal(x, V)


@pytest.mark.parametrize(
    ("f", "x", "slope"),
    [
        (math.log, 1e-6, 1e6),
        (math.sqrt, 1e12, 5e-7),
        (abs, 1e-4, 1.0),
        (lambda x: math.sin(1e3 * x), 0.0, 1e3),
    ],
)
def test_finite_differences_find_their_step(f, x, slope):
    assert finite_difference(f, x) == pytest.approx(slope, rel=1e-7)


def test_a_given_step_is_used_as_it_is():
    assert finite_difference(lambda x: x**3, 1.0, step=0.5) == 3.25
    assert complex_step(lambda x: x**3, 1.0, step=0.5) == 2.75


@pytest.mark.parametrize("f", [math.sin, abs, lambda x: np.linalg.norm([x, 1.0])])
def test_the_complex_step_refuses_what_is_not_analytic(f):
    with pytest.raises(DifferentiationError, match="does not apply"):
        complex_step(f, 0.5)


@pytest.mark.parametrize("options", [{"wrt": 2}, {"wrt": "z"}, {"step": 0.0}])
def test_bad_options(options):
    with pytest.raises(ValueError):
        finite_difference(lambda x: x, 1.0, **options)


def fake_compiler(monkeypatch, forward_slope, reverse_slope):
    """Let s2sad answer with the given derivatives of an elementwise function."""

    def jvp(f, primals, tangents, backend):
        return f(*primals), forward_slope(*primals) * tangents[0]

    def vjp(f, x, wrt, backend):
        return f(x), lambda cotangent: (reverse_slope(x) * cotangent,)

    monkeypatch.setattr(s2sad, "jvp", jvp, raising=False)
    monkeypatch.setattr(s2sad, "vjp", vjp, raising=False)


def opaque_sine(x):
    return np.sin(np.frombuffer(x.tobytes()))


@pytest.mark.parametrize(
    ("f", "method", "error"), [(np.sin, "dual numbers", 1e-8), (opaque_sine, "finite differences", 1e-5)]
)
def test_a_small_error_in_either_mode_is_caught(monkeypatch, f, method, error):
    def wrong(x):
        return np.cos(x) * (1 + error)

    fake_compiler(monkeypatch, np.cos, np.cos)
    check_derivatives(f, V)
    fake_compiler(monkeypatch, wrong, np.cos)
    with pytest.raises(AssertionError, match=f"forward-mode .* by {method}"):
        check_derivatives(f, V)
    fake_compiler(monkeypatch, np.cos, wrong)
    with pytest.raises(AssertionError, match="reverse-mode"):
        check_derivatives(f, V)


def test_a_point_without_a_derivative_does_not_pass(monkeypatch):
    fake_compiler(monkeypatch, np.zeros_like, np.zeros_like)
    with pytest.raises(AssertionError, match="cannot be checked"):
        check_derivatives(np.cbrt, np.zeros(1))


def test_the_compiler_passes_on_nested_arguments():
    check_derivatives(nested, Line(2.0, V, 2), wrt=(0, "shift"))


def test_the_compiler_passes_to_second_order():
    check_derivatives(lambda x, y: np.sin(x) * y, V, 0.4, wrt=(0, 1), order=2)


def with_a_cache():
    """s2sad is told that the key is a constant, so a hit loses the derivative."""
    state = {}

    def f(t):
        key = s2sad.stop_gradient(t)
        if key != state.get("key"):
            state.update(key=key, value=np.sin(t))
        return state["value"]

    return f


def test_the_check_finds_a_cache_that_loses_its_derivative():
    with pytest.raises(AssertionError, match="forward-mode derivative"):
        check_derivatives(with_a_cache(), 0.7)


def test_the_check_passes_a_cache_that_keeps_it_and_leaves_no_dual_behind():
    state = {}

    def f(t):
        if t != state.get("key"):
            state.update(key=t, value=np.sin(t))
        return state["value"]

    check_derivatives(f, 0.7, order=2)
    assert all(isinstance(each, float) for each in state.values())
