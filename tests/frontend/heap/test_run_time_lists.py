"""Lists of rows, records and objects are lowered whole, whatever their length."""

import numpy as np
import pytest

import s2sad
from fuzz.agreement import POINTS, check, check_second_order, define
from fuzz.forms import LISTS
from fuzz.hosting import native_at_once
from fuzz.programs import Scope, Writer, indented


def program(form):
    scope, choices = Scope({"s": ["x", "y"], "v": ["a"], "m": ["m"]}), np.random.default_rng(len(form))
    lines = [Writer(choices.integers, False).fill(line, scope, 0) for line in form]
    return "\n".join(["def f(x, y, a, m, n):", *indented([*lines, "return x * y + a @ WEIGHTS"]), ""])


@pytest.mark.parametrize("form", LISTS, ids=lambda form: form[0])
def test_each_form(form, caplog):
    caplog.set_level("INFO", "s2sad")
    check(program(form))
    assert ("dispatched" in caplog.text) == any("checkpointed" in line for line in form)
    check_second_order(program(form))


@pytest.mark.parametrize(
    "form",
    [pytest.param(form, marks=[pytest.mark.slow] * (k % 7 > 0)) for k, form in enumerate(LISTS[:-1])],
    ids=lambda form: form[0],
)
def test_each_form_natively(form):
    pytest.importorskip("numba")
    with native_at_once() as calls:
        check(program(form), backend="auto")
    assert calls


OTHER_NAMES = {
    "read after it is put in the list": """
        bodies = []
        for k in range(n + 1):
            body = Pair(x, a * k)
            bodies.append(body)
            bodies[k].u *= y
            x = np.sin(body.u)
    """,
    "in the list many times": """
        body = Pair(x, a * 1.0)
        bodies = [body for k in range(n + 1)]
        bodies[0].u *= y
        x = bodies[-1].u
    """,
    "changes places": """
        bodies = [Pair(x * k, a * k) for k in range(n + 2)]
        first = bodies[0]
        bodies[0], bodies[n] = bodies[n], bodies[0]
        x = first.u + 2 * bodies[0].u
    """,
    "chosen in a branch": """
        bodies = [Pair(x * k, a * k) for k in range(n + 2)]
        best = bodies[0]
        for body in bodies:
            best = body if body.u > best.u else best
        best.u *= y
        x = sum(body.u for body in bodies)
    """,
    "one row many times": """
        table = [[0.0] * (n + 1)] * (n + 2)
        table[n][n] = x * y
        x = table[n + 1][n]
    """,
    "one row, filled again for each item": """
        rows, row = [], [0.0]
        for value in a:
            row[0] = value * x
            rows.append(row)
        x = np.array(rows).sum()
    """,
    "one of two lists": """
        first, second = [1.0], [2.0]
        either = first if n > 1 else second
        either[0] = x * x
        x = first[0] + 2 * second[0]
    """,
    "a record that is changed": """
        log = [{"u": x * k} for k in range(n + 2)]
        log[n]["u"] *= y
        x = sum(entry["u"] for entry in log)
    """,
    "appended to, and then written": """
        items = []
        for k in range(n + 2):
            items.append(x * k)
            items[k // 2] *= y
        x = sum(items)
    """,
    "an attribute that is rebound while it is updated": """
        bodies = [Pair(x, a * 1.0) for k in range(n + 1)]
        def rebind(body):
            body.w = a * x
            return y
        bodies[n].w *= rebind(bodies[n])
        x = bodies[n].w[1]
    """,
}


@pytest.mark.parametrize("name", OTHER_NAMES)
def test_an_item_that_has_another_name(name):
    check(f"def f(x, y, a, m, n):{OTHER_NAMES[name].rstrip()}\n        return x * y\n")


def test_an_object_that_is_not_there():
    f = define("def f(x, y, a, m, n):\n    return [Pair(x, a) for k in range(n)][n] and x\n")
    with pytest.raises(IndexError):
        s2sad.grad(f)(*POINTS[0])
