"""The functions that the front end knows itself, because they work on its compile-time values."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_handlers: dict[Any, Callable[..., Any]] = {}
_signature = functools.cache(inspect.signature)


def intrinsic(*functions: Any) -> Callable[[F], F]:
    """Register `handler(lowering, *args, **kwargs)`. It gives NotImplemented to leave a call to the rules."""

    def register(handler: F) -> F:
        _handlers.update(dict.fromkeys(functions, handler))
        return handler

    return register


def attempt(lowering: Any, function: Any, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> Any:
    handler = _handlers.get(function)
    if handler is None or not _accepts(handler, len(args), tuple(kwargs)):
        return NotImplemented
    return handler(lowering, *args, **kwargs)


@functools.cache
def _accepts(handler: Callable[..., Any], count: int, keywords: tuple[str, ...]) -> bool:
    try:
        _signature(handler).bind(*range(count + 1), **dict.fromkeys(keywords))
    except TypeError:
        return False
    return True
