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


@pytest.mark.parametrize(
    "f",
    [lambda c: stats.ncx2.logpdf(1.5, 3.0, c), lambda c: stats.kappa4(0.3, c).cdf(0.4)],
    ids=["ncx2", "kappa4"],
)
def test_a_shape_for_which_scipy_has_a_branch_of_its_own_is_refused(f):
    with pytest.raises(s2sad.DifferentiationError, match="where a shape is 0"):
        s2sad.grad(f)(0.0)
    assert s2sad.grad(f)(0.2) == pytest.approx((f(0.2 + 1e-6) - f(0.2 - 1e-6)) / 2e-6, rel=1e-6)
