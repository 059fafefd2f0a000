"""Functions that call each other natively, as deeply as Python would let them."""

import math
import sys
import threading

import numpy as np
import pytest

import s2sad
from backend.native.natively import Compiled, lowered
from backend.native.test_interrupts import EVER, ctrl_c
from s2sad.backend.native import Plan, RerunInPython
from s2sad.compiler.natively import whole_run


def nested_sines(x, n):
    return x if n == 0 else math.sin(nested_sines(x, n - 1)) + 0.5 * x


def iterated(x, n):
    y = x
    for _ in range(n):
        y = math.sin(y) + 0.5 * x
    return y


@pytest.fixture
def recursion_limit():
    usual = sys.getrecursionlimit()
    yield sys.setrecursionlimit
    sys.setrecursionlimit(usual)


def test_the_depth_is_pythons(recursion_limit):
    compiled = Compiled(nested_sines, 0.5, 3)
    recursion_limit(1000)
    assert compiled(0.5, 990) == iterated(0.5, 990)
    for depth in (1001, -1):
        with pytest.raises(RerunInPython):
            compiled(0.5, depth)
    recursion_limit(2_000_000)
    assert compiled(0.5, 1_000_000) == iterated(0.5, 1_000_000)


def test_a_thread_with_a_small_stack(recursion_limit):
    compiled, found = Compiled(nested_sines, 0.5, 3), []
    recursion_limit(200_000)
    usual = threading.stack_size(2**17)
    try:
        thread = threading.Thread(target=lambda: found.extend(compiled(0.5, n) for n in (10, 100_000)))
        thread.start()
        thread.join()
    finally:
        assert threading.stack_size(usual) == 2**17
    assert found == [iterated(0.5, 10), iterated(0.5, 100_000)]


def test_too_deep_a_recursion_raises_as_the_function_does():
    with pytest.raises(RecursionError):
        s2sad.grad(nested_sines, backend="native")(0.5, -1)


def test_a_callee_that_gives_up_leaves_the_arguments_alone():
    def spread(x, k):
        if k < 0:
            return 0.0
        x[0] += 1.0
        return spread(x, k - 1) + 1.0 / (k - 2)

    compiled, x = Compiled(spread, np.zeros(2), 1).check(np.zeros(2), 1), np.zeros(2)
    with pytest.raises(RerunInPython):
        compiled(x, 5)
    assert not x.any()


def test_ctrl_c_stops_a_recursion_that_has_no_loop():
    def branching(x, n):
        return x if n == 0 else branching(math.cos(x), n - 1) + branching(x, n - 1)

    compiled = Compiled(branching, 0.5, 3).check(0.5, 5)
    with pytest.raises(KeyboardInterrupt), ctrl_c():
        compiled(0.5, 200)


def test_a_callee_s_effects_happen_once_though_native_code_gives_up(capsys):
    def noisy(k, n):
        print(n)
        return k if n == 0 else noisy(k * k, n - 1)

    function = lowered(noisy, 3, 2).function
    run = whole_run(Plan([function]).hosted(), function, None, careful=False)
    for n in (2, 7):  # The second passes 64 bits.
        assert run(3, n)[0] == 3 ** (2**n)
        assert capsys.readouterr().out.split() == [str(k) for k in range(n, -1, -1)]


def test_ctrl_c_stops_a_recursion_that_needed_a_larger_stack(recursion_limit):
    def sinking(x, n, trips):
        if n:
            return math.sin(sinking(x, n - 1, trips))
        for _ in range(trips):
            x = math.cos(x)
        return x

    compiled, running = Compiled(sinking, 0.5, 3, 2), threading.active_count()
    recursion_limit(2_000_000)
    with pytest.raises(KeyboardInterrupt), ctrl_c():
        compiled(0.5, 1_000_000, EVER)
    assert threading.active_count() == running
