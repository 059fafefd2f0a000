"""Which function lowers each primitive."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from s2sad.backend.native.loops.lowering import Handler

H = TypeVar("H", bound=Handler)
HANDLERS: dict[Any, Handler] = {}


def lowers(*functions: Any) -> Callable[[H], H]:
    """A function of SciPy's is given by its full name, since SciPy may never be imported."""

    def register(handler: H) -> H:
        HANDLERS.update(dict.fromkeys(functions, handler))
        return handler

    return register
