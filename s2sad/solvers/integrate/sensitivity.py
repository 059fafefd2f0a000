"""First derivatives of the solution of an ordinary differential equation.

A small or banded system whose rate is compiled goes by `collocation`. Otherwise forward mode integrates the
sensitivity equation beside the state, and reverse mode integrates the adjoint equation backwards. That reads
the state from the forward solution's interpolant, which keeps it stable.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import integrate

from s2sad.rules.registry import Function
from s2sad.solvers.callback import Callback
from s2sad.solvers.integrate.collocation import Collocation, collocated
from s2sad.solvers.integrate.marching import Plan, are_close
from s2sad.solvers.jumps import narrowest_step, refuse_moving_jump
from s2sad.solvers.linearised import flat, largest, shaped_as
from s2sad.solvers.typed.kernels import Compiled
from s2sad.taping.introspection import Boundary


class Sensitivity(Boundary):
    """`inputs` are the initial state and then the parameters. `times` lead away from `start`.

    `found` has a column for the user's solution at each time. In a solve for tangents, it lacks their rows.
    """

    def __init__(self, field: Callback, plan: Plan, start: float) -> None:
        self.field, self.plan, self.start = field, plan, start
        self._collocated: Collocation | None = None
        self._reach = -1.0

    def use(self, field: Compiled) -> None:
        """The same function, with inputs that are still valid: native code only lends its arrays."""
        self.field = field
        if self._collocated is not None:
            self._collocated.field = field

    def with_change(self, inputs: list[Any], tangents: list[Any]) -> Function:
        """The rate of the state and its tangent, joined, for these tangents of the parameters."""
        change, n = self.field.pushforward(inputs[1:], tangents), len(inputs[0])
        return lambda t, both: np.concatenate(change(t, both[:n], both[n:]))

    def refuse_moving_kink(self, both: Callback, inputs: list[Any], tangents: list[Any], end: float) -> None:
        """Before a second derivative. A kink in the rate is a jump in `both`, the rate of `with_change`."""
        sign, mesh = 1 if end > self.start else -1, self.plan.mesh
        times = mesh[(sign * mesh > sign * self.start) & (sign * mesh <= sign * end)][::sign]
        if len(times) > 1:
            rate, first = self.with_change(inputs, tangents[1:]), np.concatenate([inputs[0], tangents[0]])
            points = np.vstack([times, self.plan.states(rate, self.start, first, times)])
            refuse_moving_jump(self.plan.site, both, points[:, ::sign])

    def push(self, inputs: list[Any], tangents: list[Any], times: Any, found: Any) -> Any:
        if (collocation := self._collocation(inputs, times, found)) is not None:
            return collocation.push(tangents, times)
        scale = largest(tangents)
        dy0, *scaled = [tangent / scale for tangent in tangents]
        rate = self.with_change(inputs, scaled)
        both = self.plan.states(rate, self.start, np.concatenate([inputs[0], dy0]), times)
        self.plan.check(both, found)
        return both[len(dy0) :] * scale

    def pull(self, inputs: list[Any], cotangent: Any, times: Any, found: Any) -> list[Any] | None:
        """None if the user's own method, which has no interpolant, must be used."""
        if (collocation := self._collocation(inputs, times, found)) is not None:
            return collocation.pull(cotangent, times)
        if self.plan.method._dense_output_impl is integrate.OdeSolver._dense_output_impl:
            return None
        (y0, *parameters), scale = inputs, largest([cotangent])
        n, used = len(y0), np.flatnonzero(np.any(cotangent, axis=0))
        end, back = float(times[used[-1]]), self.field.pullback(parameters)
        if not are_close(self.start, end):
            state = self.plan.solution(self.field.bound(parameters), self.start, y0, end)
            self.plan.check(state(times[used]), found[:, used])

        def adjoint_rate(t: float, adjoints: Any) -> Any:
            return -flat(back(t, state(t), adjoints[:n])[1])

        adjoints = np.zeros(flat(inputs).size)
        for k, earlier in zip(used[::-1], [*times[used[-2::-1]], self.start]):
            adjoints[:n] += cotangent[:, k] / scale
            adjoints = self.plan.states(adjoint_rate, float(times[k]), adjoints, np.array([earlier]))[:, 0]
        return shaped_as(scale * adjoints, inputs)

    def _collocation(self, inputs: list[Any], times: Any, found: Any) -> Collocation | None:
        field, start, span = self.field, self.start, float(times[-1]) - self.start
        if not isinstance(field, Compiled) or span == 0:
            return None
        if abs(span) > self._reach:
            self._reach = max(abs(span), self.plan.reach)
            end, rate = start + np.sign(span) * self._reach, field.bound(inputs[1:])
            plan, made = self.plan, collocated(field, self.plan, start, inputs[0], end)
            if made is None or field.may_jump or made.is_crowded:
                points = (plan.path if made is None else made.path)[:, :: int(np.sign(span))]
                plan = plan.resolving(narrowest_step(plan.site, field, points), rate, start, inputs[0], end)
                made = made if plan is self.plan else collocated(field, plan, start, inputs[0], end)
            self.plan = plan if made else plan.tightened_if_needed(rate, start, inputs[0], times, found)
            self._collocated = made
        if self._collocated is not None:
            self.plan.check(self._collocated.states_at(times), found)
        return self._collocated
