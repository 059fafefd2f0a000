"""Common subexpressions, constant branches and needless merges."""

from ir.text import check_pass
from s2sad.optimize.simplify import simplify


def test_a_read_is_reused_until_its_array_is_written():
    check_pass(
        simplify,
        """
        f(a: float64[:]):
          first = getitem(a, 0)
          second = getitem(a, 0)
          setitem(a, 1, second)
          third = getitem(a, 0)
          return third
        """,
        """
        f(a: float64[:]):
          first = getitem(a, 0)
          setitem(a, 1, first)
          third = getitem(a, 0)
          return third
        """,
    )


def test_a_read_is_not_reused_in_a_loop_that_writes_later():
    check_pass(
        simplify,
        """
        f(a: float64[:], n: int):
          before = getitem(a, 0)
          loop () = () for i in range(0, n, 1):
            inside = getitem(a, 0)
            setitem(a, i, inside)
        """,
    )


def test_a_constant_test_picks_its_arm():
    check_pass(
        simplify,
        """
        f(x: float):
          test = gt(2, 1)
          y = if test:
            square = mul(x, x)
            yield square
          else:
            yield x
          return y
        """,
        """
        f(x: float):
          square = mul(x, x)
          return square
        """,
    )


def test_what_no_trip_changes_is_not_carried():
    check_pass(
        simplify,
        """
        f(x: float, n: int):
          y, same = loop (u, v) = (x, x) for i in range(0, n, 1):
            w = mul(u, v)
            yield w, v
          return y, same
        """,
        """
        f(x: float, n: int):
          y = loop (u) = (x) for i in range(0, n, 1):
            w = mul(u, x)
            yield w
          return y, x
        """,
    )
