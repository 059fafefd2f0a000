"""Changes to primal code before it is differentiated."""

from ir.text import assert_text, parse
from s2sad.autodiff.preparation import define_arrays, freeze_finished_arrays


def test_an_undefined_array_becomes_an_empty_one():
    function = parse(
        """
        f(a: float64[:], c: bool):
          b = if c:
            yield a
          else:
            yield undefined
        """
    )
    define_arrays(function)
    assert_text(
        function,
        """
        f(a: float64[:], c: bool):
          b = if c:
            yield a
          else:
            %0 = zeros((0), dtype=float64)
            yield %0
        """,
    )


def test_an_array_that_is_filled_and_then_handed_on_is_copied():
    function = parse(
        """
        f(a: float64[:], n: int):
          last = loop (u) = (a) for i in range(0, n, 1):
            new = mul(u, 2)
            setitem(new, 0, 1.0)
            yield new
        """
    )
    freeze_finished_arrays(function, exposed=False)
    assert_text(
        function,
        """
        f(a: float64[:], n: int):
          last = loop (u) = (a) for i in range(0, n, 1):
            new = mul(u, 2)
            setitem(new, 0, 1.0)
            %0 = snapshot(new)
            yield %0
        """,
    )
