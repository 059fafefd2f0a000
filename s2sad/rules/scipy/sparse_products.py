"""A sparse matrix times a dense array.

The operations take the matrix apart into its arrays, so the compiler saves and shadows those like any others.
A `layout` is `(indices, more indices, rows, columns)`, and `form` is `"csr"`, `"csc"`, `"coo"` or `"dia"`.
"""

from __future__ import annotations

import copy
import functools
import math
from typing import Any

import numpy as np
from scipy import sparse

from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Linear
from s2sad.ir.types import Array, Shape, Type, dtype_of, ndim_of
from s2sad.rules.define import primitive
from s2sad.rules.symbolic import apply

FORMS = ("csr", "csc", "coo", "dia")


def layout_of(matrix: Any) -> tuple[Any, Any, int, int]:
    if matrix.format == "coo":
        first, second = matrix.coords
    elif matrix.format == "dia":
        first = second = matrix.offsets
    else:
        first, second = matrix.indices, matrix.indptr
    return first, second, matrix.shape[0], matrix.shape[1]


def coordinates(stored: tuple[int, ...], first: Any, second: Any, m: int, n: int, form: str) -> Any:
    """The row and the column of each entry, and where it is in the flattened `data`, of shape `stored`."""
    if form == "dia":
        columns = np.broadcast_to(np.arange(stored[1]), stored).ravel()
        rows = columns - np.repeat(first, stored[1])
        slots = np.flatnonzero((rows >= 0) & (rows < m) & (columns < n))
        return rows[slots], columns[slots], slots
    if form != "coo":
        lines = np.repeat(np.arange(len(second) - 1), np.diff(second))
        first, second = (lines, first[: len(lines)]) if form == "csr" else (first[: len(lines)], lines)
    return first, second, np.arange(len(first))


@functools.lru_cache(maxsize=64)
def _empty(form: str, m: int, n: int) -> Any:
    return getattr(sparse, f"{form}_array")((m, n))


def sparse_product(
    data: Any, x: Any, first: Any, second: Any, m: int, n: int, form: str, transposed: bool = False
) -> Any:
    if transposed and form == "dia":
        return _by_diagonals(data, x, first, m, n)
    if transposed and form == "coo":
        first, second, m, n = second, first, n, m
    elif transposed:
        form, m, n = "csc" if form == "csr" else "csr", n, m
    matrix = copy.copy(_empty(form, m, n))  # A constructor would check the layout again, at every step.
    matrix.data = data
    if form == "coo":
        matrix.coords = first, second
    elif form == "dia":
        matrix.offsets = first
    else:
        matrix.indices, matrix.indptr = first, second
    return np.atleast_1d(matrix @ x)


def _by_diagonals(data: Any, x: Any, offsets: Any, m: int, n: int) -> Any:
    """The transposed product in the `dia` form, which SciPy would make by copying the matrix."""
    result = np.zeros((n, *x.shape[1:]), np.result_type(data, x))
    for diagonal, offset in zip(data if x.ndim == 1 else data[..., None], offsets.tolist()):
        start, stop = max(offset, 0), min(m + offset, n, len(diagonal))
        if start < stop:
            result[start:stop] += diagonal[start:stop] * x[start - offset : stop - offset]
    return result


def sampled_product(
    left: Any, right: Any, shape: Any, first: Any, second: Any, m: int, n: int, form: str
) -> Any:
    """The entries of `left @ right.T` that the layout stores, as a matrix's `data` of this shape."""
    rows, columns, slots = coordinates(shape, first, second, m, n, form)
    terms = left[rows] * right[columns]
    result = np.zeros(math.prod(shape), terms.dtype)
    result[slots] = terms if terms.ndim == 1 else terms.sum(axis=1)
    return result.reshape(shape)


def _typed_as(position: int) -> Any:
    def infer(*operands: Operand, **options: Any) -> Type:
        dtype = np.result_type(*(dtype_of(type_of(operand)) for operand in operands[:2]))
        model = type_of(operands[position])
        return Array(dtype, (model.ndim if isinstance(model, Shape) else ndim_of(model)) or 1)

    return infer


def _by_data(g: Any, data: Any, x: Any, *layout: Any, form: str, transposed: bool = False) -> Any:
    return apply(sampled_product, *((x, g) if transposed else (g, x)), data.shape, *layout, form=form)


def _by_vector(g: Any, data: Any, x: Any, *layout: Any, form: str, transposed: bool = False) -> Any:
    return apply(sparse_product, data, g, *layout, form=form, transposed=not transposed)


def _by_left(g: Any, left: Any, right: Any, shape: Any, *layout: Any, form: str) -> Any:
    return apply(sparse_product, g, right, *layout, form=form)


def _by_right(g: Any, left: Any, right: Any, shape: Any, *layout: Any, form: str) -> Any:
    return apply(sparse_product, g, left, *layout, form=form, transposed=True)


primitive(
    sparse_product,
    "data x first second m n | form transposed",
    Linear((_by_data, _by_vector, None, None, None, None), jointly=False),
    infer=_typed_as(1),
)
primitive(
    sampled_product,
    "left right shape first second m n | form",
    Linear((_by_left, _by_right, None, None, None, None, None), jointly=False),
    infer=_typed_as(2),
)
