"""Copies that nobody can tell from their originals."""

from ir.text import check_pass
from s2sad.ir.nodes import Role
from s2sad.optimize.copies import remove_copies


def test_a_copy_that_is_read_before_any_write_goes():
    check_pass(
        remove_copies,
        """
        f(a: float64[:]):
          old = snapshot(a)
          y = sum(old)
          setitem(a, 0, 1.0)
          return y
        """,
        """
        f(a: float64[:]):
          y = sum(a)
          setitem(a, 0, 1.0)
          return y
        """,
        role=Role.DERIVED,
    )


def test_a_copy_that_is_read_after_a_write_stays():
    check_pass(
        remove_copies,
        """
        f(a: float64[:]):
          old = snapshot(a)
          setitem(a, 0, 1.0)
          y = sum(old)
          return y
        """,
        role=Role.DERIVED,
    )


def test_a_new_array_that_is_not_used_again_becomes_its_copy():
    check_pass(
        remove_copies,
        """
        f(a: float64[:]):
          new = mul(a, 2)
          own = snapshot(new)
          setitem(own, 0, 1.0)
          return own
        """,
        """
        f(a: float64[:]):
          new = mul(a, 2)
          setitem(new, 0, 1.0)
          return new
        """,
        role=Role.DERIVED,
    )
