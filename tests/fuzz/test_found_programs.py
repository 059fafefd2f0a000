"""Programs on which the random tests once failed, shrunk."""

import pytest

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
