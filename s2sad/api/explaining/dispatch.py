"""A call that is not compiled whole. Only a run shows which of its parts are."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from s2sad.api.explaining.obstacles import declined, describe_back_end
from s2sad.api.explaining.report import Explanation, Note, in_bytes
from s2sad.compiler import kernels
from s2sad.compiler.pipeline import Request
from s2sad.frontend.program import Declined
from s2sad.ir.nodes import Loop, walk
from s2sad.taping.arguments import Arguments
from s2sad.taping.session import ReverseSession
from s2sad.taping.tape.sweep import Step, Sweep

_STEP_BYTES = 200
"""About what a step takes with its numbers, and their entries in the session's table."""


def describe_dispatch(
    report: Explanation,
    blocker: Note,
    callee: Any,
    args: Sequence[Any],
    kwargs: dict[str, Any],
    request: Request,
) -> None:
    heading = "It is not compiled whole, so Python dispatches its operations one by one. What holds it back:"
    if request.mode != "reverse":
        report.add(heading, [blocker])
        return
    trace, failed, has_checkpoints = _recorded(callee, args, kwargs, request)
    members = (x for code in failed for family in kernels.families_of(code) for x in family.members)
    blockers = [blocker, *[declined(member.reason) for member in members if isinstance(member, Declined)]]
    report.add(heading, list({(note.position, note.text): note for note in blockers}.values()))
    codes = {id(step[1]): step[1].forward for step in trace if step[0] is Sweep.through_kernel}
    loops = [note for code in codes.values() for note in _compiled_loop(code)]
    if loops:
        report.add("These loops are compiled by themselves:", list(dict.fromkeys(loops)))
    arrays = sum({id(x): x.nbytes for x in _arrays_in(trace)}.values())
    size = in_bytes(arrays + _STEP_BYTES * len(trace))
    others = ["the tapes of those loops"] * bool(loops) + ["its checkpoints"] * has_checkpoints
    beside = f", beside {' and '.join(others)}" * bool(others)
    report.add(f"The trace holds {len(trace):,} steps, which take about {size}{beside}.")


def _recorded(
    callee: Any, args: Sequence[Any], kwargs: dict[str, Any], request: Request
) -> tuple[list[Step], list[Any], bool]:
    """A forward sweep's trace; the helpers and loops that were no kernels; whether it made checkpoints."""
    with contextlib.suppress(Exception):  # Whatever cannot be copied is used as it is.
        args, kwargs = copy.deepcopy((args, kwargs))
    session = ReverseSession(request.backend)
    arguments = Arguments(session, callee, args, kwargs, request.keys)
    try:
        for leaves in arguments.leaves:
            for leaf in leaves:
                session.tape.activate(leaf)
        arguments.prepare()
        session.call(callee, *arguments.args, **arguments.kwargs)
        session.raise_refusal()
        failed = [code for code, count in session.kernels.failures.items() if count]
        return session.tape.trace, failed, session.checkpoints is not None
    finally:
        arguments.restore()
        session.close()


def _compiled_loop(code: Any) -> list[Note]:
    loops = (each.origin for each in walk(code.function.body) if isinstance(each, Loop) and each.origin)
    if (origin := next(loops, None)) is None or code.backend == "python":
        return [Note(origin, "It runs in Python.")] if origin else []
    _, verdict, notes = describe_back_end(code, ())
    return [Note(origin, f"It {verdict.partition(' ')[2]}."), *notes]


def _arrays_in(values: Sequence[Any]) -> Iterator[Any]:
    for value in values:
        if isinstance(value, np.ndarray):
            yield value.base if isinstance(value.base, np.ndarray) else value
        elif type(value) in (tuple, list):
            yield from _arrays_in(value)
