"""An element that every trip updates is kept in a variable."""

import operator

from autodiff.gradients import A, loops, lowered
from ir.text import check_pass
from s2sad.optimize import optimize
from s2sad.optimize.promotion import element_of, promote_elements


def test_an_element_is_loaded_before_the_loop_and_stored_after_it():
    check_pass(
        promote_elements,
        """
        f(a: float64[:]):
          loop () = () for k in range(1, 5, 1):
            term = getitem(a, k)
            add_into(a, 0, term)
        """,
        """
        f(a: float64[:]):
          a_0 = getitem(a, 0)
          a_0.1 = loop (a_0.2) = (a_0) for k in range(1, 5, 1):
            term = getitem(a, k)
            %0 = add(a_0.2, term)
            yield %0
          setitem(a, 0, a_0.1)
        """,
    )


def test_an_element_that_another_index_may_name_stays():
    check_pass(
        promote_elements,
        """
        f(a: float64[:]):
          loop () = () for k in range(0, 5, 1):
            term = getitem(a, k)
            add_into(a, 0, term)
        """,
    )


def test_the_first_and_the_last_element_may_be_one():
    check_pass(
        promote_elements,
        """
        f(a: float64[:]):
          loop () = () for k in range(0, 5, 1):
            add_into(a, 0, 1.0)
            last = getitem(a, -1)
        """,
    )


def test_an_element_that_a_whole_read_sees_stays():
    check_pass(
        promote_elements,
        """
        f(a: float64[:]):
          loop () = () for k in range(1, 5, 1):
            term = sum(a)
            add_into(a, 0, term)
        """,
    )


def test_an_accumulated_element_is_kept_in_a_variable():
    def f(a):
        a = a.copy()
        for j in range(len(a)):
            for k in range(j):
                a[j, j] -= a[j, k] ** 2
        return a

    inner = loops(optimize(lowered(f, A).function).body)[1]
    assert [op.function for op in inner.body.body if element_of(op)] == [operator.getitem]
