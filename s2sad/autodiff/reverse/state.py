"""What a reverse sweep has built so far. The sweep and the ways of checkpointing a loop all add to it."""

from __future__ import annotations

import operator
from collections.abc import Collection, Iterable
from typing import NamedTuple

from s2sad.analysis.activity import Activity
from s2sad.analysis.memory import AliasClass, Memory
from s2sad.autodiff.building import DerivativeBuilder
from s2sad.autodiff.checkpoint.requests import Requests
from s2sad.autodiff.reverse.adjoints import Adjoints
from s2sad.autodiff.reverse.halves import HalvesOf, Sites
from s2sad.autodiff.reverse.pullbacks import Pullbacks
from s2sad.autodiff.reverse.saved_arrays import SavedArrays
from s2sad.autodiff.reverse.undoing import Undoing
from s2sad.errors import NotStatic
from s2sad.ir.nodes import (
    Block,
    Function,
    Loop,
    Op,
    Operand,
    Var,
    blocks_of,
    operations,
    type_of,
    variables,
)
from s2sad.ir.types import INT, Stack
from s2sad.rules.symbolic import Builder

Bounds = tuple[Operand, Operand, Operand]


class Setting(NamedTuple):
    """What holds of a function and all its callees."""

    level: int
    split: bool
    """Whether the sweeps are separate functions, as for `vjp`, of which the second can be called again."""
    halves_of: HalvesOf
    recomputes: bool = False
    """Whether cheap arrays are computed again rather than kept, as suits native code."""


class SweepState:
    def __init__(
        self,
        function: Function,
        requests: Requests,
        memory: Memory,
        activity: Activity,
        setting: Setting,
        volatile: Collection[AliasClass],
    ) -> None:
        level, split, halves_of, self.recomputes = setting
        self.requests, self.memory, self.activity, self.level = requests, memory, activity, level
        self.build = DerivativeBuilder(function, memory)
        self.adjoints = Adjoints(self.build, activity)
        self.saved_arrays = SavedArrays(function, self.build, volatile)
        sites = Sites(halves_of, activity, self.saved_arrays)
        self.pullbacks = Pullbacks(self.adjoints, self.saved_arrays, sites, level, split)
        self.undoing = Undoing(function, self.saved_arrays, requests, split)
        self.tapes = Builder()
        self.rereadable: set[Op] = set()
        """Reads of arrays from lists, which can be made again instead of saved."""
        self.forward_of: dict[Block, tuple[Block, Loop | None]] = {}
        """For a block of the reverse sweep, the block that it reverses, and that block's loop."""
        self.indices: dict[Loop, tuple[Var, Operand, Operand]] = {}
        """For a forward loop, `(k, start, step)`: its index is `start + step * k` in the reverse loop."""
        self._inputs: dict[Block, list[Var]] = {}
        reads = (op for op in operations(function.body) if op.function is operator.getitem)
        self._indexed = {var for op in reads for var in variables(op.args[0])}

    def outside(self, blocks: Iterable[Block], inside: Iterable[Var] = ()) -> list[Var]:
        """Make accumulators for the outer arrays that the blocks use. Gives the outer numbers used."""
        used = dict.fromkeys(var for block in blocks for var in self._active_inputs(block))
        defined = set(inside)
        carried: dict[Var, None] = {}
        adjoints = self.adjoints
        for var in used:
            if var in defined:
                continue
            if isinstance(var.type, Stack) and not self.activity.value_fields(var):
                continue
            root = var
            while (view := adjoints.view_that_made(root)) is not None:
                root = view.args[0]
            if adjoints.needs_accumulator(root, self._indexed) or root in adjoints.accumulators:
                adjoints.accumulator(root)
            else:
                carried[root] = None
        return list(carried)

    def _active_inputs(self, block: Block) -> list[Var]:
        """The outer variables that a block's adjoint adds to. A nest of branches is read only once."""
        if block not in self._inputs:
            used, defined = variables(block.results), set[Var]()
            for statement in block.body:
                defined.update(statement.outs)
                if isinstance(statement, Loop):
                    defined.update(statement.params)
                    used += variables(statement.inits)
                if isinstance(statement, Op) and self.pullbacks.is_active(statement):
                    site = self.pullbacks.sites.get(statement)
                    used += variables((site or statement).args)
                for inner in blocks_of(statement):
                    used += self._active_inputs(inner)
            outer = (var for var in dict.fromkeys(used) if var not in defined)
            self._inputs[block] = list(filter(self.activity.is_active, outer))
        return self._inputs[block]

    def merged_values(self, merged: list[Var]) -> list[int]:
        active = [k for k, var in enumerate(merged) if self.activity.is_active(var)]
        if any(isinstance(merged[k].type, Stack) for k in active):
            raise NotStatic("a variable holds one of several lists", self.build.origin)
        return [k for k in active if merged[k] not in self.adjoints.shadows]

    def continue_with(self, primals: list[Var], adjoints: list[Var]) -> None:
        for primal, adjoint in zip(primals, adjoints, strict=True):
            self.build.share_shape(adjoint, primal)
            self.adjoints.values[primal] = adjoint

    def reversed_bounds(self, loop: Loop) -> tuple[Bounds, Operand, Operand]:
        """The bounds of the reverse loop, then the `start` and `step` that `indices` describes."""
        build = self.build
        start, stop, step = (x if type_of(x) == INT else build.emit(int, x) for x in loop.bounds or (0, 0, 1))
        if loop.go is None and type(step) is int and abs(step) == 1:
            back = operator.sub if step == 1 else operator.add
            return (build.emit(back, stop, 1), build.emit(back, start, 1), -step), 0, 1
        count, trips = Var(INT, "trips"), Var(INT, "trips")
        with build.inside(Block(loop.body.body)):
            loop.body.results.append(build.emit(operator.add, count, 1))
        loop.params.append(count)
        loop.inits.append(0)
        loop.outs.append(trips)
        return (build.emit(operator.sub, trips, 1), -1, -1), start, step
