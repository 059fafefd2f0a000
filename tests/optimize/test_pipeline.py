"""The passes together, on lowered Python. That they are right is for the random programs."""

import operator

import numpy as np

from autodiff.gradients import A, X, calls, gradient, loops, lowered
from s2sad.ir.nodes import operations
from s2sad.optimize import optimize
from s2sad.runtime import arrays


def test_what_is_common_is_computed_once_unless_it_was_written():
    def f(x):
        y = x.copy()
        before = np.sum(y) * np.sum(y)
        y[0] = 2.0
        return before + np.sum(y)

    assert len(calls(optimize(lowered(f, X).function).body, np.sum)) == 2


def test_invariants_leave_the_loop():
    def f(a, n):
        for _ in range(n):
            a = a @ a + 0.1 * np.eye(len(A))
        return a

    (loop,) = loops(optimize(lowered(f, A, 3).function).body)
    assert [op.function for op in operations(loop.body)] == [operator.matmul, operator.add]


def test_vectorised_code_needs_no_zeros_copies_or_unbroadcasting():
    body = gradient(lambda x: np.sum(np.sin(x) * x / np.sum(x**2)), X)
    for function in (np.zeros, arrays.snapshot, arrays.unbroadcast, arrays.broadcast):
        assert not calls(body, function)
