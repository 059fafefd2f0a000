"""Other shapes and orders of an array's elements. Where NumPy gives a view, so does the definition."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.rules.define import composite, constant
from s2sad.rules.numpy.arguments import along, as_tuple, axes_of, axis_of, flat_unless, gathered, resized
from s2sad.runtime.presumptions import presumed


def _ranked(array: Any, ndim: int) -> Any:
    """The array with axes of length one put in front, up to this rank."""
    array = np.asarray(array)
    return array if array.ndim >= ndim else array[(None,) * (ndim - array.ndim)]


def _one_or_all(arrays: list[Any]) -> Any:
    return arrays[0] if len(arrays) == 1 else tuple(arrays)


@composite(np.atleast_1d)
def atleast_1d(*arys: Any) -> Any:
    return _one_or_all([_ranked(a, 1) for a in arys])


@composite(np.atleast_2d)
def atleast_2d(*arys: Any) -> Any:
    return _one_or_all([_ranked(a, 2) for a in arys])


@composite(np.atleast_3d)
def atleast_3d(*arys: Any) -> Any:
    return _one_or_all([a if a.ndim > 2 else a[:, :, None] for a in [_ranked(a, 2) for a in arys]])


@composite(np.expand_dims)
def expand_dims(a: Any, axis: Any) -> Any:
    a, added = np.asarray(a), as_tuple(axis)
    axes = axes_of(added, a.ndim + len(added))
    return a[tuple([None if k in axes else slice(None) for k in range(max(axes) + 1)])] if axes else a


@composite(np.squeeze, np.ndarray.squeeze, np.generic.squeeze)
def squeeze(a: Any, axis: Any = None) -> Any:
    if isinstance(a, np.generic):
        return a
    a = np.asarray(a)
    if axis is None:  # The rank of the result depends on the sizes.
        units = presumed(sum([int(a.shape[k] == 1) * 2**k for k in range(a.ndim)]), 0)
        axis = tuple([k for k in range(a.ndim) if units >> k & 1])
    axes = axes_of(axis, a.ndim)
    for k in axes:
        if a.shape[k] != 1:
            raise ValueError("cannot select an axis to squeeze out which has size not equal to one")
    return a[tuple([0 if k in axes else slice(None) for k in range(a.ndim)]) + (...,)]


@composite(np.moveaxis)
def moveaxis(a: Any, source: Any, destination: Any) -> Any:
    a = np.asarray(a)
    sources, destinations = axes_of(source, a.ndim), axes_of(destination, a.ndim)
    if len(sources) != len(destinations):
        raise ValueError("`source` and `destination` arguments must have the same number of elements")
    order = tuple([k for k in range(a.ndim) if k not in sources])
    for k in range(a.ndim):
        if k in destinations:
            order = order[:k] + (sources[destinations.index(k)],) + order[k:]
    return a if order == tuple(range(a.ndim)) else np.transpose(a, order)


@composite(np.rollaxis)
def rollaxis(a: Any, axis: int, start: int = 0) -> Any:
    axis, start = axis_of(axis, a.ndim), axis_of(start + a.ndim if start < 0 else start, a.ndim + 1)
    return moveaxis(a, axis, start - 1 if axis < start else start)


@composite(np.matrix_transpose, np.ndarray.mT)
def matrix_transpose(x: Any, /) -> Any:
    if np.ndim(x) < 2:
        raise ValueError("matrix transpose with ndim < 2 is undefined")
    return np.swapaxes(x, -1, -2)


@composite(np.flip)
def flip(m: Any, axis: Any = None) -> Any:
    m = np.asarray(m)
    axes = axes_of(axis, m.ndim)
    return m[tuple([slice(None, None, -1 if k in axes else None) for k in range(m.ndim)])]


@composite(np.flipud)
def flipud(m: Any) -> Any:
    return flip(m, 0)


@composite(np.fliplr)
def fliplr(m: Any) -> Any:
    return flip(m, 1)


@composite(np.rot90)
def rot90(m: Any, k: int = 1, axes: Any = (0, 1)) -> Any:
    m = np.asarray(m)
    first, second = axes_of(axes, m.ndim)
    if k % 2 == 1:
        return np.swapaxes(flip(m, second if k % 4 == 1 else first), first, second)
    return flip(m, (first, second)) if k % 4 == 2 else m[:]


def _rolled(a: Any, shift: Any, axis: int) -> Any:
    cut = -shift % max(a.shape[axis], 1)
    return np.concatenate((a[along(axis, slice(cut, None))], a[along(axis, slice(None, cut))]), axis=axis)


@composite(np.roll)
def roll(a: Any, shift: Any, axis: Any = None) -> Any:
    a = np.asarray(a)
    if axis is None:
        rolled = _rolled(flat_unless(None, a)[0], shift if np.ndim(shift) == 0 else np.sum(shift), 0)
        return rolled if a.ndim == 1 else np.reshape(rolled, a.shape)
    axes = as_tuple(axis)
    shifts = (shift,) if np.ndim(shift) == 0 else tuple(shift)
    if len(shifts) != len(axes) and 1 not in (len(shifts), len(axes)):
        raise ValueError("shape mismatch: objects cannot be broadcast to a single shape")
    if len(axes) == 0:
        return np.copy(a)
    for k in range(max(len(shifts), len(axes))):
        a = _rolled(a, shifts[k % len(shifts)], axis_of(axes[k % len(axes)], a.ndim))
    return a


@composite(np.broadcast_shapes)
def broadcast_shapes(*args: Any) -> Any:
    shapes = [as_tuple(shape) for shape in args]
    result: tuple[Any, ...] = ()
    for axis in range(-max([0] + [len(shape) for shape in shapes]), 0):
        size = 1
        for other in [shape[axis] for shape in shapes if len(shape) >= -axis]:
            if size != 1 and other != 1 and size != other:
                raise ValueError("shape mismatch: objects cannot be broadcast to a single shape")
            size = size if other == 1 else other
        result = result + (size,)
    return result


constant(np.broadcast_shapes)


@composite(np.broadcast_arrays)
def broadcast_arrays(*args: Any, subok: bool = False) -> Any:
    arrays = [np.asarray(a) for a in args]
    shape = broadcast_shapes(*[a.shape for a in arrays])
    return tuple([a if a.shape == shape else np.broadcast_to(a, shape) for a in arrays])


@composite(np.tile)
def tile(A: Any, reps: Any) -> Any:
    counts = as_tuple(reps)
    a = _ranked(A, len(counts))
    counts = (1,) * (a.ndim - len(counts)) + counts
    spread: tuple[Any, ...] = ()
    for times, size in zip(counts, a.shape):
        spread = spread + (times, size)
    tiles = np.full(spread, a[(None, slice(None)) * a.ndim])
    return np.reshape(tiles, tuple([times * size for times, size in zip(counts, a.shape)]))


@composite(np.resize)
def resize(a: Any, new_shape: Any) -> Any:
    flat, shape = np.ravel(a), as_tuple(new_shape)
    if flat.size == 0:
        return np.zeros(shape, flat.dtype)
    size = 1
    for length in shape:
        if length < 0:
            raise ValueError("all elements of `new_shape` must be non-negative")
        size = size * length
    return np.reshape(flat[np.arange(size) % flat.size], shape)


@composite(np.repeat, np.ndarray.repeat, np.generic.repeat)
def repeat(a: Any, repeats: Any, axis: Any = None) -> Any:
    a, axis = flat_unless(axis, a)
    size = a.shape[axis]
    if np.ndim(repeats) == 0:
        copies = np.full(resized(a.shape, axis, size, repeats), np.expand_dims(a, axis + 1))
        return np.reshape(copies, resized(a.shape, axis, size * repeats))
    counts = np.broadcast_to(np.asarray(repeats), (size,))
    if np.any(counts < 0):
        raise ValueError("repeats may not contain negative values.")
    return gathered(a, axis, np.searchsorted(np.cumsum(counts), np.arange(np.sum(counts)), side="right"))
