"""A kernel that finishes a loop leaves the function's variables as the loop would."""

import contextlib
import logging
import math

import numpy as np
import pytest

import s2sad
from s2sad.compiler.auto.tuning import TRIALS
from taping.dispatching import check_first_order

X = np.array([0.3, 1.2, -0.7, 0.5])


def dispatch():
    """A function that calls this cannot be compiled whole."""
    eval("0")


def a_closure_reads_the_loops_variable(x):
    dispatch()
    state, total = x[0], 0.0
    read = lambda: state
    for _ in range(300):
        state = 0.99 * state + 0.01 * x[1]
        total += 0.01 * read()
    return total


def a_variable_is_first_assigned_late(x):
    dispatch()
    total = 0.0
    for i in range(500):
        total += 0.01 * x[i % 4] ** 2
        if i == 400:
            mark = total * x[0]
            break
    return total * mark * i


def the_outer_loop_reads_what_the_inner_left(x):
    total, last = 0.0, x[0]
    for k in range(3):
        dispatch()
        total += last
        for i in range(300):
            last = 0.01 * x[k] * i
    return total


def an_exception_ends_the_loop(x):
    total = 0.0
    try:
        for i in range(400):
            total += 0.001 * math.sqrt(300.5 - i + x[0])
    except ValueError:
        pass
    return total * i


def accumulate(out, x):
    for i in range(400):
        out[i % 4] += 0.001 * math.sqrt(300.5 - i + x[0]) * out[i % 3]


def an_exception_follows_writes(x):
    out = x * x
    with contextlib.suppress(ValueError):
        accumulate(out, x)
    return out @ x


def buffers_are_swapped(x):
    dispatch()
    old, new = x.copy(), np.zeros(4)
    first = old
    for _ in range(301):
        new[:] = 0.999 * old + 0.001 * np.sin(old)
        old, new = new, old
    first *= 2
    return old @ x + 3 * new @ x


def odd_layout_and_names(x):
    dispatch()
    total, start, rows = 0.0, 2.0, np.outer(np.linspace(0, 1, 300), x[:2])
    for a, b in rows:
        total += 0.01 * a * b
    for é in range(  # Backwards, by two.
        299, -1, -2
    ):
        total += 0.01 * start * rows[é, 0] ** 2
    return total


@pytest.mark.parametrize(
    "function",
    [
        a_closure_reads_the_loops_variable,
        a_variable_is_first_assigned_late,
        the_outer_loop_reads_what_the_inner_left,
        an_exception_ends_the_loop,
        an_exception_follows_writes,
        buffers_are_swapped,
        odd_layout_and_names,
    ],
)
def test_variables(function):
    check_first_order(function, (X,))


def test_an_error_in_a_kernel_points_at_the_users_line():
    def function(x):
        dispatch()
        total = 0.0
        for i in range(400):
            total += math.sqrt(300 - i + x)
        return total

    with pytest.raises(ValueError, match="math domain|nonnegative") as caught:
        s2sad.grad(function)(0.5)
    assert any("math.sqrt(300 - i + x)" in str(entry.statement) for entry in caught.traceback)


def test_a_jitted_helper_of_a_dispatched_function_is_native(caplog):
    numba = pytest.importorskip("numba")

    @numba.njit
    def cubes(x):
        total = 0.0
        for value in x:
            total += value**3
        return total

    with caplog.at_level(logging.INFO, "s2sad"):
        gradient = s2sad.grad(lambda x: dispatch() or cubes(x))
        for _ in range(TRIALS):  # The choice is logged after a check, which a slow call puts off.
            np.testing.assert_allclose(gradient(X), 3 * X**2)
    assert "runs natively" in caplog.text
