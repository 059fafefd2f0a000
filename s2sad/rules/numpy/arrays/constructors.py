"""New arrays from values that may carry derivatives: conversions, fills, ranges and grids."""

from __future__ import annotations

import enum
import math
import operator
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Constant, Linear, Tangent
from s2sad.ir.types import Array, Type
from s2sad.ir.types import dtype_of as dtype_of_type
from s2sad.rules.core.shapes import shape_rank
from s2sad.rules.define import by_example, composite, composite_when, constant, primitive
from s2sad.rules.numpy.arguments import as_dtype, as_tuple, dtype_of, flat_unless, lying_along, numeric
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import arrays

_COPY_MODES = {"ALWAYS": True, "IF_NEEDED": None, "NEVER": False}


def _is_laid_out(a: Any, order: Any) -> Any:
    if order is not None and order.upper() not in ("C", "F", "A", "K"):
        raise ValueError("order must be one of 'C', 'F', 'A', or 'K'")
    return (
        order is None
        or order.upper() in ("K", "A")
        or (a.flags.f_contiguous if order.upper() == "F" else a.flags.c_contiguous)
    )


@composite(np.asarray, np.asanyarray, keeps_layout=True)
def asarray(a: Any, dtype: Any = None, order: Any = None, *, copy: Any = None) -> Any:
    if copy is None and order is None and isinstance(a, np.ndarray) and (dtype is None or a.dtype == dtype):
        return a
    return array(a, dtype, copy=copy, order=order)


@composite(np.array, keeps_layout=True)
def array(
    object: Any, dtype: Any = None, *, copy: Any = True, order: Any = "K", subok: bool = False, ndmin: int = 0
) -> Any:
    if isinstance(copy, enum.Enum):  # SciPy passes the members of `np._CopyMode`.
        copy = _COPY_MODES[copy.name]
    suits = isinstance(object, np.ndarray) and (dtype is None or object.dtype == dtype)
    if suits and not copy and _is_laid_out(object, order):
        result = object
    elif copy is False:
        raise ValueError("Unable to avoid copy while creating an array as requested.")
    else:
        result = np.array(object) if dtype is None else np.array(object, dtype)
        if order == "A" and isinstance(object, np.ndarray) and object.ndim > 1 and suits:
            result = object  # Its copy may be contiguous where it is not.
        result = result if order is None or order == "K" else np.copy(result, order=order)
    return result[(None,) * (ndmin - result.ndim)] if ndmin > result.ndim else result


composite_when(np.array, lambda lowering, *args, copy=True, **options: copy is None)


@composite(np.ascontiguousarray, keeps_layout=True)
def ascontiguousarray(a: Any, dtype: Any = None) -> Any:
    a = np.atleast_1d(np.asarray(a, dtype))
    return np.reshape(np.ravel(a), a.shape)  # `ravel` copies exactly when the array is not contiguous.


@composite(np.asfortranarray, keeps_layout=True)
def asfortranarray(a: Any, dtype: Any = None) -> Any:
    return np.transpose(ascontiguousarray(np.transpose(np.asarray(a, dtype))))


@composite(np.asarray_chkfinite)
def asarray_chkfinite(a: Any, dtype: Any = None, order: Any = None) -> Any:
    a = asarray(a, dtype, order)
    if not np.all(np.isfinite(a)):
        raise ValueError("array must not contain infs or NaNs")
    return a


@composite(np.copy, keeps_layout=True)
def copy(a: Any, order: Any = "K", subok: bool = False) -> Any:
    return np.copy(a, order=order)


@composite(np.astype, keeps_layout=True)
def astype(x: Any, dtype: Any, /, *, copy: bool = True) -> Any:
    return arrays.cast(x, dtype) if copy else as_dtype(x, dtype)


@composite(np.fromiter)
def fromiter(iter: Any, dtype: Any, count: Any = None) -> Any:
    if count is None or count < 0:
        return np.array(list(iter), dtype)
    items = np.array([item for _, item in zip(range(count), iter)], dtype)
    if len(items) < count:
        raise ValueError("iterator too short")
    return items


