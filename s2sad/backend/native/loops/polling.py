"""Lets Ctrl-C stop any loop. Loops count their work, and `nt.spend` lets Python in when much has been done.

A test on every trip would keep an innermost loop from being vectorised, so that is run in strips:

    for i in range(n):                for strip in range(0, n, 4096):
        t = math.cos(t)       ->          for i in range(strip, nt.strip_end(strip, n, 4096, 34)):
                                              t = math.cos(t)

One pass of plain arithmetic along an array is left whole, as an array operation is in NumPy.
"""

from __future__ import annotations

import re

from s2sad.backend.native.loops.affine import Affine, grouped
from s2sad.backend.native.loops.code import Body, Compound, Line, Writer

WORK_BETWEEN_POLLS = 2**19
"""A line of arithmetic counts as 1."""
_CALL = re.compile(r"(?<![\w.])(?!nt\.|np\.(?:float|int|sqrt)|abs|min|max|int)[\w.]+\(|\(pool|nt\.search")
_WORK_OF_A_CALL = 32
_LONGEST_STRIP = 4096
_UNROLLED_TRIPS = 64
_MOST_UNTESTED = 8


def add_polls(body: Body, code: Writer, in_loop: bool = False) -> tuple[int, bool]:
    """Gives the work of the statements that do not count their own, and whether there are some that do."""
    work, polls, counted, steps = 0, False, 0, list(body)
    body.clear()
    for step in steps:
        ahead = ""
        if isinstance(step, Line):
            work, ahead = work + 1 + _WORK_OF_A_CALL * len(_CALL.findall(step.text)), step.work
        elif step.text.startswith("if "):
            for arm_work, arm_polls in [add_polls(arm, code, in_loop) for arm in step.bodies]:
                work, polls = work + arm_work, polls or arm_polls
        else:
            each, is_outer = add_polls(step.bodies[0], code, True)
            if step.span is None or is_outer:
                step.bodies[0].insert(0, Line(f"nt.spend({each + 1})", needed=True))
                polls = True
            elif (trips := _most_trips(*step.span)).constant is not None and trips.offset <= _UNROLLED_TRIPS:
                work += (each + 1) * max(trips.offset, 0)
            elif step.is_users and not (step.walks_an_array and each < _WORK_OF_A_CALL):
                step, polls = _in_strips(step, code.name("strip"), each + 1), True
            else:
                ahead = f"{grouped(trips)} * {each + 1}"
        if ahead and in_loop:  # The loop round it tests the count on every trip.
            counted, polls = counted + 1, True
            body.append(Line(f"nt.{'tally' if counted % _MOST_UNTESTED else 'spend'}({ahead})", needed=True))
        body.append(step)
    return work, polls


def _most_trips(start: Affine, stop: Affine, step: int) -> Affine:
    return stop - start if step > 0 else start - stop


def _in_strips(loop: Compound, strip: str, each: int) -> Compound:
    assert loop.span is not None
    (start, stop, step), index = loop.span, loop.text.split()[1]
    length = step * min(_LONGEST_STRIP, WORK_BETWEEN_POLLS // each + 1)
    end = f"nt.strip_end({strip}, {stop}, {length}, {each})"
    loop.text = f"for {index} in range({strip}, {end}{f', {step}' * (step != 1)})"
    comment, loop.comment = loop.comment, ""
    return Compound(f"for {strip} in range({start}, {stop}, {length})", [[loop]], comment=comment)
