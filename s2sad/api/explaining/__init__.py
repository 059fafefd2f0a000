"""`.explain()`: why a call is slow, and what to change. It reports on the code that `.source()` shows."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

from s2sad.api.explaining.dispatch import describe_dispatch
from s2sad.api.explaining.obstacles import declined, describe_back_end
from s2sad.api.explaining.report import Explanation as Explanation
from s2sad.api.explaining.report import Note
from s2sad.api.explaining.trace import describe_trace
from s2sad.compiler.cache import Specialised, observed
from s2sad.compiler.derivatives import Tangents
from s2sad.compiler.pipeline import Compiled
from s2sad.compiler.trees import zero_like
from s2sad.errors import ArgumentError, NativeError, NotStatic

_OVERLAP = NotStatic("it is given arrays that share memory, and writes to one of them")


def explain(wrapper: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Explanation:
    return explain_code(repr(wrapper).strip("<>"), lambda: wrapper.source(*args, **kwargs))


def explain_code(title: str, find: Callable[[], object]) -> Explanation:
    """`find` looks the code up, and compiles it if need be, without running it."""
    report, seen = Explanation(title), list[Specialised]()
    token = observed.set(seen)
    try:
        find()
    except NativeError as error:
        report.add('With backend="native" the call is refused.', [Note(error.calls, error.why, error.remedy)])
        return report
    finally:
        observed.reset(token)
    if not seen:
        raise ArgumentError(
            f"explain needs example arguments for the {title}.",
            "Give it those of a real call, since their types and sizes decide what runs.",
        )
    *_, request, variant, inputs = seen[-1]
    if isinstance(variant, Compiled) and not (variant.overlaps and variant.overlaps(inputs)):
        halves = getattr(variant.code, "halves", None)
        code = variant.code.forward if halves else getattr(variant.code, "executable", variant.code)
        is_native, verdict, notes = describe_back_end(code, inputs)
        report.add(f"It is compiled whole, {verdict}.", notes)
        if isinstance(variant.code, Tangents):
            inputs += tuple(map(zero_like, itertools.compress(inputs, variant.program.varied)))
        report.add(*describe_trace(code, inputs, halves and len(halves.outputs_active), is_native))
        return report
    callee, args, kwargs, _, first, _ = next(each for each in seen if each[3] == request)
    blocker = declined(getattr(first, "reason", _OVERLAP))
    if request.mode:
        describe_dispatch(report, blocker, callee, args, kwargs, request)
    else:
        report.add("It is not compiled, and runs as plain Python. What holds it back:", [blocker])
    return report
