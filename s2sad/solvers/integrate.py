"""`solve_ivp` and `odeint`. The user's own call gives the value, and `flows` gives the derivative."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import integrate

from s2sad.dynamic.search import Boundary
from s2sad.dynamic.session import Session
from s2sad.rules.define import composite
from s2sad.rules.handlers import handles
from s2sad.solvers.calls import Function, arguments_of, extra_arguments, refuse_option, refuse_unconverged
from s2sad.solvers.flows import Flow
from s2sad.solvers.implicit import revalued
from s2sad.solvers.jumps import Samples, refuse_moving_jump

_ODEINT_TOLERANCE = 1.49012e-8


def _rate(f: Function, args: tuple[Any, ...], time_first: bool, by_columns: bool, t: Any, y: Any) -> Any:
    state = y[:, None].copy() if by_columns else y.copy()
    value = f(t, state, *args) if time_first else f(state, t, *args)
    return np.zeros(len(y)) + np.ravel(np.asarray(value, float))


composite(_rate)(_rate)  # So that it is compiled as a whole, with the user's function.


def _as_rate(f: Function, args: tuple[Any, ...], time_first: bool, by_columns: bool = False) -> Function:
    return functools.partial(_rate, f, args, bool(time_first), bool(by_columns))


def _require_real(session: Session, solver: Function, y0: Any) -> None:
    if np.iscomplexobj(y0):
        refuse_option(session, solver, "a complex state", "Integrate its real and imaginary parts.")


class _Interpolant(Boundary):
    """The `sol` of a result. Under differentiation, each call is a solve for the times that it is given."""

    def __init__(self, plain: Any, flow: Flow) -> None:
        self._plain, self._flow = plain, flow
        self.t_min, self.t_max = plain.t_min, plain.t_max

    def __call__(self, t: Any) -> Any:
        return self._plain(t)

    def __dispatched__(self, session: Session, t: Any) -> Any:
        if np.min(t) < self.t_min or np.max(t) > self.t_max:
            refuse_option(session, integrate.solve_ivp, "`sol` called outside `t_span`", "Widen `t_span`.")
        times = session.call(np.ravel, session.call(np.asarray, t, float))
        return revalued(session, self._plain(t), self._flow.at(session, times))


@handles([integrate.solve_ivp])
def _solve_ivp(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(solver, args, kwargs)
    if given["events"] is not None:
        refuse_option(
            session, solver, "`events`", "Find the time with scipy.optimize.brentq, and integrate up to it."
        )
    _require_real(session, solver, given["y0"])
    samples = Samples()
    result = solver(**{**given, "fun": samples.of(given["fun"])})
    if not result.success:
        refuse_unconverged(session, solver, result.message)
    if len(result.t) == 0:
        refuse_option(session, solver, "an empty `t_eval`", "Leave it out.")
    settings: dict[str, Any] = {
        name: given[name] for name in ("method", "rtol", "atol", "max_step") if name in given
    }
    settings |= {name: float(np.min(settings[name])) for name in ("rtol", "atol") if name in settings}
    start, end = (session.getitem(given["t_span"], k) for k in (0, 1))
    rate = _as_rate(
        given["fun"], () if given["args"] is None else tuple(given["args"]), True, given["vectorized"]
    )
    flow = Flow(session, "solve_ivp", rate, start, given["y0"], settings)
    refuse_moving_jump(session, "solve_ivp", flow.field, samples)
    if given["t_eval"] is not None:
        result.t = session.call(np.array, given["t_eval"], dtype=result.t.dtype)
    else:  # The solver's own steps count as fixed times, but for the two ends.
        for k, limit in (0, start), (-1, end):
            session.setitem(result.t, k, limit)
    result.y = revalued(session, result.y, flow.at(session, result.t))
    if result.sol is not None:
        result.sol = _Interpolant(result.sol, flow)
    return result


@handles([integrate.odeint])
def _odeint(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(solver, args, kwargs)
    _require_real(session, solver, given["y0"])
    samples = Samples()
    found, report = solver(
        **{**given, "func": samples.of(given["func"], given["tfirst"]), "full_output": True}
    )
    times = session.call(np.asarray, given["t"], float)
    if report["message"] != "Integration successful." and np.ptp(times) > 0:
        refuse_unconverged(session, solver, report["message"])
    settings: dict[str, Any] = {"method": "LSODA", "max_step": given["hmax"] or np.inf}
    if given["tcrit"] is not None and len(gaps := np.diff(np.unique(given["tcrit"]))):
        # The derivative's solves cannot stop at these times, so they must not step over two of them.
        settings["max_step"] = min(settings["max_step"], float(np.min(gaps)) / 2)
    for name in ("rtol", "atol"):
        settings[name] = _ODEINT_TOLERANCE if given[name] is None else float(np.min(given[name]))
    rate = _as_rate(given["func"], extra_arguments(given), given["tfirst"])
    y0 = session.call(np.ravel, session.call(np.asarray, given["y0"]))
    flow = Flow(session, "odeint", rate, session.getitem(times, 0), y0, settings)
    refuse_moving_jump(session, "odeint", flow.field, samples)
    states = revalued(session, found, session.call(np.transpose, flow.at(session, times)))
    return (states, report) if given["full_output"] else states
