"""Products of arrays, in terms of `@` and `*`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.rules.numpy.arguments import axis_of, delivered, dtype_of


def _conjugated(x: Any) -> Any:
    return np.conjugate(x) if x.dtype.kind == "c" else x


@composite(np.dot, np.ndarray.dot, keeps_layout=True)
def dot(a: Any, b: Any, out: Any = None) -> Any:
    if out is not None:
        result = dot(a, b)
        if out.dtype != dtype_of(result):
            raise ValueError("output array is not acceptable (must have the right datatype)")
        return delivered(result, out)
    a, b = np.asarray(a), np.asarray(b)
    if a.ndim == 0 or b.ndim == 0:
        return a * b
    if b.ndim <= 2 or a.ndim == 1:
        return a @ b
    return tensordot(a, b, (-1, -2))


@composite(np.vdot)
def vdot(a: Any, b: Any, /) -> Any:
    return _conjugated(np.ravel(a)) @ np.ravel(b)


@composite(np.inner)
def inner(a: Any, b: Any, /) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    return dot(a, b if a.ndim == 0 or b.ndim < 2 else np.swapaxes(b, -1, -2))


def _flat(x: Any) -> Any:
    x = np.asarray(x)
    return x if x.ndim == 1 else np.ravel(x)


@composite(np.outer, keeps_layout=True)
def outer(a: Any, b: Any, out: Any = None) -> Any:
    return delivered(_flat(a)[:, None] * _flat(b), out)


@composite(np.linalg.outer)
def outer_of_vectors(x1: Any, x2: Any, /) -> Any:
    if np.ndim(x1) != 1 or np.ndim(x2) != 1:
        raise ValueError("Input arrays must be one-dimensional")
    return outer(x1, x2)


def _axes_of(x: Any, axes: Any) -> tuple[int, ...]:
    listed: Any = (axes,) if isinstance(axes, (int, np.integer)) else axes
    return tuple([axis + x.ndim if axis < 0 else axis for axis in listed])


@composite(np.tensordot, np.linalg.tensordot)
def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    if isinstance(axes, (int, np.integer)):
        axes = (tuple(range(-axes, 0)), tuple(range(axes)))
    summed_a, summed_b = _axes_of(a, axes[0]), _axes_of(b, axes[1])
    if len(summed_a) != len(summed_b):
        raise ValueError("shape-mismatch for sum")
    for axis_a, axis_b in zip(summed_a, summed_b):
        if a.shape[axis_a] != b.shape[axis_b]:
            raise ValueError("shape-mismatch for sum")
    kept_a = tuple([axis for axis in range(a.ndim) if axis not in summed_a])
    kept_b = tuple([axis for axis in range(b.ndim) if axis not in summed_b])
    rows, columns = tuple([a.shape[axis] for axis in kept_a]), tuple([b.shape[axis] for axis in kept_b])
    terms = math.prod([a.shape[axis] for axis in summed_a])
    left = np.reshape(np.transpose(a, kept_a + summed_a), (math.prod(rows), terms))
    right = np.reshape(np.transpose(b, summed_b + kept_b), (terms, math.prod(columns)))
    return np.reshape(left @ right, rows + columns)


@composite(np.kron)
def kron(a: Any, b: Any) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    if a.ndim == 0 or b.ndim == 0:
        return a * b
    ndim = max(a.ndim, b.ndim)
    a, b = a[(None,) * (ndim - a.ndim)], b[(None,) * (ndim - b.ndim)]
    blocks = a[(slice(None), None) * ndim] * b[(None, slice(None)) * ndim]
    return np.reshape(blocks, tuple([a.shape[axis] * b.shape[axis] for axis in range(ndim)]))


def _last(x: Any, axis: int) -> Any:
    """`x` with this axis moved to the end."""
    x = np.asarray(x)
    return x if axis == -1 else np.moveaxis(x, axis, -1)


@composite(np.vecdot, np.linalg.vecdot)
def vecdot(x1: Any, x2: Any, /, *, axis: int = -1) -> Any:
    x1, x2 = _conjugated(_last(x1, axis)), _last(x2, axis)
    if x2.ndim == 1:
        return x1 @ x2
    if x1.shape[-1] != x2.shape[-1]:
        raise ValueError("vecdot: the operands have a mismatch in their core dimension")
    return np.sum(x1 * x2, axis=-1)


def cross_in_space(
    a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: Any = None
) -> Any:
    if axis is not None:
        axisa, axisb, axisc = axis, axis, axis
    a, b = _last(a, axisa), _last(b, axisb)
    if a.shape[-1] != 3 or b.shape[-1] != 3:
        raise ValueError("incompatible dimensions for cross product")
    x = a[..., 1] * b[..., 2] - a[..., 2] * b[..., 1]
    y = a[..., 2] * b[..., 0] - a[..., 0] * b[..., 2]
    z = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    axisc = axis_of(axisc, np.ndim(x) + 1)
    return np.array([x, y, z]) if np.ndim(x) == 0 else np.stack([x, y, z], axis=axisc)


@composite(np.cross)
def cross(a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: Any = None) -> Any:
    sizes = np.shape(a)[axisa if axis is None else axis], np.shape(b)[axisb if axis is None else axis]
    if sizes[0] == 2 or sizes[1] == 2:
        raise UnsupportedError(
            "np.cross of vectors in the plane, which NumPy has deprecated, is not differentiated",
            "Write a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0].",
        )
    return cross_in_space(a, b, axisa, axisb, axisc, axis)


@composite(np.linalg.cross)
def cross_along(x1: Any, x2: Any, /, *, axis: int = -1) -> Any:
    return cross_in_space(x1, x2, axis=axis)


def matvec(x1: Any, x2: Any, /) -> Any:
    x1, x2 = np.asarray(x1), np.asarray(x2)
    return x1 @ x2 if x2.ndim == 1 else (x1 @ x2[..., None])[..., 0]


def vecmat(x1: Any, x2: Any, /) -> Any:
    return matvec(np.swapaxes(x2, -1, -2), _conjugated(np.asarray(x1)))


if hasattr(np, "matvec"):  # From NumPy 2.2.
    composite(np.matvec)(matvec)
    composite(np.vecmat)(vecmat)


@composite(np.linalg.matmul)
def matmul(x1: Any, x2: Any, /) -> Any:
    return np.matmul(x1, x2)


@composite(np.linalg.multi_dot)
def multi_dot(arrays: Any) -> Any:
    if len(arrays) < 2:
        raise ValueError("Expecting at least two arrays.")
    for k in range(len(arrays) if len(arrays) > 2 else 0):
        if np.ndim(arrays[k]) != 2 and (np.ndim(arrays[k]) != 1 or 0 < k < len(arrays) - 1):
            raise np.linalg.LinAlgError("Array must be two-dimensional")
    if np.ndim(arrays[-1]) == 1:  # Starting from a vector, no product is of two matrices.
        result = arrays[-1]
        for factor in arrays[-2::-1]:
            result = dot(factor, result)
        return result
    result = arrays[0]
    for factor in arrays[1:]:
        result = dot(result, factor)
    return result


@composite(np.linalg.trace)
def trace(x: Any, /, *, offset: int = 0, dtype: Any = None) -> Any:
    return np.trace(x, offset, -2, -1, dtype)


@composite(np.linalg.diagonal)
def diagonal(x: Any, /, *, offset: int = 0) -> Any:
    return np.diagonal(x, offset, -2, -1)


@composite(np.linalg.matrix_transpose)
def matrix_transpose(x: Any, /) -> Any:
    return np.swapaxes(x, -1, -2)
