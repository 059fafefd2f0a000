"""Derivatives of derivatives.

Where `backend="native"` is not asked for, `whole` shows that nothing was dispatched.
"""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from s2sad import (
    DifferentiationError,
    differentiate,
    grad,
    hessian,
    hvp,
    jacobian,
    jvp,
    jvp_rule,
    value_and_grad,
    vjp,
)

X = np.array([0.5, -1.0, 2.0])


@pytest.fixture
def whole(form, request, caplog):
    """As `form`, and the static form must be compiled whole."""
    caplog.set_level("INFO", "s2sad")
    yield form
    if request.node.callspec.params["form"] == "static":
        assert not [record.message for record in caplog.get_records("call") if "dispatched" in record.message]


def power(x, n=5):
    y = np.ones(2)
    for _ in range(n):
        y[0] *= x
    return y[0]


def by_jvp(f):
    return lambda x: jvp(f, (x,), (1.0,))[1]


def by_vjp(f):
    return lambda x: vjp(f, x)[1](1.0)[0]


@pytest.mark.parametrize("operators", list(itertools.product([grad, by_jvp, by_vjp, jacobian], repeat=2)))
def test_every_pair_of_operators(whole, operators):
    outer, inner = operators
    assert outer(inner(whole(power)))(2.0) == pytest.approx(160)


@pytest.mark.parametrize("operators", [(grad, grad, grad), (by_jvp, grad, by_jvp), (grad, by_jvp, grad)])
def test_third_order(whole, operators):
    f = whole(power)
    for operator in operators:
        f = operator(f)
    assert f(2.0) == pytest.approx(240)


def test_fifth_order():
    assert grad(grad(grad(grad(grad(lambda x: math.sin(2 * x))))))(0.3) == pytest.approx(32 * math.cos(0.6))


@pytest.mark.parametrize("outer", [grad, by_jvp])
@pytest.mark.parametrize("inner", [grad, by_jvp, by_vjp])
def test_perturbations_are_not_confused(whole, outer, inner):
    assert outer(whole(lambda x: x * inner(lambda y: x + y)(1.0)))(1.0) == 1
    assert outer(whole(lambda x: x * inner(lambda y: x * y)(x)))(3.0) == 6


def test_a_function_of_a_gradient(whole):
    f = lambda x: 1 / np.linalg.norm(x)
    h = whole(lambda x: np.sum(grad(f)(x)) ** 3)
    r = np.linalg.norm(X)
    second = 3 * np.outer(X, X) / r**5 - np.eye(3) / r**3
    assert_allclose(grad(h)(X), second @ np.full(3, 3 * np.sum(-X / r**3) ** 2))


def test_the_mixed_form(whole):
    f = lambda x, p: np.sum(p["w"] * x ** p["n"])
    h = whole(lambda x, p: np.sum(grad(f)(x, p) ** 2))
    assert_allclose(grad(h, 1)(X, {"w": X + 1, "n": 2})["w"], 8 * (X + 1) * X**2)


def test_options_of_an_inner_gradient(whole):
    def f(a, b, scale=1.0):
        return scale * a["x"] * b**2, "aux"

    def h(x):
        (value, aux), (by_a, by_b) = value_and_grad(f, (0, "b"), has_aux=True)({"x": x, "n": 1}, 3, scale=x)
        return value + by_a["x"] + by_b if aux == "aux" and by_a["n"] is None else 0.0

    assert grad(whole(h))(2.0) == 36 + 9 + 24


def test_inner_tangents_are_matched_by_key(whole):
    h = whole(
        lambda t: jvp(lambda p: p["a"] + 10 * p["b"], ({"a": t, "b": 1.0},), ({"b": t, "a": 2 * t},))[1]
    )
    assert grad(h)(1.0) == 12


def test_an_inner_tangent_of_the_wrong_shape_is_refused(form):
    with pytest.raises(DifferentiationError, match="shape"):
        grad(form(lambda x: np.sum(jvp(np.sin, (x,), (x[:1],))[1])))(X)


def test_inner_jacobians_hessians_and_products(whole):
    cubes = lambda x: np.sum(x**3) * x[0]
    assert_allclose(
        grad(whole(lambda x: np.trace(jacobian(lambda y: np.sin(y) * x)(x))))(X), np.cos(X) - X * np.sin(X)
    )
    third = jacobian(hessian(whole(lambda x: np.sum(x**4))))(X)
    assert_allclose(third, np.einsum("i,ij,ik->ijk", 24 * X, np.eye(3), np.eye(3)))
    assert_allclose(grad(whole(lambda v: v @ hvp(cubes)(X, v)))(X), 2 * hessian(cubes)(X) @ X)


def test_an_inner_derivative_leaves_its_arguments(whole):
    def squares(x, work):
        x *= x
        work[:] = x
        return np.sum(work * x)

    def h(x):
        work = np.ones(3)
        return np.sum(grad(squares)(x, work) * work + x)

    assert_allclose(grad(whole(h))(X), 12 * X**2 + 1)


def test_an_inner_pullback_can_be_called_twice(whole):
    def h(x):
        pullback = vjp(np.sin, x)[1]
        return np.sum(pullback(x)[0] + pullback(np.ones(3))[0])

    assert_allclose(grad(whole(h))(X), np.cos(X) - (X + 1) * np.sin(X))


def test_a_pullback_made_earlier_takes_only_constants():
    pullback = vjp(np.sin, X)[1]
    assert_allclose(grad(lambda g: g @ pullback(X)[0])(X + 1), X * np.cos(X))
    with pytest.raises(DifferentiationError, match="Call vjp inside"):
        grad(lambda g: np.sum(pullback(g)[0]))(X)


def test_a_custom_rule_holds_at_every_order(whole):
    def rough_exp(x):
        return 1 + x

    @jvp_rule(rough_exp)
    def _(primals, tangents):
        y = rough_exp(primals[0])
        return y, y * tangents[0]

    assert grad(grad(grad(whole(lambda x: rough_exp(2 * x)))))(1.0) == 24


@differentiate
def cube(x):
    return x**3


def test_attributes_of_a_decorated_function(whole):
    assert (
        grad(whole(lambda x: cube(x) + cube.grad(x) + cube.jvp((x,), (x,))[1] + cube.hessian(x)))(2.0) == 66
    )


def test_nesting_compiles_natively():
    assert grad(grad(power), backend="native")(2.0) == 160


def test_source_shows_each_order():
    assert "cos" in grad(grad(grad(lambda x: math.sin(x)))).source(1.0)


def test_a_decorated_method_within_a_derivative(form):
    class Spring:
        k = 3.0

        @differentiate
        def energy(self, x):
            return self.k * x**2

    spring = Spring()
    assert grad(form(lambda x: x + spring.energy(x)))(2.0) == 13
    assert grad(lambda x: spring.energy.grad(x))(2.0) == 6


def test_an_inner_derivative_counts_the_integers_of_a_list_as_the_outermost_does(whole):
    def outer(x):
        return sum(grad(lambda p: p[0] ** 2 * p[1] ** 2)([x, 3]))

    assert grad(whole(outer))(2.0) == 18 + 12 * 2.0
