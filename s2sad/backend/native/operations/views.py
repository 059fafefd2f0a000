"""Sizes, and the same elements in another arrangement."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from s2sad.backend.native.loops.form.building import (
    all_of,
    any_of,
    apply,
    cast,
    kept,
    negated,
    node,
    total_of,
)
from s2sad.backend.native.loops.form.nodes import ONE, ZERO, Affine, Apply, Evaluate, Expression, Index
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.types import INT64, VOID, ArrayType
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.loops.values import Buffer, Formula, View
from s2sad.backend.native.operations import lists
from s2sad.backend.native.operations.elementwise import spread
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.ir.nodes import Op, Operand, Role, as_var, type_of
from s2sad.ir.types import Shape, Stack
from s2sad.runtime import arrays


@lowers(np.shape)
def _shape(low: LoopLowering, op: Op, a: Operand) -> Index:
    return low.array(a).shape


@lowers(np.size)
def _size(low: LoopLowering, op: Op, a: Operand, axis: int | None = None) -> Affine:
    shape = low.array(a).shape
    return low.integers.count(
        shape if axis is None else tuple(shape[k] for k in normalize_axis_tuple(axis, len(shape)))
    )


@lowers(len)
def _length(low: LoopLowering, op: Op, a: Operand) -> Affine:
    if isinstance(type_of(a), Stack):
        return lists.length(low, as_var(a))
    if isinstance(type_of(a), Shape):
        return Affine.of(len(low.sizes(a)))
    if not (shape := low.array(a).shape):
        raise Obstacle("a number has no length")
    return shape[0]


@lowers(np.may_share_memory)
def _may_share(low: LoopLowering, op: Op, a: Operand, b: Operand) -> Expression:
    first, second = (low.array(x).source for x in (a, b))
    if isinstance(first, Buffer) and isinstance(second, Buffer) and first.region == second.region:
        return negated(apply("are_apart", *(low.arrays.passed(low.array(x)) for x in (a, b))))
    return node(first is second)


@lowers(np.transpose)
def _transpose(low: LoopLowering, op: Op, a: Operand, axes: Any = None) -> View:
    view = low.array(a)
    return view.permuted(range(view.ndim)[::-1] if axes is None else normalize_axis_tuple(axes, view.ndim))


@lowers(np.swapaxes)
def _swap(low: LoopLowering, op: Op, a: Operand, axis1: int, axis2: int) -> View:
    view = low.array(a)
    axes = list(range(view.ndim))
    axes[axis1], axes[axis2] = axes[axis2], axes[axis1]
    return view.permuted(axes)


@lowers(np.diagonal)
def _diagonal(low: LoopLowering, op: Op, a: Operand, **options: int) -> View:
    return diagonal_of(low, low.array(a), **options)


def diagonal_of(low: LoopLowering, view: View, offset: int = 0, axis1: int = 0, axis2: int = 1) -> View:
    axes = normalize_axis_tuple((axis1, axis2), view.ndim)
    view = view.permuted([*(k for k in range(view.ndim) if k not in axes), *axes])
    down, right = max(-offset, 0), max(offset, 0)
    rows, columns = view.shape[-2] - down, view.shape[-1] - right
    if offset or not low.integers.are_equal(rows, columns):
        rows = low.integers.size(quote("max(min(rows, columns), 0)", rows=rows, columns=columns), "n")
    return view.remapped((*view.shape[:-2], rows), lambda at: (*at[:-1], at[-1] + down, at[-1] + right))


@lowers(np.lib.stride_tricks.sliding_window_view)
def _windows(low: LoopLowering, op: Op, x: Operand, widths: Operand, axis: Any = None) -> View:
    view, sizes = low.repeated(low.array(x)), low.shape(widths)
    axes = range(view.ndim) if axis is None else normalize_axis_tuple(axis, view.ndim, allow_duplicate=True)
    shape = list(view.shape)
    for k, size in zip(axes, sizes, strict=True):
        low.integers.require(shape[k] - size)
        shape[k] -= size - 1

    def place(index: Index) -> Index:
        position = list(index[: view.ndim])
        for k, within in zip(axes, index[view.ndim :]):
            position[k] += within
        return tuple(position)

    return view.remapped((*shape, *sizes), place, repeats=True)


@lowers(np.broadcast_to, arrays.broadcast)
def _broadcast(low: LoopLowering, op: Op, value: Operand, shape: Operand) -> View:
    sizes = low.shape(shape)
    if low.array(value).ndim > len(sizes):
        raise Obstacle("an array is broadcast to fewer axes than it has")
    view = spread(low, low.array(value), sizes)
    if view.is_affine or isinstance(view.source, Formula):
        return view
    source = low.array(value)
    steps = map(low.arrays.progress, source.shape, sizes[len(sizes) - source.ndim :])
    strides = list(map(low.integers.product, low.arrays.strides(source), steps))
    return low.arrays.restrided(source, sizes, [ZERO] * (len(sizes) - source.ndim) + strides)


@lowers(np.ravel)
def _ravel(low: LoopLowering, op: Op, a: Operand, order: str = "C") -> View:
    view = low.array(a)
    return _rearranged(low, op, view, (low.integers.count(view.shape),), order)


@lowers(np.reshape)
def _reshape(low: LoopLowering, op: Op, a: Operand, shape: Operand, order: str = "C") -> View:
    integers, view, sizes = low.integers, low.array(a), list(low.sizes(shape))
    total = integers.count(view.shape)
    unsure = [k for k, size in enumerate(sizes) if not integers.is_natural(size)]
    known = ONE
    if unsure or not integers.are_equal(total, integers.count(tuple(sizes))):
        # Given sizes may be huge, so their product is checked.
        for size in sizes:
            if size.constant is None or known.constant is None:
                known = integers.named(
                    quote("exact_multiply(known, abs(size))", known=known, size=size), needed=True
                )
            else:
                known *= abs(size.constant)
        if not unsure:
            integers.equate(total, known)
    if unsure:
        unknown = total_of(cast(apply("less", sizes[k], 0), INT64) for k in unsure)
        fits = quote(
            "total == known if n == 0 else (n == 1) & (known > 0)", total=total, known=known, n=unknown
        )
        low.code.check(quote("fits & (total % max(known, 1) == 0)", fits=fits, total=total, known=known))
        for k in unsure:
            integers.require(sizes[k] + 1)
            rest = quote("total // max(known, 1)", total=total, known=known)
            sizes[k] = integers.size(
                rest if sizes[k].constant else quote("rest if n < 0 else n", rest=rest, n=sizes[k]), "n"
            )
        sizes = [total] if len(sizes) == 1 else sizes
    return _rearranged(low, op, view, tuple(sizes), order)


def _rearranged(low: LoopLowering, op: Op, view: View, shape: Index, order: str) -> View:
    if order == "F":
        backwards = _rearranged(low, op, view.permuted(range(view.ndim)[::-1]), shape[::-1], "C")
        return backwards.permuted(range(len(shape))[::-1])
    if order != "C" and view.ndim > 1:
        raise Obstacle(f"order={order!r} depends on an array's layout")
    region, regions = low.regions.of(op.out), low.regions
    is_seen = op.role is not Role.DERIVED and regions.is_shared(op.out)
    if regions.is_written(op.out) or is_seen:
        return _as_numpy_decides(low, op, view, shape, is_seen or regions.may_tell_view_from_copy(op))
    if op.role is Role.DERIVED and isinstance(view.source, Formula) and not view.varying_axes():
        return low.arrays.as_dtype(view.remapped(shape, lambda at: (ZERO,) * view.ndim, True), view.dtype)
    return reshaped(low, view, shape, region)


def _as_numpy_decides(low: LoopLowering, op: Op, view: View, shape: Index, matters: bool) -> View:
    """`ravel` gives a view of a contiguous array only, and `reshape` of any that strides can describe."""
    region, is_ravel = low.regions.of(op.out), op.function is np.ravel
    is_line = sum(size != ONE for size in view.shape) < 2
    if not is_ravel and (is_line or _matching_axes(low, view, shape) is not None):
        return reshaped(low, view, shape, region)
    view = low.arrays.in_memory(view)
    if (is_dense := low.arrays.test_of_density(view)) is not None:
        if matters and not is_ravel:
            low.code.check(any_of([is_dense, _cannot_be_viewed(low, view, shape)]))
        view = _made_dense(low, view, is_dense, region)
    return _from_dense(low, view, shape, ONE)


def _cannot_be_viewed(low: LoopLowering, view: View, shape: Index) -> Expression:
    """Whether the step changes between two axes, at a place where no new axis begins."""
    count, strides, breaks = low.integers.count, low.arrays.strides(view), []
    for k in range(view.ndim - 1):
        inner = count(view.shape[k + 1 :])
        tests = [apply("greater", size, 1) for size in (view.shape[k], inner)]
        tests += [apply("not_equal", count(shape[j:]), inner) for j in range(1, len(shape))]
        for m in range(k + 1, view.ndim):
            is_next = [apply("greater", view.shape[m], 1), apply("equal", count(view.shape[m:]), inner)]
            follows = apply("equal", strides[k], low.integers.product(strides[m], view.shape[m]))
            tests.append(negated(all_of([*is_next, follows])))
        breaks.append(all_of(tests))
    return any_of(breaks)


def reshaped(low: LoopLowering, view: View, shape: Index, region: int | None = None) -> View:
    """The elements in a shape of the same size: a view, if they are evenly spaced."""
    if (axes := _matching_axes(low, view, shape)) is not None:
        return view.remapped(
            shape, lambda at: tuple(at[axes[k]] if k in axes else ZERO for k in range(view.ndim))
        )
    view = low.arrays.in_memory(view)
    long = [k for k, size in enumerate(view.shape) if size != ONE]
    if len(long) == 1:
        return _from_dense(low, view, shape, low.arrays.strides(view)[long[0]])
    if (is_dense := low.arrays.test_of_density(view)) is not None:
        view = _made_dense(low, view, is_dense, region)
    return _from_dense(low, view, shape, ONE)


def _matching_axes(low: LoopLowering, view: View, shape: Index) -> dict[int, int] | None:
    """If only axes of length one come and go, where each of the others goes."""
    old, new = ([k for k, size in enumerate(sizes) if size != ONE] for sizes in (view.shape, shape))
    match = len(old) == len(new) and all(
        low.integers.are_equal(view.shape[a], shape[b]) for a, b in zip(old, new)
    )
    return dict(zip(old, new)) if match else None


def _from_dense(low: LoopLowering, view: View, shape: Index, step: Affine) -> View:
    steps = [low.integers.product(step, low.integers.count(shape[k + 1 :])) for k in range(len(shape))]
    return low.arrays.restrided(view, shape, steps, dense=step == ONE)


def _made_dense(low: LoopLowering, view: View, is_dense: Expression, region: int | None) -> View:
    name = low.code.variable(ArrayType(view.dtype, view.ndim, region), "dense")
    with low.code.either(is_dense, [name]) as (then, orelse):
        with then:
            low.code.assign(name, kept(low.arrays.window(view), name.type))
        with orelse:
            low.code.assign(name, kept(low.arrays.window(_packed(low, view, region)), name.type))
    return View.of(Buffer(name, view.shape))


def _packed(low: LoopLowering, view: View, region: int | None) -> View:
    """A copy, by a routine if there is one: that finds contiguous runs as it goes, and is compiled once."""
    if view.ndim > 4:
        return low.arrays.copy(view, region)
    copy, extra = low.arrays.allocate(view.shape, view.dtype, region, "packed"), 4 - view.ndim
    count = low.integers.count(view.shape)
    source = low.arrays.window(view, (ONE,) * extra + view.shape, (ZERO,) * extra + low.arrays.strides(view))
    call = Apply("pack", (source, low.arrays.window(View.of(copy), (count,), (ONE,))), VOID)
    low.code.add(Evaluate(call, [copy.variable], work=count))
    return View.of(copy)
