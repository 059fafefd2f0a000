"""The time of an event is a root of `event(t, y(t))`, and moves as the implicit function theorem says."""

from __future__ import annotations

from typing import Any

import numpy as np

import s2sad
from s2sad.solvers.capture import Captured, snapshot
from s2sad.solvers.implicit import LinearMap, corrected, displacement
from s2sad.solvers.integrate.flows import Flow
from s2sad.solvers.invocation import Call
from s2sad.solvers.unknown import unknown

_MOST_DRIFT = 0.02
"""By how much an event's slope may change within the uncertainty of its time."""


def event_time(call: Call, flow: Flow, event: Captured, t: float, y: Any, spread: Any) -> Any:
    """The time `t`, with its derivatives.

    `y` is the state, with those that it has at a fixed time. `spread` is how far each component ranges.
    """
    session = call.session
    slope = _crossing_slope(flow, event, t, np.array(y), spread)
    if slope is None:
        why = call.error(
            "The result depends on the time of an event that grazes zero, or jumps over it.",
            "Make the event function cross zero with a slope. If it does, tighten the tolerances.",
        )
        return unknown(session, t, why)

    def residual(time: Any) -> Any:
        state = flow.moved(session, t, y, displacement(session, time))
        return session.call(event, event.parameters, time, state)

    return corrected(session, t, residual, LinearMap(lambda g: g / slope, lambda g: g / slope))


def _crossing_slope(flow: Flow, event: Captured, t: float, y: Any, spread: Any) -> float | None:
    """The rate at which the event function changes along the solution. None unless it crosses cleanly."""
    rate, parameters = flow.field.bound(snapshot(flow.parameters)), snapshot(event.parameters)

    def linearised(t: float, y: Any) -> tuple[float, float, Any]:
        value, back = s2sad.vjp(event, parameters, t, y, wrt=(1, 2), backend="python")
        _, by_time, by_state = back(1.0)
        return value, by_time + by_state @ rate(t, y), by_state

    value, slope, by_state = linearised(t, y)
    if slope == 0 or not np.isfinite(slope):
        return None
    options, span = flow.plan.options, np.ptp(flow.plan.mesh)
    # A large offset, as in a temperature in kelvin, loosens the tolerance but adds no error.
    noise = np.abs(by_state) @ (options["atol"] + flow.plan.rtol * np.minimum(np.abs(y), spread))
    uncertainty = noise / abs(slope) + 1e-9 * abs(t - flow.start) + 8 * np.spacing(max(abs(t), 1.0))
    if uncertainty > span or abs(value) > 2 * uncertainty * abs(slope):
        return None
    step = float(-uncertainty if t > flow.start else uncertainty)
    with np.errstate(all="ignore"):
        drift = linearised(t + step, y + step * rate(t, y))[1] - slope
    return float(slope) if abs(drift) <= _MOST_DRIFT * abs(slope) else None
