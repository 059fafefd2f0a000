"""Sparse Jacobians: colouring, and patterns that are detected."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

from s2sad import DifferentiationError, hessian, jacobian
from s2sad.api import sparse as sparse_api
from s2sad.api.colouring import colour_columns, detect

X = np.linspace(0.5, 2, 20)


def bratu(u):
    r = np.exp(u) - 2 * u
    r[1:] += u[:-1]
    r[:-1] += u[1:]
    return r


def bratu_by_loop(u):
    r = np.empty_like(u)
    for i in range(len(u)):
        r[i] = np.exp(u[i]) - 2 * u[i] + (u[i - 1] if i > 0 else 0.0) + (u[i + 1] if i + 1 < len(u) else 0.0)
    return r


def bratu_jacobian(u):
    return sparse.diags_array([np.ones(len(u) - 1), np.exp(u) - 2, np.ones(len(u) - 1)], offsets=[-1, 0, 1])


def stored(matrix):
    entries = matrix.tocoo()
    return set(zip(entries.row.tolist(), entries.col.tolist()))


@pytest.mark.parametrize("seed", range(6))
def test_random_patterns_are_coloured_and_detected(seed):
    rng = np.random.default_rng(seed)
    pattern = rng.random(rng.integers(1, 200, 2)) < 0.03 * (seed % 3)
    pattern[0] |= seed == 5
    colours = colour_columns(pattern)
    assert all(len(set(colours[row])) == row.sum() for row in pattern)
    probe = lambda colours, count: [
        (range(k, k + 1), pattern @ (colours == k)[:, None]) for k in range(count)
    ]
    assert_array_equal(detect(probe, pattern.shape).toarray(), pattern)


@pytest.mark.parametrize("mode", ["auto", "forward", "reverse"])
@pytest.mark.parametrize("f", [bratu, bratu_by_loop])
def test_given_and_detected_patterns(form, f, mode):
    want = bratu_jacobian(X)
    for sparsity in ("auto", want, want.toarray() != 0):
        found = jacobian(form(f), mode=mode, sparsity=sparsity)(X)
        assert isinstance(found, sparse.sparray) and found.nnz == 58
        assert_allclose(found.toarray(), want.toarray())


def test_a_native_sparse_jacobian():
    found = jacobian(bratu_by_loop, sparsity=bratu_jacobian(X), backend="native")(X)
    assert_allclose(found.toarray(), bratu_jacobian(X).toarray())


def test_a_large_tridiagonal_takes_three_directions_and_little_memory():
    u, derivative = np.linspace(1, 2, 100_000), jacobian(bratu, sparsity="auto", backend="python")
    tracemalloc.start()
    found = derivative(u)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert derivative.sparse.detected.coloured.count == 3 and peak < 8 * len(u) ** 2 / 400
    assert abs(found - bratu_jacobian(u)).max() < 1e-14


def test_a_partial_that_is_zero_here_is_kept(form):
    f = form(lambda x: np.where(x[1:] > 1, x[:-1] ** 2, 0.0) + np.maximum(x[1:], 5) * x[0])
    want = {(i, j) for i in range(3) for j in (0, i, i + 1)}
    assert stored(jacobian(f, sparsity="auto")(np.zeros(4))) == want


def test_an_infinite_partial_does_not_fill_the_pattern(form):
    assert jacobian(form(lambda x: np.sqrt(x)), sparsity="auto")(np.zeros(30)).nnz == 30


def test_the_pattern_follows_branches_indices_and_sizes(form, monkeypatch):
    def f(x, order):
        y = x[order] * 1e20
        if x[0] > 1:
            y[3] += 1e-20 * x[7]
        y[5] += x[np.argmax(x)]
        return y

    detections = []
    monkeypatch.setattr(sparse_api, "detect", lambda *args: detections.append(1) or detect(*args))
    derivative, order = jacobian(form(f), sparsity="auto"), np.arange(20)
    calls = [
        (X, order),
        (1.1 * X, order),
        (X + 1, order),
        (X[::-1], order),
        (X, order[::-1]),
        (X[:9], order[:9]),
    ]
    for x, indices in calls:
        assert_allclose(derivative(x, indices).toarray(), jacobian(f)(x, indices), rtol=1e-15)
    assert len(detections) == len(calls) - 1


def test_a_new_dependence_shows_beside_one_that_took_many_steps(form):
    def f(x):
        y = x
        for _ in range(80):
            y = y + 0.01 * np.sin(y)
        return y + x[::-1] if x[0] > 1 else y

    derivative = jacobian(form(f), sparsity="auto")
    assert (derivative(X[:4]).nnz, derivative(X[:4] + 1).nnz) == (4, 8)


def test_dependence_through_complex_values():
    assert_allclose(jacobian(lambda x: np.exp(1j * x).imag, sparsity="auto")(X).toarray(), np.diag(np.cos(X)))


def test_a_full_row_is_coloured_by_rows():
    derivative = jacobian(lambda x: np.concatenate([x**2, np.array([np.sum(x)])]), sparsity="auto")
    assert_allclose(derivative(X).toarray(), np.vstack([np.diag(2 * X), np.ones(20)]))
    assert derivative.sparse.detected.coloured.count == 2


def test_through_a_sparse_product_and_a_solve():
    matrix = sparse.csr_array(bratu_jacobian(X))
    found = jacobian(lambda x: matrix @ x**2, sparsity="auto")(X)
    assert found.nnz == 58
    assert_allclose(found.toarray(), matrix.toarray() * 2 * X)
    dense = matrix.toarray()
    assert_allclose(
        jacobian(lambda x: np.linalg.solve(dense, x), sparsity="auto")(X).toarray(), np.linalg.inv(dense)
    )


def test_a_sparse_hessian(form):
    f = form(lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))
    found = hessian(f, sparsity="auto")(np.zeros(20))
    assert found.nnz == 58
    assert_allclose(found.toarray(), optimize.rosen_hess(np.zeros(20)))


def test_results_do_not_share_their_pattern():
    derivative = jacobian(lambda x: x**2, sparsity=np.eye(3))
    derivative(np.zeros(3)).eliminate_zeros()
    assert_array_equal(derivative(np.ones(3)).toarray(), 2 * np.eye(3))


def test_scipy_least_squares_takes_it():
    target = bratu(X)
    f = lambda u: bratu(u) - target
    assert_allclose(f(optimize.least_squares(f, X + 0.01, jacobian(f, sparsity="auto")).x), 0, atol=1e-5)


@pytest.mark.parametrize(
    ("sparsity", "message"), [(np.eye(3), r"\(20, 20\)"), (np.eye(3, 20), "shape"), ("yes", "auto")]
)
def test_a_pattern_that_does_not_fit_is_refused(sparsity, message):
    with pytest.raises(DifferentiationError, match=message):
        jacobian(bratu, sparsity=sparsity)(X)
