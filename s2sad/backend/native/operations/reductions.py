"""Sums, extremes and running totals along axes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from s2sad.backend.native.loops.form import building
from s2sad.backend.native.loops.form.building import any_of, apply, conditional
from s2sad.backend.native.loops.form.nodes import ONE, POOL, ZERO, Apply, Expression, Index
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.types import COMPLEX128, FLOAT64, INT64, DType
from s2sad.backend.native.loops.lowering import EXPENSIVE, LoopLowering
from s2sad.backend.native.loops.numbers import converted, literal, neutral, ufunc
from s2sad.backend.native.loops.values import View
from s2sad.backend.native.operations.elementwise import together
from s2sad.backend.native.operations.indexing import true_positions
from s2sad.backend.native.operations.products import as_matrix_product
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.operations.views import reshaped
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.ir.nodes import Op, Operand, Var
from s2sad.rules.core.shapes import reduced_axes
from s2sad.runtime import arrays, matrices, scans

_UFUNCS: dict[Any, str] = {
    np.sum: "add",
    np.prod: "multiply",
    np.any: "logical_or",
    np.all: "logical_and",
    np.max: "maximum",
    np.amax: "maximum",
    np.min: "minimum",
    np.amin: "minimum",
    np.cumsum: "add",
    np.cumprod: "multiply",
    np.maximum.accumulate: "maximum",
    np.minimum.accumulate: "minimum",
}


def _step(name: str, dtype: DType, total: Expression, term: Expression) -> Expression:
    return apply("sum_of", total, term) if name == "add" and dtype.kind == "f" else ufunc(name, total, term)


def _total(
    low: LoopLowering, name: str, first: Expression, shape: Index, term: Callable[[Index], Expression]
) -> Expression:
    dtype = building.dtype_of(first)
    by_keys = name in ("maximum", "minimum") and dtype.kind == "f" and any(size != ONE for size in shape)
    key = functools.partial(_key, name) if by_keys else lambda x: x
    total = low.code.let(key(first), "total")
    with low.integers.nest(shape) as index:
        low.code.assign(total, _step(name, building.dtype_of(total), total, key(low.code.let(term(index)))))
    return low.code.let(Apply("from_bits", (_flipped_if_negative(total),), dtype)) if by_keys else total


def _key(name: str, x: Expression) -> Expression:
    """An integer in the float's own order, in which a NaN always wins. Its maximum takes one instruction."""
    integer = np.dtype(f"i{building.dtype_of(x).itemsize}")
    winner = neutral("minimum" if name == "maximum" else "maximum", integer)
    return apply(
        "choose", apply("not_equal", x, x), winner, _flipped_if_negative(Apply("bits", (x,), integer))
    )


def _flipped_if_negative(bits: Expression) -> Expression:
    width = 8 * building.dtype_of(bits).itemsize
    return quote("k ^ ((k >> last) & (2**last - 1))", k=bits, last=width - 1)


def reduced(
    low: LoopLowering, view: View, axes: Collection[int], name: str, out: Var, widens: bool = True
) -> View:
    """A reduction that keeps its axes, with length one. The loops follow the memory that they read."""
    if name == "add" and (product := as_matrix_product(low, view, axes, out)):
        return product
    shape, dtype = tuple(ONE if k in axes else size for k, size in enumerate(view.shape)), low.dtype(out)
    if name in ("maximum", "minimum"):
        for axis in axes:
            low.integers.require(view.shape[axis] - 1)
    # Long sums in single precision would lose what NumPy's pairwise sums keep.
    wide = {"f": FLOAT64, "c": COMPLEX128}.get(dtype.kind, dtype) if name == "add" and widens else dtype
    order = low.arrays.loop_order(view)
    kept = [position for position, axis in enumerate(order) if shape[axis] != ONE]
    split = kept[-1] + 1 if kept else 0
    revisits = any(axis in axes and view.shape[axis] != ONE for axis in order[:split])
    view, start = view.permuted(order), neutral(name, wide)
    if kept:
        result = View.of(low.arrays.allocate(shape, wide, low.regions.of(out), out.name or "totals"))
        target = result.permuted(order)
        if revisits:
            low.arrays.fill(result, low.arrays.filled(shape, wide, start))
    with low.integers.nest(view.shape[:split]) as outer:
        at = tuple(ZERO if axis in axes else k for axis, k in zip(order, outer + (ZERO,) * view.ndim))
        adds = revisits and name == "add" and dtype.kind != "b"
        if adds and all(size == ONE for size in view.shape[split:]):
            total = low.arrays.element(view, outer + (ZERO,) * (view.ndim - split), wide)
        else:
            first = low.arrays.element(target, at) if revisits and not adds else start
            total = _total(
                low,
                name,
                first,
                view.shape[split:],
                lambda inner: low.arrays.element(view, outer + inner, wide),
            )
        if kept:
            low.arrays.write(target, at, total, "add" * adds, any_order=True).needed = False
    if not kept:
        return low.arrays.filled(shape, dtype, converted(total, dtype))
    return result if wide == dtype else low.arrays.as_dtype(result, dtype)


