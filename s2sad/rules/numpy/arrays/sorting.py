"""Sorting, and the statistics of order. A derivative follows each element to its sorted place."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.ir.nodes import type_of
from s2sad.ir.primitive import Constant
from s2sad.rules.define import composite
from s2sad.rules.numpy.arguments import axes_of, axis_of, delivered, dtype_of, flat_unless, inexact, numeric
from s2sad.rules.numpy.reductions import as_rows
from s2sad.rules.variants import variant
from s2sad.runtime import layouts


@composite(np.sort)
def sort(a: Any, axis: Any = -1, kind: Any = None, *, stable: Any = None) -> Any:
    a, axis = flat_unless(axis, a)
    order = np.argsort(a, axis) if kind is None and not stable else np.argsort(a, axis, kind, stable=stable)
    return a[order] if a.ndim == 1 else np.take_along_axis(a, order, axis)


@composite(np.ndarray.sort)
def sort_in_place(self: Any, axis: int = -1, kind: Any = None, *, stable: Any = None) -> None:
    self[...] = sort(self, axis_of(axis, self.ndim), kind, stable=stable)


@composite(np.sort_complex)
def sort_complex(a: Any) -> Any:
    result = sort(a)
    return result if result.dtype.kind == "c" else result.astype(complex)


_partitioned = variant(np.partition, "a kth | axis", Constant(), infer=lambda a, kth, axis: type_of(a))


@composite(np.partition)
def partition(a: Any, kth: Any, axis: Any = -1, kind: str = "introselect") -> Any:
    if kind != "introselect":
        raise ValueError("select kind must be 'introselect'")
    a, axis = flat_unless(axis if axis is None else axis_of(axis, np.ndim(a)), a)
    # `argpartition` may arrange the two sides otherwise than `partition` does, so go by the values.
    places = np.argsort(_partitioned(a, numeric(kth), axis=axis), axis=axis, kind="stable")
    return np.take_along_axis(sort(a, axis), np.argsort(places, axis=axis), axis)


@composite(np.ndarray.partition)
def partition_in_place(self: Any, kth: Any, axis: int = -1, kind: str = "introselect") -> None:
    self[...] = partition(self, kth, axis)


@composite(np.unique)
def unique(
    ar: Any,
    return_index: bool = False,
    return_inverse: bool = False,
    return_counts: bool = False,
    *,
    equal_nan: bool = True,
    sorted: bool = True,
) -> Any:
    flat = np.ravel(ar)
    order = np.argsort(flat, kind="stable")
    ordered = flat[order]
    first = np.ones(len(flat), bool)
    differs = ordered[1:] != ordered[:-1]
    first[1:] = differs & (ordered[:-1] == ordered[:-1]) if equal_nan else differs
    starts = np.flatnonzero(first)
    results: tuple[Any, ...] = (ordered[starts],)
    if return_index:
        results = results + (order[starts],)
    if return_inverse:
        results = results + (np.reshape((np.cumsum(first) - 1)[np.argsort(order)], np.shape(ar)),)
    if return_counts:
        results = results + (np.diff(np.append(starts, len(flat))),)
    return results if len(results) > 1 else results[0]


# Hyndman and Fan's plotting positions, as (alpha, beta).
_CONTINUOUS = {
    "interpolated_inverted_cdf": (0.0, 1.0),
    "hazen": (0.5, 0.5),
    "weibull": (0.0, 0.0),
    "median_unbiased": (1 / 3, 1 / 3),
    "normal_unbiased": (3 / 8, 3 / 8),
}
_DISCRETE = ("lower", "higher", "nearest", "inverted_cdf", "closest_observation")
# Of two closest observations the even one is taken, and NumPy 2.0.0 counts them from zero.
_COUNTS_FROM_ZERO = np.__version__ == "2.0.0"


def _position(method: str, n: Any, q: Any) -> Any:
    """Where a quantile lies among `n` sorted values."""
    if method == "linear":
        return (n - 1) * q
    if method in _CONTINUOUS:
        alpha, beta = _CONTINUOUS[method]
        return n * q + (alpha + q * (1 - alpha - beta)) - 1
    if method in ("lower", "higher", "midpoint"):
        lower, higher = np.floor((n - 1) * q), np.ceil((n - 1) * q)
        return lower if method == "lower" else higher if method == "higher" else 0.5 * (lower + higher)
    if method == "nearest":
        return np.rint((n - 1) * q)
    if method == "inverted_cdf":
        return np.ceil(n * q - 1)
    if method == "averaged_inverted_cdf":
        return 0.5 * (np.ceil(n * q - 1) + np.floor(n * q))
    if method == "closest_observation":
        return np.rint(n * q - 1) if _COUNTS_FROM_ZERO else np.rint(n * q) - 1
    raise ValueError("this is not a valid method of estimating a quantile")


def _quantiles(a: Any, q: Any, axis: Any, method: str, keepdims: bool, skip_nans: bool) -> Any:
    """The quantiles for a vector `q`, along a new last axis."""
    if np.any(q < 0) or not np.all(q <= 1):
        raise ValueError("Quantiles must be in the range [0, 1]")
    rows = sort(as_rows(a, axis))  # NaNs come last.
    if rows.shape[-1] == 0:
        if not skip_nans:
            raise IndexError("index -1 is out of bounds for axis 0 with size 0")
        rows = np.full(rows.shape[:-1] + (1,), np.nan, rows.dtype)
    n = np.sum(rows == rows, axis=-1, keepdims=True)
    position, last = _position(method, n.astype(q.dtype), q), np.maximum(n - 1, 0)
    whole = np.floor(position)
    result = below = np.take_along_axis(rows, np.clip(whole.astype(np.intp), 0, last), -1)
    if method not in _DISCRETE:
        above = np.take_along_axis(rows, np.clip(whole.astype(np.intp) + 1, 0, last), -1)
        fraction = (position - whole).astype(a.dtype)
        with np.errstate(all="ignore"):
            gap = above - below
            result = np.where(fraction < 0.5, below + gap * fraction, above - gap * (1 - fraction))
    if not skip_nans:
        result = np.where(n < rows.shape[-1], np.nan, result)
    return np.expand_dims(result, axes_of(axis, a.ndim)) if keepdims else result


def _shuffle_as(function: str, a: Any, others: tuple[Any, ...]) -> None:
    """Leave the array as `overwrite_input=True` does."""
    if isinstance(a, np.ndarray) and a.ndim > 0:
        a[...] = np.ravel(a)[layouts.sources_after(a, others, function=function)]


def _quantile(function: Any, scale: int, skip_nans: bool) -> None:
    name = f"numpy.{function.__name__}"

    @composite(function)
    def quantile(
        a: Any,
        q: Any,
        axis: Any = None,
        out: Any = None,
        overwrite_input: bool = False,
        method: str = "linear",
        keepdims: bool = False,
    ) -> Any:
        given, a, q = a, inexact(a), numeric(q)
        if a.dtype.kind == "c":
            raise TypeError("a must be an array of real numbers")
        is_extreme = method == "linear" and scale == 1 and dtype_of(q).kind in "iu"
        if method not in _DISCRETE and not is_extreme:
            a = np.asarray(a, np.result_type(a.dtype, dtype_of(a.dtype.type(1) * q)))
        result = _quantiles(
            a, np.ravel(q) / scale, axis, "lower" if is_extreme else method, keepdims, skip_nans
        )
        if overwrite_input:
            _shuffle_as(name, given, (q, axis, None, True, method))
        if np.ndim(q) == 0:
            return delivered((result.copy() if overwrite_input else result)[..., 0][()], out)
        result = np.reshape(np.moveaxis(result, -1, 0), q.shape + result.shape[:-1])
        return delivered(result.copy() if overwrite_input else result, out)


_quantile(np.quantile, 1, skip_nans=False)
_quantile(np.percentile, 100, skip_nans=False)
_quantile(np.nanquantile, 1, skip_nans=True)
_quantile(np.nanpercentile, 100, skip_nans=True)


def _median(function: Any, skip_nans: bool) -> None:
    name = f"numpy.{function.__name__}"

    @composite(function)
    def median(
        a: Any, axis: Any = None, out: Any = None, overwrite_input: bool = False, keepdims: bool = False
    ) -> Any:
        given, a = a, inexact(a)
        rows = sort(as_rows(a, axis))
        if overwrite_input:
            _shuffle_as(name, given, (axis, None, True))
        n = rows.shape[-1]
        if skip_nans and n > 0:
            found = np.sum(rows == rows, axis=-1, keepdims=True)
            result = np.mean(np.take_along_axis(rows, (found - np.arange(2)) // 2, -1), axis=-1)
        else:
            result = np.mean(rows[..., (n - 1) // 2 : n // 2 + 1], axis=-1)
            result = np.where(np.any(np.isnan(rows[..., -1:]), axis=-1), np.nan, result)[()]
        return delivered(np.expand_dims(result, axes_of(axis, a.ndim)) if keepdims else result, out)


_median(np.median, skip_nans=False)
_median(np.nanmedian, skip_nans=True)
