"""Changing the expressions within expressions and statements."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping

from s2sad.backend.native.loops.form.nodes import (
    Affine,
    Apply,
    Assign,
    Call,
    Conditional,
    Evaluate,
    Expression,
    For,
    If,
    Load,
    Name,
    Pack,
    Return,
    Statement,
    Store,
    While,
    operands_of,
)

Change = Callable[[Expression], Expression | None]
"""What takes an expression's place, or None to keep it and look within it."""


def rewritten(node: Expression, change: Change) -> Expression:
    if (changed := change(node)) is not None:
        return changed
    if not (old := operands_of(node)):
        return node
    new = tuple([rewritten(operand, change) for operand in old])
    if all(map(operator.is_, old, new)):
        return node
    if isinstance(node, Apply):
        return Apply(node.operation, new, node.type, node.options)
    if isinstance(node, Call):
        return Call(node.callee, new, node.type)
    if isinstance(node, Load):
        return Load(new[0], new[1:])
    return Pack(new) if isinstance(node, Pack) else Conditional(*new)


def rewrite(statement: Statement, change: Change) -> None:
    """Change a statement's own expressions, in place. Its bodies are left alone."""
    if isinstance(statement, Store):
        assert isinstance(target := rewritten(statement.target, change), Load)
        statement.target = target
    if isinstance(statement, (Assign, Store, Evaluate, Return)):
        statement.value = rewritten(statement.value, change)
    elif isinstance(statement, (If, While)):
        statement.test = rewritten(statement.test, change)
    elif isinstance(statement, For):
        bounds = statement.start, statement.stop, statement.step
        statement.start, statement.stop, statement.step = (rewritten(bound, change) for bound in bounds)
    if statement.work is not None:
        statement.work = rewritten(statement.work, change)


def substituting(integers: Mapping[str, Affine]) -> Change:
    """The change that gives these integers new values."""

    def change(node: Expression) -> Expression | None:
        if isinstance(node, Affine):
            return node.substitute(integers)
        return integers.get(node.name) if isinstance(node, Name) else None

    return change
