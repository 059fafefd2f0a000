"""Appending to the core form. Nothing here knows of Python's syntax, or of variables and frames."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.analysis.alternatives import Assumptions, TypeQuery
from s2sad.frontend.guards.integers import Integers
from s2sad.frontend.guards.world import World
from s2sad.frontend.state.heap import Heap
from s2sad.frontend.values.kinds import Value
from s2sad.frontend.values.layout import Layout
from s2sad.ir.nodes import Function, Op, Operand, Role, Var, type_of
from s2sad.ir.primitive import Primitive
from s2sad.ir.rewrite import clone_block
from s2sad.ir.types import Opaque
from s2sad.rules.symbolic import Builder
from s2sad.runtime import markers

T = TypeVar("T")
_NOT_NUMBERS = (Opaque(np.ndarray), Opaque(np.void))


class Emitter(Builder):
    """A builder that also keeps what later decisions need to know of the code so far."""

    def __init__(self, world: World, layout: Layout, modes: tuple[str, ...]) -> None:
        super().__init__(Role.USER)
        self.integers = Integers(world)
        self.heap = Heap(self, world, layout)
        self.modes = modes
        """The transforms that will be applied to this code, outermost first."""
        self.in_rule = False
        """Whether the operations now being made come from a rule's source, rather than the user's."""
        self.assumptions = Assumptions()
        self.effects = 0
        """How many operations so far would be noticed if they ran twice."""
        self.negations: dict[Var, Var] = {}
        """`a` for each `not a`."""
        self.written: list[Operand] = []
        """The target of each write so far, or None where it is not known."""
        self.before_operation: Callable[[Op], None] | None = None
        """Within a `try`, it sees each operation first, and leads what that may raise to the handler."""

    def operation(self, primitive: Primitive, args: tuple[Operand, ...], options: dict[str, Any]) -> Value:
        if self.before_operation:
            self.before_operation(Op(primitive, args, options, [], self.origin, self.role))
        result: Value = super().operation(primitive, args, options)
        op = self.block.body[-1]
        assert isinstance(op, Op)
        for out in op.outs:
            if type(out.type) is Opaque and out.type in _NOT_NUMBERS:
                raise NotStatic("an array is made of objects, records or text")
        if primitive.writes:
            self.written.append(op.args[0])
        self.effects += primitive.effect and op.function is not markers.throw
        if op.function is operator.not_:
            self.negations[op.out] = op.args[0]
        self.integers.note(op)
        return result

    def emit(self, function: Any, /, *args: Operand, **kwargs: Any) -> Var:
        """Append a primitive that has one result or none, whatever other rules the function has."""
        result: Var = super().emit(function, *args, **kwargs)
        return result

    def emit_several(self, function: Any, /, *args: Operand) -> tuple[Var, ...]:
        results: tuple[Var, ...] = super().emit(function, *args)
        return results

    def splice(self, function: Function, inputs: Sequence[Operand]) -> list[Operand]:
        """Inline a function of the core form, and give its results."""
        block = clone_block(function.body, dict(zip(function.params, inputs, strict=True)))
        self.block.body += block.body
        self.written.append(None)
        return block.results

    def ask(self, answer: Callable[..., T], *values: Operand) -> T:
        """`answer(*types)`, as for `isinstance`. It is checked in the end against the values' other types."""
        given = tuple([x if type(x) is Var else Var(type_of(x)) for x in values])
        call = self.assumptions.call if self.in_rule else None
        self.assumptions.queries.append(TypeQuery(answer, given, self.origin, call))
        return answer(*[var.type for var in given])
