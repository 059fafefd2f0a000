"""Vector mode on the core form."""

from ir.text import assert_text, parse
from s2sad.autodiff.batch.transform import batch
from s2sad.ir.nodes import Role


def test_tangents_get_a_last_axis_and_the_rest_is_computed_once():
    function = parse(
        """
        f(x: float64[:], d_x: float64[:]):
          slope = cos(x)
          d_y = mul(slope, d_x)
          d_total = sum(d_y)
          return d_total
        """,
        Role.DERIVED,
    )
    function = batch(function, [False, True], [True])
    assert_text(
        function,
        """
        f(x: float64[:], d_x: float64[:, :], directions: int):
          slope = cos(x)
          %0 = getitem(slope, (Ellipsis, None))
          d_y = mul(%0, d_x)
          d_total = sum(d_y, axis=0)
          return d_total
        """,
    )
