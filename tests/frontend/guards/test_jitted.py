"""Where Numba does not read a function as Python does, the derivative is not that of the Python reading."""

import numpy as np
import pytest

import s2sad

numba = pytest.importorskip("numba")

RATE = 2.0


def gradient(function):
    return s2sad.grad(function, backend="python")


def test_a_global_that_changed_after_numba_compiled(monkeypatch):
    scaled = numba.njit(lambda x: RATE * x)
    assert scaled(1.0) == gradient(scaled)(1.0) == 2
    monkeypatch.setitem(globals(), "RATE", 3.0)
    assert gradient(lambda x: x * scaled(1.0))(1.0) == scaled(1.0) == 2
    with pytest.raises(s2sad.DifferentiationError, match="(?s)`RATE` has changed.*jitted.py:.*recompile"):
        gradient(scaled)(1.0)
    scaled.recompile()
    assert scaled(1.0) == gradient(scaled)(1.0) == 3


def test_a_global_that_changed_before_numba_compiled(monkeypatch):
    scaled = numba.njit(lambda x: RATE * x)
    assert gradient(scaled)(1.0) == 2
    monkeypatch.setitem(globals(), "RATE", 3.0)
    assert gradient(scaled)(1.0) == 3


def test_draws_come_from_numbas_generator_or_are_refused():
    @numba.njit
    def noise(scale):
        return scale * np.random.rand()

    seed = numba.njit(lambda: np.random.seed(1))
    seed()
    expected = noise(1.0)
    seed()
    assert gradient(lambda x: x * noise(1.0))(2.0) == expected
    with pytest.raises(s2sad.DifferentiationError, match="Generator"):
        gradient(noise)(2.0)


def test_draws_from_a_generator_that_is_passed():
    noise = numba.njit(lambda scale, generator: scale * generator.random())
    assert gradient(noise)(2.0, np.random.default_rng(0)) == np.random.default_rng(0).random()


def test_an_integer_past_64_bits():
    @numba.njit
    def mixed(x, steps):
        state = 1
        for _ in range(steps):
            state = state * 1103515245 + 12345
        return x * (state % 7)

    assert gradient(mixed)(1.0, 2) == mixed.py_func(1.0, 2)
    with pytest.raises(s2sad.DifferentiationError, match="(?s)64 bits.*1103515245"):
        gradient(mixed)(1.0, 3)
