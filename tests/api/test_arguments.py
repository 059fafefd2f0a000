"""How the public functions take their arguments, and what they give back."""

import collections
import dataclasses
import functools
import inspect
import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import s2sad
from s2sad import DifferentiationError, differentiate, grad, jvp, stop_gradient, value_and_grad, vjp

X = np.array([0.5, -1.0, 2.0])


@differentiate
def babylonian(x, steps=10):
    """The square root."""
    t = (1 + x) / 2
    for _ in range(1, steps):
        t = (t + x / t) / 2
    return t


def wave(x, y=2.0, *, gain=3.0):
    return gain * math.sin(x) / y + x


def test_a_decorated_function_is_still_the_function():
    assert babylonian(49.0) == 7.0
    assert (babylonian.__name__, babylonian.__doc__) == ("babylonian", "The square root.")
    assert str(inspect.signature(babylonian)) == str(inspect.signature(babylonian.grad)) == "(x, steps=10)"


def test_a_decorated_function_has_every_derivative():
    assert babylonian.grad(49.0) == pytest.approx(1 / 14, rel=1e-15)
    assert babylonian.value_and_grad(49.0) == pytest.approx((7, 1 / 14))
    assert babylonian.jvp((49.0,), (2.0,)) == pytest.approx((7, 1 / 7))
    assert babylonian.vjp(49.0)[1](2.0) == pytest.approx((1 / 7,))
    assert babylonian.jacobian(49.0) == pytest.approx(1 / 14)
    assert babylonian.hessian(49.0) == pytest.approx(-0.25 / 343)
    assert babylonian.hvp(49.0, 2.0) == pytest.approx(-0.5 / 343)


def test_decorated_methods_bind():
    class Spring:
        stiffness = 4.0

        @differentiate
        def energy(self, x):
            return self.stiffness * x * x / 2

        @differentiate(wrt="x", mode="forward")
        def scaled(self, scale, x):
            return scale * self.energy(x)

    assert Spring().energy(3.0) == 18.0
    assert Spring().energy.grad(3.0) == 12.0
    assert Spring().scaled.grad(2.0, 3.0) == 24.0


@pytest.mark.parametrize("mode", ["auto", "forward", "reverse"])
def test_wrt_by_position_name_keyword_and_default(mode):
    by_x, by_y, by_gain = 1.5 * math.cos(1) + 1, -0.75 * math.sin(1), math.sin(1) / 2
    assert grad(wave, mode=mode)(1.0) == pytest.approx(by_x)
    assert grad(wave, mode=mode)(x=1.0) == pytest.approx(by_x)
    assert grad(wave, "y", mode=mode)(1.0, 2.0) == pytest.approx(by_y)
    assert grad(wave, 1, mode=mode)(1.0, y=2.0) == pytest.approx(by_y)
    assert grad(wave, ("gain", 1, 0), mode=mode)(1.0) == pytest.approx((by_gain, by_y, by_x))
    assert grad(wave, (0,), mode=mode)(1.0) == pytest.approx((by_x,))


def test_one_gradient_serves_calls_of_every_form():
    both = grad(wave, (1, 0))
    want = (-0.75 * math.sin(1), 1.5 * math.cos(1) + 1)
    for args, kwargs in 2 * [((1.0, 2.0), {}), ((1.0, 2.0), {}), ((1, 2), {}), ((), {"y": 2.0, "x": 1.0})]:
        assert both(*args, **kwargs) == pytest.approx(want)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_has_aux(form, mode):
    f = form(lambda x: (np.sum(x**2), {"twice": 2 * x, "name": "loss"}))
    (value, aux), gradient = value_and_grad(f, has_aux=True, mode=mode)(X)
    assert (value, aux["name"]) == (5.25, "loss")
    assert_allclose(aux["twice"], 2 * X)
    assert_allclose(gradient, 2 * X)
    gradient, aux = grad(f, has_aux=True, mode=mode)(X)
    assert_allclose(gradient, aux["twice"])


Pair = collections.namedtuple("Pair", "left right")


