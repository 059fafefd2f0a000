"""`jvp_rule` and `vjp_rule`, as a user meets them. Each test gives rules to functions of its own."""

import ctypes
import ctypes.util
import functools
import math

import numpy as np
import pytest

import s2sad
from s2sad.errors import OpaqueCallError, RuleError

X = np.array([0.3, -1.2, 0.8])


def slopes(f, x):
    return [s2sad.grad(f, mode=mode)(x) for mode in ("forward", "reverse")]


def test_a_new_rule_replaces_the_source_and_what_was_compiled_from_it():
    def rounded(x):
        return np.round(x)

    def loss(x):
        return np.sum(rounded(x) * x)

    gradient = s2sad.grad(loss)
    np.testing.assert_array_equal(gradient(X), np.round(X))
    s2sad.jvp_rule(rounded)(lambda primals, tangents: (rounded(*primals), tangents[0]))
    np.testing.assert_allclose(gradient(X), np.round(X) + X)
    s2sad.vjp_rule(rounded)(lambda x: (rounded(x), lambda g: (2 * g,)))
    np.testing.assert_allclose(gradient(X), np.round(X) + 2 * X)


@pytest.mark.skipif(not ctypes.util.find_library("m"), reason="needs the C maths library")
def test_a_function_written_in_c():
    sinh = ctypes.CDLL(ctypes.util.find_library("m")).sinh
    sinh.argtypes, sinh.restype = [ctypes.c_double], ctypes.c_double

    def foreign(x):
        return sinh(x)

    def loss(x):
        return x * foreign(x)

    with pytest.raises(OpaqueCallError):
        s2sad.grad(loss)(0.5)

    @s2sad.jvp_rule(foreign)
    def rule(primals, tangents):
        value = foreign(primals[0])
        return value, math.hypot(1, value) * tangents[0]

    assert slopes(loss, 0.5) == pytest.approx([math.sinh(0.5) + 0.5 * math.cosh(0.5)] * 2)
    assert s2sad.hessian(loss)(0.5) == pytest.approx(2 * math.cosh(0.5) + 0.5 * math.sinh(0.5))


class Scaler:
    def __call__(self, x):
        return float(str(x)) * 3

    def apply(self, x):
        return float(str(x)) * 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: np.frompyfunc(lambda x: 3 * x, 1, 1),
        lambda: functools.partial(Scaler()),
        Scaler,
        lambda: Scaler().apply,
    ],
    ids=["ufunc", "partial", "object", "bound method"],
)
def test_any_callable_can_have_a_rule(make):
    f = make()
    s2sad.vjp_rule(f)(lambda x: (f(x), lambda g: (3 * g,)))
    assert slopes(lambda x: f(x * x), 2.0) == [12, 12]


def test_keywords_and_defaults_reach_the_rule_by_position():
    def power(x, n=3, scale=1.0):
        return scale * x**n

    @s2sad.jvp_rule(power)
    def rule(primals, tangents):
        (x, n, scale), (dx, dn, d_scale) = primals, tangents
        assert dn is None
        return power(x, n, scale), scale * n * x ** (n - 1) * dx + x**n * d_scale

    assert slopes(lambda x: power(x) + power(2.0, scale=x), 2.0) == [20, 20]


def test_a_forward_rule_with_a_loop_serves_reverse_mode():
    def smoothed(x):
        return np.cumsum(x * x)

    @s2sad.jvp_rule(smoothed)
    def rule(primals, tangents):
        (x,), (dx,) = primals, tangents
        change, total = np.empty_like(x), 0.0
        for i in range(len(x)):
            total += 2 * x[i] * dx[i]
            change[i] = total
        return smoothed(x), change

    for found in slopes(lambda x: smoothed(x).sum(), X):
        np.testing.assert_allclose(found, 2 * X * [3, 2, 1])


def test_each_mode_takes_its_own_rule():
    def f(x):
        return x

    s2sad.jvp_rule(f)(lambda primals, tangents: (primals[0], 2 * tangents[0]))
    s2sad.vjp_rule(f)(lambda x: (x, lambda g: (5 * g,)))
    assert slopes(lambda x: f(x), 1.0) == [2, 5]


def test_a_later_write_does_not_reach_a_pullback():
    def square(x):
        return x * x

    s2sad.vjp_rule(square)(lambda x: (square(x), lambda g: (2 * x * g,)))

    def loss(x):
        y = x.copy()
        result = square(y)
        y[:] = 7
        return result.sum()

    np.testing.assert_allclose(s2sad.grad(loss)(X), 2 * X)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize(
    "wrong",
    [lambda x, dx: dx[:2], lambda x, dx: dx.sum(), lambda x, dx: (dx, dx)],
    ids=["short", "scalar", "pair"],
)
def test_a_tangent_of_the_wrong_shape_names_the_rule(wrong, mode):
    def double(x):
        return 2 * x

    @s2sad.jvp_rule(double)
    def careless_rule(primals, tangents):
        return double(*primals), wrong(*primals, *tangents)

    with pytest.raises(RuleError, match="careless_rule"):
        s2sad.grad(lambda x: double(x).sum(), mode=mode)(X)


def by_iteration(slope, t):
    found, rest = 0 * t, slope * t
    while np.sum(rest * rest) > 1e-26:
        found, rest = found + rest / 2, rest / 2
    return found


def through_a_view(slope, t):
    held = np.zeros(4)
    held[1:][:] = t
    return slope * t if held.any() else 0 * slope


@pytest.mark.parametrize(
    "product",
    [
        lambda slope, t: np.where(t != 0, slope * t, 0.0),
        lambda slope, t: slope * t if np.any(t) else np.zeros(3),
        lambda slope, t: slope * t if np.sum(t * t) else np.zeros(3),
        lambda slope, t: slope * t if np.count_nonzero(t) else np.zeros(3),
        lambda slope, t: slope * (t / np.linalg.norm(t)) * np.linalg.norm(t),
        by_iteration,
        through_a_view,
    ],
)
def test_a_forward_rule_may_look_at_its_tangents(product):
    def sine(x):
        return np.sin(x)

    s2sad.jvp_rule(sine)(lambda primals, tangents: (sine(*primals), product(np.cos(*primals), *tangents)))
    for slope in slopes(lambda x: np.sum(sine(x)), X):
        np.testing.assert_allclose(slope, np.cos(X))
    np.testing.assert_allclose(s2sad.hessian(lambda x: np.sum(sine(x)))(X), np.diag(-np.sin(X)), atol=1e-14)


def test_a_pullback_that_skips_zeros_is_right_at_second_order():
    def cube(x):
        return x**3

    @s2sad.vjp_rule(cube)
    def cube_rule(x):
        return x**3, lambda g: (0.0,) if g == 0 else (3 * x**2 * g,)

    # At its minimum, the cotangent of `cube` is zero, and the second derivative is 2 * (3 * 2**2) ** 2.
    def misfit(x):
        return (cube(x) - 8.0) ** 2

    assert s2sad.hessian(misfit)(2.0) == pytest.approx(288.0)
    assert s2sad.grad(s2sad.grad(misfit))(2.0) == pytest.approx(288.0)
