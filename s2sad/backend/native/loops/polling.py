"""Lets Ctrl-C stop any loop. Loops count their work, and `spend` lets Python in when much has been done.

A test on every trip would keep an innermost loop from being vectorised, so that is run in strips:

    for i in range(n):                for strip in range(0, n, 4096):
        t = cos(t)            ->          for i in range(strip, strip_end(strip, n, 4096, 34)):
                                              t = cos(t)

An array statement is left whole, as it is in NumPy, and so is one pass of plain arithmetic along an array.
"""

from __future__ import annotations

from s2sad.backend.native.loops.code import Writer
from s2sad.backend.native.loops.form.building import apply
from s2sad.backend.native.loops.form.nodes import (
    ONE,
    Affine,
    Body,
    Evaluate,
    For,
    If,
    Name,
    While,
    bodies_of,
)
from s2sad.backend.native.loops.form.types import INT64
from s2sad.backend.native.loops.passes.effects import Effects
from s2sad.backend.native.loops.passes.work import WORK_OF_A_CALL, most_trips, work_of_statement, work_of_trip

WORK_BETWEEN_POLLS = 2**19
_LONGEST_STRIP = 4096
_UNROLLED_TRIPS = 64
_MOST_UNTESTED = 8


def add_polls(body: Body, code: Writer, in_loop: bool = False) -> tuple[int, bool]:
    """Gives the work of the statements that do not count their own, and whether there are some that do."""
    work, polls, counted, statements = 0, False, 0, list(body)
    body.clear()
    for statement in statements:
        ahead = statement.work
        if isinstance(statement, If):
            for arm_work, arm_polls in [add_polls(arm, code, in_loop) for arm in bodies_of(statement)]:
                work, polls = work + arm_work, polls or arm_polls
        elif not isinstance(statement, (For, While)):
            work += work_of_statement(statement)
        elif isinstance(statement, For) and statement.parallel:
            add_polls(statement.body, code)
            ahead = apply("multiply", statement.stop, statement.work or ONE)
        elif isinstance(statement, For) and statement.is_sweep and Effects.of(statement.body).has_loops:
            ahead = (
                apply("multiply", most_trips(statement) or ONE, work_of_trip(statement)) if in_loop else None
            )
        else:
            each, is_outer = add_polls(statement.body, code, True)
            if isinstance(statement, While) or is_outer or (trips := most_trips(statement)) is None:
                statement.body.insert(0, Evaluate(apply("spend", each + 1), needed=True))
                polls = True
            elif trips.constant is not None and trips.offset <= _UNROLLED_TRIPS:
                work += (each + 1) * max(trips.offset, 0)
            elif statement.is_users and not (each < WORK_OF_A_CALL and _walks_an_array(statement)):
                statement, polls = _in_strips(statement, code.variable(INT64, "strip"), each + 1), True
            else:
                ahead = trips * (each + 1)
        if ahead is not None and in_loop:  # The loop round it tests the count on every trip.
            counted, polls = counted + 1, True
            body.append(Evaluate(apply("tally" if counted % _MOST_UNTESTED else "spend", ahead), needed=True))
        body.append(statement)
    return work, polls


def _walks_an_array(loop: For) -> bool:
    """Whether every trip takes another element, so that memory bounds their number."""
    indices = (part for access in Effects.of(loop.body).accesses for part in access.index or ())
    is_straight = not any(isinstance(statement, If) for statement in loop.body)
    return is_straight and any(isinstance(part, Affine) and part.factor(loop.index.name) for part in indices)


def _in_strips(loop: For, strip: Name, each: int) -> For:
    assert isinstance(loop.step, Affine)
    length = loop.step * min(_LONGEST_STRIP, WORK_BETWEEN_POLLS // each + 1)
    end = apply("strip_end", strip, loop.stop, length, each)
    inner = For(loop.index, strip, end, loop.step, loop.body, may_unroll=loop.may_unroll)
    return For(strip, loop.start, loop.stop, length, [inner], comment=loop.comment)
