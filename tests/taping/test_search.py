"""The search for active values stays within the user's data."""

import collections
import math
import typing

import numpy as np
import pytest

import s2sad
from s2sad.taping.tape import search


@pytest.mark.parametrize("count", [collections.Counter, typing.Counter])
def test_a_counter_takes_a_generator_that_reads_an_active_value(count):
    def f(x):
        locals()  # The typed tier declines this.
        return count(k < x for k in range(5))[True] * x

    assert s2sad.grad(f)(1.5) == 2


def test_it_does_not_wander_into_compiled_code_or_a_library(monkeypatch):
    rng, annotated = np.random.default_rng(0), typing.Optional[float]  # noqa: UP045

    def f(x):
        locals()
        return x * math.prod(k + 1 for k in range(3) if annotated) + 0 * rng.exponential()

    derivative, met, parts = s2sad.grad(f, backend="python"), [], search._parts
    derivative(1.5)
    monkeypatch.setattr(search, "_parts", lambda value, table: met.append(value) or parts(value, table))
    assert derivative(1.5) == 6 and 0 < len(met) < 40
