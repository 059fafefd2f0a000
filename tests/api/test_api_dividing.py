"""A gradient that one line keeps in Python has its hot helper compiled all the same."""

import logging
import math

import numpy as np
import pytest

import s2sad
from s2sad.compiler import dividing, tuning


def hot(x):
    total = 0.0
    for value in x:
        total += math.sin(value)
    return total


def reports(x):
    total = hot(x)
    print("evaluated")
    return 2 * total


def test_a_hot_helper_is_native_beside_a_print(monkeypatch, caplog, capsys):
    pytest.importorskip("numba")
    for name in ("IMPORT_SECONDS", "LOAD_SECONDS", "COMPILE_SECONDS", "COMPILE_SECONDS_PER_STATEMENT"):
        monkeypatch.setattr(tuning, name, 1e-9)
    monkeypatch.setattr(dividing, "LEAST_SECONDS", 1e-9)
    monkeypatch.setattr(dividing.Division, "took", lambda self, seconds: None)
    compiled, native_run = [], tuning.Tuner._try_native
    monkeypatch.setattr(
        tuning.Tuner,
        "_try_native",
        lambda self, *inputs: compiled.append(self.functions[0].name) or native_run(self, *inputs),
    )
    caplog.set_level(logging.INFO, "s2sad")
    x, gradient = np.linspace(0, 1, 50), s2sad.grad(reports)
    for _ in range(6):
        np.testing.assert_allclose(gradient(x), 2 * np.cos(x), rtol=1e-14)
    assert capsys.readouterr().out == "evaluated\n" * 6
    assert "tried piece by piece" in caplog.text and set(compiled) == {"hot"}


@pytest.mark.parametrize(("times", "is_on"), [([30, 20], False), ([3] * 4, False), ([30, 3, 0.1, 0.1], True)])
def test_pieces_are_kept_only_if_they_win(times, is_on):
    division = dividing.Division("f", whole_seconds=1.0)
    for seconds in times:
        division.took(seconds)
    assert division.is_on is is_on
