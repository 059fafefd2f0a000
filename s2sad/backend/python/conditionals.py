"""Writes a branch that only chooses one number as `and`, `or` or a conditional expression."""

from __future__ import annotations

import ast

from s2sad.backend.python.expressions import StepBuilder, width_of
from s2sad.backend.python.steps import Fragment, Move, Step, Trait, copied
from s2sad.ir.nodes import If, type_of
from s2sad.ir.types import Scalar, kind_of


def add_conditional(branch: If, then: list[Step], orelse: list[Step], builder: StepBuilder) -> bool:
    """Append the branch as one expression if its arms allow, and say whether they did."""
    moves = [arm[0].pairs for arm in (then, orelse) if len(arm) == 1 and isinstance(arm[0], Move)]
    if len(moves) != 2 or len(moves[0]) != 1:
        return False
    (out, yes), (_, no) = moves[0][0], moves[1][0]
    if not yes or not no or not isinstance(out.type, Scalar) or yes.width + no.width > builder.columns // 2:
        return False
    if any(arm.traits & Trait.RAISES and arm.origin != branch.origin for arm in (yes, no)):
        return False  # A traceback must lead to the arm's own line.

    def repeats_test(arm: Fragment, truth: bool) -> bool:
        if (var := copied(arm)) and var is branch.test:
            builder.uses[var] -= 1
            return True
        is_flag = kind_of(type_of(branch.test)) == kind_of(out.type) == "b"
        return is_flag and isinstance(arm.node, ast.Constant) and arm.node.value is truth

    operator = ast.And() if repeats_test(no, False) else ast.Or() if repeats_test(yes, True) else None
    arms = [yes, no] if operator is None else [yes] if isinstance(operator, ast.And) else [no]
    parts = [builder.condition(branch.test, branch.origin), *arms]
    nodes = [part.node for part in parts if isinstance(part.node, ast.expr)]
    node: ast.expr
    if operator is None:
        node = ast.IfExp(nodes[0], nodes[1], nodes[2])
    else:
        node = ast.BoolOp(operator, [value for part in nodes for value in _operands(part, operator)])
    traits = Trait.NONE
    for part in parts:
        traits |= part.traits
    reads = [var for part in parts for var in part.reads]
    builder.add_expression(out, Fragment(node, reads, branch.origin, traits, width_of(node)))
    return True


def _operands(node: ast.expr, operator: ast.boolop) -> list[ast.expr]:
    return node.values if isinstance(node, ast.BoolOp) and type(node.op) is type(operator) else [node]
