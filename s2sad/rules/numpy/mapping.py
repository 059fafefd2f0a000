"""Functions that call the user's own function, which is differentiated in turn."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite, moves
from s2sad.rules.numpy.arguments import as_tuple, axis_of, dtype_of, numeric
from s2sad.runtime import arrays


def _filled(shape: Any, first: Any) -> Any:
    """An array for results, whose dtype the first one decides: after an integer, the others are truncated."""
    # These are only compiled where they are the same on every path, unlike in `x if x > 0 else 0`.
    if isinstance(first, float):
        return np.full(shape, first, float)
    return np.full(shape, first, type(first) if np.isscalar(first) else dtype_of(first))


@composite(np.apply_along_axis)
def apply_along_axis(func1d: Any, axis: int, arr: Any, *args: Any, **kwargs: Any) -> Any:
    arr = np.asarray(arr)
    axis = axis_of(axis, arr.ndim)
    lanes = np.moveaxis(arr, axis, -1)
    outer = lanes.shape[:-1]
    if math.prod(outer) == 0:
        raise ValueError("Cannot apply_along_axis when any iteration dimensions are 0")
    lanes = np.reshape(lanes, (math.prod(outer), lanes.shape[-1]))
    first = numeric(func1d(lanes[0], *args, **kwargs))
    results = _filled((len(lanes),) + np.shape(first), first)
    first = np.asarray(first)
    for k in range(1, len(lanes)):
        results[k] = numeric(func1d(lanes[k], *args, **kwargs))
    results = np.reshape(results, outer + first.shape)
    return np.moveaxis(results, tuple(range(-first.ndim, 0)), tuple(range(axis, axis + first.ndim)))


@composite(np.apply_over_axes)
def apply_over_axes(func: Any, a: Any, axes: Any) -> Any:
    for axis in [axis_of(k, a.ndim) for k in as_tuple(axes)]:
        result = func(a, axis)
        a = result if result.ndim == a.ndim else np.expand_dims(result, axis)
    return a


@composite(np.piecewise)
def piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kw: Any) -> Any:
    x = np.asarray(x)
    if np.ndim(condlist) == 0 or (x.ndim > 0 and np.ndim(condlist[0]) == 0):
        condlist = [condlist]
    masks = [np.atleast_1d(np.asarray(condition, bool)) for condition in condlist]
    if len(funclist) == len(masks) + 1:
        masks = masks + [~np.any(np.array(masks), axis=0)]
    if len(funclist) != len(masks):
        raise ValueError("as many functions as conditions are expected, or one more")
    points = np.atleast_1d(x)
    y = np.zeros_like(points)
    for mask, piece in zip(masks, funclist):
        if not callable(piece):
            y[mask] = piece
        elif np.any(mask):
            y[mask] = piece(points[mask], *args, **kw)
    return np.reshape(y, x.shape)


class Vectorized:
    """What `np.vectorize(...)` makes in compiled code."""

    def __init__(self, pyfunc: Any, otypes: Any, excluded: Any, cache: bool, signature: Any) -> None:
        self.pyfunc, self.otypes, self.excluded = pyfunc, otypes, () if excluded is None else excluded
        self.cache, self.signature = cache, signature

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return vectorized_call(self, *args, **kwargs)


@composite(np.vectorize)
def vectorize(
    pyfunc: Any,
    otypes: Any = None,
    doc: Any = None,
    excluded: Any = None,
    cache: bool = False,
    signature: Any = None,
) -> Vectorized:
    return Vectorized(pyfunc, otypes, excluded, cache, signature)


def _at(vectorized: Any, arguments: dict[Any, Any], k: Any, convert: Any) -> Any:
    """The function's results for element `k` of the arguments, which are keyed by position or by name."""
    items = {key: x if key in vectorized.excluded else convert(x[k]) for key, x in arguments.items()}
    args = [x for key, x in items.items() if not isinstance(key, str)]
    results = vectorized.pyfunc(*args, **{key: x for key, x in items.items() if isinstance(key, str)})
    return results if isinstance(results, tuple) else (results,)


@composite(np.vectorize.__call__)
def vectorized_call(self: Any, /, *args: Any, **kwargs: Any) -> Any:
    if self.signature is not None:
        raise UnsupportedError("np.vectorize is not differentiated with a signature", "Write the loop out.")
    given = dict(list(enumerate(args)) + list(kwargs.items()))
    shape = np.broadcast_shapes(
        *[np.shape(numeric(x)) for key, x in given.items() if key not in self.excluded]
    )
    flat = {
        key: x if key in self.excluded else np.ravel(np.broadcast_to(x, shape)) for key, x in given.items()
    }
    size = math.prod(shape)
    if self.otypes is not None:
        outputs = tuple([np.empty(size, dtype) for dtype in self.otypes])
    elif size == 0:
        raise ValueError("cannot call `vectorize` on size 0 inputs unless `otypes` is set")
    else:
        outputs = tuple([_filled(size, first) for first in _at(self, flat, 0, lambda x: x)])
    for k in range(1 if self.cache and self.otypes is None else 0, size):
        for output, result in zip(outputs, _at(self, flat, k, lambda x: x.item())):
            output[k] = result
    outputs = tuple([np.reshape(output, shape) for output in outputs])
    if len(shape) > 1:  # As from any ufunc, the results lie in memory as the arguments do.
        like = np.False_
        for x in tuple([x for key, x in given.items() if key not in self.excluded]):
            like = like | np.zeros_like(x, bool)
        outputs = tuple([arrays.laid_out_like(y, np.empty_like(like, y.dtype)) for y in outputs])
    return outputs[0] if len(outputs) == 1 else outputs


moves(np.vectorize)
