"""The compiler from end to end: a call comes in, and the code for its derivative goes out."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from s2sad.compiler import cache_misses, speculation, state
from s2sad.compiler.boundary import Overlaps, leaves_state, with_private_arguments
from s2sad.compiler.failures import declining_on_failure
from s2sad.errors import NativeError, NotStatic
from s2sad.frontend.entry import lower_call
from s2sad.frontend.program import Binder, Declined, Path, Program
from s2sad.ir.types import is_inexact
from s2sad.limits import deep_stack
from s2sad.memoisation.compiled import cached_property_on
from s2sad.rules import registry

logger = logging.getLogger("s2sad")

Key = int | str
"""An argument: its position, or its keyword."""


class Request(NamedTuple):
    """What is asked of a function."""

    derive: Callable[..., Any]
    """`derive(function, program, request)`: one of the recipes in `compiler.derivatives`."""
    mode: str
    """Empty for the function itself, which keeps its writes to its arguments."""
    keys: tuple[Key, ...]
    backend: str
    has_aux: bool = False


@dataclass(frozen=True, slots=True)
class Compiled:
    """The derivative for every call that `bind` accepts, while no rule is added."""

    bind: Binder
    generation: int
    program: Program
    code: Any
    """What the request's recipe made."""
    overlaps: Overlaps | None
    """Whether these inputs share memory in a way that the code does not allow for."""
    needs_misses: bool = False
    """Whether it tests the key of a cache, and stops at a hit."""


@dataclass(frozen=True, slots=True)
class Dispatched:
    """The calls that `bind` accepts cannot be compiled whole."""

    bind: Binder
    generation: int
    reason: Exception


def compile_call(
    callee: Any, args: Sequence[Any], kwargs: dict[str, Any], request: Request, *, guessing: bool = False
) -> Compiled | Dispatched:
    """Code that is compiled with `guessing` may raise `Restart`."""
    generation = registry.generation

    def is_varied(path: Path, value: Any) -> bool:
        numbers = path[-1][0] == "asarray" or not isinstance(value, (int, np.integer))
        return numbers and argument_of(path) in request.keys

    with deep_stack():
        try:
            with declining_on_failure():
                program = lower_call(
                    callee, args, kwargs, is_varied, mode=request.mode or (), guessing=guessing, whole=True
                )
        except NotStatic as reason:
            program = Declined(reason, lambda *call: None)
        if isinstance(program, Declined):
            return _declined(callee, request, Dispatched(program.bind, generation, program.reason))
        try:
            _decline_a_cached_property(program, args, kwargs)
            function, cache_test = cache_misses.for_misses(program, guessing and bool(request.mode))
        except NotStatic as reason:
            return _declined(callee, request, Dispatched(program.bind, generation, reason))
        program = replace(program, function=function)
        if program.guesses or cache_test:
            if not speculation.can_be_undone(program.function):
                return compile_call(callee, args, kwargs, request)
            speculation.hold_outputs(program.function)
        pairs = zip(program.varied, program.function.params, strict=True)
        program = replace(program, varied=tuple(varied and is_inexact(var.type) for varied, var in pairs))
        arguments = [bool(request.mode) and argument_of(path) is not None for path in program.paths]
        try:
            with declining_on_failure():
                shared = [("several", None) in path for path in program.paths]
                function, overlaps = with_private_arguments(program.function, arguments, shared)
                if is_stateful := leaves_state(function):
                    state.prepare(function)
                code = request.derive(function, program, request)
        except NotStatic as reason:
            return _declined(callee, request, Dispatched(program.bind, generation, reason))
    on_error: speculation.OnError | None
    on_error = partial(speculation.restart_if_refuted, program.guesses) if program.guesses else None
    if cache_test:
        on_error = cache_misses.dispatching_at_a_hit(cache_test, request.backend, on_error)
    if is_stateful:
        code = state.committing(code, on_error, state.protected(program, arguments))
    elif on_error:
        code = speculation.as_transaction(code, on_error)
    return Compiled(program.bind, generation, program, code, overlaps, cache_test is not None)


def _decline_a_cached_property(program: Program, args: Sequence[Any], kwargs: dict[str, Any]) -> None:
    """Its value would lack the derivative, and only the dispatcher can compute it again."""
    given: dict[Any, Any] = dict([*enumerate(args), *kwargs.items()])
    for path in itertools.compress(program.paths, program.varied):
        if (name := cached_property_on(given[path[0][1]], path[1:])) is not None:
            raise NotStatic(f"it reads the cached property `{name}` of a varied argument")


def argument_of(path: Path) -> Key | None:
    """The argument that a path leads into, if it leads into one."""
    step, key = path[0]
    return key if step in ("argument", "keyword") else None


def _declined(callee: Any, request: Request, verdict: Dispatched) -> Dispatched:
    name = getattr(callee, "__name__", type(callee).__name__)
    why, calls = getattr(verdict.reason, "why", str(verdict.reason)), getattr(verdict.reason, "calls", ())
    if request.backend == "native":
        raise NativeError(
            f"{name} cannot be compiled natively: {why.rstrip('.')}.",
            'Use backend="auto", which runs this part in Python and may still compile the loops round it.',
            calls,
        )
    logger.info("%s is dispatched piece by piece: %s%s", name, why, f" (at {calls[-1]})" if calls else "")
    return verdict
