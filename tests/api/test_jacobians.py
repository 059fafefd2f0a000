"""Dense Jacobians and Hessians, and the vector mode under them."""

import math
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

from s2sad import DifferentiationError, grad, hessian, hvp, jacobian, vjp_rule
from s2sad.api import directions

A = np.random.default_rng(0).normal(size=(6, 6)) + 4 * np.eye(6)
X = np.linspace(0.3, 1.4, 6)


def by_differences(f, x, step=1e-4):
    def column(e):
        at = lambda t: np.asarray(f(x + t * e.reshape(x.shape)))
        return (8 * (at(step) - at(-step)) - (at(2 * step) - at(-2 * step))) / (12 * step)

    columns = np.stack([column(e) for e in np.eye(x.size)], axis=-1)
    return columns.reshape(columns.shape[:-1] + x.shape)


def recurrence(x):
    y = x.copy()
    for i in range(1, len(x)):
        before = y[i - 1]
        y[i - 1] = 1.0 if i == 3 else math.sin(y[i])
        y[i] = max(y[i] * before, 0.5) + abs(before)
    return y


def stencil(x):
    u = x.reshape(2, 3)
    out = np.zeros((2, 3))
    out[:, 1:] = u[:, 1:] * u[:, :-1]
    out[..., 0] -= u.sum(axis=-1)
    return out.ravel()


def written_through_a_reshape(x):
    y = (x.reshape(2, 3) ** 2).T
    flat = y.reshape(-1)
    flat[0] = x[5]
    z = x * 2
    z.reshape(3, 2)[1] *= y[0]
    return z + flat


def scattered(x):
    y = np.zeros(3)
    np.add.at(y, np.array([0, 2, 2]), x[:3] * x[3:])
    y[y > 0.8] *= x[0]
    return y[np.array([2, 0, 0, 1])]


def until_small(x):
    total, term, history = 0, x, []
    while np.sum(term) > 0.1:
        term = term * x[0]
        total = total + term[1]
        history.append(total)
    return np.array(history) * total


PROGRAMS = [
    recurrence,
    stencil,
    written_through_a_reshape,
    scattered,
    until_small,
    lambda x: np.tanh(A @ x) @ A + x @ x,
    lambda x: (A * x) @ (x[:, None] * A).T @ x,
    lambda x: np.linalg.solve(A, x) + np.linalg.solve(A + np.outer(x, x), x),
    lambda x: np.concatenate([np.cumsum(x), np.ones(2), np.cumprod(x)[::-2]]),
    lambda x: np.array([[x[0] * x[1], 1.0], [np.mean(x), np.prod(x)]]),
    lambda x: np.einsum("ij,j,i->i", A, x, x) + np.where(x > 1, x, 0.0) + np.sort(-x),
    lambda x: np.abs(np.fft.rfft(x**2)) + np.linalg.eigvalsh(np.diag(x) + A + A.T)[:4],
    lambda x: np.swapaxes(x.reshape(1, 2, 3), 0, -1) @ np.ones((3, 1, 2)) * np.max(x),
    lambda x: x,
    lambda x: np.ones(2),
]


@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize("f", PROGRAMS)
def test_jacobians_agree_with_differences(f, mode):
    assert_allclose(jacobian(f, mode=mode, backend="python")(X), by_differences(f, X), atol=1e-8)


@pytest.mark.parametrize("f", [recurrence, stencil, scattered, until_small, *PROGRAMS[5:8]])
def test_hessians_agree_with_differences_of_the_gradient(f):
    def total(x):
        return np.sum(np.sin(f(x) / 50))

    want = by_differences(grad(total), X)
    assert_allclose(hessian(total)(X), want, atol=1e-6)
    assert_allclose(hvp(total)(X, A[0]), want @ A[0], atol=1e-6)


@pytest.mark.parametrize("mode", ["auto", "forward", "reverse"])
def test_the_dispatcher_gives_jacobians(declined, mode):
    assert_allclose(jacobian(declined(recurrence), mode=mode)(X), by_differences(recurrence, X), atol=1e-8)


@pytest.mark.parametrize("mode", ["forward", pytest.param("reverse", marks=pytest.mark.slow)])
def test_native_jacobians(mode):
    assert_allclose(
        jacobian(recurrence, mode=mode, backend="native")(X), by_differences(recurrence, X), atol=1e-8
    )


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_one_run_carries_every_direction(mode):
    for f in (recurrence, stencil, PROGRAMS[5]):
        assert "for direction in" not in jacobian(f, mode=mode, backend="python").source(X)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_nested_arguments_and_results(form, mode):
    f = form(lambda p, s: {"outer": s * np.outer(p["a"], p["b"]), "pair": (s * s, 7), "name": "f"})
    a, b = np.array([1.0, 2.0]), np.array([3.0, 4.0, 5.0], np.float32)
    found = jacobian(f, (0, 1), mode=mode)({"a": a, "b": b, "n": 2}, 2.0)
    by_p, by_s = found["outer"]
    assert_allclose(by_p["a"], 2 * np.einsum("ik,j->ijk", np.eye(2), b))
    assert_allclose(by_p["b"], 2 * np.einsum("i,jk->ijk", a, np.eye(3)))
    assert_allclose(by_s, np.outer(a, b))
    assert (by_p["b"].dtype, by_p["n"], found["name"], found["pair"][0][1]) == (np.float32, None, None, 4.0)


