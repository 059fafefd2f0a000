"""A loop reversed from a few snapshots of its state, on the binomial schedule.

    for k in reversed(range(trips)):
        go back to the latest snapshot; run on to trip k, taking snapshots; run trip k and its adjoint

It is all ordinary core form, so it runs natively and can be differentiated again.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence

import numpy as np

from s2sad.autodiff.checkpoint.replay import Replay
from s2sad.autodiff.checkpoint.sizes import FEWEST_SNAPSHOTS, RECORD, Arithmetic
from s2sad.autodiff.reverse.carried import Carried
from s2sad.autodiff.reverse.state import SweepState
from s2sad.errors import NotStatic
from s2sad.ir.nodes import Block, If, Loop, Operand, Var, as_var
from s2sad.ir.types import INT
from s2sad.runtime import arrays, lists, schedule


class Checkpointed:
    def __init__(self, sweep: SweepState, loop: Loop, limit: Operand) -> None:
        self.sweep, self.loop, self.limit, self.build = sweep, loop, limit, sweep.build
        self.room, self.obstacle = sweep.requests.rooms.get(loop), None
        try:
            self.replay = Replay(sweep, loop)
        except NotStatic as reason:
            if self.room is None:
                raise
            self.obstacle = reason
        self.snapshots: Var | None = None
        self.bounds: tuple[Operand, ...] = loop.bounds or (0, 0, 1)

    def reverse(self, carried: Carried) -> None:
        if self.obstacle:  # Storing the trace instead would break the budget, so the call is dispatched.
            raise self.obstacle
        build, loop, replay = self.build, self.loop, self.replay
        inits, outs = list(loop.inits), list(loop.outs)
        shadows = [k for k, var in enumerate(replay.params) if var in self.sweep.adjoints.shadows.values()]
        replay.detach()
        trips, held_at_end, limit = self._take_first_snapshots()
        build.origin = loop.origin
        final = [(values, replay.capture(values)) for values in (inits, outs)]
        trip, held = Var(INT, "trip"), Var(INT, "held")
        later = [Var(outs[k].type, outs[k].name) for k in shadows]
        with build.inside() as body:
            values, still_held = self._state_at(trip, held, limit)
            with self.sweep.adjoints.scope() as adjoint:
                for k, shadow in zip(shadows, later, strict=True):
                    self._hand_over(shadow, as_var(replay.body.results[k]))
                adjoint.results = carried.reverse_trip(replay.body, replay.params)
            results = replay.run_and_reverse(adjoint, self._index(trip), values)
            body.results = [*results, still_held, *(values[k] for k in shadows)]
        bounds = build.emit(operator.sub, trips, 1), -1, -1
        carried.close(trip, bounds, body, [held, *later], [held_at_end, *(outs[k] for k in shadows)])
        for state, captured in final:
            replay.restore(state, captured)

    def _index(self, trip: Operand) -> Operand:
        start, _, step = self.bounds
        return self.build.compute(operator.add, self.build.emit(operator.mul, trip, step), start)

    def _hand_over(self, shadow: Var, remade: Var) -> None:
        """A trip that runs `u = f(u)` again makes a new `u`. Move the adjoint over to its shadow."""
        build = self.build
        with build.inside() as move:
            build.emit(arrays.add_into, remade, ..., shadow)
            build.emit(operator.setitem, shadow, ..., 0.0)
        build.add(If(build.emit(np.may_share_memory, shadow, remade), Block(), move, [], build.origin))

    def _take_first_snapshots(self) -> tuple[Var, Var, Operand]:
        """The forward sweep begins the schedule. Of a loop of unknown length it keeps only the start."""
        build, loop = self.build, self.loop
        with build.inside() as before:
            planned = build.emit(schedule.trip_count, *loop.bounds) if loop.bounds and loop.go is None else 0
            limit = self._limit(planned)
        self.sweep.saved_arrays.before[loop] += before.body
        trip, held, due = counters = [Var(INT, name) for name in ("trip", "held", "due")]
        with build.inside() as body:
            progress = self._snapshot_if_due(trip, loop.params, held, due, planned, limit)
            body.body += loop.body.body
            loop.body.results += [build.emit(operator.add, trip, 1), *progress]
        loop.body.body = body.body
        loop.params += counters
        loop.inits += [0, 0, 0]
        loop.outs += [Var(INT, name) for name in ("trips", "held", "due")]
        trips, held_at_end = loop.outs[-3:-1]
        return trips, held_at_end, limit if loop.go is None else self._limit(trips)

    def _limit(self, trips: Operand) -> Operand:
        return self.build.emit(schedule.default_snapshots, trips) if self.limit is None else self.limit

    def _fitting(self, limit: Operand, fields: Sequence[Operand]) -> Operand:
        """Under a budget, the limit is how many snapshots like this one there is room for."""
        if self.room is None:
            return limit
        math = Arithmetic(self.build)
        count = math.max(math.over(self.room, math.sum(math.bytes_of(fields), RECORD)), FEWEST_SNAPSHOTS)
        # A pullback can be called again, so it keeps the forward sweep's snapshots while it takes others.
        return math.over(count, 2) if self.sweep.pullbacks.split else count

    def _next_due(self, trip: Operand, held: Operand, end: Operand, limit: Operand) -> Operand:
        emit = self.build.compute
        available = emit(operator.add, emit(operator.sub, limit, held), 1)
        if isinstance(available, Var):
            available.description = "available"
        return emit(
            operator.add, trip, emit(schedule.steps_to_snapshot, emit(operator.sub, end, trip), available)
        )

    def _snapshot_if_due(
        self, trip: Var, values: Sequence[Var], held: Var, due: Var, end: Operand, limit: Operand
    ) -> list[Var]:
        build = self.build
        with build.inside() as take:
            fields = (trip, *values, *self.replay.capture(values))
            self.snapshots = self.snapshots or self.replay.new_tape("snapshots", fields)
            build.emit(lists.push, self.snapshots, fields)
            more = build.emit(operator.add, held, 1)
            take.results = [more, self._next_due(trip, more, end, self._fitting(limit, fields))]
        outs = [Var(INT, "held"), Var(INT, "due")]
        build.add(If(build.emit(operator.eq, trip, due), take, Block([], [held, due]), outs, build.origin))
        return outs

    def _state_at(self, trip: Var, held: Var, limit: Operand) -> tuple[list[Var], Var]:
        """The loop's variables at the start of a trip, and how many snapshots are then held."""
        build, replay = self.build, self.replay
        at, *saved = fields = build.emit(lists.pop, self.snapshots)
        values, captured = saved[: len(replay.params)], saved[len(replay.params) :]
        at.name = "latest"
        for value, param in zip(values, replay.params, strict=True):
            value.name = param.name
        replay.restore(values, captured)
        with build.inside() as keep:
            build.emit(lists.push, self.snapshots, fields)
            keep.results = [held]
        with build.inside() as drop:
            drop.results = [build.emit(operator.sub, held, 1)]
        kept = Var(INT, "held")
        build.add(If(build.emit(operator.lt, at, trip), keep, drop, [kept], build.origin))
        if self.loop.bounds == (0, 1, 1):
            return values, kept
        end = build.emit(operator.add, trip, 1)
        inits = [*values, kept, self._next_due(at, kept, end, self._fitting(limit, fields))]
        like = [*replay.params, held, Var(INT, "due")]
        params, outs = ([Var(var.type, var.name) for var in like] for _ in range(2))
        earlier = Var(INT, "earlier")
        with build.inside() as body:
            progress = self._snapshot_if_due(earlier, params[:-2], params[-2], params[-1], end, limit)
            body.results = [*replay.advance(self._index(earlier), params[:-2]), *progress]
        build.add(Loop(earlier, (at, trip, 1), params, inits, body, outs, None, build.origin))
        return outs[:-2], outs[-2]
