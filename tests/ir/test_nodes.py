"""Operands, and walking the statements."""

from ir.text import parse
from s2sad.ir.nodes import Var, map_leaves, substitute, type_of, variables, walk
from s2sad.ir.types import FLOAT, INT, Shape


def test_variables_are_found_and_replaced_inside_tuples_lists_and_slices():
    i, j = Var(INT), Var(INT)
    operand = (i, [2, slice(j, None)])
    assert variables(operand) == [i, j]
    assert substitute(operand, {j: 5}) == (i, [2, slice(5, None)])
    assert map_leaves(lambda leaf: leaf is i, operand) == (True, [False, slice(False, False, False)])


def test_a_tuple_of_integers_is_a_shape():
    assert (type_of((Var(INT), 3)), type_of(0.5)) == (Shape(2), FLOAT)


def test_a_statement_comes_before_those_nested_in_it():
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
    assert [statement.outs[0].name for statement in walk(function.body)] == ["y", "z", "u"]
