"""Calls and names that the front end could take for others."""

import functools
import math
import sys
import types

import numpy as np
import pytest

import s2sad
from frontend.lowered import lowered

needs_3_14 = pytest.mark.skipif(sys.version_info < (3, 14), reason="new in Python 3.14")


def reduced(x):
    return functools.reduce(lambda p, q: p * q, [x, x], initial=x)


@needs_3_14
def test_reduce_with_initial_by_keyword():
    lowered(reduced, 2.0)
    assert s2sad.grad(reduced)(2.0) == 12


@needs_3_14
def test_partial_with_placeholders():
    outside = functools.partial(math.pow, functools.Placeholder, 3)

    def f(x):
        return outside(x) + functools.partial(lambda p, q, r: p - q * r, functools.Placeholder, x)(1.0, x)

    lowered(f, 2.0)
    assert s2sad.grad(f)(2.0) == 12 - 4


def test_names_that_differ_only_until_normalised():
    micro, mu = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"

    def f(table, holder):
        return table[micro] * getattr(holder, micro) + table[mu] * getattr(holder, "class")

    holder = types.SimpleNamespace(**{micro: 2.0, mu: 5.0, "class": 3.0})
    assert s2sad.grad(f)({micro: 1.0, mu: 1.0}, holder) == {micro: 2, mu: 3}


def test_a_frozenset_of_active_numbers():
    assert s2sad.grad(lambda x: math.fsum(frozenset([x * x, 0.5])))(3.0) == 6


@pytest.mark.parametrize("dtype", [object, [("p", float), ("q", float)]])
def test_arrays_of_objects_and_records_are_not_compiled_whole(dtype):
    def f(x):
        return np.array([(x, 1.0), (x * x, 2.0)], dtype=dtype)[1][0]

    with pytest.raises(s2sad.DifferentiationError, match="natively"):
        s2sad.grad(f, backend="numba")(2.0)


def test_a_function_made_by_exec_under_the_name_of_a_file():
    made = {}
    # A handler keeps the function from being recovered from its bytecode.
    text = "def double(x):\n    try:\n        return 2 * x\n    except TypeError:\n        return 0.0\n"
    exec(compile(text, __file__, "exec"), made)
    with pytest.raises(s2sad.DifferentiationError, match="exec or eval made it") as caught:
        s2sad.grad(made["double"])(1.0)
    assert "changed" not in str(caught.value)


def test_the_dtype_of_a_ufunc_is_that_of_its_output():
    assert s2sad.value_and_grad(lambda x: np.abs(x + 4j, dtype=float))(3.0) == pytest.approx((5, 0.6))
    with pytest.raises(TypeError):
        s2sad.grad(lambda x: np.sin(x + 4j, dtype=float))(3.0)
