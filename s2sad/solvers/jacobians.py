"""The Jacobian of a solver's equations: diagonal, dense or sparse, whichever suits them."""

from __future__ import annotations

from typing import Any

import numpy as np

import s2sad
from s2sad.rules.registry import Function
from s2sad.solvers.newton import Linearise

MOST_DENSE = 500
"""For more unknowns than this, the pattern of the Jacobian is found first."""


def linearisation(equations: Function, x: Any, rewind: Function, separate: bool = False) -> Linearise:
    """Of a function from vectors to vectors, near `x`.

    `separate` says to try each equation alone. `rewind()` empties the caches that a call has filled.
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

    if separate and len(x) > 1:
        weights = np.random.default_rng(0).uniform(1, 2, len(x))
        even, uneven = by_diagonal(x)[1], along(x, weights)[1]
        separate = np.allclose(uneven, weights * even, rtol=1e-9, atol=0, equal_nan=True)
    jacobian = s2sad.jacobian(equations, sparsity="auto" if len(x) > MOST_DENSE else None, backend="python")
    return by_diagonal if separate else by_matrix
