"""A checkpointed loop in dispatched code gives the right gradient from snapshots."""

import functools
import io
import itertools
import logging
import math
import random
import threading

import numpy as np
import pytest
from long_programs import PROGRAMS, dispatch

import s2sad
from s2sad.taping.checkpoint.loops import LoopSegment
from s2sad.testing import finite_difference

X = np.array([0.3, 0.9, 0.5, 0.7, 0.2, 0.8])
V = np.array([1.0, -0.5, 0.25, 2.0, -1.5, 0.75])
FROM_THREE = functools.partial(s2sad.checkpointed, snapshots=3)


def differences(f, *rest):
    return finite_difference(lambda x: f(x.copy(), *rest), X)


@pytest.mark.parametrize("f", PROGRAMS)
def test_gradient_and_repeated_pullback(f, a_block_a_trip, reversals, warnings_logged):
    value, pullback = s2sad.vjp(lambda x: f(x, 9, FROM_THREE), X, backend="python")
    assert value == pytest.approx(f(X.copy(), 9, iter), rel=1e-14)
    for scale in (1.0, -2.0):
        np.testing.assert_allclose(pullback(scale)[0], scale * differences(f, 9, iter), rtol=1e-6, atol=1e-8)
    assert sum(reversals) >= 2 * 8
    assert not warnings_logged()


@pytest.mark.parametrize("f", PROGRAMS)
def test_blocks_of_several_trips(f, warnings_logged):
    for n in (1, 14):
        got = s2sad.grad(f, backend="python")(X, n, s2sad.checkpointed)
        np.testing.assert_allclose(got, differences(f, n, iter), rtol=1e-6, atol=1e-8)
    assert not warnings_logged()


def quick_then_slow(programs, count):
    return [*programs[:count], *(pytest.param(f, marks=pytest.mark.slow) for f in programs[count:])]


@pytest.mark.parametrize("f", quick_then_slow(PROGRAMS, 2))
def test_second_order(f, a_block_a_trip, reversals):
    stored = s2sad.grad(f, backend="python")
    want = finite_difference(lambda x: stored(x, 5, iter) @ V, X)
    np.testing.assert_allclose(
        s2sad.hvp(f, backend="python")(X, V, 5, FROM_THREE), want, rtol=1e-6, atol=1e-7
    )
    twice = s2sad.grad(lambda x: s2sad.grad(f)(x, 5, FROM_THREE) @ V, backend="python")
    np.testing.assert_allclose(twice(X), want, rtol=1e-6, atol=1e-7)
    assert reversals


def heat(x, n, k, history):
    fields = {"u": np.sin(x)}
    for _ in s2sad.checkpointed(range(n), k):
        dispatch()
        u = fields["u"]
        u[1:-1] += 0.2 * x[1:-1] * (u[2:] + u[:-2] - 2 * u[1:-1] ** 2)
        history.append(u[3])
    return fields["u"] @ fields["u"]


def test_memory_follows_the_snapshots(peak_of):
    assert peak_of(heat, 60, 4, []) < 40


@pytest.mark.parametrize(("steps", "snapshots"), [(10, 1), (30, 3), (12, 40)])
def test_repeats_meet_the_binomial_bound(steps, snapshots, a_block_a_trip, monkeypatch):
    advances, repeat = [], LoopSegment.repeat

    def counted(trips, session, block, recording):
        advances.append(not recording)
        repeat(trips, session, block, recording=recording)

    monkeypatch.setattr(LoopSegment, "repeat", counted)
    s2sad.grad(heat, backend="python")(X, steps, snapshots, [])
    runs = next(r for r in itertools.count() if math.comb(snapshots + r, snapshots) >= steps)
    assert sum(advances) == runs * steps - math.comb(snapshots + runs, snapshots + 1)
    assert advances.count(False) == steps


def test_a_loop_that_lowers_is_one_kernel(reversals, warnings_logged, peak_of):
    def f(x, n, weights):
        dispatch()
        u = x * 1.0
        for _ in s2sad.checkpointed(range(n), 4):
            last = u = np.sin(u * x) + 0.1
        for weight in s2sad.checkpointed(weights):
            u = np.cos(u * weight)
        return u @ last

    np.testing.assert_allclose(s2sad.grad(f)(X, 9, V), differences(f, 9, V), rtol=1e-6)
    assert peak_of(f, 100, V) < 40
    assert sum(reversals) <= 3  # At most the first trip of each call, which defines `last`.
    assert not warnings_logged()


@pytest.mark.parametrize("arrangement", ["round", "inside", "with"])
def test_progress_bars_count_once(arrangement, a_block_a_trip, reversals, warnings_logged):
    tqdm = pytest.importorskip("tqdm").tqdm
    screen = io.StringIO()

    def f(x, bars):
        if arrangement == "with":
            with tqdm(total=7, file=screen) as bar:
                for _ in s2sad.checkpointed(range(7), 2):
                    x = np.sin(x) * x[0] + 0.5
                    bar.update()
                    bar.set_postfix(first=f"{x[0]:.2f}")
        else:
            inner = s2sad.checkpointed(range(7), 2) if arrangement == "round" else range(7)
            bar = tqdm(inner, file=screen)
            for _ in bar if arrangement == "round" else s2sad.checkpointed(bar, 2):
                x = np.sin(x) * x[0] + 0.5
                bar.set_description("stepping")
        bars.append(bar)
        return x @ x

    bars = []
    got = s2sad.grad(f)(X, bars)
    assert [bar.n for bar in bars] == [7]
    assert reversals == [7]
    assert not warnings_logged()
    np.testing.assert_allclose(got, differences(f, []), rtol=1e-6, atol=1e-9)


