"""Rules that take over a call in the dispatcher."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any

from s2sad.rules.registry import Function, entry

Session = Any
"""The dispatcher's session. Its class is in a later layer."""


def _if_active(handler: Function, function: Function, session: Session, /, *args: Any, **kwargs: Any) -> Any:
    if not session.reaches_active(*args, *kwargs.values()):
        return NotImplemented
    return handler(session, function, *args, **kwargs)


def handles(functions: Iterable[Any]) -> Callable[[Function], Function]:
    """Register `handler(session, function, *args, **kwargs)` for the calls that reach an active value."""

    def register(handler: Function) -> Function:
        for function in functions:
            entry(function).dynamic = functools.partial(_if_active, handler, function)
        return handler

    return register
