"""Lets Ctrl-C stop any loop. Loops count their work, and `nt.spend` lets Python in when much has been done.

A test on every trip would keep an innermost loop from being vectorised, so that is run in strips:

    for i in range(n):                for strip in range(0, n, 4096):
        y[i] += x[i]          ->          for i in range(strip, nt.strip_end(strip, n, 4096, 2)):
                                              y[i] += x[i]

The innermost loop of an array statement is left whole, as it is in NumPy.
"""

from __future__ import annotations

import re

from s2sad.backend.native.affine import grouped
from s2sad.backend.native.code import Body, Compound, Line, Writer

WORK_BETWEEN_POLLS = 2**19
"""A line of arithmetic counts as 1."""
_CALL = re.compile(r"(?<![\w.])(?!nt\.|np\.(?:float|int|sqrt)|abs|min|max|int)[\w.]+\(|\(pool|nt\.search")
_WORK_OF_A_CALL = 32
_LONGEST_STRIP = 4096
_MOST_UNROLLED_TRIPS = 64


def add_polls(body: Body, code: Writer, in_loop: bool = False) -> tuple[int, bool]:
    """Gives the work of the statements that do not count their own, and whether there are some that do."""
    work, polls, steps = 0, False, list(body)
    body.clear()
    for step in steps:
        before: Body = []
        if isinstance(step, Line):
            work += 1 + _WORK_OF_A_CALL * len(_CALL.findall(step.text))
            before = [_spend(step.work)] if step.work and in_loop else []
        elif step.text.startswith("if "):
            for arm_work, arm_polls in [add_polls(arm, code, in_loop) for arm in step.bodies]:
                work, polls = work + arm_work, polls or arm_polls
        else:
            each, is_outer = add_polls(step.bodies[0], code, True)
            each, trips = (
                each + 1,
                step.span and (step.span[1] - step.span[0]) * (1 if step.span[2] > 0 else -1),
            )
            if step.span is None or trips is None or is_outer:
                step.bodies[0].insert(0, _spend(each))
                polls = True
            elif trips.constant is not None and trips.constant <= _MOST_UNROLLED_TRIPS:
                work += each * max(trips.constant, 0)
            elif step.is_users:
                step, polls = _in_strips(step, code.name("strip"), each), True
            elif in_loop:
                before = [_spend(f"{grouped(trips)} * {each}")]
        body += [*before, step]
        polls = polls or bool(before)
    return work, polls


def _spend(work: int | str) -> Line:
    return Line(f"nt.spend({work})", needed=True)


def _in_strips(loop: Compound, strip: str, each: int) -> Compound:
    assert loop.span is not None
    (start, stop, step), index = loop.span, loop.text.split()[1]
    length = step * min(_LONGEST_STRIP, WORK_BETWEEN_POLLS // each + 1)
    end = f"nt.strip_end({strip}, {stop}, {length}, {each})"
    loop.text = f"for {index} in range({strip}, {end}{f', {step}' * (step != 1)})"
    comment, loop.comment = loop.comment, ""
    return Compound(f"for {strip} in range({start}, {stop}, {length})", [[loop]], comment=comment)
