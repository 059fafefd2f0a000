"""SciPy's functions at branch cuts, rank deficiency and extreme scales, and where they write or share."""

import logging

import numpy as np
import pytest
from scipy import fft, interpolate, linalg, ndimage, signal, sparse, stats
from scipy.spatial import distance

import s2sad

RNG = np.random.default_rng(5)
E, G = RNG.normal(size=(2, 3, 3))
SPD = G @ G.T + np.eye(3)


def check(f, at=0.7, h=1e-5):
    """In both modes, the value is the plain function's, and the slope is its central difference."""
    expected = f(at)
    value, tangent = s2sad.jvp(f, (at,), (1.0,))
    assert (type(value), np.result_type(value)) == (type(expected), np.result_type(expected))
    np.testing.assert_allclose(value, expected, rtol=1e-9, atol=1e-12)
    finite = np.isfinite(expected)
    with np.errstate(invalid="ignore"):
        slope = np.where(finite, (f(at + h) - f(at - h)) / (2 * h), 0)
    np.testing.assert_allclose(np.where(finite, tangent, 0), slope, rtol=1e-5, atol=1e-7)
    weights = (
        np.cos(np.arange(slope.size)).reshape(slope.shape)
        * finite
        * (1 + 2j if np.iscomplexobj(slope) else 1)
    )
    (found,) = s2sad.vjp(f, at)[1](weights[()])
    assert found == pytest.approx(np.sum(weights * slope).real, rel=1e-5, abs=1e-7)


NEGATIVE = [
    np.array([[-1.0, -1, 0], [1, -3, 3], [-1, -2, -3]]),
    -SPD,
    G @ np.diag([-2.0, 1, 3]) @ np.linalg.inv(G),
]


@pytest.mark.parametrize("a", NEGATIVE)
def test_root_with_negative_eigenvalues(a):
    check(lambda t: linalg.sqrtm(a + t * E), 0.0)


@pytest.mark.parametrize("a", NEGATIVE)
def test_logarithm_with_negative_eigenvalues(a):
    """Rounding decides SciPy's side of the cut, so differences will not do: `expm` must undo the tangent."""
    log, tangent = s2sad.jvp(linalg.logm, (a,), (E,))
    np.testing.assert_allclose(log, linalg.logm(a), rtol=1e-12)
    np.testing.assert_allclose(linalg.expm_frechet(log, tangent)[1], E, atol=1e-9)
    (gradient,) = s2sad.vjp(linalg.logm, a)[1](G + 1j * E)
    assert np.sum(gradient * E) == pytest.approx(np.sum(tangent * (G + 1j * E)).real)


def test_logarithm_at_a_tie_to_second_order():
    found = s2sad.hessian(lambda t: np.sum(linalg.logm(np.eye(3) + t * E) * G))(0.0)
    assert found == pytest.approx(-np.sum(E @ E * G), rel=1e-12)


@pytest.mark.parametrize("size", [1e200, 1e-200, np.float32(1e30), np.float32(1e-30), 1.0])
@pytest.mark.parametrize("f", [lambda v: linalg.norm(v), lambda v: distance.euclidean(v, 0 * v)])
def test_length_of_an_extreme_vector(f, size):
    x = np.array([3, 4], np.result_type(size)) * size
    for mode in ("forward", "reverse"):
        value, gradient = s2sad.value_and_grad(f, mode=mode)(x)
        assert value == pytest.approx(f(x), rel=1e-6, abs=0)
        np.testing.assert_allclose(gradient, [0.6, 0.8], rtol=1e-6)


def deficient(t):
    return np.outer([1.0, 2, 3], [1.0, 2, -1]) + t * E


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
def test_factors_before_a_zero_pivot():
    check(lambda t: np.linalg.qr(deficient(t))[0][:, 0], 0.0)
    check(lambda t: linalg.lu(deficient(t))[2][0], 0.0)
    check(lambda t: linalg.lu(np.array([[1.0, 2], [2, 4]]) + t * E[:2, :2])[2], 0.0)
    with pytest.raises(s2sad.DifferentiationError, match="full rank"):
        s2sad.grad(lambda t: np.linalg.qr(deficient(t))[0][0, 1])(0.0)


