"""The `Evaluator`, put together from the layers below."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

from s2sad.frontend.calling import resolution
from s2sad.frontend.calling.callees import Callees
from s2sad.frontend.calling.helpers import Helpers
from s2sad.frontend.calling.recursion import Recursions
from s2sad.frontend.guards.world import World
from s2sad.frontend.heap import containers, flattening, operands
from s2sad.frontend.lower import binding, inlining
from s2sad.frontend.semantics import (
    built_ins,
    dict_methods,
    list_methods,
    presumptions,  # noqa: F401 (it registers an intrinsic)
    subscripts,
)
from s2sad.frontend.semantics.iterating import iteration, iterators
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import NO_KEYWORDS, Evaluator
from s2sad.frontend.values import predicates
from s2sad.frontend.values.kinds import Args, External, Keywords, Spread, Value
from s2sad.ir.nodes import Operand, Var

_REGISTERING = (built_ins, dict_methods, iterators, list_methods, subscripts)
"""Importing these registers their intrinsics."""


class Lowering(Evaluator):
    def __init__(self, ir: Emitter, env: Environment, world: World) -> None:
        super().__init__(ir, env, world)
        callees = Callees(self)
        self._helpers, self._recursions = Helpers(self, callees), Recursions(self, callees)

    def call(self, function: Value, args: Sequence[Value], kwargs: Keywords = NO_KEYWORDS) -> Value:
        return resolution.call(self, function, tuple(args), kwargs)

    def inline(self, function: Value, args: Args, kwargs: Keywords) -> Value:
        if args and type(args[-1]) is Spread:
            args = binding.spread(self, function, args, kwargs)
        bind = functools.partial(binding.bound_frame, self, function, args, kwargs)
        frame = bind()
        if frame.scope.is_generator:
            recur = functools.partial(self._recursions.generate, function, frame, bind)
            return inlining.generator(self, frame, recur if self._recursions.is_recursive(frame) else None)
        if self._recursions.is_recursive(frame):
            return self._recursions.call(function, frame, bind)
        if frame.is_rule:
            return inlining.lower_body(self, frame)
        return self._recursions.watching(function, frame, lambda: self._helpers.call(function, frame))

    def items(self, iterable: Value) -> list[Value]:
        return iteration.items(self, iterable)

    def opened(self, external: External) -> Value:
        return containers.opened(self, external)

    # For the `static` handlers in `rules/`, which is an earlier layer and cannot import these functions.

    def constant(self, value: Value) -> Any:
        return operands.constant(self, value)

    def array(self, value: Value) -> Operand:
        return operands.array(self, value)

    def class_of(self, value: Value) -> type:
        return predicates.class_of(value)

    def flatten(self, value: Value) -> tuple[list[Operand], flattening.Rebuild]:
        return flattening.flatten(self, value)

    def emit(self, function: Any, /, *args: Operand, **options: Any) -> Var:
        return self.ir.emit(function, *args, **options)
