"""`jit`: a function through the whole pipeline, with no transform but those that it asks for itself."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from types import MethodType, SimpleNamespace
from typing import Any, Generic, ParamSpec, Protocol, TypeVar, overload

from s2sad.api.arguments import checked_backend, name_of
from s2sad.api.functions import Wrapper
from s2sad.autodiff.kinks import has_watched_kinks
from s2sad.compiler import derivatives
from s2sad.compiler.auto.tuning import heeding_errstate
from s2sad.compiler.cache import specialise
from s2sad.compiler.executable import execute
from s2sad.compiler.pipeline import Compiled, Request
from s2sad.compiler.speculation import Transaction, can_be_undone, hold_outputs
from s2sad.compiler.state import uncompiled
from s2sad.errors import NativeError, NotStatic
from s2sad.frontend.guesses import Restart
from s2sad.ir.nodes import Function
from s2sad.rules.define import composite
from s2sad.rules.registry import entry
from s2sad.runtime.ties import TieError, this_thread

P = ParamSpec("P")
R = TypeVar("R")


class Compiling(Wrapper):
    """Runs `callee` as compiled code where that can be had, and otherwise calls `plainly`."""

    operator: str
    recipe = staticmethod(derivatives.jitted)
    _keeps_result = False

    def __init__(self, function: Any, *, backend: str, **options: Any) -> None:
        self.backend = checked_backend(backend)
        super().__init__(function, backend=self.backend, **options)
        self._request = Request(_undoable_at_kinks(self.recipe), "", (), self.backend)

    @property
    def callee(self) -> Any:
        return self.function

    def plainly(self, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        return self.function(*args, **kwargs)

    def compiled(
        self, args: Sequence[Any], kwargs: dict[str, Any]
    ) -> tuple[Compiled, Sequence[Any], SimpleNamespace | None] | None:
        """The code for a call, its inputs, and the place where it leaves its result, if it does."""
        refusal = None
        for keeps in self._keeps_result, not self._keeps_result:
            place = SimpleNamespace(result=None) if keeps else None
            callee, given = (_Keeping(self.callee), (place, *args)) if keeps else (self.callee, args)
            try:
                variant, inputs = specialise(callee, given, kwargs, self._request)
            except NativeError as error:
                refusal = refusal or error
                continue
            if isinstance(variant, Compiled):
                self._keeps_result = keeps
                return None if variant.overlaps and variant.overlaps(inputs) else (variant, inputs, place)
        if refusal:
            raise refusal
        return None

    def _run(self, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        while (found := self.compiled(args, kwargs)) is not None:
            variant, inputs, place = found
            try:
                code = variant.code
                results = _up_to_a_kink(code, inputs) if code.may_need_testing else execute(code, *inputs)
            except Restart:
                continue
            except TieError:  # Nothing has changed yet, and each derivative can test its own.
                break
            return variant.program.rebuild(results) if place is None else place.result
        return self.plainly(args, kwargs)

    def source(self, *args: Any, **kwargs: Any) -> str:
        """The text that runs for arguments like these; with none, for those that the annotations describe."""
        from s2sad.api.sources import own_source

        return own_source(self, self._request, args, kwargs)

    def __get__(self: Any, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __repr__(self) -> str:
        return f"<{self.operator} of {name_of(self.function)}>"


@functools.cache
def _undoable_at_kinks(recipe: Callable[..., Any]) -> Callable[..., Any]:
    def derive(function: Function, *rest: Any) -> Any:
        if has_watched_kinks(function):
            if not can_be_undone(function):
                raise NotStatic(
                    "it has effects, and a higher derivative may have to be taken again at a kink"
                )
            hold_outputs(function)
        return recipe(function, *rest)

    return derive


@functools.lru_cache(maxsize=64)
def _undone_at_kinks(code: Any) -> Any:
    def on_error(error: Exception, undo: Callable[[], None]) -> None:
        if isinstance(error, TieError):
            undo()

    return Transaction(code, on_error) if can_be_undone(code.function) else None


def _up_to_a_kink(code: Any, inputs: Sequence[Any]) -> tuple[Any, ...]:
    """Where a higher derivative meets one, the run is undone, and raises `TieError`."""
    outer, this_thread.kink_test = this_thread.kink_test, None
    try:
        return execute(_undone_at_kinks(code) or code, *inputs)
    finally:
        this_thread.kink_test = outer


run = heeding_errstate(Compiling._run, lambda self, args, kwargs: self.plainly(args, kwargs))


class _Keeping:
    """A result whose form is only known as the code runs, such as a list of losses, leaves as state does."""

    def __init__(self, function: Any) -> None:
        self.__wrapped__, self.__name__ = function, name_of(function)

    def __call__(self, place: Any, /, *args: Any, **kwargs: Any) -> None:
        place.result = self.__wrapped__(*args, **kwargs)

    def __uncompiled__(self, place: Any, /, *args: Any, **kwargs: Any) -> None:
        place.result = uncompiled(self.__wrapped__)(*args, **kwargs)


composite(_Keeping.__call__)(_Keeping.__call__)


class Jitted(Compiling, Generic[P, R]):
    operator = "jit"
    is_transparent = True

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return run(self, args, kwargs)  # type: ignore[return-value]


class _Decorator(Protocol):
    def __call__(self, f: Callable[P, R], /) -> Jitted[P, R]: ...


@overload
def jit(f: Callable[P, R], *, backend: str = "auto") -> Jitted[P, R]: ...


@overload
def jit(*, backend: str = "auto") -> _Decorator: ...


def jit(f: Any = None, *, backend: str = "auto") -> Any:
    """`f`, compiled with the derivatives that it takes: the same value, effects and writes to arguments."""
    if f is None:
        return lambda f: Jitted(f, backend=backend)
    return Jitted(f, backend=backend)


entry(Jitted.__call__).dynamic = lambda session, self, /, *args, **kwargs: session.call(
    self.function, *args, **kwargs
)
entry(jit).dynamic = lambda session, *args, **kwargs: jit(*args, **kwargs)
