"""Recursive functions compile whole, and natively."""

import math
import sys
from dataclasses import dataclass, field

import numpy as np
import pytest

import s2sad
from s2sad.testing import finite_difference

X = np.array([0.7, 0.4, 1.3])


def determinant(a):
    n = len(a)
    if n == 1:
        return a[0, 0]
    total = 0.0
    for j in range(n):
        minor = np.empty((n - 1, n - 1))
        minor[:, :j], minor[:, j:] = a[1:, :j], a[1:, j + 1 :]
        total += (-1) ** j * a[0, j] * determinant(minor)
    return total


def by_minors(p):
    return determinant(np.sin(np.outer(p, p) + np.diag(p)))


def power(x, n):
    if n == 0:
        return 1
    half = power(x, n // 2)
    return half * half * x if n % 2 else half * half


def by_squaring(p):
    return power(p[0], len(p) + 10) * p[1]


def ping(x, n):
    return x if n <= 0 else math.sin(pong(x * 1.1, n - 1)) + 0.1 * ping(x, n - 2)


def pong(x, n):
    return x * x if n <= 0 else ping(math.cos(x), n - 1) * pong(x, n - 3)


def mutual(p):
    return ping(p[0], 2 * len(p)) * pong(p[1], len(p))


def simpson(f, a, b, fa, fb, tolerance):
    middle = (a + b) / 2
    fm = f(middle)
    coarse, fine = (b - a) * (fa + fb) / 2, (b - a) * (fa + 4 * fm + fb) / 6
    if abs(fine - coarse) < tolerance:
        return fine
    return simpson(f, a, middle, fa, fm, tolerance / 2) + simpson(f, middle, b, fm, fb, tolerance / 2)


def adaptive(p):
    def f(t):
        return math.exp(-p[0] * t * t) * p[1]

    return simpson(f, 0.0, p[2], f(0.0), f(p[2]), 1e-3)


def butterflies(u):
    if len(u) > 1:
        half = len(u) // 2
        butterflies(u[:half])
        butterflies(u[half:])
        for k in range(half):
            u[k], u[half + k] = math.sin(u[k] + u[half + k]), u[k] * u[half + k]


def in_place(p):
    u = np.sin(np.arange(8) * p[0] + p[1]) * p[2]
    butterflies(u)
    return u @ u


def cycle(u, f):
    u[1:-1] = 0.5 * (u[2:] + u[:-2] + f[1:-1])
    if len(u) > 3:
        residual = f - np.sin(u)
        u[::2] += 0.1 * cycle(np.zeros(len(u) // 2 + 1), residual[::2])
    return u


def multigrid(p):
    u = np.linspace(0, p[0], 9)
    return np.sum(cycle(u, np.cos(u * p[1]) * p[2]) * u)


def extremes(v):
    if len(v) == 1:
        return v[0], v[0]
    (a, b), (c, d) = extremes(v[: len(v) // 2]), extremes(v[len(v) // 2 :])
    return min(a, c), max(b, d)


def two_results(p):
    low, high = extremes(np.sin(np.outer(p, p + 1).ravel()))
    return low * high


def counting(p):
    calls, total = 0, 0.0

    def walk(x, depth):
        nonlocal calls, total
        calls += 1
        total += x / calls
        if depth:
            walk(x * p[0], depth - 1)
            walk(math.sin(x + total), depth - 1)

    walk(p[1], len(p))
    return total * calls


def collecting(p):
    leaves = []

    def split(a, b):
        if b - a < 0.2:
            leaves.append(a * b)
        else:
            split(a, a + p[1] * (b - a))
            split(a + p[1] * (b - a), b)

    split(p[0], p[0] + p[2])
    return sum(leaf * leaf for leaf in leaves)


class Tally:
    def __init__(self):
        self.sum = 0.0

    def add(self, x, n):
        if n > 0:
            self.sum += x * math.cos(self.sum)
            self.add(x * x, n - 1)


def changing_an_object(p):
    tally = Tally()
    tally.add(p[0], len(p))
    return tally.sum * p[1]


def first_above(v, k, level):
    if k == len(v):
        return None
    return v[k] * level if v[k] > level else first_above(v, k + 1, level)


def maybe_nothing(p):
    found = first_above(p, 0, p[0] + p[1])
    return 0.0 if found is None else found


def rows(v, depth):
    if depth == 0:
        return np.sin(v)
    return np.concatenate([rows(v * 0.5, depth - 1), rows(v[::-1], depth - 1) * v[0]])


def growing_arrays(p):
    return np.sum(rows(p, len(p)) ** 2)


@dataclass
class Branch:
    length: float
    children: list = field(default_factory=list)

    def mass(self, radius):
        return self.length * radius**2 + sum(child.mass(0.8 * radius) for child in self.children)


def grown(depth):
    return Branch(1.0 + depth, [grown(depth - 1) for _ in range(1 + depth % 3)] if depth else [])


TREE = grown(6)


def over_a_tree(p):
    return math.sin(TREE.mass(p[0]) * 0.01) * p[1]


def backtracking(p):
    chosen = []

    def total(first):
        found = math.sin(sum(chosen))
        for k in range(first, len(p)):
            chosen.append(p[k])
            found += total(k + 1)
            chosen.pop()
        return found

    return total(0)


def setting_back(p):
    scale, options = 1.0, {"shift": 0.0}

    def total(depth):
        nonlocal scale
        if depth == 0:
            return scale + options["shift"]
        before = scale, options["shift"]
        scale, options["shift"] = scale * p[depth - 1], math.sin(p[0] * scale)
        inner = total(depth - 1)
        scale, options["shift"] = before
        return inner * total(depth - 1)

    return total(len(p))


PROGRAMS = [
    *(by_minors, by_squaring, mutual, adaptive, in_place, multigrid, two_results, counting, collecting),
    *(changing_an_object, maybe_nothing, growing_arrays, over_a_tree, backtracking, setting_back),
]


@pytest.mark.parametrize("function", PROGRAMS)
def test_first_and_second_derivatives(function):
    assert "_backward(" in s2sad.grad(function, mode="reverse", backend="python").source(X)
    expected = finite_difference(function, X)
    for mode in ("forward", "reverse"):
        value, gradient = s2sad.value_and_grad(function, mode=mode, backend="python")(X)
        assert value == pytest.approx(function(X), rel=1e-13)
        np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-8)
    gradient = s2sad.grad(function, mode="reverse", backend="python")
    curvature = finite_difference(gradient, X)
    for mode in ("forward", "reverse"):
        found = s2sad.jacobian(gradient, mode=mode, backend="python")(X)
        np.testing.assert_allclose(found, curvature, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("function", PROGRAMS)
def test_natively(function):
    found = s2sad.grad(function, mode="reverse", backend="native")(X)
    np.testing.assert_allclose(found, finite_difference(function, X), rtol=1e-6, atol=1e-8)


def test_a_pullback_can_be_called_again():
    _, pullback = s2sad.vjp(in_place, X, backend="python")
    for scale in (1.0, 2.0):
        np.testing.assert_allclose(pullback(scale)[0], scale * finite_difference(in_place, X), rtol=1e-6)


def descent(x, n):
    return x if n == 0 else descent(x, n - 1) + x


def deepest():
    """The greatest `n` that the plain function takes, when called by this function's caller."""
    n = sys.getrecursionlimit()
    while True:
        try:
            descent(1.0, n)
            return n + 1
        except RecursionError:
            n -= 1


@pytest.mark.parametrize("backend", ["python", "native"])
@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_it_goes_as_deep_as_the_plain_function_and_then_raises(mode, backend):
    gradient, n = s2sad.grad(descent, mode=mode, backend=backend), deepest()
    assert descent(1.0, n) == gradient(1.0, n) == n + 1
    for too_deep in (10**7, -1):
        with pytest.raises(RecursionError):
            gradient(1.0, too_deep)
    assert gradient(1.0, 3) == 4


def test_the_source_has_the_function_under_its_own_name():
    source = s2sad.grad(by_minors, backend="python", mode="reverse").source(X)
    assert source.count("def determinant_forward(") == source.count("def determinant_backward(") == 1
