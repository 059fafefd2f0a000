"""Loops whose trips are decided at run time. What they carry is found by lowering them to a fixed point."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches
from s2sad.frontend.control.carried import covers, renamed
from s2sad.frontend.control.merging import Merger
from s2sad.frontend.guards.world import World
from s2sad.frontend.state.environment import LoopMemo, Region
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.hints import Hint, Retry
from s2sad.frontend.values.kinds import MAX_UNROLLED_TRIPS, Cell, Local, Maybe, Value, now
from s2sad.frontend.values.predicates import is_constant, is_scalar, numeric_type
from s2sad.ir.nodes import Block, Loop, Op, Operand, Var
from s2sad.ir.types import BOOL, INT, NUMERIC, Type
from s2sad.runtime import markers

Bounds = tuple[Any, Any, Any]
"""Start, stop and step, each an integer or a `Var`."""


_MAX_PASSES = 50


def loop(
    ev: Evaluator,
    bounds: Bounds | None,
    trip: Callable[[Any], object],
    go: Cell | None = None,
    assigned: Iterable[Cell] = (),
) -> None:
    """A loop that goes on while `go` is true. What it carries, and in what types, is found by repeating."""
    if ev.env.hinted("start"):
        _start_apart(ev, bounds, trip, go, assigned)
        return
    if bounds is not None and ev.env.hinted("peel"):
        bounds = _peel_first_trip(ev, bounds, trip, go)
    _loop(ev, bounds, trip, go, assigned)


def _loop(
    ev: Evaluator,
    bounds: Bounds | None,
    trip: Callable[[Any], object],
    go: Cell | None,
    assigned: Iterable[Cell],
) -> None:
    frame, site, outer = ev.env.frame, ev.env.site, ev.env.loop_memo
    memo = outer.of_next(site) if outer else LoopMemo(now())
    is_outermost = outer is None and not ev.env.is_in_callee
    unraised = Cell(go.value if go else True, "looping")
    start, origin = now(), ev.ir.origin
    guesses: dict[Cell, Value] = {
        cell: Var(type_) for cell in assigned if (type_ := numeric_type(cell.value))
    }
    if bounds is None and go is not None:
        guesses[go] = Var(BOOL)
    for key, guess in memo.carried.items():
        cell = frame.cells.get(key) if isinstance(key, str) else key
        if cell is not None:
            guesses[cell] = guess
    is_short = (
        bounds and is_constant(bounds) and len(range(*bounds)[: MAX_UNROLLED_TRIPS + 1]) <= MAX_UNROLLED_TRIPS
    )
    hint = (("unroll", site), len(range(*bounds)) or 1) if bounds and is_short else None

    ev.env.loop_memo, memo.began = memo, start
    ev.env.flow.loops.append((start, site))
    for _ in range(_MAX_PASSES):
        memo.visits.clear()
        if is_outermost:
            ev.heap.awaited.clear()
        statement = Loop(Var(INT) if bounds else None, bounds, [], [], Block(), [], origin=origin)
        opening = Merger(ev, _as_parameter_of(statement), start, hint=hint, repeats=True)
        head = {cell: opening.cell(cell, cell.value, guess) for cell, guess in guesses.items()}
        with ev.env.new_region() as body:
            if statement.index and bounds:
                ev.ir.integers.note_index(statement.index, bounds, site)
            for cell, value in head.items():
                ev.env.set(cell, value)
            if go is not None:
                ev.env.set(go, True)
            if ev.env.flow.handlers:
                _trip_that_may_raise(ev, functools.partial(trip, statement.index), go, unraised)
            else:
                trip(statement.index)
        statement.body = body.block
        guesses = _next_guesses(ev, statement, head, body, start, hint)
        if guesses is head and not (is_outermost and any(name in ev.heap.homes for name in ev.heap.awaited)):
            break
    else:
        raise NotStatic("the types of this loop's variables do not settle")
    ev.env.loop_memo = outer
    ev.env.flow.loops.pop()
    # After `total = 0`, `total += array` has no one rank. It has once the first trip is peeled off.
    widens = any(p.type == NUMERIC and is_scalar(x) for p, x in zip(statement.params, statement.inits))
    if widens and bounds is not None and ("peel", site) not in ev.env.hints and _has_ranks(ev.world):
        raise Retry("", (("peel", site), True))

    for cell, value in head.items():
        if _is_plain(value) and (cell.created < memo.since or frame.cells.get(cell.name) is cell):
            memo.carried[cell.name if frame.cells.get(cell.name) is cell else cell] = value
    go = unraised if type(head.get(unraised)) is Var else go
    if go is not None and type(flag := head.get(go)) is Var and flag in statement.params:
        statement.go = statement.params.index(flag)
    statement.outs = [Var(param.type, param.name) for param in statement.params]
    ev.ir.add(statement)
    leaving = dict(zip(statement.params, statement.outs))
    for copy in opening.copies:
        copy.value = renamed(copy.value, leaving)
    for cell, value in head.items():
        ev.env.set(cell, renamed(value, leaving))
    branches.resume(ev)


def _trip_that_may_raise(ev: Evaluator, trip: Callable[[], object], go: Cell | None, unraised: Cell) -> None:
    """A handler outside the loop ends it, so `unraised` is cleared when `go` is, and when one has run."""
    flags = [handler.proceeding for handler in ev.env.flow.handlers]
    for flag in flags:
        if flag.value is not True:
            ev.env.set(flag, True)
    with ev.env.rejoining():
        trip()
    if flags[-1].value is not True:
        ev.env.set(
            unraised, branches.fork(ev, flags[-1].value, lambda: go.value if go else True, lambda: False)
        )


def _start_apart(
    ev: Evaluator,
    bounds: Bounds | None,
    trip: Callable[[Any], object],
    go: Cell | None,
    assigned: Iterable[Cell],
) -> None:
    """Lower the first trip by itself, since it starts a generator. The others then only resume that."""
    if bounds is not None and type(bounds[2]) is not int:
        _loop(ev, bounds, trip, go, assigned)
        return
    node = ev.env.frame.node

    def trips() -> None:
        trip(bounds and bounds[0])
        ev.env.at(node)
        rest = bounds and (ev.helper(operator.add, bounds[0], bounds[2]), *bounds[1:])
        if go is None or ev.env.decided(go.value) is not False:
            _loop(ev, rest, trip, go, assigned)

    has_trip = True if bounds is None else _has_a_trip(ev, bounds)
    branches.branch(ev, has_trip, lambda: branches.when(ev, go or Cell(True), trips), lambda: None)


def _has_ranks(world: World) -> bool:
    return all(var.type != NUMERIC for var in world.inputs)


def _has_a_trip(ev: Evaluator, bounds: Bounds) -> Operand:
    start, stop, step = bounds
    return type(step) is int and ev.helper(operator.gt, *((stop, start) if step > 0 else (start, stop)))


def assume_a_trip(ev: Evaluator, loop: Loop) -> bool:
    """Whether a loop makes a trip in this call. If so, later calls must too."""
    if loop.bounds is None or (loop.go is not None and loop.inits[loop.go] is not True):
        return False
    with ev.ir.inside():
        return ev.ir.integers.assume(_has_a_trip(ev, loop.bounds))


def _peel_first_trip(ev: Evaluator, bounds: Bounds, trip: Callable[[Any], object], go: Cell | None) -> Bounds:
    """Lower the first trip by itself, if there is sure to be one, and give the bounds of the rest."""
    start, stop, step = bounds
    node, first = ev.env.frame.node, len(ev.ir.block.body)
    if go is not None and go.value is not True:
        return bounds
    has_trip = _has_a_trip(ev, bounds)
    if not ev.ir.integers.assume(has_trip):
        return bounds
    # A guard sees to this on every call, but an exported module has none.
    branches.require(ev, has_trip, ValueError, "this code is for a loop of at least one trip")
    trip(start)
    ev.env.at(node)
    body = ev.ir.block.body
    body[first:] = [
        s for s in body[first:] if not (isinstance(s, Op) and s.function is markers.from_snapshots)
    ]
    return ev.helper(operator.add, start, step), stop, step


def _as_parameter_of(statement: Loop) -> Callable[[Operand, Operand, Type, str], Var]:
    def phi(init: Operand, guess: Operand, type_: Type, name: str) -> Var:
        statement.params.append(Var(type_, name))
        statement.inits.append(init)
        return statement.params[-1]

    return phi


def _next_guesses(
    ev: Evaluator, statement: Loop, head: dict[Cell, Value], body: Region, start: int, hint: Hint | None
) -> dict[Cell, Value]:
    """Wider values to start a trip with, or at the fixed point `head` itself. Then the body gets results."""
    results: dict[Var, Operand] = {param: param for param in statement.params}

    def phi(first: Operand, second: Operand, type_: Type, name: str) -> Var:
        if type(first) is Var and first.type == type_:
            known = results.get(first)
            if known is first or known is second:
                results[first] = second
                return first
        return Var(type_, name)

    starts = {cell: head.get(cell, cell.value) for cell in body.changes}
    closing = Merger(ev, phi, start, (starts, body.changes), hint, repeats=True)
    ends = {} if body.diverged else body.changes
    merged = {cell: closing.cell(cell, starts[cell], end) for cell, end in ends.items()}
    if not all(covers(starts[cell], value, start) for cell, value in merged.items()):
        return merged
    statement.body.results = list(results.values())
    return head


def _is_plain(value: object) -> bool:
    """Whether a value holds no object made in this pass, so that it is a good guess for the next."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    if type(value) is dict:
        return all(map(_is_plain, value.values()))
    return _is_plain(value.value) if type(value) is Maybe else not isinstance(value, Local)
