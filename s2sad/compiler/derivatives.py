"""The recipes: how each kind of derivative is made from a lowered call, and what comes of it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.autodiff.batch.examples import with_loops
from s2sad.autodiff.checkpoint.requests import has_requests
from s2sad.autodiff.reverse.transform import Halves, Seed
from s2sad.compiler.boundary import leaves_state, with_private_results
from s2sad.compiler.executable import (
    Executable,
    executable_halves,
    executable_tangents,
    execute,
    is_repeatable,
)
from s2sad.compiler.native_forms import with_native_form
from s2sad.compiler.pipeline import Request
from s2sad.compiler.stages import forward_mode, optimize, reverse_halves, reverse_mode
from s2sad.errors import NotStatic
from s2sad.frontend.program import Program
from s2sad.ir.calls import all_operations, call_of
from s2sad.ir.nodes import Function, Loop, type_of, walk
from s2sad.ir.rewrite import replace_uses
from s2sad.ir.types import Array, Scalar, dtype_of, is_inexact, kind_of, ndim_of
from s2sad.runtime import ties
from s2sad.runtime.arrays import snapshot
from s2sad.runtime.layouts import with_same_strides


class Slot:
    """Stands for one of a program's flat results, to find where in the call's result it goes."""

    def __init__(self, result: int) -> None:
        self.result = result


class Tangents(NamedTuple):
    """(*inputs, *tangents of the varied) -> (*results, *tangents of the active results)"""

    executable: Executable
    outputs_active: tuple[bool, ...]

    @property
    def source(self) -> str:
        return self.executable.source


class Pullback:
    """The two halves, as `vjp` runs them."""

    def __init__(
        self, forward: Executable, backward: Executable, halves: Halves, varied: Sequence[bool]
    ) -> None:
        self.forward, self.backward, self.halves = forward, backward, halves
        is_number = [isinstance(var.type, Scalar) for var in halves.forward.params]
        active = [k for k, flag in enumerate(halves.active) if flag]
        self.to_keep = [k for k, flag in enumerate(is_number) if not flag and k not in forward.written]
        self.shadowed = [k for k in active if not is_number[k]]
        as_found = [k for k in active if is_number[k]] + self.shadowed
        self.order = [as_found.index(k) for k in active if varied[k]]

    def run(self, given: Sequence[Any]) -> tuple[Sequence[Any], Callable[..., Sequence[Any]]]:
        """The results, and what takes the seeds of the active ones to the adjoints of the varied inputs."""
        inputs, count = list(given), len(self.halves.outputs_active)
        for k in self.to_keep:  # The caller may change them before the pullback runs.
            inputs[k] = kept_copy(inputs[k])
        everything = execute(self.forward, *inputs)

        def pull(*seeds: Any) -> list[Any]:
            shadows = [shadow_for(inputs[k]) for k in self.shadowed]
            found = (*execute(self.backward, *everything[count:], *seeds, *shadows), *shadows)
            return [found[k] for k in self.order]

        return everything[:count], pull

    @property
    def source(self) -> str:
        return f"{self.forward.source}\n\n{self.backward.source}"


def kept_copy(value: Any) -> Any:
    """A private copy. A matrix's strides decide which of its reshapes are views, so it keeps them."""
    return with_same_strides(value) if type(value) is np.ndarray and value.ndim > 1 else snapshot(value)


def shadow_for(value: Any) -> Any:
    is_plain = type(value) is np.ndarray and value.ndim == 1  # `zeros` is several times quicker.
    return np.zeros(len(value), value.dtype) if is_plain else np.zeros_like(value)


def gradient(function: Function, program: Program, request: Request) -> Executable | None:
    """(*inputs) -> (*results, *gradients of the varied), or None if the result is not one real number."""
    seeds: list[Seed | None] = [None] * len(function.body.results)
    position = _objective(function, program, request.has_aux)
    if position is None:
        return None
    if is_inexact(type_of(function.body.results[position])):
        seeds[position] = Seed.ONE
    derive = functools.partial(reverse_mode, varied=program.varied, seeds=tuple(seeds))
    return with_native_form(function, derive, request.backend, program.jitted)


