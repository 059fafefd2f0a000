"""Derivatives in the shapes of distributions: censored likelihoods, and draws."""

import numpy as np
import pytest

pytest.importorskip("scipy")

from scipy import special, stats

import s2sad

slow = pytest.mark.slow


def slope(function, x, step=1e-5):
    return (function(x + step) - function(x - step)) / (2 * step)


@pytest.mark.parametrize(
    "family",
    [
        lambda a: stats.gamma(a, scale=a),
        pytest.param(lambda a: stats.t(a), marks=slow),
        pytest.param(lambda a: stats.f(a, 2 * a), marks=slow),
        pytest.param(lambda a: stats.nakagami(a), marks=slow),
        pytest.param(lambda a: stats.betaprime(a, a + 1), marks=slow),
        pytest.param(lambda a: stats.rice(a), marks=slow),
        pytest.param(lambda a: stats.skewnorm(a), marks=slow),
        pytest.param(lambda a: stats.invgauss(a), marks=slow),
        pytest.param(lambda a: stats.genextreme(a - 1.7), marks=slow),
        pytest.param(lambda a: stats.ncx2(a, 2 * a), marks=slow),
        pytest.param(lambda a: stats.ncf(a, 3 * a, a), marks=slow),
        pytest.param(lambda a: stats.nct(3 * a, a), marks=slow),
        pytest.param(lambda a: stats.kstwobign(scale=a), marks=slow),
    ],
)
def test_a_censored_likelihood(family):
    def likelihood(a):
        curve, times = family(a), np.array([0.9, 2.1])
        ends = curve.logsf(times) + 2 * curve.logcdf(times) + curve.ppf(0.3) + curve.isf(0.1)
        return np.sum(ends + curve.logpdf(times) + curve.pdf(times))

    for mode in "forward", "reverse":
        assert s2sad.jacobian(likelihood, mode=mode)(1.7) == pytest.approx(slope(likelihood, 1.7), 1e-7)
    expected = slope(lambda a: slope(likelihood, a, 3e-4), 1.7, 3e-4)
    assert s2sad.hessian(likelihood)(1.7) == pytest.approx(expected, 1e-4)


@slow
def test_censored_counts():
    def likelihood(n):
        return (
            stats.nbinom.logsf(4, n, 0.3) + stats.nbinom.logcdf(4, n, 1 / n) + stats.binom.logsf(2, 9, 1 / n)
        )

    assert s2sad.grad(likelihood)(2.5) == pytest.approx(slope(likelihood, 2.5), 1e-7)


@pytest.mark.parametrize(
    ("draw", "family"),
    [
        (lambda rng, a: rng.gamma(a, 2.0, size=3), lambda a: stats.gamma(a, scale=2.0)),
        (lambda rng, a: rng.beta(a, b=[1.0, a * a]), lambda a: stats.beta(a, [1.0, a * a])),
        pytest.param(lambda rng, a: rng.standard_gamma(a), stats.gamma, marks=slow),
        pytest.param(lambda rng, a: rng.chisquare(a, 2), stats.chi2, marks=slow),
        pytest.param(lambda rng, a: rng.standard_t(df=a), stats.t, marks=slow),
        pytest.param(lambda rng, a: rng.f(a, 5), lambda a: stats.f(a, 5), marks=slow),
        pytest.param(
            lambda rng, a: stats.beta.rvs(a, 2, size=2, random_state=rng),
            lambda a: stats.beta(a, 2),
            marks=slow,
        ),
    ],
)
@pytest.mark.parametrize("make", [np.random.default_rng, pytest.param(np.random.RandomState, marks=slow)])
def test_a_draw_stays_at_its_quantile(draw, family, make):
    def drawn(a):
        return draw(make(0), a)

    level = family(0.8).cdf(drawn(0.8))

    def quantile(a):
        return family(a).ppf(level)

    value, tangent = s2sad.jvp(drawn, (0.8,), (1.0,))
    assert type(value) is type(drawn(0.8))
    np.testing.assert_array_equal(value, drawn(0.8))
    np.testing.assert_allclose(tangent, slope(quantile, 0.8), 1e-6)
    expected = slope(lambda a: slope(quantile, a, 1e-4), 0.8, 1e-4)
    assert s2sad.hessian(lambda a: np.sum(drawn(a)))(0.8) == pytest.approx(np.sum(expected), 1e-4)


