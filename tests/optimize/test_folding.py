"""Algebra, which `simplify` applies to each operation."""

from ir.text import check_pass
from s2sad.ir.nodes import Role
from s2sad.optimize.simplify import simplify


def test_derived_arithmetic_is_rearranged():
    check_pass(
        simplify,
        """
        f(x: float, y: float):
          same = mul(x, 1)
          minus = neg(y)
          z = add(same, minus)
          return z
        """,
        """
        f(x: float, y: float):
          minus = neg(y)
          z = sub(x, y)
          return z
        """,
        role=Role.DERIVED,
    )


def test_the_users_arithmetic_stays_as_written():
    check_pass(
        simplify,
        """
        f(x: float, y: float):
          same = mul(x, 1)
          minus = neg(y)
          z = add(same, minus)
          return z
        """,
    )


def test_integer_offsets_add_up():
    check_pass(
        simplify,
        """
        f(i: int):
          j = add(i, 1)
          k = sub(j, 1)
          return k
        """,
        """
        f(i: int):
          j = add(i, 1)
          return i
        """,
    )


def test_a_constant_that_raises_is_left_to_raise_at_run_time():
    check_pass(
        simplify,
        """
        f():
          y = truediv(1.0, 0)
          return y
        """,
    )


def test_an_unbroadcast_over_a_known_axis_is_a_sum():
    check_pass(
        simplify,
        """
        f(a: float64[:, :]):
          row = sum(a, axis=0)
          square = mul(a, a)
          size = shape(row)
          d_row = unbroadcast(square, size)
          total = sum(d_row)
          return total
        """,
        """
        f(a: float64[:, :]):
          row = sum(a, axis=0)
          square = mul(a, a)
          size = shape(row)
          d_row = sum(square, axis=0)
          total = sum(d_row)
          return total
        """,
        role=Role.DERIVED,
    )


def test_a_maximum_with_the_same_integer_is_taken_once():
    check_pass(
        simplify,
        """
        f(a: int, b: int):
          above = gt(a, b)
          once = select(above, a, b)
          still = gt(once, b)
          twice = select(still, once, b)
          return twice
        """,
        """
        f(a: int, b: int):
          above = gt(a, b)
          once = select(above, a, b)
          still = gt(once, b)
          return once
        """,
    )
