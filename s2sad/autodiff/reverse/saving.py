"""Bring to each block of the reverse sweep what it reads of the block that it reverses.

A value is pushed on that block's tape and popped again, or computed again from others, whichever is cheaper.
"""

from __future__ import annotations

import operator
from collections import defaultdict
from typing import Any

import numpy as np

from s2sad.analysis.effects import COPIES
from s2sad.analysis.memory import Memory
from s2sad.autodiff.reverse.minimum_cut import NEVER, Costs, cheapest_to_store
from s2sad.autodiff.reverse.recomputing import share_of, size_of
from s2sad.autodiff.reverse.state import SweepState
from s2sad.ir.calls import call_of
from s2sad.ir.nodes import (
    Block,
    Function,
    Loop,
    Op,
    Operand,
    Role,
    Statement,
    Var,
    all_blocks,
    blocks_of,
    inputs_of,
    substitute,
    variables,
    walk,
)
from s2sad.ir.primitive import Sharing
from s2sad.ir.rewrite import clone_statement, free_variables, replace_inputs, replace_uses
from s2sad.ir.types import Array, Numeric, Scalar, Shape, Stack
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, lists

_STORE_NUMBER, _STORE_ARRAY = 8, 100
_SIZES = (np.shape, np.size, len, np.may_share_memory)
_COMPUTE: dict[Any, int] = {
    **dict.fromkeys((operator.add, operator.sub, operator.mul, operator.neg, operator.getitem, abs), 1),
    **dict.fromkeys((operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne), 1),
    **dict.fromkeys((operator.not_, operator.and_, operator.or_, arrays.select, float, int, bool), 1),
    **dict.fromkeys((*_SIZES, *COPIES), 1),
    **dict.fromkeys((operator.truediv, operator.floordiv, operator.mod), 4),
}


def hoist_size_queries(function: Function, start: int, params: list[Var], memory: Memory) -> None:
    """Move what the statements from `start` on ask about the sizes of earlier arrays to where those are made.

    The arrays themselves then need not be kept. `params` are those that the forward sweep has.
    """
    forward = Block(function.body.body[:start])
    homes: dict[Var, tuple[int, Statement | Block]] = dict.fromkeys(params, (0, forward))
    for time, statement in enumerate(walk(forward), 1):
        homes.update(dict.fromkeys(statement.outs, (time, statement)))
        if isinstance(statement, Loop):
            homes.update(dict.fromkeys(statement.params, (time, statement.body)))
    moved: dict[Statement | Block, list[Statement]] = defaultdict(list)
    # The reverse sweep asks for a list's last length, which it has once its block ends, unless it lives on.
    ends = {
        op.out: block
        for block in all_blocks(forward)
        for op in block.body
        if isinstance(op, Op)
        and op.function is lists.new_list
        and memory.starts_empty(memory.class_of(op.out))
    }
    ends = {var: end for var, end in ends.items() if not ((x := memory.class_of(var)).listed or x.returned)}
    lengths: dict[Block, list[Statement]] = defaultdict(list)
    asked: dict[tuple[Any, ...], Var] = {}
    repeats: dict[Var, Operand] = {}

    def stays(statement: Statement) -> bool:
        if not isinstance(statement, Op) or statement.function not in _SIZES or statement.options:
            return True
        if statement.function is len and statement.args[0] in ends:
            lengths[ends[statement.args[0]]].append(statement)
            return False
        if not all(type(x) is Var and x in homes and not isinstance(x.type, Stack) for x in statement.args):
            return True
        first = asked.setdefault((statement.function, *statement.args), statement.out)
        if first is statement.out:
            moved[max((homes[x] for x in statement.args), key=lambda home: home[0])[1]].append(statement)
        else:
            repeats[statement.out] = first
        return False

    backward = Block(function.body.body[start:], function.body.results)
    for block in all_blocks(backward):
        block.body = list(filter(stays, block.body))
    replace_uses(backward, repeats)
    for block in all_blocks(forward):
        block.body = [
            *moved[block],
            *(s for each in block.body for s in (each, *moved[each])),
            *lengths[block],
        ]
    function.body = Block([*forward.body, *backward.body], backward.results)


