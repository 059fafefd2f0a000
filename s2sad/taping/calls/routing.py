"""What a call becomes: a rule, a kernel, rewritten code, or the call itself if no derivative can reach it."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    MethodType,
    MethodWrapperType,
    ModuleType,
    NoneType,
)
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.errors import SourceError, UnsupportedError
from s2sad.frontend.guards import jitted
from s2sad.rules import registry
from s2sad.syntax.source import is_library
from s2sad.taping.caches import digests
from s2sad.taping.calls import iterative, methods, standard
from s2sad.taping.operations import builtin_rules, custom_rules, labelled, opaque
from s2sad.taping.operations.kernel_calls import MOST_FAILURES, NotCompiled, try_kernel
from s2sad.taping.protocols import construction
from s2sad.taping.protocols.operators import call_special, is_written_in_python, special
from s2sad.taping.replay.effects import is_outside_call
from s2sad.taping.rewrite.instrument import instrumented_code, with_session

if TYPE_CHECKING:
    from s2sad.taping.session import Session

_RESUMABLE = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
_DESCRIPTORS = (type(list.append), type(int.__add__))
_NUMPY_WRAPPER = type(np.sum)


def callee(session: Session, function: Any) -> Callable[..., Any]:
    """What rewritten code calls in place of `function`. Where it can, it adds no frame to the stack."""
    cls = type(function)
    if session.journal.depth and is_outside_call(function) and function not in (sys._getframe, sys.exc_info):
        return functools.partial(call, session, function)
    if cls is FunctionType:
        has_failed = session.failures[function.__code__] >= MOST_FAILURES
        if has_failed and registry.find(function) is None:
            return _rewritten(session, function)
    elif cls is BuiltinFunctionType or cls is type:
        if function in standard.IN_FRAME:
            return standard.IN_FRAME[function](session)
        if function is int:  # Too common for the long way round.
            return functools.partial(digests.to_integer, int, session)
        if function in standard.HARMLESS or methods.only_moves(function):
            return function  # type: ignore[no-any-return]
    return function if opaque.is_report(function) else functools.partial(call, session, function)


def call(session: Session, function: Any, /, *args: Any, **kwargs: Any) -> Any:
    if session.journal.depth and session.journal.is_for(function, args, kwargs):
        return session.journal.once(session, function, args, kwargs)
    rule = registry.find(function)
    if rule is not None and rule.custom:
        result = custom_rules.apply(session, rule, args, kwargs)
        if result is not NotImplemented:
            return result
    if rule is not None and rule.dynamic is not None:
        result = rule.dynamic(session, *args, **kwargs)
        if result is not NotImplemented:
            return result
    handler = standard.handler_of(function)
    if handler is not None:
        result = handler(session, *args, **kwargs)
        if result is not standard.PASS:
            return result
    if rule is not None and builtin_rules.is_usable(rule):
        return builtin_rules.apply(session, rule, function, args, kwargs)
    return without_rule(session, function, args, kwargs)


def without_rule(session: Session, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    cls = type(function)
    if opaque.is_report(function):
        return function(*args, **kwargs)
    if cls is FunctionType:
        return _python_function(session, function, args, kwargs)
    if cls is MethodType:
        return call(session, function.__func__, function.__self__, *args, **kwargs)
    if cls is BuiltinFunctionType or cls is MethodWrapperType:
        owner = function.__self__
        if function.__name__ == "__new__":
            return construction.allocate(session, function, args, kwargs)
        if cls is MethodWrapperType or not isinstance(owner, (ModuleType, type, NoneType)):
            descriptor = methods.descriptor_of(function)
            if descriptor is not None:
                return call(session, descriptor, owner, *args, **kwargs)
    elif cls in _DESCRIPTORS and args:
        return methods.call_method(session, function, args[0], args[1:], kwargs)
    elif (takeover := special(function, "__dispatched__")) is not None:
        return takeover(function, session, *args, **kwargs)
    elif _is_jitted(function) or cls is _NUMPY_WRAPPER:
        inner = function.__wrapped__ if cls is _NUMPY_WRAPPER else function.py_func
        if not session.reaches_active(inner, *args, *kwargs.values()):
            return opaque.call_plainly(session, function, args, kwargs)
        if cls is not _NUMPY_WRAPPER and (reason := jitted.difference(function)):
            session.refuse(UnsupportedError, reason.why, reason.remedy)
        if cls is not _NUMPY_WRAPPER and _may_be_kernel(session, inner):
            result = try_kernel(session, function, args, kwargs, helper=True)  # Native from the start.
            if type(result) is not NotCompiled:
                return result
        return call(session, inner, *args, **kwargs)
    elif is_written_in_python(method := special(function, "__call__")):
        return call_special(session, method, function, *args, **kwargs)
    elif isinstance(function, type):
        return construction.construct(session, function, args, kwargs)
    return call_wrapper(session, function, args, kwargs)


def call_wrapper(session: Session, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call an object whose `__call__` is written in C."""
    if (wrapper := standard.wrapper_of(function)) is not None:
        return wrapper(session, function, *args, **kwargs)
    scalar = getattr(getattr(function, "_dispatcher", None), "py_func", None)  # From `numba.vectorize`.
    if type(scalar) is FunctionType and not kwargs and session.reaches_active(*args):
        return call(session, np.vectorize(scalar), *args)
    return opaque.call_opaque(session, function, args, kwargs)


