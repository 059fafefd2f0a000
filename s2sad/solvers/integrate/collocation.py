"""The derivative of a trajectory, by the implicit function theorem on its collocation equations.

On each step `[t, t + h]`, the states at the Radau nodes `t + c[i] * h` satisfy

    stages[i] = left + h * sum(A[i, j] * rate(t + c[j] * h, stages[j]))

where `left` is the last stage of the step before. The method is of order nine, and stable for stiff systems.
The user's solution is a first guess at every stage, so Newton's method can take all the steps at once: the
rate is called for thousands of points at a time.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial import legendre

from s2sad.solvers.callback import OUT_OF_DOMAIN
from s2sad.solvers.integrate.marching import Plan, are_close
from s2sad.solvers.integrate.stage_systems import StageSystem, stage_system
from s2sad.solvers.linearised import flat, generic_tangents, shaped_as
from s2sad.solvers.typed.kernels import Compiled

STAGES = 5
_MOST_BYTES = 2**28
_MOST_ROUNDS = 48
_MOST_PIECES = 16
_CROWDED = 100

# From NumPy 2.5 on, real roots come as complex numbers too.
_NODES = np.append((legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real[:-1] + 1) / 2, 1.0)
_POWERS = np.arange(STAGES + 1)
_TO_POWERS = np.linalg.inv(np.append(0.0, _NODES)[:, None] ** _POWERS)
"""From a step's left state and its stages to the coefficients of its polynomial."""
_A = _NODES[:, None] ** _POWERS[1:] / _POWERS[1:] @ np.linalg.inv(_NODES[:, None] ** _POWERS[:-1])
_END_SLOPES = np.array([_POWERS == 1, _POWERS]) @ _TO_POWERS
_ERROR_PER_KINK = 0.05
"""A step's polynomial is off by about this much of `h` times the break in the slope at its start."""


def collocated(field: Compiled, plan: Plan, start: float, y0: Any, end: float) -> Collocation | None:
    """None if the system is too large, or if Newton's method or the refinement does not converge."""
    if len(y0) == 0 or are_close(start, end):
        return None
    sign = 1.0 if end > start else -1.0
    inside = plan.mesh[slice(*np.searchsorted(plan.mesh, sorted((start, end))))][:: int(sign)]
    # A step spans two of a Runge-Kutta method's, or four of one that calls the rate only at their ends. So
    # its nodes meet whatever pulse the user's solve resolved. The first is short: its error is not estimated.
    stride = 2 if plan.path.shape[1] > 2 * len(plan.mesh) else 4
    mesh = np.concatenate(([start, start], inside[stride:-1:stride], [end]))
    mesh[1] += (mesh[2] - start) / 64
    collocation, (times, *path) = Collocation(field, y0, mesh), plan.path
    nodes, times = sign * collocation.times, sign * times
    collocation.stages = np.stack([np.interp(nodes, times, each) for each in path], axis=-1)
    try:
        with np.errstate(all="ignore"):
            return collocation if collocation.converge(plan) else None
    except OUT_OF_DOMAIN:  # An iterate may be where no solution goes, and a matrix may be singular.
        return None


