"""`memory=`. The function is wrapped, so that its budget reaches whichever transform or session meets it."""

from __future__ import annotations

import functools
import numbers
import re
from typing import TYPE_CHECKING, Any

from s2sad.api.arguments import plain
from s2sad.autodiff.checkpoint.budget import keep_within
from s2sad.errors import ArgumentError
from s2sad.rules.registry import entry

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Evaluator

Budget = int | float | str | None
_AMOUNT = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e\d\d?)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)
_MOST = 2**56


def checked_memory(memory: Budget) -> int:
    """In bytes: "100MB" is 100 * 1000**2, and "100MiB" is 100 * 1024**2."""
    size: Any = memory
    if isinstance(memory, str) and (found := _AMOUNT.fullmatch(memory)):
        power = " kmgt".index((found[2] or " ").lower())
        size = round(float(found[1]) * (1024 if found[3] else 1000) ** power)
    if isinstance(size, bool) or not isinstance(size, numbers.Real) or not float(size) >= 1:
        raise ArgumentError(
            f'memory must be a number of bytes, or text such as "100MB", but it is {memory!r}.'
        )
    return int(min(float(size), _MOST))


class Budgeted:
    """A function whose derivative may hold `size` bytes.

    `copies` is 2 for a second derivative, in which each value has a tangent beside it.
    """

    def __init__(self, function: Any, size: int, copies: int) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function, self.size, self.copies = function, size, copies

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return call_within(self.size, self.copies, self.function, *args, **kwargs)

    def __dispatched__(self, session: Any, /, *args: Any, **kwargs: Any) -> Any:
        return _dispatch(session, self.size, self.copies, self.function, *args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Budgeted, (self.function, self.size, self.copies)


def within(function: Any, memory: Budget, copies: int = 1) -> Any:
    if memory is None or not callable(function):
        return function
    return Budgeted(plain(function), checked_memory(memory), copies)


def has_budget(function: Any) -> bool:
    """Whether it has one, or is a derivative of a function that has."""
    return isinstance(function, Budgeted) or (
        hasattr(type(function), "operator") and has_budget(function.function)
    )


def call_within(size: int, copies: int, f: Any, /, *args: Any, **kwargs: Any) -> Any:
    return f(*args, **kwargs)


def _lower(ev: Evaluator, size: Any, copies: Any, f: Any, /, *args: Any, **kwargs: Any) -> Any:
    ev.ir.emit(keep_within, size, copies, ev.ir.modes[-1] != "forward")
    return ev.call(f, args, kwargs)


def _lower_within(ev: Evaluator, f: Any, memory: Any, copies: Any = 1) -> Any:
    from s2sad.frontend.heap import operands

    if memory is None:
        return f
    size = checked_memory(operands.constant(ev, memory))
    return ev.call(functools.partial, (call_within, size, copies, f))


def _dispatch(session: Any, size: int, copies: int, f: Any, /, *args: Any, **kwargs: Any) -> Any:
    from s2sad.taping.checkpoint.requests import run_within

    return run_within(session, size, copies, f, args, kwargs)


entry(call_within).static, entry(call_within).dynamic = _lower, _dispatch
entry(within).static = _lower_within
