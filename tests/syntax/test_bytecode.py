"""Functions whose text is gone. What is recovered has compiled to the same code, so it is right."""

import math

import pytest

import s2sad
from s2sad.errors import SourceError
from s2sad.syntax.source import find_definition

BODIES = [
    "return x ** 2 + np.sin(y[0]) / (1 - x) * -y[-1]",
    "'''Text.'''\nreturn math.exp(-x) @ y.T",
    "return (-1) ** n * y[1:, ::2, None].sum(axis=0, keepdims=True)[:n]",
    "return np.array([1.0, 2.0, 3.0]) * np.array([[x, 1], [2, n]], dtype=float)",
    "a, b = y\na, b = b, a + b\n(c, d), e = y\nf = g = a\nreturn a, {'b': b, 'c': c}, {d: e}",
    "x += 1\ny[0] *= x\ny[1:n] -= 2\ny.mass = x\ny.mass /= 2\ny[n, :] = 0\nprint(x)",
    "y[0], y[1] = y[1], y[0]\nreturn g(*y), g(x, *y)",
    "if x > 0:\n    return x\nreturn -x",
    "if x > 0:\n    z = 1\nelif x < -1 or not n:\n    z = 2\nelse:\n    z = 3\nreturn z * x + z * n + y",
    "if x is None and (n in y or y is not None):\n    raise ValueError('no')\nreturn x",
    "if x > 0:\n    if n:\n        x = 1\n    else:\n        x = 2\nreturn x * x + x * n + y",
    "return x if x > 0 else -x",
    "return 2 * (x if n else y)",
    "z = x if n and x else y\nreturn z * z + z * x + n",
    "z = x or n\nreturn z and y",
    "total = 0.0\nfor i in range(len(y) - 1):\n    total += (y[i + 1] - y[i] ** 2) ** 2\nreturn total",
    "for i, v in enumerate(y):\n    for j in range(i):\n        if v > j:\n            x += v\nreturn x",
    "for v in y:\n    if v:\n        x += v\n    else:\n        x -= v\n    x *= 2\nreturn x",
    "for v in y:\n    if v:\n        x += v\n    else:\n        x -= v\nreturn x",
    "for v in y:\n    if v:\n        continue\n    if n:\n        break\n    x += v\nreturn x * x + n",
    "for v in y:\n    if v > 9:\n        return x\n    x += v\nreturn x",
    "while n > 0:\n    x = x * x\n    n -= 1\nreturn x * x + x * n + y",
    "while abs(x) > 1 and n:\n    if x > 2:\n        x -= 1\n    n -= 1\nreturn x",
    "return sum(v * x for v in y)",
    "return sum((a - b) ** 2 for a, b in zip(y, y[1:]) if a > 0)",
    "z = [v * w for v in y for w in range(n) if w]\nreturn z[0] + sum([x * v for v in z])",
    "def inner(t):\n    return t * x\nreturn inner(n) + (lambda s: s + x)(2)",
    "return 1 if n == 0 else x * f(x, y, n - 1)",
]
HEAD = "def f(x, y, /, n=2, *rest, flag=True, **more):\n    "


def made(text):
    exec(compile(text, "<stdin>", "exec"), namespace := {"math": math})
    return namespace["f"]


@pytest.mark.parametrize("body", BODIES)
def test_a_function_is_recovered(body):
    function = made(HEAD + body.replace("\n", "\n    "))
    assert find_definition(function.__code__).tree.name == "f"


@pytest.mark.parametrize(
    "text",
    [
        "f = lambda x: x * x if x > 0 else math.sin(x)",
        "import math\ndef f(x):\n    return math.pow(x, 2)",
        "def outer(a):\n    def f(x, power=2):\n        return a * x ** power\n    return f\nf = outer(1.0)",
    ],
)
def test_a_function_that_was_typed_at_the_prompt_has_a_derivative(text):
    assert s2sad.grad(made(text))(3.0) == pytest.approx(6.0)


def test_what_is_not_recovered_is_refused():
    function = made(
        "def f(x):\n    try:\n        return 1 / x\n    except ZeroDivisionError:\n        return 0.0"
    )
    with pytest.raises(SourceError, match="no source for f"):
        s2sad.grad(function)(2.0)
