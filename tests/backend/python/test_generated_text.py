"""The text for whole derivatives. These tests look at the emitter's part in it, not at the formulas."""

import math
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import s2sad


def newton(x, tolerance):
    t, n = x, 0
    while abs(t * t - x) > tolerance and n < 100:
        t = (t + x / t) / 2
        n += 1
    return t


def search(x):
    total = 0.0
    for i in range(len(x)):
        total += math.sin(x[i])
        if total > 3:
            break
    return total


def layers(x):
    hidden = np.tanh(x) * x
    scores = np.exp(hidden) * hidden
    return np.sum(scores * scores)


def text_of(function, *args, mode="reverse"):
    return s2sad.differentiate(function, backend="python").source(*args, mode=mode)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_loops_keep_their_form(mode):
    assert "\n    while abs(t * t - x) > tolerance and n < 100:\n" in text_of(newton, 2.0, 1e-9, mode=mode)
    assert "\n        if total > 3:\n            break\n" in text_of(search, np.ones(3), mode=mode)


def test_the_reverse_sweep_quotes_the_lines_that_it_undoes():
    sweep = text_of(layers, np.ones(3)).partition("# Reverse sweep")[2]
    assert f"# line {layers.__code__.co_firstlineno + 1}: hidden = np.tanh(x) * x" in sweep


def test_the_text_is_the_same_in_every_process():
    program = """if True:
        import s2sad
        from benchmarks.catalogue import WORKLOADS
        for name in ("wave", "cholesky_logdet", "mixture"):
            workload = WORKLOADS[name]
            print(s2sad.grad(workload.function, backend="python").source(*workload.arguments()))
    """
    root = Path(__file__).parents[3]
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", program], cwd=root, env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second


def test_only_the_users_own_operation_warns():
    def logarithm(x):
        return np.sum(np.log(x) * x)

    with warnings.catch_warnings(record=True, action="always") as plain:
        logarithm(np.zeros(1))
    with warnings.catch_warnings(record=True, action="always") as derived:
        s2sad.grad(logarithm, backend="python")(np.zeros(1))
    assert [str(x.message) for x in derived] == [str(x.message) for x in plain] != []


class Link:
    def __init__(self, value, rest):
        self.value, self.rest = value, rest


def horner_after_reversing(x, count):
    head = None
    for k in range(count):
        head = Link(float(k), head)
    previous = None
    while head:
        head.rest, previous, head = previous, head, head.rest
    total = 0.0
    while previous:
        total, previous = total * x + previous.value, previous.rest
    return total


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_variable_that_is_stored_before_it_has_a_value_is_bound(mode):
    slope = s2sad.grad(horner_after_reversing, mode=mode, backend="python")
    assert slope(2.0, 4) == 2 * 2.0 + 2  # Of x**2 + 2 * x + 3.
    assert "NoneType" not in slope.source(2.0, 4), "the loops' own tests rule out None"


def test_a_number_that_takes_an_arrays_name_does_not_write_to_the_array():
    def length_squared(x, scale):
        v = 2 * x
        v = v @ v
        scale = scale * v
        return v * scale

    scale = np.array(3.0)
    value, tangent = s2sad.jvp(length_squared, (np.ones(2), scale), (np.ones(2), None), backend="python")
    assert (value, tangent, scale) == (3 * 8**2, 4 * 3 * 8**2, 3.0)
