"""Linear algebra and SciPy at ties, singularities, tails and the ends of supports, against closed forms."""

import math

import numpy as np
import pytest
import scipy.linalg
from scipy import special, stats
from scipy.spatial import distance

import s2sad

pytestmark = pytest.mark.filterwarnings("error")


def check(f, x, expected, rel=1e-12):
    """The value, the gradient, and the slope along ones."""
    value, gradient = s2sad.value_and_grad(f, mode="reverse")(x)
    assert value == pytest.approx(f(x), rel=1e-12)
    np.testing.assert_allclose(gradient, expected, rtol=rel, atol=1e-14 * np.max(np.abs(expected)))
    along = np.cos(np.arange(np.size(x))).reshape(np.shape(x))
    slope = s2sad.jvp(f, (x,), (along if np.ndim(x) else 1.0,))[1]
    assert slope == pytest.approx(np.sum(expected * along), rel=rel)


def test_unused_ties_among_eigenvalues():
    a = np.diag([1.0, 1.0, 3.0])
    check(lambda a: np.sum(np.linalg.eigvalsh(a) ** 2), a, 2 * a)
    expected = np.zeros((3, 3))
    expected[2, 0] = 0.5
    check(lambda a: np.prod(np.linalg.eigh(a)[1][::2, 2]), a, expected)


def test_nearest_rotation_to_the_identity():
    check(lambda a: scipy.linalg.polar(a)[0][0, 1], np.eye(2), np.array([[0, 0.5], [-0.5, 0]]))


def test_null_vector():
    def slope_of_normal(a):
        normal = np.linalg.svd(a)[2][-1]
        return normal[0] / normal[1]  # -a[0, 1] / a[0, 0]

    check(slope_of_normal, np.array([[2.0, 3.0]]), np.array([[0.75, -0.5]]))


def test_arbitrary_columns_of_a_full_basis_are_nan_and_harm_nothing_else():
    a = np.array([[3.0], [0.0], [4.0]])
    check(lambda a: np.linalg.svd(a)[0][0, 0] ** 2, a, np.array([[96], [0], [-72]]) / 625)
    assert np.isnan(s2sad.grad(lambda a: np.linalg.svd(a)[0][0, 2])(a)).any()


def test_determinant_of_rank_one_has_a_hessian():
    a = np.ones((3, 3))
    check(lambda a: np.linalg.det(a) + a[0, 0], a, np.diag([1.0, 0, 0]))
    hessian = s2sad.hessian(np.linalg.det)(a)
    assert (hessian[0, 0, 1, 1], hessian[0, 1, 1, 0], hessian[0, 0, 0, 1]) == pytest.approx((1, -1, 0))


@pytest.mark.parametrize("order", [None, 1, 3, np.inf])
def test_norm_at_zero(order):
    assert not np.any(s2sad.grad(lambda x: np.linalg.norm(x, order))(np.zeros(3)))


def test_distance_of_a_point_to_itself():
    points = np.array([[0.0, 0.0], [3.0, 4.0]])
    check(lambda p: distance.cdist(p, p).sum(), points, np.array([[-1.2, -1.6], [1.2, 1.6]]))


def test_unread_triangle_may_hold_anything():
    a = np.array([[2.0, np.nan], [1.0, 4.0]])
    expected = np.array([[1 / 16, 0], [-1 / 8, -1 / 32]])
    check(lambda a: scipy.linalg.solve_triangular(a, [1, 1], lower=True, check_finite=False)[1], a, expected)


def test_tails():
    check(special.log_ndtr, -1e10, 1e10)
    check(special.expit, 50.0, math.exp(-50))
    check(special.erfcx, 1e9, -1e-18 / math.sqrt(math.pi))
    check(lambda x: stats.norm.logsf(x), 1e4, -1e4 - 1e-4)
    check(special.logsumexp, np.array([1000.0, -np.inf, 1000.0]), np.array([0.5, 0, 0.5]))


def test_removable_singularities():
    check(special.j1, 0.0, 0.5)
    check(special.exprel, 0.0, 0.5)
    check(special.ellipk, 0.0, math.pi / 8)
    check(special.spence, 1.0, -1.0)
    check(special.rgamma, -2.0, 2.0)
    check(lambda y: special.xlogy(0, y) + y, 0.0, 1.0)
    check(lambda rate: stats.poisson.logpmf(0, rate), 0.0, -1.0)
    check(lambda p: stats.binom.logpmf(3, 3, p), 1.0, 3.0)


