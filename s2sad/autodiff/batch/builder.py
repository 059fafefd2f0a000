"""A builder for code whose tangents or adjoints have a last axis of directions."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

from s2sad.autodiff.batch.loop import one_direction, sizes, with_directions
from s2sad.autodiff.batch.varying import Varying
from s2sad.ir.nodes import (
    UNDEFINED,
    Op,
    Operand,
    Var,
    map_leaves,
    substitute,
    type_of,
)
from s2sad.ir.primitive import Primitive
from s2sad.ir.types import INT, Stack, Type, ndim_of
from s2sad.rules.symbolic import Builder
from s2sad.runtime import directions

_FOR_EACH = Primitive(
    directions.for_each_direction, lambda value, count: with_directions(type_of(value)), None
)


class BatchBuilder(Builder):
    """Its methods take operands of the original function, and give operands of the new one."""

    def __init__(self, varying: Varying) -> None:
        super().__init__()
        self.varying = varying
        self.count = Var(INT, "directions")
        self.mapping: dict[Var, Operand] = {}
        self.same_layout: set[Var] = set()
        """The arrays `a` for which `a[..., k]` has the layout that `a` had without directions."""

    def new(self, operand: Operand) -> Any:
        return substitute(operand, self.mapping)

    def aligned(self, operand: Operand) -> Any:
        """The operand, made to broadcast against one that has directions."""
        if operand in self.varying or not ndim_of(type_of(operand)):
            return self.new(operand)
        return self.emit(operator.getitem, self.new(operand), (..., None))

    def spread(self, operand: Operand) -> Any:
        """The operand with an axis of directions, whether or not it varies.

        So with each of a list of them.
        """

        def spread_one(leaf: Operand) -> Any:
            if leaf is UNDEFINED or leaf in self.varying:
                return self.new(leaf)
            return self.for_each(self.new(leaf))

        return map_leaves(spread_one, operand)

    def for_each(self, value: Operand) -> Any:
        return self.operation(_FOR_EACH, (value, self.count), {})

    def shape(self, shape: Operand) -> tuple[Operand, ...]:
        return (*sizes(self, self.new(shape)), self.count)

    def in_one_direction(self, operand: Operand) -> Any:
        """Something with the shape that the operand had."""
        if operand not in self.varying or isinstance(type_of(operand), Stack):
            return self.new(operand)
        return one_direction(self, self.new(operand), 0, type_of(operand))

    def again(self, op: Op, *args: Operand, **options: Any) -> Any:
        """The same operation on new operands."""
        outs = [Var(self.new_type(var)) for var in op.outs]
        self.add(Op(op.primitive, args, {**op.options, **options}, outs, op.origin, op.role))
        return outs[0] if len(outs) == 1 else tuple(outs)

    def renewed(self, originals: Sequence[Var]) -> list[Var]:
        copies = [Var(self.new_type(var), var.name) for var in originals]
        self.mapping.update(zip(originals, copies, strict=True))
        return copies

    def new_type(self, var: Var) -> Type:
        if isinstance(var.type, Stack):
            fields = zip(var.type.fields, self.varying.fields(var), strict=True)
            return Stack(tuple(with_directions(field) if varies else field for field, varies in fields))
        return with_directions(var.type) if var in self.varying else var.type
