"""What a call becomes: a rule, a kernel, rewritten code, or the call itself if no derivative can reach it."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import operator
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
from typing import Any

import numpy as np

from s2sad.errors import SourceError, UnsupportedError
from s2sad.frontend.guards import jitted
from s2sad.rules import registry
from s2sad.rules.python.protocols import lookup
from s2sad.rules.registry import Rule
from s2sad.taping.caches.digests import Digests
from s2sad.taping.caches.state import CacheState
from s2sad.taping.calls import evaluation, iterative, methods, standard
from s2sad.taping.calls.helpers import Helpers, is_defined_once, profile_of
from s2sad.taping.calls.methods import BuiltinMethods
from s2sad.taping.calls.standard import StandardLibrary
from s2sad.taping.calls.wrappers import Wrappers
from s2sad.taping.classes import IMMUTABLE, Classes
from s2sad.taping.digits import Digits
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary, is_library_module
from s2sad.taping.labelled.pandas_functions import LabelledCalls
from s2sad.taping.labelled.tables import is_from_pandas
from s2sad.taping.operations import builtin_rules, opaque
from s2sad.taping.operations.builtin_rules import BuiltinRules
from s2sad.taping.operations.custom_rules import CustomRules
from s2sad.taping.operations.kernel_calls import KernelCalls, NotCompiled
from s2sad.taping.operations.opaque import OpaqueCalls
from s2sad.taping.operations.rule_shortcuts import RuleShortcuts
from s2sad.taping.protocols import construction
from s2sad.taping.protocols.construction import Construction
from s2sad.taping.protocols.special_methods import call_special, is_written_in_python, special
from s2sad.taping.refusals import Refusals
from s2sad.taping.replay.effects import is_outside_call
from s2sad.taping.replay.journal import Journal
from s2sad.taping.rewrite.instrument import instrumented_code
from s2sad.taping.specialising.sites import Sites, Specialising
from s2sad.taping.tape.base import Tape
from s2sad.taping.trampolines import Trampoline, unwrapped

_DESCRIPTORS = (type(list.append), type(int.__add__))
_BOUND_IN_C = (BuiltinFunctionType, MethodWrapperType)
_NUMPY_WRAPPER = type(np.sum)
_CONSTRUCT = vars(type)["__call__"]
_MOST_LASTING = 4096
_PARTS_OF_FUNCTION = operator.attrgetter("__code__", "__defaults__", "__kwdefaults__")
_LASTING = (np.ufunc, _NUMPY_WRAPPER, type, *_DESCRIPTORS)
"""Callables of these classes are worth remembering, unlike a bound method, which is made for one call."""


@functools.lru_cache(maxsize=4096)
def _has_bound_rule(function: Any, generation: int) -> bool:
    """Whether a method has a rule for one object alone, as `random.gauss` has."""
    return any(getattr(rule.function, "__func__", None) is function for rule in registry.all_rules())


@dataclasses.dataclass(eq=False, repr=False)
class Router(Boundary):
    """Tries a custom rule, a handler, a built-in rule and the function's own code, in that order."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals
    journal: Journal
    caches: CacheState
    classes: Classes
    digits: Digits
    digests: Digests
    opaque: OpaqueCalls
    kernels: KernelCalls
    rules: BuiltinRules
    shortcuts: RuleShortcuts
    custom_rules: CustomRules
    construction: Construction
    wrappers: Wrappers
    methods: BuiltinMethods
    standard: StandardLibrary
    labelled: LabelledCalls
    helpers: Helpers

    def __post_init__(self) -> None:
        self.helpers.retire, self._is_caching = self._retire, Sites.policy is not Specialising.NEVER
        self._callees: dict[int, Callable[..., Any]] = {}
        """By a function's identity, what is called in its place."""
        self._methods: dict[int, Callable[..., Any]] = {}
        """Likewise, where the same serves for the function bound to any object."""
        self._held: dict[int, Any] = {}
        """The functions themselves; of the closures that share one code, only the latest."""
        self._lasting: list[Any] = []
        """The libraries' functions, whose routes hold for later runs too."""
        self._kept: list[Any] = []
        """The user's functions and classes whose routes hold for as long as they do not change."""
        self._functions: list[FunctionType] = []
        self._parts: list[Any] = []
        """The code and the defaults that those functions had."""
        self.generation = registry.generation
        self.has_lent_session = False
        """Whether a rule or a solver has been given the session, and may have kept it."""

    def end_run(self) -> None:
        for function in self._held.values():
            self._retire(function)
        self._held.clear()

    def is_current(self) -> bool:
        """Whether the functions whose routes were kept are as they were."""
        parts = itertools.chain.from_iterable(map(_PARTS_OF_FUNCTION, self._functions))
        return all(map(operator.is_, parts, self._parts))

    @property
    def kept_code(self) -> list[CodeType]:
        return [function.__code__ for function in self._functions]

    def forget_users(self) -> None:
        for function in self._kept:
            self._retire(function)
        self._kept, self._functions, self._parts = [], [], []

    def forget(self) -> None:
        self.end_run()
        self.forget_users()
        self._callees.clear()
        self._methods.clear()
        self._lasting.clear()

    def callee(self, function: Any) -> Callable[..., Any]:
        """What rewritten code calls in place of `function`. Where it can, it adds no frame to the stack."""
        if self.journal.depth:
            return self._callee_for_journal(function)
        if type(function) is MethodType:
            known = self._methods.get(id(function.__func__))
            return self._route(function) if known is None else MethodType(known, function.__self__)
        known = self._callees.get(id(function))
        return self._route(function) if known is None else known

    def method(self, owner: Any, name: str) -> Callable[..., Any]:
        """The callee for `owner.name(...)`."""
        cls = type(owner)
        if cls in methods.DIRECT:
            if name in methods.DIRECT[cls] and (cls is not str or not self.caches.digests):
                return getattr(owner, name)  # type: ignore[no-any-return]
            if type(member := vars(cls).get(name)) in _DESCRIPTORS:
                return MethodType(self.callee(member), owner)
        if cls is super and (inherited := self._inherited(owner, name)):
            return inherited
        is_computed = name in self.classes.computed[cls]
        function = self.dispatcher.getattr(owner, name) if is_computed else getattr(owner, name)
        if not self.journal.depth:  # As in `callee`, to spare a call.
            if type(function) is MethodType:
                if (known := self._methods.get(id(function.__func__))) is not None:
                    return MethodType(known, function.__self__)
            elif (known := self._callees.get(id(function))) is not None:
                return known
            elif type(function) in _BOUND_IN_C and function.__self__ is owner and function.__name__ == name:
                member = self.classes.facts[cls].members.get(name)
                if type(member) in _DESCRIPTORS and (known := self._methods.get(id(member))) is not None:
                    return MethodType(known, owner)
        return self.callee(function)

    def _inherited(self, proxy: Any, name: str) -> Callable[..., Any] | None:
        """The callee for `super().name(...)`, if that is an ordinary method of an instance."""
        owner, bases = proxy.__self__, getattr(proxy.__self_class__, "__mro__", ())
        if bases and owner is not bases[0] and not self.journal.depth:
            for base in bases[bases.index(proxy.__thisclass__) + 1 :]:
                if name in base.__dict__:
                    member = unwrapped(base.__dict__[name])
                    if type(member) in _DESCRIPTORS and base in methods.WITHOUT_RULES:
                        return MethodType(self.callee(member), owner)
                    known = self._methods.get(id(member)) if type(member) is FunctionType else None
                    return None if known is None else MethodType(known, owner)
        return None

    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if not self.journal.depth:
            return self.callee(function)(*args, **kwargs)
        if is_outside_call(function, args, bool(kwargs)):
            return self.journal.once(self.dispatcher, self.tape, function, args, kwargs)
        given, named = self.journal.admitted(function, args, kwargs)
        return self._call_in_general(function, *given, **named)

    def _callee_for_journal(self, function: Any) -> Callable[..., Any]:
        """Code that is to run again makes its calls the long way, where their effects are noted."""
        if not is_outside_call(function) or function in (sys._getframe, sys.exc_info):
            known = self._callees.get(id(function)) or self._route(function)
            if type(getattr(known, "__func__", known)) is not functools.partial:
                return known
        return functools.partial(self.call, function)

    def _route(self, function: Any) -> Callable[..., Any]:
        cls = type(function)
        if cls is MethodType:
            return self._route_method(function)
        if cls is BuiltinFunctionType and function.__name__ in methods.DIRECT.get(
            type(function.__self__), ()
        ):
            return self.method(function.__self__, function.__name__) if self.caches.digests else function
        is_local = cls is FunctionType and not is_defined_once(function)
        profile = profile_of(function) if cls is FunctionType else None
        is_kept = False
        if (
            profile
            and not profile.may_have_rule
            and not (registry.generation and registry.find_custom(function))
        ):
            known, is_kept = self.helpers.callee(function, profile, not is_local)
        elif cls is FunctionType or _is_lasting(function):
            known, is_kept = self._route_by_rule(function), _is_mutable_class(function)
            if is_kept:
                self.classes.facts[cls]  # A change to its metaclass is then noticed.
        elif (descriptor := methods.known_descriptor(function)) is not None:
            known = self.callee(descriptor)
            if id(descriptor) in self._callees and not self.journal.depth:
                self._methods[id(descriptor)] = known
            return MethodType(known, function.__self__)
        else:
            return self._route_object(function)
        is_lasting = not (is_local or (profile and not profile.is_core) or _is_mutable_class(function))
        if self._is_caching and is_lasting and len(self._lasting) < _MOST_LASTING:
            self._lasting.append(function)
            self._callees[id(function)] = known
        elif self._is_caching and is_kept:
            self._kept.append(function)
            self._callees[id(function)] = known
            if profile:
                self._functions.append(function)
                self._parts += _PARTS_OF_FUNCTION(function)
        elif self._is_caching:
            key = id(function.__code__ if is_local else function)
            if is_local and key in self._held:
                self._retire(self._held[key])
            self._held[key], self._callees[id(function)] = function, known
        return known

    def _route_method(self, method: Any) -> Callable[..., Any]:
        inner = unwrapped(method.__func__)
        if not isinstance(inner, (FunctionType, type)) or _has_bound_rule(inner, registry.generation):
            return functools.partial(self._call_in_general, method)
        known = self._callees.get(id(inner))
        known = self._route(inner) if known is None else known
        if id(inner) in self._callees:
            self._methods[id(inner)] = known
        return MethodType(known, method.__self__)

    def _route_object(self, instance: Any) -> Callable[..., Any]:
        """Looking for its rule would run its `__hash__`, so that is skipped where it can have none."""
        cls = type(instance)
        if (wrapper := self.wrappers.callee(instance)) and registry.find(instance) is None:
            return wrapper
        may_have_rule = registry.generation or is_library_module(cls.__module__)
        if not may_have_rule and type(method := _plain_call_of(instance)) is FunctionType:
            return MethodType(self.callee(method), instance)
        return functools.partial(self._call_in_general, instance)

    def _retire(self, function: Any) -> None:
        self._callees.pop(id(function), None)
        self._methods.pop(id(function), None)

    def _route_by_rule(self, function: Any) -> Callable[..., Any]:
        if function in evaluation.READS_FRAME:
            if function is eval or function is exec:
                return evaluation.followed(self.dispatcher, self.tape, self.digits, function)
            return evaluation.own_locals
        rule, handler = registry.find(function), standard.handler_of(function)
        in_general = functools.partial(self._call_by_rule, function, rule, handler)
        if rule is not None and (rule.custom or rule.dynamic is not None):
            return in_general
        if function in standard.HARMLESS or function in methods.ONLY_MOVING:
            return function  # type: ignore[no-any-return]
        if handler is not None:
            return (
                in_general
                if handler in standard.MAY_PASS
                else functools.partial(handler, self.standard, function)
            )
        if rule is not None and builtin_rules.is_usable(rule):
            return self.shortcuts.callee(rule, function)
        if type(function) is FunctionType:
            code = profile_of(function).is_container_method and instrumented_code(function)
            if isinstance(code, CodeType):
                return self.helpers.rewritten(function, code)
            if opaque.is_report(function):
                return function
            is_library = rule is None and profile_of(function).is_core and function.__closure__ is None
            return functools.partial(self._call_library, function) if is_library else in_general
        if isinstance(function, type) and special(function, "__call__") is _CONSTRUCT:
            return functools.partial(self.construction.construct, function)
        if function in methods.BY_KEY:
            return functools.partial(self.methods.call_by_key, function)
        if type(function) in _DESCRIPTORS:
            return functools.partial(self.methods.call_unbound, function)
        if type(method := _plain_call_of(function)) is FunctionType:  # A metaclass's.
            return functools.partial(self.call, method, function)
        return function if opaque.is_report(function) else in_general

    def _call_library(self, function: FunctionType, /, *args: Any, **kwargs: Any) -> Any:
        """A function of Python's own or of NumPy's or SciPy's, which has no rule."""
        tape, given = self.tape, (*args, *kwargs.values()) if kwargs else args
        if self.caches.is_quiet and tape.table.before_any_write is None and tape.are_plain_constants(given):
            return tape.outer.call(function, *args, **kwargs)
        return self._python_function(function, args, kwargs)

    def _call_in_general(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        return self._call_by_rule(
            function, registry.find(function), standard.handler_of(function), *args, **kwargs
        )

    def _call_by_rule(
        self, function: Any, rule: Rule | None, handler: Any, /, *args: Any, **kwargs: Any
    ) -> Any:
        if rule is not None and (rule.custom or rule.dynamic is not None):
            self.has_lent_session = True
            self.tape.table.expect_writes()
        if rule is not None and rule.custom:
            result = self.custom_rules.apply(rule, args, kwargs)
            if result is not NotImplemented:
                return result
        if rule is not None and rule.dynamic is not None:
            result = rule.dynamic(self.dispatcher, *args, **kwargs)
            if result is not NotImplemented:
                return result
        if handler is not None:
            result = handler(self.standard, function, *args, **kwargs)
            if result is not standard.PASS:
                return result
        if rule is not None and builtin_rules.is_usable(rule):
            if self.journal.depth:
                return self.rules.apply(rule, function, args, kwargs)
            return self.shortcuts.callee(rule, function)(*args, **kwargs)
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
            self.has_lent_session |= type(function) is not Trampoline
            return takeover(function, self.dispatcher, *args, **kwargs)
        elif _is_jitted(function) or cls is _NUMPY_WRAPPER:
            inner = function.__wrapped__ if cls is _NUMPY_WRAPPER else function.py_func
            if not self.tape.reaches_active(inner, *args, *kwargs.values()):
                return self.opaque.call_plainly(function, args, kwargs)
            if (result := self.rules.overrides.offer(function, args, kwargs)) is not NotImplemented:
                return result
            if cls is not _NUMPY_WRAPPER and (reason := jitted.difference(function)):
                self.refusals.refuse(UnsupportedError, reason.why, reason.remedy)
            if cls is not _NUMPY_WRAPPER and self.helpers.may_be_kernel(inner):
                result = self.kernels.try_kernel(
                    function, args, kwargs, helper=True
                )  # Native from the start.
                if type(result) is not NotCompiled:
                    return result
            return self.call(inner, *args, **kwargs)
        elif is_written_in_python(method := special(function, "__call__")):
            return call_special(self.dispatcher, method, function, *args, **kwargs)
        elif isinstance(function, type):
            return self.construction.construct(function, *args, **kwargs)
        return self.wrappers.call_wrapper(function, args, kwargs)

    def _python_function(self, function: FunctionType, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        profile = profile_of(function)
        if not profile.is_core:
            return self.helpers.callee(function, profile, False)[0](*args, **kwargs)
        given = (*args, *kwargs.values())
        reaches = self.tape.may_reach_active if profile.is_glue else self.tape.reaches_active
        roots = given if function.__closure__ is None else (function, *given)
        if not (
            reaches(*roots) or self._has_key(function, given) or self.journal.must_follow(function, args)
        ):
            return self.opaque.call_plainly(function, args, kwargs)
        iterative.refuse_if_iterative(self.refusals, function)
        if is_from_pandas(function):
            return self.labelled.call(function, args, kwargs)
        if opaque.leaves_the_thread(function):
            return self.opaque.call_opaque(function, args, kwargs)
        return self.interpret(function, *args, **kwargs)

    def _has_key(self, function: FunctionType, given: tuple[Any, ...]) -> bool:
        """Whether a digest goes to `hashlib.new`, or to a library's mapping that may be a cache."""
        is_keyed = self.caches.digests and str(function.__module__).startswith(
            ("collections", "hashlib", "weakref")
        )
        return bool(is_keyed) and self.caches.holds_digest(given)

    def interpret(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Run a Python function with its operations dispatched."""
        code = instrumented_code(function)
        if not isinstance(code, SourceError):
            return self.helpers.rewritten(function, code)(*args, **kwargs)
        if construction.is_generated_method(function):
            return self.construction.call_generated(function, args, kwargs)
        if self.tape.reaches_active(function, *args, *kwargs.values()):
            self.refusals.refuse(SourceError, code.why, code.remedy)
        return self.opaque.call_plainly(function, args, kwargs)


def _is_lasting(function: Any) -> bool:
    if type(function) is BuiltinFunctionType:
        return isinstance(function.__self__, (ModuleType, NoneType)) or function.__name__ == "__new__"
    return isinstance(function, _LASTING)


def _plain_call_of(instance: Any) -> Any:
    """Its class's `__call__`, unless it takes a call over or is jitted."""
    cls = type(instance)
    return None if hasattr(cls, "__dispatched__") or hasattr(cls, "py_func") else lookup(cls, "__call__")


def _is_mutable_class(function: Any) -> bool:
    return isinstance(function, type) and not function.__flags__ & IMMUTABLE


def _is_jitted(function: Any) -> bool:
    return "numba" in sys.modules and isinstance(getattr(function, "py_func", None), FunctionType)
