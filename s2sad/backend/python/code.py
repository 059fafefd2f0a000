"""Between the core form and Python: statements in Python's order, over variables that have no names yet."""

from __future__ import annotations

import ast
import enum
from collections.abc import Iterator
from dataclasses import dataclass, field

from s2sad.ir.nodes import Op, Origin, Var


class Trait(enum.Flag):
    """What decides where an expression may be moved to."""

    NONE = 0
    ARRAYS = enum.auto()  # It reads elements.
    LISTS = enum.auto()
    RAISES = enum.auto()
    LOUD = enum.auto()  # NumPy may warn here, as it would in the user's function.
    HUSHED = enum.auto()  # NumPy might warn here, and must not.


@dataclass(eq=False, slots=True)
class Fragment:
    """A piece of syntax, and the variables that it reads."""

    node: ast.expr | ast.stmt
    reads: list[Var]
    origin: Origin = ()
    traits: Trait = Trait.NONE
    width: int = 0


@dataclass(eq=False, slots=True)
class Line:
    """`targets = value`, or a statement with no targets."""

    targets: list[Var]
    value: Fragment
    op: Op | None = None


@dataclass(eq=False, slots=True)
class Move:
    """Assignments that happen all at once, where paths meet. None stands for an undefined value."""

    pairs: list[tuple[Var, Fragment | None]]


@dataclass(eq=False, slots=True)
class Branch:
    test: Fragment
    then: list[Step]
    orelse: list[Step]
    outs: list[Var] = field(default_factory=list)
    origin: Origin = ()


@dataclass(eq=False, slots=True)
class Repeat:
    """`for index in head`, or with no index, `while head`. `outs` are the parameters, after the loop."""

    index: Var | None
    head: Fragment
    params: list[Var]
    body: list[Step]
    outs: list[Var]
    origin: Origin = ()


Step = Line | Move | Branch | Repeat


def fragments(steps: list[Step]) -> Iterator[Fragment]:
    pending = list(steps)
    while pending:
        step = pending.pop()
        if isinstance(step, Line):
            yield step.value
        elif isinstance(step, Move):
            yield from (source for _, source in step.pairs if source)
        elif isinstance(step, Branch):
            yield step.test
            pending += step.then + step.orelse
        else:
            yield step.head
            pending += step.body


def copied(source: Fragment | None) -> Var | None:
    """The variable that a fragment consists of, if it is no more than that."""
    return source.reads[0] if source and isinstance(source.node, ast.Name) and source.reads else None
