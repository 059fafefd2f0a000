"""What a call becomes: a rule, a kernel, rewritten code, or the call itself if no derivative can reach it."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import sys
from collections.abc import Callable
from types import (
    BuiltinFunctionType,
    CellType,
    CodeType,
    FunctionType,
    MethodType,
    MethodWrapperType,
    ModuleType,
    NoneType,
)
from typing import Any

import numpy as np

from s2sad.errors import SourceError, UnsupportedError
from s2sad.frontend.guards import jitted
from s2sad.rules import registry
from s2sad.syntax.source import is_library
from s2sad.taping.caches.digests import Digests
from s2sad.taping.caches.state import CacheState
from s2sad.taping.calls import evaluation, iterative, methods, standard
from s2sad.taping.calls.methods import BuiltinMethods
from s2sad.taping.calls.standard import StandardLibrary
from s2sad.taping.calls.wrappers import Wrappers
from s2sad.taping.digits import Digits
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations import builtin_rules, labelled, opaque
from s2sad.taping.operations.builtin_rules import BuiltinRules
from s2sad.taping.operations.custom_rules import CustomRules
from s2sad.taping.operations.kernel_calls import MOST_FAILURES, KernelCalls, NotCompiled
from s2sad.taping.operations.opaque import OpaqueCalls
from s2sad.taping.protocols import construction
from s2sad.taping.protocols.construction import Construction
from s2sad.taping.protocols.special_methods import call_special, is_written_in_python, special
from s2sad.taping.refusals import Refusals
from s2sad.taping.replay.effects import is_outside_call
from s2sad.taping.replay.journal import Journal
from s2sad.taping.rewrite.instrument import instrumented_code, with_session
from s2sad.taping.tape.base import Tape

_RESUMABLE = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
_DESCRIPTORS = (type(list.append), type(int.__add__))
_NUMPY_WRAPPER = type(np.sum)


@dataclasses.dataclass(eq=False, repr=False)
class Router(Boundary):
    """Tries a custom rule, a handler, a built-in rule and the function's own code, in that order."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals
    journal: Journal
    caches: CacheState
    cell: CellType
    digits: Digits
    digests: Digests
    opaque: OpaqueCalls
    kernels: KernelCalls
    rules: BuiltinRules
    custom_rules: CustomRules
    construction: Construction
    wrappers: Wrappers
    methods: BuiltinMethods
    standard: StandardLibrary

    def callee(self, function: Any) -> Callable[..., Any]:
        """What rewritten code calls in place of `function`. Where it can, it adds no frame to the stack."""
        cls = type(function)
        if self.journal.depth and is_outside_call(function) and function not in (sys._getframe, sys.exc_info):
            return functools.partial(self.call, function)
        if cls is FunctionType:
            has_failed = self.kernels.failures[function.__code__] >= MOST_FAILURES
            if has_failed and registry.find(function) is None:
                return self._rewritten(function)
        elif cls is BuiltinFunctionType or cls is type:
            if function in evaluation.READS_FRAME:
                if function is eval or function is exec:
                    return evaluation.guarded(self.tape, self.digits, function)
                return evaluation.own_locals
            if function is int:  # Too common for the long way round.
                return functools.partial(self.digests.to_integer, int)
            if function in standard.HARMLESS or methods.only_moves(function):
                return function  # type: ignore[no-any-return]
        return function if opaque.is_report(function) else functools.partial(self.call, function)

    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if self.journal.depth and self.journal.must_record(function, args, kwargs):
            return self.journal.once(self.dispatcher, self.tape, function, args, kwargs)
        rule = registry.find(function)
        if rule is not None and rule.custom:
            result = self.custom_rules.apply(rule, args, kwargs)
            if result is not NotImplemented:
                return result
        if rule is not None and rule.dynamic is not None:
            result = rule.dynamic(self.dispatcher, *args, **kwargs)
            if result is not NotImplemented:
                return result
        handler = standard.handler_of(function)
        if handler is not None:
            result = handler(self.standard, function, *args, **kwargs)
            if result is not standard.PASS:
                return result
        if rule is not None and builtin_rules.is_usable(rule):
            return self.rules.apply(rule, function, args, kwargs)
        return self.without_rule(function, args, kwargs)

    def without_rule(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        cls = type(function)
        if opaque.is_report(function):
            return function(*args, **kwargs)
        if cls is FunctionType:
            return self._python_function(function, args, kwargs)
        if cls is MethodType:
            return self.call(function.__func__, function.__self__, *args, **kwargs)
        if cls is BuiltinFunctionType or cls is MethodWrapperType:
            owner = function.__self__
            if function.__name__ == "__new__":
                return self.construction.allocate(function, args, kwargs)
            if cls is MethodWrapperType or not isinstance(owner, (ModuleType, type, NoneType)):
                descriptor = methods.descriptor_of(function)
                if descriptor is not None:
                    return self.call(descriptor, owner, *args, **kwargs)
        elif cls in _DESCRIPTORS and args:
            return self.methods.call_method(function, args[0], args[1:], kwargs)
        elif (takeover := special(function, "__dispatched__")) is not None:
            return takeover(function, self.dispatcher, *args, **kwargs)
        elif _is_jitted(function) or cls is _NUMPY_WRAPPER:
            inner = function.__wrapped__ if cls is _NUMPY_WRAPPER else function.py_func
            if not self.tape.reaches_active(inner, *args, *kwargs.values()):
                return self.opaque.call_plainly(function, args, kwargs)
            if cls is not _NUMPY_WRAPPER and (reason := jitted.difference(function)):
                self.refusals.refuse(UnsupportedError, reason.why, reason.remedy)
            if cls is not _NUMPY_WRAPPER and self._may_be_kernel(inner):
                result = self.kernels.try_kernel(
                    function, args, kwargs, helper=True
                )  # Native from the start.
                if type(result) is not NotCompiled:
                    return result
            return self.call(inner, *args, **kwargs)
        elif is_written_in_python(method := special(function, "__call__")):
            return call_special(self.dispatcher, method, function, *args, **kwargs)
        elif isinstance(function, type):
            return self.construction.construct(function, args, kwargs)
        return self.wrappers.call_wrapper(function, args, kwargs)

    def _python_function(self, function: FunctionType, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        code = function.__code__
        if is_library(code) and opaque.is_core_library(function):
            given = (*args, *kwargs.values())
            if not (self.tape.reaches_active(function, *given) or self._has_key(function, given)):
                return self.opaque.call_plainly(function, args, kwargs)
            iterative.refuse_if_iterative(self.refusals, function)
            if labelled.is_from_pandas(function):
                return labelled.call_method(self.dispatcher, self.tape, self.refusals, function, args, kwargs)
            if opaque.leaves_the_thread(function):
                return self.opaque.call_opaque(function, args, kwargs)
        elif self._may_be_kernel(function):
            result = self.kernels.try_kernel(function, args, kwargs, helper=True)
            if type(result) is not NotCompiled:
                return result
            self.kernels.failures[code] += 1
        elif isinstance(instrumented_code(function), CodeType):
            self.kernels.failures[code] = MOST_FAILURES
        return self.interpret(function, *args, **kwargs)

    def _has_key(self, function: FunctionType, given: tuple[Any, ...]) -> bool:
        """Whether a digest goes to `hashlib.new`, or to a library's mapping that may be a cache."""
        is_keyed = str(function.__module__).startswith(("collections", "hashlib", "weakref"))
        return is_keyed and self.caches.holds_digest(given)

    def _may_be_kernel(self, function: FunctionType) -> bool:
        code = function.__code__
        if code.co_flags & _RESUMABLE or not self.kernels.is_worth_trying(code):
            return False
        return isinstance(instrumented_code(function), CodeType)

    def interpret(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Run a Python function with its operations dispatched."""
        code = instrumented_code(function)
        if not isinstance(code, SourceError):
            return with_session(function, code, self.cell)(*args, **kwargs)
        if construction.is_generated_method(function):
            return self.construction.call_generated(function, args, kwargs)
        if self.tape.reaches_active(function, *args, *kwargs.values()):
            self.refusals.refuse(SourceError, code.why, code.remedy)
        return self.opaque.call_plainly(function, args, kwargs)

    def _rewritten(self, function: FunctionType) -> Callable[..., Any]:
        code = instrumented_code(function)
        assert isinstance(code, CodeType)
        return with_session(function, code, self.cell)


def _is_jitted(function: Any) -> bool:
    return "numba" in sys.modules and isinstance(getattr(function, "py_func", None), FunctionType)
