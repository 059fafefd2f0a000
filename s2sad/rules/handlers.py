"""Rules that take over a call in the dispatcher."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn, Protocol

from s2sad.errors import DifferentiationError
from s2sad.rules.registry import Function, entry


class RuleContext(Protocol):
    """What a handler computes with, so that the derivative sees it. The dispatcher's session is one."""

    mode: str

    @property
    def chain(self) -> Sequence[RuleContext]:
        """This derivative's context, and then those of the enclosing ones."""

    @property
    def outer(self) -> Any:
        """Computes unseen by this derivative, though not by enclosing ones."""

    @property
    def memos(self) -> Sequence[dict[Any, Any]]:
        """For each in the chain, a place for what a rule must remember until the run ends."""

    @property
    def checked_attributes(self) -> dict[str, Callable[[Any], None]]:
        """By name, what a rule wants checked of an object before that attribute of it is read."""

    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any: ...

    def interpret(self, function: Any, /, *args: Any, **kwargs: Any) -> Any: ...

    def getitem(self, owner: Any, index: Any, /) -> Any: ...

    def setitem(self, owner: Any, index: Any, value: Any, /) -> None: ...

    def getattr(self, owner: Any, name: str, /) -> Any: ...

    def binary(self, name: str, left: Any, right: Any, /) -> Any: ...

    def unary(self, name: str, operand: Any, /) -> Any: ...

    def copy(self, leaf: Any, /) -> Any: ...

    def detach(self, leaf: Any, /) -> Any: ...

    def constant(self, leaf: Any, /) -> Any: ...

    def is_active(self, value: Any, /) -> bool: ...

    def reaches_active(self, *values: Any) -> bool: ...

    def refuse(self, kind: type[DifferentiationError], why: str, remedy: str = "") -> NoReturn: ...


def _if_active(
    handler: Function, function: Function, session: RuleContext, /, *args: Any, **kwargs: Any
) -> Any:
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
