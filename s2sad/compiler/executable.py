"""A function of the core form, ready to run: in which spelling, and on which back end."""

from __future__ import annotations

import contextvars
import functools
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.analysis.effects import has_side_effect
from s2sad.analysis.memory import Memory
from s2sad.autodiff.kinks import with_kinks_watched
from s2sad.backend.loading import load
from s2sad.backend.tracebacks import raise_if_out_of_memory, with_user_frames
from s2sad.backend.trials import Inconclusive
from s2sad.compiler import exhaustion, rehearsal
from s2sad.compiler.auto.tuning import Tuner, heeding_errstate
from s2sad.compiler.boundary import lifted
from s2sad.compiler.stages import emit
from s2sad.interrupts import uninterrupted
from s2sad.ir.calls import all_operations, recursive_callees
from s2sad.ir.nodes import Function, operations, type_of
from s2sad.ir.types import Array, Scalar, Type, dtype_of, is_inexact, is_mutable
from s2sad.limits import deep_stack, with_headroom
from s2sad.progress import showing_progress
from s2sad.runtime import kinks, lists, ties

if TYPE_CHECKING:
    from s2sad.autodiff.reverse.transform import Halves
    from s2sad.backend.native import Plan

Run = Callable[..., tuple[Any, ...]]

DEPENDENCE = "dependence"
"""In place of a back end: forward mode in Python with every partial counted as one, to detect sparsity."""

_MOST_FOR_BLAS = 4096
"""BLAS starts threads for a longer dot product, which stalls on a busy machine."""


def _error_state(under: Any) -> Callable[[], contextvars.Context]:
    """NumPy's error state is a context variable, and entering a context is far cheaper than `errstate`."""
    context = contextvars.Context()
    context.run(np.seterr, all="raise", under=under)
    return context.copy


_strict, _strict_but_for_underflow = _error_state("raise"), _error_state("ignore")