@dataclasses.dataclass
class Model:
    weights: np.ndarray
    pair: Pair
    power: int
    label: str = "model"


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_gradient_has_its_arguments_structure(form, mode):
    def loss(p):
        return np.sum(p["model"].weights ** p["model"].power) * p["model"].pair.right + np.sum(p["list"])

    p = {"model": Model(X, Pair(1.0, 2.0), 2), "list": [1.0, 2.0], "unused": np.ones((2, 2), np.float32)}
    g = grad(form(loss), mode=mode)(p)
    assert_allclose(g["model"].weights, 4 * X)
    assert (g["model"].pair, g["model"].power, g["model"].label) == (Pair(0.0, 5.25), None, None)
    assert g["list"] == [1.0, 1.0]
    assert g["unused"].dtype == np.float32 and g["unused"].shape == (2, 2) and not g["unused"].any()


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_an_object_that_refers_to_itself(form, mode):
    class Layer:
        def __init__(self, weight):
            self.weight, self.itself, self.method = weight, self, self.twice
            self.closure = lambda: self.weight

        def twice(self):
            return 2 * self.weight

    f = form(
        lambda layer: layer.weight + 10 * layer.itself.weight + 50 * layer.method() + 1000 * layer.closure()
    )
    assert grad(f, mode=mode)(Layer(1.0)).weight == 1111


def test_jvp_and_vjp_of_nested_results(form):
    f = form(lambda x, n, s: {"scaled": s * x, "parts": (x[n], s * s), "n": n})
    value, tangent = jvp(f, (X, 2, 3.0), (np.ones(3), None, 1.0))
    assert_allclose(tangent["scaled"], 3 + X)
    assert (value["n"], tangent["n"], tangent["parts"]) == (2, None, (1.0, 6.0))
    value, pullback = vjp(f, X, 2, 3.0)
    for _ in range(2):
        by_x, by_n, by_s = pullback({"scaled": np.ones(3), "parts": (10.0, 1.0), "n": None})
        assert_allclose(by_x, [3, 3, 13])
        assert (by_n, by_s) == (None, 7.5)
    assert vjp(f, X, 2, 3.0, wrt=2)[1]({"scaled": None, "parts": (0.0, 1.0)}) == (None, None, 6.0)


def test_a_list_that_grows_is_a_result(form):
    def powers(x, n):
        found = []
        for k in range(n):
            found.append(x**k)
        return found

    assert jvp(form(powers), (2.0, 4), (1.0, None))[1] == [0, 1, 4, 12]
    assert vjp(form(powers), 2.0, 4)[1]([1.0, 1.0, 1.0, 2.0]) == (29.0, None)
    assert s2sad.jacobian(form(powers))(2.0, 4) == [0, 1, 4, 12]


def test_a_pullback_is_not_disturbed_by_later_writes(form):
    x, w = X.copy(), np.array([1.0, 2.0, 3.0])
    value, pullback = vjp(form(lambda x: np.exp(w * x * x)), x)
    want = value * 2 * w * x
    x[:], w[:], value[:] = 9.0, 9.0, 9.0
    assert_allclose(pullback(np.ones(3))[0], want)


def test_complex_gradients_are_conjugated_as_in_jax(form):
    f = form(lambda z: z.real**2 + 3 * z.imag)
    assert grad(f)(2 + 1j) == grad(f, mode="forward")(2 + 1j) == 4 - 3j
    assert vjp(form(lambda z: z * z), 1 + 2j)[1](1j)[0] == pytest.approx(1j * (2 + 4j))


def test_stop_gradient(form):
    def f(x):
        frozen = stop_gradient({"x": x, "n": 2})
        return np.sum(x * frozen["x"] ** frozen["n"])

    assert stop_gradient(X) is X
    assert_allclose(grad(form(f))(X), X**2)
    assert jvp(form(f), (X,), (np.ones(3),))[1] == 5.25


