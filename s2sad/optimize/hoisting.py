"""Move out of a loop what is the same on every trip.

    for i in range(n): y = y + 0.1 * np.eye(m)
    ->   noise = 0.1 * np.eye(m); for i in range(n): y = y + noise

Only what cannot raise is moved, since the loop may make no trip at all.
"""

from __future__ import annotations

import numpy as np

from s2sad.analysis.effects import gives_size, is_total
from s2sad.analysis.memory import Memory
from s2sad.ir.nodes import Block, Function, Loop, Op, Statement, Var, blocks_of, bound_by, variables
from s2sad.ir.primitive import Sharing
from s2sad.ir.types import Stack, is_mutable


def hoist_invariants(function: Function, memory: Memory) -> bool:
    hoister = _Hoister(memory)
    hoister.block(function.body)
    return hoister.changed


def _makes_a_trip(loop: Loop) -> bool:
    return (
        loop.go is None
        and loop.bounds is not None
        and not variables(loop.bounds)
        and bool(range(*loop.bounds))
    )


class _Hoister:
    def __init__(self, memory: Memory) -> None:
        self.memory, self.changed = memory, False
        self.sizes: set[Var] = set()

    def block(self, block: Block) -> None:
        body: list[Statement] = []
        for statement in block.body:
            for inner in blocks_of(statement):
                self.block(inner)
            if isinstance(statement, Loop) and statement.bounds != (0, 1, 1):
                body += self._take_invariants(statement)
            elif isinstance(statement, Op) and gives_size(statement):
                self.sizes.add(statement.out)
            body.append(statement)
        block.body = body

    def _take_invariants(self, loop: Loop) -> list[Statement]:
        varying = set(bound_by(loop))
        hoisted: list[Statement] = []
        kept: list[Statement] = []
        for statement in loop.body.body:
            if isinstance(statement, Op) and self._is_invariant(statement, loop, varying):
                hoisted.append(statement)
            else:
                kept.append(statement)
                varying.update(statement.outs)
        loop.body.body = kept
        self.changed |= bool(hoisted)
        return hoisted

    def _is_invariant(self, op: Op, loop: Loop, varying: set[Var]) -> bool:
        memory, inputs = self.memory, variables(op.args)
        if op.primitive.writes or op.primitive.effect or len(op.outs) != 1 or varying.intersection(inputs):
            return False
        if not is_total(op, self.sizes) or any(isinstance(var.type, Stack) for var in (*inputs, op.out)):
            return False
        if isinstance(op.function, np.ufunc) and not _makes_a_trip(loop):
            return False  # It might warn.
        if op.sharing is Sharing.VIEW or (not op.primitive.reads_elements and not is_mutable(op.out.type)):
            return True
        if is_mutable(op.out.type) and (memory.is_written(op.out) or memory.class_of(op.out).returned):
            return False
        return not any(memory.is_written_within(var, memory.time[loop], memory.end[loop]) for var in inputs)
