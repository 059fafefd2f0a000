"""The policy of `backend="auto"`, on a clock that the tests control."""

import itertools
import math

import numpy as np
import pytest

from s2sad import grad, jacobian, vjp
from s2sad.compiler import tuning

pytest.importorskip("numba")


@pytest.fixture
def verdicts(monkeypatch, caplog):
    """The first call seems to take a minute, and each later one less than the one before."""
    ticks = itertools.accumulate(60 / k for k in itertools.count(1))
    monkeypatch.setattr(tuning, "perf_counter", lambda: next(ticks))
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


def test_effects_keep_it_in_python_and_the_log_gives_the_line(verdicts, capsys):
    def f(x):
        print(x)
        return math.sin(x)

    assert [grad(f)(0.0) for _ in range(3)] == [1, 1, 1]
    assert "stays in Python" in verdicts() and "print(x)" in verdicts()
    assert capsys.readouterr().out == "0.0\n" * 3
