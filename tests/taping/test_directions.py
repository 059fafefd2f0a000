"""One taped forward run carries all the directions of a Jacobian."""

import sys

import numpy as np
import pytest

import s2sad
from s2sad.testing import finite_difference
from taping.dispatching import kernels

X = np.array([0.3, 1.2, -0.7, 0.5])


def relax(u, x):
    for k in range(1, 4):
        u[k] += 0.1 * u[k - 1] * x[k]


def mixed(x, runs):
    runs.append(sys._getframe() is None)  # The typed tier declines this.
    u, z = np.sin(x).reshape(2, 2).T.copy(), np.zeros(2, complex)
    relax(u.reshape(-1), x)
    z.imag[:] = np.linalg.solve(u + 3 * np.eye(2), x[::2])
    z[0] += float(x[1]) ** 2
    return np.array([*np.abs(z), u[1, 0] * x[3], 1.0])


def by_differences(f, x):
    return np.array([finite_difference(lambda x, k=k: f(x)[k], x) for k in range(len(f(x)))])


@pytest.mark.parametrize("whole", [False, True], ids=["operations", "helpers"])
def test_a_jacobian_takes_one_run(whole):
    runs = []
    with kernels(whole):
        found = s2sad.jacobian(mixed, mode="forward", backend="python")(X, runs)
    np.testing.assert_allclose(found, by_differences(lambda x: mixed(x, []), X), rtol=1e-6, atol=1e-9)
    assert len(runs) == 1


def test_a_hessian_takes_one_run():
    def f(x, runs):
        runs.append(sys._getframe() is None)
        return x[0] * x[1] ** 2 + np.sum(x[2:] ** 3)

    runs = []
    want = [[0, 2.4, 0, 0], [2.4, 0.6, 0, 0], [0, 0, -4.2, 0], [0, 0, 0, 3.0]]
    np.testing.assert_allclose(s2sad.hessian(f, backend="python")(X, runs), want)
    assert len(runs) == 1


def test_a_custom_rule_is_given_one_direction_at_a_time():
    def cube(x):
        return x**3

    @s2sad.jvp_rule(cube)
    def rule(primals, tangents):
        assert np.shape(tangents[0]) == (4,)
        return primals[0] ** 3, 3 * primals[0] ** 2 * tangents[0]

    def f(x):
        try:
            return cube(x)
        except Exception:
            return x

    with kernels(False):
        found = s2sad.jacobian(lambda x: sys._getframe() and f(x), mode="forward", backend="python")(X)
    np.testing.assert_allclose(found, np.diag(3 * X**2))
