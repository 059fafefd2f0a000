"""Whether a forward rule looks at its tangents' values, as a test for zero or an iterative solve does.

Compiled code gives a rule zeros and differentiates it in them, which is right only if it does not look.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable

import numpy as np

from s2sad.ir.calls import call_of
from s2sad.ir.nodes import Block, If, Op, Operand, Var, variables, walk
from s2sad.ir.primitive import Sharing
from s2sad.ir.rewrite import merges
from s2sad.ir.types import Stack, is_inexact

_OF_SHAPE_ONLY = (len, np.shape, np.size, np.ndim, np.zeros_like, np.ones_like, np.empty_like)
_DIVISIONS = (operator.truediv, np.divide)


def inspects(rule: Block, tangents: Iterable[Operand]) -> bool:
    """Whether a truth value, an integer or a divisor in the rule's code depends on the tangents."""
    reached, count = set(variables(list(tangents))), -1
    while count != len(reached):
        count = len(reached)
        for statement in walk(rule):
            if isinstance(statement, Op):
                if statement.function in _DIVISIONS and reached.intersection(variables(statement.args[1])):
                    return True
                if call_of(statement) and reached.intersection(variables(statement.args)):
                    return True
                _spread(statement, reached)
                continue
            if isinstance(statement, If) and reached.intersection(variables(statement.test)):
                return True
            reached.update(new for new, old in merges(statement) if reached.intersection(variables(old)))
    return any(not (is_inexact(var.type) or isinstance(var.type, Stack)) for var in reached)


def _spread(op: Op, reached: set[Var]) -> None:
    if op.function in _OF_SHAPE_ONLY:
        return
    first = variables(op.args[:1])
    if reached.intersection(variables(op.args)):
        reached.update(op.outs, first if op.primitive.writes else ())
    if op.sharing is not Sharing.FRESH and reached.intersection(op.outs):
        reached.update(first)  # A write to a view reaches its base.
