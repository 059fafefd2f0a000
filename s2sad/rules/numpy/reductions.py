"""Sums, products, extremes and means, and their running forms."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Linear, Tangent
from s2sad.ir.types import NUMERIC, Scalar, Type
from s2sad.rules.core.shapes import known_rank, with_reduced_axes
from s2sad.rules.define import by_example, composite, primitive
from s2sad.rules.numpy.arguments import along, as_dtype, axes_of, delivered, flat_unless, numeric, resized
from s2sad.rules.numpy.elementwise.ufuncs import as_wide_as
from s2sad.rules.symbolic import apply
from s2sad.runtime import scans


def _reduction(function: Any, parameters: str, formula: Any) -> None:
    def infer(a: Operand, axis: Any = None, keepdims: bool = False) -> Type | tuple[Type, ...]:
        if type_of(a) == NUMERIC and axis is None and not keepdims:
            return Scalar(np.float64)
        return by_example(function)(a, axis=axis, keepdims=keepdims)

    primitive(function, parameters, Tangent(formula), infer=infer)


def _extreme_tangent(tangents: Any, y: Any, a: Any, **options: Any) -> Any:
    reached = a == with_reduced_axes(y, a, **options)
    return np.sum(reached * tangents[0], **options) / as_wide_as(y, np.sum(reached, **options))


def _product_tangent(tangents: Any, y: Any, a: Any, **options: Any) -> Any:
    axis = {"axis": options["axis"]} if options.get("axis") is not None else {}
    others = apply(scans.products_before, a, **axis) * apply(scans.products_before, a, **axis, reverse=True)
    return np.sum(others * tangents[0], **options)


for _function in (np.max, np.amax, np.min, np.amin):
    _reduction(_function, "a | axis -out keepdims", _extreme_tangent)
_reduction(np.prod, "a | axis -dtype -out keepdims", _product_tangent)


def _cumsum_transpose(cotangent: Any, a: Any, axis: int | None = None) -> Any:
    if axis is None or known_rank(a) <= 1:
        sums = np.cumsum(cotangent[::-1])[::-1]
        return sums if known_rank(a) == 1 else np.reshape(sums, a.shape)
    backwards = along(axis % known_rank(a), slice(None, None, -1))
    return np.cumsum(cotangent[backwards], axis=axis)[backwards]


def _cumprod_tangent(tangents: Any, y: Any, a: Any, **options: Any) -> Any:
    direct = apply(scans.products_before, a, **options) * tangents[0]
    tangent = apply(scans.carried, a, direct, **options) * a + direct
    return tangent if known_rank(a) == known_rank(y) else np.ravel(tangent)


def _products_before_tangent(tangents: Any, y: Any, x: Any, **options: Any) -> Any:
    return apply(scans.carried, x, y * tangents[0], **options)


def _carried_tangent(tangents: Any, z: Any, factors: Any, terms: Any, **options: Any) -> Any:
    d_factors, d_terms = tangents
    if d_factors is not None:
        d_terms = z * d_factors if d_terms is None else z * d_factors + d_terms
    return apply(scans.carried, factors, d_terms, **options)


def _carried_transpose(g: Any, factors: Any, terms: Any, reverse: bool = False, **options: Any) -> Any:
    return apply(scans.carried, factors, g, **options, reverse=not reverse)


primitive(np.cumsum, "a | axis -dtype -out", Linear((_cumsum_transpose,)))
primitive(np.cumprod, "a | axis -dtype -out", Tangent(_cumprod_tangent))
primitive(scans.products_before, "x | axis reverse", Tangent(_products_before_tangent))
primitive(
    scans.carried, "factors terms | axis reverse", Tangent(_carried_tangent, (None, _carried_transpose))
)


def masked(a: Any, where: Any, neutral: Any) -> Any:
    return numeric(a) if where is True else np.where(np.broadcast_to(where, np.shape(a)), a, neutral)


def count(a: Any, axis: Any, keepdims: bool = False, where: Any = True) -> Any:
    """How many elements each result of a reduction is made from."""
    if where is not True:
        counts = np.sum(np.broadcast_to(where, np.shape(a)), axis=axis, keepdims=keepdims)
        return as_dtype(counts, np.real(a).dtype if a.dtype.kind in "fc" else None)
    if axis is None:
        return np.size(a)
    sizes = [a.shape[k] for k in axes_of(axis, a.ndim)]
    return sizes[0] if len(sizes) == 1 else math.prod(sizes)


@composite(np.sum, np.ndarray.sum, np.generic.sum, keeps_layout=True)
def sum_(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    out: Any = None,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    total = np.sum(masked(as_dtype(numeric(a), dtype), where, False), axis=axis, keepdims=keepdims)
    if initial is not None:
        total = total + as_dtype(as_dtype(initial, dtype), total.dtype)
    return delivered(as_dtype(total, dtype), out)


@composite(np.prod, np.ndarray.prod, np.generic.prod, keeps_layout=True)
def prod(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    out: Any = None,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    product = np.prod(masked(as_dtype(numeric(a), dtype), where, True), axis=axis, keepdims=keepdims)
    if initial is not None:
        product = product * as_dtype(as_dtype(initial, dtype), product.dtype)
    return delivered(as_dtype(product, dtype), out)


def as_rows(a: Any, axis: Any) -> Any:
    """The array with the axes of a reduction merged into one, at the end."""
    axes = axes_of(axis, a.ndim)
    kept = tuple([k for k in range(a.ndim) if k not in axes])
    if kept + axes != tuple(range(a.ndim)):
        a = np.transpose(a, kept + axes)
    if len(axes) == 1:
        return a
    return np.reshape(a, a.shape[: len(kept)] + (math.prod(a.shape[len(kept) :]),))


def _extreme(reduce: Any, a: Any, axis: Any, keepdims: bool, initial: Any, where: Any) -> Any:
    if initial is None:
        if where is not True:
            raise ValueError("to use a where mask one has to specify 'initial'")
        return reduce(a, axis=axis, keepdims=keepdims)
    a = np.asarray(a)
    initial = as_dtype(initial, a.dtype)
    rows = as_rows(masked(a, where, initial), axis)
    result = reduce(np.concatenate((rows, np.full(rows.shape[:-1] + (1,), initial)), axis=-1), axis=-1)
    return np.expand_dims(result, axes_of(axis, a.ndim)) if keepdims else result


@composite(np.max, np.amax, np.ndarray.max, np.generic.max, keeps_layout=True)
def max_(
    a: Any, axis: Any = None, out: Any = None, keepdims: bool = False, initial: Any = None, where: Any = True
) -> Any:
    return delivered(_extreme(np.max, a, axis, keepdims, initial, where), out)


@composite(np.min, np.amin, np.ndarray.min, np.generic.min, keeps_layout=True)
def min_(
    a: Any, axis: Any = None, out: Any = None, keepdims: bool = False, initial: Any = None, where: Any = True
) -> Any:
    return delivered(_extreme(np.min, a, axis, keepdims, initial, where), out)


@composite(np.ptp)
def ptp(a: Any, axis: Any = None, out: Any = None, keepdims: bool = False) -> Any:
    return delivered(np.max(a, axis=axis, keepdims=keepdims) - np.min(a, axis=axis, keepdims=keepdims), out)


@composite(np.mean, np.ndarray.mean, np.generic.mean, keeps_layout=True)
def mean(
    a: Any, axis: Any = None, dtype: Any = None, out: Any = None, keepdims: bool = False, *, where: Any = True
) -> Any:
    a = as_dtype(np.asarray(a), dtype)
    total = np.sum(masked(a, where, False), axis=axis, keepdims=keepdims)
    return delivered(as_dtype(total / count(a, axis, keepdims, where), dtype), out)


@composite(np.cumsum, np.ndarray.cumsum, keeps_layout=True)
def cumsum(a: Any, axis: Any = None, dtype: Any = None, out: Any = None) -> Any:
    return delivered(as_dtype(np.cumsum(as_dtype(numeric(a), dtype), axis=axis), dtype), out)


@composite(np.cumprod, np.ndarray.cumprod)
def cumprod(a: Any, axis: Any = None, dtype: Any = None, out: Any = None) -> Any:
    return delivered(as_dtype(np.cumprod(as_dtype(numeric(a), dtype), axis=axis), dtype), out)


def _cumulative(name: str, running: Any, identity: int) -> None:
    def cumulative(
        x: Any, /, *, axis: Any = None, dtype: Any = None, out: Any = None, include_initial: bool = False
    ) -> Any:
        if axis is None and np.ndim(x) > 1:
            raise ValueError("For arrays which have more than one dimension ``axis`` argument is required.")
        x, axis = flat_unless(axis, x)
        result = running(x, axis, dtype)
        if include_initial:
            result = np.concatenate(
                (np.full(resized(x.shape, axis, 1), identity, result.dtype), result), axis
            )
        return delivered(result, out)

    if hasattr(np, name):  # From NumPy 2.1.
        composite(getattr(np, name))(cumulative)


_cumulative("cumulative_sum", cumsum, 0)
_cumulative("cumulative_prod", cumprod, 1)
