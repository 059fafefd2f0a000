"""`vmap` against a loop over the examples."""

import collections
import dataclasses
import math
import pickle
import types

import numpy as np
import pytest

import s2sad
from s2sad import grad, jacobian, vmap
from s2sad.errors import ArgumentError
from s2sad.testing import check_derivatives

RANDOM = np.random.default_rng(0)
X, Y, MATRICES = RANDOM.random((5, 3)), RANDOM.random((5, 3)), RANDOM.random((5, 3, 3)) + np.eye(3)
W = RANDOM.random((3, 3))


def taped(f):
    return lambda *args, **kwargs: f(*args, **kwargs) if eval("True") else None


@pytest.fixture(params=["python", "native", "loop"])
def mapped(request):
    if request.param == "loop":
        return lambda f, *axes: vmap(taped(f), *axes)
    return lambda f, *axes: vmap(f, *axes, backend=request.param)


def same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-13, strict=True)


def filled(x, m):
    out = np.zeros((2, 3))
    for k in range(3):
        out[0, k] = x[k] * k
    out[1] += m @ x
    out[out > 1] = 1.0
    return out


def newton(x, m):
    root = 1.0 + x[0]
    while abs(root * root - x[0]) > 1e-13:
        root = (root + x[0] / root) / 2
    return root * x if x[1] > 0.5 else m[0] / root


WHOLE = {
    "products": lambda x, m: (x @ m) @ (m @ m.T) @ W + np.dot(m, m) @ x + W @ x,
    "reductions": lambda x, m: np.max(m, axis=0) * np.linalg.norm(x) - m.mean() + np.prod(x),
    "joins": lambda x, m: np.concatenate([x, np.array([x[0], 1.0]), m.ravel()[::2]]),
    "outer": lambda x, m: np.outer(x, np.cross(x, m[0])) + np.where(m > 0.5, m, x).T,
    "constant": lambda x, m: W,
    "view": lambda x, m: m[1:],
    "filled": filled,
}
OTHERS = {
    "newton": newton,
    "scalars": lambda x, m: math.sqrt(x[0]) / float(x[1]) + max(x[1], x[2]),
    "solve": lambda x, m: np.linalg.solve(m, x),
    "sorted": lambda x, m: np.sort(x)[np.argmax(m[0])],
    "masked": lambda x, m: np.sum(x[x > 0.5]),
}


@pytest.mark.parametrize("name", [*WHOLE, *OTHERS])
@pytest.mark.parametrize("backend", ["python", pytest.param("native", marks=pytest.mark.slow)])
def test_values(name, backend):
    f = {**WHOLE, **OTHERS}[name]
    found = vmap(f, backend=backend)(X, MATRICES)
    same(found, np.array(list(map(f, X, MATRICES))))
    assert found.flags.c_contiguous and not any(np.shares_memory(found, x) for x in (X, MATRICES, W))
    if backend == "python":
        assert ("for example in" not in vmap(f, backend=backend).source(X, MATRICES)) >= (name in WHOLE)


@pytest.mark.parametrize("name", ["filled", "newton", pytest.param("products", marks=pytest.mark.slow)])
def test_it_is_differentiated(name):
    f = vmap({**WHOLE, **OTHERS}[name])
    check_derivatives(lambda x, m: np.sum(f(x, m) ** 2), X[:2], MATRICES[:2], wrt=(0, 1))


def test_it_is_differentiated_in_taped_code():
    f = taped(lambda x, w: {"y": np.sin(x) * w})
    gradient = grad(lambda w: np.sum(vmap(f, (1, None), 1)(X, w)["y"]))(2.0)
    assert gradient == pytest.approx(np.sin(X).sum())


Pair = collections.namedtuple("Pair", "first second")


@dataclasses.dataclass
class Body:
    mass: float
    velocity: np.ndarray


def test_trees_of_axes(mapped):
    def f(p, body, scale):
        return {
            "a": p["x"] * p["pair"].second * scale,
            "b": (body.mass * body.velocity, p["pair"].first, "m"),
        }

    axes = ({"x": -1, "pair": Pair(None, 0)}, 0), {"a": 1, "b": (0, None, None)}
    found = mapped(f, *axes)({"x": X.T, "pair": Pair(2.0, Y)}, Body(Y[:, 0], X), scale=np.arange(5))
    same(found["a"], (X * Y * np.arange(5)[:, None]).T)
    same(found["b"][0], Y[:, :1] * X)
    assert found["b"][1:] == (2.0, "m")


