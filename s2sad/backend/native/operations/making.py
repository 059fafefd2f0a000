"""New arrays: constants, copies, and arrays put together from others."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.backend.native.loops.form.building import Value, apply
from s2sad.backend.native.loops.form.nodes import ONE, ZERO, Affine, Expression, Index
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.types import FLOAT64, INT64
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.loops.numbers import converted, literal
from s2sad.backend.native.loops.values import View
from s2sad.backend.native.operations.elementwise import spread
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.operations.views import reshaped
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.ir.nodes import Op, Operand, Role, Var, type_of
from s2sad.ir.types import COMPLEX, INT, Scalar, Shape
from s2sad.runtime import arrays, markers, matrices, sequences

_FILLS: dict[Any, int | None] = {
    np.zeros: 0,
    np.zeros_like: 0,
    np.ones: 1,
    np.ones_like: 1,
    np.empty: None,
    np.empty_like: None,
}


@lowers(*_FILLS)
def _constant(low: LoopLowering, op: Op, given: Operand, dtype: Any = None, order: str = "C") -> View:
    shape = low.array(given).shape if op.primitive.name.endswith("like") else low.shape(given)
    if (fill := _FILLS[op.function]) is None:
        return low.new(op.out, shape)
    return low.arrays.filled(shape, low.dtype(op.out), literal(fill, low.dtype(op.out)))


def _require_fit(low: LoopLowering, op: Op, values: Operand) -> None:
    if isinstance(values, (list, tuple)):
        for value in values:
            _require_fit(low, op, value)
    elif op.role is not Role.DERIVED and type_of(values) in (INT, COMPLEX):
        low.require_fit(values, low.dtype(op.out))


def _spread_out(low: LoopLowering, op: Op, value: Operand, shape: Index) -> View:
    _require_fit(low, op, value)
    return low.arrays.as_dtype(spread(low, low.array(value), shape), low.dtype(op.out))


@lowers(np.full)
def _full(
    low: LoopLowering, op: Op, shape: Operand, value: Operand, dtype: Any = None, order: str = "C"
) -> View:
    return _spread_out(low, op, value, low.shape(shape))


@lowers(arrays.laid_out_like)
def _like(low: LoopLowering, op: Op, value: Operand, like: Operand) -> View:
    return _spread_out(low, op, value, low.array(like).shape)


@lowers(
    np.copy, np.ndarray.copy, arrays.snapshot, arrays.cast, markers.constant, markers.detach, markers.graft
)
def _copy(low: LoopLowering, op: Op, value: Operand, *others: Operand, **options: Any) -> Any:
    if isinstance(op.out.type, Shape):
        return low.sizes(value)
    if isinstance(op.out.type, Scalar) and op.out.type == type_of(value) and isinstance(value, Var):
        return low.value(value)
    _require_fit(low, op, value)
    return low.arrays.as_dtype(low.array(value), low.dtype(op.out))


@lowers(markers.note)
def _note(low: LoopLowering, op: Op, text: str) -> None:
    return None


def by_diagonal(at: Index, on: Value, off: Value) -> Expression:
    return apply("choose", apply("equal", at[-2], at[-1]), on, off)


@lowers(np.eye, matrices.diagonal_mask)
def _identity(low: LoopLowering, op: Op, given: Operand, dtype: Any = None) -> View:
    shape = low.shape(given) * 2 if op.function is np.eye else low.array(given).shape[-2:]
    one, zero = (literal(value, low.dtype(op.out)) for value in (1, 0))
    return low.arrays.formula(low.dtype(op.out), shape, lambda at: by_diagonal(at, one, zero))


@lowers(sequences.mirror_counts)
def _mirror_counts(low: LoopLowering, op: Op, half: Operand, n: Operand, axis: Operand) -> View:
    if not isinstance(axis, int):
        raise Obstacle("the axis of a Fourier transform is not fixed")
    sizes, length, along = low.array(half).shape, low.small(n), axis % low.array(half).ndim
    shape = tuple(size if k == along else ONE for k, size in enumerate(sizes))
    return low.arrays.formula(
        low.dtype(op.out),
        shape,
        lambda at: quote("choose((k == 0) | (2 * k == n), 1, 2)", k=at[along], n=length),
    )


@lowers(np.arange)
def _range(low: LoopLowering, op: Op, *bounds: Operand, dtype: Any = None) -> View:
    start, stop, step = (0, bounds[0], 1) if len(bounds) == 1 else (*bounds, 1)[:3]
    result = low.dtype(op.out)
    if all(low.dtype(bound).kind in "iu" for bound in bounds):
        first, end, stride = map(low.small, (start, stop, step))
        count = end - first
        if stride != ONE or not low.integers.is_natural(count):
            low.code.check(apply("not_equal", stride, 0))
            count = low.integers.size(
                quote("max(-(less // step), 0)", less=-count, step=stride), "n", needed=True
            )
        return low.arrays.formula(
            result,
            (count,),
            lambda at: converted(first + low.integers.product(at[0], stride), result),
        )
    if result != FLOAT64:
        raise Obstacle(f"a range of {result} has no native form")
    a, b, h = (low.number(x, FLOAT64) for x in (start, stop, step))
    count = low.integers.size(
        quote("max(small(truncated(ceil((b - a) / h))), 0)", a=a, b=b, h=h), "n", needed=True
    )
    delta = low.code.let(quote("(a + h) - a", a=a, h=h), "step")
    return low.arrays.formula(result, (count,), lambda at: quote("a + k * delta", a=a, k=at[0], delta=delta))


@lowers(np.array)
def _assemble(low: LoopLowering, op: Op, parts: Operand, dtype: Any = None) -> View:
    leaves: dict[tuple[int, ...], View]
    _require_fit(low, op, parts)
    if isinstance(parts, Var) and isinstance(parts.type, Shape):
        leaves = {(k,): low.arrays.filled((), INT64, size) for k, size in enumerate(low.sizes(parts))}
        outer: tuple[int, ...] = (len(leaves),)
    elif not isinstance(parts, (list, tuple)):
        return low.arrays.as_dtype(low.array(parts), low.dtype(op.out))
    else:
        leaves, outer = dict(_leaves(low, parts, ())), (len(parts),)
    first = next(iter(leaves), None)
    shape = tuple(map(Affine.of, outer))
    if first is not None:
        shape = tuple(Affine.of(len(x)) for x in _nesting(parts, first)) or shape
        shape += leaves[first].shape
    result = low.new(op.out, shape)
    for path, leaf in leaves.items():
        for size, wanted in zip(leaf.shape, shape[len(path) :], strict=True):
            low.integers.equate(size, wanted)
        for depth, level in enumerate(_nesting(parts, path)):
            low.integers.equate(Affine.of(len(level)), shape[depth])
        low.arrays.fill(_within(result, tuple(map(Affine.of, path))), leaf)
    return result


def _leaves(low: LoopLowering, parts: Operand, path: tuple[int, ...]) -> list[tuple[tuple[int, ...], View]]:
    if not isinstance(parts, (list, tuple)):
        return [(path, low.array(parts))]
    if path and not parts:
        raise Obstacle("an array is made of empty lists")
    return [leaf for k, part in enumerate(parts) for leaf in _leaves(low, part, (*path, k))]


def _nesting(parts: Operand, path: tuple[int, ...]) -> list[Any]:
    """The sequences that lead to a leaf."""
    return [parts, *_nesting(parts[path[0]], path[1:])] if isinstance(parts, (list, tuple)) else []


def _within(view: View, prefix: Index) -> View:
    return view.remapped(view.shape[len(prefix) :], lambda index: prefix + index)


def _shifted(view: View, shape: Index, axis: int, start: Affine) -> View:
    return view.remapped(shape, lambda at: (*at[:axis], at[axis] + start, *at[axis + 1 :]))


@lowers(np.concatenate)
def _concatenate(low: LoopLowering, op: Op, parts: Operand, axis: int | None = 0) -> View:
    if not isinstance(parts, (list, tuple)):
        raise Obstacle("the number of arrays to join is not fixed")
    views = [low.array(part) for part in parts]
    if axis is None:
        views, axis = [reshaped(low, view, (low.integers.count(view.shape),)) for view in views], 0
    shape, axis = list(views[0].shape), axis % views[0].ndim
    shape[axis] = sum((view.shape[axis] for view in views), ZERO)
    result, start = low.new(op.out, tuple(shape)), ZERO
    for view in views:
        for k, size in enumerate(view.shape):
            if k != axis:
                low.integers.equate(size, shape[k])
        low.arrays.fill(_shifted(result, view.shape, axis, start), view)
        start += view.shape[axis]
    return result


def _masked(low: LoopLowering, view: View, test: str, axes: tuple[int, int], diagonal: float = 1.0) -> View:
    def element(at: Index) -> Expression:
        value, i, j = low.arrays.element(view, at), at[axes[0]], at[axes[1]]
        if diagonal not in (0, 1):
            value = apply("multiply", value, by_diagonal((i, j), literal(diagonal, view.dtype), 1))
        return apply("choose", apply(test, i, j), value, literal(0, view.dtype))

    return low.arrays.formula(view.dtype, view.shape, element, view)


@lowers(matrices.triangle)
def _triangle(low: LoopLowering, op: Op, x: Operand, upper: bool = False, diagonal: float = 1.0) -> View:
    return _masked(
        low, low.array(x), ("less" if upper else "greater") + "_equal" * bool(diagonal), (-2, -1), diagonal
    )


@lowers(matrices.only_diagonal)
def _only_diagonal(low: LoopLowering, op: Op, x: Operand, axis1: int, axis2: int) -> View:
    return _masked(low, low.array(x), "equal", (axis1, axis2))
