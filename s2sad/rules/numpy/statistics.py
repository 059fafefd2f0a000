"""Variances, weighted averages and correlations."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.ir.primitive import Elementwise
from s2sad.rules.core.arithmetic import choose
from s2sad.rules.define import composite
from s2sad.rules.numpy.arguments import as_dtype, axes_of, delivered, inexact
from s2sad.rules.numpy.reductions import count, masked
from s2sad.rules.variants import variant
from s2sad.runtime import markers
from s2sad.runtime.presumptions import presumed

# Like a norm, a standard deviation has the derivative 0 where it is 0.
spread_of = variant(np.sqrt, "x", Elementwise((lambda x, y: 0.5 / choose(y == 0, np.inf, y),)), ufunc=np.sqrt)


def squared_size(x: Any) -> Any:
    return np.real(x) ** 2 + np.imag(x) ** 2 if x.dtype.kind == "c" else x**2


def _lost_degrees(ddof: Any, correction: Any) -> Any:
    if correction is not None and ddof != 0:
        raise ValueError("ddof and correction can't be provided simultaneously.")
    return ddof if correction is None else correction


@composite(np.var, np.ndarray.var)
def var(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    out: Any = None,
    ddof: Any = 0,
    keepdims: bool = False,
    *,
    where: Any = True,
    mean: Any = None,
    correction: Any = None,
) -> Any:
    a = np.asarray(a)
    if mean is None:
        mean = np.mean(a, axis, dtype, keepdims=axis is not None, where=where)
    elif np.iscomplexobj(mean) and a.dtype.kind != "c":
        raise UnsupportedError(
            "real numbers are given a complex `mean`", "Convert them with astype(complex)."
        )
    total = np.sum(squared_size(masked(a - mean, where, 0)), axis, dtype, keepdims=keepdims)
    freedom, lost = count(a, axis, keepdims, where), _lost_degrees(ddof, correction)
    if not isinstance(lost, int) or lost != 0:
        freedom = max(freedom - lost, 0) if where is True else np.maximum(freedom - lost, 0)
    return delivered(as_dtype(total / freedom, total.dtype), out)


@composite(np.std, np.ndarray.std)
def std(a: Any, axis: Any = None, dtype: Any = None, out: Any = None, *args: Any, **kwargs: Any) -> Any:
    return delivered(as_dtype(spread_of(var(a, axis, dtype, None, *args, **kwargs)), dtype), out)


def aligned_weights(weights: Any, a: Any, axis: Any) -> Any:
    """Weights that have `a`'s shape, or that of the axes to be reduced, made to broadcast against `a`."""
    weights = np.asarray(weights)
    if weights.ndim == a.ndim and (axis is None or a.ndim == 1 or weights.shape == a.shape):
        if weights.shape != a.shape:
            raise TypeError("Axis must be specified when shapes of a and weights differ.")
        return weights
    if axis is None:
        raise TypeError("Axis must be specified when shapes of a and weights differ.")
    axes = axes_of(axis, a.ndim)
    if weights.shape != tuple([a.shape[k] for k in axes]):
        raise ValueError("Shape of weights must be consistent with shape of a along specified axis.")
    return np.moveaxis(weights[(None,) * (a.ndim - len(axes))], tuple(range(-len(axes), 0)), axes)


@composite(np.average)
def average(
    a: Any, axis: Any = None, weights: Any = None, returned: bool = False, *, keepdims: bool = False
) -> Any:
    a = inexact(a)
    if weights is None:
        result = np.mean(a, axis, keepdims=keepdims)
        total = as_dtype(count(a, axis), result.dtype)
    else:
        weights = aligned_weights(weights, a, axis)
        weights = as_dtype(weights, np.result_type(a.dtype, weights.dtype))
        total = np.sum(weights, axis=axis, keepdims=keepdims)
        if np.any(total == 0):
            raise ZeroDivisionError("Weights sum to zero, can't be normalized")
        result = np.sum(a * weights, axis=axis, keepdims=keepdims) / total
    return (result, np.full(result.shape, total) if result.ndim else total) if returned else result


def _variables(m: Any, rowvar: bool, dtype: Any) -> Any:
    """A row for each variable."""
    m = np.asarray(m)
    if m.ndim > 2:
        raise ValueError("m has more than 2 dimensions")
    m = as_dtype(m, np.result_type(m.dtype, np.float64) if dtype is None else dtype)
    return np.atleast_2d(m) if rowvar or m.ndim < 2 else m.T


def _covariances(x: Any, y: Any, rowvar: bool, ddof: Any, fweights: Any, aweights: Any, dtype: Any) -> Any:
    x = _variables(x, rowvar, dtype)
    if y is not None:
        y = _variables(y, rowvar, dtype)
        x = np.concatenate((x, y.T if not rowvar and y.shape[1] == 1 else y))
    if fweights is None and aweights is None:
        x = x - np.mean(x, axis=1, keepdims=True)
        return x @ x.T.conj() / max(x.shape[1] - ddof, 0)
    for given in (fweights, aweights):
        if given is not None and np.shape(given) != x.shape[1:]:
            raise RuntimeError("weights must be a vector, with an element for each sample")
    if fweights is not None and np.any(np.asarray(fweights) % 1 != 0):
        raise TypeError("fweights must be integer")
    importance = 1.0 if aweights is None else np.asarray(aweights, float)
    weights = importance * (1.0 if fweights is None else np.asarray(fweights, float))
    if np.any(weights < 0):
        raise ValueError("weights cannot be negative")
    x, total = x - average(x, 1, weights, keepdims=True), np.sum(weights)
    return x @ (x * weights).T.conj() / max(total - ddof * np.sum(weights * importance) / total, 0.0)


def _squeezed(matrix: Any, x: Any, y: Any) -> Any:
    """The matrix, or its one element if there is one variable."""
    if y is None and (np.ndim(x) < 2 or presumed(int(len(matrix) == 1), 0)):
        return matrix[0, 0, ...]
    return matrix


@composite(np.cov)
def cov(
    m: Any,
    y: Any = None,
    rowvar: bool = True,
    bias: bool = False,
    ddof: Any = None,
    fweights: Any = None,
    aweights: Any = None,
    *,
    dtype: Any = None,
) -> Any:
    if ddof is not None and ddof != int(ddof):
        raise ValueError("ddof must be integer")
    ddof = (0 if bias else 1) if ddof is None else ddof
    return _squeezed(_covariances(m, y, rowvar, ddof, fweights, aweights, dtype), m, y)


@composite(np.corrcoef)
def corrcoef(x: Any, y: Any = None, rowvar: bool = True, *, dtype: Any = None) -> Any:
    c = _covariances(x, y, rowvar, 1, None, None, dtype)
    spread = np.sqrt(np.real(np.diagonal(c)))
    c = c / spread[:, None] / spread
    if c.dtype.kind != "c":
        c = c + markers.constant(np.clip(c, -1, 1) - c)  # This only undoes rounding.
    return c[0, 0] if y is None and (np.ndim(x) < 2 or presumed(int(len(c) == 1), 0)) else c
