"""`reduce`, `accumulate`, `reduceat`, `outer` and `at`, for each ufunc of two operands."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.ir.primitive import Constant
from s2sad.rules.define import composite, constant
from s2sad.rules.numpy.arguments import (
    along,
    as_dtype,
    axes_of,
    axis_of,
    delivered,
    lying_along,
    numeric,
)
from s2sad.rules.numpy.arrays.writing import unravelled
from s2sad.rules.numpy.elementwise.exponential_sums import reduced_log_sum, running_log_sum, scattered_log_sum
from s2sad.rules.numpy.elementwise.lengths import largest_first, running_length
from s2sad.rules.numpy.reductions import as_rows
from s2sad.rules.variants import variant

_REDUCIBLE = "add subtract multiply divide maximum minimum fmax fmin logaddexp logaddexp2 hypot"
_OTHERS = "power float_power remainder fmod arctan2 copysign"


def _folded(ufunc: Any, a: Any, axis: Any, initial: Any, where: Any) -> Any:
    if ufunc.identity is None and ufunc not in (np.fmax, np.fmin) and len(axes_of(axis, a.ndim)) > 1:
        raise ValueError("the reduction is not reorderable, so at most one axis may be specified")
    if a.dtype.kind in "biu":
        a = as_dtype(a, ufunc(np.ravel(a)[:0], np.ravel(a)[:0]).dtype)
    terms = np.moveaxis(as_rows(a, axis), -1, 0)
    if initial is None and ufunc.identity is None:
        if len(terms) == 0 or where is not True:
            raise ValueError("the reduction has no identity, so one has to specify 'initial'")
        result, terms = terms[0].copy(), terms[1:]
    else:
        result = np.full(terms.shape[1:], ufunc.identity if initial is None else initial, a.dtype)[()]
    if where is not True:
        where = np.moveaxis(as_rows(np.broadcast_to(where, a.shape), axis), -1, 0)
    if _sums_squares(ufunc, a) and len(terms) > 1:
        terms = largest_first(terms if where is True else np.where(where, terms, 0))
        if where is not True:
            where = np.concatenate((np.any(where, axis=0, keepdims=True), where))
    for k in range(len(terms)):
        combined = ufunc(result, terms[k])
        result = combined if where is True else np.asarray(np.where(where[k], combined, result))[()]
    return result


def _sums_exponentials(ufunc: Any, a: Any) -> Any:
    return (ufunc is np.logaddexp or ufunc is np.logaddexp2) and a.dtype.kind == "f"


def _sums_squares(ufunc: Any, a: Any) -> Any:
    return ufunc is np.hypot and a.dtype.kind == "f"


def _reduced(ufunc: Any, a: Any, axis: Any, keepdims: bool, initial: Any, where: Any) -> Any:
    if ufunc is np.add or ufunc is np.multiply:
        return (np.sum if ufunc is np.add else np.prod)(a, axis, None, None, keepdims, initial, where)
    if ufunc is np.maximum or ufunc is np.minimum:
        return (np.max if ufunc is np.maximum else np.min)(a, axis, None, keepdims, initial, where)
    if _sums_exponentials(ufunc, a) and a.size > 0:
        result = reduced_log_sum(ufunc, a if where is True else np.where(where, a, -np.inf), axis, initial)
        return result if keepdims else np.squeeze(result, axes_of(axis, a.ndim))[()]
    result = _folded(ufunc, a, axis, initial, where)
    return np.expand_dims(result, axes_of(axis, a.ndim)) if keepdims else result


_running_maximum = variant(np.maximum.accumulate, "array | axis", Constant())
_running_minimum = variant(np.minimum.accumulate, "array | axis", Constant())


def _accumulated(ufunc: Any, a: Any, axis: int) -> Any:
    if ufunc is np.add or ufunc is np.multiply:
        return np.cumsum(a, axis=axis) if ufunc is np.add else np.cumprod(a, axis=axis)
    if ufunc is np.maximum or ufunc is np.minimum:
        records = (_running_maximum if ufunc is np.maximum else _running_minimum)(a, axis=axis)
        places = np.where((a == records) | (a != a), lying_along(axis, a.ndim, np.arange(a.shape[axis])), 0)
        return np.take_along_axis(a, _running_maximum(places, axis=axis), axis)
    if _sums_exponentials(ufunc, a):
        return np.moveaxis(running_log_sum(ufunc, np.moveaxis(a, axis, 0)), 0, axis)
    if _sums_squares(ufunc, a) and np.all(np.isfinite(a)):
        return np.moveaxis(running_length(np.moveaxis(a, axis, 0)), 0, axis)
    result = a.astype(ufunc(a[:0], a[:0]).dtype)
    for k in range(1, a.shape[axis]):
        result[along(axis, k)] = ufunc(result[along(axis, k - 1)], a[along(axis, k)])
    return result


def _as_index(indices: Any) -> Any:
    return tuple([numeric(part) for part in indices]) if isinstance(indices, tuple) else numeric(indices)


def _define_reductions(ufunc: Any) -> None:
    @composite(ufunc.reduce)
    def reduce(
        array: Any,
        axis: Any = 0,
        dtype: Any = None,
        out: Any = None,
        keepdims: bool = False,
        initial: Any = None,
        where: Any = True,
    ) -> Any:
        result = _reduced(ufunc, np.asarray(array, dtype), axis, keepdims, initial, where)
        return delivered(as_dtype(result, dtype), out)

    @composite(ufunc.accumulate)
    def accumulate(array: Any, axis: int = 0, dtype: Any = None, out: Any = None) -> Any:
        a = np.asarray(array, dtype)
        return delivered(as_dtype(_accumulated(ufunc, a, axis_of(axis, a.ndim)), dtype), out)

    @composite(ufunc.reduceat)
    def reduceat(array: Any, indices: Any, axis: int = 0, dtype: Any = None, out: Any = None) -> Any:
        a, starts = np.asarray(array, dtype), np.asarray(indices, np.intp)
        a = as_dtype(a, np.sum(a).dtype if ufunc in (np.add, np.multiply) else ufunc(a[:0], a[:0]).dtype)
        axis = axis_of(axis, a.ndim)
        if np.any(starts < 0):
            raise IndexError("an index is out of bounds in reduceat")
        result = np.take(a, starts, axis)
        # Each segment starts from its first element, and the rest are folded in.
        lengths = np.maximum(np.diff(starts, append=a.shape[axis]) - 1, 0)
        segments = np.repeat(np.arange(len(starts)), lengths)
        places = np.arange(len(segments)) + (starts + 1 + lengths - np.cumsum(lengths))[segments]
        ufunc.at(result, along(axis, segments), a[along(axis, places)])
        return delivered(as_dtype(result, dtype), out)


def _define_pairings(ufunc: Any) -> None:
    @composite(ufunc.at)
    def at(a: Any, indices: Any, b: Any, /) -> None:
        if not isinstance(a, np.ndarray):
            raise TypeError("first operand must be array")
        index, b = _as_index(indices), numeric(b)
        if ufunc is np.add or ufunc is np.subtract:
            is_unsigned = np.result_type(b).kind in "ub" and a.dtype.kind in "fc"  # `-b` would wrap around.
            np.add.at(a, index, b if ufunc is np.add else -1.0 * b if is_unsigned else -b)
        else:
            chosen = np.reshape(np.arange(a.size), a.shape)[index]
            # The values may be a part of `a`, and are all read before any is written.
            places, values = np.ravel(chosen), np.ravel(np.full(np.shape(chosen), b))
            if _sums_squares(ufunc, a):  # The largest first, for the reason given in `lengths`.
                order = np.argsort(-np.abs(1.0 * values))
                places, values = places[order], values[order]
            if _sums_exponentials(ufunc, a):
                a[index] = scattered_log_sum(ufunc, np.ravel(a), places, values)[chosen]
            else:
                for k in range(len(places)):
                    place = unravelled(places[k], a.shape)
                    a[place] = ufunc(a[place], values[k])

    @composite(ufunc.outer)
    def outer(A: Any, B: Any, /, **kwargs: Any) -> Any:
        a, b = np.asarray(A), np.asarray(B)
        return ufunc(a[(slice(None),) * a.ndim + (None,) * b.ndim], b, **kwargs)


for _name in _REDUCIBLE.split():
    _define_reductions(getattr(np, _name))
for _name in f"{_REDUCIBLE} {_OTHERS}".split():
    _define_pairings(getattr(np, _name))
for _test in (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal):
    constant(_test.outer)
for _logical in (np.logical_and, np.logical_or, np.logical_xor):
    constant(_logical.outer, _logical.reduce, _logical.accumulate)