def _filled_type(shape: Operand, fill_value: Operand, dtype: Any = None, order: str = "C") -> Type:
    ndim = shape_rank(shape)
    dtype = dtype_of_type(type_of(fill_value)) if dtype is None else dtype
    if ndim is None or dtype is None:
        raise NotStatic("the rank or the dtype of a new array is not known in advance")
    return Array(np.dtype(dtype), ndim)


def _fill_transpose(cotangent: Any, shape: Any, fill_value: Any, **options: Any) -> Any:
    return apply(arrays.unbroadcast, cotangent, apply(np.shape, fill_value))


primitive(np.full, "shape fill_value | dtype order", Linear((None, _fill_transpose)), infer=_filled_type)


@composite(np.ndarray, keeps_layout=True)
def ndarray(shape: Any, dtype: Any = float, *, order: Any = None) -> Any:
    return np.empty(shape, dtype, order or "C")


def _like(function: Any, allocate: Any) -> None:
    @composite(function)
    def like(a: Any, dtype: Any = None, order: Any = "K", subok: bool = True, shape: Any = None) -> Any:
        if shape is None:
            return function(a, dtype, order)
        return allocate(shape, dtype_of(a) if dtype is None else dtype, "C" if order in ("K", "A") else order)


_like(np.zeros_like, np.zeros)
_like(np.ones_like, np.ones)
_like(np.empty_like, np.empty)


@composite(np.full_like)
def full_like(
    a: Any, fill_value: Any, dtype: Any = None, order: Any = "K", subok: bool = True, shape: Any = None
) -> Any:
    like, value = np.empty_like(a, dtype, order, shape=shape), numeric(fill_value)
    return arrays.laid_out_like(value if like.dtype.kind == "c" else np.real(value), like)


def _range_tangent(tangents: Any, y: Any, *operands: Any, **options: Any) -> Any:
    d_start, _, d_step = (*tangents, None)[:3]
    if d_step is None:
        return None if d_start is None else apply(arrays.broadcast, d_start, y.shape)
    moved = apply(np.arange, apply(len, y), dtype=y.dtype) * d_step
    return moved if d_start is None else moved + d_start


def _range_type(*operands: Operand, dtype: Any = None) -> Type | tuple[Type, ...]:
    return by_example(lambda *bounds: np.arange(*[x * 0 + 1 for x in bounds], dtype=dtype))(*operands)


primitive(np.arange, "stop | -second -third dtype", Constant(), infer=_range_type)
_from_start = variant(np.arange, "start stop | dtype", Tangent(_range_tangent), infer=_range_type)
_in_steps = variant(np.arange, "start stop step | dtype", Tangent(_range_tangent), infer=_range_type)


@composite(np.arange)
def arange(start: Any = 0, stop: Any = None, step: Any = None, dtype: Any = None) -> Any:
    if stop is None:
        start, stop = 0, start
    if dtype is None:
        return _from_start(start, stop) if step is None else _in_steps(start, stop, step)
    return _in_steps(start, stop, 1 if step is None else step, dtype=dtype)


primitive(np.eye, "N | -M -k dtype", Constant(), infer=lambda n, dtype=None: Array(np.dtype(dtype), 2))


@composite(np.eye, keeps_layout=True)
def eye(N: Any, M: Any = None, k: Any = 0, dtype: Any = float) -> Any:
    return arrays.cast(np.arange(N)[:, None] + k == np.arange(N if M is None else M), dtype)


@composite(np.identity, keeps_layout=True)
def identity(n: Any, dtype: Any = None) -> Any:
    return np.eye(n) if dtype is None else np.eye(n, dtype=dtype)


@composite(np.tri, keeps_layout=True)
def tri(N: Any, M: Any = None, k: Any = 0, dtype: Any = float) -> Any:
    return as_dtype(np.arange(N)[:, None] + k >= np.arange(N if M is None else M), dtype)


constant(np.hanning, np.hamming, np.blackman, np.bartlett)
constant(np.zeros_like, np.ones_like, np.empty_like, np.eye, np.identity, np.tri, np.indices)


def _finished(samples: Any, axis: int, dtype: Any) -> Any:
    return as_dtype(samples if axis == 0 else np.moveaxis(samples, 0, axis), dtype)


