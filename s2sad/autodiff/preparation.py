"""Small changes to primal code that make it simpler to differentiate."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from s2sad.analysis.memory import AliasClass, Memory
from s2sad.ir.nodes import (
    UNDEFINED,
    Block,
    Function,
    Loop,
    Op,
    Operand,
    Statement,
    Var,
    all_blocks,
    as_var,
    blocks_of,
    type_of,
)
from s2sad.ir.types import Array, Numeric
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, lists


class _Flow(NamedTuple):
    """`operands[position]` goes into a merge or a list, at a statement of `block` or at its end."""

    operands: list[Operand]
    position: int
    target: Var | None
    block: Block
    place: Statement | Block

    @property
    def source(self) -> Operand:
        return self.operands[self.position]

    def replace(self, builder: Builder, operand: Operand) -> None:
        self.operands[self.position] = operand
        body = self.block.body
        at = len(body) if isinstance(self.place, Block) else body.index(self.place)
        body[at:at] = builder.block.body
        if isinstance(op := self.place, Op):
            op.args = (
                (op.args[0], tuple(self.operands)) if op.function is lists.push else tuple(self.operands)
            )


def _flows(body: Block) -> Iterator[_Flow]:
    for block in all_blocks(body):
        for statement in list(block.body):
            if not isinstance(statement, Op):
                if isinstance(statement, Loop):
                    for k, var in enumerate(statement.params):
                        yield _Flow(statement.inits, k, var, block, statement)
                for inner in blocks_of(statement):
                    yield from (
                        _Flow(inner.results, k, x, inner, inner) for k, x in enumerate(statement.outs)
                    )
            elif statement.function is lists.push:
                items = list(statement.args[1])
                yield from (_Flow(items, k, None, block, statement) for k in range(len(items)))
            elif statement.function is lists.replace_item:
                yield _Flow(list(statement.args), 2, None, block, statement)


def define_arrays(function: Function) -> None:
    """Put an empty array wherever one is undefined, so that every array has a shape to give its zeros."""
    for flow in _flows(function.body):
        type_ = flow.target and flow.target.type
        if flow.source is UNDEFINED and isinstance(type_, (Array, Numeric)):
            builder = Builder()
            if isinstance(type_, Array):
                flow.replace(builder, builder.emit(np.zeros, (0,) * type_.ndim, dtype=type_.dtype))
            else:
                flow.replace(builder, 0.0)


def freeze_finished_arrays(function: Function, exposed: bool) -> None:
    """Copy an array that is filled in and then only handed on, so that what it is handed to is a value.

        new = u.copy(); new[1:] += ...; u = new   ->   ...; u = new.copy()

    Otherwise each trip of such a loop would keep a shadow. The optimiser removes the copy afterwards.
    """
    if not any(isinstance(type_of(flow.source), Array) for flow in _flows(function.body)):
        return
    whole, views = Memory(function), Memory(function, through_flows=False)
    by_class: dict[AliasClass, list[_Flow]] = defaultdict(list)
    for flow in _flows(function.body):
        source = flow.source
        if isinstance(source, Var) and isinstance(source.type, Array) and whole.is_written(source):
            by_class[whole.class_of(source)].append(flow)
    for alias_class, flows in by_class.items():
        parts = {views.class_of(var) for var in alias_class.members}
        if any(part.writes and (part.merged or part.listed or part.given) for part in parts):
            continue
        written = [flow for flow in flows if views.is_written(as_var(flow.source))]
        if any(views.may_change_after(as_var(flow.source), flow.place) for flow in written):
            continue
        if exposed and any(views.class_of(as_var(flow.source)).returned for flow in written):
            continue
        for flow in written:
            builder = Builder()
            flow.replace(builder, builder.emit(arrays.snapshot, flow.source))
