"""Where each variable holds a value that is still needed, as spans of a numbering of the steps.

A step reads at an even number and writes at the next. The code is structured and in single-assignment form,
so a read extends a lifetime through the blocks around it only: no fixed point is needed.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from s2sad.backend.python.steps import Branch, Line, Move, Repeat, Step, copied
from s2sad.ir.nodes import Var

Span = tuple[int, int]


@dataclass(eq=False, slots=True)
class _Block:
    parent: _Block | None
    entry: int
    """Where the step that holds this block reads."""
    start: int
    repeats: bool = False
    end: int = 0


class Lifetimes:
    def __init__(self, params: list[Var], code: list[Step]) -> None:
        self.spans: dict[Var, list[Span]] = defaultdict(list)
        """In order of first assignment. One variable's spans may overlap."""
        self.read: set[Var] = set()
        self.copies: list[tuple[int, Var, Var]] = []
        """The depth in loops, target and source of each move of one variable to another."""
        self.same: list[tuple[Var, Var]] = []
        self.undefined: list[Var] = []
        self.indices: set[Var] = set()
        self.extents: dict[Step, Span] = {}
        self._clock = 0
        self._homes: dict[Var, tuple[_Block, int]] = {}
        self._reads: list[tuple[Var, _Block, int]] = []
        top = _Block(None, 0, 0)
        self._define(params, top, 1)
        self._block(code, top, 0)
        self._extend()

    def _tick(self) -> int:
        self._clock += 2
        return self._clock

    def _define(self, variables: list[Var], region: _Block, when: int) -> None:
        for var in variables:
            self._homes[var] = region, when
            self.spans[var].append((when, when))

    def _use(self, variables: list[Var], region: _Block, when: int) -> None:
        for var in variables:
            self._reads.append((var, region, when))

    def _block(self, steps: list[Step], region: _Block, loops: int) -> None:
        for step in steps:
            now = self._tick()
            if isinstance(step, Line):
                self._use(step.value.reads, region, now)
                self._define(step.targets, region, now + 1)
            elif isinstance(step, Move):
                self._move(step, region, now, loops)
            elif isinstance(step, Branch):
                self._use(step.test.reads, region, now)
                for arm in (step.then, step.orelse):
                    self._block(arm, _Block(region, now, self._tick()), loops)
                self._define(step.outs, region, self._tick())
            else:
                self._repeat(step, region, now, loops)
            self.extents[step] = now, self._clock + 1
        region.end = self._tick()

    def _move(self, move: Move, region: _Block, now: int, loops: int) -> None:
        for target, source in move.pairs:
            self.spans[target].append((now + 1, now + 1))
            if source is None:
                self.undefined.append(target)
                continue
            self._use(source.reads, region, now)
            if original := copied(source):
                self.copies.append((loops, target, original))

    def _repeat(self, loop: Repeat, region: _Block, now: int, loops: int) -> None:
        body = _Block(region, now, self._tick(), repeats=True)
        self._use(loop.head.reads, *((region, now) if loop.index else (body, body.start)))
        carried = [(param, out) for param, out in zip(loop.params, loop.outs) if param in self.spans]
        for param, _ in carried:
            self.spans[param].append((now - 1, body.start + 1))
            self._homes[param] = body, body.start
        if loop.index:
            self._define([loop.index], body, body.start + 1)
            self.indices.add(loop.index)
        self._block(loop.body, body, loops + 1)
        self._define([out for _, out in carried], region, self._tick())
        self.same += carried

    def _extend(self) -> None:
        reach: dict[tuple[Var, _Block], int] = {}
        for var, region, when in self._reads:
            self.read.add(var)
            home = self._homes[var][0]
            while True:
                if region.repeats and region is not home:
                    when = region.end
                elif reach.get((var, region), -1) < when:
                    reach[var, region] = when
                    when = region.entry
                else:
                    break
                if region is home:
                    break
                assert region.parent, f"{var} is read where it is not visible"
                region = region.parent
        for (var, region), when in reach.items():
            home, born = self._homes[var]
            self.spans[var].append((born if region is home else region.start, when))
