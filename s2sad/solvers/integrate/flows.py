"""The solution of an ordinary differential equation, with its derivatives in every session."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from s2sad.rules.handlers import RuleContext
from s2sad.rules.registry import Function
from s2sad.solvers import stepping
from s2sad.solvers.callback import Callback
from s2sad.solvers.capture import Captured
from s2sad.solvers.implicit import displacement, require_low_order
from s2sad.solvers.integrate.marching import Plan
from s2sad.solvers.integrate.sensitivity import Sensitivity
from s2sad.solvers.linearised import generic_tangents, largest, linearised
from s2sad.solvers.unknown import varies
from s2sad.taping.session import ForwardSession, Session
from s2sad.taping.tape.evaluator import PLAIN


def _rate_and_change(field: Callback, parameters: list[Any], tangents: list[Any], t: float, both: Any) -> Any:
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


def split(y: Any) -> Any:
    """A complex state is integrated as its real parts, followed by its imaginary parts."""
    return np.concatenate([np.real(y), np.imag(y)])


def joined(parts: Any) -> Any:
    return parts[: len(parts) // 2] + 1j * parts[len(parts) // 2 :]


class Flow:
    """The solution of `y' = field(t, y)` from `y(start) = y0`.

    Its active values are plain attributes, so that whatever holds a flow is seen to carry a derivative.
    """

    def __init__(self, session: Session, field: Callback, start: Any, y0: Any, plan: Plan) -> None:
        self.field, self.parameters, self.plan = field, field.parameters, plan
        self.start = session.constant(float(start))
        self.sensitivity = Sensitivity(field, plan, self.start)
        self.y0 = session.call(np.array, y0, dtype=float)
        if varies(session, start):
            back = session.unary("neg", displacement(session, start))
            self.y0 = self.moved(session, start, self.y0, back)

    def at(self, session: Session, times: Any, found: Any) -> Any:
        """The states at fixed times, one to a column, with their derivatives.

        `found` is the user's solution there. In a solve for tangents, it lacks the rows of the tangents.
        """
        ordered, first, places = np.unique(np.array(times, float), return_index=True, return_inverse=True)
        if ordered[0] < self.start:
            ordered, first, places = ordered[::-1], first[::-1], len(ordered) - 1 - places
        states = self._states(session, [self.y0, *self.parameters], ordered, np.array(found, float)[:, first])
        return session.getitem(states, (slice(None), places))

    def shift(self, session: RuleContext, states: Any, times: Any, columns: Iterable[int]) -> None:
        """Give these columns the derivatives that come from those of their times."""
        if varies(session, times):
            steps = displacement(session, times)
            for k in columns:
                column = (slice(None), k)
                state, step = session.getitem(states, column), session.getitem(steps, k)
                session.setitem(states, column, self.moved(session, float(times[k]), state, step))

    def moved(self, session: RuleContext, t: Any, y: Any, step: Any) -> Any:
        require_low_order(session)
        field, parameters = self.field, self.parameters
        return session.call(
            _stepped, lambda t, y: field(parameters, t, y), t, y, step, len(session.chain) == 1
        )

    def sensitive_steps(self, end: float) -> Any:
        """Steps that suit the derivatives too. A state at rest takes long steps, though they may swing."""
        inputs = [np.array(self.y0), *self.parameters]
        tangents = generic_tangents(inputs)
        both = np.concatenate([inputs[0], tangents[0]])
        return self.plan.solution(
            self.sensitivity.with_change(inputs, tangents[1:]), self.start, both, end
        ).ts

    def partial_derivative(self, elements: Iterable[tuple[int, Any]], times: Any, found: Any) -> Any:
        """That of the states, as a constant. An element is an input's position and an index into it."""
        flow: Flow = copy.copy(self)
        session: Any = PLAIN
        inputs = [PLAIN.copy(leaf) for leaf in (self.y0, *self.parameters)]
        for k, index in elements:
            session, unit = (
                ForwardSession("python", session if session.chain else None),
                np.zeros_like(inputs[k]),
            )
            unit[index] = 1
            inputs[k] = session.tape.seed(
                inputs[k], unit if isinstance(inputs[k], np.ndarray) else float(unit)
            )
        flow.y0, *flow.parameters = inputs
        states = flow.at(session, times, found)
        for each in session.chain:
            states = each.tape.tangent_of(states)
        return states

    def _states(self, session: Any, inputs: list[Any], times: Any, found: Any) -> Any:
        if session.chain:
            return linearised(
                session,
                inputs,
                lambda outer, inputs: self._states(outer, inputs, times, found),
                lambda outer, inputs, tangents: self._push(outer, inputs, tangents, times, found),
                lambda inputs, cotangent: self.sensitivity.pull(inputs, cotangent, times, found),
            )
        if len(found) == len(inputs[0]):
            return found.copy()
        states = self.plan.states(self.field.bound(inputs[1:]), self.start, inputs[0], times)
        self.plan.check(states, found)
        return states

    def _push(self, outer: Any, inputs: list[Any], tangents: list[Any], times: Any, found: Any) -> Any:
        if not outer.chain:
            return self.sensitivity.push(inputs, tangents, times, found)
        n, scale = len(inputs[0]), largest(tangents)
        dy0, *scaled = [outer.binary("truediv", tangent, scale) for tangent in tangents]
        field = Captured(outer, functools.partial(_rate_and_change, self.field, inputs[1:], scaled))
        if len(outer.chain) == 1:
            self.sensitivity.refuse_moving_kink(field, inputs, [dy0, *scaled], float(times[-1]))
        flow = Flow(outer, field, self.start, outer.call(np.concatenate, [inputs[0], dy0]), self.plan)
        return outer.binary("mul", outer.getitem(flow.at(outer, times, found), slice(n, None)), scale)
