"""What the emitter's text looks like, for core form built by hand."""

import ast
import inspect
import operator
import textwrap
import traceback
import warnings

import numpy as np
import pytest

from backend.python.core_form import Sketch, interpret
from s2sad.backend.loading import load
from s2sad.backend.printing import Comment, to_text
from s2sad.backend.python import emit
from s2sad.backend.tracebacks import with_user_frames
from s2sad.errors import Position
from s2sad.ir.nodes import Role
from s2sad.ir.types import BOOL, FLOAT, INT, Array
from s2sad.runtime import arrays, lists, markers

VECTOR = Array(np.dtype(float), 1)


def assert_text(function, expected, **options):
    assert emit(function, **options).text == textwrap.dedent(expected).lstrip("\n")


def test_names_are_kept_and_temporaries_folded():
    s = Sketch(x=FLOAT, n=INT)
    x, n = s.params
    start = s.let("t", lambda x: (1 + x) / 2, x)
    (t,) = s.loop((1, n, 1), lambda i, t: [s.let("t", lambda t, x: (t + x / t) / 2, t, x)], t=start)
    expected = """
    def f(x, n):
        t = (1 + x) / 2
        for i in range(1, n):
            t = (t + x / t) / 2
        return (t,)
    """
    assert_text(s.function(t), expected)


def test_a_reverse_sweep_pops_and_accumulates_in_place():
    s = Sketch(d_x=VECTOR, n=INT)
    d_x, n = s.params
    tape = s.emit(lists.new_list, fields=(FLOAT, INT))
    tape.name, s.role = "tape", Role.DERIVED

    def backward(i, total):
        t, k = s.emit(lists.pop, tape)
        t.name, k.name = "t", "k"
        s.emit(arrays.add_into, d_x, k, s.emit(operator.mul, t, i))
        return [s.let("total", operator.add, total, t)]

    (total,) = s.loop((s.emit(operator.sub, n, 1), -1, -1), backward, total=0.0)
    expected = """
    def f(d_x, n):
        tape = []
        total = 0.0
        for i in reversed(range(n)):
            t, k = tape.pop()
            d_x[k] += t * i
            total += t
        return (total,)
    """
    assert_text(s.function(total), expected)


def test_a_rotated_loop_is_a_while_loop_again():
    s = Sketch(x=FLOAT)
    (x,) = s.params

    def halve(index, go, x):
        half = s.let("x", lambda x: x / 2, x)
        return [s.emit(operator.gt, half, 1), half]

    _, y = s.loop(None, halve, go=0, _=s.emit(operator.gt, x, 1), x=x)
    expected = """
    def f(x):
        while x > 1:
            x /= 2
        return (x,)
    """
    assert_text(s.function(y), expected)


def test_short_circuits_and_telling_names():
    s = Sketch(x=VECTOR, i=INT)
    item = s.emit(operator.getitem, *s.params)
    low = s.emit(operator.gt, item, 0)
    (inside,) = s.branch(low, lambda: [s.emit(operator.lt, item, 1)], lambda: [False], _=BOOL)
    (y,) = s.branch(inside, lambda: [item], lambda: [s.emit(operator.neg, item)], y=FLOAT)
    expected = """
    def f(x, i):
        x_i = x[i]
        y = x_i if x_i > 0 and x_i < 1 else -x_i
        return (y * y,)
    """
    assert_text(s.function(s.emit(operator.mul, y, y)), expected)


def test_dead_arrays_are_freed():
    s = Sketch(x=VECTOR)
    a = s.let("a", lambda x: x * x, *s.params)
    b = s.let("b", lambda a: a * a, a)
    c = s.let("c", lambda b: b * b, b)
    text = emit(s.function(s.let("d", lambda c: c * c, c))).text
    assert "b = a * a\n    del a\n" in text


def test_careful_code_keeps_zeros_and_never_warns():
    s = Sketch(x=VECTOR, d_x=VECTOR)
    s.role = Role.DERIVED
    function = s.function(s.let("d_y", lambda x, d_x: x**-0.5 * d_x, *s.params))
    with warnings.catch_warnings(action="error"):
        (d_y,) = load(emit(function, spelling="careful"))(np.zeros(2), np.array([0.0, 1.0]))
    assert d_y.tolist() == [0.0, np.inf]


@pytest.mark.parametrize(
    "value",
    [-0.0, -2, float("inf"), 1e-320, -1j, np.float32(0.1), np.int8(-3), "a\"'\\\n\0", (1, [None]), 10**700],
)
def test_constants_are_exact(value):
    (result,) = load(emit(Sketch().function(value)))()
    assert (type(result), repr(result)) == (type(value), repr(value))


def test_a_negative_base_keeps_its_parentheses():
    s = Sketch(n=INT)
    assert load(emit(s.function(s.emit(operator.pow, -2, *s.params))))(2) == (4,)


def test_comments_and_docstrings_stay_what_they_are():
    awkward = 'one\nraise ValueError\r"""\\'
    s = Sketch()
    s.emit(markers.note, text=awkward)
    function = load(emit(s.function(1), doc=awkward))
    assert function() == (1,) and inspect.getdoc(function) == awkward
    assert to_text(ast.Module([Comment("a\nb", False)], [])) == "# a\\nb\n"


def test_nesting_beyond_cpythons_limits():
    s = Sketch(x=FLOAT)

    def nested(depth, x):
        if not depth:
            return [s.emit(operator.add, x, 1.0)]
        if depth % 4 == 0:
            return s.loop((0, 1, 1), lambda i, x: nested(depth - 1, x), x=x)
        return s.branch(s.emit(operator.gt, x, 0), lambda: nested(depth - 1, x), lambda: [x], x=FLOAT)

    function = s.function(*nested(110, *s.params))
    assert load(emit(function))(1.0) == interpret(function, 1.0) == (2.0,)


def test_a_traceback_leads_to_the_users_line(tmp_path):
    (tmp_path / "model.py").write_text("def ratio(x):\n    return 1 / x\n")
    s = Sketch(x=FLOAT)
    s.origin = (Position(str(tmp_path / "model.py"), 2),)
    function = load(emit(s.function(s.emit(operator.truediv, 1, *s.params))))
    assert "1 / x" in inspect.getsource(function)
    with pytest.raises(ZeroDivisionError) as caught:
        function(0.0)
    last = traceback.extract_tb(with_user_frames(caught.value).__traceback__)[-1]
    assert (last.name, last.lineno, last.line) == ("ratio", 2, "return 1 / x")


def test_printed_text_parses_back_to_the_same_tree():
    text = "y = (-a) ** -b - (c - d) / (e * f) @ g[1:, ::-1, None].T if not (p < q) == r else (1).real, h[()]"
    assert ast.dump(ast.parse(to_text(ast.parse(text)))) == ast.dump(ast.parse(text))
