"""The stores that derived code makes."""

import s2sad
from autodiff.gradients import X
from ir.text import check_pass
from s2sad.ir.nodes import Role
from s2sad.optimize.stores import merge_stores


def test_clearing_and_then_adding_is_one_store():
    check_pass(
        merge_stores,
        """
        f(a: float64[:], i: int, j: int, u: float, v: float):
          setitem(a, i, 0.0)
          add_into(a, j, u)
          add_into(a, i, v)
        """,
        """
        f(a: float64[:], i: int, j: int, u: float, v: float):
          setitem(a, i, v)
          add_into(a, j, u)
        """,
        role=Role.DERIVED,
    )


def test_a_read_in_between_keeps_them_apart():
    check_pass(
        merge_stores,
        """
        f(a: float64[:], i: int, j: int, u: float, v: float):
          setitem(a, i, 0.0)
          seen = getitem(a, j)
          add_into(a, i, v)
        """,
        role=Role.DERIVED,
    )


def test_a_store_that_nothing_reads_goes():
    check_pass(
        merge_stores,
        """
        f(x: float):
          a = zeros((2))
          y = getitem(a, 0)
          setitem(a, 0, x)
          return y
        """,
        """
        f(x: float):
          a = zeros((2))
          y = getitem(a, 0)
          return y
        """,
        role=Role.DERIVED,
    )


def test_a_cleared_element_is_assigned_not_added_to():
    def f(x):
        y = x.copy()
        y[0] = y[0] ** 2
        return y @ x

    assert "= 0.0" not in s2sad.grad(f, backend="python").source(X)