@composite(np.linspace)
def linspace(
    start: Any,
    stop: Any,
    num: Any = 50,
    endpoint: bool = True,
    retstep: bool = False,
    dtype: Any = None,
    axis: int = 0,
) -> Any:
    num = operator.index(num)
    if num < 0:
        raise ValueError("Number of samples must be non-negative.")
    start, stop = numeric(start), numeric(stop)
    span, intervals = 1.0 * stop - start, num - 1 if endpoint else num
    step = span / max(intervals, 1)
    counts = lying_along(0, np.ndim(span) + 1, np.arange(num, dtype=dtype_of(np.real(span))))
    samples = counts * step + start
    if endpoint:
        samples = np.where(counts == max(intervals, 1), stop, samples)
    if dtype is not None and np.dtype(dtype).kind in "iu":
        samples = np.floor(samples)
    samples = _finished(samples, axis, dtype)
    return (samples, np.positive(step) if intervals > 0 else math.nan) if retstep else samples


@composite(np.logspace)
def logspace(
    start: Any,
    stop: Any,
    num: Any = 50,
    endpoint: bool = True,
    base: Any = 10.0,
    dtype: Any = None,
    axis: int = 0,
) -> Any:
    start, stop, base = numeric(start), numeric(stop), numeric(base)
    if np.ndim(base):
        start, stop, base = np.broadcast_arrays(start, stop, base)
    return _finished(np.power(base, linspace(start, stop, num, endpoint)), axis, dtype)


@composite(np.geomspace)
def geomspace(
    start: Any, stop: Any, num: Any = 50, endpoint: bool = True, dtype: Any = None, axis: int = 0
) -> Any:
    start, stop = numeric(start), numeric(stop)
    if np.any(start == 0) or np.any(stop == 0):
        raise ValueError("Geometric sequence cannot include zero")
    wide = np.result_type(dtype_of(start), dtype_of(stop), np.float64)
    start, stop = as_dtype(start, wide), as_dtype(stop, wide)
    sign = np.sign(start)
    samples = sign * logspace(np.log10(start / sign), np.log10(stop / sign), num, endpoint)
    counts = lying_along(0, samples.ndim, np.arange(num))
    if endpoint:
        samples = np.where(counts == num - 1, stop / sign * sign, samples)
    return _finished(np.where(counts == 0, start, samples), axis, dtype)


@composite(np.meshgrid)
def meshgrid(*xi: Any, copy: bool = True, sparse: bool = False, indexing: str = "xy") -> Any:
    if indexing not in ("xy", "ij"):
        raise ValueError("Valid values for `indexing` are 'xy' and 'ij'.")
    ndim = len(xi)
    axes = (1, 0, *range(2, ndim)) if indexing == "xy" and ndim > 1 else tuple(range(ndim))
    vectors = [flat_unless(None, x)[0] for x in xi]
    grids = [x[(None,) * k + (slice(None),) + (None,) * (ndim - k - 1)] for x, k in zip(vectors, axes)]
    if sparse and not copy:
        return grids
    if sparse or ndim < 2:
        return tuple([grid.copy() if copy else grid for grid in grids])
    shape = tuple([len(vectors[axis]) for axis in axes])
    return tuple([np.full(shape, grid) if copy else np.broadcast_to(grid, shape) for grid in grids])


@composite(np.indices)
def indices(dimensions: Any, dtype: Any = int, sparse: bool = False) -> Any:
    ranges = [np.arange(size, dtype=dtype) for size in as_tuple(dimensions)]
    grids = meshgrid(*ranges, copy=False, sparse=sparse, indexing="ij")
    return tuple(grids) if sparse else np.array(grids)


@composite(np.fromfunction)
def fromfunction(function: Any, shape: Any, *, dtype: Any = float, **kwargs: Any) -> Any:
    grids = indices(shape, dtype)
    return function(*[grids[axis] for axis in range(grids.ndim - 1)], **kwargs)


@composite(np.vander)
def vander(x: Any, N: Any = None, increasing: bool = False) -> Any:
    x = np.asarray(x)
    if x.ndim != 1:
        raise ValueError("x must be a one-dimensional array or sequence.")
    powers = np.arange(len(x) if N is None else N)
    return x[:, None] ** (powers if increasing else powers[::-1])
