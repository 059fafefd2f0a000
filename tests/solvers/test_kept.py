"""What a function keeps while a solver calls it: right, or refused if it is used."""

import functools
import math
from collections import deque

import numpy as np
import pytest
from scipy import optimize
from scipy.integrate import odeint, quad, solve_ivp
from scipy.sparse.linalg import cg

import s2sad
from s2sad.errors import UnsupportedError
from solvers.both_modes import assert_slope, each_case, each_mode, forward, reverse

K = 0.7


def solved(rate, y0=1.0, method="DOP853"):
    return solve_ivp(rate, (0, 1), [y0], method, rtol=1e-8, atol=1e-10).y[0, -1]


class Model:
    """Each method is the rate -k y, with some memory."""

    shared = None

    def __init__(self, k):
        self.k, self.calls, self.log, self.memo = k, 0, [], {}
        self.scratch, self.key, self.value = np.zeros(1), None, None

    def logged(self, t, y):
        self.calls += 1
        self.log.append((t, self.k * y))
        return -self.k * y

    def into_scratch(self, t, y):
        self.scratch[:] = -self.k * y
        return self.scratch.copy()

    def lazily(self, t, y):
        if self.value is None:
            self.value = -self.k
        return self.value * y

    def last_time(self, t, y):
        if t != self.key:
            self.key, self.value = t, -self.k + 0 * t
        return self.value * y

    def last_state(self, t, y):
        if self.key is None or not np.array_equal(y, self.key):
            self.key, self.value = y.copy(), -self.k * y
        return self.value

    def memoised(self, t, y):
        return self.memo.setdefault(t, -self.k + 0 * t) * y

    def on_the_class(self, t, y):
        if Model.shared is None:
            Model.shared = -self.k
        return Model.shared * y


@pytest.mark.parametrize("method", ["DOP853", pytest.param("Radau", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["logged", "into_scratch", "lazily", "last_time", "last_state", "memoised"])
def test_a_rate_with_memory_serves_two_solves(name, method):
    def twice(k):
        rate = getattr(Model(k), name)
        return solved(rate, solved(rate, 1.0, method), method)

    assert_slope(twice, K, -2 * math.exp(-2 * K))


def test_a_cache_on_the_class():
    def once(k):
        Model.shared = None
        try:
            return solved(Model(k).on_the_class)
        finally:
            Model.shared = None

    assert_slope(once, K, -math.exp(-K))


def test_a_cache_to_second_order():
    assert forward(reverse(lambda k: solved(Model(k).last_time)))(K) == pytest.approx(math.exp(-K))


def test_a_helper_under_lru_cache():
    def f(k):
        rate = functools.cache(lambda: -k)
        return solved(lambda t, y: rate() * y) * quad(lambda x: -rate(), 0, 1)[0]

    assert_slope(f, K, (1 - K) * math.exp(-K))


LAST = {"k": None}


def cached_rate(k):
    if LAST["k"] != k:
        LAST.update(k=k, rate=-1.0 * k)
    return LAST["rate"]


@each_case(
    {
        "solve_ivp": lambda k: solved(lambda t, y: cached_rate(k) * y),
        "quad": lambda k: quad(lambda x: np.exp(cached_rate(k)), 0, 1)[0],
        "brentq": lambda k: optimize.brentq(lambda x: np.log(x) - cached_rate(k), 0.1, 1),
    }
)
def test_a_cache_that_a_plain_call_filled(f):
    assert_slope(f, K, -math.exp(-K))


SOLVES = {
    "solve_ivp": lambda f: solved(f),
    "odeint": lambda f: odeint(f, 1.0, [0, 1], tfirst=True)[1, 0],
    "quad": lambda f: quad(f, 0, 1, (1.0,))[0],
    "brentq": lambda f: optimize.brentq(lambda y: f(0.0, y) + 1, 0, 9),
    "minimize": lambda f: optimize.minimize(lambda y: (f(0.0, y[0]) + 1) ** 2, [0.0]).x[0],
}


@each_mode
@each_case(SOLVES)
def test_counts_and_logs_are_those_of_the_plain_call(f, mode):
    models = []

    def run(k):
        models.append(Model(k))
        found = f(models[-1].logged)
        return found + 0 * models[-1].calls + 0 * (models[-1].log[1][1] > 0)

    run(K), mode(lambda k: np.sum(run(k)))(K)
    plain, differentiated = models[0], models[-1]
    assert differentiated.calls == plain.calls
    np.testing.assert_equal(differentiated.log, plain.log)


def kept_by(name, read):
    def f(k):
        model = Model(k)
        solved(getattr(model, name))
        return read(model)

    return f


@each_case(
    {
        "scratch": kept_by("into_scratch", lambda model: -model.scratch[0]),
        "attribute": kept_by("last_state", lambda model: -model.value[0]),
        "end of a log": kept_by("logged", lambda model: model.log[-1][1][0]),
    }
)
def test_what_the_last_call_kept_has_its_derivative(f):
    assert_slope(f, K, (1 - K) * math.exp(-K))


OUTSIDE = np.zeros(1)


def test_a_write_that_repeats_the_plain_calls():
    def f(k):
        def integrand(x):
            OUTSIDE[0] = k * k
            return k * x

        return quad(integrand, 0, 1)[0] + OUTSIDE[0]

    assert_slope(f, K, 0.5 + 2 * K)


def running_total(k):
    total = 0.0

    def rate(t, y):
        nonlocal total
        total += k * y[0]
        return -y

    solved(rate)
    return total


def peak(k):
    highest = np.zeros(1)

    def rate(y, t):
        highest[0] = max(highest[0], y[0])
        return k * np.cos(t)

    odeint(rate, 0.0, [0, 3])
    return highest[0]


def iterate(solve):
    def f(k):
        seen = deque()
        solve(k, lambda x: seen.append(x.copy()))
        return seen[0][0]

    return f


def by_bound_method(k):
    seen = []
    optimize.fmin(lambda x: (x[0] - k) ** 2, [0.0], callback=seen.append, disp=False)
    return seen[-1][0]


@each_mode
@each_case(
    {
        "middle of a log": kept_by("logged", lambda model: model.log[9][1][0] - model.log[5][1][0]),
        "running total": running_total,
        "peak": peak,
        "minimize": iterate(
            lambda k, note: optimize.minimize(lambda x: (x[0] - k) ** 2, [0.0], callback=note)
        ),
        "cg": iterate(lambda k, note: cg(np.diag([k, 2.0]), np.ones(2), callback=note)),
        "bound method": by_bound_method,
    }
)
def test_anything_else_is_refused_when_it_is_used(f, mode):
    with pytest.raises(UnsupportedError, match="stored while"):
        mode(f)(K)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_log_and_a_result_may_be_returned_beside_the_value(mode):
    def f(k):
        seen = []
        result = optimize.minimize(lambda x: (x[0] - k) ** 2, [0.0], callback=seen.append)
        return result.x[0], (seen, result.hess_inv, f"{result}")

    slope, (seen, inverse, _) = s2sad.grad(f, has_aux=True, mode=mode)(K)
    assert [slope, seen[-1][0], inverse[0, 0]] == pytest.approx([1, K, 0.5], rel=1e-5)
