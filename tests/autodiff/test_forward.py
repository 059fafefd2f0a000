"""Forward mode on the core form."""

from ir.text import assert_text, parse
from s2sad.autodiff.forward import forward_mode


def test_a_tangent_goes_beside_each_statement_and_a_constant_has_none():
    function = parse(
        """
        f(x: float, c: float):
          square = mul(c, c)
          y = mul(x, square)
          return y, square
        """
    )
    function, _, outputs_active = forward_mode(function, [True, False])
    assert outputs_active == (True, False)
    assert_text(
        function,
        """
        f(x: float, c: float, d_x: float):
          square = mul(c, c)
          d_y = mul(square, d_x)
          y = mul(x, square)
          return y, square, d_y
        """,
    )
