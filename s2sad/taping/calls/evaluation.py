"""`locals`, `eval` and `exec`, which look at the frame of the rewritten code that calls them."""

from __future__ import annotations

import builtins
import sys
from collections.abc import Callable
from types import CodeType, FrameType, FunctionType
from typing import Any

from s2sad.taping.calls import texts
from s2sad.taping.digits import Digits
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import names_in
from s2sad.taping.operations import opaque
from s2sad.taping.rewrite.instrument import DEFINITIONS
from s2sad.taping.rewrite.operations import PREFIX
from s2sad.taping.tape.base import Tape

READS_FRAME = frozenset({locals, vars, eval, exec})


def _users_locals(frame: FrameType) -> dict[str, Any]:
    known = DEFINITIONS.get(id(frame.f_code))
    text, variables = known[1].text if known else "", frame.f_locals.items()
    return {name: value for name, value in variables if not name.startswith(PREFIX) or name in text}


def own_locals(*owner: Any) -> Any:
    """`locals()` and `vars()`, without the names that the rewrite added."""
    return vars(*owner) if owner else _users_locals(sys._getframe(1))


def followed(dispatcher: Dispatcher, tape: Tape, digits: Digits, function: Any) -> Callable[..., Any]:
    """`eval` or `exec`. Text that cannot be made a function may name nothing active."""
    made: dict[CodeType, FunctionType] = {}

    def run(source: Any, /, globals: Any = None, locals: Any = None) -> Any:
        if globals is None:
            frame = sys._getframe(1)
            globals, locals = frame.f_globals, _users_locals(frame) if locals is None else locals
        if not isinstance(source, (str, bytes, CodeType)) or not isinstance(globals, dict):
            return function(source, globals, locals)  # It raises.
        text = texts.parsed(source, function.__name__)
        own: Any = None if locals is globals else locals
        parameters = None if own is None else tuple([name for name in text.names if name in own])
        is_plain = own is None or isinstance(own, dict)
        if is_plain and (code := texts.as_function(text, parameters, function is eval)):
            globals.setdefault("__builtins__", vars(builtins))
            if code not in made or made[code].__globals__ is not globals:
                made[code] = FunctionType(code, globals)
            result = dispatcher.call(made[code], *[own[name] for name in parameters or ()])
            if function is exec:
                _assign(own, text.assigned, result)
                result = None
        else:
            result = _plainly(tape, function, text.code, globals, locals)
        for seen in digits.chain:
            seen.check_parsing([source], result if function is eval else 0.0)
        return result

    return run


def _assign(own: Any, names: tuple[str, ...], values: Any) -> None:
    for name in names if own is not None else ():
        if name in values:
            own[name] = values[name]
        else:
            own.pop(name, None)


def _plainly(tape: Tape, function: Any, code: CodeType, globals: Any, locals: Any) -> Any:
    named = [locals[name] for name in names_in(code) if name in (locals or ())]
    for each in tape.chain:
        if each.reaches_active(FunctionType(code, globals), *named):
            opaque.refuse_opaque(each.refusals, function.__name__)
    if names_in(code):
        tape.chain[-1].table.expect_writes()
    return function(code, globals, locals)
