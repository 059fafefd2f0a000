"""Straight-line code at many points at once, as whole-array operations along a last axis.

    array([y[1], -k * sum(y)])   ->   array([y[1], -k * sum(y, axis=0)])      # y has shape (2, count)

It is vector mode's transform, widened from tangents to values of any kind.
"""

from __future__ import annotations

import contextlib
import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.autodiff.batch.loop import last_axis_from_first, sizes
from s2sad.autodiff.batch.transform import Batcher
from s2sad.autodiff.batch.varying import Varying, elements_read
from s2sad.autodiff.building import RULE_MARKERS
from s2sad.errors import NotStatic
from s2sad.ir.nodes import (
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Role,
    Var,
    all_blocks,
    type_of,
    variables,
)
from s2sad.ir.primitive import Sharing
from s2sad.ir.types import Array, Scalar, dtype_of, is_inexact, kind_of, ndim_of
from s2sad.rules.core.indexing import STORES, index_parts, is_basic
from s2sad.rules.core.products import MATRIX_PRODUCTS
from s2sad.rules.core.shapes import reduced_axes
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, careful, lengths

_MOVES = (*STORES, operator.getitem, np.array, np.copy, arrays.snapshot, arrays.cast, float)
_REDUCTIONS = (np.any, np.all, np.max, np.min, np.prod, np.sum)


class Points(Varying):
    """Unlike a tangent, a point may decide a test or an index."""

    def __init__(self, function: Function, given: Sequence[bool]) -> None:
        with contextlib.suppress(NotStatic):
            super().__init__(function, given)


def unmask_writes(function: Function) -> None:
    """`y[y < 0] = 0` becomes `y[...] = where(y < 0, 0, y)`."""
    for block in all_blocks(function.body):
        builder = Builder(Role.RULE)
        for op in block.body:
            if isinstance(op, Op) and op.function is operator.setitem:
                target, mask, value = op.args
                is_mask = type_of(mask) == Array(np.dtype(bool), target.type.ndim)
                if is_mask and isinstance(type_of(value), Scalar):
                    op.args = target, ..., builder.emit(np.where, mask, value, target)
            builder.add(op)
        block.body = builder.block.body