def left_in(array, routine, /, *before, **options):
    """What the routine leaves in the array, and what a write to its result then does."""
    result = routine(*before, array, **options)
    result = result[0] if isinstance(result, tuple) else result
    if routine is not linalg.solve:  # Its result may be read-only.
        result[0] *= 2
    return array


OVERWRITES = {
    "lu_solve": lambda t: left_in(t * G[0], linalg.lu_solve, linalg.lu_factor(SPD + t * E), overwrite_b=True),
    "solve": lambda t: left_in(G[0].copy(), linalg.solve, SPD + t * E, overwrite_b=True),
    "rows are copied": lambda t: left_in(t * G, linalg.solve_triangular, SPD, overwrite_b=True),
    "strided is copied": lambda t: left_in((t * G)[:, 0], linalg.solve_triangular, SPD, overwrite_b=True),
    "cholesky": lambda t: left_in((t * SPD).T, linalg.cholesky, overwrite_a=True),
    "lu_factor": lambda t: left_in((G + t * E).T, linalg.lu_factor, overwrite_a=True),
    "fft": lambda t: left_in(t * G[0] + 1j, fft.fft, overwrite_x=True),
    "dctn": lambda t: left_in(t * G, fft.dctn, overwrite_x=True),
    "scratch is not read": lambda t: linalg.det(G + t * E, overwrite_a=True),
    "banded": lambda t: linalg.solve_banded((1, 1), t * G + [[0], [5], [0]], t * E[0], True, True),
}


@pytest.mark.parametrize("f", OVERWRITES.values(), ids=OVERWRITES)
def test_overwriting(f):
    check(f)


def stepped(t):
    u = t * G[0]
    for _ in range(3):
        rhs = 2 * u
        u = u + linalg.solve_triangular(SPD, rhs, overwrite_b=True)
    return u


def stepped_in_one_buffer(t):
    u, rhs = t * G[0], t * G[1]
    for _ in range(3):
        u = u + linalg.solve_triangular(SPD, rhs, overwrite_b=True)
    return u


def test_overwriting_is_compiled_where_it_cannot_be_seen(caplog):
    with caplog.at_level(logging.INFO, "s2sad"):
        check(stepped)
    assert "dispatched" not in caplog.text
    check(stepped_in_one_buffer)


def test_scratch_space_has_its_value_and_no_derivative():
    def f(t):
        a = G + t * E
        linalg.det(a, overwrite_a=True)
        return a[2, 2]

    value, slope = s2sad.value_and_grad(f)(0.7)
    assert value == f(0.7) and np.isnan(slope)


FLAT = G[:, :2] @ G[:, :2].T
GAUSSIANS = {
    "below the cutoff": lambda t: stats.multivariate_normal.logpdf([t, 0], None, np.diag([t, 1e-14]), True),
    "turning": lambda t: stats.multivariate_normal.pdf(
        (G + t * E)[:, :2].T, cov=(G + t * E)[:, :2] @ (G + t * E)[:, :2].T, allow_singular=True
    ),
    "rank one": lambda t: stats.multivariate_normal(t * G[0], np.outer(G[0], G[0]) * t, True).logpdf(
        [G[0], G[1]]
    ),
    "frozen constant": lambda t: stats.multivariate_normal(cov=FLAT, allow_singular=True).logpdf(t * G[:, 0]),
    "full rank": lambda t: stats.multivariate_normal.logpdf(E, t * G[0], t * SPD, allow_singular=True),
    "covariance object": lambda t: stats.multivariate_normal.logpdf(
        t * E, cov=stats.Covariance.from_diagonal([1, 2, 3])
    ),
}


@pytest.mark.parametrize("f", GAUSSIANS.values(), ids=GAUSSIANS)
def test_gaussian(f):
    check(f)


def test_gaussian_that_is_singular_without_permission():
    with pytest.raises(np.linalg.LinAlgError, match="allow_singular"):
        s2sad.grad(lambda t: stats.multivariate_normal.logpdf([t, 0], None, np.diag([t, 1e-14])))(0.7)
    with pytest.raises(s2sad.DifferentiationError, match="logpdf"):
        s2sad.grad(lambda t: stats.multivariate_normal(cov=t * SPD).entropy())(0.7)


