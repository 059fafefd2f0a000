"""The recipes for vector mode. Each gives None where the directions cannot share a call."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from s2sad.autodiff.batch.dependence import dependence
from s2sad.autodiff.batch.footprint import with_footprint
from s2sad.autodiff.batch.loop import over_directions
from s2sad.autodiff.batch.transform import batch
from s2sad.autodiff.reverse.transform import Seed
from s2sad.compiler.executable import Executable, Run, is_repeatable
from s2sad.compiler.pipeline import Request
from s2sad.compiler.stages import forward_mode, optimize, reverse_mode
from s2sad.compiler.threads import in_threads
from s2sad.errors import NotStatic
from s2sad.frontend.program import Program
from s2sad.ir.calls import call_of
from s2sad.ir.nodes import Function, Loop, type_of, walk
from s2sad.ir.types import is_inexact

if TYPE_CHECKING:
    from s2sad.backend.native import Plan


class Directions(NamedTuple):
    """(*inputs, *seeds, count) -> (*results, *derivatives).

    Seeds and derivatives have a last axis of `count`.
    """

    executable: Executable
    outputs_active: tuple[bool, ...]

    @property
    def source(self) -> str:
        return self.executable.source


class _Threaded(Executable):
    counts: tuple[int, int]
    """Of its seeds, and of its results that have no axis of directions."""

    def native_run(self, plan: Plan) -> Run:
        return in_threads(super().native_run(plan), *self.counts)


def columns(function: Function, program: Program, request: Request) -> Directions | None:
    """The seeds are tangents of the varied inputs."""
    forward = forward_mode(function, program.varied)
    return _in_directions(function, forward.function, forward.outputs_active, program, request.backend)


def dependence_columns(function: Function, program: Program, request: Request) -> Directions | None:
    """As `columns`, with every partial counted as one."""
    forward = forward_mode(function, program.varied)
    derived = optimize(dependence(forward.function, _added(function.params, forward.function.params)))
    backend = request.backend
    if backend == "native":  # It is no part of the derivative, so it need not be native.
        backend, program = "auto", dataclasses.replace(program, jitted=True)
    return _in_directions(function, derived, forward.outputs_active, program, backend, careful=True)


def rows(function: Function, program: Program, request: Request) -> Directions | None:
    """The seeds are cotangents of the results that can have one."""
    active = tuple(is_inexact(type_of(result)) for result in function.body.results)
    derived = reverse_mode(function, program.varied, tuple(Seed.GIVEN if flag else None for flag in active))
    return _in_directions(function, derived, active, program, request.backend)


def survey(function: Function, program: Program, request: Request) -> Executable | None:
    """(*inputs) -> (*results, footprint), if a run that the user did not ask for cannot be noticed."""
    if not is_repeatable(function):
        return None
    # A transform with nothing to vary takes out the markers of custom rules.
    plain = forward_mode(function, (False,) * len(function.params)).function
    return Executable(with_footprint(plain), request.backend, careful=True, jitted=program.jitted)


def _added(before: Sequence[object], after: Sequence[object]) -> list[bool]:
    return [k >= len(before) for k in range(len(after))]


def _unless_native(function: Function, other: Function | None) -> Function | None:
    from s2sad.backend.native import Plan

    return other if Plan([function]).obstacle() else None


def _in_directions(
    function: Function,
    derived: Function,
    active: tuple[bool, ...],
    program: Program,
    backend: str,
    careful: bool = False,
) -> Directions | None:
    given = _added(function.params, derived.params)
    wanted = _added(function.body.results, derived.body.results)
    vector = looped = None
    # Without loops, all directions at once make products of matrices, and the function itself runs only once.
    is_vectorised = not any(isinstance(each, Loop) or call_of(each) for each in walk(derived.body))
    try:
        looped = over_directions(derived, given, wanted) if is_repeatable(derived) else None
        vector = looped if backend == "native" and not is_vectorised else batch(derived, given, wanted)
    except NotStatic:
        vector = looped
    if vector is None:
        return None
    backend = "python" if looped is None else backend
    if is_vectorised and vector is not looped:
        native = functools.partial(_unless_native, vector, looped)
        return Directions(
            Executable(vector, backend, careful=careful, jitted=program.jitted, native=native), active
        )
    executable = _Threaded(vector, backend, careful=careful, jitted=program.jitted, native=lambda: looped)
    executable.counts = sum(given), wanted.count(False)
    return Directions(executable, active)
