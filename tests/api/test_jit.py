"""`jit` against the plain function, which is the specification."""

import copy
import pickle

import numpy as np
import pytest

import s2sad
from s2sad.errors import NativeError

BACKENDS = ["python", "native"]


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


slope = s2sad.grad(rosenbrock, backend="python")


def descend(x, steps, rate=1e-3):
    for _ in range(steps):
        x -= rate * slope(x)
    return x


def with_history(x, steps):
    history = []
    for _ in range(steps):
        value, gradient = s2sad.value_and_grad(rosenbrock, backend="python")(x)
        x = x - 1e-3 * gradient
        history.append(value)
    return {"x": x, "history": history}


def langevin(x, rng, steps):
    chain = np.empty((steps, len(x)))
    for k in range(steps):
        x = x - 1e-4 * slope(x) + 0.01 * rng.standard_normal(len(x))
        chain[k] = x
        if k % 4 == 0:
            print("step", k)
    return chain


class Momentum:
    def __init__(self):
        self.x, self.velocity, self.steps = np.array([0.5, 0.1]), np.zeros(2), 0

    def run(self, steps):
        for _ in range(steps):
            self.velocity = 0.9 * self.velocity - 1e-3 * slope(self.x)
            self.x += self.velocity
            self.steps += 1
        return self.x

    compiled = s2sad.jit(run, backend="native")


@pytest.mark.parametrize("backend", [*BACKENDS, "auto"])
def test_writes_reach_the_arguments(backend):
    x, expected = np.array([0.5, 0.1, 0.3]), descend(np.array([0.5, 0.1, 0.3]), 20)
    assert s2sad.jit(descend, backend=backend)(x, 20) is x
    np.testing.assert_allclose(x, expected, rtol=1e-12)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_result_may_hold_a_list_that_grows(backend):
    found, expected = (
        f(np.array([0.5, 0.1]), 5) for f in (s2sad.jit(with_history, backend=backend), with_history)
    )
    assert type(found["history"]) is list
    for key in expected:
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-12)


@pytest.mark.parametrize("backend", ["python", "auto"])
def test_draws_and_output_happen_once(backend, capsys):
    outcomes = []
    for f in langevin, s2sad.jit(langevin, backend=backend):
        rng = np.random.default_rng(0)
        outcomes.append((f(np.zeros(2), rng, 6), (rng.random(), capsys.readouterr().out)))
    np.testing.assert_allclose(outcomes[1][0], outcomes[0][0], rtol=1e-12)
    assert outcomes[1][1] == outcomes[0][1]


def test_a_method_changes_its_object():
    found, expected = Momentum(), Momentum()
    x = found.x
    assert found.compiled(7) is x is found.x
    np.testing.assert_allclose([x, found.velocity], [expected.run(7), expected.velocity], rtol=1e-12)
    assert found.steps == 7


@pytest.mark.parametrize("backend", ["python", pytest.param("native", marks=pytest.mark.slow)])
def test_writes_reach_what_the_arguments_hold(backend):
    def step(layers, table, numbers):
        for layer in layers:
            layer -= 0.5
        table["w"][0] += 1
        numbers[1] = layers[0][0]

    found, expected = ([[np.ones(2) for _ in range(20)], {"w": np.zeros(1)}, [1.0, 2.0]] for _ in range(2))
    s2sad.jit(step, backend=backend)(*found)
    step(*expected)
    np.testing.assert_equal(found, expected)


def test_an_exception_leaves_the_writes_before_it():
    def fill(x, n):
        for k in range(n):
            x[k] += 1.0

    x = np.zeros(3)
    with pytest.raises(IndexError):
        s2sad.jit(fill)(x, 4)
    assert list(x) == [1, 1, 1]


def test_arguments_that_overlap():
    def shift(a, b):
        for k in range(len(a)):
            a[k] += b[k]

    x = np.ones(4)
    s2sad.jit(shift, backend="python")(x[1:], x[:-1])
    assert list(x) == [1, 2, 3, 4]


def test_the_value_does_not_come_from_a_custom_rule():
    def double(x):
        return 2 * x

    s2sad.jvp_rule(double)(lambda primals, tangents: (0.0 * primals[0], tangents[0]))
    assert s2sad.jit(lambda x: double(x) + 1, backend="python")(3.0) == 7.0


def test_what_is_declined_runs_plainly():
    def evaluated(x):
        return eval("x * x")

    assert s2sad.jit(evaluated)(3.0) == 9.0
    assert "not compiled" in s2sad.jit(evaluated).source(3.0)
    with pytest.raises(NativeError, match="eval"):
        s2sad.jit(evaluated, backend="native")(3.0)


def test_errstate_is_heeded():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        s2sad.jit(lambda x: 1 / x)(np.zeros(2))


def test_it_is_differentiated_copied_and_shown():
    @s2sad.jit(backend="python")
    def cube(x: float):
        return x**3

    def taped(x):
        return cube(x) * eval("2")

    assert s2sad.grad(cube)(2.0) == s2sad.grad(lambda x: s2sad.jit(cube)(x))(2.0) == 12.0
    assert s2sad.grad(taped)(2.0) == 24.0
    assert pickle.loads(pickle.dumps(cube))(2.0) == copy.deepcopy(cube)(2.0) == 8.0
    assert "def cube(x)" in cube.source() and "def cube(x)" in cube.source(2.0)
