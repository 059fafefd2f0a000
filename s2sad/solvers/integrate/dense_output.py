"""The interpolant of a solution that carries a derivative."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from scipy import integrate

from s2sad.solvers.implicit import displacement, revalued
from s2sad.solvers.integrate.flows import Flow, joined, split
from s2sad.solvers.integrate.marching import are_close
from s2sad.solvers.invocation import Call
from s2sad.solvers.unknown import varies
from s2sad.taping.introspection import Boundary
from s2sad.taping.session import Session
from s2sad.taping.tape.evaluator import PLAIN

_MARGIN = 1e-9  # Of the span, for times that are outside by rounding.


class Interpolant:
    """Stands for SciPy's. Under differentiation, each call is a solve for the times that it is given."""

    def __init__(self, call: Call, plain: Any, flow: Flow, start: Any, end: Any) -> None:
        self._plain, self._flow, self._is_complex = plain, flow, np.iscomplexobj(plain(flow.start))
        self._outside = call.error(
            f"The interpolant from `{call.name}` is not differentiated outside the span that was solved.",
            "Solve over a wider span.",
        )
        self._steps = _Steps(
            (lambda t: split(plain(t))) if self._is_complex else plain, call.session.constant(float(end))
        )
        self.t_min, self.t_max = sorted((start, end))
        if isinstance(plain, integrate.OdeSolution):
            self.ts, self.n_segments, self.ascending = (
                plain.ts.astype(float),
                plain.n_segments,
                plain.ascending,
            )
            for k, limit in (0, start), (-1, end):
                call.session.setitem(self.ts, k, limit)
        else:
            self.t_old, self.t = start, end

    def __call__(self, t: Any) -> Any:
        return self._plain(t)

    def __dispatched__(self, session: Session, t: Any) -> Any:
        value = self._plain(t)
        if np.size(t) == 0:
            return value
        times = session.call(np.ravel, session.call(np.asarray, t, float))
        if not _is_inside(times, self.t_min, self.t_max):
            session.refusals.fail(self._outside)
        found = (split(value) if self._is_complex else value).reshape(-1, len(times))
        states = self._flow.at(session, np.clip(times, self.t_min, self.t_max), found)
        self._flow.shift(session, states, times, range(len(times)))
        return revalued(session, value, session.call(joined, states) if self._is_complex else states)

    def __captured__(self, session: Session) -> Any:
        """An integrator calls it at hundreds of times. So one solve gives a polynomial for each step."""
        flow = self._flow
        if are_close(flow.start, self._steps.end):
            return self
        steps = self._steps.fitted(flow)
        if all(each.mode == "forward" for each in session.chain):
            powers = steps.powers(session, flow.at(session, steps.times, steps.states))
            return _Table(self, steps.cuts, powers, np.zeros((*powers.shape, 0)), np.zeros(0))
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
        return _Table(self, steps.cuts, powers, slopes, session.call(np.array, monomials))


class _Steps(Boundary):
    """The times at which a flow is tabulated, and what has been found there. All of it is constant."""

    def __init__(self, plain: Any, end: float) -> None:
        self._plain, self.end = plain, end
        self._coefficients: dict[Any, Any] = {}

    def fitted(self, flow: Flow) -> _Steps:
        if not hasattr(self, "cuts"):
            degree = 7 if flow.plan.method in (integrate.DOP853, integrate.LSODA) else 5
            nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
            self._to_powers = np.linalg.inv(np.vander(2 * nodes - 1)).T
            self.cuts = cuts = np.sort(flow.sensitive_steps(self.end))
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

    def __init__(self, source: Interpolant, cuts: Any, powers: Any, slopes: Any, monomials: Any) -> None:
        vars(self).update({name: value for name, value in vars(source).items() if name[0] != "_"})
        self._cuts, self._outside, self._is_complex = cuts, source._outside, source._is_complex
        self._powers, self._slopes, self._monomials = powers, slopes, monomials

    def __call__(self, t: Any) -> Any:
        t, cuts = np.asarray(t, float), self._cuts
        if not _is_inside(t, cuts[0], cuts[-1]):
            raise self._outside
        k = np.searchsorted(cuts[1:-1], t)
        x = (2 * t - cuts[k] - cuts[k + 1]) / (cuts[k + 1] - cuts[k])
        value = _horner(self._powers[:, k] + self._slopes[:, k] @ self._monomials, x)
        return joined(value) if self._is_complex else value


def _horner(powers: Any, x: Any) -> Any:
    total = powers[..., 0]
    for j in range(1, powers.shape[-1]):
        total = total * x + powers[..., j]
    return total
