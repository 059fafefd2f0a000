"""Between the core form and Python: statements in Python's order, over variables that have no names yet."""

from __future__ import annotations

import ast
import functools
import operator
from dataclasses import dataclass, field

from s2sad.ir.nodes import Op, Origin, Var


class Trait:
    """Bits that decide where an expression may be moved to. An `enum.Flag` would be twenty times slower."""

    NONE = 0
    ARRAYS = 1  # It reads elements.
    LISTS = 2
    RAISES = 4
    WARNS = 8  # NumPy may warn here, as it would in the user's function.
    SILENCED = 16  # NumPy might warn here, and must not.


@dataclass(eq=False, slots=True)
class Fragment:
    """A piece of syntax, and the variables that it reads."""

    node: ast.expr | ast.stmt
    reads: list[Var]
    origin: Origin = ()
    traits: int = Trait.NONE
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


def traits_of(step: Step, known: dict[Step, int]) -> int:
    """Those of all the code in a step. `known` remembers them, so that a nest of branches is read once."""
    if isinstance(step, Line):
        return step.value.traits
    if step not in known:
        if isinstance(step, Move):
            parts = [source.traits for _, source in step.pairs if source]
        else:
            head, inside = (
                (step.test, step.then + step.orelse) if isinstance(step, Branch) else (step.head, step.body)
            )
            parts = [head.traits, *[traits_of(each, known) for each in inside]]
        known[step] = functools.reduce(operator.or_, parts, Trait.NONE)
    return known[step]


def copied(source: Fragment | None) -> Var | None:
    """The variable that a fragment consists of, if it is no more than that."""
    return source.reads[0] if source and isinstance(source.node, ast.Name) and source.reads else None
