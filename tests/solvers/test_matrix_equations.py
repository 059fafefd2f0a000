"""Riccati equations and the matrix logarithm."""

import numpy as np
import pytest
from scipy import linalg

import s2sad
from s2sad.testing import check_derivatives

A, B = np.array([[0.5, 0.4], [-0.3, 0.9]]), np.array([[1.0], [0.4]])


@pytest.mark.parametrize("solve", [linalg.solve_continuous_are, linalg.solve_discrete_are])
def test_riccati_equation(solve):
    check_derivatives(lambda a, b, r: solve(a, b, a @ a.T, r), A, B, 0.7, wrt=(0, 1, 2))


def test_scalar_riccati_equation_to_second_order():
    def root(q):
        return linalg.solve_continuous_are([[0.0]], [[1.0]], [[q]], [[1.0]])[0, 0]

    assert s2sad.hessian(root)(4.0) == pytest.approx(-1 / 32)


def test_logarithm():
    check_derivatives(lambda a: linalg.logm(a), A)
    trace = s2sad.grad(lambda a: np.trace(linalg.logm(a)))
    np.testing.assert_allclose(trace(A), np.linalg.inv(A).T)
    np.testing.assert_allclose(
        s2sad.grad(lambda a: linalg.logm(a)[0, 1])(np.eye(2)), [[0, 1], [0, 0]], atol=1e-14
    )
