"""What is done for speed changes no result."""

import numpy as np
import pytest

import s2sad
from backend.native.natively import Compiled, check, normal
from s2sad.testing.dual_run import dual_jacobian
from s2sad.testing.vectors import VectorFunction, flatten


def assert_gradient(function, *args):
    (expected,) = dual_jacobian(VectorFunction(function, args, (0,)))
    np.testing.assert_allclose(flatten(s2sad.grad(function, backend="numba")(*args)), expected, atol=1e-11)


def test_the_adjoint_of_a_stencil_is_passed_along():
    def roughness(x):
        total = 0.0
        for i in range(2, len(x) - 1):
            total += (x[i + 1] - x[i - 2] * x[i]) ** 2
        return total

    assert "waiting" in s2sad.grad(roughness, backend="numba").source(normal(3))
    for n in (0, 3, 4, 5, 77):
        assert_gradient(roughness, normal(n))


def test_rows_that_are_updated_in_place():
    def relax(u, k):
        for i in range(1, u.shape[0]):
            for j in range(1, u.shape[1]):
                u[i, j] = 0.3 * (u[i - 1, j] + u[i, j - 1]) + 0.1 * u[k, j - 1] + 0.1 * u[i, 0]

    compiled = Compiled(relax, normal(2, 2), 0)
    for shape, k in [((3, 2), 1), ((4, 50), 2), ((5, 50), 0)]:
        compiled.check(normal(*shape), k)


def test_statements_share_loops_only_where_they_may():
    def steps(a, b):
        a[1:] = b[1:] * 2.0
        b[1:] += a[1:]
        a[:-1] = b[1:] - 1.0
        b[:-1] = a[1:]

    assert check(steps, normal(40), normal(40)).native.source.count("for ") == 3


@pytest.mark.slow
def test_the_adjoint_of_slices_in_two_dimensions():
    def diffuse(u):
        for _ in range(2):
            u = u.copy()
            u[1:-1, 1:-1] += u[1:-1, 1:-1] * (u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2])
        return np.sum(u * u)

    for shape in [(2, 2), (3, 3), (4, 41)]:
        assert_gradient(diffuse, 0.3 * normal(*shape))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_vectorised_functions_are_within_a_few_units_in_the_last_place():
    def functions(x):
        return np.exp(x), np.log(x), np.log1p(x), np.tanh(x), np.cosh(x), np.logaddexp(1.0, x)

    random = np.random.default_rng(0)
    ends = [0.0, 5e-324, 1e-310, 1.0, 709.78, 709.79, 745.1, 745.2, 1e308, np.inf, np.nan]
    x = np.concatenate(
        [ends, 10 ** random.uniform(-320, 308, 9999), random.uniform(0, 2, 9999), np.arange(0, 750, 0.1)]
    )
    x = np.concatenate([x, -x])
    for found, expected in zip(Compiled(functions, x)(x), functions(x)):
        finite = np.isfinite(expected)
        np.testing.assert_array_equal(found[~finite], expected[~finite])
        np.testing.assert_array_max_ulp(found[finite], expected[finite], maxulp=4)


@pytest.mark.slow
def test_contractions_and_special_functions():
    special = pytest.importorskip("scipy.special")

    def contract(t, m, v):
        products = (
            np.einsum("bij,jk,k->ib", t, m, v),
            np.einsum("bii->bi", t) * 1.0,
            np.convolve(v, m[0, :2], "same"),
        )
        return products, special.j0(v), special.betaln(v * v, 2.0), np.maximum.accumulate(m)

    check(contract, normal(2, 3, 3), normal(3, 4), normal(4))


@pytest.mark.slow
def test_triangular_systems_and_eigenvalues():
    linalg = pytest.importorskip("scipy.linalg")

    def factorise(s, b):
        upper = linalg.cholesky(s @ s.T + np.eye(len(s)))
        solved = (
            linalg.solve_triangular(upper, b),
            linalg.solve_triangular(0.1 * s, s, lower=True, unit_diagonal=True),
        )
        values, vectors = np.linalg.eigh(s)
        return upper, solved, values, (vectors * values) @ vectors.T

    check(factorise, normal(3, 3), normal(3)).check(normal(20, 20), normal(20))


@pytest.mark.parametrize("is_gathered", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_nan_in_a_gradient_is_noticed_however_that_is_filled(is_gathered):
    def stored(x, w):
        return np.sum(w * np.sqrt(x))

    def gathered(x, w):
        return np.sum(w[1:] * np.sqrt(x[1:])) + 2 * x[0]

    gradient = s2sad.grad(gathered if is_gathered else stored, backend="native")
    x, w = np.full(41, 4.0), np.full(41, 8.0)
    np.testing.assert_array_equal(gradient(x, w), 2.0)
    x[17] = w[17] = 0.0  # Zero times an infinite slope.
    np.testing.assert_array_equal(gradient(x, w), 2.0 * (x > 0))


@pytest.mark.slow
def test_derivatives_of_products_with_a_diagonal_or_a_triangle():
    def product(x, a, c):
        return np.sum((a @ x) * c)

    gradient, m = s2sad.grad(product, (0, 1), backend="native"), normal(30, 30)
    nearly = np.tril(m)
    nearly[28, 29] = 1.0
    for special in (np.diag(m[0]), np.tril(m), np.triu(m), nearly, nearly.T, np.eye(30, k=1), 0 * m):
        for a, c in [(special, m), (m, special), (np.asfortranarray(special), m)]:
            d_x, d_a = gradient(special, a, c)
            np.testing.assert_allclose(d_x, a.T @ c, atol=1e-12)
            np.testing.assert_allclose(d_a, c @ special.T, atol=1e-12)


@pytest.mark.slow
def test_products_of_a_large_matrix_with_vectors_share_their_loops():
    gradient = s2sad.grad(lambda a, x: np.sum((a @ x) @ a), (0, 1), backend="native")
    for shape in [(600, 500), (3, 2), (0, 4)]:
        a, x = normal(*shape), normal(shape[1])
        d_a, d_x = gradient(a, x)
        np.testing.assert_allclose(d_a, (a @ x)[:, None] + np.outer(a.sum(axis=1), x), atol=1e-10)
        np.testing.assert_allclose(d_x, a.sum(axis=1) @ a, atol=1e-9)


@pytest.mark.slow
def test_a_result_that_takes_a_block_of_the_pool_keeps_it():
    def twice(x):
        y = np.cumsum(x)
        return np.cumsum(np.cumsum(y)[::-1])

    compiled, xs = Compiled(twice, normal(3)), [normal(2**17 + k) for k in range(3)]
    for found, x in zip([compiled(x) for x in xs], xs):
        np.testing.assert_array_equal(found, twice(x))
