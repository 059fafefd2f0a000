"""Integrate an equation of the derivative's along the steps that the user's solve took.

A dose or a narrow pulse is found by luck, or because the solver was told of it. A second solve that chose its
steps freely could stride over it. So a step may be shorter than the user's, but never spans more than two.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import integrate

from s2sad.errors import DifferentiationError
from s2sad.rules.registry import Function
from s2sad.solvers.site import Site

_CLOSEST = 1e3 * np.finfo(float).eps
"""Times that are relatively closer than this count as one."""
_NEGLIGIBLE = 1e-100
"""A rate below this fraction of `atol` is zero. In underflow, the solvers' own arithmetic gives NaN."""
_LOOSE, _TIGHT = 1e-5, 1e-6
_MOST_ERROR = 0.01
_PER_WIDTH = 1e-5


@dataclass(frozen=True)
class Plan:
    """How to solve again."""

    method: Any
    options: dict[str, Any]
    """For the method. Among them are `rtol` and `atol`, as numbers."""
    rtol: float
    atol: float
    """These two are the user's. Those in `options` may be tighter."""
    mesh: Any
    """The ends of the user's steps, in increasing order."""
    sizes: Any
    """The largest magnitude of each component of the user's solution."""
    reach: float
    """How far from the start the user's last output is."""
    path: Any
    """Columns of a time and a state near the user's solution, in the order of time."""
    site: Site
    failure: DifferentiationError
    mismatch: DifferentiationError

    def check(self, states: Any, expected: Any) -> None:
        """Refuse unless the leading rows agree with the user's solution, as far as two solves can."""
        rtol, atol = self.rtol, self.atol
        sizes = np.maximum(self.sizes, np.max(np.abs(expected), axis=1))
        # Errors grow along a solution, so two solves differ by much more than the tolerance of one step.
        allowed = np.minimum(10 * np.sqrt(sizes) * np.sqrt(rtol * sizes + atol), sizes / 4) + 100 * atol
        if not np.all(np.abs(states[: len(expected)] - expected) <= allowed[:, None]):
            raise self.mismatch

    def tightened_if_needed(self, rate: Function, start: float, y0: Any, times: Any, found: Any) -> Plan:
        """If a loose solve is a few percent off, its derivative may even have the wrong sign."""
        if self.options["rtol"] <= _LOOSE or len(times) == 0 or not _is_from_scipy(self.method):
            return self
        tight, order = (
            replace(self, options=self.options | {"rtol": _TIGHT}),
            np.argsort(np.abs(times - start)),
        )
        errors = np.abs(tight.states(rate, start, y0, times[order])[: len(found)] - found[:, order])
        return self if np.all(_MOST_ERROR * self.sizes + 100 * self.options["atol"] >= errors.T) else tight

    def resolving(self, width: float, rate: Function, start: float, y0: Any, end: float) -> Plan:
        """One that sees the slope of a step in the rate. The state alone hardly shows a narrow one."""
        rtol = _PER_WIDTH * width
        if self.options["rtol"] <= 3 * rtol or are_close(start, end):
            return self
        atol = min(self.options["atol"], rtol * self.sizes[self.sizes > 0].min(initial=1.0))
        method = self.method if _is_from_scipy(self.method) else integrate.LSODA
        plan = replace(self, method=method, options=self.options | {"rtol": rtol, "atol": atol})
        solution = plan.solution(rate, start, y0, end)
        times = np.linspace(solution.ts[:-1], solution.ts[1:], 4)[1:].ravel("F")
        path = np.column_stack([np.append(start, y0), np.vstack([times, solution(times)])])
        return replace(plan, mesh=as_mesh(self.mesh, solution.ts), path=path)

    def solution(self, rate: Function, start: float, y0: Any, end: float) -> Any:
        """The interpolant from `start` to `end`, which must differ."""
        pieces = self._retrying(lambda steps: [each.dense_output() for each in steps], rate, start, y0, end)
        return integrate.OdeSolution([start, *(piece.t for piece in pieces)], pieces)

    def states(self, rate: Function, start: float, y0: Any, times: Any) -> Any:
        """The states at times that lead away from `start`, one to a column."""
        distances = np.abs(times - start)

        def collect(steps: Iterator[Any]) -> Any:
            found, done = np.tile(y0[:, None], len(times)), np.searchsorted(distances, 0.0, "right")
            for solver in steps:
                reached = np.searchsorted(distances, abs(solver.t - start), "right")
                if reached == done + 1 and times[done] == solver.t:
                    found[:, done] = solver.y
                elif reached > done:
                    found[:, done:reached] = solver.dense_output()(times[done:reached])
                done = reached
            return found

        return self._retrying(collect, rate, start, y0, float(times[-1]))

    def _retrying(self, collect: Function, *problem: Any) -> Any:
        try:
            return collect(self._steps(self.method, *problem))
        except DifferentiationError as error:
            if error is not self.failure or self.method is not integrate.LSODA:
                raise
        # LSODA starts as a non-stiff method, and gives up if it is started in a very stiff stretch.
        return collect(self._steps(integrate.Radau, *problem))

    def _steps(self, method: Any, rate: Function, start: float, y0: Any, end: float) -> Iterator[Any]:
        """The solver, after each of its steps."""
        if are_close(start, end):
            return
        floor = _NEGLIGIBLE * self.options["atol"]

        def flushed(t: float, y: Any) -> Any:
            found = rate(t, y)
            return np.where(np.abs(found) < floor, 0.0, found)

        sign = 1.0 if end > start else -1.0
        inside = self.mesh[slice(*np.searchsorted(self.mesh, sorted((start, end))))]
        inside = inside[~are_close(inside, start) & ~are_close(inside, end)]
        ahead = np.append(np.sort(sign * inside), [sign * end] * 2)

        def limit(t: float) -> float:
            return float(sign * ahead[np.searchsorted(ahead, sign * t, "right") + 1])

        solver = method(flushed, start, y0, limit(start), **self.options)
        while solver.t != end:
            solver.t_bound, solver.status = limit(solver.t), "running"
            if isinstance(solver, integrate.LSODA):  # It copied the bound to its work array.
                solver._lsoda_solver._integrator.rwork[0] = solver.t_bound
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "lsoda")
                    solver.step()
            else:
                solver.step()
            if solver.status == "failed" or solver.t == solver.t_old or not np.all(np.isfinite(solver.y)):
                raise self.failure
            yield solver


def _is_from_scipy(method: type) -> bool:
    return method.__module__.startswith("scipy.")


def are_close(a: Any, b: Any) -> Any:
    return np.abs(a - b) <= _CLOSEST * np.maximum(np.abs(a), np.abs(b))


def as_mesh(*times: Any) -> Any:
    mesh = np.unique(np.concatenate([np.ravel(each) for each in times]).astype(float))
    return mesh[np.append(True, ~are_close(mesh[1:], mesh[:-1]))]
