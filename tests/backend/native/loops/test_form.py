"""The loop form's parser finds types, and its printer gives text that the parser reads back."""

import textwrap

import numpy as np
import pytest

from s2sad.backend.native.loops.form.nodes import Affine, Constant, Module, Name
from s2sad.backend.native.loops.form.parser import parse_function, quote
from s2sad.backend.native.loops.form.printer import format_expression, format_module
from s2sad.backend.native.loops.form.types import BOOLEAN, FLOAT64, INT64, ArrayType

SINGLE = np.dtype(np.float32)
X, K = Name("x", SINGLE), Name("k", INT64)


@pytest.mark.parametrize(
    ("text", "printed", "type_"),
    [
        ("x * 2", "x * np.float32(2.0)", SINGLE),
        ("x + k", "np.float64(x) + np.float64(k)", FLOAT64),
        ("k / 2", "np.float64(k) / 2.0", FLOAT64),
        ("0 <= k < 3", "(0 <= k) & (k < 3)", BOOLEAN),
        ("(k > 0) + (k > 1)", "np.int64(k > 0) + np.int64(k > 1)", INT64),
        ("k - (k - 1) * -k", "k - (k - 1) * -k", INT64),
        ("k << 2 * 3 | 1", "(k << 6) | 1", INT64),
        ("abs(complex(x, 1))", "abs(complex(x, np.float32(1.0)))", SINGLE),
    ],
)
def test_every_conversion_is_explicit(text, printed, type_):
    node = quote(text, x=X, k=K)
    assert (format_expression(node), node.type) == (printed, type_)
    assert quote(printed, x=X, k=K).type == type_


def test_a_variable_holds_all_that_is_assigned_to_it():
    text = """
    def f(a):
        total = 0
        for i in range(1, a.shape[0]):
            if a[i] > 0:
                total += a[i]
            else:
                break
        return total
    """
    function = parse_function(text, [ArrayType(FLOAT64, 1)])
    printed = format_module(Module([function]))
    expected = text.replace("= 0\n", "= 0.0\n").replace("> 0", "> 0.0").replace("+=", "= total +")
    assert printed == textwrap.dedent(expected).lstrip() and function.result == FLOAT64
    assert format_module(Module([parse_function(printed, [ArrayType(FLOAT64, 1)])])) == printed


def test_what_the_form_lacks_is_named():
    with pytest.raises(SyntaxError, match="no function `frobnicate`"):
        quote("frobnicate(x)", x=X)


def test_sums_and_constants_compare_by_value():
    i, n = Affine.of("i"), Affine.of("n")
    assert (n - i + 1).substitute({"i": n - 2}) == Affine.of(3)
    assert format_expression(-i * 2 + n - 1) == "n - 2 * i - 1"
    assert Constant(0.0, FLOAT64) != Constant(-0.0, FLOAT64)
    assert Constant(np.nan, FLOAT64) == Constant(np.nan, FLOAT64)
