"""Norms of every order. The derivative of each is 0 at 0."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.ir.nodes import type_of
from s2sad.ir.primitive import Tangent
from s2sad.rules.define import composite, primitive
from s2sad.rules.numpy.linalg.basics import conjugate, real, require_square
from s2sad.rules.symbolic import apply, rank
from s2sad.rules.variants import variant
from s2sad.runtime import lengths, matrices


def _euclidean_tangent(tangents: Any, y: Any, x: Any, **options: Any) -> Any:
    if rank(x) == 1 and rank(y) == 0:
        along = conjugate(x) @ tangents[0]
    else:
        along = np.sum(conjugate(x) * tangents[0], **options)
    axis = {} if options.get("axis") is None else {"axis": options["axis"]}
    return real(along) / apply(lengths.nonzero_norm, x, y, **axis)


primitive(
    lengths.nonzero_norm,
    "x norm | axis",
    Tangent(lambda tangents, *operands, **options: tangents[1]),
    infer=lambda x, norm, **options: type_of(norm),
)
primitive(np.linalg.norm, "x | -ord axis keepdims", Tangent(_euclidean_tangent))
_euclidean = variant(np.linalg.vector_norm, "x | axis keepdims", Tangent(_euclidean_tangent))


def _inexact(x: Any) -> Any:
    x = np.asarray(x)
    return x if x.dtype.kind in "fc" else x.astype(float)


def _vector_norm(x: Any, order: Any, axis: Any, keepdims: bool) -> Any:
    if isinstance(order, str):
        raise ValueError("Invalid norm order for vectors")
    if order == 2 and isinstance(order, int):
        return _euclidean(x, axis=axis, keepdims=keepdims)
    sizes = np.abs(x)
    if order == 1 and isinstance(order, int):
        return np.sum(sizes, axis=axis, keepdims=keepdims)
    if order == np.inf:
        return np.max(sizes, axis=axis, keepdims=keepdims, initial=0)
    if order == -np.inf:
        return np.min(sizes, axis=axis, keepdims=keepdims)
    if order == 0:
        return np.sum(np.sign(sizes), axis=axis, keepdims=keepdims)
    return np.sum(sizes ** float(order), axis=axis, keepdims=keepdims) ** (1 / float(order))


def _matrix_norm(x: Any, order: Any) -> Any:
    """The norm over the last two axes."""
    if isinstance(order, str):
        if order in ("fro", "f"):
            return np.linalg.norm(x, axis=(-2, -1))
        if order == "nuc":
            return np.sum(np.abs(np.linalg.svd(x, compute_uv=False)), axis=-1)
        raise ValueError("Invalid norm order for matrices.")
    if order == 2 or order == -2:
        sizes = np.abs(np.linalg.svd(x, compute_uv=False))  # `abs` makes the derivative 0 at 0.
    elif order == 1 or order == -1:
        sizes = np.sum(np.abs(x), axis=-2)
    elif order == np.inf or order == -np.inf:
        sizes = np.sum(np.abs(x), axis=-1)
    else:
        raise ValueError("Invalid norm order for matrices.")
    return np.max(sizes, axis=-1, initial=0) if order > 0 else np.min(sizes, axis=-1)


@composite(np.linalg.norm)
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is None:
        return np.linalg.norm(x, axis=axis, keepdims=keepdims)
    x = _inexact(x)
    axes = tuple(range(x.ndim)) if axis is None else axis if isinstance(axis, tuple) else (axis,)
    if len(axes) == 1:
        if isinstance(ord, int) and ord == 2:
            return np.linalg.norm(x, axis=axis, keepdims=keepdims)
        return _vector_norm(x, ord, axes[0], keepdims)
    if len(axes) != 2:
        raise ValueError("Improper number of dimensions to norm.")
    result = _matrix_norm(x if axis is None else np.moveaxis(x, axes, (-2, -1)), ord)
    return np.expand_dims(result, axes) if keepdims else result


@composite(np.linalg.vector_norm)
def vector_norm(x: Any, /, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    return _vector_norm(_inexact(x), 2 if ord is None else ord, axis, keepdims)


@composite(np.linalg.matrix_norm)
def matrix_norm(x: Any, /, *, keepdims: bool = False, ord: Any = "fro") -> Any:
    return norm(x, ord, (-2, -1), keepdims)


@composite(np.linalg.cond)
def cond(x: Any, p: Any = None) -> Any:
    x = _inexact(x)
    if x.ndim >= 2 and x.shape[-2] * x.shape[-1] == 0:
        raise np.linalg.LinAlgError("cond is not defined on empty arrays")
    with np.errstate(all="ignore"):
        if p is None or (not isinstance(p, str) and (p == 2 or p == -2)):
            s = np.linalg.svd(x, compute_uv=False)
            ratio = s[..., -1] / s[..., 0] if p == -2 else s[..., 0] / s[..., -1]
        else:
            require_square(x)
            ratio = _matrix_norm(x, p) * _matrix_norm(matrices.inverse_or_infinity(x), p)
    return np.where((ratio != ratio) & ~np.any(x != x, axis=(-2, -1)), np.inf, ratio)[()]
