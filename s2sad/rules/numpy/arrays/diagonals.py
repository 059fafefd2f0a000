"""Diagonals, triangles and sliding windows."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from s2sad.errors import UnsupportedError
from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Linear
from s2sad.ir.types import Array, Type
from s2sad.rules.core.shapes import VIEW, shape_rank
from s2sad.rules.define import composite, moves, primitive
from s2sad.rules.numpy.arguments import as_tuple, axis_of
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import views


def _ranked(operand: Operand, more: int = 0, ndim: int | None = None) -> Type:
    type_ = type_of(operand)
    assert isinstance(type_, Array)
    return Array(type_.dtype, type_.ndim + more if ndim is None else ndim)


primitive(
    np.diagonal,
    "a | offset axis1 axis2",
    Linear((lambda g, a, **options: apply(views.on_diagonal, g, a.shape, **options),)),
    sharing=VIEW,
)
primitive(
    views.on_diagonal,
    "values shape | offset axis1 axis2",
    Linear((lambda g, values, shape, **options: apply(np.diagonal, g, **options), None)),
    infer=lambda values, shape, **options: _ranked(values, ndim=shape_rank(shape)),
)


@composite(np.ndarray.diagonal)
def diagonal(self: Any, *args: Any, **kwargs: Any) -> Any:
    return np.diagonal(self, *args, **kwargs)


@composite(np.trace, np.ndarray.trace)
def trace(a: Any, offset: Any = 0, axis1: int = 0, axis2: int = 1, dtype: Any = None, out: Any = None) -> Any:
    a = np.moveaxis(a, (axis1, axis2), (-2, -1))
    rows = np.arange(max(-offset, 0), min(a.shape[-2], a.shape[-1] - offset))
    return np.sum(a[..., rows, rows if offset == 0 else rows + offset], -1, dtype, out)


@composite(np.diag, keeps_layout=True)
def diag(v: Any, k: Any = 0) -> Any:
    v = np.asarray(v)
    if v.ndim == 2:
        return np.diagonal(v) if k == 0 else np.diagonal(v, k)
    if v.ndim != 1:
        raise ValueError("Input must be 1- or 2-d.")
    size, steps = len(v) + abs(k), np.arange(len(v))
    matrix = np.zeros((size, size), v.dtype)
    matrix[steps + max(-k, 0), steps + max(k, 0)] = v
    return matrix


@composite(np.diagflat)
def diagflat(v: Any, k: Any = 0) -> Any:
    return diag(np.ravel(v), k)


@composite(np.tril)
def tril(m: Any, k: Any = 0) -> Any:
    m = np.asarray(m)
    return np.where(np.tri(m.shape[-2:][0], m.shape[-1], k, bool), m, False)


@composite(np.triu)
def triu(m: Any, k: Any = 0) -> Any:
    m = np.asarray(m)
    return np.where(np.tri(m.shape[-2:][0], m.shape[-1], k - 1, bool), False, m)


moves(as_strided)
_windows = variant(
    sliding_window_view,
    "x width | axis",
    Linear((lambda g, x, width, axis: apply(views.overlap_add, g, axis=axis), None)),
    infer=lambda x, width, axis: _ranked(x, 1),
    sharing=VIEW,
)
primitive(
    views.overlap_add,
    "windows | axis",
    Linear((lambda g, windows, axis: apply(_windows, g, windows.shape[-1], axis=axis),)),
    infer=lambda windows, axis: _ranked(windows, -1),
)


@composite(sliding_window_view)
def windows(
    x: Any, window_shape: Any, axis: Any = None, *, subok: bool = False, writeable: bool = False
) -> Any:
    if writeable:
        raise UnsupportedError("overlapping windows cannot be written to", "Write to the array itself.")
    x, widths = np.asarray(x), as_tuple(window_shape)
    axes = tuple([axis_of(k, x.ndim) for k in (range(x.ndim) if axis is None else as_tuple(axis))])
    if len(widths) != len(axes):
        raise ValueError("Must provide matching length window_shape and axis")
    for width, k in zip(widths, axes):
        x = _windows(x, width, axis=k)
    return x
