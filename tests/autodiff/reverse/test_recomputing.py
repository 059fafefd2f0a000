"""What the reverse sweep computes again, or finds restored, so that the tape need not hold it."""

import numpy as np

from backend.native.natively import normal
from s2sad.autodiff.reverse.transform import Seed, reverse_mode
from s2sad.backend.loading import load
from s2sad.backend.python import emit
from s2sad.frontend.entry import lower_call
from s2sad.ir.nodes import operations, type_of
from s2sad.ir.types import Array
from s2sad.runtime import lists
from s2sad.testing import complex_step


def taped_ranks(function, x, **options):
    program = lower_call(function, [x], {}, lambda *_: True, mode="reverse")
    derived = reverse_mode(program.function, program.varied, (Seed.ONE,), **options)
    direction = np.cos(np.arange(x.size)).reshape(x.shape)
    slope = complex_step(lambda t: function(x + t * direction), 0.0)
    np.testing.assert_allclose(np.sum(load(emit(derived))(x)[1] * direction), slope)
    saved = [type_of(x) for op in operations(derived.body) if op.function is lists.push for x in op.args[1]]
    return sorted(each.ndim for each in saved if isinstance(each, Array))


def test_cheap_arrays_follow_from_one_that_is_kept():
    def burgers(u):
        for _ in range(3):
            slope, mean = u[1:] - u[:-1], u[1:] + u[:-1]
            u = np.concatenate((u[:1], slope * mean * (slope - 2 * mean)))
        return np.sum(u)

    assert len(taped_ranks(burgers, normal(5) / 4)) > 1
    assert taped_ranks(burgers, normal(5) / 4, recomputes=True) == [1]


def test_a_vector_is_kept_in_place_of_its_differences():
    def pairs(x):
        x = x.copy()
        for _ in range(3):
            apart = x[:, None] - x
            x += np.sum(apart * apart, axis=1) / 9
        return np.sum(x)

    assert taped_ranks(pairs, normal(4)) == [2]
    assert len(taped_ranks(pairs, normal(4), recomputes=True)) == 2  # The column and the row.


def test_an_element_that_is_overwritten_is_kept_in_place_of_the_rows_that_are_read():
    def eliminate(a):
        a = a.copy()
        for i in range(len(a)):
            for j in range(i):
                a[i, j] -= a[i, :j] @ a[:j, j]
        return np.sum(a * a)

    assert taped_ranks(eliminate, normal(5, 5)) == []
