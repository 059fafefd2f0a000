"""Computing an array again in the reverse sweep, rather than keeping it.

NumPy makes a pass through memory for each operation, so for Python that never pays. Native code fuses them
with the adjoint that reads them, where a few additions cost less than a trip to a tape and back.
"""

from __future__ import annotations

import operator
from collections.abc import Mapping

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.analysis.shapes import ONE, Shapes
from s2sad.ir.calls import call_of, with_callees
from s2sad.ir.nodes import Function, Loop, Op, Var, all_blocks, operations, variables, walk
from s2sad.ir.rewrite import replace_inputs
from s2sad.ir.types import Array
from s2sad.rules.core.indexing import index_parts
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays

_SIMPLE = (np.add, np.subtract, np.multiply, np.negative, np.square, np.absolute, np.maximum, np.minimum)
_TESTS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_LOGIC = (np.logical_and, np.logical_or, np.logical_not, np.bitwise_and, np.bitwise_or, np.invert)
_COSTS = {**dict.fromkeys((*_SIMPLE, *_TESTS, *_LOGIC), 0.08), np.divide: 0.3, np.sqrt: 0.45}
"""Where to keep an array of doubles costs 1."""
_LENGTH = 4
"""What an axis is taken to multiply the size by."""


def has_array_loops(function: Function) -> bool:
    """Whether there is anything to gain."""
    first, *callees = with_callees(function)
    bodies = [each.body for each in walk(first.body) if isinstance(each, Loop)] + [x.body for x in callees]
    return any(share_of(op) is not None for body in bodies for op in body.body if isinstance(op, Op))


def share_of(op: Op) -> float | None:
    """What it costs to compute an array again, for each unit that it would cost to keep it."""
    if call_of(op) or len(op.outs) != 1 or not isinstance(op.out.type, Array):
        return None
    is_square = op.primitive.ufunc is np.power and type(op.args[1]) is int and op.args[1] == 2
    return _COSTS[np.multiply] if is_square or op.function is np.where else _COSTS.get(op.primitive.ufunc)


def size_of(var: Var, shapes: Shapes, makers: Mapping[Var, Op]) -> float:
    """Relative to a vector. A slice such as `x[:, 0:1]` counts as a column."""
    maker = makers.get(var)
    if (
        maker is not None
        and maker.function in (np.transpose, arrays.snapshot)
        and isinstance(maker.args[0], Var)
    ):
        return size_of(maker.args[0], shapes, makers)
    parts = index_parts(maker.args[1]) if maker is not None and maker.function is operator.getitem else ()
    short = sum(
        type(x) is slice and type(x.stop) is int and x.stop == 1 + (x.start or 0)
        for x in parts
        if not variables(x)
    )
    return float(_LENGTH ** (sum(size != ONE for size in shapes.of(var)) - short - 1))


def copy_stretched_operands(function: Function) -> None:
    """In `x.T - x`, copy the column if it is written later. It can then be kept in place of the matrix."""
    memory, shapes = Memory(function), Shapes(function)
    makers = {out: op for op in operations(function.body) for out in op.outs}
    for block in all_blocks(function.body):
        builder = Builder()
        for op in block.body:
            if isinstance(op, Op) and memory.loops[op] and share_of(op) is not None:
                changing = [
                    x
                    for x in variables(op.args)
                    if isinstance(x.type, Array) and memory.may_change_after(x, op)
                ]
                if all(size_of(x, shapes, makers) < size_of(op.out, shapes, makers) for x in changing):
                    builder.origin = op.origin
                    replace_inputs(op, {x: builder.emit(arrays.snapshot, x) for x in changing})
            builder.add(op)
        block.body = builder.block.body
