"""From tangent code, code that tells what depends on what: every partial counts as one.

    d_y = cos(x) * d_x - where(x > 0, d_u, d_v)   ->   d_y = (d_x + d_u + d_v) mod PRIME

A NaN among its tangents then reaches just the results that depend on that input along the path that runs,
even through a partial that is zero here. Given fixed random integers, its results are a fingerprint of that
structure: the sums are exact, so no dependence is too slight to show.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence

import numpy as np

from s2sad.autodiff.batch.varying import Varying, elements_read
from s2sad.ir.inlining import without_calls
from s2sad.ir.nodes import Function, Op, Operand, Var, all_blocks, as_var, type_of
from s2sad.ir.primitive import Primitive, Sharing, Structural
from s2sad.ir.rewrite import clone
from s2sad.ir.types import Scalar, dtype_of, kind_of
from s2sad.rules.core.products import MATRIX_PRODUCTS
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, directions

PRIME = 2**31 - 1
_SINGLE_PRECISION_PRIME = 1_000_003

_TURN = 0.6 + 0.8j
"""A complex partial mixes the real and the imaginary part."""

_ARITHMETIC = (np.multiply, np.divide, np.add, np.subtract, np.negative, np.where)
_ACCUMULATIONS = (arrays.add_into, arrays.subtract_from, np.add.at)
_SUMS = (np.sum, np.cumsum, *MATRIX_PRODUCTS)
_MOVES = (np.copy, np.ndarray.copy, np.array, np.concatenate, np.full, float)
_SCRAMBLED = Primitive(directions.scrambled, type_of, None)


def dependence(function: Function, tangents: Sequence[bool]) -> Function:
    function = clone(without_calls(function, "finding its sparsity"))
    varying = Varying(function, tangents)
    for block in all_blocks(function.body):
        builder = Builder()
        for statement in block.body:
            builder.origin = statement.origin
            if isinstance(statement, Op) and elements_read(statement) in varying:
                _count(builder, statement, varying)
            else:
                builder.add(statement)
        block.body = builder.block.body
    return function


def _count(builder: Builder, op: Op, varying: Varying) -> None:
    """Add what stands in for an operation on tangents."""
    if op.function in _ACCUMULATIONS:
        add = np.add.at if op.function == np.add.at else arrays.add_into
        builder.emit(add, *op.args[:2], _reduced(builder, op.args[2]))
        return
    if op.primitive.ufunc in _ARITHMETIC:
        _total(builder, op, varying)
    elif op.function in _SUMS:
        args = (x if x in varying else _filled(builder, x, 1, op) for x in op.args)
        _reduced(builder, _mixed(builder, builder.operation(op.primitive, tuple(args), dict(op.options))))
    elif _only_moves(op) or len(op.outs) != 1 or kind_of(op.out.type) not in "fc":
        builder.add(op)
        return
    else:  # Its own partials stay, so the fingerprint changes with them, which is on the safe side.
        result = builder.operation(op.primitive, op.args, dict(op.options))
        if _mixed(builder, result) is result:
            builder.operation(_SCRAMBLED, (result,), {})
    builder.block.body[-1].outs = op.outs


def _only_moves(op: Op) -> bool:
    if op.sharing is not Sharing.FRESH or isinstance(op.primitive.derivative, Structural):
        return True
    return op.function in _MOVES or getattr(op.function, "__module__", None) == arrays.__name__


def _total(builder: Builder, op: Op, varying: Varying) -> None:
    # The other operands still decide the shape.
    terms = [x if x in varying else _filled(builder, x, 0, op) for x in op.args]
    total = terms[0] if len(terms) > 1 else 0.0
    for term in terms[1:] or terms:
        total = builder.emit(operator.add, total, term)
    if kind_of(op.out.type) == "c":
        builder.emit(operator.mul, total, _TURN)
    elif sum(x in varying for x in op.args) > 1:
        _reduced(builder, total)


def _mixed(builder: Builder, value: Var) -> Operand:
    return builder.emit(operator.mul, value, _TURN) if kind_of(value.type) == "c" else value


def _reduced(builder: Builder, value: Operand) -> Operand:
    if kind_of(type_of(value)) != "f":
        return value
    prime = float(_SINGLE_PRECISION_PRIME if dtype_of(type_of(value)) == np.float32 else PRIME)
    quotient = builder.emit(np.floor, builder.emit(operator.mul, value, 1 / prime))
    return as_var(builder.emit(operator.sub, value, builder.emit(operator.mul, quotient, prime)))


def _filled(builder: Builder, like: Operand, value: int, op: Op) -> Operand:
    if isinstance(type_of(like), Scalar):
        return float(value)
    return as_var(builder.emit(np.ones_like if value else np.zeros_like, like, dtype=dtype_of(op.out.type)))
