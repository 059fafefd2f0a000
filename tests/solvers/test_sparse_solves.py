"""The solvers of `scipy.sparse.linalg`, against the dense inverse."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import linalg

import s2sad
from s2sad.errors import UnsupportedError
from solvers.both_modes import MODES, each_nesting

N = 5
B, WEIGHTS = np.cos(np.arange(N)), np.arange(1.0, N + 1)
DIAGONAL = 3 + np.sin(np.arange(N))


def banded(diagonal, above):
    return sparse.diags_array([-np.ones(N - 1), diagonal, above * np.ones(N - 1)], offsets=[-1, 0, 1]).tocsr()


def matrix_free(a):
    return linalg.LinearOperator((N, N), lambda x: a @ x, dtype=float)


SOLVES = {
    "spsolve": (linalg.spsolve, 0.0),
    "splu": (lambda a, b: linalg.splu(a.tocsc()).solve(b), 0.5),
    "splu, transposed": (lambda a, b: linalg.splu(a.T.tocsc()).solve(b, "T"), 0.5),
    "factorized": (lambda a, b: linalg.factorized(a.tocsc())(b), 0.5),
    "cg": (lambda a, b: linalg.cg(a, b, rtol=1e-12)[0], -1.0),
    "gmres": (lambda a, b: linalg.gmres(a, b, rtol=1e-12)[0], 0.5),
    "bicgstab, dense": (lambda a, b: linalg.bicgstab(a.toarray(), b, rtol=1e-12)[0], 0.5),
    "gmres, operator": (lambda a, b: linalg.gmres(matrix_free(a), b, rtol=1e-12)[0], 0.5),
}


@pytest.mark.parametrize("solve, above", SOLVES.values(), ids=SOLVES)
def test_entries_and_right_hand_side(solve, above):
    def loss(diagonal, above, b):
        return WEIGHTS @ solve(banded(diagonal, above), b)

    inverse = np.linalg.inv(banded(DIAGONAL, above).toarray())
    by_matrix = -np.outer(WEIGHTS @ inverse, inverse @ B)
    expected = np.diag(by_matrix), np.trace(by_matrix, 1), WEIGHTS @ inverse
    value, found = s2sad.value_and_grad(loss, (0, 1, 2))(DIAGONAL, above, B)
    assert value == pytest.approx(loss(DIAGONAL, above, B), rel=1e-13)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-9)
    slope = s2sad.jvp(loss, (DIAGONAL, above, B), (B, None, WEIGHTS))[1]
    assert slope == pytest.approx(expected[0] @ B + expected[2] @ WEIGHTS, rel=1e-9)


@each_nesting
def test_second_order(outer, inner):
    def shifted(s):
        return WEIGHTS @ linalg.spsolve(banded(DIAGONAL + s, 0.5), B)

    inverse = np.linalg.inv(banded(DIAGONAL, 0.5).toarray())
    assert outer(inner(shifted))(0.0) == pytest.approx(2 * WEIGHTS @ np.linalg.matrix_power(inverse, 3) @ B)


@pytest.mark.parametrize("mode", MODES)
def test_triangular_solve(mode):
    def last(s):
        return linalg.spsolve_triangular(sparse.csr_array([[9.0, 0], [s, 9]]), [s, 1], unit_diagonal=True)[1]

    assert mode(last)(3.0) == pytest.approx(-6)


def test_constant_factors_used_again():
    a = banded(DIAGONAL, 0.5).tocsc()
    factors, inverse = linalg.splu(a), np.linalg.inv(a.toarray())
    solve = linalg.factorized(a)
    found = s2sad.grad(lambda b: WEIGHTS @ factors.solve(solve(b), "T"))(B)
    np.testing.assert_allclose(found, WEIGHTS @ inverse.T @ inverse)


@pytest.mark.parametrize("mode", MODES)
def test_complex_matrix(mode):
    def response(s):
        return linalg.spsolve(banded(DIAGONAL + 1j * s, 0.5), B)[0].imag

    inverse = np.linalg.inv(banded(DIAGONAL + 1j, 0.5).toarray())
    assert mode(response)(1.0) == pytest.approx((-1j * inverse @ inverse @ B)[0].imag)


REFUSED = {
    "did not converge": lambda s: linalg.cg(banded(DIAGONAL, -1.0), s * B, maxiter=1)[0][0],
    "singular": lambda s: linalg.spsolve(sparse.csr_array(s * np.ones((N, N))), B)[0],
    "Use its `solve`": lambda s: linalg.splu(banded(DIAGONAL, s).tocsc()).U.diagonal()[1],
}


@pytest.mark.filterwarnings("ignore:Matrix is exactly singular")
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("why", REFUSED)
def test_refusal(why, mode):
    with pytest.raises(UnsupportedError, match=why):
        mode(REFUSED[why])(2.0)
