"""`solve_ivp` and `odeint`. The user's own call gives the value, and `flows` the derivative."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import integrate

from s2sad.rules.define import composite
from s2sad.rules.registry import Function
from s2sad.solvers.capture import Captured, snapshot
from s2sad.solvers.implicit import revalued
from s2sad.solvers.integrate.dense_output import Interpolant
from s2sad.solvers.integrate.events import event_time
from s2sad.solvers.integrate.flows import Flow, joined, split
from s2sad.solvers.integrate.planning import odeint_settings, planned, solve_ivp_settings
from s2sad.solvers.invocation import Call, solves, unpacked
from s2sad.solvers.jumps import Samples, narrowest_step, refuse_moving_jump
from s2sad.solvers.typed.pure_callbacks import without_effects
from s2sad.solvers.unknown import unknown, varies


def as_rate(f: Function, args: tuple[Any, ...], time_first: bool, by_columns: bool, t: Any, y: Any) -> Any:
    state = y[:, None].copy() if by_columns else y.copy()
    value = f(t, state, *args) if time_first else f(state, t, *args)
    return np.zeros(len(y)) + np.ravel(np.asarray(value, float))


def _as_complex_rate(f: Function, args: tuple[Any, ...], by_columns: bool, t: Any, parts: Any) -> Any:
    y = joined(parts)
    return split(
        np.zeros(len(y), complex) + np.ravel(np.asarray(f(t, y[:, None] if by_columns else y, *args)))
    )


def _level(event: Function, args: tuple[Any, ...], is_complex: bool, t: Any, y: Any) -> Any:
    return 1.0 * np.sum(event(t, joined(y) if is_complex else y.copy(), *args))


composite(as_rate)(as_rate)  # So that it is compiled as a whole, with the user's function.


class Problem:
    """An initial value problem, from before the user's solve."""

    def __init__(self, call: Call, y0: Any, time_first: bool, by_columns: bool = False) -> None:
        self.is_complex = np.iscomplexobj(y0)
        if self.is_complex and call.solver is not integrate.solve_ivp:
            call.refuse_option("a complex state", "Use solve_ivp.")
        session, self.call, self.samples = call.session, call, Samples(self.is_complex)
        call.extra = unpacked(session, call.extra) if np.iterable(call.extra) else ()
        form = (
            (call.extra, bool(by_columns))
            if self.is_complex
            else (call.extra, bool(time_first), bool(by_columns))
        )
        own, self.rate = (
            functools.partial(_as_complex_rate if self.is_complex else as_rate, f, *form)
            for f in (call.own_function, call.function)
        )
        if self.is_complex:
            y0 = session.call(split, session.call(np.asarray, y0))
        self.y0 = session.call(np.ravel, session.call(np.array, y0, float))
        self.field = without_effects(session, own, self.y0) or Captured(session, self.rate)
        self.watched = self.samples.of_rate(call.own_function, time_first)

    def flow(self, start: Any, method: Any, options: dict[str, Any], steps: Any, times: Any, y: Any) -> Flow:
        """After the user's solve, which took these steps, and was asked for the states `y` at `times`."""
        call, field = self.call, self.field
        if isinstance(field, Captured):
            field.note_written(call.kept.written)
            field.drop_unread_leftovers(self.samples.times, self.samples.states())
        outputs = np.append(float(start), times), np.column_stack([self.y0, y])
        plan = planned(call, field, self.samples, method, options, steps, *outputs)
        if isinstance(field, Captured):  # Sessions around this one solve again from the same plan.
            plain = field.bound(snapshot(field.parameters))
            y0, end = np.array(self.y0), float(outputs[0][np.argmax(np.abs(outputs[0] - outputs[0][0]))])
            width = narrowest_step(call, field, self.samples.points_from(float(start), y0))
            plan = plan.resolving(width, plain, float(start), y0, end)
            plan = plan.tightened_if_needed(plain, float(start), y0, np.array(times), y)
        elif field.may_jump:
            refuse_moving_jump(call, field, self.samples.points_from(float(start), np.array(self.y0)))
        return Flow(call.session, field, start, self.y0, plan)

    def replay_up_to(self, t: Any, y: Any) -> None:
        """Say what the solution is at its end, where some methods call the rate last."""
        session, samples, why = self.call.session, self.samples, self.call.kept.why

        def replay() -> None:
            calls, states = range(len(samples.times)), samples.states()
            for k in calls if self.call.kept.has_filled_a_table() else [*calls[:1], *calls[-1:]]:
                time, state = float(samples.times[k]), states[k].copy()
                if k and time == t and np.array_equal(state, y):
                    session.call(self.rate, t, y)
                else:
                    time = unknown(session, time, why) if varies(session, t) else time
                    session.call(self.rate, time, unknown(session, state, why))

        if self.field.may_keep:
            self.call.replay = replay


