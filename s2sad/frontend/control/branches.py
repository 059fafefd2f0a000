"""Branches that are decided at run time. Each side is lowered in a region, and their changes are merged."""

from __future__ import annotations

import contextlib
from collections import ChainMap
from collections.abc import Callable
from typing import NoReturn

from s2sad.frontend.control.merging import Merger
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Caught, Diverged, Environment, Region
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import Cell, Value, now
from s2sad.frontend.values.predicates import as_operand, narrowed, numeric_type, value_type
from s2sad.ir.nodes import UNDEFINED, Block, If, Operand, Var, as_var
from s2sad.ir.types import BOOL, Type
from s2sad.runtime import markers


def branch(ev: Evaluator, test: Value, then: Callable[[], Value], orelse: Callable[[], Value]) -> Value:
    """The value of `then() if test else orelse()`, where `test` is a scalar."""
    value = fork(ev, test, then, orelse)
    resume(ev)
    return value


def fork(ev: Evaluator, test: Value, then: Callable[[], Value], orelse: Callable[[], Value]) -> Value:
    """As `branch`, but what follows is also for the paths on which a handler has caught something."""
    test = ev.env.decided(test)
    if type(test) is not Var:
        return then() if test else orelse()
    start, value, proceeding = now(), Cell(UNDEFINED), ev.env.flow.proceeding
    with ev.env.new_region() as first:
        ev.env.learn(test, True)
        ev.env.set(value, then())
    if first.diverged:
        ev.ir.add(If(test, first.block, Block(), [], ev.ir.origin))
        ev.env.learn(test, False)
        return orelse()
    if proceeding and first.changes.get(proceeding) is False:
        _leave_open(ev, test, False, first, start)
        return orelse()
    with ev.env.new_region() as second:
        ev.env.learn(test, False)
        ev.env.set(value, orelse())
    if second.diverged:
        ev.ir.add(If(test, Block(), second.block, [], ev.ir.origin))
        _adopt(ev, first)
    elif proceeding and second.changes.get(proceeding) is False:
        _leave_open(ev, test, True, second, start)
        ev.env.region.start = first.start
        _adopt(ev, first)
    else:
        _join(ev, If(test, first.block, second.block, [], ev.ir.origin), first, second, start)
    return value.value


def _adopt(ev: Evaluator, side: Region) -> None:
    """Go on from the end of this side, since control does not get here from the other."""
    ev.ir.block.body += side.block.body
    ev.env.adopt_facts(side)
    for cell, changed in side.changes.items():
        ev.env.set(cell, changed)


def _leave_open(ev: Evaluator, test: Var, truth: bool, raising: Region, start: int) -> None:
    """Lower what follows into one side of a branch whose other side raises, up to the next `rejoining`."""
    block, origin = ev.ir.block, ev.ir.origin
    rest = ev.env.open_region(Block())
    ev.env.learn(test, truth)

    def close(diverged: bool) -> None:
        ev.env.close_region(rest, block)
        first, second = (rest, raising) if truth else (raising, rest)
        if diverged:
            sides = [side.block if side is rest else Block() for side in (first, second)]
            ev.ir.add(If(test, sides[0], sides[1], [], origin))
            _adopt(ev, raising)
        else:
            _join(ev, If(test, first.block, second.block, [], origin), first, second, start)

    ev.env.open_branches.append(close)


def abandon(env: Environment, depth: int) -> None:
    """On a path that has raised, nothing reads where these frames had got to: it need not be merged."""
    for frame in env.frames[depth:]:
        for flag in (frame.live, frame.pending, *frame.loops):
            env.set(flag, UNDEFINED)