def test_a_bar_within_the_loop_is_drawn_once(a_block_a_trip, reversals, warnings_logged):
    trange = pytest.importorskip("tqdm").trange

    def f(x, screen):
        for _ in s2sad.checkpointed(range(4), 2):
            for j in trange(3, file=screen, mininterval=60):
                x = np.sin(x * j) + x
        return x @ x

    screen = io.StringIO()
    np.testing.assert_allclose(s2sad.grad(f)(X, screen), differences(f, io.StringIO()), rtol=1e-6, atol=1e-9)
    assert (screen.getvalue().count("3/3"), reversals, warnings_logged()) == (4, [4], [])


class Tally:
    total = 0


CALLS = 0


def test_effects_happen_once(a_block_a_trip, reversals, capsys, caplog, tmp_path):
    def report(i):
        print("step", i)
        return i

    def f(x, rng, seen, counts, path):
        global CALLS
        for i in s2sad.checkpointed(range(6), 2):
            x = np.sin(x * rng.normal() + np.random.normal() + random.random())
            seen.append(report(i))
            logging.getLogger("simulation").warning("trip %d", i)
            with open(path, "a") as file:
                file.write(f"{i}\n")
            CALLS, Tally.total = CALLS + 1, Tally.total + 1
            counts[i % 2] += 1
        return x @ x

    def effects_of(function, path):
        global CALLS
        rng, seen, counts, CALLS, Tally.total = np.random.default_rng(1), [], np.zeros(2, int), 0, 0
        np.random.seed(2)
        random.seed(3)
        caplog.clear()
        result = function(X, rng, seen, counts, path)
        draws = rng.random(), np.random.random(), random.random()
        texts = capsys.readouterr().out, caplog.messages, path.read_text()
        return result, (draws, texts, seen, counts.tolist(), CALLS, Tally.total)

    gradient, effects = effects_of(s2sad.grad(f), tmp_path / "derivative")
    assert effects == effects_of(f, tmp_path / "plain")[1]
    assert reversals == [6]
    want = finite_difference(lambda x: effects_of(lambda _, *rest: f(x, *rest), tmp_path / "rest")[0], X)
    np.testing.assert_allclose(gradient, want, rtol=1e-6, atol=1e-8)


def test_a_generator_without_a_seed_repeats(a_block_a_trip, reversals):
    def f(x, draws):
        for _ in s2sad.checkpointed(range(5), 2):
            dispatch()
            draws.append(np.random.default_rng().normal())
            x = x * draws[-1]
        return x.sum()

    draws = []
    np.testing.assert_allclose(s2sad.grad(f)(X, draws), np.full(6, math.prod(draws)))
    assert (len(draws), reversals) == (5, [5])


def takes_from_an_iterator(x):
    gains = iter(np.linspace(1, 2, 6).tolist())
    for _ in s2sad.checkpointed(range(6)):
        dispatch()
        x = np.sin(x * next(gains))
    return x @ x


def iterable_reads_the_state(x):
    state = [x]
    for force in s2sad.checkpointed(np.cos(state[0]) for _ in range(6)):
        dispatch()
        state[0] = state[0] * force + x
    return state[0] @ x


def iterable_changes_the_state(x):
    clock = {"t": 0.0}

    def ticks():
        while clock["t"] < 0.55:
            clock["t"] += 0.1
            yield

    for _ in s2sad.checkpointed(ticks()):
        dispatch()
        x = np.sin(x + clock["t"])
    return x @ x


def in_a_comprehension(x):
    dispatch()
    return sum([np.sin(i * x[0]) for i in s2sad.checkpointed(range(6))])


def loud(x):
    print("called")
    return x**2


s2sad.jvp_rule(loud)(lambda primals, tangents: (loud(*primals), 2 * primals[0] * tangents[0]))


def rule_that_prints(x):
    for _ in s2sad.checkpointed(range(6)):
        dispatch()
        x = np.cos(loud(x))
    return x @ x


STORED = [takes_from_an_iterator, iterable_reads_the_state, iterable_changes_the_state, in_a_comprehension]


@pytest.mark.parametrize("f", [*STORED, rule_that_prints])
def test_what_cannot_repeat_is_stored_with_a_warning(f, a_block_a_trip, warnings_logged, capsys):
    got = s2sad.grad(f)(X)
    assert capsys.readouterr().out.count("called") == 6 * (f is rule_that_prints)
    np.testing.assert_allclose(got, differences(f), rtol=1e-6, atol=1e-9)
    (message,) = warnings_logged()
    assert "stored" in message
    assert __file__ in message


def reads_hidden_state(x):
    hidden = threading.local()
    hidden.gain = 1.0
    for _ in s2sad.checkpointed(range(6)):
        hidden.gain += 0.1
        x = np.sin(x * hidden.gain)
    return x @ x


def leaves_a_value_in_hidden_state(x):
    hidden = threading.local()
    for _ in s2sad.checkpointed(range(6)):
        x = np.sin(x)
        hidden.last = x * 2
    return hidden.last @ x


@pytest.mark.parametrize("f", [reads_hidden_state, leaves_a_value_in_hidden_state])
def test_state_that_cannot_be_set_back_is_refused(f, a_block_a_trip):
    with pytest.raises(s2sad.DifferentiationError, match=r"(?s)cannot set back.*for _ in.*leave out"):
        s2sad.grad(f)(X)


def test_too_few_snapshots_are_refused():
    with pytest.raises(s2sad.DifferentiationError, match="snapshots"):
        s2sad.grad(heat)(X, 3, 0, [])
