"""From Python 3.14, an annotation need not be quoted to name what only a type checker imports."""

import sys

import numpy as np
import pytest

import s2sad
from s2sad.testing import check_derivatives

pytestmark = pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")


def test_an_annotation_that_cannot_be_resolved():
    def cube(x: Length, scale: Factor = 2.0) -> Volume:  # noqa: F821
        return scale * x**3

    assert s2sad.grad(cube, "x")(x=2.0) == 24.0
    assert s2sad.vmap(cube)(np.array([1.0, 2.0])).tolist() == [2.0, 16.0]
    assert "def cube" in s2sad.grad(cube).source()
    check_derivatives(cube, 2.0, wrt="x")

    @s2sad.jvp_rule(cube)
    def rule(primals, tangents):
        return cube(*primals), 7 * tangents[0]

    assert s2sad.grad(lambda x: cube(x=x))(2.0) == 7.0
