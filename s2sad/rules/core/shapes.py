"""Sizes, allocation, copies, views, broadcasting and sums."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from s2sad.errors import NotStatic
from s2sad.ir.nodes import Op, Operand, Var, type_of
from s2sad.ir.primitive import Constant, Linear, Sharing
from s2sad.ir.types import BOOL, INT, NUMERIC, Array, Numeric, Scalar, Shape, Type, dtype_of, kind_of, ndim_of
from s2sad.rules.define import by_example, primitive
from s2sad.rules.symbolic import apply, rank
from s2sad.runtime import arrays


def known_rank(value: Any) -> int:
    """Within a formula, the rank of a symbol or a constant."""
    ndim = rank(value)
    if ndim is None:
        raise NotStatic("the rank of an array is not known in advance")
    return ndim


def shape_rank(shape: Operand) -> int | None:
    """The rank of an array that has this shape: an integer, a sequence of them, or a shape variable."""
    type_ = type_of(shape)
    if isinstance(type_, Shape):
        return type_.ndim
    sizes = shape if isinstance(shape, (tuple, list)) else (shape,)
    if not all(isinstance(type_of(size), Scalar) and kind_of(type_of(size)) in "iu" for size in sizes):
        raise NotStatic("a shape is not made of integers")
    return len(sizes)


def _shaped(dtype: Any, shape: Operand) -> Type:
    ndim = shape_rank(shape)
    return NUMERIC if ndim is None or dtype is None else Array(np.dtype(dtype), ndim)


def _reshaped(a: Operand, shape: Operand, **options: Any) -> Type:
    return _shaped(dtype_of(type_of(a)), shape)


def _fitted(a: Operand, shape: Operand) -> Type:
    """The type of `broadcast` and `unbroadcast`, which give a scalar for the empty shape."""
    if shape_rank(shape) != 0:
        return _reshaped(a, shape)
    return Scalar((dtype_of(type_of(a)) or np.dtype(float)).type)


def _allocated(shape: Operand, dtype: Any = None, order: str = "C") -> Type:
    if shape_rank(shape) is None:
        raise NotStatic("the rank of a new array is not known in advance")
    return _shaped(dtype or float, shape)


def _same(a: Operand, *others: Operand, **options: Any) -> Type:
    return type_of(a)


def _unchanged(cotangent: Any, *operands: Any, **options: Any) -> Any:
    """The transposition of a copy. Reverse mode itself restores the operand's dtype."""
    return cotangent


def _view_of_array(sharing: Sharing) -> Callable[[Op], Sharing]:
    return lambda op: sharing if isinstance(type_of(op.args[0]), (Array, Numeric)) else Sharing.FRESH


VIEW, VIEW_OR_COPY = _view_of_array(Sharing.VIEW), _view_of_array(Sharing.VIEW_OR_COPY)

primitive(np.shape, "a", Constant(), infer=lambda a: Shape(ndim_of(type_of(a))), reads_elements=False)
primitive(np.size, "a | axis", Constant(), infer=INT, reads_elements=False)
primitive(len, "a", Constant(), infer=INT, reads_elements=False)
primitive(np.may_share_memory, "a b", Constant(), infer=BOOL, reads_elements=False)

for _function in (np.zeros, np.ones, np.empty):
    primitive(_function, "shape | dtype order", Constant(), infer=_allocated)
for _like in (np.zeros_like, np.ones_like, np.empty_like):
    primitive(_like, "a | dtype order", Constant(), reads_elements=False)
primitive(arrays.zeros, "shape", Constant(), infer=NUMERIC)

_COPY = Linear((_unchanged,))
primitive(np.copy, "a | order", _COPY)
primitive(np.ndarray.copy, "self | order", _COPY, infer=_same)
primitive(arrays.snapshot, "value", _COPY, infer=_same)
primitive(arrays.cast, "value | dtype", _COPY)


def _summed_back(cotangent: Any, value: Any, *others: Any) -> Any:
    return apply(arrays.unbroadcast, cotangent, apply(np.shape, value))


def _spread_back(cotangent: Any, value: Any, *others: Any) -> Any:
    if (rank(value) or 0) < (rank(cotangent) or 0):
        return np.reshape(cotangent, apply(np.shape, value))
    return apply(arrays.broadcast, cotangent, apply(np.shape, value))


