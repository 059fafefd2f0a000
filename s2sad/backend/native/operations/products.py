"""Sums of products, however they are written: `a @ b`, `einsum`, or `np.sum(a * b, axis)`.

The two factors are views with the same axes. A summed axis along which both move is a term's, and a kept axis
is a row's if only the first moves, a column's if only the second does, and otherwise a batch's. With rows and
columns it is a product of matrices, which goes to BLAS.
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from s2sad.backend.native.loops.form.building import apply, node
from s2sad.backend.native.loops.form.nodes import ONE, POOL, ZERO, Apply, Evaluate
from s2sad.backend.native.loops.form.types import VOID, DType
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.loops.numbers import ufunc
from s2sad.backend.native.loops.values import Buffer, Formula, View
from s2sad.backend.native.operations.elementwise import Combine
from s2sad.backend.native.operations.views import reshaped
from s2sad.ir.nodes import Op, Role, Var
from s2sad.runtime import careful


@dataclass
class _Axes:
    batch: list[int]
    rows: list[int]
    terms: list[int]
    columns: list[int]


def is_careful(low: LoopLowering, op: Op) -> bool:
    is_asked = op.function is careful.product or (low.careful and op.role is Role.DERIVED)
    return is_asked and low.dtype(op.out).kind in "fc"


def term_of(low: LoopLowering, op: Op) -> Combine:
    """The formula for one term of a sum of products."""
    return functools.partial(apply, "times") if is_careful(low, op) else functools.partial(ufunc, "multiply")


def multiplied(low: LoopLowering, op: Op, a: View, b: View) -> View:
    dtype, term = low.dtype(op.out), term_of(low, op)
    view = low.arrays.elementwise(
        dtype, a.shape, lambda at: term(*(low.arrays.element(x, at, dtype) for x in (a, b))), a, b
    )
    assert isinstance(view.origin, Formula)
    view.origin.product = "careful_product" if is_careful(low, op) else "product"
    return view


def as_matrix_product(low: LoopLowering, view: View, summed: Collection[int], out: Var) -> View | None:
    """The sum along these axes, which it keeps with length one; or None if BLAS would be of no use."""
    formula = view.source
    if not isinstance(formula, Formula) or not formula.product or not view.is_affine:
        return None
    a, b = (x.remapped(view.shape, view.locate) for x in formula.operands)
    if view.dtype.kind not in "fc" or view.dtype != low.dtype(out) or not (a.is_affine and b.is_affine):
        return None
    axes = _sorted_out(a, b, summed)
    if axes is None or not (axes.rows and axes.terms and axes.columns):
        return None
    if axes.columns[0] < axes.rows[0]:  # The result is to lie by rows.
        a, b, axes.rows, axes.columns = b, a, axes.columns, axes.rows
    return _by_routine(low, formula.product, a, b, axes, out)


def _sorted_out(a: View, b: View, summed: Collection[int]) -> _Axes | None:
    axes = _Axes([], [], [], [])
    for axis, (size, *steps) in enumerate(zip(a.shape, a.steps(), b.steps())):
        in_a, in_b = map(any, steps)
        if size == ONE:
            continue
        if axis in summed and not (in_a and in_b):
            return None
        group = (
            axes.terms
            if axis in summed
            else axes.batch
            if in_a == in_b
            else axes.rows
            if in_a
            else axes.columns
        )
        group.append(axis)
    return axes


def _by_routine(low: LoopLowering, name: str, a: View, b: View, axes: _Axes, out: Var) -> View:
    dtype, kept = low.dtype(out), axes.batch + axes.rows + axes.columns
    left = _as_matrices(low, a, axes.batch, axes.rows, axes.terms, dtype)
    right = _as_matrices(low, b, axes.batch, axes.terms, axes.columns, dtype)
    result = low.new(out, tuple(a.shape[axis] for axis in kept))
    stack = reshaped(low, result, (*left.shape[:-1], right.shape[-1]))
    for_each_matrix(low, name, [left, right], stack, fills=result, fails=False)
    shape = tuple(size if axis in kept else ONE for axis, size in enumerate(a.shape))
    view = result.remapped(shape, lambda at: tuple(at[axis] for axis in kept))
    return view if kept == sorted(kept) else low.arrays.as_dtype(view, dtype)  # New arrays lie by rows.


def _as_matrices(
    low: LoopLowering, view: View, batch: list[int], down: list[int], across: list[int], dtype: DType
) -> View:
    """The view with each of the last two groups of axes made into one. It is copied if it must be."""
    order = low.arrays.loop_order(view)
    is_flipped = bool(down and across) and order.index(down[-1]) > order.index(across[-1])
    groups = (across, down) if is_flipped else (down, across)
    axes, ndim = [*batch, *groups[0], *groups[1]], view.ndim
    part = view.remapped(
        tuple(view.shape[axis] for axis in axes),
        lambda at: tuple(at[axes.index(k)] if k in axes else ZERO for k in range(ndim)),
    )
    sizes = [low.integers.count(tuple(view.shape[axis] for axis in group)) for group in groups]
    part = low.arrays.in_memory(part, dtype)
    stack = reshaped(low, part, (*part.shape[: len(batch)], *sizes))
    return stack.permuted([*range(len(batch)), len(batch) + 1, len(batch)]) if is_flipped else stack


def for_each_matrix(
    low: LoopLowering,
    name: str,
    operands: Sequence[View],
    result: View,
    *flags: bool,
    fills: View | None = None,
    fails: bool = True,
) -> None:
    """Call a routine of the library for each matrix of a stack. It fills its last operand."""
    assert isinstance(buffer := result.source, Buffer) and isinstance(
        owner := (fills or result).source, Buffer
    )
    batch, views = result.shape[:-2], [*(low.arrays.in_memory(x, result.dtype) for x in operands), result]
    stacks = [low.arrays.stretched(view, batch + view.shape[-2:]) for view in views]
    rows, columns = views[0].shape[-2:]
    work = low.integers.count(
        (rows, columns, result.shape[-1] + (ZERO if name.endswith("product") else rows))
    )
    if name == "product" and not low.is_repeated and all(size == ONE for size in batch):
        name = "product_by_blas"  # It is quicker to compile.
    with low.integers.nest(batch) as outer:
        windows = [low.arrays.window(x.remapped(x.shape[-2:], lambda at: outer + at)) for x in stacks]
        call = Apply(name, (POOL, *windows, *map(node, flags)), VOID)
        low.code.add(Evaluate(call, [buffer.variable, owner.variable], needed=fails, work=work))
