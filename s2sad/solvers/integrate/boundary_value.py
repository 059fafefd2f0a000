"""`solve_bvp`. Its solution is the root of collocation equations on its last mesh."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import integrate

from s2sad.rules.registry import Function
from s2sad.solvers.capture import Captured, snapshot
from s2sad.solvers.implicit import LinearMap, corrected, revalued
from s2sad.solvers.invocation import Call, solves
from s2sad.solvers.jacobians import linearisation
from s2sad.solvers.jumps import refuse_moving_jump
from s2sad.solvers.linearised import generic_tangents
from s2sad.solvers.newton import Inverse, polished
from s2sad.solvers.optimize.equations import evaluated

_MOST_ERROR = 0.01
"""How far a typical derivative may change when each interval is halved."""


def _ignoring_parameters(function: Function) -> Function:
    return lambda first, second, p: function(first, second)


def _rates(fun: Function, x: Any, y: Any, p: Any) -> Any:
    return np.asarray(fun(x, y.copy(), p.copy()), float)


def _rate(fun: Function, p: Any, x: float, y: Any) -> Any:
    return np.ravel(_rates(fun, np.array([x]), y[:, None], p))


def _residuals(fun: Function, bc: Function, n: int, ends: Any, fractions: Any, t: Any, unknowns: Any) -> Any:
    """Simpson's rule on each interval, with the cubic's value in the middle; and the boundary conditions.

    The unknowns are the states, and then the parameters that the solver finds. The mesh is at these
    `fractions` of the way through the user's first mesh, `ends`.
    """
    x = np.interp(fractions, np.arange(len(ends)), ends)
    y, p, h = np.reshape(unknowns[: n * len(x)], (n, len(x))), unknowns[n * len(x) :], x[1:] - x[:-1]
    f = _rates(fun, x, y, p)
    middle = _rates(fun, x[:-1] + h / 2, (y[:, 1:] + y[:, :-1]) / 2 - h / 8 * (f[:, 1:] - f[:, :-1]), p)
    gaps = y[:, 1:] - y[:, :-1] - h / 6 * (f[:, :-1] + 4 * middle + f[:, 1:])
    first, last = y[:, 0].copy(), y[:, -1].copy()
    conditions = bc(first, last, p.copy())
    return np.concatenate([np.ravel(gaps), np.ravel(np.asarray(conditions, float))])


def _cubics(x: Any, y: Any, f: Any) -> Any:
    """The coefficients of the interpolant, as `PPoly` keeps them."""
    h = x[1:] - x[:-1]
    chord = (y[:, 1:] - y[:, :-1]) / h
    excess = (f[:, :-1] + f[:, 1:] - 2 * chord) / h
    return np.transpose(
        np.array([excess / h, (chord - f[:, :-1]) / h - excess, f[:, :-1], y[:, :-1]]), (0, 2, 1)
    )


def _solved(call: Call, equations: Function, start: Any) -> tuple[Any, Inverse, Any]:
    """A better root, the inverse of the Jacobian there, and a typical tangent of the root."""
    at_fixed_time = functools.partial(equations, 0.0)
    point, inverse = polished(call, linearisation(lambda z: at_fixed_time(z), start, call.kept.rewind), start)
    call.kept.rewind()
    function = Captured(call.session, equations)
    parameters = snapshot(function.parameters)
    change = function.pushforward(parameters, generic_tangents(parameters))
    return point, inverse, inverse.solve(change(0.0, point, np.zeros_like(point))[1])


@solves([integrate.solve_bvp])
def _solve_bvp(call: Call) -> Any:
    session, given, fun, bc = call.session, call.given, call.function, call.given["bc"]
    if given["S"] is not None or np.iscomplexobj(given["y"]) or np.iscomplexobj(given["p"]):
        call.refuse_option(
            "`S` or complex numbers", "Put the singular term, or both parts, in the equations."
        )
    result = call.run()
    if not result.success:
        call.refuse_unconverged(result.message)
    ends, (n, m) = session.call(np.array, given["x"], float), result.y.shape
    p, fractions = (
        np.zeros(0) if result.p is None else result.p,
        np.interp(result.x, ends, np.arange(len(ends))),
    )
    if not len(p):
        fun, bc = _ignoring_parameters(fun), _ignoring_parameters(bc)
    refuse_moving_jump(
        call, Captured(session, functools.partial(_rate, fun, p)), np.vstack([result.x, result.y])
    )

    equations = functools.partial(_residuals, fun, bc, n, ends)
    point, inverse, tangent = _solved(call, functools.partial(equations, fractions), np.append(result.y, p))
    halved, x = (np.interp(np.arange(2 * m - 1) / 2, np.arange(m), each) for each in (fractions, result.x))
    finer = _solved(call, functools.partial(equations, halved), np.append(result.sol(x), p))[2]
    finer = finer[: n * len(x)].reshape(n, -1)
    error = np.abs(finer[:, ::2] - tangent[: n * m].reshape(n, m)).max(axis=1)
    if not np.all(error <= _MOST_ERROR * np.abs(finer).max(axis=1) + 1e-9 * np.abs(finer).max()):
        call.refuse(
            "The mesh of `solve_bvp` resolves its solution, but not the derivative of that.",
            "Start it from a finer mesh, or tighten `tol`.",
        )

    residual = functools.partial(evaluated, call, functools.partial(equations, fractions, 0.0))
    unknowns = corrected(session, point, residual, LinearMap(*inverse))
    x = revalued(session, result.x, session.call(np.interp, fractions, np.arange(len(ends)), ends))
    y = revalued(session, result.y, session.getitem(unknowns, slice(n * m)))
    p = revalued(session, p, session.getitem(unknowns, slice(n * m, None))) if len(p) else p
    call.kept.rewind()
    yp, sol = revalued(session, result.yp, session.call(_rates, fun, x, y, p)), result.sol
    sol.c, sol.x = (
        revalued(session, np.ascontiguousarray(sol.c), session.call(_cubics, x, y, yp)),
        session.copy(x),
    )
    return call.completed(result, "rms_residuals", sol=sol, x=x, y=y, yp=yp, p=p if len(p) else None)
