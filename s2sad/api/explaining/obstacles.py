"""The lines that keep code from being compiled whole, or from being native, and what to write instead."""

from __future__ import annotations

import importlib.util
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from s2sad.api.explaining.report import Note
from s2sad.compiler.executable import Executable
from s2sad.ir.calls import call_of, recursive_callees
from s2sad.ir.nodes import Block, Function, Loop, Op, Origin, blocks_of, operations
from s2sad.limits import deep_stack
from s2sad.rules.core.effects import OUTPUT, is_draw

if TYPE_CHECKING:
    from s2sad.backend.native import Plan

_ADVICE = {
    r"share memory|one and the same": "Pass a copy of one of the arrays.",
    r"parsed from text|\b(eval|exec|open|compile)\b": "Write it as plain code, or do it beforehand.",
    r"cache": "Take the cache out, or keep it for constants alone.",
    r"order of a set": "Loop over `sorted(...)` of the set, or use a dict.",
    r"\bkey": "Use numbers, strings, enums or tuples of a fixed length as keys.",
    r"objects, records|array of objects|differ in length": "Use one array of floats for each field.",
    r"whether .* exists|no value yet": "Give it a value before the branch or the loop.",
    r"\brank\b|dtype|do not settle|keep changing|number or an array|array or a number|depends on the path": (
        "Give each variable one type: start it as it will end, as in `total = np.zeros(n)`, not `0`."
    ),
    r"generator|iterator|coroutine": "Collect the items in a list, or write a plain `for` loop.",
    r"raise|handler|catch|caught|exception": "Test the condition with `if`, or catch outside the function.",
    r"outlives|lives on|left behind": "Return the new value, rather than storing it outside the function.",
    r"unroll|too long|of unknown length": "Hold the numbers in an array, rather than in a tuple or a list.",
    r"attribute|descriptor|metaclass": "Read it outside the function, and pass the value in as an argument.",
    r"no native form|native code has no": "Use float64, and what docs/functions.md marks as native.",
}
_IN_GENERAL = (
    "If it does not depend on what is varied, compute it outside and pass it in. "
    "Otherwise move the loops into helpers without such a line: those are compiled by themselves."
)


def _advice(why: str) -> str:
    return next((advice for pattern, advice in _ADVICE.items() if re.search(pattern, why)), _IN_GENERAL)


def declined(reason: Exception) -> Note:
    why = getattr(reason, "why", str(reason)).rstrip(".")
    return Note(
        getattr(reason, "calls", ()), f"{why}." if why[:1].isupper() else f"Because {why}.", _advice(why)
    )


def describe_back_end(code: Executable, inputs: Sequence[Any]) -> tuple[bool, str, list[Note]]:
    """Whether it is native, or will be; the same in words; and the lines that hold it back."""
    if importlib.util.find_spec("llvmlite") is None:
        return False, 'and runs in Python. For native code: pip install "s2sad[native]"', []
    with deep_stack():
        whole = code.plan().expecting(inputs)
        plan = whole if (obstacle := whole.obstacle()) is None else whole.hosted()
    if plan is None:
        assert obstacle is not None
        return False, "but runs in Python. What keeps it from native code", [declined(obstacle)]
    notes = _callbacks(plan)
    calling = ". Native code calls back into Python for these lines" * bool(notes)
    if code.backend == "python":
        return False, f'and runs in Python. With backend="auto" it could be native{calling}', notes
    if code.verdict.startswith("stays in Python"):
        return False, f"and {code.verdict}{calling}", notes
    verdict = code.verdict or "runs natively"
    if code.backend == "auto" and not code.verdict and not code.jitted:
        verdict += " as soon as that pays; until then, in Python"
    return True, f"and {verdict}{calling}", notes


def _callbacks(plan: Plan) -> list[Note]:
    """One note for each line, those in loops first."""
    from s2sad.backend.native.callbacks.callback import call_back

    lines: dict[Origin, list[Op]] = {}
    repeated: set[Origin] = set()
    for function in plan.functions:
        for op, is_repeated in _reached(function, function.body, False, set()):
            if plan.hosting and op.function is call_back and op.origin:
                site = plan.hosting.sites[op.options["site"]]
                lines.setdefault(op.origin, []).extend(operations(site.function.body))
                repeated.update([op.origin] * is_repeated)
    notes = [
        _callback(line, lines[line], line in repeated)
        for line in sorted(lines, key=repeated.__contains__, reverse=True)
    ]
    return list({note.position: note for note in reversed(notes)}.values())[::-1]


def _reached(
    function: Function, block: Block, is_repeated: bool, entered: set[tuple[object, bool]]
) -> Iterator[tuple[Op, bool]]:
    """Each operation, and whether it is in a loop or a recursion."""
    for statement in block.body:
        if target := call_of(statement):
            again = is_repeated or target in recursive_callees(function)
            if (target, again) not in entered:
                entered.add((target, again))
                yield from _reached(function, target.callee.body, again, entered)
        elif isinstance(statement, Op):
            yield statement, is_repeated
        for inner in blocks_of(statement):
            yield from _reached(function, inner, is_repeated or isinstance(statement, Loop), entered)


def _callback(origin: Origin, ops: Sequence[Op], is_repeated: bool) -> Note:
    from s2sad.backend.native.operations.hosted import is_library_call

    if any(str(getattr(op.function, "__module__", "")).startswith("s2sad.solvers") for op in ops):
        advice = "Where many solves are alike, make them one; a looser tolerance also saves steps."
        return Note(origin, "SciPy's own solver runs here, at its usual speed.", advice)
    if not is_repeated:
        return Note(origin, "It is outside the loops, so calling back adds next to nothing.")
    if any(op.primitive.form == OUTPUT for op in ops):
        advice = "If it runs on most trips, print or log only now and then, or after the loop."
    elif "raise" in origin[-1].text.split():
        advice = "That matters only if it often raises."
    elif any(map(is_draw, ops)):
        advice = "Draw the numbers as one array before the loop."
    elif all(map(is_library_call, ops)):
        advice = "That is little beside work on large arrays. On small ones, do them all in one call."
    else:
        advice = "Move it out of the loop, or use functions that docs/functions.md marks as native."
    return Note(origin, "It is in a loop, and costs some microseconds each time that it runs.", advice)
