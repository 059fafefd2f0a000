"""Joining arrays and splitting them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.nodes import Operand, Var, type_of
from s2sad.ir.primitive import Linear
from s2sad.ir.types import Array, Type
from s2sad.rules.define import composite
from s2sad.rules.numpy.arguments import (
    along,
    as_dtype,
    axis_of,
    common_dtype,
    delivered,
    flat_unless,
    resized,
)
from s2sad.rules.registry import entry
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import layouts


def _joined_type(parts: Sequence[Operand], axis: int = 0) -> Type:
    types = [type_ for type_ in map(type_of, parts) if isinstance(type_, Array)]
    if len(types) != len(parts):
        raise NotStatic("the rank of an array is not known in advance")
    return Array(np.result_type(*[type_.dtype for type_ in types]), types[0].ndim)


def _join_transpose(cotangent: Any, parts: Any, axis: int = 0) -> Any:
    ends: list[Any] = []
    for part in parts[:-1]:
        size = apply(np.shape, part)[axis] if axis else apply(len, part)
        ends.append(ends[-1] + size if ends else size)
    return [cotangent[along(axis, slice(*bounds))] for bounds in zip([None, *ends], [*ends, None])]


concatenated = variant(np.concatenate, "arrays | axis", Linear((_join_transpose,)), infer=_joined_type)


def _is_of_any_length(parts: Any) -> bool:
    """Whether the compiled code must serve any number of parts, as for a list that grows in a loop."""
    return False


entry(_is_of_any_length).static = lambda lowering, parts: isinstance(lowering.call(len, (parts,)), Var)


def _copied_in(parts: Any, axis: int) -> Any:
    first, total = parts[0], 0
    others = resized(first.shape, axis)
    for part in parts:
        if resized(part.shape, axis) != others:
            raise ValueError("all the input array dimensions except for the concatenation axis must match")
        total += part.shape[axis]
    joined, start = np.empty(resized(first.shape, axis, total), first.dtype), 0
    for part in parts:
        joined[along(axis, slice(start, start + part.shape[axis]))] = part
        start += part.shape[axis]
    return joined


def _in_order_of(function: str, parts: Any, axis: int, joined: Any) -> Any:
    """Ask for the layout that a function gives, for a list that is too long to pass to it."""
    if parts[0].ndim > 1:
        layouts.laid_out_as(joined, ([parts[0], parts[-1]], axis), function=function, copy=True)
    return joined


def _join(parts: Any, axis: Any, dtype: Any) -> Any:
    """Join a list of arrays."""
    if len(parts) == 0:
        raise ValueError("need at least one array to concatenate")
    if parts[0].ndim == 0:
        raise ValueError("zero-dimensional arrays cannot be concatenated")
    axis = axis_of(axis, parts[0].ndim)
    if _is_of_any_length(parts):
        return as_dtype(_in_order_of("numpy.concatenate", parts, axis, _copied_in(parts, axis)), dtype)
    if any(part.ndim != parts[0].ndim for part in parts):
        raise ValueError("all the input arrays must have same number of dimensions")
    return as_dtype(concatenated(parts) if axis == 0 else concatenated(parts, axis=axis), dtype)


@composite(np.concatenate)
def concatenate(arrays: Any, /, axis: Any = 0, out: Any = None, *, dtype: Any = None) -> Any:
    if isinstance(arrays, np.ndarray):
        if axis is None:
            return delivered(as_dtype(arrays.flatten(), dtype), out)
        if len(arrays) == 0:
            raise ValueError("need at least one array to concatenate")
        axis = axis_of(axis, arrays.ndim - 1)
        shape = resized(arrays.shape[1:], axis, len(arrays) * arrays.shape[axis + 1])
        return delivered(as_dtype(np.reshape(np.moveaxis(arrays, 0, axis).copy(), shape), dtype), out)
    if axis is None:
        if dtype is None and not _is_of_any_length(arrays):
            dtype = common_dtype(arrays)
        return delivered(_join([np.ravel(a) for a in arrays], 0, dtype), out)
    return delivered(_join([np.asarray(a) for a in arrays], axis, dtype), out)


@composite(np.stack)
def stack(arrays: Any, axis: int = 0, out: Any = None, *, dtype: Any = None) -> Any:
    if len(arrays) == 0:
        raise ValueError("need at least one array to stack")
    stacked = np.array(arrays)
    axis = axis_of(axis, stacked.ndim)
    stacked = stacked if axis == 0 else np.moveaxis(stacked, 0, axis).copy()
    if stacked.ndim > 2 and isinstance(arrays, list) and _is_of_any_length(arrays):
        stacked = _in_order_of("numpy.stack", arrays, axis, stacked)
    return delivered(as_dtype(stacked, dtype), out)


@composite(np.hstack, keeps_layout=True)
def hstack(tup: Any, *, dtype: Any = None) -> Any:
    parts = [np.atleast_1d(a) for a in tup]
    return _join(parts, 0 if len(parts) == 0 or parts[0].ndim == 1 else 1, dtype)


@composite(np.vstack, getattr(np, "row_stack", np.vstack), keeps_layout=True)
def vstack(tup: Any, *, dtype: Any = None) -> Any:
    return _join([np.atleast_2d(a) for a in tup], 0, dtype)


@composite(np.dstack)
def dstack(tup: Any) -> Any:
    return _join([np.atleast_3d(a) for a in tup], 2, None)


@composite(np.column_stack, keeps_layout=True)
def column_stack(tup: Any) -> Any:
    return _join([np.asarray(a) if np.ndim(a) > 1 else np.atleast_1d(a)[:, None] for a in tup], 1, None)


@composite(np.append, keeps_layout=True)
def append(arr: Any, values: Any, axis: Any = None) -> Any:
    if axis is None:
        return _join([flat_unless(None, arr)[0], flat_unless(None, values)[0]], 0, None)
    return concatenate((arr, values), axis)


def _depth(blocks: Any) -> int:
    if isinstance(blocks, tuple):
        raise TypeError("Only lists can be used to arrange blocks")
    if not isinstance(blocks, list):
        return 0
    depths = [_depth(block) for block in blocks]
    if len(depths) == 0 or min(depths) != max(depths):
        raise ValueError("List depths are mismatched, or a list is empty")
    return depths[0] + 1


def _highest_rank(blocks: Any) -> int:
    return max([_highest_rank(block) for block in blocks]) if isinstance(blocks, list) else np.ndim(blocks)


def _assembled(blocks: Any, depth: int, ndim: int) -> Any:
    if depth == 0:
        return np.array(blocks, copy=None, ndmin=ndim)
    return _join([_assembled(block, depth - 1, ndim) for block in blocks], -depth, None)


@composite(np.block)
def block(arrays: Any) -> Any:
    depth = _depth(arrays)
    return _assembled(arrays, depth, max(depth, _highest_rank(arrays))) if depth else np.array(arrays)


@composite(np.array_split)
def array_split(ary: Any, indices_or_sections: Any, axis: int = 0) -> Any:
    is_list, ary = isinstance(ary, (list, tuple)), np.asarray(ary)
    axis = axis_of(axis, ary.ndim)
    total = ary.shape[0 if is_list else axis]  # NumPy goes by a list's length, whatever the axis.
    if np.ndim(indices_or_sections) == 0:
        if indices_or_sections <= 0:
            raise ValueError("number sections must be larger than 0.")
        size, extra = total // indices_or_sections, total % indices_or_sections
        cuts = tuple([k * size + min(k, extra) for k in tuple(range(1, indices_or_sections))])
    else:
        cuts = tuple(indices_or_sections)
    stops = cuts + (total if is_list else None,)
    return [ary[along(axis, slice(start, stop))] for start, stop in zip((None,) + cuts, stops)]


@composite(np.split)
def split(ary: Any, indices_or_sections: Any, axis: int = 0) -> Any:
    if np.ndim(indices_or_sections) == 0 and np.shape(ary)[axis_of(axis, np.ndim(ary))] % indices_or_sections:
        raise ValueError("array split does not result in an equal division")
    return array_split(ary, indices_or_sections, axis)


@composite(np.hsplit)
def hsplit(ary: Any, indices_or_sections: Any) -> Any:
    return split(ary, indices_or_sections, 1 if np.ndim(ary) > 1 else 0)


@composite(np.vsplit)
def vsplit(ary: Any, indices_or_sections: Any) -> Any:
    if np.ndim(ary) < 2:
        raise ValueError("vsplit only works on arrays of 2 or more dimensions")
    return split(ary, indices_or_sections, 0)


@composite(np.dsplit)
def dsplit(ary: Any, indices_or_sections: Any) -> Any:
    return split(ary, indices_or_sections, 2)


def unstack(x: Any, /, *, axis: int = 0) -> Any:
    return tuple(np.moveaxis(x, axis_of(axis, x.ndim), 0))


if hasattr(np, "unstack"):  # From NumPy 2.1.
    composite(np.unstack)(unstack)
