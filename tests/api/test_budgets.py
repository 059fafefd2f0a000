"""`memory=`. Derivatives are compared with the complex step, and peaks are measured."""

import pickle
import re
import tracemalloc

import numpy as np
import pytest

import s2sad
from s2sad import DifferentiationError
from s2sad.api.budgets import checked_memory

RATES = np.linspace(0.5, 1, 2000)
DIRECTION = np.cos(np.arange(2000))


def advance(u, k, steps):
    for _ in range(steps):
        u = u + 0.01 * k * np.sin(u)
    return u


def march(k, steps):
    return np.sum(advance(k, k, steps) ** 2)


def in_place_until(k, end):
    u, t = k.copy(), 0.0
    while t < end:
        u[1:-1] += 0.01 * k[1:-1] * np.sin(u[2:] - u[:-2])
        t += 1
    return u @ u


def epochs(k, steps):
    u, total = k, 0.0
    for _ in range(2):
        u = advance(u, k, steps)
        total += u @ u
    return total + advance(u, k, steps).sum()


def one_number(k, steps):
    x = k[0]
    for i in range(80 * steps, 0, -2):
        x = x + 0.001 * np.sin(x + 1e-4 * i) * k[1]
        if i < 30:
            break
    return x


def keeps_history(k, steps):
    u, history = k, np.zeros(steps + 1, k.dtype)
    for t in range(steps):
        u = u + 0.01 * np.sin(u * k + history[t])
        history[t + 1] = history[t] / 2 + u[5]
    return history @ history


def dispatched(k, steps):
    state, sin = {"u": k}, eval("np.sin")
    for _ in range(2):
        for _ in range(steps):
            state["u"] = state["u"] + 0.01 * k * sin(state["u"])
    return state["u"].sum()


def slope(f, *rest, at=RATES):
    return f(at + 1e-30j * DIRECTION, *rest).imag / 1e-30


def least_for(call):
    with pytest.raises(DifferentiationError, match="cannot be met") as refusal:
        call(10)
    return int(re.search(r"the least that can is (\d+) bytes", str(refusal.value))[1])


def measured(function, *args):
    function(*args[:-1], 3)
    tracemalloc.start()
    try:
        return function(*args), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "f", [march, in_place_until, epochs, pytest.param(one_number, marks=pytest.mark.slow), keeps_history]
)
def test_the_least_budget_is_met_and_no_smaller(f):
    least = least_for(lambda memory: s2sad.grad(f, memory=memory, backend="python")(RATES, 150))
    assert least < measured(s2sad.grad(f, backend="python"), RATES, 150)[1] / 3
    for memory in (least, 3 * least, 10**9):
        gradient, peak = measured(s2sad.grad(f, memory=memory, backend="python"), RATES, 150)
        assert peak <= memory
        assert gradient @ DIRECTION == pytest.approx(slope(f, 150), rel=1e-10)
    with pytest.raises(DifferentiationError):
        s2sad.grad(f, memory=least - 1, backend="python")(RATES, 150)


@pytest.mark.parametrize(
    "f", [march, *(pytest.param(f, marks=pytest.mark.slow) for f in (epochs, one_number))]
)
def test_natively(f):
    least = least_for(lambda memory: s2sad.grad(f, memory=memory, backend="native")(RATES, 150))
    gradient = s2sad.grad(f, memory=least, backend="native")(RATES, 150)
    assert gradient @ DIRECTION == pytest.approx(slope(f, 150), rel=1e-10)


def dispatched_until(k, steps):
    u, left, sin = k, 2, eval("np.sin")
    while (left := left - 1) >= 0:
        t = 0
        while True:
            t += 1
            if t % 7 == 0:
                continue
            u = u + 0.01 * k * sin(u)
            if t >= steps:
                break
    return u.sum() * (left + t)


@pytest.mark.slow
@pytest.mark.parametrize("f", [dispatched, dispatched_until])
def test_dispatched_code(f):
    least = least_for(lambda memory: s2sad.grad(f, memory=memory)(RATES, 400))
    gradient, peak = measured(s2sad.grad(f, memory=least), RATES, 400)
    assert peak <= least < measured(s2sad.grad(f), RATES, 400)[1] / 2
    assert gradient @ DIRECTION == pytest.approx(slope(f, 400), rel=1e-10)