def slope(function: Function, program: Program, request: Request) -> Executable | None:
    """The same as `gradient` by forward mode, or None unless there is one real number to vary."""
    varied = [var.type for var, flag in zip(function.params, program.varied, strict=True) if flag]
    position = _objective(function, program, request.has_aux)
    if position is None or len(varied) != 1 or not isinstance(varied[0], Scalar) or kind_of(varied[0]) != "f":
        return None
    forward = forward_mode(function, program.varied)
    derived, active = forward.function, forward.outputs_active
    if not active[position]:
        return None
    result = derived.body.results[len(active) + sum(active[:position])]
    if not isinstance(type_of(result), Scalar) or dtype_of(type_of(result)) != dtype_of(varied[0]):
        return None
    derived.body.results[len(active) :] = [result]
    replace_uses(derived.body, {derived.params.pop(): varied[0].cls(1)})
    return executable(optimize(derived), program, request)


def cheaper_gradient(function: Function, program: Program, request: Request) -> Executable | None:
    """With one input, forward mode spares a loop its tape, unless the user has said how to reverse it."""
    has_loops = any(isinstance(statement, Loop) or call_of(statement) for statement in walk(function.body))
    by_forward_mode = has_loops and not has_requests(function) and slope(function, program, request)
    return by_forward_mode or gradient(function, program, request)


def tangents(function: Function, program: Program, request: Request) -> Tangents:
    forward = forward_mode(function, program.varied)
    made = range(len(function.body.results), len(forward.function.body.results))
    derived = with_private_results(forward.function, made)
    code = executable_tangents(derived, sum(program.varied), request.backend, jitted=program.jitted)
    return Tangents(code, forward.outputs_active)


def tangents_alone(function: Function, program: Program, request: Request) -> Tangents:
    """(*inputs, *tangents of the varied) -> tangents of the active results.

    What only the results need is dropped.
    """
    forward = forward_mode(function, program.varied)
    del forward.function.body.results[: len(forward.outputs_active)]
    derived = optimize(forward.function)
    derived = with_private_results(derived, range(len(derived.body.results)))
    return Tangents(executable(derived, program, request), forward.outputs_active)


def pullback(function: Function, program: Program, request: Request) -> Pullback:
    halves = reverse_halves(function, program.varied)
    return Pullback(
        *executable_halves(halves, request.backend, jitted=program.jitted), halves, program.varied
    )


def jitted(function: Function, program: Program, request: Request) -> Executable:
    """As `itself`, but "auto" is native from the first call."""
    return itself(function, dataclasses.replace(program, jitted=True), request)


def itself(function: Function, program: Program, request: Request) -> Executable:
    """(*inputs) -> results"""
    takes_spectra = (
        getattr(op.function, "__module__", "") == ties.__name__ for op in all_operations(function)
    )
    if not is_repeatable(function) and any(takes_spectra):
        raise NotStatic("it has effects, and a derivative of eigenvectors may have to be taken again")
    if leaves_state(function) and any(isinstance(type_of(x), Array) for x in function.body.results):
        raise NotStatic("it returns an array that may be part of the state that it changes")

    def finished(form: Function) -> Function:  # A transform with nothing to vary takes out the markers.
        return forward_mode(form, (False,) * len(form.params)).function

    looped = with_loops(function)
    return Executable(
        finished(function), request.backend, jitted=program.jitted, native=lambda: looped and finished(looped)
    )


def executable(function: Function, program: Program, request: Request) -> Executable:
    return Executable(function, request.backend, jitted=program.jitted)


def _objective(function: Function, program: Program, has_aux: bool) -> int | None:
    """Which result the gradient is of."""
    results = function.body.results
    slot: Any = program.rebuild_tangent([Slot(k) for k in range(len(results))])
    if has_aux:
        slot = slot[0] if isinstance(slot, (tuple, list)) and len(slot) == 2 else None
    if not isinstance(slot, Slot):
        return None
    type_ = type_of(results[slot.result])
    return slot.result if kind_of(type_) in "biuf" and not ndim_of(type_) else None
