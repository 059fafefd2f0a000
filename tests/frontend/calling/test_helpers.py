"""Helpers that stay functions."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import s2sad
from frontend.lowered import check, lowered
from fuzz.agreement import define
from s2sad.ir.calls import callees
from s2sad.testing import check_derivatives


@pytest.fixture
def never_inlining(monkeypatch):
    monkeypatch.setenv("S2SAD_INLINE", "0")


def names(function, *args):
    return sorted(target.name for target in callees(lowered(function, *args).function))


def doubling(depth):
    lines = ["def g0(x): return math.sin(x) * 0.9 + 0.1"]
    lines += [f"def g{k + 1}(x): return g{k}(x) * 0.5 + g{k}(x * 0.7) * 0.4" for k in range(depth)]
    return define("\n".join([*lines, f"def f(x): return g{depth}(x)", ""]))


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_code_grows_with_the_source_and_not_with_the_calls(mode):
    short, long = (s2sad.grad(doubling(n), mode=mode, backend="python").source(0.3) for n in (10, 40))
    assert short.count("\n") < 250
    assert long.count("\n") < 5 * short.count("\n")
    assert "def g9" in short


def test_functions_that_share_a_callee_have_the_right_derivatives():
    check_derivatives(doubling(6), 0.3, order=2)


def small(x):
    return x * x + 1


def test_a_small_helper_is_inlined():
    assert names(lambda x: small(x) + small(2 * x), 0.3) == []


def scaled(x, factor):
    return x * factor


@pytest.mark.usefixtures("never_inlining")
def test_there_is_a_callee_for_each_signature_and_none_for_each_constant():
    def f(x, v):
        return scaled(x, 2.0) + scaled(x, 3.0) + scaled(v, x).sum()

    assert names(f, 0.3, np.ones(2)) == ["scaled", "scaled"]
    check(f, (0.3, np.ones(2)))


@dataclass
class Point:
    x: float
    y: float


def middle(a, b):
    return Point((a.x + b.x) / 2, (a.y + b.y) / 2)


def objects_in_and_out(x):
    first = middle(Point(x, 1.0), Point(2.0, x * x))
    second = middle(first, Point(math.sin(x), x))
    second.x += first.y
    return second.x * second.y


def captured_variable_changes(x):
    def times(t):
        return t * factor

    factor = x
    first = times(x)
    factor = 3.0
    return first + times(x)


def field_changes(x):
    point = Point(x, 2.0)

    def area():
        return point.x * point.y

    first = area()
    point.y = x
    return first * area()


def moved(point, step):
    point.x += step
    return point


def argument_is_changed_and_returned(x):
    point = Point(x, x)
    moved(point, x).y *= 3
    return moved(point, 1.0).x * point.y


def either(a, b, c):
    return a if c > 0 else b


def argument_is_chosen_and_then_changed(x):
    a, b = Point(x, x), Point(1.0, 2.0)
    chosen = either(a, b, x)
    a.x = 5.0 * x * x
    return chosen.x


def along(v, axis):
    return np.sum(v * v, axis=axis)


def an_integer_must_be_known(x):
    grid = np.outer([1.0, 2.0], [x, 3.0, x])
    return along(grid, 0)[2] * along(grid, 1)[1]


def shifted(target, source):
    for k in range(len(target)):
        target[k] = math.sin(source[k]) + target[k]


def arrays_overlap(x):
    u, v = np.array([x, 2 * x, 3.0]), np.array([1.0, x, x])
    shifted(u, v)
    shifted(u[1:], u[:-1])
    return u @ v


def tail(u):
    return u[1:]


def a_view_is_returned_and_written(x):
    u = np.array([x, 2 * x, 3.0])
    tail(u)[0] *= x
    tail(tail(u))[0] += u[1]
    return u @ u


def norm(u):
    return math.sqrt(u @ u)


def an_array_changes_after_the_call(x):
    u = np.array([x, 2.0])
    first = norm(u)
    u[0] = 5 * x
    return first * norm(u)


@pytest.mark.usefixtures("never_inlining")
@pytest.mark.parametrize(
    "function",
    [
        *(objects_in_and_out, captured_variable_changes, field_changes, argument_is_changed_and_returned),
        *(argument_is_chosen_and_then_changed, an_integer_must_be_known, arrays_overlap),
        *(a_view_is_returned_and_written, an_array_changes_after_the_call),
    ],
)
def test_a_call_means_what_inlining_would(function):
    check_derivatives(function, 0.7, order=2)


def logarithm(x):
    return math.log(x)


@pytest.mark.usefixtures("never_inlining")
def test_a_traceback_leads_through_the_call():
    def f(x):
        return logarithm(x) + logarithm(x - 1)

    with pytest.raises(ValueError, match=r"domain|positive") as caught:
        s2sad.grad(f, backend="python")(0.5)
    lines = [str(entry.statement).strip() for entry in caught.traceback if str(entry.path) == __file__]
    assert lines[-2:] == ["return logarithm(x) + logarithm(x - 1)", "return math.log(x)"]
