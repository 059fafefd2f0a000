"""Custom rules under the dispatcher."""

import math
import struct

import numpy as np
import pytest

import s2sad
from s2sad.errors import RuleError
from taping.dispatching import Derivative, check_first_order, check_second_order

X = np.array([0.3, 1.2, -0.7])


def foreign_sine():
    def sine(x, scale=2.0):
        values = struct.unpack(f"{len(x)}d", x.tobytes())
        return scale * np.array([math.sin(v) for v in values])

    return sine


def user_of(sine):
    def function(x):
        y = x * x
        z = sine(y, scale=x[0])
        y[:] = 0.0
        z[1] *= z[0]
        return np.sum(z * sine(x))

    return function


@pytest.mark.parametrize("kind", ["jvp", "vjp"])
def test_one_rule_serves_both_modes_to_second_order(kind):
    sine = foreign_sine()

    def forward(primals, tangents):
        (x, scale), (dx, dscale) = primals, tangents
        return sine(x, scale), scale * np.cos(x) * dx + np.sin(x) * dscale

    def reverse(x, scale):
        return sine(x, scale), lambda g: (g * scale * np.cos(x), g @ np.sin(x))

    s2sad.jvp_rule(sine)(forward) if kind == "jvp" else s2sad.vjp_rule(sine)(reverse)
    check_first_order(user_of(sine), (X,))
    check_second_order(user_of(sine), (X,))


def test_a_rule_wins_over_the_source_at_every_order():
    def rounded(x):
        return np.round(x)

    s2sad.jvp_rule(rounded)(lambda primals, tangents: (rounded(*primals), tangents[0]))
    cube = lambda x: rounded(x) ** 3
    assert Derivative(cube)(2.2) == 12.0
    assert Derivative(Derivative(cube))(2.2) == 12.0


def test_the_rule_of_a_linear_function_may_call_it_on_the_tangent():
    def twice(x):
        return x + x

    s2sad.jvp_rule(twice)(lambda primals, tangents: (twice(*primals), twice(*tangents)))
    assert Derivative(lambda x: twice(x) ** 2)(1.5) == 12.0


def test_rules_take_and_give_containers():
    def moments(p):
        return {"mean": p["a"] * p["n"], "name": "m"}

    @s2sad.vjp_rule(moments)
    def rule(p):
        return moments(p), lambda g: ({"a": 10 * g["mean"], "n": None},)

    assert Derivative(lambda a: moments({"a": a, "n": 3})["mean"] * 2)(1.0) == 20.0


@pytest.mark.parametrize(
    ("kind", "rule", "message"),
    [
        ("vjp", lambda x: x, "returned an array"),
        ("vjp", lambda x: (x, x), "as its pullback"),
        ("vjp", lambda x: (x, lambda g: g), "pullback that gave an array"),
        ("vjp", lambda x: (x, lambda g: (g, g)), "a tuple of 2 for 1 argument"),
        ("vjp", lambda x: (x, lambda g: (g[:2],)), r"shape \(2,\)"),
        ("vjp", lambda x: (np.negative(x, out=x), lambda g: (-g,)), "wrote to an argument"),
        ("jvp", lambda p, t: t[0], "returned an array"),
        ("jvp", lambda p, t: (p[0], t[0].sum()), r"shape \(\)"),
        ("jvp", lambda p, t: (p[0], "no"), "must be a number or an array"),
    ],
)
@pytest.mark.parametrize("tangents", [None, (X,)], ids=["reverse", "forward"])
def test_a_faulty_rule_is_named(kind, rule, message, tangents):
    def identity(x):
        return x

    getattr(s2sad, f"{kind}_rule")(identity)(rule)
    with pytest.raises(RuleError, match=message) as caught:
        Derivative(lambda x: sum(v for v in identity(x)), tangents=tangents)(X)
    assert "identity" in caught.value.why
    assert caught.value.calls[-1].line == rule.__code__.co_firstlineno


def test_a_rule_cannot_hide_a_captured_derivative():
    def function(k):
        def scaled(x):
            return k * x

        s2sad.vjp_rule(scaled)(lambda x: (scaled(x), lambda g: (k * g,)))
        return scaled(k)

    with pytest.raises(s2sad.DifferentiationError):
        Derivative(function)(2.0)
