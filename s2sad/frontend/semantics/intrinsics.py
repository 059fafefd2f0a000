"""The functions that the front end knows itself, because they work on its compile-time values."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import NOT_HANDLED, Args, Keywords, Value

F = TypeVar("F", bound=Callable[..., Any])

_handlers: dict[Any, Callable[..., Value]] = {}
_signature = functools.cache(inspect.signature)


def intrinsic(*functions: Any) -> Callable[[F], F]:
    """Register `handler(ev, *args, **kwargs)`. It gives NOT_HANDLED to leave a call to the rules."""

    def register(handler: F) -> F:
        _handlers.update(dict.fromkeys(functions, handler))
        return handler

    return register


def attempt(ev: Evaluator, function: Value, args: Args, kwargs: Keywords) -> Value:
    handler = _handlers.get(function)
    if handler is None or not accepts(handler, len(args), tuple(kwargs)):
        return NOT_HANDLED
    return handler(ev, *args, **kwargs)


@functools.cache
def accepts(handler: Callable[..., Any], count: int, keywords: tuple[str, ...]) -> bool:
    try:
        _signature(handler).bind(*range(count + 1), **dict.fromkeys(keywords))
    except TypeError:
        return False
    return True
