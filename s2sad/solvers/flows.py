"""Derivatives of the solution of an ordinary differential equation.

Forward mode integrates the sensitivity equation beside the state. Reverse mode integrates the adjoint
equation backwards. It reads the state from the forward solution's interpolant, which keeps it stable.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import integrate

from s2sad.dynamic.plain import PLAIN
from s2sad.dynamic.search import Boundary
from s2sad.dynamic.session import Session
from s2sad.solvers import stepping
from s2sad.solvers.calls import Function, derivative_failure
from s2sad.solvers.capture import Captured
from s2sad.solvers.implicit import displacement
from s2sad.solvers.linearised import flat, largest, linearised, shaped_as
from s2sad.solvers.quadrature import require_low_order

_MOST_PIECES, _FEWEST_STEPS_IN_A_PIECE = 8, 8


def _rate_and_change(t: float, both: Any, field: Captured, parameters: list[Any], tangents: list[Any]) -> Any:
    n = len(both) // 2
    return np.concatenate(stepping.value_and_change(t, both[:n], both[n:], field, parameters, tangents))


def _stepped(rate: Function, t: float, y: Any, step: Any, is_first_order: bool) -> Any:
    """The state after a step whose value is zero. A Runge-Kutta step has its first four derivatives."""
    k1 = rate(t, y)
    if is_first_order:
        return y + step * k1
    k2 = rate(t + step / 2, y + step / 2 * k1)
    k3 = rate(t + step / 2, y + step / 2 * k2)
    return y + step / 6 * (k1 + 2 * k2 + 2 * k3 + rate(t + step, y + step * k3))


class Flow(Boundary):
    """The solution of `y' = rate(t, y)` from `y(start) = y0`. `settings` are options for `solve_ivp`."""

    def __init__(
        self, session: Session, name: str, rate: Function, start: Any, y0: Any, settings: dict[str, Any]
    ) -> None:
        self.field = Captured(session, rate)
        self.parameters = [session.copy(leaf) for leaf in self.field.parameters]
        self.start, self.settings, self.failure = (
            session.constant(float(start)),
            settings,
            derivative_failure(name),
        )
        self.y0 = session.call(np.array, y0, dtype=float)
        if _varies(session, start):
            back = session.unary("neg", displacement(session, start))
            self.y0 = self._moved(session, start, self.y0, back)

    def at(self, session: Session, times: Any) -> Any:
        """The states at these times, one to a column, with their derivatives."""
        fixed = np.array(times, float)
        ordered, places = np.unique(fixed, return_inverse=True)
        if ordered[0] < self.start:
            ordered, places = ordered[::-1], len(ordered) - 1 - places
        states = linearised(
            session,
            [self.y0, *self.parameters],
            lambda outer, inputs: self._states(outer, inputs, ordered),
            lambda outer, inputs, tangents: self._push(outer, inputs, tangents, ordered),
            lambda inputs, cotangent: self._pull(inputs, cotangent, ordered),
        )
        states = session.getitem(states, (slice(None), places))
        if _varies(session, times):
            steps = displacement(session, times)
            for k, t in enumerate(fixed.tolist()):
                column = (slice(None), k)
                moved = self._moved(session, t, session.getitem(states, column), session.getitem(steps, k))
                session.setitem(states, column, moved)
        return states

    def _moved(self, session: Session, t: Any, y: Any, step: Any) -> Any:
        require_low_order(session)
        field, parameters = self.field, self.parameters
        return session.call(
            _stepped, lambda t, y: field(parameters, t, y), t, y, step, len(session.chain) == 1
        )

    def _integrate(
        self, outer: Any, rate: Function, span: tuple[float, float], y0: Any, **options: Any
    ) -> Any:
        result = outer.call(integrate.solve_ivp, rate, span, y0, **(self.settings | options))
        if not result.success:
            raise self.failure
        return result

    def _solve(self, outer: Any, rate: Function, y0: Any, times: Any, *args: Any) -> Any:
        if times[-1] == self.start:
            return outer.call(np.array, outer.getitem(y0, (slice(None), None)))
        return self._integrate(outer, rate, (self.start, float(times[-1])), y0, t_eval=times, args=args).y

    def _states(self, outer: Any, inputs: list[Any], times: Any) -> Any:
        if outer.chain:
            return self._solve(outer, stepping.value, inputs[0], times, self.field, inputs[1:])
        return self._solve(outer, self.field.bound(inputs[1:]), inputs[0], times)

    def _push(self, outer: Any, inputs: list[Any], tangents: list[Any], times: Any) -> Any:
        n, scale = len(inputs[0]), largest(tangents)
        dy0, *scaled = [outer.binary("truediv", tangent, scale) for tangent in tangents]
        both = outer.call(np.concatenate, [inputs[0], dy0])
        if outer.chain:
            both = self._solve(outer, _rate_and_change, both, times, self.field, inputs[1:], scaled)
        else:
            change = stepping.Pushforward(self.field, inputs[1:], scaled)
            both = self._solve(outer, lambda t, z: np.concatenate(change(t, z[:n], z[n:])), both, times)
        return outer.binary("mul", outer.getitem(both, slice(n, None)), scale)

    def _pull(self, inputs: list[Any], cotangent: Any, times: Any) -> list[Any]:
        (y0, *parameters), scale = inputs, largest([cotangent])
        n, used = len(y0), np.flatnonzero(np.any(cotangent, axis=0))
        span, back = (self.start, float(times[used[-1]])), stepping.Pullback(self.field, parameters)
        state = self._integrate(PLAIN, self.field.bound(parameters), span, y0, dense_output=True).sol

        def adjoint_rate(t: float, adjoints: Any) -> Any:
            return -flat(back(t, state(t), adjoints[:n]))

        adjoints = np.zeros(flat(inputs).size)
        for k, earlier in zip(used[::-1], [*times[used[-2::-1]], self.start]):
            adjoints[:n] += cotangent[:, k] / scale
            for piece, longest in _pieces(state.ts, times[k], earlier):
                adjoints = self._integrate(PLAIN, adjoint_rate, piece, adjoints, max_step=longest).y[:, -1]
        return shaped_as(scale * adjoints, inputs)


def _pieces(steps: Any, start: float, end: float) -> Iterator[tuple[tuple[float, float], float]]:
    """Spans that lead from `start` to `end`, each with the longest of the forward solve's steps in it.

    The adjoint may be smooth where the state is not, and left to itself would stride over a pulse.
    """
    if start == end:
        return
    steps, (low, high) = np.sort(steps), sorted((start, end))
    inside = steps[(low < steps) & (steps < high)]
    stride = max(_FEWEST_STEPS_IN_A_PIECE, len(steps) // _MOST_PIECES)
    cuts = [low, *inside[stride::stride], high]
    for a, b in itertools.pairwise(cuts if start < end else cuts[::-1]):
        overlaps = (steps[1:] > min(a, b)) & (steps[:-1] < max(a, b))
        yield (a, b), float(np.max(np.diff(steps)[overlaps]))


def _varies(session: Session, leaf: Any) -> bool:
    return any(each.is_active(leaf) for each in session.chain)
