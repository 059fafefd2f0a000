"""Roots with too many unknowns for a dense Jacobian. Each is made from its solution."""

import numpy as np
import pytest
from scipy import optimize

from s2sad.errors import UnsupportedError
from solvers.both_modes import assert_slope, reverse


def local(u):
    return 4 * u - np.roll(u, 1) - np.roll(u, -1) + 0.1 * u**3


def mean_field(u):
    return local(u) + np.mean(u * u)


def recovered(operator, n, method="krylov"):
    shape = np.cos(np.arange(n))

    def f(s):
        load = operator(s * s * shape)
        return optimize.root(lambda u: operator(u) - load, np.zeros(n), method=method, tol=1e-9).x @ shape

    return f, 2 * 0.7 * shape @ shape


@pytest.mark.parametrize(
    "operator, n, method",
    [
        (local, 2000, "krylov"),
        (mean_field, 5000, "krylov"),
        pytest.param(local, 600, "hybr", marks=pytest.mark.slow),
        pytest.param(mean_field, 600, "hybr", marks=pytest.mark.slow),
        pytest.param(local, 100_000, "krylov", marks=pytest.mark.slow),
        pytest.param(mean_field, 100_000, "krylov", marks=pytest.mark.slow),
    ],
)
def test_the_slope_of_the_solution(operator, n, method):
    f, slope = recovered(operator, n, method)
    assert_slope(f, 0.7, slope, rel=1e-8)


def test_a_singular_system_is_refused():
    def floating(s):
        load = s * (-1.0) ** np.arange(1000)
        return optimize.newton_krylov(lambda u: 2 * u - np.roll(u, 1) - np.roll(u, -1) - load, 0 * load)[0]

    with pytest.raises(UnsupportedError, match="singular"):
        reverse(floating)(0.7)