def resume(ev: Evaluator) -> None:
    """Leave out of what follows the paths on which a handler has caught something."""
    flag = ev.env.flow.proceeding
    if flag is None or flag.value is True:
        return
    test, flags = ev.env.decided(flag.value), [handler.proceeding for handler in ev.env.flow.handlers]
    if type(test) is Var or not test:
        alike = [cell for cell in flags if cell.value is flag.value]
        start = now()
        with ev.env.new_region() if type(test) is Var else contextlib.nullcontext() as raising:
            for cell in alike:
                ev.env.set(cell, False)
            abandon(ev.env, ev.env.flow.handlers[-1].depth)
        if raising is None:
            raise Caught
        _leave_open(ev, as_var(as_operand(test)), True, raising, start)
    for cell in flags:
        ev.env.set(cell, True)


def _join(ev: Evaluator, statement: If, first: Region, second: Region, start: int) -> None:
    test = as_var(statement.test)
    inside = {out for side in (first, second) for inner in side.block.body for out in inner.outs}
    shared: dict[tuple[int, int], Var] = {}

    def phi(a: Operand, b: Operand, type_: Type, name: str) -> Value:
        if a is True and b is False and test.type == BOOL:
            return test
        only: Value = b if a is UNDEFINED else a if b is UNDEFINED else None
        if only is not None and only not in inside:
            return only
        if (id(a), id(b)) not in shared:
            shared[id(a), id(b)] = out = Var(type_, name)
            statement.outs.append(out)
            statement.then.results.append(a)
            statement.orelse.results.append(b)
        return shared[id(a), id(b)]

    hint = (("decide", ev.env.site), True) if ev.ir.integers.is_pinnable(test) else None
    merger = Merger(ev, phi, start, (first.changes, second.changes), hint)
    frame, merged = ev.env.frame, {}
    sides = [(side.changes, ChainMap(side.facts, ev.env.facts)) for side in (first, second)]
    returned = [_has_returned(ev.env, side) for side in (first, second)]
    for cell in {**first.changes, **second.changes}:
        values = [narrowed(changes.get(cell, cell.value), facts) for changes, facts in sides]
        is_private = frame.cells.get(cell.name) is cell and cell.name not in frame.scope.captured
        if is_private and any(returned):  # A path that has returned has no more use for its variables.
            gone = returned.index(True)
            if values[1 - gone] is cell.value:
                continue
            if not numeric_type(values[gone]) or value_type(values[gone]) != numeric_type(values[1 - gone]):
                values[gone] = UNDEFINED
        merged[cell] = merger.cell(cell, *values)
    ev.ir.add(statement)
    for cell, value in merged.items():
        ev.env.set(cell, value)


def _has_returned(env: Environment, side: Region) -> bool:
    """Whether it has left the function on every path, with no handler that may still read its variables."""
    if side.changes.get(env.frame.pending) is not False or env.flow.proceeding in side.changes:
        return False
    return not any(handler.frame is env.frame for handler in env.flow.handlers)


def when(ev: Evaluator, flag: Cell, action: Callable[[], object]) -> None:
    """Lower `if flag: action()`, where the flag is one that `return`, `break` or `continue` clears."""
    if type(flag.value) is not Var:
        if flag.value:
            action()
        return
    frame = ev.env.frame
    alike = [cell for cell in (flag, frame.live, frame.pending, *frame.loops) if cell.value is flag.value]

    def knowing(truth: bool) -> None:
        for cell in alike:
            ev.env.set(cell, truth)
        if truth:
            if flag is frame.live:  # An earlier `return` need not be merged into each later one.
                ev.env.set(frame.result, UNDEFINED)
            action()

    branch(ev, flag.value, lambda: knowing(True), lambda: knowing(False))


def throw(ir: Emitter, error: Value) -> NoReturn:
    ir.emit(markers.throw, as_operand(error))
    raise Diverged


def require(ev: Evaluator, test: Value, error: type[Exception], message: str) -> None:
    """Raise at run time, as Python would, unless `test` holds."""
    branch(ev, test, lambda: None, lambda: throw(ev.ir, ev.call(error, (message,))))
