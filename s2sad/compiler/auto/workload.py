"""What can be told, before a call runs, of how long it will take in Python."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.ir.calls import call_of, callees, recursive_callees, with_callees
from s2sad.ir.nodes import Block, Function, If, Loop, Op, Operand, Var, operations, type_of, walk
from s2sad.ir.types import Array, Scalar, Shape

SCALAR_SECONDS = 1e-8
ARRAY_SECONDS = 2e-7
"""The least that an operation takes in Python, if it gives a number, and if it gives an array."""

_SIZES = {len, np.shape, np.size}
_ARITHMETIC = {
    *(operator.add, operator.sub, operator.mul, operator.floordiv, operator.truediv, operator.neg),
    *(operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne),
    *(operator.getitem, operator.index, int, float, round, max, min, math.ceil, math.floor),
}


def seconds_in_python(op: Op) -> float:
    return ARRAY_SECONDS if _makes_an_array(op) else SCALAR_SECONDS


def _makes_an_array(op: Op) -> bool:
    return any(isinstance(out.type, Array) for out in op.outs)


def size(function: Function) -> int:
    return sum(1 for each in with_callees(function) for _ in walk(each.body))


def repeats(function: Function) -> bool:
    """Whether it has a loop or a recursion."""
    statements = (statement for each in with_callees(function) for statement in walk(each.body))
    return any(isinstance(statement, Loop) for statement in statements) or bool(recursive_callees(function))


def is_scalar(function: Function) -> bool:
    """Whether all that it repeats is work on single numbers, which native code is sure to do faster."""
    bodies = [statement.body for statement in function.body.body if isinstance(statement, Loop)]
    bodies += [arm for x in function.body.body if isinstance(x, If) for arm in (x.then, x.orelse)]
    bodies += [target.callee.body for target in callees(function)]
    return not any(_makes_an_array(op) for body in bodies for op in operations(body))


def least_cost(function: Function, cost: Callable[[Op], float] = seconds_in_python) -> Callable[..., float]:
    """From the inputs to the cost of the operations that are sure to run, unless one of them raises.

    `for _ in range(n - 1)` runs its body `n - 1` times. A loop that may break counts for nothing.
    """
    counter = _Counter(cost)
    given = {var: f"inputs[{k}]" for k, var in enumerate(function.params)}
    given |= {
        var: f"{text}.item()" for var, text in given.items() if _is_numpy_scalar(var)
    }  # It cannot warn.
    total = counter.block(function.body, given)
    body = "".join(f"        {line}\n" for line in [*counter.lines, f"return {total}"])
    exec(f"def least(*inputs):\n    try:\n{body}    except Exception:\n        return 0.0", counter.objects)
    least: Callable[..., float] = counter.objects.pop("least")
    return least


def _is_numpy_scalar(var: Var) -> bool:
    return isinstance(var.type, Scalar) and issubclass(var.type.cls, np.generic)


class _Counter:
    """Writes the sum. A variable is `known` by the text that computes it, or by the operation that does."""

    MOST_BLOCKS = 100
    MOST_DEPTH = 20

    def __init__(self, cost: Callable[[Op], float]) -> None:
        self.cost, self.blocks = cost, 0
        self.lines: list[str] = []
        self.objects: dict[str, Any] = {}

    def block(self, block: Block, known: dict[Var, Any]) -> str:
        self.blocks += 1
        fixed, terms = 0.0, []
        for statement in block.body:
            may_enter = self.blocks < self.MOST_BLOCKS
            if (target := call_of(statement)) and isinstance(statement, Op) and may_enter:
                given = {var: (x, known) for var, x in zip(target.callee.params, statement.args)}
                terms.append(self.block(target.callee.body, given))
            elif isinstance(statement, Op):
                fixed += self.cost(statement)
                known.update(dict.fromkeys(statement.outs, statement))
            elif isinstance(statement, If) and may_enter:
                if test := self._text(statement.test, known):
                    then, orelse = self.block(statement.then, known), self.block(statement.orelse, known)
                    terms.append(f"({then} if {test} else {orelse})")
            elif isinstance(statement, Loop) and statement.bounds and statement.go is None and may_enter:
                start, stop, step = (self._text(bound, known) for bound in statement.bounds)
                if start and stop and step:
                    terms.append(f"len(range({start}, {stop}, {step})) * {self.block(statement.body, known)}")
        return self._let(" + ".join([repr(fixed), *terms])) if terms else repr(fixed)

    def _let(self, expression: str) -> str:
        self.lines.append(f"{(name := f'v{len(self.lines)}')} = {expression}")
        return name

    def _refer(self, value: Any) -> str:
        self.objects[name := f"c{len(self.objects)}"] = value
        return name

    def _text(self, operand: Operand, known: dict[Var, Any], depth: int = 0) -> str | None:
        if not isinstance(operand, Var):
            return self._refer(operand) if isinstance(operand, (int, float)) else None
        source = known.get(operand) if depth < self.MOST_DEPTH else None
        if isinstance(source, tuple):  # A callee's parameter: the operand, and what its caller knows.
            source = self._text(source[0], source[1], depth + 1)
        elif isinstance(source, Op):
            source = self._computed(source, known, depth + 1)
        known[operand] = source
        return source

    def _computed(self, op: Op, known: dict[Var, Any], depth: int) -> str | None:
        on_numbers = all(isinstance(type_of(x), (Scalar, Shape)) for x in op.args)
        is_size = op.function in _SIZES and isinstance(type_of(op.args[0]), Array)
        if op.options or not (is_size or (on_numbers and op.function in _ARITHMETIC)):
            return None
        texts = [self._text(x, known, depth) for x in op.args]
        return (
            None if None in texts else self._let(f"{self._refer(op.function)}({', '.join(map(str, texts))})")
        )
