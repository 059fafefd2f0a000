"""Which loops are worth reversing from snapshots, and which of them a block of trips at a time."""

from __future__ import annotations

import operator

from s2sad.autodiff.checkpoint.sizes import FEWEST_SNAPSHOTS, Holdings
from s2sad.ir.nodes import Block, Loop, Op, Operand, Var, operations, variables, walk
from s2sad.ir.types import BOOL, INT, Array
from s2sad.rules.symbolic import Builder
from s2sad.runtime import schedule


def _is_scalar(loop: Loop) -> bool:
    made = (var for op in operations(loop.body) if op.makes_memory for var in op.outs)
    return not any(isinstance(var.type, Array) for var in made)


def _is_short(loop: Loop) -> bool:
    bounds = [x for x in loop.bounds or () if isinstance(x, int)]
    return len(bounds) == 3 and len(range(*bounds)) <= FEWEST_SNAPSHOTS


def _has_long_loops(loop: Loop) -> bool:
    return any(isinstance(each, Loop) and not _is_short(each) for each in walk(loop.body))


def _subscripts(loop: Loop) -> list[Op]:
    """The reads and writes whose place follows from the loop's index."""
    derived, found = {loop.index}, []
    for op in operations(loop.body):
        if op.function in (operator.getitem, operator.setitem):
            found += [op] * (not derived.isdisjoint(variables(op.args[1:2])))
        elif not derived.isdisjoint(variables(op.args)):
            derived.update(var for var in op.outs if var.type == INT)
    return found


def may_outgrow(loop: Loop) -> bool:
    """Of an inner loop. One that goes over an array's elements has a trace about the size of a snapshot."""
    if _is_short(loop):
        return loop.bounds == (0, 1, 1) or _has_long_loops(loop)
    return not (_is_scalar(loop) and _subscripts(loop))


def has_light_trips(loop: Loop, holdings: Holdings) -> bool:
    """Whether a trip may cost far less than a snapshot, as `u[t + 1] = f(u[t])` does."""
    if loop.bounds == (0, 1, 1):
        return False
    written = {holdings.root(op.args[0]) for op in _subscripts(loop) if op.primitive.writes}
    fills = not written.isdisjoint([*holdings.arrays_of(loop), *loop.params])
    return fills or (_is_scalar(loop) and not _has_long_loops(loop))


def carry(loop: Loop, init: Operand, result: Operand, param: Var) -> Var:
    """Add a variable to a loop, and give its last value."""
    loop.params.append(param)
    loop.inits.append(init)
    loop.body.results.append(result)
    loop.outs.append(Var(param.type, param.name))
    return loop.outs[-1]


def cut_into_blocks(loop: Loop, build: Builder) -> Loop:
    """Make it a `while` loop round a new loop, which is returned. That may stop early: it is resumed."""
    given, go, count = loop.bounds, loop.go, len(loop.params)
    params, outs = ([Var(var.type, var.name) for var in loop.params] for _ in range(2))
    inner = Loop(loop.index, None, loop.params, [*params], loop.body, [*outs], None, loop.origin)
    body = Block([inner], [*outs])
    loop.index, loop.bounds, loop.params, loop.body = None, None, params, body

    def goes_on(values: list[Operand]) -> Operand:
        return True if go is None else build.emit(bool, values[go])

    first = goes_on(loop.inits)
    with build.inside(inner.body):
        carry(inner, True, goes_on(inner.body.results), Var(BOOL, "has_room"))
    with build.inside(body):
        more = goes_on(body.results)
    if given:
        start, stop, step = (build.emit(int, x) if isinstance(x, Var) else x for x in given)
        inner.index, position = inner.index or Var(INT), Var(INT, "start")
        inner.bounds = position, stop, step
        with build.inside(inner.body):
            end = carry(inner, position, build.emit(operator.add, inner.index, step), Var(INT, "end"))
        carry(loop, start, end, position)
        with build.inside(body):
            is_left = build.emit(operator.gt, build.emit(schedule.trip_count, end, stop, step), 0)
            more = build.emit(operator.and_, more, is_left)
    inner.go, loop.go = count, len(loop.params)
    carry(loop, first, more, Var(BOOL, "more"))
    return inner
