"""Random draws: the same stream as the plain call, the same state afterwards, and reparameterised slopes."""

import math
import random

import numpy as np
import pytest

import s2sad
from frontend.faithful import check, compiling


def distributions(x, rng):
    total = 0.0
    for _ in range(150):
        total += rng.gauss(x, 2 * x) * rng.random() + rng.uniform(-x, x) + rng.normalvariate(sigma=x)
        total += rng.expovariate(x) + rng.lognormvariate(0, x / 9) + rng.triangular(0, x, 1)
        total += rng.gammavariate(2.5, x) + rng.betavariate(0.5, 2) + rng.weibullvariate(x, 2)
        total += rng.paretovariate(x + 3) + rng.vonmisesvariate(1, 2)
    return total + rng.gauss(0, x)


def integers(x, rng):
    total = 0.0
    for k in range(1, 60):
        total += x * rng.randint(-k, k) + rng.randrange(k) + rng.randrange(9, -k, -3) * rng.getrandbits(k % 7)
        total += math.sin(rng.randrange(2**k) % 1000) + rng.choice(range(2, 3 * k, 2))
    return total


def selections(x, rng):
    items = [x * k for k in range(40)]
    total = 0.0
    for k in range(1, 37, 5):
        rng.shuffle(items)
        total += sum(j * item for j, item in enumerate(rng.sample(items, k))) + rng.choice(items)
        i, j = rng.sample(range(500), 2)
        total += i - 2 * j + rng.choices((x, x * x, 1.0), weights=[1, x, 2])[0] + sum(rng.choices(items, k=k))
    return total + sum(rng.sample(range(900), 40)) + (x if rng.choice("ab") == "a" else 2.0)


def seeded(x, rng):
    random.seed(5)
    total = random.gauss(0, x)
    for path in range(3):
        own = random.Random(path)
        total += own.gauss(x, 1) * random.random() + rng.random()
    return total


def modern(x, rng):
    total = 0.0
    for k in range(1, 40):
        total += (
            rng.normal(x, x) * rng.random() + rng.uniform(0, x) + rng.exponential(scale=x) + rng.gamma(2, x)
        )
        total += rng.integers(k) + rng.integers(-(2**k), 5) % 7 + rng.poisson(lam=0.5 * k) + rng.beta(1, k)
        total += np.sum(rng.normal(0, x, (2, 3))[0]) + rng.binomial(k, 0.3) + rng.standard_t(df=k + 2)
    own = np.random.default_rng(seed=np.random.SeedSequence(4)), np.random.Generator(np.random.Philox(4))
    return total + own[0].normal(x) * own[1].binomial(900, 0.4)


def legacy(x, rng):
    np.random.seed(2)
    total = 0.0
    for k in range(1, 60):
        total += (
            rng.normal(x, x) * rng.rand() + np.random.uniform(0, x) + rng.exponential(x) * np.random.randn()
        )
        total += (
            rng.randint(low=0, high=k)
            + np.random.randint(-(2**k), 5) % 7
            + rng.poisson(k)
            + np.random.rand(2, 2)[1, 0]
        )
    return total


def reordered(x, rng):
    values, total = x * np.arange(6.0), 0.0
    for _ in range(9):
        rng.shuffle(values)
        total += values[0] + rng.choice(values) * rng.choice(4) + rng.choice([x, 2.0], p=[0.3, 0.7])
        total += rng.permutation(values)[1] + np.sum(rng.choice(values, 3, replace=False))
        total += np.random.choice(3, p=values[:3] / np.sum(values[:3])) + np.random.permutation(4)[0]
    return total


def given_up(x, rng):
    """Native code has drawn, and printed, when it meets an integer too large for it."""
    total = rng.random() * x + np.random.randn() + random.Random(1).gauss(0, 1)
    print(f"{total:.6f}")
    return total * rng.random() + x * (int(x) ** 70 % 11) + np.random.randn()


def interrupted(x, rng):
    """The quick spelling gives up half-way: at a line of output, or at an infinite slope times zero."""
    total = 0.0
    for k in range(9):
        total += x * rng.random() + np.random.rand() + 0.0 * np.sqrt(abs(x - 1.5) * k * 0.0)
        if k == 4 and x > 2:
            print(f"{total:.6f}")
    return total


def curvature(x, rng):
    return s2sad.grad(lambda t: math.sin(rng.gauss(t, t) * rng.expovariate(t)))(x)


def next_draws(rng):
    shared = random.gauss(0, 1), np.random.randn()
    return shared, (rng.gauss(0, 1) if isinstance(rng, random.Random) else rng.normal()), rng.random()


def starting(make):
    def fresh():
        random.seed(7)
        np.random.seed(8)
        return (make(9),)

    return fresh


PROGRAMS = [
    (distributions, random.Random),
    (integers, random.Random),
    (selections, random.Random),
    (seeded, random.Random),
    (curvature, random.Random),
    (given_up, random.Random),
    (interrupted, random.Random),
    (modern, np.random.default_rng),
    (reordered, np.random.default_rng),
    (given_up, np.random.default_rng),
    (legacy, np.random.RandomState),
    (reordered, np.random.RandomState),
]


@pytest.mark.parametrize(("function", "make"), PROGRAMS, ids=lambda each: each.__name__)
@pytest.mark.parametrize(
    "how",
    [
        {},
        pytest.param({"mode": "forward"}, marks=pytest.mark.slow),
        pytest.param({"backend": "native"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_stream_is_the_plain_calls(function, make, how):
    check(function, 1.5, 2.25, fresh=starting(make), state=next_draws, **how)


@pytest.mark.parametrize("make", [random.Random, np.random.default_rng, np.random.RandomState])
def test_native_code_calls_python_for_no_single_draw(make, monkeypatch):
    from s2sad.backend.native.callbacks.serving import CallbackServer

    def walk(x, rng):
        for _ in range(1000):
            x = 0.5 * x + rng.uniform(0, x)
        return x

    calls, answer = [], CallbackServer.answer
    monkeypatch.setattr(CallbackServer, "answer", lambda *call: calls.append(1) or answer(*call))
    check(walk, 1.0, fresh=starting(make), state=next_draws, backend="native")
    assert len(calls) == 1
    with compiling():
        value, pullback = s2sad.vjp(walk, 2.0, make(9), backend="native")
    assert pullback(1.0)[0] == pytest.approx(value / 2) and value == pytest.approx(walk(2.0, make(9)))
