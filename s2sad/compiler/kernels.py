"""Kernels: the pieces of a dispatched function, each compiled for the types that it meets."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.analysis.effects import has_side_effect
from s2sad.analysis.memory import Memory
from s2sad.autodiff.checkpoint.replay import generator_of
from s2sad.autodiff.checkpoint.requests import has_step_outside_loops
from s2sad.autodiff.kinks import has_watched_kinks
from s2sad.backend.loading import load
from s2sad.compiler.executable import Executable, Run, executable_halves, executable_tangents
from s2sad.compiler.failures import declining_on_failure
from s2sad.compiler.stages import emit, forward_mode, reverse_halves
from s2sad.errors import NotStatic, SourceError, UnsupportedError
from s2sad.frontend.entry import lower_call
from s2sad.frontend.program import Binder, Declined, Program
from s2sad.ir.calls import all_operations, call_of
from s2sad.ir.nodes import Function, Loop, Op, Origin, Var, operations, type_of, variables, walk
from s2sad.ir.types import Array, Opaque, Scalar, is_inexact, is_mutable
from s2sad.limits import deep_stack
from s2sad.memoisation.compiled import ROUNDINGS, comparisons_in
from s2sad.rules import registry
from s2sad.runtime import markers

Groups = tuple[tuple[int, ...], ...]
MOST_FAMILIES = 4096
_FEW_ON_NUMBERS, _FEW_ON_ARRAYS = 8, 2


class Compiled(NamedTuple):
    """A kernel's code. In forward mode there is no backward half."""

    forward: Executable
    backward: Executable | None
    active: tuple[int, ...]
    """The positions of the inputs that have a tangent or an adjoint."""
    outputs_active: tuple[bool, ...]
    plain_backward: Callable[[], Run] | None = None
    """Gives the backward half in the plain spelling, if it stays in Python and has no effects."""
    is_repeatable: bool = True
    """Whether the backward half has no effects."""
    numpy_cotangents: tuple[int, ...] = ()
    """The positions of the cotangents that are `np.float64`."""


class Kernel:
    """One lowered call. Its code is made on first use, once for each way in which its arrays overlap."""

    def __init__(self, program: Program, mode: str, backend: str) -> None:
        self.program, self.mode, self.backend = program, mode, backend
        self.bind: Binder = program.bind_raw
        params = program.function.params
        self.wraps_numbers = any(map(_wraps_numbers, all_operations(program.function)))
        """Whether it puts numbers into an exception or a text, where their derivatives do not follow."""
        results = variables(program.function.body.results)
        if self.wraps_numbers and any(isinstance(var.type, Opaque) for var in results):
            raise NotStatic("it returns text or an object that is made from numbers")
        memory = Memory(program.function)
        self.written = [k for k, var in enumerate(params) if is_mutable(var.type) and memory.is_written(var)]
        self.arrays = [k for k, var in enumerate(params) if isinstance(var.type, Array)]
        self.opaque = [k for k, var in enumerate(params) if isinstance(var.type, Opaque)]
        self.sequences = [k for k, path in enumerate(program.paths) if path[-1][0] == "asarray"]
        self.inexact = [k for k, var in enumerate(params) if is_inexact(var.type)]
        self.activity = [program.varied[k] for k in self.inexact]
        self.is_constant = not any(self.activity)
        self._variants: dict[Groups, Compiled | NotStatic] = {}

    @functools.cached_property
    def is_pure_operation(self) -> bool:
        """Whether it only makes one number or array from others, so that it can be run again."""
        is_plain = self.program.returns_leaf and not (self.written or self.opaque or self.sequences)
        return is_plain and not (self.has_effects or self.roundings or self.hides_a_rule or self.is_constant)

    @functools.cached_property
    def argument_positions(self) -> list[int] | None:
        """For each input, which of the call's arguments it is. None if some input is anything else."""
        paths = self.program.paths
        are_arguments = all(len(path) == 1 and path[0][0] == "argument" for path in paths)
        return [path[0][1] for path in paths] if are_arguments else None

    @functools.cached_property
    def is_small(self) -> bool:
        """Whether finding and starting it takes longer than its few operations."""
        if self.has_loops or self.program.jitted:
            return False
        has_arrays = self.arrays and not (self.is_constant or self.sequences)
        most = _FEW_ON_ARRAYS if has_arrays else _FEW_ON_NUMBERS
        return sum(1 for _ in operations(self.program.function.body)) <= most

    @functools.cached_property
    def comparisons(self) -> tuple[Origin, ...]:
        return comparisons_in(self.program)

    @functools.cached_property
    def roundings(self) -> list[int]:
        """The positions of the results that are rounded numbers, which may serve as the key of a cache."""
        body = self.program.function.body
        rounded = {op.out for op in operations(body) if op.function in ROUNDINGS or op.function is int}
        return [k for k, result in enumerate(body.results) if type(result) is Var and result in rounded]

    @functools.cached_property
    def texts(self) -> list[str | bytes]:
        """The strings that it was compiled for. It may have read numbers from them."""
        return [each for each in self.bind.__globals__.values() if type(each) in (str, bytes)]

    @functools.cached_property
    def hides_a_rule(self) -> bool:
        """Whether a solver, or a function with a custom rule, is in it: an outer derivative must see that."""
        rules = (rule for rule in registry.all_rules() if rule.custom or rule.first_order)
        ruled = {getattr(rule.function, "__code__", None) for rule in rules}
        return not ruled.isdisjoint(self.program.reached)

    @functools.cached_property
    def has_inner_kinks(self) -> bool:
        """Whether a derivative within it may meet one, so that its point may have to move."""
        return has_watched_kinks(self.program.function)

    @functools.cached_property
    def reaches_outside(self) -> bool:
        """Whether it has an effect other than raising, or drawing from a generator that can be set back."""
        effects = (
            op for op in all_operations(self.program.function) if not call_of(op) and op.primitive.effect
        )
        return any(
            generator_of(op) is None and getattr(op.function, "__module__", None) != markers.__name__
            for op in effects
        )

    @functools.cached_property
    def is_worth_undoing(self) -> bool:
        """Whether it can be run a second time, and does enough work to pay for copying what it writes."""
        return self.has_loops and not self.has_effects

    @functools.cached_property
    def has_effects(self) -> bool:
        return any(map(has_side_effect, operations(self.program.function.body)))

    @functools.cached_property
    def has_loops(self) -> bool:
        return any(
            isinstance(statement, Loop) or call_of(statement)
            for statement in walk(self.program.function.body)
        )

    def compiled(self, shared: Groups = ()) -> Compiled | NotStatic:
        found = self._variants.get(shared)
        if found is None:
            try:
                with deep_stack(), declining_on_failure():
                    found = self._compile(dataclasses.replace(self.program.function, shared=shared))
            except NotStatic as reason:
                found = reason
            self._variants[shared] = found
        return found

    def _compile(self, function: Function) -> Compiled:
        overlapping = {k for group in function.shared for k in group if k in self.inexact}
        varied = tuple(flag or k in overlapping for k, flag in enumerate(self.program.varied))
        jitted = self.program.jitted
        if self.mode == "forward":
            whole = forward_mode(function, varied, exposed=True)
            code = executable_tangents(whole.function, sum(whole.active), self.backend, jitted=jitted)
            return Compiled(code, None, _positions(whole.active), whole.outputs_active)
        if has_step_outside_loops(function):
            raise NotStatic("its reversible step is one of many, which only its caller sees")
        halves = reverse_halves(function, varied)
        forward, backward = executable_halves(halves, self.backend, jitted=jitted)
        is_repeatable = not any(map(has_side_effect, operations(halves.backward.body)))
        in_python = is_repeatable and self.backend == "python"
        plain = functools.cache(lambda: _plainly_spelled(halves.backward)) if in_python else None
        seeded = itertools.compress(halves.forward.body.results, halves.outputs_active)
        active, doubles = _positions(halves.active), [type_of(each) == Scalar(np.float64) for each in seeded]
        return Compiled(
            forward, backward, active, halves.outputs_active, plain, is_repeatable, _positions(doubles)
        )