def test_hessians_and_products_of_nested_arguments(form):
    f = form(lambda p, scale: scale * p["s"] ** 2 * np.sum(p["x"] ** 3))
    p = {"s": 2.0, "x": X}
    found = hessian(f)(p, 0.5)
    assert found["s"]["s"] == pytest.approx(np.sum(X**3))
    assert_allclose([found["s"]["x"], found["x"]["s"]], [6 * X**2] * 2)
    assert_allclose(found["x"]["x"], np.diag(12 * X))
    assert_allclose(hvp(f)(p, {"x": np.ones(6), "s": 1.0}, 0.5)["x"], 6 * X**2 + 12 * X)
    assert hessian(form(lambda x, y: x * x * y), (0, 1))(3.0, 5) == ((10, 6), (6, 0))


def test_the_hessian_of_each_of_several_results(form):
    found = hessian(form(lambda x: np.array([x[0] ** 3, x[0] * x[1]])))(np.array([2.0, 5.0]))
    assert_allclose(found, [[[12, 0], [0, 0]], [[0, 1], [1, 0]]])


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_empty_and_complex_jacobians(mode):
    assert jacobian(lambda x: np.ones(2) * np.sum(x), mode=mode)(np.zeros(0)).shape == (2, 0)
    assert jacobian(lambda x: x[:0], mode=mode)(X).shape == (0, 6)
    assert_allclose(jacobian(lambda x: np.exp(1j * x), mode=mode)(X), np.diag(1j * np.exp(1j * X)))
    assert_allclose(jacobian(lambda z: z.real * z.imag, mode=mode)(X + 2j), np.diag(2 - 1j * X))
    with pytest.raises(DifferentiationError, match="complex"):
        jacobian(np.conjugate, mode=mode)(X + 2j)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_chunks_bound_the_memory_of_large_intermediates(mode, monkeypatch):
    monkeypatch.setattr(directions, "NUMBERS_AT_ONCE", 2**19)
    derivative, x = (
        jacobian(lambda x: np.sum(np.sin(x[:, None] - x), axis=1), mode=mode),
        np.linspace(0, 1, 150),
    )
    derivative(X)
    tracemalloc.start()
    found = derivative(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2**20  # All 150 directions at once would take 27 MB for each array.
    cosines = np.cos(x[:, None] - x)
    assert_allclose(found, np.diag(cosines.sum(axis=1)) - cosines, atol=1e-12)


def test_auto_goes_by_the_sizes():
    assert jacobian(lambda x: x[:2] * np.sum(x)).source(X) == jacobian(
        lambda x: x[:2] * np.sum(x), mode="reverse"
    ).source(X)
    tall = lambda x: np.outer(x, x)
    assert jacobian(tall).source(X) == jacobian(tall, mode="forward").source(X)


def test_auto_heeds_a_reverse_rule():
    def clipped(x):
        return 2 * x

    vjp_rule(clipped)(lambda x: (2 * x, lambda g: (5 * g,)))
    assert_allclose(jacobian(lambda x: clipped(x) * np.ones(20))(1.0), 5)


def test_random_draws_are_the_same_in_every_column(form):
    rng, twin = np.random.default_rng(0), np.random.default_rng(0)
    assert_allclose(jacobian(form(lambda x: rng.normal() * x))(X), twin.normal() * np.eye(6))


def test_runs_that_disagree_are_refused(declined, monkeypatch):
    monkeypatch.setattr(directions, "FEW", 1)
    monkeypatch.setattr(directions, "NUMBERS_AT_ONCE", 1)  # Each column has a run of its own.
    rng = np.random.default_rng(0)
    with pytest.raises(DifferentiationError, match="different values"):
        jacobian(declined(lambda x: rng.normal() * x), mode="forward")(X)


def rosenbrock(x, steepness=100.0):
    return np.sum(steepness * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def test_scipy_minimize():
    assert_allclose(hessian(rosenbrock)(X), optimize.rosen_hess(X), atol=1e-10)
    for second in ({"hess": hessian(rosenbrock)}, {"hessp": hvp(rosenbrock)}):
        found = optimize.minimize(rosenbrock, X, (10.0,), "trust-ncg", grad(rosenbrock), tol=1e-10, **second)
        assert_allclose(found.x, 1)


def test_scipy_least_squares_and_root():
    def residuals(p, t, y):
        return p[0] * np.exp(-p[1] * t) - y

    found = optimize.least_squares(residuals, [1, 1], jacobian(residuals), args=(X, 3 * np.exp(-0.4 * X)))
    assert_allclose(found.x, [3, 0.4])
    system = lambda p: [p[0] ** 2 + p[1] ** 2 - 25, p[0] - p[1] - 1]
    assert_allclose(optimize.root(system, [5, 1], jac=jacobian(system)).x, [4, 3])


def test_scipy_solve_ivp():
    def decay(t, y, rate):
        return [-rate * y[0], rate * y[0]]

    found = integrate.solve_ivp(
        decay, (0, 1), [1, 0], "Radau", jac=jacobian(decay, 1), args=(5.0,), rtol=1e-8, atol=1e-10
    )
    assert found.njev > 0
    assert_allclose(found.y[:, -1], [math.exp(-5), 1 - math.exp(-5)], rtol=1e-6)
