"""Keeping to a budget of memory, from sizes that are known only as the code runs.

Each outermost loop is reversed from snapshots, and together these get half the budget. So the forward sweep
records nothing in a loop. Instead it counts what a trace would hold. Code after it then refuses the budget,
or shares what is left among the inner loops, for when their trips run again:

    if room == 0: the loop, stored      else: the loop, from as many snapshots as fit in `room`
"""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Callable, Hashable

from s2sad.autodiff.checkpoint.blocks import carry, cut_into_blocks, has_light_trips, may_outgrow
from s2sad.autodiff.checkpoint.sizes import (
    FEWEST_SNAPSHOTS,
    NUMBER,
    RECORD,
    STATES,
    TEMPORARIES,
    Arithmetic,
    Holdings,
)
from s2sad.autodiff.preparation import define_arrays
from s2sad.errors import OutOfMemoryError
from s2sad.ir.nodes import Block, Function, If, Loop, Op, Operand, Var, blocks_of, bound_by, operations
from s2sad.ir.primitive import Constant
from s2sad.ir.rewrite import clone_statement
from s2sad.ir.types import INT, Array, Opaque
from s2sad.rules.define import primitive
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, lists, markers, schedule

DEEPEST = 3
"""Each level of loops that may be run again makes the code within it several times as long."""
LIGHTEST_BLOCK = 2**14
OVERHEAD = 2**14
"""The bytes of the call itself: frames, counters, the tapes' spare room."""

Weight = tuple[Operand, Operand]
"""The bytes of a trace: apart from the chosen loops within it, and of those if they are stored."""


def keep_within(size: int, copies: int, has_trace: bool) -> None:
    """Nothing: it marks the bytes that a derivative may hold, or in a loop, that its snapshots may."""