primitive(
    arrays.laid_out_like, "value like", Linear((_summed_back, None)), infer=lambda value, like: type_of(like)
)
primitive(np.broadcast_to, "array shape", Linear((_summed_back, None)), infer=_reshaped, sharing=Sharing.VIEW)
primitive(arrays.broadcast, "value shape", Linear((_summed_back, None)), infer=_fitted, sharing=Sharing.VIEW)


def _unbroadcast_sharing(op: Op) -> Sharing:
    sums = (ndim_of(type_of(op.args[0])) or 0) > (ndim_of(op.out.type) or 0) and op.out.type != NUMERIC
    return Sharing.FRESH if sums else VIEW_OR_COPY(op)


_SPREAD = Linear((_spread_back, None))
primitive(arrays.unbroadcast, "value shape", _SPREAD, infer=_fitted, sharing=_unbroadcast_sharing)


def reduced_axes(ndim: int, axis: Any) -> tuple[int, ...]:
    return tuple(range(ndim)) if axis is None else normalize_axis_tuple(axis, ndim)


def with_reduced_axes(reduced: Any, operand: Any, axis: Any = None, keepdims: bool = False) -> Any:
    """Within a formula, the result of a reduction made to broadcast against its operand."""
    if keepdims or axis is None or rank(reduced) == 0:
        return reduced
    axes = reduced_axes(known_rank(operand), axis)
    index = [None if position in axes else slice(None) for position in range(max(axes, default=-1) + 1)]
    return reduced if slice(None) not in index else reduced[tuple(index)]


def _sum_transpose(cotangent: Any, a: Any, **options: Any) -> Any:
    return apply(arrays.broadcast, with_reduced_axes(cotangent, a, **options), a.shape)


def _sum_type(a: Operand, axis: Any = None, keepdims: bool = False) -> Type | tuple[Type, ...]:
    if isinstance(a, Var) and a.type == NUMERIC and axis is None and not keepdims:
        return Scalar(np.float64)
    return by_example(np.sum)(a, axis=axis, keepdims=keepdims)


primitive(np.sum, "a | axis -dtype -out keepdims", Linear((_sum_transpose,)), infer=_sum_type)


def _reshape_transpose(cotangent: Any, a: Any, *shape: Any, order: str = "C") -> Any:
    return apply(np.reshape, cotangent, a.shape, **({"order": order} if order != "C" else {}))


def _transpose_transpose(cotangent: Any, a: Any, axes: Any = None) -> Any:
    if axes is None:
        return np.transpose(cotangent)
    return np.transpose(cotangent, tuple(np.argsort(reduced_axes(len(axes), axes)).tolist()))


def _swap_transpose(cotangent: Any, a: Any, axis1: int, axis2: int) -> Any:
    return np.swapaxes(cotangent, axis1, axis2)


primitive(
    np.reshape, "a shape | order", Linear((_reshape_transpose, None)), infer=_reshaped, sharing=VIEW_OR_COPY
)
primitive(np.ravel, "a | order", Linear((_reshape_transpose,)), sharing=VIEW_OR_COPY)
primitive(np.transpose, "a | axes", Linear((_transpose_transpose,)), sharing=VIEW)
primitive(np.swapaxes, "a | axis1 axis2", Linear((_swap_transpose,)), sharing=VIEW)


def _assembly_transpose(cotangent: Any, parts: Any, dtype: Any = None, index: tuple[int, ...] = ()) -> Any:
    if not isinstance(parts, (list, tuple)):
        return cotangent[index if len(index) > 1 else index[0]] if index else cotangent
    return [_assembly_transpose(cotangent, part, index=(*index, k)) for k, part in enumerate(parts)]


def _assembled(parts: Operand, dtype: Any = None) -> Type | tuple[Type, ...]:
    """From the depth of nesting, since examples with sizes of one would not fit beside a list."""
    depths: set[int | None] = set()
    leaves: list[Operand] = []

    def visit(part: Operand, depth: int) -> None:
        if isinstance(part, (list, tuple)) and part:
            for item in part:
                visit(item, depth + 1)
        else:
            ndim = ndim_of(type_of(part))
            depths.add(None if ndim is None else depth + ndim)
            leaves.append(part)

    visit(parts, 0)
    ndim = depths.pop()
    if ndim is None or depths:
        return by_example(np.array)(parts, dtype=dtype)
    return Array(np.dtype(dtype or np.result_type(*{dtype_of(type_of(leaf)) for leaf in leaves})), ndim)


primitive(np.array, "object | dtype", Linear((_assembly_transpose,)), infer=_assembled)
