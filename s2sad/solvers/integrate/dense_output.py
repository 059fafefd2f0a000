"""The interpolant of a solution that carries a derivative."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from scipy import integrate

from s2sad.dynamic.plain import PLAIN
from s2sad.dynamic.search import Boundary
from s2sad.dynamic.session import Session
from s2sad.errors import DifferentiationError
from s2sad.solvers.implicit import displacement, revalued
from s2sad.solvers.integrate.flows import Flow
from s2sad.solvers.integrate.marching import are_close
from s2sad.solvers.unknown import varies

_MARGIN = 1e-9  # Of the span, for times that are outside by rounding.


class Interpolant:
    """Stands for SciPy's. Under differentiation, each call is a solve for the times that it is given."""

    def __init__(self, plain: Any, flow: Flow, ends: tuple[Any, Any], outside: DifferentiationError) -> None:
        self._plain, self._flow, self._outside = plain, flow, outside
        self._end = float(np.array(ends[1]))
        self.t_min, self.t_max = sorted(ends)
        self._steps = _Steps(plain, self._end)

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
        steps = self._steps.fitted(flow)
        if all(each.mode == "forward" for each in session.chain):
            powers = steps.powers(session, flow.at(session, steps.times, steps.states))
            return _Table(steps.cuts, powers, np.zeros((*powers.shape, 0)), np.zeros(0), self._outside)
        # The gradient in a step's coefficients would jump at its ends, which is hard to integrate.
        # So the table is a Taylor polynomial in the inputs of the flow, of the order that is needed.
        changes = {
            (k, index): session.getitem(displacement(session, session.call(np.asarray, leaf)), index)
            for k, leaf in enumerate([flow.y0, *flow.parameters])
            if varies(session, leaf)
            for index in np.ndindex(np.shape(leaf))
        }
        terms = [
            term
            for order in range(1, len(session.chain) + 1)
            for term in itertools.combinations_with_replacement(changes, order)
        ]
        powers = steps.powers(PLAIN, steps.states)
        slopes = np.moveaxis(
            np.reshape([steps.coefficient(flow, term) for term in terms], (-1, *powers.shape)), 0, -1
        )
        monomials = [session.call(math.prod, [changes[each] for each in term]) for term in terms]
        return _Table(steps.cuts, powers, slopes, session.call(np.array, monomials), self._outside)


class _Steps(Boundary):
    """The times at which a flow is tabulated, and what has been found there. All of it is constant."""

    def __init__(self, plain: Any, end: float) -> None:
        self._plain, self._end = plain, end
        self._coefficients: dict[Any, Any] = {}

    def fitted(self, flow: Flow) -> _Steps:
        if not hasattr(self, "cuts"):
            degree = 7 if flow.plan.method in (integrate.DOP853, integrate.LSODA) else 5
            nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
            self._to_powers = np.linalg.inv(np.vander(2 * nodes - 1)).T
            self.cuts = cuts = np.sort(flow.sensitive_steps(self._end))
            times = np.outer(cuts[:-1], 1 - nodes) + np.outer(cuts[1:], nodes)
            self.times = np.clip(times.ravel(), cuts[0], cuts[-1])
            self.states = self._plain(self.times)
        return self

    def powers(self, session: Any, states: Any) -> Any:
        by_step = session.call(np.reshape, states, (len(states), len(self.cuts) - 1, -1))
        return session.binary("matmul", by_step, self._to_powers)

    def coefficient(self, flow: Flow, term: tuple[Any, ...]) -> Any:
        """That of the product of these elements of the inputs, in the Taylor series."""
        if term not in self._coefficients:
            repeats = math.prod(math.factorial(term.count(each)) for each in set(term))
            partial = flow.partial_derivative(term, self.times, self.states)
            self._coefficients[term] = self.powers(PLAIN, partial) / repeats
        return self._coefficients[term]


def _is_inside(t: Any, low: float, high: float) -> bool:
    margin = _MARGIN * (high - low)
    return bool(np.all(t >= low - margin) and np.all(t <= high + margin))


class _Table:
    """`powers[i, k]` is the polynomial of component `i` on step `k`, which is scaled to [-1, 1].

    `slopes @ monomials` is added to it: zero, with derivatives.
    """

    def __init__(
        self, cuts: Any, powers: Any, slopes: Any, monomials: Any, outside: DifferentiationError
    ) -> None:
        self.ts, self._outside = cuts, outside
        self._powers, self._slopes, self._monomials = powers, slopes, monomials
        self.t_min, self.t_max = float(cuts[0]), float(cuts[-1])

    def __call__(self, t: Any) -> Any:
        t, cuts = np.asarray(t, float), self.ts
        if not _is_inside(t, self.t_min, self.t_max):
            raise self._outside
        k = np.searchsorted(cuts[1:-1], t)
        x = (2 * t - cuts[k] - cuts[k + 1]) / (cuts[k + 1] - cuts[k])
        return _horner(self._powers[:, k] + self._slopes[:, k] @ self._monomials, x)


def _horner(powers: Any, x: Any) -> Any:
    total = powers[..., 0]
    for j in range(1, powers.shape[-1]):
        total = total * x + powers[..., j]
    return total