def _listed(events: Any) -> list[Function]:
    return [] if events is None else [events] if callable(events) else list(events)


@solves([integrate.solve_ivp])
def _solve_ivp(call: Call) -> Any:
    session, given = call.session, call.given
    problem = Problem(call, given["y0"], True, given["vectorized"])
    steps: list[float] = []
    levels = [
        Captured(session, functools.partial(_level, event, call.extra, problem.is_complex))
        for event in _listed(given["events"])
    ]

    def note_step(t: float, *_: Any) -> float:
        """An event that never happens: it is called at the end of each step."""
        steps.append(t)
        return 1.0

    result = call.run(fun=problem.watched, events=[*_listed(call.own["events"]), note_step])
    if not result.success:
        call.refuse_unconverged(result.message)
    for level in levels:
        level.note_written(call.kept.written)
    start, end = unpacked(session, given["t_span"])
    method, options = solve_ivp_settings(given)
    n, count = np.size(given["y0"]), len(result.t)
    fixed = np.concatenate([result.t, *result.t_events])
    found = np.hstack([np.reshape(result.y, (n, count)), *(y.reshape(len(y), n).T for y in result.y_events)])
    if problem.is_complex:
        found = split(found)
    flow = problem.flow(start, method, options, steps, fixed, found)
    states = flow.at(session, fixed, found) if len(fixed) else found

    # `times` has the outputs and then the events, and gains the derivative of each time that has one.
    times, moving, k = fixed.copy(), [], count
    spread = np.ptp(problem.samples.states(), axis=0) if levels else None
    for level, occurrences in zip(levels, result.t_events):
        for t in occurrences.tolist():
            time = event_time(call, flow, level, t, session.getitem(states, (slice(None), k)), spread)
            session.setitem(times, k, time)
            moving.append(k)
            k += 1
    if result.status == 1:  # The last event stopped it.
        end = session.getitem(times, count + int(np.argmax(np.abs(fixed[count:] - flow.start))))
    if given["t_eval"] is None:  # The solver's own steps count as fixed times, but for the two ends.
        for k, limit in (0, start), (count - 1, end):
            if varies(session, limit):
                session.setitem(times, k, limit)
                moving.append(k)
    elif varies(session, asked := session.call(np.asarray, given["t_eval"], float)):
        session.setitem(times, slice(count), session.getitem(asked, slice(count)))
        moving += range(count)
    flow.shift(session, states, times, moving)
    states = session.call(joined, states) if problem.is_complex else states

    def part(t: Any, y: Any, first: int) -> tuple[Any, Any]:
        """The times and the states that start at this column."""
        if len(t) == 0:
            return t, y
        span = slice(first, first + len(t))
        if any(span.start <= k < span.stop for k in moving):
            t = revalued(session, t, session.getitem(times, span))
        return t, revalued(session, y, session.getitem(states, (slice(None), span)))

    firsts = np.cumsum([count, *map(len, result.t_events)]).tolist()
    parts = [part(t, y.T, first) for t, y, first in zip(result.t_events[:-1], result.y_events, firsts)]
    result.t_events = None if given["events"] is None else [t for t, _ in parts]
    result.y_events = None if given["events"] is None else [y.T for _, y in parts]
    result.t, result.y = part(result.t, result.y, 0)
    if result.sol is not None:
        result.sol = Interpolant(call, result.sol, flow, start, end)
    if count:
        last = session.getitem(result.y, (slice(None), -1))
        problem.replay_up_to(
            session.getitem(result.t, -1), session.call(split, last) if problem.is_complex else last
        )
    return result


@solves([integrate.odeint])
def _odeint(call: Call) -> Any:
    session, given = call.session, call.given
    problem = Problem(call, given["y0"], given["tfirst"])
    found, report = call.run(func=problem.watched, full_output=True)
    times = session.call(np.asarray, given["t"], float)
    if report["message"] != "Integration successful." and np.ptp(times) > 0:
        call.refuse_unconverged(report["message"])
    options, steps = odeint_settings(given, problem.samples)
    flow = problem.flow(session.getitem(times, 0), integrate.LSODA, options, steps, times, found.T)
    states = flow.at(session, times, found.T)
    flow.shift(session, states, times, range(len(times)))
    states = revalued(session, found, session.call(np.transpose, states))
    problem.replay_up_to(session.getitem(times, -1), session.getitem(states, -1))
    return (states, report) if given["full_output"] else states
