"""Both transforms, alone and stacked, with the optimiser on and off."""

import types

import numpy as np
import pytest

import s2sad
from autodiff.awkward_programs import PROGRAMS
from s2sad.autodiff.reverse.transform import reverse_halves
from s2sad.backend.loading import load
from s2sad.backend.python import emit
from s2sad.frontend.entry import lower_call
from s2sad.testing import finite_difference

X = np.array([0.3, 0.9, 0.5, 0.7, 0.2, 0.8])
V = np.array([1.0, -0.5, 0.25, 2.0, -1.5, 0.75])
each_program = pytest.mark.parametrize("f", PROGRAMS, ids=lambda f: f.__name__)


def uncached(f):
    return types.FunctionType(f.__code__.replace(), f.__globals__, f.__name__)


@each_program
@pytest.mark.parametrize("optimised", ["1", "0"])
def test_first_order(f, optimised, monkeypatch):
    monkeypatch.setenv("S2SAD_OPTIMIZE", optimised)
    f, want = uncached(f), finite_difference(f, X)
    value, gradient = s2sad.value_and_grad(f, backend="python")(X)
    assert value == pytest.approx(f(X), rel=1e-14)
    np.testing.assert_allclose(gradient, want, rtol=1e-7, atol=1e-9)
    assert s2sad.jvp(f, (X,), (V,), backend="python")[1] == pytest.approx(gradient @ V, rel=1e-12)


@each_program
def test_second_order_both_ways(f):
    gradient = s2sad.grad(f, backend="python")
    want = finite_difference(lambda x: gradient(x) @ V, X)
    np.testing.assert_allclose(s2sad.hvp(f, backend="python")(X, V), want, rtol=1e-6, atol=1e-8)
    twice_reversed = s2sad.grad(lambda x: gradient(x) @ V, backend="python")
    np.testing.assert_allclose(twice_reversed(X), want, rtol=1e-6, atol=1e-8)


@each_program
def test_backward_half_repeats_after_the_argument_has_changed(f):
    program = lower_call(f, (X,), {}, lambda path, value: path[0] == ("argument", 0), mode="reverse")
    halves = reverse_halves(program.function, program.varied)
    forward, backward = load(emit(halves.forward)), load(emit(halves.backward))
    x = X.copy()
    _, *saved = forward(*program.bind(f, (x,), {}))
    x[:] = np.nan
    for scale in (1.0, -2.0):
        shadow = np.ones(6)
        backward(*saved, scale, shadow)
        np.testing.assert_allclose(shadow - 1, scale * finite_difference(f, X), rtol=1e-7, atol=1e-9)


def test_a_squared_length_is_smooth_at_zero():
    def penalty(x):
        return np.linalg.norm(x) ** 2 + np.sum(np.abs(x * (1 + 1j)) ** 2) + abs(x[0]) * abs(x[0])

    np.testing.assert_array_equal(s2sad.hessian(penalty)(np.zeros(2)), np.diag([8.0, 6.0]))


@pytest.mark.parametrize("index", [(), ..., None], ids=str)
@pytest.mark.parametrize("narrow", [lambda c: c[0, 0, ...], lambda c: c[0, 0]], ids=["array", "number"])
def test_a_value_of_unknown_rank_is_indexed_when_it_has_no_axes(index, narrow):
    def f(m):
        c = m * 2
        if len(c) == 1:
            c = narrow(c)
        return np.sum(c[index] ** 2) + np.sum(3 * c)

    gradient, product = s2sad.grad(f, mode="reverse", backend="python"), s2sad.hvp(f, backend="python")
    for m in np.full((1, 1), 0.5), np.full((2, 1), 0.5):
        np.testing.assert_allclose(gradient(m), 8 * m + 6)
        np.testing.assert_allclose(s2sad.vjp(f, m, backend="python")[1](1.0)[0], 8 * m + 6)
        assert s2sad.jvp(f, (m,), (m,), backend="python")[1] == pytest.approx(5 * len(m))
        np.testing.assert_allclose(product(m, m), 8 * m)
