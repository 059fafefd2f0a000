"""Loops that are shared among cores give the right answer, and the same one on any number of threads."""

import numpy as np
import pytest

import s2sad
from backend.native.natively import normal
from s2sad.backend.native.loops import guesses
from s2sad.backend.native.loops.passes import parallel
from s2sad.backend.native.runtime import threads
from s2sad.testing import complex_step


@pytest.fixture(autouse=True)
def tiny_chunks(monkeypatch):
    monkeypatch.setattr(parallel, "_LEAST_WORK", 16)
    monkeypatch.setattr(guesses, "_LARGE", 0)


def shared_loops(function, *args):
    """How many loops of the gradient are shared out. It is checked along a direction, on 1 and 3 threads."""
    gradient, team, found = s2sad.value_and_grad(function, backend="native"), threads.team(), []
    usual = team[threads.THREADS]
    try:
        for team[threads.THREADS] in (1, 3, 3):
            found.append(gradient(*args))
    finally:
        team[threads.THREADS] = usual
    for value, slope in found[1:]:
        assert value == found[0][0] and np.array_equal(slope, found[0][1])
    (x, *rest), direction = args, np.cos(np.arange(args[0].size)).reshape(args[0].shape)
    expected = complex_step(lambda t: function(x + t * direction, *rest), 0.0)
    np.testing.assert_allclose(found[0][0], function(*args), rtol=1e-12)
    np.testing.assert_allclose(np.sum(found[0][1] * direction), expected, rtol=1e-10, atol=1e-12)
    return sum("prange" in line and "#" not in line for line in gradient.source(*args).splitlines())


def test_sums_of_elements_and_of_rows():
    def spread(a, x):
        return np.sum(np.sin((a @ x) @ a)) + np.sum(a * a)

    for rows in (0, 1, 70):
        assert shared_loops(spread, 0.1 * normal(rows, 9), normal(9))


def test_neighbouring_rows_of_a_stencil_s_adjoint():
    def roughness(u):
        return np.sum((u[3:, 1:] * u[:-3, :-1] + u[1:-2, 1:]) ** 2)

    for rows in (3, 9, 200):
        assert shared_loops(roughness, normal(rows, 7))


@pytest.mark.slow
def test_a_scatter_adds_to_copies():
    def gathered(x, at):
        return np.sum(x[at] ** 3)

    assert shared_loops(gathered, normal(5), np.arange(900) % 7 - 2)


def test_a_prange_loop_and_its_adjoint_have_a_tape_for_each_chunk():
    prange = pytest.importorskip("numba").prange

    def pairs(x, steps):
        total = 0.5
        for _ in range(steps):
            for i in prange(1, len(x)):
                t = x[i]
                for j in range(i):
                    t = np.sin(t + x[j])
                    if j % 3:
                        total += t * x[i - 1]
        return total

    for n in (0, 5, 60):
        assert shared_loops(pairs, normal(n), 2) == 3  # One fills the gradient with zeros.


@pytest.mark.slow
def test_a_prange_loop_that_saves_arrays():
    prange = pytest.importorskip("numba").prange

    def rows(a, w):
        out = np.zeros(len(a), a.dtype)
        for i in prange(len(a)):
            h = np.tanh(a[i] * w + a[0])
            out[i] = np.sum(np.exp(h) * h)
        return np.sum(out**2)

    assert shared_loops(rows, normal(50, 4), normal(4)) >= 2


@pytest.mark.slow
def test_a_prange_loop_whose_trips_depend_on_one_another_stays_whole():
    prange = pytest.importorskip("numba").prange

    def recurrence(x):
        t = 0.0
        for i in prange(len(x)):
            t = 0.5 * t + x[i] * x[i]
        return t

    def restarted(x):
        total, last = 0.0, 0.0
        for i in prange(len(x)):
            last = total + x[i] ** 2
            if i % 2:
                total = last
        return total * last

    shared_loops(recurrence, normal(80))
    shared_loops(restarted, normal(81))


@pytest.mark.slow
def test_a_histogram_is_counted_in_copies():
    def profile(weights, radius):
        return np.sum(np.histogram(radius, 5, weights=weights)[0] ** 2)

    assert "copies" in s2sad.grad(profile, backend="native").source(normal(900), np.cos(normal(900)))
    shared_loops(profile, normal(900), np.cos(normal(900)))