def without(view: View, axes: Collection[int]) -> View:
    """A view without some axes, which have length one."""
    kept = [k for k in range(view.ndim) if k not in axes]
    return view.remapped(
        tuple(view.shape[k] for k in kept),
        lambda at: tuple(at[kept.index(k)] if k in kept else ZERO for k in range(view.ndim)),
    )


def _along(low: LoopLowering, op: Op, view: View, name: str, axis: Any, keepdims: bool) -> View:
    axes = reduced_axes(view.ndim, axis) if view.ndim else ()
    result = reduced(low, view, axes, name, op.out)
    return result if keepdims else without(result, axes)


@lowers(np.sum, np.prod, np.any, np.all, np.max, np.amax, np.min, np.amin)
def _reduce(low: LoopLowering, op: Op, a: Operand, axis: Any = None, keepdims: bool = False) -> View:
    return _along(low, op, low.array(a), _UFUNCS[op.function], axis, keepdims)


@lowers(np.linalg.norm, np.linalg.vector_norm)
def _norm(low: LoopLowering, op: Op, x: Operand, axis: Any = None, keepdims: bool = False) -> View:
    view, dtype = low.array(x), low.dtype(op.out)

    def square(at: Index) -> Expression:
        value = low.code.let(low.arrays.element(view, at, None if view.dtype.kind == "c" else dtype))
        return quote("x.real**2 + x.imag**2" if view.dtype.kind == "c" else "x**2", x=value)

    sums = _along(low, op, low.arrays.formula(dtype, view.shape, square, view), "add", axis, keepdims)
    return low.arrays.formula(
        dtype, sums.shape, lambda at: apply("sqrt", low.arrays.element(sums, at)), sums, cost=EXPENSIVE
    )


@lowers(arrays.unbroadcast, matrices.conform)
def _unbroadcast(low: LoopLowering, op: Op, value: Operand, wanted: Operand) -> View:
    view, shape = low.array(value), low.shape(wanted)
    if view.ndim < len(shape):
        view = low.arrays.stretched(view, (ONE,) * (len(shape) - view.ndim) + view.shape)
    extra = view.ndim - len(shape)
    axes = [k for k, size in enumerate((ONE,) * extra + shape) if size == ONE]
    if any(view.shape[k] != ONE for k in axes):
        view = reduced(low, view, axes, "add", op.out)
    view = without(view, range(extra))
    if "shapes" in low.guesses or all(map(low.integers.are_equal, view.shape, shape)):
        fitted = low.arrays.stretched(view, shape)
        is_new = op.function is matrices.conform or fitted.repeats
        return low.arrays.as_dtype(fitted, fitted.dtype) if is_new else fitted
    result = low.zeros(op.out, shape)
    both = low.arrays.common_shape([view.shape, shape])
    target, view = low.arrays.stretched(result, both), low.arrays.stretched(view, both)
    with low.integers.nest(both) as index:
        low.arrays.initialise(target, index, low.arrays.element(view, index), "add")
    return result


def _lanes(low: LoopLowering, view: View, axis: Any) -> tuple[View, int]:
    if axis is None or view.ndim == 0:
        return reshaped(low, view, (low.integers.count(view.shape),)), 0
    if isinstance(axis, tuple) and len(axis) != 1:
        raise Obstacle("a running product along several axes has no native form")
    return view, reduced_axes(view.ndim, axis)[0]


def _last(view: View, axis: int) -> View:
    return view.permuted([*(k for k in range(view.ndim) if k != axis), axis])


