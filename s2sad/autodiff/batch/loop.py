"""Vector mode as a loop over directions: what native code does, and what serves where no batch rule does.

d_y = f(x, d_x)   ->   for j in range(count): d_y[..., j] = f(x, d_x[..., j])
"""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.nodes import (
    UNDEFINED,
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Role,
    Var,
    as_var,
    type_of,
    variables,
)
from s2sad.ir.rewrite import clone_block
from s2sad.ir.types import FLOAT, INT, Array, Scalar, Type, dtype_of, ndim_of
from s2sad.rules.symbolic import Builder


def with_directions(type_: Type) -> Array:
    dtype, ndim = dtype_of(type_), ndim_of(type_)
    if dtype is None or ndim is None:
        raise NotStatic(f"a {type_} cannot be given an axis of directions")
    return Array(dtype, ndim + 1)


def sizes(builder: Builder, shape: Operand) -> tuple[Operand, ...]:
    """A shape in any of its forms, as a tuple."""
    if isinstance(shape, (tuple, list)):
        return tuple(shape)
    if isinstance(type_of(shape), Scalar):
        return (shape,)
    ndim = getattr(type_of(shape), "ndim", None)
    if ndim is None:
        raise NotStatic("the rank of an array is not known in advance")
    return tuple(builder.emit(operator.getitem, shape, axis) for axis in range(ndim))


def one_direction(builder: Builder, batched: Var, index: Operand, like: Type) -> Var:
    """A view of, or the number in, one direction."""
    return as_var(
        builder.emit(operator.getitem, batched, index if isinstance(like, Scalar) else (..., index))
    )


def over_directions(function: Function, given: Sequence[bool], wanted: Sequence[bool]) -> Function:
    """(*params, count) -> results, where `given` params and `wanted` results have an axis of directions.

    The whole function runs once for each direction, so it must have no effects.
    """
    pairs = list(zip(function.params, given, strict=True))
    params = [Var(with_directions(var.type) if flag else var.type, var.name) for var, flag in pairs]
    batched = {var: new for (var, flag), new in zip(pairs, params, strict=True) if flag}
    builder, count = Builder(), Var(INT, "directions")
    shared = {var: new for var, new in zip(function.params, params, strict=True) if var not in batched}
    builder.block.results = repeat(builder, function.body, shared, batched, wanted, count)
    return Function(function.name, [*params, count], builder.block)


def repeat(
    builder: Builder,
    block: Block,
    shared: Mapping[Var, Operand],
    batched: Mapping[Var, Var],
    wanted: Sequence[bool],
    count: Operand,
) -> list[Operand]:
    """Add a loop that runs a block for each direction.

    Its `wanted` results are gathered; the rest are the last.
    """
    index = Var(INT, "direction")
    types = [type_of(result) for result in block.results]
    types = [with_directions(type_) if flag else type_ for type_, flag in zip(types, wanted, strict=True)]
    names = [getattr(result, "name", "") for result in block.results]
    params, outs = (list(map(Var, types, names)) for _ in range(2))
    inits = [nothing(builder, type_) for type_ in types]
    users = variables([op.args for op in block.body if isinstance(op, Op) and op.role is Role.USER])
    with builder.inside() as body:
        mapping = dict(shared)
        for var, source in batched.items():
            part = one_direction(builder, source, index, var.type)
            own = part if isinstance(var.type, Scalar) else builder.emit(np.copy, part)
            if var.type in (INT, FLOAT) and var in users:  # `1 / x` raises only for Python's own zero.
                own = builder.emit(int if var.type == INT else float, part)
            mapping[var], own.name = own, var.name
        copy = clone_block(block, mapping)
        body.body += copy.body
        for result, param, flag in zip(copy.results, params, wanted, strict=True):
            body.results.append(rows := gather(builder, result, param, index, count) if flag else result)
            if flag:
                builder.emit(operator.setitem, rows, index, result)
    builder.add(Loop(index, (0, count, 1), params, inits, body, outs, None, builder.origin))
    return [
        last_axis_from_first(builder, out) if flag else out for out, flag in zip(outs, wanted, strict=True)
    ]


def nothing(builder: Builder, type_: Type) -> Operand:
    if isinstance(type_, Array) and type_.ndim:
        return as_var(builder.emit(np.empty, (0,) * type_.ndim, dtype=type_.dtype))
    return UNDEFINED


def gather(builder: Builder, result: Operand, gathered: Var, index: Var, count: Operand) -> Var:
    """The array that has a row for each direction's result. The first shows how large the rows are."""
    is_first = builder.emit(operator.eq, index, 0)
    with builder.inside() as first:
        shape = sizes(builder, builder.emit(np.shape, result)) if ndim_of(type_of(result)) else ()
        first.results = [builder.emit(np.empty, (count, *shape), dtype=dtype_of(gathered.type))]
    rows = Var(gathered.type, gathered.name)
    builder.add(If(is_first, first, Block([], [gathered]), [rows], builder.origin))
    return rows


def last_axis_from_first(builder: Builder, value: Var) -> Operand:
    ndim = ndim_of(value.type) or 0
    if ndim < 3:
        return builder.emit(np.transpose, value) if ndim == 2 else value
    return as_var(builder.emit(np.transpose, value, (*range(1, ndim), 0)))
