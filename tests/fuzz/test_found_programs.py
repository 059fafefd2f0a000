"""Programs on which the random tests once failed, shrunk."""

import numpy as np
import pytest
from scipy import special

import s2sad
from fuzz.agreement import check, check_second_order, dispatched

FOUND = {
    "mean of a matrix": """
        return m.mean()
    """,
    "tape field that only the loop's test needs": """
        x, j = WEIGHTS[-1], 0
        while j < 2 and (x if x > 1.29 else y) < x:
            j += 1
            y += np.sin(y)
        return y + a @ WEIGHTS
    """,
    "list made into an array that is then written": """
        rows = []
        for k in range(1):
            rows.append(a)
        a = np.array(rows).mean(axis=0)
        if n > 1:
            return sum([y, m[3][1]])
        for i in range(1, 4, 2):
            a = a[::-1]
            a[[1, 1, 3]] += x
        return np.sin(a @ WEIGHTS)
    """,
    "read-only view of an array whose shadow is carried": """
        j = 0
        while j < 2:
            j += 1
            a = m[-1]
        m *= x
        return sum(e for e in np.diag(m).copy()) + a[0]
    """,
}
FOUND_NATIVELY = {
    "operand that may be a view of the target": """
        m *= m.ravel()[3:7]
        return np.sin(WEIGHTS @ m @ WEIGHTS[::-1])
    """,
}


def program(body):
    return "def f(x, y, a, m, n):" + body.rstrip() + "\n"


@pytest.mark.parametrize("name", FOUND)
def test_in_python(name):
    text = program(FOUND[name])
    check(text)
    check(text, dispatched)
    check_second_order(text)


@pytest.mark.slow
@pytest.mark.parametrize("name", FOUND_NATIVELY)
def test_natively(name):
    pytest.importorskip("numba")
    check(program(FOUND_NATIVELY[name]), backend="numba")


def test_a_value_of_unknown_rank_may_be_an_integer():
    def f(x, a):
        weights = np.arange(2) if x < 1 else 2 * a
        y = weights @ a
        return 3 * x if isinstance(y if y > 9 else 2, int) else x

    assert s2sad.value_and_grad(f)(0.5, np.ones(2)) == (1.5, 3.0)


def test_subtracting_unsigned_integers_at_positions():
    def f(x):
        y = x.copy()
        np.subtract.at(y, [0, 0], np.uint8([1, 2]))
        return y[0] ** 2

    value, gradient = s2sad.value_and_grad(f)(np.ones(1))
    assert (value, gradient[0]) == (4.0, -4.0)


def test_the_slope_of_exprel_overflows_with_its_value():
    slopes = s2sad.jvp(special.exprel, (np.array([0.0, 1e300, np.inf]),), (np.ones(3),))[1]
    assert list(slopes) == [0.5, np.inf, np.inf]