def test_probabilities_that_are_zero_have_slopes():
    check(lambda p: stats.bernoulli.pmf(1, p), 0.0, 1.0)
    check(lambda p: stats.binom.pmf(2, 3, p), 1.0, -3.0)
    check(lambda rate: stats.poisson.pmf(1, rate), 0.0, 1.0)


def test_points_outside_a_support_add_nothing():
    x = np.array([-1.0, 2.0])
    check(lambda scale: stats.expon.pdf(x, scale=scale).sum(), 1.0, math.exp(-2))
    check(lambda s: stats.lognorm.cdf(x * [0, 1] / 2, 1.0, scale=s).sum(), 1.0, -1 / math.sqrt(2 * math.pi))


EDGES = np.array([-np.inf, -1.0, 0.0, 0.5, 1.0, 2.0, np.inf, np.nan])


@pytest.mark.parametrize(
    "family, shapes",
    [(stats.norm, ()), (stats.uniform, ()), (stats.lognorm, (0.5,)), (stats.beta, (1.0, 2.0))],
    ids=lambda each: getattr(each, "name", ""),
)
def test_values_at_the_edges_are_scipys(family, shapes):
    def table(scale):
        return [method(EDGES, *shapes, scale=scale) for method in (family.pdf, family.logcdf, family.ppf)]

    scale = np.array([[1.0], [-1.0]])
    np.testing.assert_allclose(s2sad.jvp(table, (scale,), (scale,))[0], table(scale), rtol=1e-12)


def test_interpolation_at_knots_and_beyond():
    knots, x = np.array([0.0, 1.0, 1.0, 3.0]), np.array([-1.0, 0.0, 1.0, 3.0, 4.0])
    heights = np.array([1.0, 2.0, 5.0, 4.0])
    check(lambda x: np.interp(x, knots, heights).sum(), x, np.array([0, 1, -0.5, -0.5, 0]))
    check(lambda y: np.interp(x, knots, y).sum(), heights, np.array([2.0, 0, 1, 2]))


def test_draws_leave_the_generator_where_the_function_does():
    def noisy(scale, rng):
        return rng.normal(1.0, scale, 3).sum() + rng.uniform(0, scale)

    ours, plain = np.random.default_rng(1), np.random.default_rng(1)
    value, slope = s2sad.value_and_grad(noisy)(2.0, ours)
    assert value == noisy(2.0, plain) == pytest.approx(3 + 2 * slope)
    assert ours.random() == plain.random()


def written_through_a_diagonal(x):
    a = np.outer(x, x)
    diagonal = np.einsum("ii->i", a)
    diagonal += x**3
    return np.sum(a * a) + diagonal[0] ** 2


def written_under_a_transpose(x):
    a = np.outer(x, x[::-1])
    flipped = np.einsum("ij->ji", a)
    a[0] *= x
    return np.sum(flipped[:, 0] ** 2)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize("f", [written_through_a_diagonal, written_under_a_transpose])
def test_an_einsum_that_sums_nothing_is_a_view(f, mode):
    x = np.array([0.3, 0.5, 0.9])
    np.testing.assert_allclose(s2sad.grad(f, mode=mode)(x), s2sad.testing.finite_difference(f, x), rtol=1e-8)


_REAL = np.array([[3.0, 0.4, -0.2], [0.7, 2.0, 0.5], [-0.1, 0.3, 1.2]])
_WIDE = _REAL[:2] + 0.3j * np.cos(5 * _REAL[:2])


@pytest.mark.parametrize(
    ("vectors", "a"),
    [
        (lambda a: np.linalg.svd(a, full_matrices=False)[0], _WIDE),
        (lambda a: np.linalg.svd(a, full_matrices=False)[0], _WIDE.T),
        (lambda a: np.linalg.svd(a)[2], _REAL + 0j),
        (lambda a: np.linalg.eigh(a)[1], _REAL + 0j),
        (lambda a: np.linalg.eigh(a, "U")[1], _REAL + 0j),
    ],
)
def test_complex_vectors_turn_as_lapack_turns_them(vectors, a):
    """One element of each stays real, though it may be so only to rounding, and others by chance."""
    direction = np.exp(1j * np.arange(a.size) ** 1.5).reshape(a.shape)
    expected = (vectors(a + 1e-6 * direction) ** 2 - vectors(a - 1e-6 * direction) ** 2) / 2e-6
    np.testing.assert_allclose(
        s2sad.jvp(lambda a: vectors(a) ** 2, (a,), (direction,))[1], expected, atol=1e-7
    )
