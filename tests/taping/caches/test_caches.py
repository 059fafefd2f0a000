"""A derivative survives a cache, and a comparison that is no cache keeps the plain function's path."""

import collections
import functools

import numpy as np
import pytest
from cached_programs import OF_ARRAYS, OF_NUMBERS, LastValue, law
from scipy.optimize import minimize

import s2sad
from s2sad.errors import UnsupportedError

X, TIED = np.array([0.7, 1.3, 2.0]), np.ones(3)
WEIGHTS = np.array([1.0, 2.0, 3.0])
both_modes = pytest.mark.parametrize("mode", ["forward", "reverse"])


def slope(t):
    return np.exp(-1 / t) * (1 + 1 / t)


def curvature(t):
    return np.exp(-1 / t) / t**3


def assert_right(f, x, gradient, mode):
    """From cold, after a plain call, and after a derivative call: all the orders that an optimiser takes."""
    values = []
    for _ in range(2):
        for _ in range(2):
            value, found = s2sad.value_and_grad(f, mode=mode)(x)
            np.testing.assert_allclose(found, gradient, rtol=1e-12, atol=1e-14)
            values.append(value)
        np.testing.assert_allclose(values, f(x), rtol=1e-14)


def names(maker):
    return maker.__name__


@both_modes
@pytest.mark.parametrize("maker", OF_NUMBERS, ids=names)
def test_a_cache_of_numbers(maker, mode):
    cached = maker()
    assert_right(lambda x: x[0] * cached(x[1]), X, [law(X[1]), X[0] * slope(X[1]), 0], mode)


@both_modes
@pytest.mark.parametrize("maker", OF_NUMBERS, ids=names)
def test_equal_inputs_within_one_call(maker, mode):
    cached = maker()

    def f(x):
        return sum(weight * cached(t) for weight, t in zip(WEIGHTS, x)) + cached(1.0)

    assert_right(f, TIED, WEIGHTS * slope(TIED), mode)


@both_modes
@pytest.mark.parametrize("maker", OF_ARRAYS, ids=names)
def test_a_cache_of_arrays(maker, mode):
    cached = maker()
    assert_right(lambda x: WEIGHTS @ cached(x) + cached(x)[0], X, (WEIGHTS + [1, 0, 0]) * slope(X), mode)


@pytest.mark.parametrize("maker", OF_NUMBERS[::6], ids=names)
def test_second_derivatives(maker):
    cached = maker()
    cached(X[1])
    for _ in range(2):
        np.testing.assert_allclose(s2sad.hessian(lambda x: cached(x[1]))(X), np.diag([0, curvature(X[1]), 0]))


def test_an_optimiser_leaves_its_starting_point():
    cached = LastValue()

    def misfit(x):
        return (cached(x[0]) - law(2.0)) ** 2

    assert minimize(misfit, [1.0], jac=s2sad.grad(misfit)).x == pytest.approx(2.0, abs=1e-4)


def test_a_cache_that_is_made_in_the_call_and_used_in_a_hot_loop():
    class Local:
        def __init__(self):
            self.last, self.value = 0.0, 0.0

        def at(self, t):
            if t != self.last:
                self.last, self.value = t, law(t)
            return self.value

    def f(x):
        cached, total = Local(), 0.0
        for i in range(len(x)):
            total += cached.at(x[i])
        return total

    np.testing.assert_allclose(s2sad.grad(f)(np.ones(300)), slope(1.0))


def test_a_memo_table_still_saves_work():
    calls = []

    def power(x, n, memo):
        if (x, n) not in memo:
            calls.append(n)
            memo[x, n] = x if n == 0 else 0.5 * x * (power(x, n - 1, memo) + power(x, n - 1, memo))
        return memo[x, n]

    assert s2sad.grad(lambda x: power(x, 20, {}))(1.0) == 21.0
    assert len(calls) == 21


class Model:
    def __init__(self):
        self.reference, self.previous, self.total = 1.0, 1.0, 0.0

    def set_reference(self, value):
        self.reference = value

    def at_literal(self, x):
        self.total = x[0]
        return 5 * x[1] if x[0] == 1 else x[0]

    def at_reference(self, x):
        self.total = x[0]
        return 5 * x[1] if self.total == self.reference else x[0]

    def with_time_step(self, x):
        if x[0] == self.previous:
            return self.total + 5 * x[1]
        self.total += 1 / (x[0] - self.previous)
        self.previous = x[0]
        return self.total

    def with_own_answer(self, x):
        if x[0] == self.previous:
            speed = 5.0
        else:
            speed = x[0]
        self.previous = x[0]
        return speed * x[1]

    def counting_changes(self, x):
        total = 5 * x[1]
        for value in x:
            if value != self.previous:
                total += value
                self.previous = value
        return total

    def converging(self, x):
        self.total, self.previous = 5 * x[1], 0.0
        while True:
            self.total = 0.0 * self.total + 5 * x[1]
            if abs(self.total - self.previous) < 1e-12:
                break
            self.previous = self.total
        return self.total

    def has_settled(self, value):
        if value == self.previous:
            return True
        self.previous = value
        return False

    def converging_by_a_helper(self, x):
        self.previous = 0.0
        while not self.has_settled(5 * x[1]):
            self.total += 1.0
        return self.previous

    def keeping_the_best(self, x):
        if x[0] < self.previous:
            self.previous, self.total = x[0], 1.0
        return 5 * x[1] + self.total

    def by_rounded_key(self, x, table={1.0: 5.0}):
        self.total = x[0]
        return table[round(x[0], 1)] * x[1]

    def by_membership(self, x, special=(1.0, 2.0), seen={1.0}):
        self.total = x[0]
        return 5 * x[1] if x[0] in special and x[0] in seen else x[0]


