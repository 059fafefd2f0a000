"""Running a trip of a loop again in the reverse sweep: what its state is, and what must not happen twice."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

from s2sad.analysis.effects import has_side_effect
from s2sad.analysis.memory import AliasClass
from s2sad.autodiff.reverse.state import SweepState
from s2sad.errors import NotStatic
from s2sad.ir.nodes import (
    Block,
    Loop,
    Op,
    Operand,
    Role,
    Statement,
    Var,
    all_blocks,
    bound_by,
    operations,
    substitute,
    type_of,
    variables,
    walk,
)
from s2sad.ir.primitive import Sharing
from s2sad.ir.rewrite import clone_block, free_variables, replace_uses
from s2sad.ir.types import Array, Stack, is_mutable
from s2sad.rules.core.effects import MAKERS, generators_of
from s2sad.runtime import arrays, lists, schedule


def generator_of(op: Op) -> Any:
    """The source of the random numbers that an operation draws, or None."""
    return next(iter(generators_of(op)), None)


class Replay:
    """Raises `NotStatic` if a trip cannot be repeated.

    Arrays that are written are set back in place, so that all their views follow. The loop's own body becomes
    the trip that the reverse sweep runs just before its adjoint; the loop gets a copy that records nothing.
    """

    def __init__(self, sweep: SweepState, loop: Loop) -> None:
        self.sweep, self.loop, self.build, self.memory = sweep, loop, sweep.build, sweep.memory
        self.index, self.params, self.body = loop.index, list(loop.params), loop.body
        self._shadows = set(sweep.adjoints.shadows.values())
        self._local = {*bound_by(loop), *(var for s in walk(loop.body) for var in s.outs)}
        self.generators: list[Operand] = []
        self._left_out = self._what_not_to_repeat()
        self._trip = Block([], [])
        self.written = [k for k, var in enumerate(self.params) if self._holds_state(var)]
        outer = [var for var in free_variables(self._repeated_part()) if var not in self._local]
        changing = [
            var for var in outer if sweep.saved_arrays.may_change(var, loop) and var not in self._shadows
        ]
        if any(isinstance(var.type, Stack) and self.memory.is_written(var) for var in changing):
            raise NotStatic("the loop reads a list that grows", loop.origin)
        self.arrays = list(dict.fromkeys(self._root(var) for var in changing if self._holds_state(var)))
        self._outside = [
            var for var in changing if isinstance(var.type, Array) and not self._holds_state(var)
        ]
        self._copies: dict[Var, Operand] = {}

    def _holds_state(self, var: Var) -> bool:
        return isinstance(var.type, Array) and self.memory.is_written(var) and var not in self._shadows

    def _root(self, var: Var) -> Var:
        while (op := self.build.definitions.get(var)) and op.sharing is Sharing.VIEW:
            var = op.args[0]
        return var

    def _what_not_to_repeat(self) -> set[Op]:
        """Effects, and writes to what the loop never reads."""
        memory = self.memory
        read: set[AliasClass] = set()
        for op in operations(self.body):
            writes_only = op.primitive.writes and not op.outs
            if op.sharing is not Sharing.VIEW and (op.primitive.reads_elements or op.function is len):
                inputs = variables(op.args[writes_only:])
                sized = op.function is len and isinstance(type_of(op.args[0]), Array)
                read.update(memory.class_of(var) for var in inputs if is_mutable(var.type) and not sized)
        left_out = set()
        for op in operations(self.body):
            if op.primitive.effect and (generator := generator_of(op)) is not None:
                if isinstance(generator, Var) and generator in self._local:
                    continue
                if not any(generator is known for known in self.generators):
                    self.generators.append(generator)
            elif has_side_effect(op):
                if op.function in MAKERS and any(x is not None for x in op.args):
                    continue
                if op.outs or op.primitive.writes:
                    raise NotStatic(f"{op.primitive.name} may not give the same result again", op.origin)
                left_out.add(op)
            elif op.primitive.writes:
                alias_class = memory.class_of(op.args[0])
                if (
                    alias_class not in read
                    and not alias_class.merged
                    and alias_class.first < memory.time[self.loop]
                ):
                    left_out.add(op)
        return left_out

    def _repeated_part(self) -> Block:
        """A copy of the body, without what must not be repeated."""
        copy = clone_block(self.body, {})
        twins = dict(zip(walk(self.body), walk(copy), strict=True))
        _make_repeatable(copy, {twins[op] for op in self._left_out})
        return copy

    def detach(self) -> None:
        """Give the loop a body of its own, and keep the original."""
        loop = self.loop
        self._trip = self._repeated_part()
        self._copies = {var: self.sweep.saved_arrays.as_seen(var, loop) for var in self._outside}
        mapping = {var: Var(var.type, var.name) for var in bound_by(loop)}
        loop.index, loop.params = loop.index and mapping[loop.index], [mapping[var] for var in loop.params]
        loop.body = clone_block(self.body, {**mapping})

    def _bindings(self, index: Operand, values: Sequence[Operand]) -> dict[Var, Operand]:
        bindings = {
            **self.sweep.requests.planned,
            **self._copies,
            **dict(zip(self.params, values, strict=True)),
        }
        return bindings if self.index is None else {**bindings, self.index: index}

    def run(self, block: Block, index: Operand, values: Sequence[Operand]) -> list[Operand]:
        """Add a copy of code that reads the loop's variables, and give its results."""
        copy = clone_block(block, self._bindings(index, values))
        self.build.block.body += copy.body
        return copy.results

    def advance(self, index: Operand, values: Sequence[Operand]) -> list[Operand]:
        """Add a trip that records nothing."""
        return self.run(self._trip, index, values)

    def run_and_reverse(self, adjoint: Block, index: Operand, values: Sequence[Operand]) -> list[Operand]:
        """Add the trip that records, then `adjoint`, which reads its variables. Gives `adjoint`'s results."""
        _make_repeatable(self.body, self._left_out)
        both = Block([*self.body.body, *adjoint.body], adjoint.results)
        replace_uses(both, bindings := self._bindings(index, values))
        for loop, (
            count,
            *start_and_step,
        ) in self.sweep.indices.items():  # An inner loop may start at `index`.
            start, step = substitute(start_and_step, bindings)
            self.sweep.indices[loop] = count, start, step
        self.build.block.body += both.body
        return both.results

    def _memory_of(self, values: Sequence[Operand]) -> list[Operand]:
        return [*(values[k] for k in self.written), *self.arrays]

    def capture(self, values: Sequence[Operand]) -> list[Operand]:
        """What the loop's state holds, beyond these values of its variables."""
        copies = [self.build.emit(arrays.snapshot, array) for array in self._memory_of(values)]
        return [*copies, *(self.build.emit(schedule.random_state, each) for each in self.generators)]

    def restore(self, values: Sequence[Operand], captured: Sequence[Operand]) -> None:
        targets = self._memory_of(values)
        for array, copy in zip(targets, captured):
            self.build.emit(operator.setitem, array, ..., copy)
        for generator, state in zip(self.generators, captured[len(targets) :], strict=True):
            self.build.emit(schedule.set_random_state, generator, state)

    def new_tape(self, name: str, fields: Sequence[Any]) -> Var:
        tape: Var = self.sweep.tapes.emit(lists.new_list, fields=tuple(map(type_of, fields)))
        tape.name = name
        return tape


def _make_repeatable(body: Block, left_out: set[Op] | set[Statement]) -> None:
    for block in all_blocks(body):
        block.body = [statement for statement in block.body if statement not in left_out]
    for op in operations(body):
        op.role = Role.RULE if op.role is Role.USER else op.role  # It ran once without raising.