STENCIL = np.array([[0, 1, 0], [1, -4, 1], [0, 1, 0.0]])
IMAGE = RNG.normal(size=(5, 6))
HOLES = IMAGE.copy()
HOLES[0, 0], HOLES[3, 3], HOLES[3, 5] = np.nan, np.inf, -np.inf
FILTERS = {
    "zero weights": lambda t: ndimage.convolve(t * HOLES, STENCIL),
    "NaN outside": lambda t: ndimage.correlate(IMAGE, t * np.triu(G), mode="constant", cval=np.nan),
    "weight passing zero": lambda t: ndimage.correlate(IMAGE, STENCIL + (t - 0.7) * G),
    "tiny weights": lambda t: 1e20 * ndimage.convolve(t * IMAGE, 1e-20 * G),
    "one axis skips nothing": lambda t: ndimage.correlate1d(t * HOLES[:2], [1, 0, 2]),
    "running sum": lambda t: ndimage.uniform_filter(t * HOLES[:2], (1, 3)),
    "constant integers": lambda t: t * ndimage.gaussian_filter(np.full((3, 3), 7, np.uint8), 1.3),
    "one row": lambda t: ndimage.map_coordinates(t * IMAGE[:1], [[0, 0.2, 0], [t, t, 5]], order=1),
    "one column": lambda t: ndimage.map_coordinates(IMAGE[:, :1], [[t], [t]], None, 1, "nearest"),
    "transform": lambda t: signal.fftconvolve(t * HOLES[0], G[0]),
    "no spread": lambda t: stats.zscore(np.array([[0.1, t], [0.1, 1], [0.1, 3]])),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("f", FILTERS.values(), ids=FILTERS)
def test_filters(f):
    check(f)


CONVERSIONS = {
    "same class": sparse.csr_array,
    "copied": lambda a: sparse.csr_array(a, copy=True),
    "older class": sparse.csr_matrix,
    "other format": sparse.csc_array,
    "coo": sparse.coo_array,
    "tocoo": lambda a: a.tocoo(copy=False),
    "tocoo copies": lambda a: a.tocoo(),
    "reshape": lambda a: a.reshape(1, 9),
    "transpose": lambda a: a.T.tocsc(),
    "scaled": lambda a: 2 * a,
}


@pytest.mark.parametrize("convert", CONVERSIONS.values(), ids=CONVERSIONS)
def test_sparse_storage_is_shared_as_in_scipy(convert):
    def f(t):
        first = sparse.csr_array((t * G[0], [2, 0, 1], [0, 2, 2, 3]), shape=(3, 3))  # Not sorted.
        second = convert(first)
        first.data *= t
        first[0, 0] = t**3
        return np.concatenate([second.toarray().ravel(), second.data])

    check(f)


def test_sparse_diagonals_share_a_dense_array():
    def f(t):
        bands = t * G
        a = sparse.spdiags(bands, [-1, 0, 1], 3, 3)
        bands *= t
        return a.toarray()

    check(f)


@pytest.mark.parametrize("cls", [sparse.lil_array, sparse.dok_array])
def test_listed_matrices_share_their_entries(cls):
    def f(t):
        first = cls(t * G)
        second = cls(first)
        first[0, 1] = t**2
        return second.toarray()

    check(f)


@pytest.mark.parametrize("cls", [sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("axis", [None, 0, -1])
def test_sparse_mean(cls, axis):
    check(lambda t: np.asarray(cls(t * IMAGE).mean(axis)) + 0)


_HOLED = np.array([[np.nan, 0.0], [1.0, 2.0]])
_GRID = interpolate.RegularGridInterpolator(([0, 1], [0, 1]), np.eye(2), bounds_error=False, fill_value=1.0)


@pytest.mark.parametrize(
    "f",
    [
        lambda a: distance.cdist(a * np.ones((1, 2)), _HOLED, "chebyshev"),
        lambda a: _GRID(a * np.array([[np.nan, 5.0], [0.5, 0.2]])),
        lambda a: a * ndimage.map_coordinates(np.array([0, 5, -6]), [[0.5, 1.5, a]], order=1),
    ],
)
def test_values_at_nans_and_halves(f):
    np.testing.assert_allclose(s2sad.jvp(f, (0.75,), (1.0,))[0], f(0.75))
