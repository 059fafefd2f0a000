"""Vector mode: one run of a derivative carries many directions, along a last axis of each tangent or adjoint.

    d_y = cos(x) * d_x; d_s = sum(d_y)   ->   d_y = cos(x)[..., None] * d_x; d_s = sum(d_y, axis=0)

With the axis last, indices, axis numbers and broadcasting keep their meaning, so most operations stay.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.autodiff.batch.builder import BatchBuilder
from s2sad.autodiff.batch.loop import repeat
from s2sad.autodiff.batch.rules import rule_for
from s2sad.autodiff.batch.varying import Varying, elements_read
from s2sad.errors import NotStatic
from s2sad.ir.inlining import without_calls
from s2sad.ir.nodes import (
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Var,
    as_var,
    variables,
)
from s2sad.ir.primitive import Sharing
from s2sad.ir.types import dtype_of, ndim_of
from s2sad.runtime import lists


def batch(function: Function, given: Sequence[bool], wanted: Sequence[bool]) -> Function:
    """(*params, count) -> results, where `given` params and `wanted` results have an axis of directions."""
    function = without_calls(function, "many directions at once")
    batcher = Batcher(Varying(function, given))
    params = batcher.renewed(function.params)
    batcher.statements(function.body)
    for result, flag in zip(function.body.results, wanted, strict=True):
        if not flag and result in batcher.varying:
            raise NotStatic("a value shares its memory with a tangent")
        batcher.block.results.append(batcher.spread(result) if flag else batcher.new(result))
    return Function(function.name, [*params, batcher.count], batcher.block)


class Batcher(BatchBuilder):
    def statements(self, block: Block) -> None:
        for statement in block.body:
            self.origin = statement.origin
            if isinstance(statement, Op):
                self._operation(statement)
            elif isinstance(statement, If):
                test = self.new(statement.test)
                then, orelse = (self._block(b, statement.outs) for b in (statement.then, statement.orelse))
                self.add(If(test, then, orelse, self.renewed(statement.outs), statement.origin))
            else:
                self._loop(statement)

    def _into(self, sources: Sequence[Operand], varying: Sequence[bool]) -> list[Operand]:
        return [self.spread(x) if flag else self.new(x) for x, flag in zip(sources, varying, strict=True)]

    def _block(self, block: Block, targets: Sequence[Var]) -> Block:
        with self.inside() as made:
            self.statements(block)
            made.results = self._into(block.results, [var in self.varying for var in targets])
        return made

    def _loop(self, loop: Loop) -> None:
        bounds, inits = (
            self.new(loop.bounds),
            self._into(loop.inits, [var in self.varying for var in loop.params]),
        )
        index = loop.index and self.renewed([loop.index])[0]
        params = self.renewed(loop.params)
        body = self._block(loop.body, loop.params)
        self.add(Loop(index, bounds, params, inits, body, self.renewed(loop.outs), loop.go, loop.origin))

    def _operation(self, op: Op) -> None:
        if getattr(op.function, "__module__", None) == lists.__name__:
            made = self._list_operation(op)
        elif elements_read(op) in self.varying:
            self._check_layout(op)
            rule = rule_for(op)
            made = rule(self, op, *op.args) if rule else None
            made = self._one_at_a_time(op) if made is None else made
        else:
            made = self._shared(op)
        for old, new in zip(op.outs, made if isinstance(made, (tuple, list)) else (made,), strict=True):
            new.name, new.description = new.name or old.name, new.description or old.description
            self.mapping[old] = new

    def _shared(self, op: Op) -> list[Var]:
        """An operation that is the same in all directions, though they may later differ in its result."""
        args = tuple(map(self.in_one_direction, op.args))
        outs = [Var(var.type) for var in op.outs]
        self.add(dataclasses.replace(op, args=args, outs=outs))
        self.same_layout.update(op.outs)
        return [
            self.for_each(new) if old in self.varying else new for old, new in zip(op.outs, outs, strict=True)
        ]

    def _list_operation(self, op: Op) -> Any:
        if op.function is lists.new_list:
            return self.again(op, fields=self.new_type(op.out).fields)  # type: ignore[union-attr]
        items, fields = self.new(op.args[0]), self.varying.fields(op.args[0])
        if op.function is lists.push:
            return self.again(op, items, tuple(self._into(op.args[1], fields)))
        if op.function in (lists.add_to_item, lists.replace_item):
            return self.again(op, items, self.new(op.args[1]), *self._into(op.args[2:], fields))
        if op.function is lists.list_to_array and not fields[0]:
            return self._shared(op)
        return self.again(op, *self.new(op.args))

    def _check_layout(self, op: Op) -> None:
        """Whether `reshape` gives a view depends on the layout, and matters if a write follows."""
        if op.sharing is Sharing.VIEW_OR_COPY and op.function in (np.reshape, np.ravel):
            source = op.args[0]
            always_a_view = op.function is np.reshape and (ndim_of(source.type) or 0) < 2
            if self.varying.memory.may_change_after(source, op) and not (
                always_a_view or source in self.same_layout
            ):
                raise NotStatic("an array is reshaped and then written to")

    def _one_at_a_time(self, op: Op) -> list[Operand]:
        is_view = op.sharing is not Sharing.FRESH
        if op.primitive.writes or (is_view and self.varying.memory.may_change_after(op.outs[0], op)):
            raise NotStatic(f"{op.primitive.name} writes, or gives a view that is written to")
        if any(dtype_of(var.type) is None for var in op.outs):
            raise NotStatic(f"the result of {op.primitive.name} has no known rank")
        used = variables(op.args)
        batched = {var: as_var(self.mapping[var]) for var in used if var in self.varying}
        shared = {var: self.mapping[var] for var in used if var not in batched}
        return repeat(self, Block([op], list(op.outs)), shared, batched, [True] * len(op.outs), self.count)
