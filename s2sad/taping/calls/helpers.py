"""Calls of the user's functions, and of an installed package's: as a kernel, or else as rewritten code."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from time import thread_time
from types import CellType, CodeType, FunctionType
from typing import Any

from s2sad.rules import registry
from s2sad.syntax.source import is_library
from s2sad.taping.caches.state import CacheState
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations import opaque
from s2sad.taping.operations.kernel_calls import MOST_FAILURES, KernelCalls, NotCompiled
from s2sad.taping.rewrite.instrument import REGIONS, instrumented_code, with_session
from s2sad.taping.specialising.sites import Sites
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.search import is_sealed_off

_RESUMABLE = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
_CONTAINER_MODULES = ("collections", "collections.abc", "_collections_abc")
_GLUE = (
    *_CONTAINER_MODULES,
    "contextlib",
    "copy",
    "dataclasses",
    "enum",
    "functools",
    "types",
    "weakref",
    "random",
    "heapq",
)
RUNS_KEPT = 64
"""For how many runs of one function a session keeps its routes to the user's functions."""
_MOST_PATIENCE = 16 * RUNS_KEPT
_SEARCHED_A_SECOND = 400_000
"""A search of this many values costs about a fifth of a second of rewritten code, which it may save."""
_WORTH_A_SEARCH = 5e-4
_SLOWDOWN = 5
"""About how much longer rewritten code takes than the original."""


class Profile:
    """What is known of one Python function's code, from one derivative call to the next."""

    def __init__(self, function: FunctionType) -> None:
        self.code, module = function.__code__, function.__globals__.get("__name__")
        self.is_core = is_library(self.code) and opaque.is_core_library(function)
        self.may_have_rule = self.is_core or registry.find(function) is not None
        self.is_container_method = self.is_core and module in _CONTAINER_MODULES
        self.is_glue = self.is_core and module in _GLUE
        """Whether following it is as good as calling it, so that no long search need decide."""
        self.rewritten: CodeType | Exception | None = None
        self.wait = self.patience = 0
        """For how many sessions it just runs as rewritten code: now, and after its next failure."""
        self.seconds = 0.0
        """How long it last took as rewritten code."""


_profiles: dict[int, Profile] = {}


def profile_of(function: FunctionType) -> Profile:
    key = id(function.__code__)
    return _profiles.get(key) or _profiles.setdefault(key, Profile(function))


def is_defined_once(function: FunctionType) -> bool:
    """False for a closure, which is made for one use and would keep its data alive."""
    return "<locals>" not in function.__qualname__


@dataclasses.dataclass(eq=False, repr=False)
class Helpers(Boundary):
    """`retire(function)` is called when it is no longer worth trying as a kernel in this session."""

    dispatcher: Dispatcher
    tape: Tape
    caches: CacheState
    sites: Sites
    cells: Mapping[str, CellType]
    kernels: KernelCalls
    memos: dict[Any, Any]
    retire: Callable[[Any], None] = id  # type: ignore[assignment]
    _made: dict[int, tuple[Any, Any]] = dataclasses.field(default_factory=dict)
    """By its rewritten code, the latest function that was given this session's cells, and what that gave."""

    def callee(
        self, function: FunctionType, profile: Profile, may_keep: bool
    ) -> tuple[Callable[..., Any], bool]:
        """What is called in the function's place, and whether that is to serve the next runs too."""
        code = profile.rewritten = profile.rewritten or instrumented_code(function)
        if not isinstance(code, CodeType):
            return functools.partial(self.dispatcher.interpret, function), False
        if profile.wait:
            may_keep = may_keep and profile.wait >= RUNS_KEPT
            profile.wait -= RUNS_KEPT if may_keep else 1
        elif self.may_be_kernel(function):
            return functools.partial(self._call, function, profile), may_keep
        else:
            may_keep = may_keep and bool(profile.code.co_flags & _RESUMABLE)
        self.kernels.failures[profile.code] = MOST_FAILURES
        return self.rewritten(function, code), may_keep

    def may_be_kernel(self, function: FunctionType) -> bool:
        code = function.__code__
        if code.co_flags & _RESUMABLE or not self.kernels.is_worth_trying(code):
            return False
        return isinstance(instrumented_code(function), CodeType)

    def rewritten(self, function: FunctionType, code: CodeType) -> Callable[..., Any]:
        if len(self.sites.regions) < len(REGIONS):
            self.sites.refresh()
        original, made = self._made.get(id(code), (None, None))
        is_current = made and made.__defaults__ is function.__defaults__ and original is function
        if is_current and made.__kwdefaults__ is function.__kwdefaults__:
            return made  # type: ignore[no-any-return]
        made = with_session(function, code, self.cells)
        if is_defined_once(function):
            self._made[id(code)] = function, made
        return made

    def _call(self, function: FunctionType, profile: Profile, /, *args: Any, **kwargs: Any) -> Any:
        kernels, code = self.kernels, profile.code
        if kernels.checked_attributes or not kernels.is_enabled:  # It may be so since this was looked up.
            return self.dispatcher.interpret(function, *args, **kwargs)
        if self.caches.is_quiet:
            key = (id(code), kernels.backend, *map(type, args))
            if (result := self.sites.run_operation(self.tape, key, function, args, kwargs)) is not None:
                return result
        result = kernels.try_kernel(function, args, kwargs, helper=True)
        if type(result) is not NotCompiled:
            profile.patience = 0
            if kernels.latest is not None and kernels.latest.is_small:  # Its regions are quicker to start.
                profile.wait, kernels.failures[code] = _MOST_PATIENCE, MOST_FAILURES
                self.retire(function)
            return result
        if profile.seconds > _WORTH_A_SEARCH and self._is_constant(function, profile, args, kwargs):
            profile.patience = 0
            self.tape.table.expect_writes()
            start = thread_time()
            result = function(*args, **kwargs)
            profile.seconds = _SLOWDOWN * (thread_time() - start)
            kernels.classes.meet_all_in(result)
            return result
        if not kernels.failures[code]:
            profile.wait, profile.patience = profile.patience, min(16 * profile.patience or 4, _MOST_PATIENCE)
        kernels.failures[code] += MOST_FAILURES if profile.wait else 1
        if kernels.failures[code] >= MOST_FAILURES:
            self.retire(function)
        start = thread_time()
        result = self.dispatcher.interpret(function, *args, **kwargs)
        profile.seconds = thread_time() - start
        return result

    def _is_constant(self, function: FunctionType, profile: Profile, args: Any, kwargs: Any) -> bool:
        """Whether no active value is within its reach, so that it can run as it is."""
        if self.tape.enclosing or self.kernels.journal.depth or self.memos or not self.caches.is_quiet:
            return False
        budget = min(profile.seconds, 0.05) * _SEARCHED_A_SECOND
        return is_sealed_off(self.tape.table, [function, *args, *kwargs.values()], budget)