@lowers(
    np.cumsum, np.cumprod, np.maximum.accumulate, np.minimum.accumulate, scans.products_before, scans.carried
)
def _scan(low: LoopLowering, op: Op, *operands: Operand, axis: Any = None, reverse: bool = False) -> View:
    dtype, given = low.dtype(op.out), together(low, [low.array(x) for x in operands])
    axis = 0 if axis is None and op.primitive.name == "accumulate" else axis
    lanes = [_lanes(low, view, axis) for view in given]
    result = low.new(op.out, lanes[0][0].shape)
    target, views = _last(result, lanes[0][1]), [_last(*lane) for lane in lanes]
    name, count = _UFUNCS.get(op.function, "multiply"), target.shape[-1]
    with low.integers.nest(target.shape[:-1]) as outer:
        start = literal(complex(-0.0, -0.0) if dtype.kind == "c" else -0.0, dtype)  # It keeps a first -0.0.
        total = low.code.let(start if len(views) > 1 or name == "add" else neutral(name, dtype), "running")
        with low.integers.counted(*((count - 1, -ONE, -1) if reverse else (ZERO, count, 1))) as k:
            first, *rest = [low.arrays.element(view, (*outer, k), dtype) for view in views]
            if op.function not in _UFUNCS:
                low.arrays.initialise(target, (*outer, k), total)
            step = apply("add", apply("times", total, first), rest[0]) if rest else ufunc(name, total, first)
            low.code.assign(total, step)
            if op.function in _UFUNCS:
                low.arrays.initialise(target, (*outer, k), total)
    return result if op.function in _UFUNCS or axis is not None else reshaped(low, result, given[0].shape)


def _ordered(view: View) -> View:
    if view.dtype.kind == "c":
        raise Obstacle("complex numbers are put in order")
    return view


@lowers(np.argmax, np.argmin)
def _position(low: LoopLowering, op: Op, a: Operand, axis: Any = None, keepdims: bool = False) -> View:
    view, along = _lanes(low, _ordered(low.array(a)), axis)
    result = low.new(op.out, tuple(ONE if k == along else size for k, size in enumerate(view.shape)))
    view, name = _last(view, along), "maximum" if op.function is np.argmax else "minimum"
    low.integers.require(view.shape[-1] - 1)
    with low.integers.nest(view.shape[:-1]) as outer:
        best, found = low.code.let(neutral(name, view.dtype), "best"), low.code.let(0, "found")
        with low.integers.counted(ZERO, view.shape[-1], 1) as k:
            x = low.code.let(low.arrays.element(view, (*outer, k)), "x")
            is_better = apply("greater" if name == "maximum" else "less", x, best)
            with low.code.when(any_of([is_better, quote("(x != x) & (best == best)", x=x, best=best)])):
                low.code.assign(best, x)
                low.code.assign(found, k)
        low.arrays.initialise(_last(result, along), (*outer, ZERO), found)
    if keepdims:
        return result if axis is not None else reshaped(low, result, (ONE,) * low.array(a).ndim)
    return without(result, [along])


@lowers(np.argsort)
def _order(
    low: LoopLowering, op: Op, a: Operand, axis: Any = -1, kind: Any = None, stable: Any = None
) -> View:
    view, along = _lanes(low, _ordered(low.array(a)), axis)
    result, keys = low.new(op.out, view.shape), _last(low.arrays.in_memory(view), along)
    with low.integers.nest(keys.shape[:-1]) as outer:
        lanes = [x.remapped(x.shape[-1:], lambda at: outer + at) for x in (keys, _last(result, along))]
        # NumPy's default sort puts ties in an order of its own.
        ties_are_free = bool(stable) or kind in ("stable", "mergesort")
        low.code.do("argsort", POOL, *map(low.arrays.window, lanes), ties_are_free, work=keys.shape[-1] * 64)
    return result


@lowers(np.searchsorted)
def _search(low: LoopLowering, op: Op, a: Operand, v: Operand, side: str = "left") -> View:
    view = low.array(v)
    dtype = np.result_type(_ordered(low.array(a)).dtype, _ordered(view).dtype)
    table = low.arrays.in_memory(low.array(a), dtype)

    # The first guess is where a value would be if the table were evenly spaced, as a histogram's edges are.
    last = table.shape[0] - 1
    first, end = (
        low.code.let(conditional(apply("greater", last, 0), low.arrays.element(table, (k,), FLOAT64), 0.0))
        for k in (ZERO, last)
    )
    scale = low.code.let(quote("last / (end - first)", last=last, end=end, first=first), "scale")

    def element(at: Index) -> Expression:
        x = low.code.let(low.arrays.element(view, at, dtype))
        guess = quote("(float(x) - first) * scale", x=x, first=first, scale=scale)
        return apply("search", low.arrays.window(table), x, side == "right", guess)

    return low.arrays.formula(INT64, view.shape, element, view, table, cost=EXPENSIVE)


@lowers(np.flatnonzero)
def _flat_nonzero(low: LoopLowering, op: Op, a: Operand) -> View:
    return true_positions(low, _lanes(low, low.array(a), None)[0], low.regions.of(op.out))[0]