@both_modes
@pytest.mark.parametrize("name", [name for name in vars(Model) if name[0] != "_" and "set" not in name])
def test_other_comparisons_keep_their_path(name, mode):
    value, gradient = s2sad.value_and_grad(getattr(Model(), name), mode=mode)(TIED)
    assert value == getattr(Model(), name)(TIED) == 5.0
    np.testing.assert_array_equal(gradient, [0, 5, 0])


class Noisy:
    last, random = None, np.random.default_rng(0)

    def __call__(self, x):
        if x[0] != self.last:
            self.last, self.value = x[0], x[0] + self.random.normal()
        return self.value


class Integrator:
    last, total = None, 0.0

    def __call__(self, x):
        if x[0] != self.last:
            self.total += x[0]
            self.last = x[0]
        return self.total


def totals(x):
    table = {}
    for key in x:
        table[key] = table.get(key, 0.0) + key
    return sum(table.values())


def groups(x):
    table = collections.defaultdict(list)
    for key in x:
        table[key].append(key)
    return sum(map(sum, table.values()))


@both_modes
@pytest.mark.parametrize("f", [Noisy(), Integrator(), totals, groups], ids=range(4))
def test_what_cannot_be_computed_again_is_refused(f, mode):
    f(TIED)
    with pytest.raises(UnsupportedError) as caught:
        s2sad.grad(f, mode=mode)(TIED)
    assert caught.value.calls[-1].file == __file__


class Fit:
    def __init__(self):
        self.weights, self.random = X.copy(), np.random.default_rng(0)

    @functools.cache
    def noise(self, size=3):
        return self.random.normal(size=size)

    @functools.cache
    def squares(self):
        return self.weights**2

    @functools.cached_property
    def cubes(self):
        return self.weights**3

    def loss(self, weights):
        self.weights = weights
        self.squares.cache_clear()
        return self.weights @ self.noise() + self.squares().sum()


@both_modes
def test_a_cached_method_runs_again_only_if_it_reads_an_active_value(mode):
    fit = Fit()
    first = s2sad.grad(fit.loss, mode=mode)(X)
    np.testing.assert_allclose(first, fit.noise() + 2 * X)
    assert_right(fit.loss, X, first, mode)


@both_modes
def test_the_caches_of_a_varied_object(mode):
    def loss(fit):
        return fit.weights @ fit.noise() + fit.cubes.sum()

    fit = Fit()
    for _ in range(2):
        value, gradient = s2sad.value_and_grad(loss, mode=mode)(fit)
        np.testing.assert_allclose(gradient.weights, fit.noise() + 3 * X**2)
        assert value == pytest.approx(loss(fit))


class Counted:
    def __init__(self):
        self.last, self.value, self.calls = -1.0, 0.0, 0

    def __call__(self, t):
        self.calls += 1
        print("asked")
        if t != self.last:
            self.last, self.value = t, law(t)
        return self.value


WAYS = {
    "grad": lambda f: s2sad.grad(f, backend="python"),
    "forward": lambda f: s2sad.grad(f, mode="forward", backend="python"),
    "jacobian": lambda f: s2sad.jacobian(f, backend="python"),
    "vjp": lambda f: lambda x: s2sad.vjp(f, x, backend="python")[1](1.0)[0],
}


@pytest.mark.parametrize("way", WAYS)
def test_only_a_call_that_hits_is_dispatched(way, capsys, monkeypatch):
    from s2sad.api import dispatched

    cached, runs, run = Counted(), [], dispatched._run
    monkeypatch.setattr(dispatched, "_run", lambda *args: runs.append(1) or run(*args))
    derivative = WAYS[way](lambda x: cached(x[1]))
    for count, (t, is_hit) in enumerate([(1.0, False), (2.0, False), (2.0, True), (3.0, False)], 1):
        runs.clear()
        np.testing.assert_allclose(derivative(np.array([0.0, t])), [0, slope(t)])
        assert (bool(runs), cached.calls, capsys.readouterr().out) == (is_hit, count, "asked\n")


@pytest.mark.slow
def test_native_code_takes_a_miss_and_refuses_a_hit():
    cached = LastValue()
    cached(1.0)
    derivative = s2sad.grad(lambda t: cached(t), backend="native")
    assert derivative(2.0) == pytest.approx(slope(2.0))
    with pytest.raises(s2sad.DifferentiationError, match="t != self.last"):
        derivative(2.0)


def test_a_comparison_of_computed_values_is_no_cache():
    def volume(h, width):
        half = 0.5 * width
        return 2 * h * half if h == half else h * h + half * half

    class Tank:
        def __init__(self, h, width):
            self.h, self.width = h, width
            self.volume = volume(self.h, self.width)
            self.h = self.width

    derivative = s2sad.grad(lambda x: Tank(x[0], x[1]).volume)
    assert "CacheHit" not in derivative.source(X)
    np.testing.assert_allclose(derivative(np.array([1.0, 2.0])), [2, 1])


@pytest.mark.parametrize("is_warm", [False, True])
@pytest.mark.parametrize("maker", OF_NUMBERS, ids=names)
def test_a_constant_key_does_not_find_an_active_one(maker, is_warm):
    cached = maker()
    if is_warm:
        cached(5.0)
    assert s2sad.grad(lambda t: cached(t) + cached(1.0), backend="python")(1.0) == pytest.approx(slope(1.0))
