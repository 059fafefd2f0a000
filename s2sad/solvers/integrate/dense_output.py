"""The interpolant of a solution that carries a derivative."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import integrate

from s2sad.dynamic.session import Session
from s2sad.errors import DifferentiationError
from s2sad.solvers.implicit import revalued
from s2sad.solvers.integrate.flows import Flow
from s2sad.solvers.integrate.marching import are_close

_MARGIN = 1e-9  # Of the span, for times that are outside by rounding.


class Interpolant:
    """Stands for SciPy's. Under differentiation, each call is a solve for the times that it is given."""

    def __init__(self, plain: Any, flow: Flow, ends: tuple[Any, Any], outside: DifferentiationError) -> None:
        self._plain, self._flow, self._outside = plain, flow, outside
        self._end = float(np.array(ends[1]))
        self.t_min, self.t_max = sorted(ends)
        self._table: tuple[Any, _Table] | None = None

    def __getattr__(self, name: str) -> Any:
        if name not in ("ts", "ts_sorted", "n_segments", "ascending", "t", "t_old"):
            raise AttributeError(f"An interpolant that carries a derivative has no attribute {name!r}")
        return getattr(self._plain, name)

    def __call__(self, t: Any) -> Any:
        return self._plain(t)

    def __dispatched__(self, session: Session, t: Any) -> Any:
        value = self._plain(t)
        times = session.call(np.ravel, session.call(np.asarray, t, float))
        if not _is_inside(times, self.t_min, self.t_max):
            session.refusal = self._outside
            raise self._outside
        states = self._flow.at(session, np.clip(times, self.t_min, self.t_max), value.reshape(-1, len(times)))
        self._flow.shift(session, states, times, range(len(times)))
        return revalued(session, value, states)

    def __captured__(self, session: Session) -> Any:
        """An integrator calls it at hundreds of times. So one solve gives a polynomial for each step."""
        flow = self._flow
        if are_close(flow.start, self._end):
            return self
        if self._table is None or self._table[0] is not session or session.journal.depth:
            degree = 7 if flow.plan.method in (integrate.DOP853, integrate.LSODA) else 5
            cuts = np.sort(flow.sensitive_steps(self._end))
            nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
            times = np.outer(cuts[:-1], 1 - nodes) + np.outer(cuts[1:], nodes)
            states = flow.at(session, times.ravel(), self._plain(times.ravel()))
            to_powers = np.linalg.inv(np.vander(2 * nodes - 1)).T
            powers = session.binary("matmul", session.call(np.reshape, states, (-1, *times.shape)), to_powers)
            self._table = session, _Table(cuts, powers, self._outside)
        return self._table[1]


def _is_inside(t: Any, low: float, high: float) -> bool:
    margin = _MARGIN * (high - low)
    return bool(np.all(t >= low - margin) and np.all(t <= high + margin))


class _Table:
    """`powers[i, k]` is the polynomial of component `i` on step `k`, which is scaled to [-1, 1]."""

    def __init__(self, cuts: Any, powers: Any, outside: DifferentiationError) -> None:
        self.ts, self._powers, self._outside = cuts, powers, outside
        self.t_min, self.t_max = float(cuts[0]), float(cuts[-1])

    def __call__(self, t: Any) -> Any:
        t, cuts = np.asarray(t, float), self.ts
        if not _is_inside(t, self.t_min, self.t_max):
            raise self._outside
        return _evaluated(cuts, self._powers, t, np.searchsorted(cuts[1:-1], t))


def _evaluated(cuts: Any, powers: Any, t: Any, k: Any) -> Any:
    x = (2 * t - cuts[k] - cuts[k + 1]) / (cuts[k + 1] - cuts[k])
    mine = powers[:, k]
    total = mine[..., 0]
    for j in range(1, powers.shape[2]):
        total = total * x + mine[..., j]
    return total
