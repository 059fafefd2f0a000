"""From tangent code, code that tells what depends on what: every partial counts as one.

    d_y = cos(x) * d_x - where(x > 0, d_u, d_v)   ->   d_y = (0 * x + d_x) + (d_u + d_v)

A NaN among its tangents then reaches exactly the results that depend on that input along the path that runs,
even through a partial that is zero here. Given fixed positive tangents, its results change only if that structure does.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence

import numpy as np

from s2sad.ir.nodes import Block, Function, Op, Operand, blocks_of, type_of, walk
from s2sad.ir.rewrite import clone
from s2sad.ir.types import Scalar, dtype_of
from s2sad.rules.core.products import MATRIX_PRODUCTS
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays
from s2sad.transform.batch_varying import Varying

_ARITHMETIC = (np.multiply, np.divide, np.add, np.subtract, np.negative, np.where)


def dependence(function: Function, tangents: Sequence[bool]) -> Function:
    function = clone(function)
    varying = Varying(function, tangents)
    blocks = [function.body, *(block for statement in walk(function.body) for block in blocks_of(statement))]
    for block in blocks:
        builder = Builder()
        for statement in block.body:
            builder.origin = statement.origin
            if (
                isinstance(statement, Op)
                and statement.args in varying
                and _replaced(builder, statement, varying)
            ):
                builder.block.body[-1].outs = statement.outs
            else:
                builder.add(statement)
        block.body = builder.block.body
    return Function(
        function.name, function.params, Block(function.body.body, function.body.results), function.shared
    )


def _replaced(builder: Builder, op: Op, varying: Varying) -> bool:
    """Add what stands in for an operation on tangents, if anything does."""
    if op.function is arrays.subtract_from:
        builder.emit(arrays.add_into, *op.args)
    elif op.primitive.ufunc in _ARITHMETIC:
        # The other operands still decide the shape.
        terms = [x if x in varying else _filled(builder, x, 0, op) for x in op.args]
        total = terms[0] if len(terms) > 1 else 0.0
        for term in terms[1:] or terms:
            total = builder.emit(operator.add, total, term)
    elif op.function in MATRIX_PRODUCTS:
        builder.emit(op.function, *(x if x in varying else _filled(builder, x, 1, op) for x in op.args))
    else:
        return False
    return True


def _filled(builder: Builder, like: Operand, value: int, op: Op) -> Operand:
    if isinstance(type_of(like), Scalar):
        return float(value)
    return builder.emit(np.ones_like if value else np.zeros_like, like, dtype=dtype_of(op.out.type))