class Executable:
    """`run(*inputs)` gives the function's results as a tuple. It is rebound as the choice of code changes.

    `jitted` says that the user's own code is compiled by Numba, so that "auto" is native from the first call.
    `native` may give another form of the same function, which suits native code better.
    """

    run: Run
    verdict = ""
    """What "auto" has settled on, and why."""

    def __init__(
        self,
        function: Function,
        backend: str = "python",
        *,
        careful: bool = False,
        jitted: bool = False,
        doc: str = "",
        native: Callable[[], Function | None] | None = None,
    ) -> None:
        self._unlifted = function
        function, self.lifted = lifted(function)
        self.function, self.backend, self.doc, self.jitted = function, backend, doc, jitted
        self._native = native
        memory = Memory(function)
        self.written = [k for k, var in enumerate(function.params) if _is_written(var, memory)]
        self.is_repeatable = not self.written and not _has_effects(function)
        self.careful = careful or not self.is_repeatable
        self._may_rehearse = not (careful or self.written or self.is_repeatable)
        self._is_recursive = bool(recursive_callees(function))
        self._has_trace = any(op.function is lists.push for op in all_operations(function))
        self._spellings: dict[bool, FunctionType] = {}
        self.run = self._start_native if backend == "native" else self._python_run()
        if backend == "auto":
            Tuner(self, jitted).start()

    @functools.cached_property
    def native_form(self) -> Function:
        form = self._native and self._native()
        return lifted(form)[0] if form else self.function

    @functools.cached_property
    def may_need_testing(self) -> bool:
        """Whether it may meet tied eigenvalues, or a kink that hides a higher derivative."""
        modules = {getattr(op.function, "__module__", None) for op in all_operations(self.function)}
        return not modules.isdisjoint((ties.__name__, kinks.__name__))

    @property
    def python(self) -> FunctionType:
        """The Python code that is right at every point."""
        return self._spelled(careful=True)

    @functools.cached_property
    def to_differentiate(self) -> Run:
        """As `python`, for an enclosing session."""
        with deep_stack():
            watched = with_kinks_watched(self.function)
            return self.python if watched is self.function else load(emit(watched, spelling="careful"))

    def run_carefully(self, *inputs: Any) -> tuple[Any, ...]:
        return self._with_headroom(self.python)(*inputs)

    @property
    def source(self) -> str:
        """The text that a call runs first."""
        with deep_stack():
            if self.backend == "native":
                return self._native_source()
            return emit(self.function, spelling="careful" if self.careful else "plain", doc=self.doc).text

    @uninterrupted
    def plan(self) -> Plan:
        from s2sad.backend.native import Plan

        return Plan([self.native_form])

    def native_run(self, plan: Plan) -> Run:
        """Compile natively, and give what `run` would then be. Raises `NativeError`."""
        from s2sad.compiler.natively import whole_run

        @functools.cache
        def spelled(careful: bool) -> Run:
            return whole_run(plan, self.native_form, self.run_carefully, careful)

        first = spelled(self.careful)
        if self.careful:
            return first
        return _plain_first(first, lambda *inputs: spelled(True)(*inputs), self._unlifted, native=True)

    def outcome(self, inputs: Sequence[Any], results: Sequence[Any]) -> dict[str, Any]:
        """The values by which one back end's call is compared with another's."""
        place, types = self.lifted, list(map(type_of, self.function.body.results))
        state = range(place.start, place.start + place.count) if place else ()
        # The integers in the state include the identities of containers, which differ from run to run.
        return {f"result {k}": x for k, x in enumerate(results) if k not in state or is_inexact(types[k])}

    def _start_native(self, *inputs: Any) -> tuple[Any, ...]:
        with showing_progress(f"making native code for {self.function.name}"), deep_stack():
            self.run = heeding_errstate(self.native_run(self._demanded_plan(inputs)), self.run_carefully)
        return self.run(*inputs)

    def _native_source(self) -> str:
        return self._demanded_plan().compile(self.careful).source

    def _demanded_plan(self, inputs: Sequence[Any] = ()) -> Plan:
        from s2sad.backend.native.incidental import with_incidental_callbacks

        return with_incidental_callbacks(self.plan().expecting(inputs))

    def _spelled(self, careful: bool) -> FunctionType:
        if careful not in self._spellings:
            with deep_stack():
                source = emit(self.function, spelling="careful" if careful else "plain", doc=self.doc)
                self._spellings[careful] = load(source)
        return self._spellings[careful]

    def _python_run(self) -> Run:
        if self._may_rehearse and self.backend != "native" and rehearsal.can_be_rehearsed(self.function):
            with deep_stack():
                silent = self._with_headroom(load(emit(rehearsal.silenced(self.function), doc=self.doc)))
            choose = functools.partial(_plain_first, function=self._unlifted)
            return rehearsal.rehearsing(self.function, silent, self.run_carefully, choose)
        if self.careful:
            return self._with_headroom(self.python)
        plain = self._with_headroom(self._spelled(careful=False))
        return _plain_first(plain, self.run_carefully, self._unlifted)

    def _with_headroom(self, run: Run) -> Run:
        run = exhaustion.watched(run) if self._has_trace else run
        return with_headroom(run) if self._is_recursive else run


def execute(executable: Executable, *inputs: Any) -> tuple[Any, ...]:
    """A run whose exceptions lead to the user's line."""
    try:
        return executable.run(*inputs)
    except Exception as error:
        raise_if_out_of_memory(error)
        with_user_frames(error)
        raise


def _is_written(var: Any, memory: Memory) -> bool:
    return is_mutable(var.type) and (memory.is_written(var) or any(x.writes for x in memory.storage(var)))


def _has_effects(function: Function) -> bool:
    return any(map(has_side_effect, operations(function.body)))


def is_repeatable(function: Function) -> bool:
    """Whether a second run changes nothing."""
    memory = Memory(function)
    return not _has_effects(function) and not any(_is_written(var, memory) for var in function.params)


def _plain_first(plain: Run, careful: Run, function: Function, native: bool = False) -> Run:
    """Run the plain spelling, and the careful one if that meets a floating-point event or gives a NaN.

    Each time that the plain one fails, the careful one is kept for twice as many calls as before.
    """
    types = [(k, type_of(result)) for k, result in enumerate(function.body.results)]
    scalars = [k for k, type_ in types if isinstance(type_, Scalar) and is_inexact(type_)]
    others = [k for k, type_ in types if not isinstance(type_, Scalar) and is_inexact(type_)]
    others = [
        k for k in others if not (native and isinstance(types[k][1], Array))
    ]  # Native code looks itself.
    careful_calls, patience, underflows = 0, 1, False

    def run(*inputs: Any) -> tuple[Any, ...]:
        nonlocal careful_calls, patience, underflows
        if careful_calls > 0:
            careful_calls -= 1
            return careful(*inputs)
        if native:
            try:
                results = plain(*inputs)
            except FloatingPointError:
                results = None
        else:
            state = _strict_but_for_underflow if underflows and _ignoring_underflow() else _strict
            try:
                results = state().run(plain, *inputs)
            except (MemoryError, RecursionError):
                raise
            except Exception as error:
                underflows = underflows or str(error).startswith("underflow")
                results = None
        if results is not None:
            for k in scalars:
                if results[k] != results[k]:
                    break
            else:
                if not others or not _any_nan(results, others):
                    return results
        results = careful(*inputs)
        careful_calls, patience = patience - 1, 2 * patience
        return results

    return run