class Saver:
    """In a callee, blocks share tapes. A block's record must then go on after those of the code within it."""

    def __init__(self, sweep: SweepState, *, shares_tapes: bool = False) -> None:
        self.sweep, self.shares_tapes = sweep, shares_tapes
        self._mappings: dict[Block, dict[Var, Operand]] = {}
        """For a block of the reverse sweep, what stands in it for each variable of the block it reverses."""
        self._tapes: list[tuple[Var, str]] = []
        """Each with the first of the user's names on it, after which it is named if there are several."""

    def resolve(self, backward: Block) -> None:
        self._reads(backward)
        self._rename(backward, {})
        for tape, first in self._tapes if len(self._tapes) > 1 else ():
            tape.description = f"{first}_tape".lstrip("_")

    def resolve_callee(self, forward: Block, params: list[Var], backward: Block) -> None:
        """The body of a callee has a record too, since it may run many times."""
        self._connect(forward, params, backward, self._reads(backward))
        self._rename(backward, {})

    def _reads(self, block: Block) -> set[Var]:
        """Connect the blocks within this one, and give what it then reads from outside.

        Inner blocks come first, since what they compute again adds to what the outer ones must have.
        """
        reads = set(variables(block.results))
        for statement in list(block.body):
            reads.update(inputs_of(statement))
            for inner in blocks_of(statement):
                needed = self._reads(inner)
                if inner in self.sweep.forward_of:
                    forward, loop = self.sweep.forward_of[inner]
                    self._connect(forward, loop.params if loop else [], inner, needed, statement, loop)
                reads |= needed
        reads.difference_update(out for statement in block.body for out in statement.outs)
        return reads

    def _rename(self, block: Block, mapping: dict[Var, Operand]) -> None:
        own = self._mappings.get(block, {})
        mapping.update(own)
        for statement in block.body:
            if mapping:
                replace_inputs(statement, mapping)
            for inner in blocks_of(statement):
                self._rename(inner, mapping)
        block.results = substitute(block.results, mapping)
        for var in own:
            del mapping[var]

    def _connect(
        self,
        forward: Block,
        params: list[Var],
        backward: Block,
        reads: set[Var],
        holder: Statement | None = None,
        loop: Loop | None = None,
    ) -> None:
        """Start `backward` with the pops and computations that give what it `reads`, which is updated."""
        makers = {out: statement for statement in forward.body for out in statement.outs}
        local = dict.fromkeys([*params, *makers])
        needed = [var for var in local if var in reads]
        costs = {var: self._costs(var, makers.get(var), local) for var in local} if needed else {}
        chosen = cheapest_to_store(needed, costs)
        stored = [var for var in local if var in chosen]
        computed: set[Var] = set()
        while needed:
            var = needed.pop()
            if var not in chosen and var not in computed:
                computed.add(var)
                needed += costs[var].operands
        builder = Builder()
        builder.origin = holder.origin if holder else ()
        mapping: dict[Var, Operand] = {}
        if stored:
            tape = self.sweep.tapes.emit(lists.new_list, fields=tuple(var.type for var in stored))
            tape.name = "tape"
            self._tapes.append((tape, next((var.name for var in stored if var.name), "")))
            with builder.inside(forward):
                builder.emit(lists.push, tape, tuple(stored))
            self._push_early(forward, stored)
            for var, popped in zip(stored, builder.emit(lists.pop, tape), strict=True):
                mapping[var], popped.name, popped.description = popped, var.name, var.description
        if loop is not None and loop.index is not None and isinstance(holder, Loop):
            mapping[loop.index] = self._index(builder, *self.sweep.indices[loop])
        for var in local:
            if var in computed:
                again = clone_statement(makers[var], mapping)
                assert isinstance(again, Op)
                self.sweep.undoing.note_repeated(makers[var])
                again.role = Role.RULE if again.role is Role.USER else again.role
                builder.add(again)
        self._mappings[backward] = mapping
        reads.difference_update(mapping)
        reads.update(free_variables(builder.block))
        backward.body[:0] = builder.block.body

    def _push_early(self, forward: Block, stored: list[Var]) -> None:
        """Push as early as possible: after `tape.append(y)`, `y = y * y` needs no second name."""
        push, wanted = forward.body.pop(), set(stored)

        def comes_first(each: Statement) -> bool:
            may_push = not isinstance(each, Op) or call_of(each) is not None
            return not wanted.isdisjoint(each.outs) or (self.shares_tapes and may_push)

        last = max((k for k, each in enumerate(forward.body) if comes_first(each)), default=-1)
        forward.body.insert(last + 1, push)

    @staticmethod
    def _index(builder: Builder, count: Var, start: Operand, step: Operand) -> Operand:
        index = count if type(step) is int and step == 1 else builder.emit(operator.mul, count, step)
        return index if type(start) is int and start == 0 else builder.emit(operator.add, index, start)

    def _is_part_of_temporary(self, view: Operand) -> bool:
        """Whether it is a view of an array that is made anew on each trip of a loop."""
        definitions, loops = self.sweep.build.definitions, self.sweep.memory.loops
        maker = definitions.get(view) if isinstance(view, Var) else None
        if maker is None or maker.sharing is not Sharing.VIEW:
            return False
        base = definitions.get(maker.args[0])
        return base is not None and base.makes_memory and bool(loops.get(base))

    def _costs(self, var: Var, maker: Statement | None, local: dict[Var, None]) -> Costs:
        is_array = isinstance(var.type, (Array, Numeric))
        recomputes = self.sweep.recomputes and isinstance(var.type, Array)
        store = _STORE_ARRAY * (
            size_of(var, self.sweep.build.shapes, self.sweep.build.definitions) if recomputes else 1
        )
        if not isinstance(maker, Op) or len(maker.outs) != 1 or call_of(maker) or maker.primitive.effect:
            return Costs(store if is_array else _STORE_NUMBER, NEVER, ())
        operands = [operand for operand in variables(maker.args) if operand in local]
        if is_array:
            is_view = maker.sharing is Sharing.VIEW or maker in self.sweep.rereadable
            is_same = (
                recomputes and maker in self.sweep.pullbacks.stable and not self.sweep.memory.is_written(var)
            )
            share = (share_of(maker) if is_same else None) or NEVER
            return Costs(store, 1 if is_view else store * share, operands)
        if self.sweep.recomputes and maker.function in _SIZES and self._is_part_of_temporary(maker.args[0]):
            return Costs(_STORE_NUMBER, NEVER, ())  # Otherwise all of the array would be kept, for a size.
        compute: float = _COMPUTE.get(maker.function, NEVER)
        if maker.function is operator.pow and type(maker.args[1]) is int:
            compute = 2
        repeatable = (
            maker in self.sweep.pullbacks.stable
            or maker in self.sweep.undoing.reads
            or maker.function in _SIZES
        )
        repeatable = repeatable and not any(isinstance(x.type, Stack) for x in variables(maker.args))
        on_numbers = all(isinstance(x.type, (Scalar, Shape)) for x in variables(maker.args))
        cheap = on_numbers or maker.function in (operator.getitem, *_SIZES)
        return Costs(_STORE_NUMBER, compute if cheap and (repeatable or on_numbers) else NEVER, operands)
