"""Matrix products."""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

from s2sad.ir.primitive import Linear
from s2sad.rules.core.shapes import known_rank
from s2sad.rules.define import primitive
from s2sad.rules.symbolic import apply
from s2sad.runtime import arrays, careful


def flipped(matrix: Any) -> Any:
    """Within a formula, the transpose of each matrix in a stack."""
    return np.transpose(matrix) if known_rank(matrix) == 2 else np.swapaxes(matrix, -1, -2)


def outer(a: Any, b: Any) -> Any:
    """Within a formula, the outer product of each pair in two stacks of vectors."""
    if known_rank(a) == known_rank(b) == 1:
        return a[:, None] * b
    return a[..., None] * b[..., None, :]


def _over_batches(contribution: Any, operand: Any, other: Any) -> Any:
    return contribution if known_rank(other) <= 2 else apply(arrays.unbroadcast, contribution, operand.shape)


def _left_transpose(g: Any, a: Any, b: Any) -> Any:
    if known_rank(b) == 1:
        return g * b if known_rank(a) == 1 else outer(g, b)
    if known_rank(a) == 1:
        return b @ g if known_rank(b) == 2 else _over_batches((b @ g[..., None])[..., 0], a, b)
    return _over_batches(g @ flipped(b), a, b)


def _right_transpose(g: Any, a: Any, b: Any) -> Any:
    if known_rank(a) == 1:
        return g * a if known_rank(b) == 1 else outer(a, g)
    if known_rank(b) == 1:
        return g @ a if known_rank(a) == 2 else _over_batches((g[..., None, :] @ a)[..., 0, :], b, a)
    if (
        known_rank(b) == 2 < known_rank(a)
    ):  # One tall product, rather than a stack of them that is then summed.
        return flipped(_stacked_rows(a)) @ _stacked_rows(g)
    return _over_batches(flipped(a) @ g, b, a)


def _stacked_rows(stack: Any) -> Any:
    *others, columns = stack.shape
    return np.reshape(stack, (functools.reduce(operator.mul, others), columns))


MATRIX_PRODUCTS = (operator.matmul, np.matmul, careful.product)
for _function in MATRIX_PRODUCTS:
    primitive(_function, "x1 x2", Linear((_left_transpose, _right_transpose), jointly=False))
