"""The policy of `backend="auto"`, on a clock that the tests control."""

import itertools

import numpy as np
import pytest

from s2sad import grad, jacobian, vjp
from s2sad.compiler.auto import tuning

pytest.importorskip("llvmlite")


@pytest.fixture
def verdicts(monkeypatch, caplog):
    """The first call seems to take a minute, and each later one less than the one before."""
    ticks = itertools.accumulate(60 / k for k in itertools.count(1))
    monkeypatch.setattr(tuning, "perf_counter", lambda: next(ticks))
    monkeypatch.setattr(tuning, "in_background", lambda job: job())
    caplog.set_level("INFO", "s2sad")
    return lambda: " ".join(caplog.messages)


def test_it_moves_to_native_code_and_still_raises_as_numpy_is_told_to(verdicts):
    derivative = grad(lambda x: np.sum(np.log(x)))
    assert derivative(np.ones(2))[0] == 1 and verdicts() == ""
    assert [derivative(np.full(2, 4.0))[0] for _ in range(3)] == [0.25] * 3
    assert "runs natively" in verdicts()
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        derivative(np.zeros(2))


def test_a_pullback_outlives_the_move(verdicts):
    def f(x):
        for _ in range(3):
            x = x * x
        return x

    pullbacks = [vjp(f, float(k))[1] for k in range(4)]
    assert "runs natively" in verdicts()
    assert [pullback(1.0)[0] for pullback in pullbacks] == [8 * k**7 for k in range(4)]


def test_a_jacobian_is_the_same_after_the_move(verdicts):
    derivative = jacobian(lambda x: x * x[0], mode="forward")
    for _ in range(4):
        np.testing.assert_array_equal(derivative(np.array([2.0, 3.0])), [[4, 0], [3, 2]])
    assert "runs natively" in verdicts()


def test_a_view_that_only_python_can_take_keeps_it_there_and_the_log_gives_the_line(verdicts, monkeypatch):
    from s2sad.backend.native.operations.table import HANDLERS
    from s2sad.runtime.views import einsum_view

    monkeypatch.delitem(HANDLERS, einsum_view)

    def f(x):
        m = np.outer(x, x)
        np.einsum("ii->i", m)[:] = 0
        return np.sum(m)

    assert [list(grad(f)(np.array([1.0, 2.0]))) for _ in range(3)] == [[4, 2]] * 3
    assert "stays in Python" in verdicts() and "np.einsum" in verdicts()


def swaps(x, k):
    u, new = x * 1.0, np.zeros(len(x))
    for _ in range(3):
        new[:] = u * u
        u, new = new, u
    return u[k - 1] + u[0]


def test_a_reverse_sweep_that_gives_up_is_finished_in_python(verdicts, monkeypatch):
    """It gives up at its very end, when it has used all the shadows that were saved."""
    from s2sad.backend.native import RerunInPython, running

    attempt, attempts = running._BackwardHalf._attempt, []

    def gives_up(half, variant, inputs):
        attempts.append(attempt(half, variant, inputs))
        for shadow in half._may_change(inputs):
            shadow += 1
        raise RerunInPython

    monkeypatch.setattr(running._BackwardHalf, "_attempt", gives_up)
    for _ in range(3):
        pullback = vjp(swaps, np.array([1.0, 3.0, 2.0]), 3)[1]
        assert [list(pullback(1.0)[0]) for _ in range(2)] == [[8, 0, 1024]] * 2
    assert attempts


@pytest.mark.parametrize("backend", ["auto", "numba"])
def test_the_pullback_of_a_determinant_s_gradient_at_a_singular_matrix(verdicts, backend):
    slope = grad(lambda m: np.linalg.det(m))
    for m in ([[2.0, 1.0], [1.0, 3.0]], [[1.0, 2.0], [2.0, 4.0]]) * 2:
        (found,) = vjp(slope, np.array(m), backend=backend)[1](np.array([[1.0, 2.0], [3.0, 4.0]]))
        np.testing.assert_allclose(found, [[4, -3], [-2, 1]], rtol=1e-12)