def test_nesting(mapped):
    def distance(a, b):
        return np.sqrt(np.sum((a - b) ** 2))

    expected = np.linalg.norm(X[:, None] - Y[:4], axis=-1)
    same(mapped(vmap(distance, (None, 0)), (0, None))(X, Y[:4]), expected)
    same(mapped(lambda a: vmap(distance, in_axes=(None, 0))(a, Y[:4]))(X), expected)


def test_gradients_for_each_example(mapped):
    def loss(w, x, y):
        return np.sum((np.tanh(w @ x) - y) ** 2)

    t = np.tanh(X @ W.T)
    same(mapped(grad(loss), (None, 0, 0))(W, X, Y), (2 * (t - Y) * (1 - t * t))[:, :, None] * X[:, None])


@pytest.mark.parametrize("size", [1, pytest.param(6, marks=pytest.mark.slow)])
def test_jacobians_for_each_example(mapped, size):
    def f(x):
        return np.sin(x @ np.arange(3.0 * size).reshape(3, size)) * x[0]

    expected = [[f(x + 1e-30j * e).imag * 1e30 for e in np.eye(3)] for x in X]
    same(mapped(jacobian(f))(X), np.transpose(expected, (0, 2, 1)))


def test_effects_and_writes_come_in_order(mapped):
    def f(x, rng):
        x += rng.random()
        return x * 2

    x, expected = X.copy(), X + np.random.default_rng(1).random((5, 1))
    same(mapped(f, (0, None))(x, np.random.default_rng(1)), 2 * expected)
    same(x, expected)


def test_mistakes_are_named(mapped):
    with pytest.raises(ArgumentError, match=r"axis 0 of \S+ has 5, but axis 1 of \S+ has 3"):
        mapped(lambda x, y: x + y, (0, 1))(X, Y)
    with pytest.raises(ArgumentError, match="2 positional"):
        mapped(np.add, (0,))(X, Y)
    with pytest.raises(ArgumentError, match="axis 0 of .*0 axes"):
        mapped(np.add)(X, 1.0)
    with pytest.raises(ArgumentError, match="chooses none"):
        mapped(np.sin, None)(X)
    with pytest.raises(ArgumentError, match="out_axes is None"):
        mapped(np.sin, 0, None)(X)
    with pytest.raises(ArgumentError, match="one shape"):
        mapped(lambda n: np.ones(n))(np.array([3, 1]))
    with pytest.raises(ValueError, match="math domain|nonnegative"):
        mapped(lambda x: math.sqrt(x))(np.array([1.0, -1.0]))


def test_no_examples(mapped):
    assert mapped(lambda x: np.outer(x, x), 0, 1)(X[:0]).shape == (3, 0, 3)
    assert grad(lambda w, x: np.sum(mapped(lambda row: w * row)(x)))(2.0, X[:0]) == 0


def test_it_is_compiled_within_jit_and_pickles():
    f = pickle.loads(pickle.dumps(vmap(lambda x, w: x @ w, (0, None))))
    same(s2sad.jit(lambda x: f(x, W) + 1, backend="native")(X), X @ W + 1)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["native", "auto"])
def test_many_examples_share_the_cores(backend):
    x, m = np.tile(X, (4000, 1)), np.tile(MATRICES, (4000, 1, 1))
    f = vmap(jacobian(newton), backend=backend)
    same(f(x, m), np.tile(list(map(jacobian(newton, backend="python"), X, MATRICES)), (4000, 1, 1)))
    if backend == "native":
        assert "prange" in f.source(x, m)

    def total(x):
        return np.sum(vmap(newton)(x, m))

    same(grad(total, backend=backend)(x), f(x, m).sum(axis=1))


def test_python_s_own_division_by_zero_raises():
    with pytest.raises(ZeroDivisionError):
        s2sad.vmap(lambda x: 1 / float(x))(np.arange(3.0))


def test_examples_fill_a_dict_that_was_empty():
    latest = {}

    def f(x):
        latest[int(3 * x[0])] = x[1]
        return sum(latest.values())

    found, left = vmap(f)(X), latest.copy()
    latest.clear()
    same(found, list(map(f, X)))
    assert left == latest


def test_an_exception_comes_out_of_code_that_writes_state_back():
    rows = np.array([[1.0, 2.0], [-1.0, 3.0]])

    def roots(row):
        return {"root": math.sqrt(row[0])}

    def counted(x):
        tally.calls += 1
        return vmap(roots)(x)["root"]

    tally = types.SimpleNamespace(calls=0)
    with pytest.raises(ValueError, match="domain|nonnegative"):
        vmap(counted)(rows[None])
    assert tally.calls == 1
