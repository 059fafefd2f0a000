"""The user's requests to recompute rather than store, as the front end leaves them in the code."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from s2sad.analysis.memory import Memory
from s2sad.autodiff.checkpoint.budget import Budget, is_budget, keep_within
from s2sad.ir.calls import all_operations
from s2sad.ir.nodes import (
    UNDEFINED,
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Origin,
    Statement,
    Var,
    all_blocks,
    operations,
    walk,
)
from s2sad.ir.rewrite import clone, free_variables, replace_uses
from s2sad.ir.types import INT
from s2sad.rules.symbolic import Builder
from s2sad.runtime import markers

_MARKERS = (
    markers.from_snapshots,
    keep_within,
    markers.recompute_from,
    markers.recompute_to,
    markers.inverting,
)


class Inversion(NamedTuple):
    """`block` undoes a step: its results are equal to the step's `inputs`."""

    block: Block
    inputs: tuple[Operand, ...]


def _is(statement: Statement, *functions: object) -> bool:
    return isinstance(statement, Op) and statement.function in functions


def has_requests(function: Function) -> bool:
    return any(op.function in _MARKERS for op in all_operations(function))


def has_step_outside_loops(function: Function) -> bool:
    return any(_is(statement, markers.inverting) for statement in function.body.body)


def with_regions_as_loops(function: Function) -> Function:
    """Make each region that is to be recomputed a loop of one trip, so that one mechanism serves both."""
    if not any(_is(op, markers.recompute_to) for op in operations(function.body)):
        return function
    function = clone(function)
    for block in all_blocks(function.body):
        while (
            end := next((k for k, s in enumerate(block.body) if _is(s, markers.recompute_to)), None)
        ) is not None:
            starts = [k for k in range(end) if _is(block.body[k], markers.recompute_from)]
            if starts:
                _enclose(block, starts[-1], end)
            else:
                del block.body[end]
    return function


def _enclose(block: Block, start: int, end: int) -> None:
    builder = Builder()
    builder.emit(markers.from_snapshots, 1)
    inside, rest = block.body[start + 1 : end], Block(block.body[end + 1 :], block.results)
    defined = {out for statement in inside for out in statement.outs}
    results = [var for var in free_variables(rest) if var in defined]
    params, outs = ([Var(var.type, var.name) for var in results] for _ in range(2))
    replace_uses(rest, dict(zip(results, outs, strict=True)))
    body, origin = Block([*builder.block.body, *inside], list(results)), block.body[start].origin
    loop = Loop(Var(INT), (0, 1, 1), params, [UNDEFINED] * len(params), body, outs, None, origin)
    block.body[start:], block.results = [loop, *rest.body], rest.results


class Requests:
    """Takes the markers out of a function, and remembers what they asked of each loop."""

    def __init__(self, function: Function) -> None:
        budget = next((s.args for s in function.body.body if isinstance(s, Op) and is_budget(s)), None)
        self.planned = Budget(function, *budget).rooms if budget else {}
        """What code that runs again reads in place of some variables, once the forward sweep has ended."""
        self.snapshots: dict[Loop, Operand] = {}
        self.rooms: dict[Loop, Operand] = {}
        """The bytes for a loop's snapshots, where a budget decides how many there are."""
        self.inversions: dict[Loop, list[Inversion]] = defaultdict(list)
        self.ignored: list[Origin] = []
        """Reversible steps under a branch, which no inverse of a whole trip can undo."""
        loops = {s.body: s for s in walk(function.body) if isinstance(s, Loop)}
        tests = {op.out for op in operations(function.body) if op.function is markers.inverting}
        self.memory = Memory(function if tests else Function("", [], Block()))
        """What shares memory with what, as far as inverses go."""
        for block in all_blocks(function.body):
            kept = []
            for statement in block.body:
                if isinstance(statement, If) and isinstance(statement.test, Var) and statement.test in tests:
                    last = statement.then.body[-1]
                    if block in loops and isinstance(last, Op) and last.function is markers.recovers:
                        undo = Block(statement.then.body[:-1], list(last.args[1]))
                        self.inversions[loops[block]].append(Inversion(undo, tuple(last.args[0])))
                    elif block is not function.body:
                        self.ignored.append(statement.origin)
                elif not _is(statement, *_MARKERS):
                    kept.append(statement)
                elif block in loops and isinstance(statement, Op) and _is(statement, markers.from_snapshots):
                    self.snapshots[loops[block]] = statement.args[0]
                elif block in loops and isinstance(statement, Op) and is_budget(statement):
                    self.snapshots[loops[block]], self.rooms[loops[block]] = None, statement.args[0]
            block.body = kept

    def mark_again(self) -> None:
        """Put back the requests for snapshots, for a transform that is still to come."""
        for loop, snapshots in self.snapshots.items():
            builder = Builder()
            builder.emit(markers.from_snapshots, snapshots)
            loop.body.body[:0] = builder.block.body
