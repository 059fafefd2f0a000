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


@composite(type(np.mgrid).__getitem__)
def grid(self: Any, key: Any) -> Any:
    if isinstance(key, slice):
        return _points(key)
    axes = [_points(span) for span in key]
    bounds = [x for span in key for x in (span.start, span.stop, span.step) if x is not None]
    dtype = common_dtype([0] + [1.0 if isinstance(x, complex) else x for x in bounds])
    grids = np.meshgrid(
        *[points.astype(dtype) for points in axes], copy=False, sparse=self.sparse, indexing="ij"
    )
    return grids if self.sparse else np.array(grids)
