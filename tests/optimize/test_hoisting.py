"""Invariants leave their loop."""

from ir.text import check_pass
from s2sad.optimize.hoisting import hoist_invariants


def test_what_cannot_raise_moves_out():
    check_pass(
        hoist_invariants,
        """
        f(x: float, n: int):
          y = loop (u) = (x) for i in range(0, n, 1):
            square = mul(x, x)
            v = add(u, square)
            yield v
          return y
        """,
        """
        f(x: float, n: int):
          square = mul(x, x)
          y = loop (u) = (x) for i in range(0, n, 1):
            v = add(u, square)
            yield v
          return y
        """,
    )


def test_work_on_arrays_that_may_raise_moves_under_a_test_for_a_trip():
    check_pass(
        hoist_invariants,
        """
        f(a: float64[:], b: float64[:], n: int):
          loop () = () for i in range(0, n, 1):
            product = mul(a, b)
        """,
        """
        f(a: float64[:], b: float64[:], n: int):
          %0 = gt(n, 0)
          if %0:
            product = mul(a, b)
            loop () = () for i in range(0, n, 1):
          else:
        """,
    )


def test_a_read_of_what_the_loop_writes_stays():
    check_pass(
        hoist_invariants,
        """
        f(a: float64[:], n: int):
          loop () = () for i in range(0, n, 1):
            total = sum(a)
            setitem(a, i, total)
        """,
    )
