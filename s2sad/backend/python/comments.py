"""Comments that tie generated blocks to the user's lines."""

from __future__ import annotations

import ast

import numpy as np

from s2sad.backend.printing import Comment, to_text
from s2sad.backend.python.steps import Line, Step
from s2sad.errors import Position
from s2sad.ir.nodes import Op, Origin, Var
from s2sad.ir.primitive import Sharing
from s2sad.ir.types import Stack, is_inexact

_WIDTH = 72


def quoting(position: Position, *, briefly: bool = False) -> ast.stmt:
    text = "" if briefly else position.text
    if len(text) > _WIDTH:
        text = text[: _WIDTH - 3] + "..."
    return Comment(f"line {position.line}: {text}".removesuffix(": "), False)


def heading(origin: Origin, statement: ast.stmt) -> list[ast.stmt]:
    """For a loop or a branch. The user's line is not repeated where it reads the same."""
    if not origin:
        return []
    head: ast.stmt | None = None
    if isinstance(statement, ast.For):
        head = ast.For(statement.target, statement.iter, [], [])
    elif isinstance(statement, (ast.If, ast.While)):
        head = type(statement)(statement.test, [], [])
    written = "".join(origin[-1].text.split())
    if isinstance(head, ast.If) and isinstance(head.test, ast.Name):  # Most are, and printing is slow.
        same = written == f"if{head.test.id}:"
    else:
        same = head is not None and written == "".join(to_text(head).split())
    return [quoting(origin[-1], briefly=same)]


def turns(steps: list[Step]) -> dict[Step, Position]:
    """Where a block of the reverse sweep turns to another of the user's lines, if it covers several."""
    found: dict[Step, Position] = {}
    current = None
    for step in steps:
        if not isinstance(step, Line):
            current = None
        elif (
            step.op
            and step.op.origin
            and step.op.origin[-1] != current
            and _is_arithmetic(step.op, step.value.reads)
        ):
            found[step] = current = step.op.origin[-1]
    return found if len(set(found.values())) > 1 else {}


def _is_arithmetic(op: Op, reads: list[Var]) -> bool:
    """As opposed to popping a tape, allocating, or taking a view."""
    if not op.primitive.reads_elements or op.function is np.zeros or op.sharing is Sharing.VIEW:
        return False
    return any(is_inexact(var.type) and not isinstance(var.type, Stack) for var in reads)
