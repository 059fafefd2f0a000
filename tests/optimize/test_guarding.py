"""Which loops are sure to make a trip."""

from ir.text import parse
from s2sad.optimize.guarding import can_be_guarded, sure_to_run


def test_constant_bounds_or_an_enclosing_test_show_a_trip():
    function = parse(
        """
        f(n: int):
          loop () = () for constant in range(0, 3, 1):
          loop () = () for empty in range(0, 3, -1):
          loop () = () for unknown in range(0, n, 1):
          test = gt(n, 0)
          if test:
            loop () = () for tested in range(0, n, 1):
            loop () = () for later in range(1, n, 1):
          else:
        """
    )
    assert {loop.index.name for loop in sure_to_run(function)} == {"constant", "tested"}


def test_a_step_of_unknown_sign_cannot_be_guarded():
    function = parse(
        """
        f(n: int):
          loop () = () for i in range(0, 9, n):
        """
    )
    assert not can_be_guarded(function.body.body[0])
