"""A solver's compiled operation, called from dispatched code."""

from __future__ import annotations

import functools
from typing import Any

from s2sad.rules.registry import Function, entry
from s2sad.taping.operations.kernel_calls import NotCompiled
from s2sad.taping.session import Session


def code_of(function: Any) -> Any:
    function = getattr(function, "__func__", function)
    return getattr(function, "__code__", type(function))


def may_compile(session: Session, function: Any) -> bool:
    return not session.outer.chain and session.kernels.is_worth_trying(code_of(function))


def as_kernel(session: Session, solver: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """The result of the whole call as one compiled operation, or `NotImplemented`."""
    if not args or not entry(solver).first_order or not may_compile(session, args[0]):
        return NotImplemented
    found = session.kernels.try_kernel(_for_callback(solver, code_of(args[0])), args, kwargs, helper=True)
    return NotImplemented if type(found) is NotCompiled else found


@functools.lru_cache(maxsize=1024)
def _for_callback(solver: Function, code: Any) -> Function:
    """The solver as an object of its own, so that each callback has its own family of kernels."""
    return functools.partial(solver)