class PointBatcher(Batcher):
    """Raises `NotStatic` where the points would part ways."""

    def batched(self, function: Function) -> Function:
        """`(*params, count) -> results`, each with an axis of points."""
        self.role = Role.RULE
        params = self.renewed(function.params)
        self.statements(function.body)
        self.block.results = list(map(self.spread, function.body.results))
        return Function(function.name, [*params, self.count], self.block)

    def statements(self, block: Block) -> None:
        for statement in block.body:
            if isinstance(statement, If) and statement.test in self.varying:
                raise NotStatic("a point decides a branch")
            if isinstance(statement, Loop):
                go = None if statement.go is None else statement.params[statement.go]
                if (statement.bounds, go) in self.varying:
                    raise NotStatic("a point decides how long a loop runs")
        super().statements(block)

    def _operation(self, op: Op) -> None:
        made = self._by_own_rule(op) if elements_read(op) in self.varying else None
        if made is None:
            super()._operation(op)
        else:
            dtype = dtype_of(op.out.type)
            self.mapping[op.out] = (
                made if dtype_of(made.type) == dtype else self.emit(arrays.cast, made, dtype=dtype)
            )

    def for_each(self, value: Operand) -> Any:
        """Unlike vector mode's, it can be differentiated."""
        dtype, ndim = dtype_of(type_of(value)), ndim_of(type_of(value))
        if dtype is None:
            raise NotStatic("a point decides something other than a number")
        shape = sizes(self, self.emit(np.shape, value)) if ndim else ()
        value = self.emit(operator.getitem, value, (..., None)) if ndim else value
        return self.emit(np.full, (*shape, self.count), value, dtype=dtype)

    def _by_own_rule(self, op: Op) -> Any:
        """None leaves it to vector mode, which knows only of numbers that carry a derivative."""
        function, ufunc, args = op.function, op.primitive.ufunc, op.args
        ranks = [ndim_of(type_of(arg)) for arg in args]
        if function in (bool, operator.not_) and not ranks[0]:
            return self.emit(np.not_equal if function is bool else np.equal, self.new(args[0]), 0)
        if function is int and not ranks[0]:
            return self.emit(np.trunc, self.emit(arrays.cast, self.new(args[0]), dtype=np.dtype(float)))
        if function in RULE_MARKERS:
            return self.again(op, *map(self.spread, args))
        if function is np.searchsorted and args[0] not in self.varying:
            return self.again(op, *self.new(args))
        if function in _REDUCTIONS and {name for name, value in op.options.items() if value} <= {"axis"}:
            axes = reduced_axes(ranks[0] or 0, op.options.get("axis"))
            return self.again(op, self.new(args[0]), axis=axes) if axes else self.new(args[0])
        if function is np.linalg.norm and ranks[0] == 1 and not op.options:
            return self.again(op, self.new(args[0]), axis=0)
        if function is lengths.nonzero_norm and ranks[0] == 1 and not op.options:
            return self.again(op, *map(self.spread, args), axis=0)
        if function in MATRIX_PRODUCTS and ranks[1] == 1 and all(arg in self.varying for arg in args):
            return self.emit(np.sum, self.emit(operator.mul, *self.new(args)), axis=-2)
        if function in MATRIX_PRODUCTS and ranks == [1, 2] and all(arg in self.varying for arg in args):
            left = self.emit(operator.getitem, self.new(args[0]), (slice(None), None))
            return self.emit(np.sum, self.emit(operator.mul, left, self.new(args[1])), axis=0)
        if function in MATRIX_PRODUCTS and ranks == [2, 2] and all(arg in self.varying for arg in args):
            stacks = [self.emit(np.transpose, self.new(x), (2, 0, 1)) for x in args]
            return last_axis_from_first(self, self.again(op, *stacks))
        if function is operator.getitem and args[1] in self.varying:
            return self._looked_up(op, *args)
        if ufunc is not None and len(op.outs) == 1:
            return None if op.options else self._elementwise(op)
        moved = args[2] if function in STORES else args[0]
        steering = [var for var in variables(args) if not is_inexact(var.type) and var in self.varying]
        is_moved = function in _MOVES or op.sharing is not Sharing.FRESH
        if set(steering) - set(variables(moved) if is_moved else ()):
            raise NotStatic("a point decides an index or a size")
        if ranks[0] and not all(is_inexact(var.type) for var in op.outs) and not is_moved:
            raise NotStatic(f"a point may decide the size of what {op.primitive.name} gives")
        return None

    def _elementwise(self, op: Op) -> Any:
        ufunc, dtype = op.primitive.ufunc, dtype_of(op.out.type)
        args = list(map(self.aligned, op.args))
        if ufunc is not np.where and kind_of(op.out.type) != "b":  # `True + True` is 2, but not in NumPy.
            cast = functools.partial(self.emit, arrays.cast, dtype=dtype)
            args = [cast(x) if isinstance(x, Var) and kind_of(x.type) == "b" else x for x in args]
        if getattr(op.function, "__module__", "") in ("_operator", careful.__name__) or op.function is ufunc:
            role, self.role = self.role, op.role
            made = self.operation(op.primitive, tuple(args), {})  # An array of floats widens a float32.
            self.role = role
            return made
        try:
            return self.emit(ufunc, *args)
        except LookupError:
            return None

    def _looked_up(self, op: Op, table: Var, index: Operand) -> Any:
        """`table[k]`, for a table that all points share."""
        if table in self.varying or not all(isinstance(type_of(x), Scalar) for x in index_parts(index)):
            raise NotStatic("a point decides a slice, a mask, or an index into its own values")
        if not is_basic(index):
            raise NotStatic("a point's test is used as an index")
        return last_axis_from_first(self, self.emit(operator.getitem, self.new(table), self.new(index)))