def test_any_callable():
    class Scaled:
        def __call__(self, x):
            return 3 * x

    assert grad(np.sin)(1.0) == grad(math.sin)(1.0) == math.cos(1)
    assert grad(Scaled())(1.0) == 3.0
    assert grad(functools.partial(wave, gain=0.0))(1.0) == 1.0
    assert grad(lambda x: 2 * babylonian(x))(49.0) == pytest.approx(1 / 7)
    assert grad(lambda x: 1)(1.0) == grad(lambda x: 1.0, mode="forward")(1.0) == 0.0


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: grad(3.0), "Only a function"),
        (lambda: grad(wave, mode="backward"), "mode must be one of"),
        (lambda: grad(wave, backend="gpu"), "backend must be one of"),
        (lambda: grad(wave, 1.5), "wrt must be"),
        (lambda: grad(wave, "z")(1.0), "Its parameters are: x, y, gain"),
        (lambda: grad(wave, (0, "x"))(1.0), "twice"),
        (lambda: grad(wave)("1"), "holds no numbers"),
        (lambda: grad(np.sin)(X), "use jacobian"),
        (lambda: grad(lambda x: (x, x))(1.0), "has_aux=True"),
        (lambda: grad(wave, has_aux=True)(1.0), "must return a pair"),
        (lambda: grad(lambda x: 1j * x)(1.0), "real part"),
        (lambda: grad(abs)(type("Length", (float,), {})(2.0)), "arithmetic of its own"),
        (lambda: jvp(np.sin, X, X), "as a tuple"),
        (lambda: jvp(wave, (1.0, 2.0), (1.0,)), "2 primals but 1 tangents"),
        (lambda: jvp(np.sin, (X,), (np.ones(1),)), r"shape \(1,\)"),
        (lambda: vjp(np.sin, X)[1](1.0), r"shape \(\)"),
    ],
)
def test_mistakes_are_explained(mistake, message):
    with pytest.raises(DifferentiationError, match=message):
        mistake()


def test_the_native_back_end_names_the_line_that_prevents_it(declined):
    with pytest.raises(DifferentiationError, match=r"conftest.py:\d+\s+try:"):
        grad(declined(wave), backend="native")(1.0)


def test_source_does_not_depend_on_values():
    for mode in ("forward", "reverse"):
        text = babylonian.source(49.0, 10, mode=mode)
        assert "d_t" in text and text == babylonian.source(2.0, 10_000, mode=mode)


def test_source_goes_by_annotations_or_suits_any_type():
    def annotated(x: float, y: float):
        return x * y

    assert grad(annotated).source() == grad(annotated).source(2.0, 3.0)
    assert "unbroadcast" in grad(lambda x, y: np.sum(x * y)).source()
    for operator in (s2sad.jacobian, s2sad.hessian, s2sad.hvp):
        assert "def " in operator(annotated).source()


def corner(a):
    return a[0, 0]


def test_source_guesses_types_from_their_use_and_says_so():
    def f(x, n, start, rate):
        a = start.copy()
        for i in range(n - 1):
            a[0] += rate * x[i]
        return corner(a) * len(x)

    comment, code = grad(f).source().split("\n", 1)
    assert comment.startswith("# Assuming x: float64[:], n: int, start: float64[:, :]") and "d_x[i]" in code


def test_source_of_callables_that_are_not_plain_functions():
    class Walk:
        def __call__(self, rate, path, steps):
            return rate * sum(path[i] for i in range(steps))

    def walk(scale, rate, path, steps):
        return scale * rate * sum(path[i] for i in range(steps))

    for function in (Walk(), functools.partial(walk, 2.0)):
        comment, signature = grad(function).source().splitlines()[:2]
        assert comment.startswith("# Assuming path: float64[:]") and "rate, path" in signature
    assert "np.cos(" in grad(np.sin).source()


def test_a_notebook_shows_highlighted_source():
    page = grad(lambda x: x * x if x < 1 else x)._repr_html_()
    assert "<span" in page and "&lt;" in page and "d_x" in page


def test_importing_loads_no_compiler():
    heavy = ("s2sad", "scipy", "numba")
    script = f"import sys, s2sad; print(sorted(m for m in sys.modules if m.startswith({heavy})))"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert loaded.strip() == "['s2sad', 's2sad.errors', 's2sad.version']"
