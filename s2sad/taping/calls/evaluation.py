"""`locals`, `eval` and `exec`, which look at the frame of the rewritten code that calls them."""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import CodeType, FrameType, FunctionType
from typing import TYPE_CHECKING, Any

from s2sad.taping.operations import opaque
from s2sad.taping.protocols import formatting
from s2sad.taping.rewrite.rewriter import PREFIX
from s2sad.taping.tape.search import names_in

if TYPE_CHECKING:
    from s2sad.taping.session import Session


def _users_locals(frame: FrameType) -> dict[str, Any]:
    return {name: value for name, value in frame.f_locals.items() if not name.startswith(PREFIX)}


def own_locals(*owner: Any) -> Any:
    """`locals()` and `vars()`, without the names that the rewrite added."""
    return vars(*owner) if owner else _users_locals(sys._getframe(1))


def guarded(function: Callable[..., Any], session: Session) -> Callable[..., Any]:
    """`eval` or `exec`, for text that names nothing active."""

    def run(source: Any, /, globals: Any = None, locals: Any = None) -> Any:
        if globals is None:
            frame = sys._getframe(1)
            globals, locals = frame.f_globals, _users_locals(frame) if locals is None else locals
        code = source
        if not isinstance(code, CodeType):
            code = compile(source.lstrip() if function is eval else source, "<string>", function.__name__)
        named = [locals[name] for name in names_in(code) if name in (locals or ())]
        for each in session.chain:
            if each.reaches_active(FunctionType(code, globals), *named):
                opaque.refuse_opaque(each, function.__name__)
        result = function(code, globals, locals)
        for each in session.chain:
            formatting.check_parsing(each, [source], result if function is eval else 0.0)
        return result

    return run
