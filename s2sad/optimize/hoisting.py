"""Move out of a loop what is the same on every trip.

    for i in range(n): y = y + 0.1 * np.eye(m)
    ->   noise = 0.1 * np.eye(m); for i in range(n): y = y + noise

What may raise or warn moves only if it is work on arrays, and then under a test that the loop makes a trip.
"""

from __future__ import annotations

import numpy as np

from s2sad.analysis.effects import cannot_raise, gives_size
from s2sad.analysis.memory import Memory
from s2sad.ir.calls import call_of
from s2sad.ir.nodes import Block, Function, Loop, Op, Statement, Var, blocks_of, bound_by, variables
from s2sad.ir.primitive import Sharing
from s2sad.ir.types import Stack, is_mutable
from s2sad.optimize.guarding import before_any_check, can_be_guarded, if_any_trip, sure_to_run


def hoist_invariants(function: Function, memory: Memory) -> bool:
    if not memory.has_loops:
        return False
    hoister = _Hoister(function, memory)
    hoister.block(function.body)
    return hoister.changed


class _Hoister:
    def __init__(self, function: Function, memory: Memory) -> None:
        self.memory, self.sure, self.changed = memory, sure_to_run(function), False
        self.sizes: set[Var] = set()

    def block(self, block: Block) -> None:
        body: list[Statement] = []
        for statement in block.body:
            for inner in blocks_of(statement):
                self.block(inner)
            if isinstance(statement, Op) and gives_size(statement):
                self.sizes.add(statement.out)
            if isinstance(statement, Loop) and statement.bounds != (0, 1, 1):
                body += self._hoisted_from(statement)
            else:
                body.append(statement)
        block.body = body

    def _hoisted_from(self, loop: Loop) -> list[Statement]:
        harmless = self._take(loop, self._invariants(loop, set()))
        risky = self._invariants(loop, set(before_any_check(loop))) if can_be_guarded(loop) else []
        if loop in self.sure:
            return [*harmless, *self._take(loop, risky), loop]
        if any(is_mutable(op.out.type) and op.sharing is Sharing.FRESH for op in risky):
            return [*harmless, *if_any_trip(loop, len(loop.outs), [*self._take(loop, risky), loop])]
        return [*harmless, loop]

    def _take(self, loop: Loop, ops: list[Op]) -> list[Op]:
        if ops:
            taken, self.changed = set(ops), True
            loop.body.body = [statement for statement in loop.body.body if statement not in taken]
        return ops

    def _invariants(self, loop: Loop, may_raise: set[Statement]) -> list[Op]:
        varying, found = set(bound_by(loop)), []
        for op in loop.body.body:
            movable = isinstance(op, Op) and self._is_invariant(op, loop, varying)
            if isinstance(op, Op) and movable and (op in may_raise or self._is_harmless(op)):
                found.append(op)
            else:
                varying.update(op.outs)
        return found

    def _is_harmless(self, op: Op) -> bool:
        return cannot_raise(op, self.sizes) and not isinstance(op.function, np.ufunc)

    def _is_invariant(self, op: Op, loop: Loop, varying: set[Var]) -> bool:
        memory, inputs = self.memory, variables(op.args)
        if op.primitive.writes or op.primitive.effect or len(op.outs) != 1 or varying.intersection(inputs):
            return False
        if call_of(op) or any(isinstance(var.type, Stack) for var in (*inputs, op.out)):
            return False
        if op.sharing is Sharing.VIEW or (not op.primitive.reads_elements and not is_mutable(op.out.type)):
            return True
        if is_mutable(op.out.type) and (memory.is_written(op.out) or memory.class_of(op.out).returned):
            return False
        return not any(memory.is_written_within(var, memory.time[loop], memory.end[loop]) for var in inputs)
