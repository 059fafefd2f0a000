"""The reverse sweep of a block: the adjoint of each statement, last to first.

What it builds reads the forward sweep's variables wherever they were defined. `saving` brings them in scope.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence

from s2sad.analysis.activity import Activity
from s2sad.analysis.memory import Memory
from s2sad.autodiff.building import DerivativeBuilder, derivative_of
from s2sad.autodiff.cautions import caution
from s2sad.autodiff.checkpoint.inversion import Inverted
from s2sad.autodiff.checkpoint.requests import Requests
from s2sad.autodiff.checkpoint.snapshots import Checkpointed
from s2sad.autodiff.reverse.adjoints import Adjoints
from s2sad.autodiff.reverse.pullbacks import Pullbacks
from s2sad.autodiff.reverse.saved_arrays import SavedArrays
from s2sad.autodiff.reverse.undoing import Undoing
from s2sad.errors import NotStatic
from s2sad.ir.nodes import (
    Block,
    Function,
    If,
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


def _warn_of_storing(reason: NotStatic) -> None:
    place = f" (at {reason.calls[-1]})" if reason.calls else ""
    caution(f"A loop's trace is stored, not recomputed: {reason.why}{place}")


class Sweep:
    def __init__(
        self,
        function: Function,
        requests: Requests,
        memory: Memory,
        activity: Activity,
        level: int,
        detached: bool,
    ) -> None:
        self.requests, self.memory, self.activity, self.level = requests, memory, activity, level
        self.build = DerivativeBuilder(function, memory)
        self.adjoints = Adjoints(self.build, activity)
        self.saved_arrays = SavedArrays(function, self.build, detached)
        self.pullbacks = Pullbacks(self.adjoints, self.saved_arrays, level)
        self.undoing = Undoing(function, self.saved_arrays, requests)
        self.tapes = Builder()
        self.steady: set[Op] = set()
        """Reads of arrays from lists, which can be made again instead of saved."""
        self.forward_of: dict[Block, tuple[Block, Loop | None]] = {}
        """For a block of the reverse sweep, the block that it reverses, and that block's loop."""
        self.indices: dict[Loop, tuple[Var, Operand, Operand]] = {}
        """For a forward loop, `(k, start, step)`: its index is `start + step * k` in the reverse loop."""
        for origin in requests.unheeded:
            _warn_of_storing(NotStatic("a reversible step is not taken on every trip", origin))
        self._inputs: dict[Block, list[Var]] = {}
        reads = (op for op in operations(function.body) if op.function is operator.getitem)
        self._indexed = {var for op in reads for var in variables(op.args[0])}

    def block(self, block: Block) -> None:
        for statement in reversed(block.body):
            self.build.origin = statement.origin
            if isinstance(statement, Op):
                self.pullbacks.operation(statement)
                self.undoing.undo(statement)
            elif isinstance(statement, If):
                self._branch(statement)
            else:
                self._loop(statement)
        with self.build.inside() as forward:
            for statement in block.body:
                forward.body += self.saved_arrays.before.pop(statement, ())
                self.build.add_primal(statement, self.level)
                forward.body += self.saved_arrays.after.pop(statement, ())
        block.body = forward.body

    def outside(self, blocks: Iterable[Block], inside: Iterable[Var] = ()) -> list[Var]:
        """Make the places that the blocks add to. Gives the other outer variables that they add to."""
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
            if adjoints.needs_place(root, self._indexed) or root in adjoints.places:
                adjoints.place(root)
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
                    used += variables(statement.args)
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

    def _branch(self, branch: If) -> None:
        adjoints = self.adjoints
        incoming = [(k, adjoints.take(branch.outs[k])) for k in self.merged_values(branch.outs)]
        carried = self.outside(blocks_of(branch))
        before = {var: adjoints.values.pop(var) for var in carried if var in adjoints.values}
        arms = []
        for forward in blocks_of(branch):
            adjoints.values.update(before)
            with adjoints.scope() as arm:
                for k, adjoint in incoming:
                    adjoints.add(forward.results[k], adjoint)
                self.block(forward)
                arm.results = [adjoints.take_dense(var) for var in carried]
            self.forward_of[arm] = forward, None
            arms.append(arm)
        outs = [derivative_of(var) for var in carried]
        self.build.add(If(branch.test, arms[0], arms[1], outs, branch.origin))
        self.continue_with(carried, outs)

    def _loop(self, loop: Loop) -> None:
        carried = Carried(self, loop)
        if (strategy := self._requested_strategy(loop)) is not None:
            strategy.reverse(carried)
            return
        index, params = Var(INT, loop.index.name if loop.index else ""), list(loop.params)
        bounds, start, step = self.reversed_bounds(loop)
        self.indices[loop] = index, start, step
        with self.adjoints.scope() as body:
            body.results = carried.reverse_trip(loop.body, params)
        self.forward_of[body] = loop.body, loop
        carried.close(index, bounds, body)

    def _requested_strategy(self, loop: Loop) -> Checkpointed | Inverted | None:
        """A trace is always right, so it stands in where a trip cannot be run again."""
        steps = [op for op in operations(loop.body) if self.pullbacks.is_active(op)]
        try:
            if steps and loop in self.requests.snapshots:
                return Checkpointed(self, loop, self.requests.snapshots[loop])
            if steps and loop in self.requests.inversions:
                return Inverted(self, loop, self.requests.inversions[loop])
        except NotStatic as reason:
            _warn_of_storing(reason)
        return None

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


class Carried:
    """The adjoints that a reverse loop carries: of the loop's own variables, then of outer numbers."""

    def __init__(self, sweep: Sweep, loop: Loop) -> None:
        self.sweep, self.loop = sweep, loop
        self.positions = sweep.merged_values(loop.params)
        self.inits = [sweep.adjoints.take_dense(loop.outs[k]) for k in self.positions]
        self.outer = sweep.outside([loop.body], loop.params)
        self.inits += [sweep.adjoints.take_dense(var) for var in self.outer]
        primals = [*(loop.params[k] for k in self.positions), *self.outer]
        self.params, self.outs = ([derivative_of(var) for var in primals] for _ in range(2))

    def reverse_trip(self, body: Block, params: Sequence[Var]) -> list[Operand]:
        """Add the adjoint of one trip, and give what the next is to begin with."""
        sweep = self.sweep
        sweep.continue_with(self.outer, self.params[len(self.positions) :])
        for k, param in zip(self.positions, self.params):
            sweep.adjoints.add(body.results[k], param)
        sweep.block(body)
        sweep.build.origin = self.loop.origin
        return [sweep.adjoints.take_dense(var) for var in (*(params[k] for k in self.positions), *self.outer)]

    def close(
        self, index: Var, bounds: Bounds, body: Block, more: Sequence[Var] = (), inits: Sequence[Operand] = ()
    ) -> list[Var]:
        """Add the reverse loop, which may carry `more` as well. Gives the last values of those."""
        sweep, outs = self.sweep, [Var(var.type, var.name) for var in more]
        params, origin = [*self.params, *more], self.loop.origin
        sweep.build.add(
            Loop(index, bounds, params, [*self.inits, *inits], body, [*self.outs, *outs], None, origin)
        )
        sweep.continue_with(self.outer, self.outs[len(self.positions) :])
        for k, out in zip(self.positions, self.outs):
            sweep.adjoints.add(self.loop.inits[k], out)
        return outs
