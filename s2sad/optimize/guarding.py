"""Code that moves out of a loop may raise or warn only if the loop makes a trip.

for i in range(n): y += a @ b   ->   if n > 0: product = a @ b; for i in range(n): y += product
"""

from __future__ import annotations

import operator

from s2sad.ir.calls import Call, reaches
from s2sad.ir.nodes import (
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Role,
    Statement,
    Var,
    as_int,
    operations,
    variables,
    walk,
)
from s2sad.rules.symbolic import Builder
from s2sad.runtime import markers

_REQUESTS = (markers.from_snapshots, markers.inverting)


def can_be_guarded(loop: Loop) -> bool:
    """Whether its bounds tell if it makes a trip.

    A loop over `range(0, 1, 1)` stands for a checkpointed call, and nothing may be moved out of that.
    """
    if loop.bounds is None or type(loop.bounds[2]) is not int or loop.bounds == (0, 1, 1):
        return False
    return loop.go is None or loop.inits[loop.go] is True


def is_replayed(loop: Loop) -> bool:
    return any(isinstance(statement, Op) and statement.function in _REQUESTS for statement in loop.body.body)


def before_any_check(loop: Loop) -> list[Statement]:
    """The statements before any `raise`. In `if k >= len(a): raise ...; a[k]`, the read must not go first."""
    if not any(map(_throws, operations(loop.body))):
        return loop.body.body
    for position, statement in enumerate(loop.body.body):
        inside = (statement,) if isinstance(statement, Op) else operations(Block([statement]))
        if any(map(_throws, inside)):
            return loop.body.body[:position]
    return loop.body.body


def _throws(op: Op) -> bool:
    return reaches(op.primitive, _throws) if type(op.primitive) is Call else op.function is markers.throw


def _ends(loop: Loop) -> tuple[Operand, Operand]:
    """The bound that is the greater if there is a trip, then the other."""
    assert loop.bounds is not None
    start, stop, step = loop.bounds
    return (stop, start) if as_int(step) > 0 else (start, stop)


def sure_to_run(function: Function) -> set[Loop]:
    """The loops that make at least one trip."""
    tests: dict[Var, tuple[Operand, ...]] = {}
    sure: set[Loop] = set()
    for statement in walk(function.body):
        if type(statement) is Op:
            if statement.primitive.function is operator.gt:
                tests[statement.out] = statement.args
        elif type(statement) is If and type(statement.test) is Var and statement.test in tests:
            for loop in statement.then.body:
                if type(loop) is Loop and can_be_guarded(loop) and _ends(loop) == tests[statement.test]:
                    sure.add(loop)
        elif type(statement) is Loop and can_be_guarded(statement) and not variables(statement.bounds):
            sure.update([statement] * operator.gt(*map(as_int, _ends(statement))))
    return sure


def if_any_trip(loop: Loop, count: int, statements: list[Statement]) -> list[Statement]:
    """Put statements that include the loop under `if stop > start`. The first `count` outs pass through."""
    builder = Builder(Role.RULE)
    builder.origin = loop.origin
    test = builder.emit(operator.gt, *_ends(loop))
    test.description, outs = "has_trips", loop.outs[:count]
    loop.outs[:count] = [Var(out.type, out.name, out.description) for out in outs]
    then, orelse = Block(statements, [*loop.outs[:count]]), Block([], loop.inits[:count])
    return [*builder.block.body, If(test, then, orelse, outs, loop.origin)]