def _plainly_spelled(function: Function) -> Run:
    with deep_stack():
        return load(emit(function, spelling="plain"))


def _wraps_numbers(op: Op) -> bool:
    makes_object = any(isinstance(var.type, Opaque) for var in op.outs)
    return makes_object and any(is_inexact(var.type) for var in variables(op.args))


def _positions(mask: Sequence[bool]) -> tuple[int, ...]:
    return tuple(k for k, flag in enumerate(mask) if flag)


class Family:
    """The kernels of one callee, for arguments that look alike. Their guards tell them apart."""

    def __init__(self, mode: str, backend: str) -> None:
        self.mode, self.backend = mode, backend
        self.generation = registry.generation
        self.members: list[Kernel | Declined] = []

    def find(
        self, callee: Any, args: Sequence[Any], kwargs: dict[str, Any], is_active: Callable[[Any], bool]
    ) -> tuple[Kernel | Declined, Sequence[Any]] | None:
        """The member that suits this call, and its inputs."""
        for member in self.members:
            inputs = member.bind(callee, args, kwargs)
            if inputs is not None and (
                isinstance(member, Declined)
                or member.activity == [is_active(inputs[k]) for k in member.inexact]
            ):
                return member, inputs
        return None

    def add(
        self, callee: Any, args: Sequence[Any], kwargs: dict[str, Any], is_active: Callable[[Any], bool]
    ) -> tuple[Kernel | Declined, Sequence[Any]]:
        member: Kernel | Declined
        try:
            with deep_stack(), declining_on_failure():
                lowered = lower_call(callee, args, kwargs, lambda _, value: is_active(value), mode=self.mode)
                try:
                    member = lowered if isinstance(lowered, Declined) else self._kernel(lowered)
                except NotStatic as reason:
                    member = Declined(reason, lowered.bind)
        except (NotStatic, SourceError, UnsupportedError) as reason:
            return Declined(reason, _no_call), ()
        self.members = [member, *self.members]  # A new list, since other threads may be reading the old one.
        inputs = member.bind(callee, args, kwargs)
        if inputs is None and isinstance(member, Kernel):
            return Declined(NotStatic("what it reads changed while it was compiled"), _no_call), ()
        return member, inputs or ()

    def _kernel(self, program: Program) -> Kernel:
        return Kernel(program, self.mode, self.backend)


def _no_call(callee: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> None:
    return None


_families: dict[tuple[Hashable, str, str], Family] = {}


def family(key: Hashable, mode: str, backend: str) -> Family:
    found = _families.get((key, mode, backend))
    if found is None or found.generation != registry.generation:
        if len(_families) >= MOST_FAMILIES:
            _families.clear()
        found = _families[key, mode, backend] = Family(mode, backend)
    return found


def families_of(code: Hashable) -> list[Family]:
    """Those of one helper or loop, whose keys start with its code."""
    return [each for (key, _, _), each in list(_families.items()) if type(key) is tuple and key[0] is code]