def _ignoring_underflow() -> bool:
    return np.geterr()["under"] == "ignore"


def _any_nan(results: Sequence[Any], positions: Sequence[int]) -> bool:
    for k in positions:
        value = results[k]
        # Each is one pass with no temporary, and gives NaN only if an element is.
        is_large = type(value) is np.ndarray and value.size > _MOST_FOR_BLAS
        summary = np.minimum.reduce(value, None) if is_large else np.vdot(value, value).real
        if summary != summary:
            return True
    return False


class _ForwardHalf(Executable):
    """It chooses the back end of both halves, and marks what it saves so that the other can follow."""

    def __init__(self, halves: Halves, backend: str, jitted: bool) -> None:
        forward, place = lifted(halves.forward, len(halves.outputs_active))
        active = halves.outputs_active + (False,) * (place.count if place else 0)
        self.halves = halves._replace(forward=forward, outputs_active=active)
        super().__init__(forward, "python" if backend == "auto" else backend, careful=True)
        self.lifted, self.backend, self.jitted = place, backend, jitted
        self.backward = Executable(halves.backward)
        if backend == "auto":
            tuner = Tuner(self, jitted)
            self.backward.run = tuner.counted(self.backward.run)
            tuner.start()

    @uninterrupted
    def plan(self) -> Plan:
        from s2sad.backend.native import Plan

        return Plan([self.halves.forward, self.halves.backward], len(self.halves.outputs_active))

    def native_run(self, plan: Plan) -> Run:
        from s2sad.compiler.natively import SavedNatively, half_runs

        pythons = [self.run_carefully, self.backward.run_carefully]
        forward, backward = half_runs(plan, self.halves[:2], pythons)
        in_python = self.backward._python_run()
        self.backward.run = lambda *inputs: (
            backward if inputs and type(inputs[0]) is SavedNatively else in_python
        )(*inputs)
        return forward

    def outcome(self, inputs: Sequence[Any], results: Sequence[Any]) -> dict[str, Any]:
        """With what the backward half makes of arbitrary cotangents, if running it cannot be noticed."""
        halves, count = self.halves, len(self.halves.outputs_active)
        seen, saved = super().outcome(inputs, results[:count]), results[count:]
        if _has_effects(halves.backward):
            return seen
        likes = [x for x, active in zip(results, halves.outputs_active) if active]
        seeded, given = len(likes), zip(inputs, halves.forward.params, halves.active)
        likes += [x for x, var, active in given if active and isinstance(var.type, Array)]
        seeds = [_arbitrary(x, var.type) for x, var in zip(likes, halves.backward.params[len(saved) :])]
        try:
            adjoints = (*self.backward.run(*saved, *seeds), *seeds[seeded:])
        except Inconclusive:
            raise
        except Exception:  # The user may never ask for this derivative.
            return seen
        return seen | {f"adjoint {k}": adjoint for k, adjoint in enumerate(adjoints)}

    def _native_source(self) -> str:
        return self._demanded_plan().compile_halves()[0].source


def _arbitrary(like: Any, type_: Type) -> Any:
    """A value of this type with the shape and layout of another."""
    values = np.empty_like(like, dtype_of(type_) or float)
    values[...] = np.cos(np.arange(values.size)).reshape(values.shape)
    return type_.cls(values) if isinstance(type_, Scalar) else values


def executable_tangents(function: Function, count: int, backend: str, *, jitted: bool = False) -> Executable:
    """Forward-mode code, whose last `count` parameters are tangents."""
    if backend != DEPENDENCE:
        return Executable(function, backend, jitted=jitted)
    from s2sad.autodiff.batch.dependence import dependence

    tangents = [k >= len(function.params) - count for k in range(len(function.params))]
    return Executable(dependence(function, tangents), careful=True)


def executable_halves(
    halves: Halves, backend: str = "python", *, jitted: bool = False
) -> tuple[Executable, Executable]:
    """The forward and the backward half. What one saves suits the other, whenever the back end changes."""
    forward = _ForwardHalf(halves, backend, jitted)
    return forward, forward.backward
