"""The Jacobian of a solver's equations: diagonal, dense, sparse or matrix-free, whichever suits them."""

from __future__ import annotations

from typing import Any

import numpy as np

import s2sad
from s2sad.rules.registry import Function
from s2sad.solvers.newton import Linearise

MOST_DENSE = 500
"""For more unknowns than this, the pattern of the Jacobian is found first."""
_MOST_COLOURS = 4000
"""A fuller row than this rules out a sparse Jacobian: each of its entries takes a run of its own."""


def linearisation(
    equations: Function, x: Any, rewind: Function, separate: bool = False, by_entries: bool = False
) -> Linearise:
    """Of a function from vectors to vectors, near `x`.

    `separate` says to try each equation alone. `rewind()` empties the caches that a call has filled.
    `by_entries` rules out a linear operator.
    """

    def along(x: Any, direction: Any) -> Any:
        rewind()
        return s2sad.jvp(equations, (x,), (direction,), backend="python")

    def by_diagonal(x: Any) -> Any:
        return along(x, np.ones_like(x))

    def by_matrix(x: Any) -> Any:
        rewind()
        matrix = jacobian(x)
        is_full = not isinstance(matrix, np.ndarray) and matrix.nnz > len(x) ** 2 / 10
        return equations(x.copy()), matrix.toarray() if is_full else matrix

    def by_products(x: Any) -> Any:
        from scipy.sparse.linalg import LinearOperator

        rewind()
        value, back = s2sad.vjp(equations, x, backend="python")
        products = lambda v: along(x, v.ravel())[1], lambda v: back(v.ravel())[0]
        return value, LinearOperator((len(value), len(x)), *products, dtype=float)

    def has_a_full_row() -> bool:
        """Whether some equation responds to each of several small sets of unknowns."""
        seeds = np.random.default_rng(0).uniform(size=(8, len(x)))
        return bool(np.all([along(x, seed * (seed < 1e-3) * 1e3)[1] for seed in seeds], axis=0).any())

    if separate and len(x) > 1:
        weights = np.random.default_rng(0).uniform(1, 2, len(x))
        even, uneven = by_diagonal(x)[1], along(x, weights)[1]
        separate = np.allclose(uneven, weights * even, rtol=1e-9, atol=0, equal_nan=True)
    if separate:
        return by_diagonal
    if len(x) > _MOST_COLOURS and not by_entries and has_a_full_row():
        return by_products
    jacobian = s2sad.jacobian(equations, sparsity="auto" if len(x) > MOST_DENSE else None, backend="python")
    return by_matrix
