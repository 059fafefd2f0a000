"""Sparse matrices, constant or built from active entries, against finite differences."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import s2sad
from s2sad.testing import finite_difference

X = np.array([0.7, 0.0, -1.3, 0.4])  # The entry that is zero has a derivative too.
DENSE = np.array([[1.0, 0, 2, 0], [0, 3, 0, -1], [0.5, 0, 0, 4]])
ROWS, COLUMNS = [0, 2, 2, 0], [1, 0, 3, 1]


def check(f):
    def loss(x):
        y = np.ravel(f(x))
        return np.sum(np.sin(y + np.arange(y.size)))

    value, gradient = s2sad.value_and_grad(loss)(X)
    assert value == pytest.approx(loss(X), rel=1e-13)
    np.testing.assert_allclose(gradient, finite_difference(loss, X), atol=1e-7)
    assert s2sad.jvp(loss, (X,), (X + 1,))[1] == pytest.approx(gradient @ (X + 1))


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia", "lil", "bsr"])
def test_constant_matrix(form):
    a, old = sparse.csr_array(DENSE).asformat(form), sparse.csr_matrix(DENSE).asformat(form)
    check(lambda x: (a @ np.outer(x, x)).T @ (old * x) + x[:3] @ a + a.T.dot(x[1:]))


def triplets(x):
    return sparse.csr_array((x, (ROWS, COLUMNS)), shape=(3, 4))


def by_elements(x, cls):
    a = cls((3, 4))
    for k in range(4):
        a[ROWS[k], COLUMNS[k]] += x[k]
    a[1, :2] = x[2:]
    a[2, 3] = 5.0
    a.setdiag(x[0], 2)
    return a.tocsr() @ x


BUILT = {
    "repeats add up": lambda x: triplets(x) @ x,
    "coo": lambda x: sparse.coo_matrix((list(x), (ROWS, COLUMNS))).tocsc().toarray(),
    "compressed": lambda x: x[:3] @ sparse.csr_array((x, [0, 2, 1, 3], [0, 2, 3, 4])),
    "from dense": lambda x: sparse.csc_array(np.outer(x, x + 1)).diagonal(1),
    "diags": lambda x: sparse.diags([x[1], x, x[1:]], [-1, 0, 1], shape=(4, 4), format="csr") @ x,
    "spdiags": lambda x: sparse.spdiags(np.array([x, x * x]), [0, 1], 4, 4).T @ x,
    "sums": lambda x: (
        2 * triplets(x) - sparse.csr_array(DENSE) * x[1] + (-triplets(x * x)) / x[0]
    ).toarray(),
    "with dense": lambda x: DENSE * x - triplets(x),
    "products": lambda x: (triplets(x).T @ sparse.diags_array(x[1:]) @ sparse.csr_array(DENSE)).toarray(),
    "elementwise": lambda x: (triplets(x) * triplets(x + 1)).multiply(x).sum(axis=0) + triplets(x).sum(),
    "kron": lambda x: sparse.kron(sparse.eye(2), triplets(x)) @ np.arange(8.0),
    "blocks": lambda x: sparse.bmat([[triplets(x), None], [sparse.diags(x), np.outer(x, x)]]).toarray(),
    "slices": lambda x: triplets(x)[::2, 1:].toarray() * triplets(x)[0, 1],
    "np.matrix": lambda x: sparse.csr_matrix(triplets(x)).sum(axis=1).A1,
    "lil": lambda x: by_elements(x, sparse.lil_matrix),
    "dok": lambda x: by_elements(x, sparse.dok_array),
    "csr written": lambda x: by_elements(x, sparse.csr_array),
}


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("f", BUILT.values(), ids=BUILT)
def test_active_entries(f):
    check(f)


def test_matrix_changed_after_its_product():
    def f(x):
        a = sparse.csr_array(DENSE)
        y = a @ x
        a.data[:] = 9
        return y

    check(f)


def test_second_order():
    s2sad.testing.check_derivatives(lambda x: triplets(x) @ np.sin(x), X, order=2)


def test_importing_s2sad_and_differentiating_leave_scipy_alone():
    code = "import sys, numpy, s2sad; s2sad.grad(numpy.linalg.det)(numpy.eye(2)); "
    code += "assert 'scipy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(s2sad.__file__).parents[1])


def distinct(x, cls=sparse.csr_array):
    return cls((x + 2, ([0, 2, 2, 0], [1, 0, 2, 2])), shape=(3, 3))


SQUARE = sparse.csr_array(DENSE[:, :3])
IN_ORDER = {
    "product": lambda x: distinct(x) @ distinct(x),
    "product by columns": lambda x: distinct(x, sparse.csc_array) @ SQUARE,
    "sum of a product": lambda x: distinct(x) @ SQUARE + SQUARE,
    "kron": lambda x: sparse.kron(distinct(x), SQUARE, format="coo"),
    "picked": lambda x: distinct(x)[:, [2, 0, 1]],
}


@pytest.mark.parametrize("f", IN_ORDER.values(), ids=IN_ORDER)
def test_entries_are_stored_in_scipys_order(f):
    check(lambda x: f(x).data)


def padded(x):
    return sparse.csr_array(x[0] * np.eye(2))


def entries(matrix):
    return np.exp(matrix.data)


SHOWING_ZEROS = {
    "data": lambda x: np.exp(padded(x).data),
    "in a helper": lambda x: entries(padded(x).T),
    "nnz": lambda x: x * padded(x).nnz,
    "cancelled": lambda x: x * len((distinct(x) - distinct(x)).indices),
    "negative power": lambda x: padded(x).power(-1).toarray(),
    "over zeros": lambda x: (padded(x) / np.eye(2)).toarray(),
    "times infinity": lambda x: (padded(x) @ np.array([np.inf, 1]))[1],
}


@pytest.mark.parametrize("f", SHOWING_ZEROS.values(), ids=SHOWING_ZEROS)
def test_zeros_that_scipy_drops_never_show(f):
    with pytest.raises(s2sad.DifferentiationError, match="zeros that SciPy drops"):
        s2sad.jvp(f, (X,), (X,))
