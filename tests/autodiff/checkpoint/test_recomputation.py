"""Checkpoints and inverses give the stored trace's gradient, in less memory."""

import itertools
import math
import tracemalloc

import numpy as np
import pytest

import s2sad
from s2sad.runtime.schedule import default_snapshots, steps_to_snapshot
from s2sad.testing import finite_difference

X = np.array([0.3, 0.9, 0.5, 0.7, 0.2, 0.8])
V = np.array([1.0, -0.5, 0.25, 2.0, -1.5, 0.75])


@pytest.fixture(autouse=True)
def nothing_is_stored_instead(caplog):
    yield
    assert not [record for record in caplog.get_records("call") if record.levelname == "WARNING"]


def in_place(x, n, k):
    u = np.sin(x)
    for _ in s2sad.checkpointed(range(n), snapshots=k):
        u[1:-1] += 0.2 * x[1:-1] * (u[2:] + u[:-2] - 2 * u[1:-1] ** 2)
    return u @ u


def scalars_and_a_stride(x, n, k):
    q, t = x[0], 0.0
    for i in s2sad.checkpointed(range(3, 3 + 2 * n, 2), k):
        t += 0.1
        q = math.sin(q * x[i % 6]) + t * x[1]
    return q


def swapped_buffers(x, n, k):
    old, now, new = x.copy(), np.cos(x), np.zeros(6)
    misfit = 0.0
    for _ in s2sad.checkpointed(range(n), k):
        new[1:-1] = 2 * now[1:-1] - old[1:-1] + 0.1 * x[1:-1] * (now[2:] + now[:-2] - 2 * now[1:-1])
        old, now, new = now, new, old
        misfit += now[2] ** 2
    return misfit + now @ old


def written_and_replaced(x, n, k):
    u = x.copy()
    for _ in s2sad.checkpointed(range(n), k):
        u[0] = u[-1] * u[1]
        u = np.sin(u) + 0.3 * u * x
    return u @ u


def inner_loops_and_records(x, n, k):
    u, record, history = x.copy(), np.zeros(n), []
    for step, _ in enumerate(s2sad.checkpointed(range(n), k)):
        for i in range(1, 6):
            if u[i] > 0.4:
                u[i] = math.cos(u[i - 1] * u[i])
        record[step] = u[3] * x[0]
        history.append(u[4])
    return record @ record + np.sum(np.array(history) ** 3)


def ended_by_break(x, n, k):
    u = x * 1.0
    for i in s2sad.checkpointed(itertools.count(), k):
        if i >= n:
            break
        u = np.sin(u * x) + 0.2
    return u @ u


def weights_change_afterwards(x, n, k):
    u, w = x * 1.0, np.cos(x)
    for _ in range(2):
        for _ in s2sad.checkpointed(range(n), k):
            u = np.sin(u * w) + 0.2
        w *= u
    return u @ w


def noisy(x, n, k):
    rng, u = np.random.default_rng(5), x * 1.0
    for _ in s2sad.checkpointed(range(n), k):
        u = np.sin(u + x * rng.normal(size=6))
    return u @ rng.normal(size=6)


LOOPS = [in_place, scalars_and_a_stride, swapped_buffers, written_and_replaced, inner_loops_and_records]
LOOPS += [ended_by_break, weights_change_afterwards, noisy]