@pytest.mark.filterwarnings("ignore:floating point number truncated")
@pytest.mark.parametrize("function", [special.kn, special.yn, special.expn])
def test_an_order_that_scipy_rounds_down(function):
    assert s2sad.grad(lambda x: function(2.6, x))(0.7) == pytest.approx(
        slope(lambda x: function(2, x), 0.7), 1e-7
    )


def every_method(curve, x):
    return (
        curve.logpdf(x) + curve.pdf(x) + curve.cdf(x) + 2 * curve.logsf(x) + curve.ppf(0.3) + curve.isf(0.1)
    )


@slow
@pytest.mark.parametrize("shapes", [(0.0, 0.0), (0.3, 0.0), (0.0, -0.2), (1.0, 1.0)])
def test_kappa4_where_scipy_has_a_branch_for_a_shape_of_zero(shapes):
    def f(shapes):
        return every_method(stats.kappa4(*shapes), 0.4)

    value, gradient = s2sad.value_and_grad(f)(np.array(shapes))
    assert value == pytest.approx(f(shapes), 1e-13)
    for d in np.array([[1.0, 1.0], [1.0, -1.0]]):  # SciPy's `ppf` is NaN where `h < 0` and `k == 0`.
        assert gradient @ d == pytest.approx(slope(lambda t: f(shapes + t * d), 0.0, 1e-4), 1e-6)


@slow
@pytest.mark.parametrize(
    ("h", "k"), [(0.5, 0.0), (1.0, 1.0), (-0.5, -0.2), (0.0, 0.3), (0.0, 0.0), (1.0, 0.0)]
)
def test_kappa4_at_the_ends_of_its_support(h, k):
    def f(h, k):
        return np.array([*stats.kappa4.support(h, k), *stats.kappa4.pdf([-9.0, 0.0, 1.0, 9.0], h, k)])

    np.testing.assert_allclose(s2sad.jvp(f, (h, k), (1.0, 1.0))[0], f(h, k), 1e-11)


@slow
def test_ncx2_with_no_noncentrality():
    def f(nc):
        return every_method(stats.ncx2(3.0, nc), 1.5)

    points = np.linspace(0, 0.1, 7)  # There is no other side, so a polynomial stands in.
    curve = np.polynomial.Polynomial.fit(points, [f(nc) for nc in points], 6)
    assert s2sad.value_and_grad(f)(0.0) == pytest.approx((f(0.0), curve.deriv()(0)), 1e-7)
    assert s2sad.hessian(f)(0.0) == pytest.approx(curve.deriv(2)(0), 1e-4)


@pytest.mark.parametrize(
    ("name", "point"),
    [
        ("hyp2f1", (-40.5, 30.0, 2.5, 0.7)),
        pytest.param("hyp2f1", (0.7, 1.3, 2.0, 1 - 1e-9), marks=slow),
        pytest.param("hyp2f1", (0.7, 1.3, 4.5, 1.0), marks=slow),
        pytest.param("hyp2f1", (0.7, 1.7, 2.5, -1e8), marks=slow),
        pytest.param("hyp2f1", (60.0, 45.0, 1.5, -3.0), marks=slow),
        pytest.param("hyp1f1", (-60.5, 1.5, 40.0), marks=slow),
    ],
)
def test_hypergeometric_parameters_where_the_series_cancels_or_is_slow(name, point):
    mpmath, function = pytest.importorskip("mpmath"), getattr(special, name)
    count = len(point) - 1

    def exact(*positions):
        orders = [positions.count(k) for k in range(count)]
        with mpmath.workdps(30):
            return float(mpmath.diff(lambda *p: getattr(mpmath, name)(*p, point[-1]), point[:-1], orders))

    def f(parameters):
        return function(*parameters, point[-1])

    at = np.array(point[:-1])
    assert s2sad.grad(f)(at) == pytest.approx([exact(k) for k in range(count)], rel=1e-11, abs=0)
    second = s2sad.hvp(f)(at, np.eye(count)[0])
    assert second == pytest.approx([exact(0, k) for k in range(count)], rel=1e-10, abs=0)
