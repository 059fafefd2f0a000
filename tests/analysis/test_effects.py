"""Which operations may be dropped."""

import pytest

from ir.text import parse
from s2sad.analysis.effects import must_run
from s2sad.ir.nodes import Role

OPERATIONS = {
    "mul(x, x)": False,
    "truediv(x, 2)": False,
    "getitem(a, 1:)": False,
    "mul(a, x)": False,
    "truediv(2, x)": True,
    "log(x)": True,
    "getitem(a, 1)": True,
    "mul(a, a)": True,
}


@pytest.mark.parametrize(("text", "may_raise"), OPERATIONS.items())
@pytest.mark.parametrize("role", [Role.USER, Role.DERIVED])
def test_only_the_users_operations_that_may_raise_must_run(text, may_raise, role):
    (op,) = parse(f"f(x: float, a: float64[:]):\n  y = {text}", role).body.body
    assert must_run(op) == (may_raise and role is Role.USER)