class Collocation:
    """Arrays such as `stages` are indexed by step, node and component."""

    stages: Any
    system: StageSystem

    def __init__(self, field: Compiled, y0: Any, mesh: Any) -> None:
        self.field, self.y0, self.n = field, y0, len(y0)
        self._set_mesh(mesh)

    def _set_mesh(self, mesh: Any) -> None:
        self.mesh, self.h = mesh, (mesh[1:] - mesh[:-1])[:, None, None]
        self.times = mesh[:-1, None] + self.h[:, 0] * _NODES
        self._weights = self.h * _A

    def converge(self, plan: Plan) -> bool:
        """Solve the equations, on steps that resolve a typical tangent as well as the state."""
        if (system := stage_system(self.field, self.times, self.stages)) is None:
            return False
        self.system, tolerance = system, min(max(30 * plan.options["rtol"], 1e-9), 1e-6)
        floor = 1e-3 * np.abs(self.stages).max(axis=(0, 1)) + plan.options["atol"]
        directions, order = self._directions(), STAGES
        linearised_at = np.full_like(self.stages, np.inf)
        for _ in range(_MOST_ROUNDS):
            # Once steps are split, stages are off only between the old nodes, and that averages out.
            allowed = (3 if order > 1 else 100) * tolerance * (np.abs(self.stages) + floor)
            stale = (np.abs(self.stages - linearised_at) > allowed).any(axis=(1, 2))
            if system.factors.nbytes > _MOST_BYTES or not np.isfinite(allowed).all():
                return False
            if stale.any():
                linearised_at[stale] = self.stages[stale]
                system.update(self.field, stale, self._weights[stale], *self._points(stale))
                for _ in range(3):  # With the same matrices, a step is cheap.
                    if (np.abs(self._newton_step()) <= 30 * allowed).all():
                        break
                continue
            curves = [(self.y0, self.stages), *((each[0], self._tangent(each)) for each in directions)]
            errors = np.max([self._errors(*curve) for curve in curves], axis=0) / tolerance
            if not errors.max() > 1:
                return bool(errors.max() <= 1)
            pieces = np.minimum(np.ceil((1.5 * errors) ** (1 / order)), _MOST_PIECES)
            order = 1  # What is still unresolved after that is a jump, whose error shrinks only as `h`.
            pieces = np.where(errors > 0.5, np.maximum(pieces, 2), 1).astype(int)
            linearised_at[pieces > 1] = np.inf
            linearised_at, system.factors = linearised_at.repeat(pieces, 0), system.factors.repeat(pieces, 0)
            self._split(pieces)
        return False

    @property
    def is_crowded(self) -> bool:
        """Whether some step is a tiny part of an earlier one, as at a jump."""
        steps = np.abs(self.h[:, 0, 0])
        return bool((_CROWDED * steps < np.maximum.accumulate(steps)).any())

    @property
    def path(self) -> Any:
        """A column for the start and for each node: its time, and below that its state."""
        return np.column_stack([np.append(self.mesh[0], self.y0), np.vstack(self._points())])

    def _directions(self) -> list[list[Any]]:
        """Typical tangents. A tiny parameter, such as a faint forcing, would be lost in the first."""
        inputs = [np.abs(self.stages).max(axis=(0, 1)), *self.field.parameters]
        sizes = np.abs(flat(inputs))
        is_tiny = (sizes > 0) & (sizes < 1e-3) & (np.arange(len(sizes)) >= self.n)
        return [generic_tangents(inputs), *([shaped_as(1.0 * is_tiny, inputs)] if is_tiny.any() else [])]

    def _split(self, pieces: Any) -> None:
        steps = np.arange(len(pieces)).repeat(pieces)
        places, counts = np.arange(len(steps)) - (pieces.cumsum() - pieces)[steps], pieces[steps]
        bases = ((places[:, None] + _NODES) / counts[:, None])[..., None] ** _POWERS @ _TO_POWERS
        self.stages = bases @ self._with_left(self.y0, self.stages)[steps]
        self._set_mesh(np.append(self.mesh[steps] + self.h[steps, 0, 0] * places / counts, self.mesh[-1]))

    def _points(self, steps: Any = slice(None)) -> tuple[Any, Any]:
        return self.times[steps].ravel(), self.stages[steps].reshape(-1, self.n).T.copy()

    def _with_left(self, first: Any, stages: Any) -> Any:
        whole = np.empty((len(stages), STAGES + 1, self.n))
        whole[0, 0], whole[1:, 0], whole[:, 1:] = first, stages[:-1, -1], stages
        return whole

    def _integrals(self, rates: Any) -> Any:
        return self._weights @ rates.T.reshape(self.stages.shape)

    def _newton_step(self) -> Any:
        residuals = self._integrals(self.field.values(self.field.parameters, *self._points())) - self.stages
        residuals[0] += self.y0
        residuals[1:] += self.stages[:-1, -1:]
        step = self.system.solve(np.zeros(self.n), residuals)
        self.stages += step
        return step

    def _tangent(self, tangents: list[Any]) -> Any:
        if len(tangents) == 1:
            return self.system.solve(tangents[0], np.zeros_like(self.stages))
        return self.system.solve(
            tangents[0], self._integrals(self.field.changes(*self._points(), tangents[1:]))
        )

    def _errors(self, first: Any, stages: Any) -> Any:
        """For each step, relative to the size of each component."""
        slopes, ratios = _END_SLOPES @ self._with_left(first, stages), self.h[1:, 0] / self.h[:-1, 0]
        sizes = np.abs(stages).max(axis=(0, 1))
        kinks = np.abs(slopes[1:, 0] - ratios * slopes[:-1, 1]) / (sizes + 1e-8 * sizes.max() + 1e-300)
        return np.append(0.0, _ERROR_PER_KINK * np.maximum(kinks - 1e-13 * ratios, 0).max(axis=1))

    def _interpolation(self, times: Any) -> tuple[Any, Any]:
        """The step that holds each time, and the weights of its left state and its stages."""
        sign = 1.0 if self.mesh[-1] > self.mesh[0] else -1.0
        steps = np.searchsorted(sign * self.mesh[1:-1], sign * times)
        return steps, ((times - self.mesh[steps]) / self.h[steps, 0, 0])[:, None] ** _POWERS @ _TO_POWERS

    def _at(self, times: Any, first: Any, stages: Any) -> Any:
        steps, weights = self._interpolation(times)
        return (weights[:, None] @ self._with_left(first, stages)[steps])[:, 0].T

    def states_at(self, times: Any) -> Any:
        return self._at(times, self.y0, self.stages)

    def push(self, tangents: list[Any], times: Any) -> Any:
        """The tangents at the times, from those of the initial state and the parameters."""
        return self._at(times, tangents[0], self._tangent(tangents))

    def pull(self, cotangent: Any, times: Any) -> list[Any]:
        """The transpose of `push`."""
        n, (steps, weights) = self.n, self._interpolation(times)
        whole = np.zeros((len(self.h), STAGES + 1, n))
        np.add.at(whole, steps, weights[:, :, None] * cotangent.T[:, None])
        by_y0, by_residuals = self.system.solve_transposed(whole[:, 0], whole[:, 1:])
        if not self.field.parameters:
            return [by_y0]
        by_rates = (self._weights.transpose(0, 2, 1) @ by_residuals).reshape(-1, n).T.copy()
        return [by_y0, *self.field.gradients(*self._points(), by_rates)]
