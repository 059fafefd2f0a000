"""Code that is made as the function runs."""

import math

import numpy as np
import pytest

import s2sad
from s2sad.errors import OpaqueCallError
from s2sad.testing import finite_difference

X = np.array([0.3, 1.2, -0.7])
FORMULA = compile("a * math.exp(-b) + 1", "<formula>", "eval")


def with_the_frames_variables(x):
    a, b = x[0], x[1]
    return eval("a * np.sin(b)") + eval(" sum(v * v for v in x)")


def with_namespaces(x):
    return eval("k ** 2 + c", {"c": x[1]}, {"k": x[0]}) * eval("f(v)", {"f": math.cos, "v": x[2]})


def with_a_code_object(x):
    return eval(FORMULA, {"math": math}, {"a": x[0], "b": x[1]})


class Problem:
    @staticmethod
    def element_square(self, v):
        return v * v * self.scale

    @staticmethod
    def element_sine(self, v):
        return np.sin(v) * self.scale

    scale = 1.5

    def objective(self, x):
        total = 0.0
        for k, name in enumerate(["square", "sine", "square"]):
            total += eval("self.element_" + name + "(self, x[k])")
        return total


def with_statements(x):
    names = {"u": x[0], "w": x}
    exec("t = u * u\nfor v in w:\n    t += v * u\ndel u", {}, names)
    return names["t"] * len(names)


def with_a_definition(x):
    names = {"scale": x[1], "np": np}
    exec(
        "def rate(t):\n    with np.errstate():\n        return scale * np.exp(t)\nfirst = rate(scale)",
        names,
    )
    return names["rate"](x[0]) * names["first"]


def with_a_lambda(x):
    return eval("lambda t: t * t * t")(x[0])


@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize(
    "function",
    [
        *(with_the_frames_variables, with_namespaces, with_a_code_object, Problem().objective),
        *(with_statements, with_a_definition, with_a_lambda),
    ],
)
def test_text_is_source_like_any_other(function, mode):
    value, gradient = s2sad.value_and_grad(function, mode=mode)(X)
    assert value == pytest.approx(function(X), rel=1e-14)
    np.testing.assert_allclose(gradient, finite_difference(function, X), rtol=1e-7, atol=1e-10)


def test_a_second_derivative():
    found = s2sad.hessian(with_namespaces)(X)
    np.testing.assert_allclose(found, finite_difference(s2sad.grad(with_namespaces), X), atol=1e-8)


def test_a_number_that_is_written_into_the_text_is_refused():
    with pytest.raises(OpaqueCallError):
        s2sad.grad(lambda x: eval(f"2 * {x}"))(0.123456)


def test_a_function_within_the_text_does_not_see_its_locals():
    def f(x):
        return eval("(lambda: k)()", {"k": 2.0}, {"k": 5.0}) * x

    assert s2sad.grad(f)(1.0) == 2.0
