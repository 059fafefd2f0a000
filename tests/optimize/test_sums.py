"""An adjoint is summed down to its shape in one step."""

import numpy as np
import pytest

import s2sad
from ir.text import check_pass
from s2sad.ir.nodes import Role
from s2sad.optimize.sums import merge_sums


def test_the_second_sum_starts_from_the_first_ones_operand():
    check_pass(
        merge_sums,
        """
        f(d_z: float64[:, :], m: int, n: int):
          d_y = unbroadcast(d_z, (m, n))
          d_x = unbroadcast(d_y, (n))
          return d_x
        """,
        """
        f(d_z: float64[:, :], m: int, n: int):
          d_y = unbroadcast(d_z, (m, n))
          d_x = unbroadcast(d_z, (n))
          return d_x
        """,
        role=Role.DERIVED,
    )


def test_a_first_sum_that_is_needed_anyway_is_used():
    check_pass(
        merge_sums,
        """
        f(d_z: float64[:, :], m: int, n: int):
          d_y = unbroadcast(d_z, (m, n))
          d_x = unbroadcast(d_y, (n))
          return d_x, d_y
        """,
        role=Role.DERIVED,
    )


@pytest.mark.parametrize("rows", [2, 700], ids=["small", "large"])
@pytest.mark.parametrize("shape", [(4, 3), (1, 3), (4, 1), (1, 1)])
def test_an_adjoint_is_summed_to_its_shape_once(rows, shape):
    def f(centres, points, scales):
        return np.sum(((points[:, None, :] - centres) * scales) ** 2)

    random = np.random.default_rng(0)
    args = centres, points, scales = [random.normal(size=each) for each in (shape, (rows, 3), (4, 3))]
    derivative = s2sad.grad(f, backend="python")
    terms = -2 * (points[:, None, :] - centres) * scales**2
    stretched = (0, *(axis + 1 for axis in range(2) if shape[axis] == 1))
    np.testing.assert_allclose(derivative(*args), terms.sum(stretched).reshape(shape), rtol=1e-11)
    assert derivative.source(*args).count("unbroadcast") == 1
