"""A sum of arrays that starts from the number 0 gets a rank, and so can be native."""

import numpy as np
import pytest

import s2sad
from s2sad.frontend.entry import lower_call
from s2sad.ir.nodes import walk
from s2sad.ir.types import NUMERIC
from s2sad.testing import finite_difference

T = np.linspace(0, 1, 4)


def series(c, n):
    total = 0
    for k in range(n):
        if k == 2:
            continue
        total += c[k] * np.sin((k + 1) * T)
        if k == 3:
            break
    return np.sum(total**2)


def nested(c, n):
    total = 0.0
    for i in range(len(c) - 1):
        total = total + sum(c[i] * c[j] * T**j for j in range(n))
    return np.sum(np.cos(total))


@pytest.mark.parametrize("f", [series, nested])
def test_any_number_of_trips(f):
    c, gradient = np.linspace(0.5, 1.5, 5), s2sad.grad(f, backend="python")
    function = lower_call(f, (c, 5), {}, lambda path, value: value is c, mode="reverse").function
    assert NUMERIC not in [var.type for statement in walk(function.body) for var in statement.outs]
    for n in (5, 0, 1, 3):
        np.testing.assert_allclose(gradient(c, n), finite_difference(f, c, n), rtol=1e-7, atol=1e-9)
    np.testing.assert_array_equal(s2sad.grad(nested)(c[:1], 2), [0.0])
