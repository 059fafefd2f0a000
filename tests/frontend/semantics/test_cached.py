"""`functools.cache` on constants: the real cache answers, and the rest is compiled."""

import functools
import math

import numpy as np
import pytest

import s2sad
from frontend.faithful import check, compiling
from s2sad.testing import finite_difference

SCALE = 2.0
STATE = {"x": 1.0}


@functools.cache
def nodes(order, *, scaled=False):
    points, weights = np.polynomial.legendre.leggauss(order)
    return points * (SCALE if scaled else 1), weights


@functools.cache
def binomial(n, k):
    return 1 if k in (0, n) else binomial(n - 1, k - 1) + binomial(n - 1, k)


@functools.lru_cache(maxsize=8)
def damping(t):
    return math.exp(-t)


class Mesh:
    def __init__(self, length):
        self.length = length

    @functools.cached_property
    def spacing(self):
        print("computed")
        return self.length / 7


def meshed(x, order):
    mesh = Mesh(x)
    return sum(math.sin(k * mesh.spacing) for k in range(order))


def integral(x, order):
    points, weights = nodes(order, scaled=True)
    return np.sum(weights * np.exp(x * points)) + sum(x**k / binomial(4, k) for k in range(3))


def bernstein(x, order):
    total = 0.0
    for n in range(14 * order):
        total += binomial(n, n // 2) * (x / 4) ** n * damping(0.5 * (n % 3))
    return total


@pytest.mark.parametrize("function", [integral, bernstein, meshed])
@pytest.mark.parametrize("backend", ["python", pytest.param("native", marks=pytest.mark.slow)])
def test_a_cached_function_of_constants_is_compiled(function, backend):
    orders = iter([3] * 4 + [5] * 4)
    check(function, 0.5, 0.75, fresh=lambda: (next(orders),), backend=backend)


def test_a_cache_that_is_stale_or_cleared_is_so_in_the_derivative(monkeypatch):
    with compiling():
        derivative = s2sad.value_and_grad(integral)
        for step in (
            nodes.cache_clear,
            lambda: monkeypatch.setitem(globals(), "SCALE", 3.0),
            nodes.cache_clear,
        ):
            step()
            assert derivative(0.5, 3)[0] == pytest.approx(integral(0.5, 3), rel=1e-14)


def test_a_cache_that_meets_an_active_value_is_left_to_the_dispatcher():
    @functools.cache
    def power(k):
        return STATE["x"] ** k

    def through_a_global(x):
        STATE["x"] = x
        power.cache_clear()
        return power(3)

    assert s2sad.grad(through_a_global)(2.0) == 12
    assert damping(0.25) and s2sad.grad(lambda x: damping(x))(0.25) == pytest.approx(-math.exp(-0.25))


def with_a_cache_of_its_own(x):
    @functools.lru_cache(maxsize=None)  # noqa: UP033
    def term(k):
        return x if k < 2 else term(k - 1) * x + math.cos(term(k - 2))

    return term(25)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_cache_that_the_call_makes_is_a_memo_table(mode):
    gradient = s2sad.grad(with_a_cache_of_its_own, mode=mode, backend="native")
    assert gradient(0.4) == pytest.approx(finite_difference(with_a_cache_of_its_own, 0.4), rel=1e-6)


@pytest.mark.parametrize("key", [lambda t: t, lambda t: round(t)], ids=["exact", "rounded"])
def test_such_a_cache_does_not_confuse_numbers_that_are_only_equal(key):
    def f(x):
        @functools.cache
        def square(t):
            return t * t

        return sum(square(key(t)) for t in np.array([2.0, x, 2.0]))

    assert s2sad.grad(f)(2.0) == (4.0 if key(0.5) else 0.0)
