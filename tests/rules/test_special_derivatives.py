"""The runtime's derivatives of special functions, against SciPy's."""

import numpy as np
import pytest

from s2sad.runtime.special_functions import special

scipy_special = pytest.importorskip("scipy.special")


@pytest.mark.parametrize("order", range(4))
def test_polygamma(order):
    points = np.array([1e-6, 0.3, 1.0, 7.5, 15.2, 300.0, 1e9, -0.3, -4.6])
    found = [special.polygamma(x, order) for x in points]
    np.testing.assert_allclose(found, scipy_special.polygamma(order, points), rtol=1e-13)


def test_polygamma_far_to_the_left_and_at_a_pole():
    assert special.polygamma(-1e12 + 0.25) == pytest.approx(np.log(1e12) - np.pi, rel=1e-12)
    assert np.isnan(special.polygamma(-2.0))


@pytest.mark.parametrize("order", range(1, 4))
def test_i0(order):
    points = np.array([0.0, 1e-3, -0.7, 9.0, 120.0])
    expected = scipy_special.ivp(0, points, order)
    np.testing.assert_allclose(special.i0_derivative(points, order), expected, rtol=1e-13)


def test_sinc():
    points = np.array([1e-4, 0.2, 0.63, 0.64, 5.3])
    expected = -np.pi * scipy_special.spherical_jn(1, np.pi * points)
    np.testing.assert_allclose(special.sinc_derivative(points), expected, rtol=1e-13)
