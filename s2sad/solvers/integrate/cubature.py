"""The integrators of `scipy.integrate` that take arrays of values."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import integrate

from s2sad.rules.registry import Function
from s2sad.solvers import steered
from s2sad.solvers.capture import Captured
from s2sad.solvers.implicit import displacement, require_low_order, revalued
from s2sad.solvers.integrate.quadrature import integral_beyond
from s2sad.solvers.invocation import Call, available, solves
from s2sad.solvers.jumps import Samples, narrowest_step, refuse_moving_jump
from s2sad.solvers.unknown import varies

_REGIONS_SEARCHED, _POINTS_SEARCHED = 6, 33


def _at_number(f: Function, args: tuple[Any, ...], x: float, state: Any) -> Any:
    return np.ravel(f(x, *args))


@solves([integrate.quad_vec])
def _quad_vec(call: Call) -> Any:
    if type(call.own_function).__module__ == call.solver.__module__:  # It calls itself for an infinite range.
        args, kwargs = call.arguments()
        return call.session.interpret(call.solver, *args, **kwargs)
    session, samples, points = call.session, Samples(), call.given["points"]
    call.extra = call.extra if isinstance(call.extra, tuple) else (call.extra,)
    f = Captured(session, call.function)
    whole = Captured(session, functools.partial(_at_number, call.function, call.extra))
    watched = samples.of_integrand(call.own_function)
    value, error, report = result = call.run(f=watched, full_output=True, workers=1)
    if report.status not in (0, 2):  # The second says that rounding is all the error that is left.
        call.refuse_unconverged(report.message)
    whole.note_written(call.kept.written)
    refuse_moving_jump(call, whole, samples.points(), () if points is None else points)
    narrowest_step(call, whole, samples.points())  # It refuses one whose slope could never be integrated.
    value = steered.with_derivatives(call, f, result, lambda each: each[:2], workers=1)
    return (value, error, call.by_product(report, "`info`")) if call.given["full_output"] else (value, error)


def _across_ranges(f: Function, args: Any, ends: Any, s: float, state: Any) -> Any:
    """As `s` goes from 0 to 1, each element crosses its own range, which may be infinite."""
    return np.ravel(f(np.tan(ends[0] + s * (ends[1] - ends[0])), *args))


@solves(available(integrate, "tanhsinh nsum"))
def _elementwise(call: Call) -> Any:
    f, result = Captured(call.session, call.function), call.run()
    if not np.all(result.success):
        call.refuse_unconverged()
    session, given = call.session, call.given
    name, changes = ("sum", {}) if call.name == "nsum" else ("integral", {"callback": None})
    moving, extra = {}, call.extra if np.iterable(call.extra) else (call.extra,)
    if call.name == "tanhsinh" and not (given["log"] or given["preserve_shape"]):
        # Its points crowd so close to the ends that a singular slope there would overflow if they moved.
        limits = {end: session.call(np.asarray, given[end], float) for end in "ab"}
        moving = {end: x for end, x in limits.items() if varies(session, x) and np.all(np.isfinite(x))}
        ends = [
            np.arctan(np.broadcast_to(session.constant(x), result.success.shape)) for x in limits.values()
        ]
        across = Captured(session, functools.partial(_across_ranges, call.function, extra, ends))
        refuse_moving_jump(call, across, np.linspace(1e-3, 1 - 1e-3, _POINTS_SEARCHED)[None])
    fixed = {end: session.constant(x) for end, x in moving.items()}

    def read(each: Any) -> Any:
        return each[name], np.exp(each.error) if given["log"] else each.error

    total = steered.with_derivatives(call, f, result, read, **changes, **fixed)
    for end, x in moving.items():
        require_low_order(session)
        beyond = session.call(
            integral_beyond, lambda x: f(f.parameters, x, *extra), fixed[end], displacement(session, x)
        )
        total = session.binary("sub" if end == "a" else "add", total, beyond)
    result[name] = revalued(session, result[name], total)
    return result


def _on_diagonals(f: Function, args: tuple[Any, ...], corners: list[Any], s: float, state: Any) -> Any:
    """As `s` goes from `k` to `k + 1`, the point crosses region `k`."""
    low, high = corners[int(s)]
    return np.ravel(f((low + (s - int(s)) * (high - low))[None], *args))


@solves(available(integrate, "cubature"))
def _cubature(call: Call) -> Any:
    session = call.session
    f, result = Captured(session, call.function), call.run(workers=1)
    if result.status != "converged":
        call.refuse_unconverged()
    if np.all(np.isfinite([call.given["a"], call.given["b"]])):
        worst = sorted(result.regions, key=lambda region: -np.max(region.error))[:_REGIONS_SEARCHED]
        corners = [(np.array(region.a), np.array(region.b)) for region in worst]
        across = Captured(session, functools.partial(_on_diagonals, call.function, call.extra, corners))
        ends = np.add.outer(np.arange(len(corners)), [1e-9, 1 - 1e-9])
        refuse_moving_jump(call, across, ends.reshape(1, -1))
    result.estimate = steered.with_derivatives(
        call, f, result, lambda each: (each.estimate, each.error), workers=1
    )
    call.by_product(result.regions, "`regions`")
    return result
