"""The reverse sweep of a block: the adjoint of each statement, last to first.

What it builds reads the forward sweep's variables wherever they were defined. `saving` brings them in scope.
"""

from __future__ import annotations

from s2sad.autodiff.building import derivative_of
from s2sad.autodiff.cautions import caution
from s2sad.autodiff.checkpoint.inversion import Inverted
from s2sad.autodiff.checkpoint.snapshots import Checkpointed
from s2sad.autodiff.reverse.carried import Carried
from s2sad.autodiff.reverse.state import SweepState
from s2sad.errors import NotStatic
from s2sad.ir.nodes import (
    Block,
    Function,
    If,
    Loop,
    Op,
    Var,
    blocks_of,
    operations,
)
from s2sad.ir.types import INT


def _warn_of_storing(reason: NotStatic) -> None:
    place = f" (at {reason.calls[-1]})" if reason.calls else ""
    caution(f"A loop's trace is stored, not recomputed: {reason.why}{place}")


class Sweep(SweepState):
    def run(self, function: Function) -> None:
        for origin in self.requests.ignored:
            _warn_of_storing(NotStatic("a reversible step is not taken on every trip", origin))
        self.block(function.body)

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
        carried = Carried(self, loop, self.block)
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
        """How the user asked for the loop to be reversed. None means by a tape, which always works."""
        steps = [op for op in operations(loop.body) if self.pullbacks.is_active(op)]
        try:
            if steps and loop in self.requests.snapshots:
                return Checkpointed(self, loop, self.requests.snapshots[loop])
            if steps and loop in self.requests.inversions:
                return Inverted(self, loop, self.requests.inversions[loop])
        except NotStatic as reason:
            _warn_of_storing(reason)
        return None
