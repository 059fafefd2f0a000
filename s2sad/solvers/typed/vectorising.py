"""A callback at many points at once, along a last axis, so that NumPy's cost for a call is paid once.

    k = a if t < 5 else b           k = where(t < 5, a, b)
    array([y[1], -k * y[0]])   ->   array([y[1], -k * y[0]])      # t has shape (m,), and y has (2, m)

It is vector mode's transform, widened to values that decide a branch or an index.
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
from s2sad.autodiff.layouts import with_library_layouts
from s2sad.errors import NotStatic
from s2sad.ir.inlining import without_calls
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
    all_blocks,
    operations,
    type_of,
    variables,
    walk,
)
from s2sad.ir.primitive import Constant, Sharing
from s2sad.ir.rewrite import replace_uses
from s2sad.ir.types import Array, Scalar, dtype_of, is_inexact, kind_of, ndim_of
from s2sad.optimize import optimize
from s2sad.rules.core.indexing import STORES, index_parts, is_basic
from s2sad.rules.core.products import MATRIX_PRODUCTS
from s2sad.rules.core.shapes import reduced_axes
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, markers
from s2sad.solvers.typed.tables import interpolated

_MOVES = (*STORES, operator.getitem, np.array, np.copy, arrays.snapshot, arrays.cast, float)
_REDUCTIONS = (np.any, np.all, np.max, np.min, np.prod, np.sum)
_DISCONTINUOUS = {"remainder", "fmod", "modf", "divmod", "arctan2", "angle", "copysign", "heaviside", "call"}


class _Points(Varying):
    """Unlike a tangent, a point may decide a test or an index."""

    def __init__(self, function: Function, given: Sequence[bool]) -> None:
        with contextlib.suppress(NotStatic):
            super().__init__(function, given)


def may_jump(function: Function, varied: Sequence[bool]) -> bool:
    """Whether a varied input reaches a comparison, a rounding or a branch cut."""
    varying = _Points(function, varied)
    for statement in walk(function.body):
        if isinstance(statement, If) and is_inexact(type_of(statement.test)) and statement.test in varying:
            return True
        if isinstance(statement, Op) and statement.primitive.ufunc not in (np.equal, np.not_equal):
            read = [var for var in variables(elements_read(statement)) if is_inexact(var.type)]
            name = getattr(statement.primitive.ufunc or statement.function, "__name__", "")
            is_step = isinstance(statement.primitive.derivative, Constant) or name in _DISCONTINUOUS
            if read in varying and (is_step or any(kind_of(var.type) == "c" for var in read)):
                return True
    return False


def vectorised(function: Function, given: Sequence[bool]) -> Function:
    """`(*params, count) -> result`, where `given` params and the result have an axis of points."""
    function = optimize(with_library_layouts(without_calls(function, "many points at once")))
    for op in operations(function.body):
        op.role = Role.RULE  # The solver has run the user's own checks.
    _unmask_writes(function)
    while _convert_a_branch(function, _Points(function, given)):
        pass
    batcher = _PointBatcher(_Points(function, given))
    batcher.role = Role.RULE
    params = batcher.renewed(function.params)
    batcher.statements(function.body)
    batcher.block.results = list(map(batcher.spread, function.body.results))
    return optimize(Function(function.name, [*params, batcher.count], batcher.block))


def _unmask_writes(function: Function) -> None:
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


def _raises(block: Block) -> bool:
    return any(isinstance(each, Op) and each.function is markers.throw for each in block.body)


def _convert_a_branch(function: Function, varying: Varying) -> bool:
    """Run both sides of one branch that a point decides, and select. One that only raises is left."""
    for block in all_blocks(function.body):
        for position, branch in enumerate(block.body):
            if not isinstance(branch, If) or branch.test not in varying:
                continue
            sides = [(branch.then, True), (branch.orelse, False)]
            kept = [(side, truth) for side, truth in sides if not _raises(side)]
            if len(kept) < 2 and not branch.outs and not any(side.body for side, _ in kept):
                continue
            builder = Builder(Role.RULE)
            test = builder.emit(bool, branch.test)
            if len(kept) == 2:
                for side, truth in kept:
                    _predicate_writes(side, test, truth)
                    builder.block.body += side.body
                merged = zip(branch.outs, branch.then.results, branch.orelse.results, strict=True)
                results = [_selected(builder, varying, branch, test, *each) for each in merged]
            else:
                checks = [Block(side.body if _raises(side) else []) for side, _ in sides]
                builder.add(If(test, checks[0], checks[1], [], branch.origin))
                builder.block.body += kept[0][0].body if kept else []
                results = kept[0][0].results if kept else branch.then.results
            block.body[position : position + 1] = builder.block.body
            replace_uses(function.body, dict(zip(branch.outs, results, strict=True)))
            return True
    return False


def _select(builder: Builder, test: Var, first: Operand, second: Operand) -> Any:
    are_numbers = all(isinstance(type_of(each), Scalar) for each in (first, second))
    return builder.emit(arrays.select if are_numbers else np.where, test, first, second)


def _selected(builder: Builder, varying: Varying, branch: If, test: Var, out: Var, a: Any, b: Any) -> Any:
    if a is UNDEFINED or b is UNDEFINED or a is b:
        return b if a is UNDEFINED else a
    if dtype_of(out.type) is None or (ndim_of(out.type) and varying.memory.may_change_after(out, branch)):
        raise NotStatic("a point decides which memory is written")
    return _select(builder, test, a, b)


def _predicate_writes(side: Block, test: Var, truth: bool) -> None:
    """`a[i] = x` becomes `a[i] = x if test else a[i]`."""
    for block in all_blocks(side):
        builder = Builder(Role.RULE)
        for op in block.body:
            if isinstance(op, Op) and (op.primitive.writes or op.primitive.fetches):
                if op.function not in STORES:
                    raise NotStatic("a point decides what is done to a list")
                target, index, value = op.args
                old = builder.emit(operator.getitem, target, index) if op.function is operator.setitem else 0
                op.args = target, index, _select(builder, test, *((value, old) if truth else (old, value)))
            builder.add(op)
        block.body = builder.block.body


class _PointBatcher(Batcher):
    def statements(self, block: Block) -> None:
        for statement in block.body:
            if isinstance(statement, If) and statement.test in self.varying:
                self._check(statement)
                continue
            if isinstance(statement, Loop):
                go = None if statement.go is None else statement.params[statement.go]
                if (statement.bounds, go) in self.varying:
                    raise NotStatic("a point decides how long a loop runs")
            super().statements(Block([statement]))

    def _operation(self, op: Op) -> None:
        made = self._by_own_rule(op) if elements_read(op) in self.varying else None
        if made is None:
            super()._operation(op)
        else:
            dtype = dtype_of(op.out.type)
            self.mapping[op.out] = (
                made if dtype_of(made.type) == dtype else self.emit(arrays.cast, made, dtype=dtype)
            )

    def _check(self, branch: If) -> None:
        """If any point would raise, all do. The caller then takes them one at a time."""
        for side, fails in (branch.then, np.not_equal), (branch.orelse, np.equal):
            if _raises(side):
                test = self.emit(np.any, self.emit(fails, self.new(branch.test), 0))
                with self.inside() as failure:
                    self.emit(markers.throw, ValueError())
                self.add(If(test, failure, Block(), []))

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
        if function is interpolated:
            return self.again(op, *self.new(args))
        if function in RULE_MARKERS:
            return self.again(op, *map(self.spread, args))
        if function is np.searchsorted and args[0] not in self.varying:
            return self.again(op, *self.new(args))
        if function in _REDUCTIONS and {name for name, value in op.options.items() if value} <= {"axis"}:
            axes = reduced_axes(ranks[0] or 0, op.options.get("axis"))
            return self.again(op, self.new(args[0]), axis=axes) if axes else self.new(args[0])
        if function is np.linalg.norm and ranks[0] == 1 and not op.options:
            return self.again(op, self.new(args[0]), axis=0)
        if function in MATRIX_PRODUCTS and ranks[1] == 1 and all(arg in self.varying for arg in args):
            return self.emit(np.sum, self.emit(operator.mul, *self.new(args)), axis=-2)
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
        if getattr(op.function, "__module__", "") == "_operator" or op.function is ufunc:
            return self.again(op, *args)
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
