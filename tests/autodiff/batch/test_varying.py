"""Which variables differ between directions."""

import pytest

from ir.text import parse, variables_of
from s2sad.autodiff.batch.varying import Varying
from s2sad.errors import NotStatic
from s2sad.ir.nodes import Role


def test_a_tangents_elements_vary_but_not_its_shape():
    function = parse(
        """
        f(x: float64[:], d_x: float64[:]):
          slope = cos(x)
          d_y = mul(slope, d_x)
          count = len(d_y)
        """,
        Role.DERIVED,
    )
    varying = Varying(function, [False, True])
    assert {name for name, var in variables_of(function).items() if var in varying} == {"d_x", "d_y"}


def test_a_test_of_a_tangent_is_declined():
    function = parse(
        """
        f(d_x: float):
          test = gt(d_x, 0.0)
        """
    )
    with pytest.raises(NotStatic, match="decides a branch"):
        Varying(function, [True])
