"""The adjoints that go from one trip of a reverse loop to the next."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from s2sad.autodiff.building import derivative_of
from s2sad.autodiff.reverse.state import Bounds, SweepState
from s2sad.ir.nodes import (
    Block,
    Loop,
    Operand,
    Var,
)


class Carried:
    """The adjoints that a reverse loop carries: of the loop's own variables, then of outer numbers."""

    def __init__(self, sweep: SweepState, loop: Loop, reverse_block: Callable[[Block], None]) -> None:
        self.sweep, self.loop, self.reverse_block = sweep, loop, reverse_block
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
        self.reverse_block(body)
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
