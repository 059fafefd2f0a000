"""Copying and renaming."""

from ir.text import assert_text, parse, variables_of
from s2sad.ir.printer import show
from s2sad.ir.rewrite import clone, free_variables, replace_uses


def test_a_clone_reads_the_same_and_shares_no_variable():
    function = parse(
        """
        f(x: float, c: bool):
          y = mul(x, x)
          z = if c:
            u = add(y, x)
            yield u
          else:
            yield 1.0
          return z
        """
    )
    copy = clone(function)
    assert show(copy) == show(function)
    assert set(variables_of(copy).values()).isdisjoint(variables_of(function).values())


def test_free_variables_come_in_order_of_use():
    function = parse(
        """
        f(x: float, c: bool):
          y = mul(x, x)
          z = if c:
            u = add(y, x)
            yield u
          else:
            yield 1.0
          return z
        """
    )
    assert [var.name for var in free_variables(function.body.body[1].then)] == ["y", "x"]


def test_uses_are_replaced_in_nested_blocks():
    function = parse(
        """
        f(x: float, c: bool):
          y = mul(x, x)
          z = if c:
            u = add(y, x)
            yield u
          else:
            yield 1.0
          return z
        """
    )
    replace_uses(function.body, {function.params[0]: 2.0})
    assert_text(
        function,
        """
        f(x: float, c: bool):
          y = mul(2.0, 2.0)
          z = if c:
            u = add(y, 2.0)
            yield u
          else:
            yield 1.0
          return z
        """,
    )
