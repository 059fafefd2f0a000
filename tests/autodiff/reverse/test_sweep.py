"""The adjoint of each statement, last to first."""

from ir.text import assert_text, parse
from s2sad.autodiff.reverse.transform import Seed, reverse_mode


def test_a_branch_is_reversed_under_the_same_test():
    function = parse(
        """
        f(x: float, w: float, c: bool):
          y = if c:
            product = mul(x, w)
            yield product
          else:
            yield x
          return y
        """
    )
    function = reverse_mode(function, [True, False, False], [Seed.ONE])
    assert_text(
        function,
        """
        f(x: float, w: float, c: bool):
          y = if c:
            product = mul(x, w)
            yield product
          else:
            yield x
          note(text='Reverse sweep')
          d_x = if c:
            yield w
          else:
            yield 1.0
          return y, d_x
        """,
    )
