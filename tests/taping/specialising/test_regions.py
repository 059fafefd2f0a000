"""A region that has been compiled for some values stays right for any others."""

import collections
import math
import traceback

import numpy as np
import pytest

import s2sad
from s2sad.api.dispatched import dispatched_jvp, dispatched_vjp
from s2sad.taping.session import ReverseSession
from taping.dispatching import check_first_order, check_second_order, guards, kernels

X = np.array([0.3, 1.2, -0.7])


@pytest.fixture(autouse=True)
def specialised_at_once():
    with guards("pass"), kernels(False):
        yield


def gradient(function, *args):
    return dispatched_vjp(function, args, {}, (0,), "python")[1](1.0)[0]


class Plain:
    def __init__(self, k):
        self.k = k


class Squaring:
    def __init__(self, root):
        self.root = root

    @property
    def k(self):
        return self.root**2


def scaled(owner, v):
    return owner.k * v + np.sin(v)


def operands_of_many_types(x):
    values = [x[0], float(x[1]), 2, 0.5, x, x[::-1], x[2] * 1j, np.ones(3), np.broadcast_to(x, (2, 3))]
    owners = [Plain(x[1]), Plain(3.0), Squaring(x[2])]
    return sum(np.sum(np.abs(scaled(owner, v))) for owner in owners for v in values)


def owners_of_many_types(x):
    def first(items, key):
        return items[key] * items[key] + 1

    tables = [
        x,
        list(x),
        x * 2,
        np.ones(3),
        collections.deque(x),
        {0: x[2]},
        np.outer(x, x),
        x.astype(object),
    ]
    return sum(np.sum(first(table, 0)) for table in tables)


def a_call_changes_what_was_read_before_it(x):
    state, a = Plain(x[0]), x * 1.0

    def bump():
        state.k = state.k * x[1]
        a[0] = 5.0
        return x[2]

    return state.k * bump() + np.sum(a * x + bump() * state.k)


def updates_in_place(x):
    a, totals, state = x * 1.0, collections.defaultdict(float), Plain(x * 2)
    alias, view = state.k, a[1:]
    for k in range(3):
        a += 0.1 * a * x
        a[1:] *= x[k] + x[:2]
        state.k -= a * x[k]
        totals[k % 2] += a[k] * x[k]
    return alias @ x + view.sum() + totals[0] * totals[1]


def a_result_that_equals_its_operand(x):
    a = float(x[0])
    b, c = float(a), a + 0
    return a * b + c * (x[1] + 1) + sum(x[k % 3] * k for k in range(40))


PROGRAMS = [
    operands_of_many_types,
    owners_of_many_types,
    a_call_changes_what_was_read_before_it,
    updates_in_place,
    a_result_that_equals_its_operand,
]


@pytest.mark.parametrize("f", PROGRAMS)
def test_first_order(f):
    check_first_order(f, (X,))


def test_second_order():
    check_second_order(updates_in_place, (X,))


def test_an_expression_is_one_step_of_the_trace():
    session, x = ReverseSession("python"), X.copy()
    session.tape.activate(x)
    session.call(lambda p: p[0] * math.exp(p[1] / 2) - p[2] ** 2, x)
    assert len(session.tape.trace) == 1


def test_a_zero_adjoint_does_not_meet_an_infinite_slope():
    def f(x):
        return np.sum(np.where(x > 0, np.sqrt(x * x * x), 0.0)) + 0.0 * math.sqrt(x[0])

    np.testing.assert_array_equal(gradient(f, np.array([0.0, 4.0])), [0.0, 3.0])


def test_a_pullback_is_called_once_although_the_sweep_starts_again():
    calls = []

    def doubled(x):
        return 2 * x

    @s2sad.vjp_rule(doubled)
    def rule(x):
        return 2 * x, lambda g: (calls.append(g) or 2 * g,)

    found = gradient(lambda x: doubled(np.sqrt(x)[1]), np.array([0.0, 4.0]))
    assert (list(found), calls) == ([0.0, 0.5], [1.0])


def test_what_was_assumed_of_the_values_is_checked():
    def root(a, b):
        return abs(a**b)

    assert gradient(root, 4.0, 0.5) == 0.25
    assert gradient(root, -3.0, 2.0) == -6.0
    with guards("fail"):
        expected = gradient(root, -4.0, 0.5)
    assert gradient(root, -4.0, 0.5) == pytest.approx(expected) == -0.25


def test_an_exception_shows_the_users_line_and_no_generated_code():
    def f(x):
        return 1 + (
            math.log(x)  # The fault.
        )

    gradient(f, 1.0)
    with pytest.raises(ValueError, match="domain|positive") as caught:
        gradient(f, -1.0)
    frames = traceback.extract_tb(caught.value.__traceback__)
    assert [frame.line for frame in frames if frame.name == "f"] == ["math.log(x)  # The fault."]
    assert not any(frame.name == "<region>" for frame in frames)


def test_a_rebound_function_and_a_new_rule_are_noticed(monkeypatch):
    def f(x):
        return 2 * math.sinh(x)

    assert gradient(f, 0.0) == 2.0
    monkeypatch.setattr(math, "sinh", lambda x: 3 * x)
    assert gradient(f, 0.0) == 6.0
    s2sad.jvp_rule(math.sinh)(lambda primals, tangents: (0.0, 5 * tangents[0]))
    assert gradient(f, 0.0) == dispatched_jvp(f, (0.0,), {}, (1.0,), "python")[1] == 10.0


def test_a_class_that_gains_a_property_is_noticed():
    class Body:
        k = 2.0

    def read(body, x):
        return body.k * x

    def f(x, change):
        body = Body()
        body.root = x
        before = read(body, x)
        if change:
            Body.k = property(lambda self: self.root**2)
        return before + read(body, x)

    assert gradient(f, 3.0, False) == 4.0
    assert gradient(f, 3.0, True) == 2.0 + 27.0
    Body.k = property(lambda self: self.root * 5)
    assert gradient(f, 3.0, False) == 60.0


def test_new_defaults_are_noticed_within_a_run():
    def power(x, n=2):
        return x**n

    def f(x):
        first = power(x)
        power.__defaults__ = (3,)
        return first + power(x)

    assert gradient(f, 2.0) == 4.0 + 12.0
