"""`eigsh`, against differences of the dense decomposition."""

import numpy as np
import pytest
import scipy.linalg
from scipy import sparse
from scipy.sparse import linalg

from s2sad.errors import UnsupportedError
from solvers.both_modes import each_mode, forward, reverse

N = 12
WELL, START = np.linspace(-1, 2, N) ** 2, np.ones(N)


def hamiltonian(s):
    return sparse.diags_array([-np.ones(N - 1), 2 + s * WELL, -np.ones(N - 1)], offsets=[-1, 0, 1]).tocsc()


def mass(s):
    return sparse.diags_array(1 + s * s * WELL[::-1]).tocsc()


def observed(values, vectors):
    return values[1] + WELL @ vectors[:, 0] ** 2


def exact(s, m=None):
    return observed(*scipy.linalg.eigh(hamiltonian(s).toarray(), m and m(s).toarray()))


def operator(s):
    a = hamiltonian(s)
    return linalg.LinearOperator((N, N), lambda v: a @ v, dtype=float)


@each_mode
@pytest.mark.parametrize(
    "solve, m",
    [
        (lambda s: linalg.eigsh(hamiltonian(s), 2, which="SA", v0=START), None),
        (lambda s: linalg.eigsh(hamiltonian(s), 2, mass(s), sigma=0, v0=START), mass),
        (lambda s: linalg.eigsh(operator(s), 2, which="SA", v0=START), None),
    ],
    ids=["standard", "generalised", "operator"],
)
def test_values_and_vectors(solve, m, mode):
    expected = (exact(0.70001, m) - exact(0.69999, m)) / 2e-5
    assert mode(lambda s: observed(*solve(s)))(0.7) == pytest.approx(expected, rel=1e-7)


def test_values_alone_to_second_order():
    def lowest(s):
        return linalg.eigsh(hamiltonian(s), 3, which="SA", v0=START, return_eigenvectors=False)[-1]

    levels = [np.linalg.eigvalsh(hamiltonian(s).toarray())[0] for s in (0.699, 0.7, 0.701)]
    assert lowest(0.7) == pytest.approx(levels[1])
    assert forward(reverse(lowest))(0.7) == pytest.approx(np.diff(levels, 2)[0] / 1e-6, rel=1e-5)


@each_mode
def test_a_repeated_eigenvalue_is_refused(mode):
    def highest(s):
        twins = sparse.block_diag([hamiltonian(s), hamiltonian(0.7)])
        return linalg.eigsh(twins, 1, which="LA", v0=np.arange(2.0 * N))[0][0]

    with pytest.raises(UnsupportedError, match="is repeated"):
        mode(highest)(0.7)