def over_budget(budget: int, least: int, note: str = "Only loops are run again.") -> OutOfMemoryError:
    power = min((len(str(least)) - 1) // 3, 4)
    rounded = f"{-(-least * 10 // 1000**power) / 10:g}{['', 'k', 'M', 'G', 'T'][power]}B"
    return OutOfMemoryError(
        f"A budget of {budget} bytes cannot be met: the least that can is {least} bytes.",
        f'Pass memory="{rounded}" or more. {note}',
    )


primitive(keep_within, "size copies has_trace", Constant(), infer=lambda *operands: (), effect=True)
primitive(over_budget, "budget least", Constant(), infer=Opaque())


@dataclasses.dataclass(eq=False)
class _Chosen:
    """A loop that may be reversed from snapshots; or at depth 0, the function."""

    depth: int
    room: Var
    inner: list[_Chosen] = dataclasses.field(default_factory=list)


class _Counts(dict[Hashable, Operand]):
    """The counters that a block has used. `first` gives what one starts as."""

    def __init__(self, first: Callable[[Hashable], Operand]) -> None:
        self.first = first

    def __missing__(self, key: Hashable) -> Operand:
        return self.setdefault(key, self.first(key))


class Budget:
    """Rewrites a function. Code that runs again must read `rooms[var]` in place of each `var`."""

    def __init__(self, function: Function, size: Operand, copies: Operand, has_trace: bool) -> None:
        define_arrays(function)
        self.rooms: dict[Var, Operand] = {}
        self.build, self.holdings, self.has_trace = Builder(), Holdings(function), has_trace
        self.math, self.counts = Arithmetic(self.build), _Counts(lambda key: 0)
        self._lasting = {*function.params, *(var for each in function.body.body for var in each.outs)}
        self._inverting = {op.out for op in operations(function.body) if op.function is markers.inverting}
        self._blocks: dict[Loop, Operand] = {}
        self._start = self.build.block
        whole = _Chosen(0, Var(INT, "room"))
        own, _ = self._block(function.body, whole, may_choose=has_trace)
        position = next(k for k, each in enumerate(function.body.body) if is_budget(each))
        self.build.origin = function.body.body[position].origin
        with self.build.inside(self._start):
            # Native code rounds each allocation up, by at most an eighth.
            usable = self.math.times(self.math.over(size, self.math.times(copies, 8)), 7)
            share = self.math.over(usable, 2 * max(len(whole.inner), 1))
            self.build.emit(operator.add, share, 0)
            self._start.body[-1].outs = [whole.room]
        function.body.body[position : position + 1] = self._start.body
        with self.build.inside(function.body):
            self._divide(whole, own, size, copies, usable)

    def _note(self, key: Hashable, value: Operand) -> None:
        self.counts[key] = _named(self.math.max(self.counts[key], value), _name_of(key))

    def _block(self, block: Block, within: _Chosen, may_choose: bool) -> Weight:
        math, statements = self.math, block.body
        own: list[Operand] = []
        below: list[Operand] = []
        block.body = []
        with self.build.inside(block):
            for statement in statements:
                self.build.origin = statement.origin
                if isinstance(statement, Op):
                    self.build.add(statement)
                    own.append(self._operation(statement))
                    continue
                if isinstance(statement, If) and statement.test in self._inverting:
                    self.build.add(statement)  # It is a reversible step's inverse, which is taken out.
                    continue
                held = self.holdings.of(statement.outs)
                if isinstance(statement, If):
                    weight = self._branch(statement, within, may_choose)
                elif statement in self._blocks:
                    weight = self._stored(statement, within, may_choose)
                elif may_choose and within.depth < DEEPEST and (not within.depth or may_outgrow(statement)):
                    weight = 0, self._chosen(statement, within)
                else:
                    weight = self._stored(statement, within, may_choose=False)
                own += [weight[0], math.bytes_of(held)]
                below.append(weight[1])
            return (math.sum(*own), math.sum(*below)) if self.has_trace else (0, 0)

    def _operation(self, op: Op) -> Operand:
        math = self.math
        if op.makes_memory and (made := [var for var in op.outs if isinstance(var.type, Array)]):
            self._note("largest", math.bytes_of(made))
        if op.function is not lists.push:
            return math.bytes_of(self.holdings.of_operation(op))
        item = math.times(math.sum(math.bytes_of(op.args[1]), NUMBER), 2)  # It has a shadow.
        if op.args[0] not in self._lasting:
            return item
        self.counts["listed"] = math.sum(self.counts["listed"], item)
        return 0

    def _branch(self, branch: If, within: _Chosen, may_choose: bool) -> Weight:
        outer, arms = self.counts, []
        for arm in blocks_of(branch):
            self.counts = _Counts(outer.__getitem__)
            arms.append((self._block(arm, within, may_choose), self.counts))
        self.counts = outer

        def merged(first: Operand, second: Operand) -> Operand:
            if isinstance(first, int) and isinstance(second, int):
                return max(first, second)
            branch.then.results.append(first)
            branch.orelse.results.append(second)
            branch.outs.append(Var(INT, "trace_bytes"))
            return branch.outs[-1]

        (first, first_counts), (second, second_counts) = arms
        outer.update(
            {key: merged(first_counts[key], second_counts[key]) for key in first_counts | second_counts}
        )
        own, below = map(merged, first, second)
        self.build.add(branch)
        return self.math.sum(own, 8), below

    def _trips(self, loop: Loop, within: _Chosen, may_choose: bool, state: list[Var]) -> Weight:
        """Count in a loop's body, and give the weight of one trip. `state` is that of a chosen loop."""
        math, outer, params = self.math, self.counts, dict[Hashable, Var]()
        self.counts = _Counts(lambda key: params.setdefault(key, Var(INT, _name_of(key))))
        with self.build.inside() as start:
            held = math.bytes_of(self.holdings.of(bound_by(loop)))
            if state:
                self._note((within, "state"), size := math.sum(math.bytes_of(state), 2 * RECORD))
                if (inner := loop.body.body[0]) in self._blocks:
                    self._blocks[inner] = math.max(size, LIGHTEST_BLOCK)
        own, below = self._block(loop.body, within, may_choose)
        loop.body.body[:0] = start.body
        with self.build.inside(loop.body):
            own = math.sum(own, held, RECORD) if self.has_trace else 0
            if state:
                self._note((within, "trip"), own)
        for key, param in params.items():
            outer[key] = carry(loop, outer[key], self.counts[key], param)
        self.counts = outer
        return own, below

    def _total(self, loop: Loop, each: Operand) -> Operand:
        """The sum over a loop's trips. Add the loop afterwards."""
        if isinstance(each, int) and (not each or (loop.bounds and loop.go is None)):
            return each and self.math.times(self.math.apply(schedule.trip_count, *loop.bounds or ()), each)
        with self.build.inside(loop.body):
            return carry(loop, 0, self.math.sum(total := Var(INT, "trace_bytes"), each), total)

    def _stored(self, loop: Loop, within: _Chosen, may_choose: bool) -> Weight:
        own, below = self._trips(loop, within, may_choose, [])
        first = len(loop.params)
        weight = self._total(loop, own), self._total(loop, below)
        if loop in self._blocks and loop.go is not None:
            results = loop.body.results
            with self.build.inside(loop.body):
                has_room = self.math.apply(operator.lt, self.math.sum(*results[first:]), self._blocks[loop])
                results[loop.go] = self.build.emit(operator.and_, results[loop.go], has_room)
        self.build.add(loop)
        return weight

    def _chosen(self, loop: Loop, within: _Chosen) -> Operand:
        """Gives the weight of its trace, if all of it is stored."""
        build, chosen = self.build, _Chosen(within.depth + 1, Var(INT, "room"))
        within.inner.append(chosen)
        if loop.bounds != (0, 1, 1):  # The budget overrules `checkpointed`.
            loop.body.body = [
                x for x in loop.body.body if getattr(x, "function", 0) is not markers.from_snapshots
            ]
        state, params = [*self.holdings.state_of(loop), Var(INT)], loop.params[:]
        if has_light_trips(loop, self.holdings):
            self._blocks[cut_into_blocks(loop, build)] = LIGHTEST_BLOCK
            renamed = dict(zip(params, loop.params))
            state = [renamed.get(var, var) for var in state]
        weight = self._trips(loop, chosen, True, state)
        trips, own, below = (self._total(loop, each) for each in (1, *weight))
        with build.inside() as request:
            build.emit(keep_within, chosen.room if within.depth else within.room, 1, True)
        if within.depth:
            with build.inside(self._start):
                build.emit(operator.add, 0, 0)
                self._start.body[-1].outs = [chosen.room]
            outs = loop.outs
            again, loop.outs = clone_statement(loop, {}), [Var(var.type, var.name) for var in outs]
            blocks_of(again)[0].body[:0] = request.body
            arms = (Block([each], [*each.outs]) for each in (loop, again))
            build.add(If(build.emit(operator.eq, chosen.room, 0), next(arms), next(arms), outs, loop.origin))
        else:
            loop.body.body[:0] = request.body
            build.add(loop)
        self._note((chosen, "trips"), trips)
        self._note((chosen, "stored"), total := self.math.sum(own, below))
        return total

    def _snapshots(self, loop: _Chosen, most: Operand) -> Operand:
        return self.math.times(self.math.min(self.counts[loop, "trips"], most), self.counts[loop, "state"])

    def _least_for_a_trip(self, loop: _Chosen) -> Operand:
        states = self.math.times(self.counts[loop, "state"], STATES)
        return self.math.sum(states, self.counts[loop, "trip"], *map(self._least, loop.inner))

    def _least(self, loop: _Chosen) -> Operand:
        repeated = self.math.sum(self._snapshots(loop, FEWEST_SNAPSHOTS), self._least_for_a_trip(loop))
        return self.math.min(self.counts[loop, "stored"], repeated)

    def _divide(self, whole: _Chosen, own: Operand, size: Operand, copies: Operand, usable: Operand) -> None:
        build, math, counts, loops = self.build, self.math, self.counts, whole.inner
        for loop in loops:  # They are reversed one at a time.
            self._note("trip", self._least_for_a_trip(loop))
        fixed = math.sum(
            own, counts["listed"], math.times(counts["largest"], TEMPORARIES), counts["trip"], OVERHEAD
        )
        fewest = [self._snapshots(loop, FEWEST_SNAPSHOTS) for loop in loops]
        most = [self._snapshots(loop, counts[loop, "trips"]) for loop in loops]
        enough = math.max(fixed, *fewest) if len(loops) == 1 else math.sum(fixed, *fewest, *fewest)
        least = math.sum(fixed, math.min(enough, math.sum(*most)))
        least = _named(math.times(math.over(math.sum(least, 6), 7), math.times(copies, 8)), "least_bytes")
        with build.inside() as refusal:
            build.emit(markers.throw, build.emit(over_budget, size, least))
        build.add(If(build.emit(operator.lt, size, least), refusal, Block(), [], build.origin))
        taken = [math.min(high, math.max(low, whole.room)) for low, high in zip(fewest, most, strict=True)]
        spare = math.minus(usable, math.sum(fixed, *taken))
        for loop in loops:
            self._share(loop, spare)

    def _share(self, outer: _Chosen, spare: Operand) -> None:
        math = self.math
        for loop in outer.inner:
            part = math.over(spare, len(outer.inner))
            fits = math.apply(operator.le, self.counts[loop, "stored"], math.sum(self._least(loop), part))
            mine = math.over(part, 2) if loop.inner else part
            room = math.sum(self._snapshots(loop, FEWEST_SNAPSHOTS), mine, 1)
            self.rooms[loop.room] = math.apply(arrays.select, fits, 0, room)
            everything = math.times(self.counts[loop, "stored"], len(loop.inner))
            self._share(loop, math.apply(arrays.select, fits, everything, mine))


def _name_of(key: Hashable) -> str:
    what = key[1] if isinstance(key, tuple) else key
    return "most_trips" if what == "trips" else f"{what}_bytes"


def _named(value: Operand, name: str) -> Operand:
    if isinstance(value, Var):
        value.name = value.name or name
    return value


def is_budget(statement: object) -> bool:
    return isinstance(statement, Op) and statement.function is keep_within