@pytest.mark.parametrize("f", LOOPS)
def test_checkpointed_gradient(f):
    assert "snapshots" in s2sad.grad(f, backend="python").source(X, 9, 3)
    for n, k in [(0, 2), (1, 1), (9, 1), (9, 3), (9, 20), (14, None)]:
        value, gradient = s2sad.value_and_grad(f, backend="python")(X, n, k)
        assert value == pytest.approx(f(X, n, k), rel=1e-14)
        np.testing.assert_allclose(gradient, finite_difference(f, X, n, k), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("f", LOOPS)
def test_checkpointed_second_order_and_pullback(f):
    gradient = s2sad.grad(f, backend="python")
    want = finite_difference(lambda x: gradient(x, 7, 3) @ V, X)
    np.testing.assert_allclose(s2sad.hvp(f, backend="python")(X, V, 7, 3), want, rtol=1e-6, atol=1e-8)
    _, pullback = s2sad.vjp(f, X, 7, 3, backend="python")
    for scale in (1.0, 2.0):
        np.testing.assert_allclose(pullback(scale)[0], scale * gradient(X, 7, 3), rtol=1e-12)


def test_checkpointed_natively():
    got = s2sad.grad(in_place, backend="numba")(X, 9, 3)
    np.testing.assert_allclose(got, finite_difference(in_place, X, 9, 3), rtol=1e-6, atol=1e-8)


def test_effects_happen_once_and_the_generator_ends_as_after_one_run(capsys):
    def f(x, rng):
        for i in s2sad.checkpointed(range(6), 2):
            print(i)
            x = np.sin(x * rng.normal() + np.random.normal(size=6))
        return x @ x

    def run(function):
        rng = np.random.default_rng(1)
        np.random.seed(2)
        return function(X, rng), rng.random(), np.random.random(), capsys.readouterr().out

    (gradient, *after), (_, *plain) = run(s2sad.grad(f)), run(f)
    assert after == plain
    want = finite_difference(lambda x: run(lambda _, rng: f(x, rng))[0], X)
    np.testing.assert_allclose(gradient, want, rtol=1e-6, atol=1e-8)


def least_runs(steps, snapshots):
    """Griewank's bound on the steps that are run without recording."""
    repeats = next(r for r in itertools.count() if math.comb(snapshots + r, snapshots) >= steps)
    return repeats * steps - math.comb(snapshots + repeats, snapshots + 1)


@pytest.mark.parametrize(("steps", "snapshots"), [(10, 1), (10, 3), (100, 4), (101, 7), (500, 2), (30, 40)])
def test_recomputed_steps_meet_the_binomial_bound(steps, snapshots, monkeypatch):
    def f(x, n, k):
        for _ in s2sad.checkpointed(range(n), k):
            x = x + math.erf(x)
        return x

    text, runs = s2sad.grad(f, backend="python").source(0.1, steps, snapshots), []
    counted = type("math", (), {**vars(math), "erf": lambda x: runs.append(1) or math.erf(x)})
    namespace = {"rt": s2sad.runtime, "np": np, "math": counted, "ArgumentError": ValueError}
    exec(text, namespace)
    namespace["f"](0.1, steps, snapshots)
    assert steps <= len(runs) <= least_runs(steps, snapshots) + steps + 1


def test_schedule_always_advances():
    assert all(0 < steps_to_snapshot(n, k) < n for n in range(2, 80) for k in range(2, 12))
    assert default_snapshots(20_000) == 45


def peak_of(function, *args):
    function(*args)
    tracemalloc.start()
    function(*args)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_follows_the_snapshots():
    x = np.linspace(0.1, 0.9, 10_000)
    assert peak_of(s2sad.grad(in_place, backend="python"), x, 200, 5) < 20 * x.nbytes


def layer(u, w):
    for _ in range(10):
        u = np.sin(u * w) + 0.1
    return u


recomputed_layer = s2sad.checkpoint(layer)


def deep(x, depth):
    u = recomputed_layer(x, x)
    for _ in range(depth):
        u = recomputed_layer(u, w=x)
    return u @ u


def test_checkpoint_stores_only_inputs():
    np.testing.assert_allclose(s2sad.grad(deep)(X, 3), finite_difference(deep, X, 3), rtol=1e-6)
    want = finite_difference(lambda x: s2sad.grad(deep)(x, 3) @ V, X)
    np.testing.assert_allclose(s2sad.hvp(deep)(X, V, 3), want, rtol=1e-6)
    x = np.linspace(0.1, 0.9, 10_000)
    assert peak_of(s2sad.grad(deep, backend="python"), x, 20) < 60 * x.nbytes


def leapfrog(state, k, dt):
    q, p = state
    q = q + dt * p
    return q, p - dt * k * np.sin(q)


def leapfrog_back(state, k, dt):
    q, p = state
    p = p + dt * k * np.sin(q)
    return q - dt * p, p


def kick_and_drift(q, p, k):
    q += 0.1 * p
    p -= 0.1 * k * np.sin(q)


def undo_kick_and_drift(q, p, k):
    p += 0.1 * k * np.sin(q)
    q -= 0.1 * p


by_state = s2sad.reversible(leapfrog, leapfrog_back)
by_arguments = s2sad.reversible(
    lambda q, p, k: leapfrog((q, p), k, 0.1), lambda q, p, k: leapfrog_back((q, p), k, 0.1)
)
by_updates = s2sad.reversible(kick_and_drift, undo_kick_and_drift)


def pendulums(x, n):
    state, loss = (x, np.zeros_like(x)), 0.0
    for i in range(n):
        state = by_state(state, x, 0.1 + 1e-4 * i)
        loss += state[0][0] ** 2
    return loss + state[1] @ state[0]


def pendulums_two_steps_a_trip(x, n):
    q, p = x, np.cos(x)
    for _ in range(n):
        q, p = by_arguments(*by_arguments(q, p, x), 2 * x)
    return q @ p


def pendulums_in_place(x, n):
    q, p = x.copy(), np.cos(x)
    for _ in range(n):
        by_updates(q, p, x)
    return q @ p


@pytest.mark.parametrize("f", [pendulums, pendulums_two_steps_a_trip, pendulums_in_place])
def test_reversible_stores_no_state(f):
    gradient = s2sad.grad(f, backend="python")
    np.testing.assert_allclose(gradient(X, 12), finite_difference(f, X, 12), rtol=1e-6)
    want = finite_difference(lambda x: gradient(x, 12) @ V, X)
    np.testing.assert_allclose(s2sad.hvp(f, backend="python")(X, V, 12), want, rtol=1e-6)
    x = np.linspace(0.1, 0.9, 10_000)
    assert peak_of(gradient, x, 100) < 30 * x.nbytes


def test_a_step_under_a_branch_is_stored_with_a_warning(caplog):
    def f(x, n):
        q, p = x, np.cos(x)
        for i in range(n):
            if i % 2:
                q, p = by_arguments(q, p, x)
        return q @ p

    np.testing.assert_allclose(s2sad.grad(f)(X, 5), finite_difference(f, X, 5), rtol=1e-6)
    assert "not taken on every trip" in caplog.text
    caplog.clear()


def test_an_inverse_that_drifts_raises():
    halve = s2sad.reversible(lambda u: 0.5 * u + 1, lambda u: 2 * (u - 1))

    def damped(x, n):
        for _ in range(n):
            x = halve(x)
        return x @ x

    np.testing.assert_allclose(s2sad.grad(damped)(X, 3), finite_difference(damped, X, 3), rtol=1e-6)
    with pytest.raises(s2sad.DifferentiationError, match="drifted"):
        s2sad.grad(damped)(X, 80)


@pytest.mark.parametrize("snapshots", [0, -1, 2.5])
def test_too_few_snapshots_are_refused(snapshots):
    for function in (in_place, s2sad.grad(in_place)):
        with pytest.raises(s2sad.DifferentiationError, match="snapshots"):
            function(X, 3, snapshots)


def sine(x):
    return np.sin(x)


@s2sad.jvp_rule(sine)
def sine_rule(primals, tangents):
    return sine(primals[0]), np.cos(primals[0]) * tangents[0]


def ruled_trips(x):
    for _ in s2sad.checkpointed(range(5), 2):
        x = sine(x) + sine(x[0])
    return x @ x


def ruled_call(x):
    return np.sum(s2sad.checkpoint(lambda x: sine(x * x))(x))


def ruled_step(x):
    step = s2sad.reversible(lambda q, p: (p, q + sine(p)), lambda q, p: (p - sine(q), q))
    q, p = x, x * x
    for _ in range(3):
        q, p = step(q, p)
    return q @ p


@pytest.mark.parametrize("f", [ruled_trips, ruled_call, ruled_step])
def test_a_forward_rule_in_code_that_runs_again(f):
    expected = finite_difference(f, X)
    np.testing.assert_allclose(s2sad.grad(f)(X), expected, rtol=1e-6)
    np.testing.assert_allclose(s2sad.vjp(f, X)[1](1.0)[0], expected, rtol=1e-6)
    np.testing.assert_allclose(s2sad.hvp(f)(X, V), finite_difference(s2sad.grad(f), X) @ V, rtol=1e-5)
