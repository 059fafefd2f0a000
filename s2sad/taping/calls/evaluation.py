"""`locals`, `eval` and `exec`, which look at the frame of the rewritten code that calls them."""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import CodeType, FrameType, FunctionType
from typing import Any

from s2sad.taping.digits import Digits
from s2sad.taping.introspection import names_in
from s2sad.taping.operations import opaque
from s2sad.taping.rewrite.operations import PREFIX
from s2sad.taping.tape.base import Tape

READS_FRAME = frozenset({locals, vars, eval, exec})


def _users_locals(frame: FrameType) -> dict[str, Any]:
    return {name: value for name, value in frame.f_locals.items() if not name.startswith(PREFIX)}


def own_locals(*owner: Any) -> Any:
    """`locals()` and `vars()`, without the names that the rewrite added."""
    return vars(*owner) if owner else _users_locals(sys._getframe(1))


def guarded(tape: Tape, digits: Digits, function: Callable[..., Any]) -> Callable[..., Any]:
    """`eval` or `exec`, for text that names nothing active."""

    def run(source: Any, /, globals: Any = None, locals: Any = None) -> Any:
        if globals is None:
            frame = sys._getframe(1)
            globals, locals = frame.f_globals, _users_locals(frame) if locals is None else locals
        code = source
        if not isinstance(code, CodeType):
            code = compile(source.lstrip() if function is eval else source, "<string>", function.__name__)
        named = [locals[name] for name in names_in(code) if name in (locals or ())]
        for each in tape.chain:
            if each.reaches_active(FunctionType(code, globals), *named):
                opaque.refuse_opaque(each.refusals, function.__name__)
        if names_in(code):
            tape.chain[-1].table.expect_writes()
        result = function(code, globals, locals)
        for seen in digits.chain:
            seen.check_parsing([source], result if function is eval else 0.0)
        return result

    return run
