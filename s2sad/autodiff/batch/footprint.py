"""How much memory a run holds, which decides how many directions can share one."""

from __future__ import annotations

import operator

import numpy as np

from s2sad.ir.inlining import inline_calls
from s2sad.ir.nodes import Function, Op, Operand, all_blocks, type_of
from s2sad.ir.rewrite import clone
from s2sad.ir.types import Array, is_inexact, ndim_of
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, lists


def with_footprint(function: Function) -> Function:
    """One more result: the size of the largest array that a run makes, and of all that it puts in lists."""
    function = clone(inline_calls(function))
    start = Builder()
    counts = start.emit(np.zeros, 2, dtype=np.dtype(np.int64))
    for block in all_blocks(function.body):
        builder = Builder()
        for statement in block.body:
            builder.add(statement)
            if not isinstance(statement, Op):
                continue
            for item in statement.args[1] if statement.function is lists.push else ():
                if is_inexact(type_of(item)):
                    builder.emit(arrays.add_into, counts, 1, _size(builder, item))
            for var in statement.outs:
                if isinstance(var.type, Array) and is_inexact(var.type):
                    size, largest = _size(builder, var), builder.emit(operator.getitem, counts, 0)
                    larger = builder.emit(
                        arrays.select, builder.emit(operator.gt, size, largest), size, largest
                    )
                    builder.emit(operator.setitem, counts, 0, larger)
        block.body = builder.block.body
    function.body.body[:0] = start.block.body
    function.body.results.append(counts)
    return function


def _size(builder: Builder, value: Operand) -> Operand:
    return builder.emit(np.size, value) if ndim_of(type_of(value)) else 1