def _is_jitted(function: Any) -> bool:
    return "numba" in sys.modules and isinstance(getattr(function, "py_func", None), FunctionType)


def _python_function(
    session: Session, function: FunctionType, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    code = function.__code__
    if is_library(code) and opaque.is_core_library(function):
        given = (*args, *kwargs.values())
        if not (session.reaches_active(function, *given) or _has_key(session, function, given)):
            return opaque.call_plainly(session, function, args, kwargs)
        iterative.refuse_if_iterative(session, function)
        if labelled.is_from_pandas(function):
            return labelled.call_method(session, function, args, kwargs)
        if opaque.leaves_the_thread(function):
            return opaque.call_opaque(session, function, args, kwargs)
    elif _may_be_kernel(session, function):
        result = try_kernel(session, function, args, kwargs, helper=True)
        if type(result) is not NotCompiled:
            return result
        session.failures[code] += 1
    elif isinstance(instrumented_code(function), CodeType):
        session.failures[code] = MOST_FAILURES
    return interpret(session, function, *args, **kwargs)


def _has_key(session: Session, function: FunctionType, given: tuple[Any, ...]) -> bool:
    """Whether a digest goes to `hashlib.new`, or to a mapping of the standard library that may be a cache."""
    is_keyed = str(function.__module__).startswith(("collections", "hashlib", "weakref"))
    return is_keyed and session.caches.holds_digest(given)


def _may_be_kernel(session: Session, function: FunctionType) -> bool:
    code = function.__code__
    if not session.uses_kernels or code.co_flags & _RESUMABLE or session.failures[code] >= MOST_FAILURES:
        return False
    return isinstance(instrumented_code(function), CodeType)


def interpret(session: Session, function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Run a Python function with its operations dispatched."""
    code = instrumented_code(function)
    if not isinstance(code, SourceError):
        return with_session(function, code, session.cell)(*args, **kwargs)
    if construction.is_generated_method(function):
        return construction.call_generated(session, function, args, kwargs)
    if session.reaches_active(function, *args, *kwargs.values()):
        session.refuse(SourceError, code.why, code.remedy)
    return opaque.call_plainly(session, function, args, kwargs)


def _rewritten(session: Session, function: FunctionType) -> Callable[..., Any]:
    code = instrumented_code(function)
    assert isinstance(code, CodeType)
    return with_session(function, code, session.cell)
