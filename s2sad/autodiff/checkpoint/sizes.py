"""Code that counts bytes as it runs, and what can be told beforehand of which values a trace holds."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.ir.nodes import Block, Function, Loop, Op, Operand, Var, operations, variables
from s2sad.ir.primitive import Constant, Linear, Sharing, Structural
from s2sad.ir.rewrite import free_variables
from s2sad.ir.types import Array, is_inexact
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays

FEWEST_SNAPSHOTS = 8
"""With these, a million steps are each run at most 18 times. With one, it would be half a million."""
TEMPORARIES, STATES = 5, 3
"""Besides the trace, a sweep has so many of the largest array, and so many copies of a loop's state."""
NUMBER, RECORD, ARRAY = 32, 64, 128
"""What Python needs for a float on a tape, for a trip's tuple, and for an array besides its elements."""
_SUMS = (operator.add, operator.sub, operator.neg, np.add, np.subtract, np.negative)
_PRODUCTS = (operator.mul, np.multiply)


class Arithmetic:
    """On counts, which are never negative. What is constant is worked out at once."""

    def __init__(self, build: Builder) -> None:
        self.build = build

    def apply(self, function: Any, *args: Operand) -> Operand:
        is_known = not any(isinstance(x, Var) for x in args)
        return function(*args) if is_known else self.build.emit(function, *args)  # type: ignore[no-any-return]

    def sum(self, *terms: Operand) -> Operand:
        known = sum(x for x in terms if isinstance(x, int))
        rest: list[Operand] = [*variables(terms), *[known] * bool(known)]
        total = functools.reduce(functools.partial(self.apply, operator.add), rest or [0])
        return _described(total, "total_bytes") if len(rest) > 1 else total

    def minus(self, a: Operand, b: Operand) -> Operand:
        return self.apply(operator.sub, a, b)

    def times(self, a: Operand, b: Operand) -> Operand:
        return 0 if 0 in (a, b) else self.apply(operator.mul, a, b)

    def over(self, a: Operand, b: Operand) -> Operand:
        return self.apply(operator.floordiv, a, b)

    def max(self, a: Operand, b: Operand) -> Operand:
        if a is b or (isinstance(a, int) and a == 0):
            return b
        return self.apply(arrays.select, self.apply(operator.gt, a, b), a, b)

    def min(self, a: Operand, b: Operand) -> Operand:
        return a if a is b else self.apply(arrays.select, self.apply(operator.lt, a, b), a, b)

    def bytes_of(self, values: Iterable[Operand]) -> Operand:
        terms: list[Operand] = []
        for var in variables(list(values)):
            if isinstance(var.type, Array):
                size = self.times(self.build.emit(np.size, var), var.type.dtype.itemsize)
                terms += [_described(size, f"{var.name or var.description or 'array'}_bytes"), ARRAY]
            else:
                terms.append(NUMBER)
        return self.sum(*terms)


def _described(count: Operand, description: str) -> Operand:
    if isinstance(count, Var):
        count.description = count.description or description
    return count


class Holdings:
    """Errs on the side of too much: it counts both factors of a product, even if one is a constant's."""

    def __init__(self, function: Function) -> None:
        self.memory = Memory(function)
        self._makers = {var: op for op in operations(function.body) for var in op.outs}
        self.saved = {self.root(var) for op in operations(function.body) for var in _read_by_adjoint(op)}

    def root(self, var: Var) -> Var:
        while (op := self._makers.get(var)) and op.sharing is Sharing.VIEW and isinstance(var.type, Array):
            if not isinstance(op.args[0], Var):
                break
            var = op.args[0]
        return var

    def is_written(self, var: Var) -> bool:
        return isinstance(var.type, Array) and self.memory.is_written(var)

    def of(self, made: Iterable[Var]) -> list[Var]:
        return [var for var in made if var in self.saved]

    def of_operation(self, op: Op) -> list[Var]:
        """An array that is written has a shadow, and is copied wherever the adjoint reads it."""
        written = [var for var in op.outs if op.makes_memory and self.is_written(var)]
        return [*self.of(op.outs), *written, *written, *filter(self.is_written, _read_by_adjoint(op))]

    def arrays_of(self, loop: Loop) -> list[Var]:
        """The arrays from outside that are written, and that the loop reads: a snapshot copies them."""
        outside = {*map(self.root, free_variables(Block([loop])))}
        read = [
            self.root(var)
            for op in operations(loop.body)
            if op.primitive.reads_elements
            for var in variables(op.args[op.function is operator.setitem :])
        ]
        return [var for var in dict.fromkeys(read) if var in outside and self.is_written(var)]

    def state_of(self, loop: Loop) -> list[Var]:
        written = [*filter(self.is_written, loop.params)]  # Each has a copy and a shadow too.
        return [*loop.params, *written, *written, *self.arrays_of(loop)]


def _read_by_adjoint(op: Op) -> list[Var]:
    rule, operands = op.primitive.derivative, [*dict.fromkeys(variables(op.args))]
    if isinstance(rule, Constant) or not (op.primitive.writes or any(is_inexact(x.type) for x in op.outs)):
        return []
    if op.function in _SUMS or isinstance(rule, Structural) or (isinstance(rule, Linear) and rule.jointly):
        return [var for var in operands if isinstance(var.type, Array) and not is_inexact(var.type)]
    if op.function in _PRODUCTS or isinstance(rule, Linear):
        return operands if len([*variables(op.args)]) > 1 else []
    return [*operands, *op.outs]
