"""The collocation equations, linearised. On step `k`, for changes in the stages and in the left state:

    stages[i] - sum(weights[k, i, j] * jacobian[k, j] @ stages[j]) = left + residuals[i]

Arrays such as `residuals` are indexed by step, node and component.
"""

from __future__ import annotations

import abc
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from s2sad.solvers.typed.kernels import Compiled

_ALWAYS_DENSE, _MOST_DENSE, _MOST_BANDED = 16, 48, 2000
"""Numbers of components. The work of a dense step grows as their cube."""
_WIDEST = 6


class StageSystem(abc.ABC):
    factors: Any
    """What is kept for each step."""

    @abc.abstractmethod
    def update(self, field: Compiled, steps: Any, weights: Any, times: Any, states: Any) -> None:
        """Linearise these steps afresh, at their nodes. Raises `ValueError` if that cannot be done."""

    @abc.abstractmethod
    def solve(self, first: Any, residuals: Any) -> Any:
        """The stages, from the first left state. Each later one is the last stage of the step before."""

    @abc.abstractmethod
    def solve_transposed(self, by_lefts: Any, by_stages: Any) -> tuple[Any, Any]:
        """The adjoints of `first` and of `residuals`."""


def stage_system(field: Compiled, times: Any, stages: Any) -> StageSystem | None:
    """The kind that suits the rate's Jacobian, or None if the system is better marched."""
    steps, count, n = stages.shape
    if _ALWAYS_DENSE < n <= _MOST_BANDED:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        probes = [field.jacobians(times[k, -1:], stages[k, -1:].T)[1] for k in {0, steps // 2, steps - 1}]
        rows, columns = np.nonzero(np.any(probes, axis=0)[..., 0])
        order = np.arange(n)
        if np.abs(rows - columns).max(initial=0) > 2:
            pattern = sparse.csr_array(
                (np.ones(len(rows)), (rows.astype(np.int32), columns.astype(np.int32))), (n, n)
            )
            order = reverse_cuthill_mckee(pattern)
        places = np.argsort(order)
        if (width := int(np.abs(places[rows] - places[columns]).max(initial=0))) <= _WIDEST:
            return _Banded(steps, count, order, width)
    return _Dense(steps, count, n) if n <= _MOST_DENSE else None


class _Dense(StageSystem):
    _latest: Any = None

    def __init__(self, steps: int, count: int, n: int) -> None:
        self.factors, self.count, self.n = np.empty((steps, count * n, count * n)), count, n

    def update(self, field: Compiled, steps: Any, weights: Any, times: Any, states: Any) -> None:
        n, size = self.n, self.count * self.n
        jacobians = field.jacobians(times, states)[1].reshape(n, n, -1, self.count)
        latest, by_step = self._latest, jacobians.transpose(2, 0, 1, 3)
        if latest is not None and len(latest) == len(steps) and np.array_equal(by_step, latest[steps]):
            return  # The equation is linear, and no step has been split.
        self._latest = by_step if steps.all() else None
        rows = jacobians.transpose(2, 0, 3, 1).reshape(-1, 1, n, size)
        matrices = (-weights.repeat(n, axis=2)[:, :, None] * rows).reshape(-1, size * size)
        matrices[:, :: size + 1] += 1
        self.factors[steps] = np.linalg.inv(matrices.reshape(-1, size, size))
        self._by_left = self.factors @ np.concatenate([np.identity(n)] * self.count)
        # Each step's left state follows from the one before: a banded triangular system.
        band = np.zeros((len(self.factors), n, 2 * n))
        for j in range(n):
            band[:-1, j, n - j : 2 * n - j] = -self._by_left[:-1, -n:, j]
        self._band = band.reshape(-1, 2 * n).T

    def solve(self, first: Any, residuals: Any) -> Any:
        own = self.factors @ residuals.reshape(len(residuals), -1, 1)
        given = np.concatenate((first, own[:-1, -self.n :]), axis=None)
        lefts = lapack.dtbtrs(self._band, given[:, None], "L", "N", "U")[0]
        return (own + self._by_left @ lefts.reshape(-1, self.n, 1)).reshape(residuals.shape)

    def solve_transposed(self, by_lefts: Any, by_stages: Any) -> tuple[Any, Any]:
        rows = by_stages.reshape(len(by_stages), 1, -1).copy()
        given = by_lefts[:, None] + rows @ self._by_left
        lefts = lapack.dtbtrs(self._band, given.reshape(-1, 1), "L", "T", "U")[0].reshape(-1, self.n)
        rows[:-1, 0, -self.n :] += lefts[1:]
        return lefts[0].copy(), (rows @ self.factors).reshape(by_stages.shape)


class _Banded(StageSystem):
    """In this `order` the Jacobian has `width` diagonals to each side, as on a grid in one dimension.

    The unknowns of a step go by component and then by node, so that its matrix is banded too.
    """

    def __init__(self, steps: int, count: int, order: Any, width: int) -> None:
        self.count, self.order, self.places, self.width = count, order, np.argsort(order), width
        self.reach, size = (width + 1) * count - 1, len(order) * count
        self.factors = np.empty(
            steps, [("band", float, (size, 3 * self.reach + 1)), ("pivots", np.int32, size)]
        )

    def _diagonals(self, field: Compiled, times: Any, states: Any) -> Any:
        """`[j, d, point]` is the entry `d - width` below the diagonal in column `j`."""
        n, colours = len(self.order), 2 * self.width + 1
        probe = np.cos(np.arange(n) ** 2.0)  # The pattern was found at a few points only.
        seeds = np.column_stack([np.arange(n)[:, None] % colours == np.arange(colours), probe])
        products = np.zeros((n + colours - 1, colours + 1, len(times)))
        products[self.width :][:n] = field.jacobians(times, states, seeds[self.places])[1][self.order]
        diagonals = products[np.add.outer(np.arange(n), np.arange(colours)), np.arange(n)[:, None] % colours]
        misfit = products[:, -1].copy()
        for d in range(colours):
            misfit[d : d + n] -= diagonals[:, d] * probe[:, None]
        if not (np.abs(misfit) <= 1e-10 * np.abs(products).max(axis=1)).all():
            raise ValueError("the Jacobian has entries outside the band")
        return diagonals

    def update(self, field: Compiled, steps: Any, weights: Any, times: Any, states: Any) -> None:
        n, count, reach = len(self.order), self.count, self.reach
        diagonals = (
            self._diagonals(field, times, states).reshape(n, -1, len(weights), count).transpose(3, 2, 0, 1)
        )
        bands = np.zeros((len(weights), n, count, 3 * reach + 1))
        for j in range(count):
            column = (diagonals[j][..., None] * -weights[:, None, None, :, j]).reshape(len(weights), n, -1)
            bands[:, :, j, 2 * reach - self.width * count - j :][..., : column.shape[-1]] = column
        bands[..., 2 * reach] += 1
        for k, band in zip(np.flatnonzero(steps), bands.reshape(len(weights), n * count, -1)):
            factors, pivots, is_singular = lapack.dgbtrf(band.T, reach, reach, overwrite_ab=True)
            if is_singular:
                raise ValueError("a step is singular")
            self.factors["band"][k], self.factors["pivots"][k] = factors.T, pivots

    def _solve_step(self, k: int, given: Any, transposed: int) -> Any:
        band, pivots = self.factors["band"][k].T, self.factors["pivots"][k]
        given[...] = lapack.dgbtrs(band, self.reach, self.reach, given.ravel(), pivots, transposed)[
            0
        ].reshape(given.shape)
        return given

    def solve(self, first: Any, residuals: Any) -> Any:
        stages, left = residuals.transpose(0, 2, 1)[:, self.order], first[self.order, None]
        for k, own in enumerate(stages):
            own += left
            left = self._solve_step(k, own, 0)[:, -1:]
        return stages[:, self.places].transpose(0, 2, 1).copy()

    def solve_transposed(self, by_lefts: Any, by_stages: Any) -> tuple[Any, Any]:
        adjoints, by_lefts = by_stages.transpose(0, 2, 1)[:, self.order], by_lefts[:, self.order]
        later = np.zeros(len(self.order))
        for k in range(len(adjoints) - 1, -1, -1):
            adjoints[k, :, -1] += later
            later = self._solve_step(k, adjoints[k], 1).sum(axis=1) + by_lefts[k]
        return later[self.places], adjoints[:, self.places].transpose(0, 2, 1).copy()
