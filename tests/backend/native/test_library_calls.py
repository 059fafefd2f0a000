"""What `backend="native"` also takes: a library's routines, and ranks or layouts that vary."""

import numpy as np
import pytest

import s2sad
from backend.native.natively import normal
from s2sad.compiler.executable import Executable
from s2sad.errors import NativeError
from s2sad.testing import finite_difference


def assert_native(function, *points):
    gradient = s2sad.grad(function, backend="native")
    for x in points:
        direction = np.cos(np.arange(x.size)).reshape(x.shape)
        slope = finite_difference(lambda t, x=x, step=direction: function(x + t * step), 0.0)
        np.testing.assert_allclose(np.sum(gradient(x) * direction), slope, 1e-6, 1e-8)


@pytest.fixture
def no_giving_up(monkeypatch):
    monkeypatch.setattr(Executable, "run_carefully", lambda *call: pytest.fail("native code gave up"))


def banded(m):
    from scipy.linalg import solve_banded

    return np.sum(solve_banded((1, 1), m[:3] + np.array([[0.0], [5.0], [0.0]]), m[3]) ** 2)


def exponential(m):
    from scipy.linalg import expm

    return np.sum(expm(m) * m)


ROUTINES = {
    "fft": lambda m: np.sum(np.abs(np.fft.rfft(m)) ** 3),
    "svd": lambda m: np.sum(np.linalg.svd(m)[1] ** 3),
    "qr": lambda m: np.sum(np.linalg.qr(m)[1] ** 2 * m),
    "eig": lambda m: np.sum(np.abs(np.linalg.eigvals(m + 1j * m.T)) ** 3),
    "lstsq": lambda m: np.sum(np.linalg.lstsq(m[:, :2], m[:, 3])[0] ** 2),
    "expm": exponential,
    "banded": banded,
}


@pytest.mark.parametrize(
    "name", [name if name == "fft" else pytest.param(name, marks=pytest.mark.slow) for name in ROUTINES]
)
def test_a_routine_is_called_from_native_code(name, no_giving_up):
    assert_native(ROUTINES[name], normal(4, 4))


def test_what_else_python_would_have_to_do_is_still_refused():
    def halved(x):
        return np.sum(np.abs(np.fft.fft(x))) * np.float16(x[0] > 0)

    with pytest.raises(NativeError):
        s2sad.grad(halved, backend="native")(normal(4))


def test_a_rank_that_depends_on_sizes_is_presumed():
    assert_native(lambda m: np.sum(np.cov(m) ** 2), normal(2, 5), normal(3, 4))
    assert_native(lambda m: np.sum(np.squeeze(m[:, None]) @ m.T), normal(2, 5))


def test_a_presumption_that_keeps_failing_is_given_up():
    gradient = s2sad.grad(lambda m: np.sum(m.squeeze() ** 2) * m.squeeze().ndim)
    for shape in [(2, 3), (2, 1), (1, 1), (1, 3), (2, 3)]:
        m = normal(*shape)
        np.testing.assert_allclose(gradient(m), 2 * m * m.squeeze().ndim)


def test_a_power_of_integers_is_presumed_to_be_an_integer():
    def coarsened(x):
        total, levels = 0.0, len(x) // 2 - 1
        for k in range(levels):
            total += np.sum(np.sum(x.reshape(2 ** (levels - k), -1), axis=1) ** 2)
        return total

    def halved(x):
        return sum(x[k] ** 2 * 2 ** (2 - k) for k in range(len(x)))

    assert_native(coarsened, normal(8))
    assert_native(halved, normal(2), normal(6))


def test_a_reshape_that_no_write_follows_needs_no_particular_layout(no_giving_up):
    def pooled(x):
        out = np.ndarray((len(x), 3, 4), order="F")
        for i in range(3):
            out[:, i] = x**i
        return np.sum(np.cumsum(out[:, :, :2].reshape(len(x), -1), axis=1) ** 2)

    assert_native(pooled, normal(5, 4))


def test_the_transpose_of_a_constant_sparse_matrix_follows_its_entries():
    matrix = pytest.importorskip("scipy.sparse").csr_array(np.triu(normal(3, 3)))
    gradient = s2sad.grad(lambda x: np.sum(matrix.T @ x), backend="native")
    for _ in range(2):
        np.testing.assert_allclose(gradient(np.ones(3)), matrix.toarray().sum(axis=1))
        matrix.data = matrix.data * 2


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(30, 30), (26, 700)])
def test_diagonal_and_triangular_factors_of_a_derivative(shape, no_giving_up):
    mixing, x = normal(*shape) / 5, normal(shape[1])
    for mode in ("forward", "reverse"):
        found = s2sad.jacobian(lambda x: np.tanh(mixing @ np.sin(x)), mode=mode, backend="native")(x)
        np.testing.assert_allclose(found, np.cosh(mixing @ np.sin(x))[:, None] ** -2 * mixing * np.cos(x))

    def factored(m):
        s = m @ m.T + np.eye(len(m))
        return np.sum(np.sin(np.linalg.cholesky(s))) + np.sum(np.sin(np.linalg.cholesky(s + 1, upper=True)))

    assert_native(factored, mixing[:, :30])
