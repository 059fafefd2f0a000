"""`functools.cache` on constants: the real cache answers, and the rest is compiled."""

import functools
import math

import numpy as np
import pytest

import s2sad
from frontend.faithful import check, compiling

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