def test_a_dispatched_loop_that_cannot_run_again_is_stored_or_refused():
    def f(k, steps):
        u = k
        while (steps := steps - 1) >= 0:
            u = eval("np.sin")(u * k)
        return u.sum()

    least = least_for(lambda memory: s2sad.grad(f, memory=memory)(RATES, 30))
    assert measured(s2sad.grad(f, memory=least), RATES, 30)[1] <= least


def test_loops_that_are_already_marked_are_still_compiled_whole(caplog):
    step = s2sad.reversible(lambda u, k: u + 0.1 * k, lambda u, k: u - 0.1 * k)

    def marked(k):
        u = k
        for _ in range(20):
            u = step(u, k)
        for _ in s2sad.checkpointed(range(20), snapshots=1000):
            u = s2sad.checkpoint(np.sin)(u)
        return u @ u

    caplog.set_level("INFO", "s2sad")
    assert s2sad.grad(marked, memory="1MB", backend="python")(RATES) @ DIRECTION == pytest.approx(
        slope(marked)
    )
    assert "dispatched" not in caplog.text


def test_pullback():
    def pulled(steps):
        pullback = s2sad.vjp(advance, RATES, RATES, steps, wrt=1, memory="1MB", backend="python")[1]
        pullback(DIRECTION)
        return pullback(np.ones(2000))[1]

    gradient, peak = measured(pulled, 150)
    assert peak < 1e6
    assert gradient @ DIRECTION == pytest.approx(slope(lambda k: advance(RATES, k, 150).sum()))


def test_second_derivatives():
    product, peak = measured(s2sad.hvp(march, memory="1.5MB", backend="python"), RATES, DIRECTION, 150)
    ends = [slope(march, 150, at=RATES + h * DIRECTION) for h in (1e-5, -1e-5)]
    assert peak < 1.5e6
    assert product @ DIRECTION == pytest.approx((ends[0] - ends[1]) / 2e-5, rel=1e-6)


def spread(p, steps):
    return march(p[0] + p[1] * RATES, steps)


@pytest.mark.parametrize("derivative", [s2sad.hessian, s2sad.jacobian])
def test_matrices(derivative):
    p = np.array([0.1, 0.9])
    matrix, peak = measured(derivative(spread, memory="2MB", backend="python"), p, 150)
    assert peak < 2e6
    assert np.allclose(matrix, derivative(spread, backend="python")(p, 150))
    least_for(lambda memory: derivative(spread, memory=memory, backend="python")(p, 150))


def test_forward_mode_needs_no_room_for_a_trace():
    def with_(memory):
        return s2sad.grad(spread, mode="forward", memory=memory, backend="python")(np.array([0.1, 0.9]), 150)

    assert least_for(with_) < 12 * RATES.nbytes


def test_effects_happen_once(capsys):
    def noisy(k, rng):
        u = k
        for step in range(40):
            print(step)
            u = np.sin(u * k) + rng.random()
        return u.sum()

    rng, plain = np.random.default_rng(0), np.random.default_rng(0)
    gradient = s2sad.grad(noisy, memory="600kB", backend="python")(RATES, rng)
    assert capsys.readouterr().out.split() == [*map(str, range(40))]
    assert gradient @ DIRECTION == pytest.approx(slope(noisy, plain))
    assert rng.random() == plain.random()


def test_decorated_methods_pickles_and_inner_derivatives_keep_the_budget():
    class Model:
        @s2sad.differentiate(wrt="k", memory=10)
        def loss(self, k):
            return march(k, 5)

    least_for(lambda _: Model().loss.grad(RATES))
    least_for(lambda _: Model().loss.vjp(RATES))
    least_for(
        lambda memory: pickle.loads(pickle.dumps(s2sad.value_and_grad(march, "k", memory=memory)))(RATES, 5)
    )
    least_for(lambda memory: s2sad.jvp(lambda k: s2sad.grad(march, memory=memory)(k, 5), (RATES,), (RATES,)))


def test_a_pickle_takes_the_source_along():
    copy = pickle.loads(pickle.dumps(s2sad.grad(lambda k: march(k, 5), memory="1MB")))
    assert copy(RATES) @ DIRECTION == pytest.approx(slope(march, 5))


def test_units():
    texts = "100MB", "1.5 gb", "2KiB", "512", "1e6B", 4e3, np.int64(7)
    assert [*map(checked_memory, texts)] == [10**8, 15 * 10**8, 2048, 512, 10**6, 4000, 7]
    for wrong in ("lots", "MB", "", 0, -1, True, float("nan"), [1]):
        with pytest.raises(DifferentiationError, match="memory must be"):
            s2sad.grad(march, memory=wrong)
