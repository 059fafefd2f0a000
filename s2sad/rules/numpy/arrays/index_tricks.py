"""The objects that build arrays when they are indexed: `np.r_`, `np.c_`, `np.mgrid` and `np.ogrid`."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.rules.numpy.arguments import common_dtype, numeric


def _points(span: slice) -> Any:
    start = 0 if span.start is None else span.start
    if isinstance(span.step, complex):
        return np.linspace(start, span.stop, int(abs(span.step)))
    return np.arange(start, span.stop, span.step)


@composite(type(np.r_).__getitem__)
def joined(self: Any, key: Any) -> Any:
    items = key if isinstance(key, tuple) else (key,)
    if isinstance(items[0], str) or self.matrix:
        raise UnsupportedError(
            "np.r_ and np.c_ are not differentiated with a directive", "Use np.concatenate."
        )
    parts = [_points(item) if isinstance(item, slice) else numeric(item) for item in items]
    dtype = common_dtype(parts)
    if self.ndmin == 2:
        return np.concatenate(
            [x if np.ndim(x) > 1 else np.reshape(x, (-1, 1)) for x in parts], -1, dtype=dtype
        )
    return np.concatenate([np.atleast_1d(part) for part in parts], dtype=dtype)


def _grid_points(span: slice) -> Any:
    """Unlike `linspace`, a grid does not set its last point to the end exactly."""
    if not isinstance(span.step, complex):
        return _points(span)
    start, count = 0 if span.start is None else span.start, int(abs(span.step))
    return np.arange(count) * ((span.stop - start) / max(count - 1, 1)) + start


@composite(type(np.mgrid).__getitem__)
def grid(self: Any, key: Any) -> Any:
    if isinstance(key, slice):
        return _grid_points(key)
    axes = [_grid_points(span) for span in key]
    bounds = [x for span in key for x in (span.start, span.stop) if x is not None]
    steps = [1.0 if isinstance(span.step, complex) else span.step for span in key if span.step is not None]
    dtype = common_dtype([0] + bounds + steps)
    grids = np.meshgrid(
        *[points.astype(dtype) for points in axes], copy=False, sparse=self.sparse, indexing="ij"
    )
    return tuple(grids) if self.sparse else np.array(grids)
