"""SciPy's ODE solver classes, stepped by hand. Each step is a short initial value problem."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import integrate

from s2sad.rules.handlers import handles
from s2sad.rules.registry import Function
from s2sad.solvers.implicit import revalued
from s2sad.solvers.integrate.dense_output import Interpolant
from s2sad.solvers.integrate.initial_value import Problem
from s2sad.solvers.integrate.planning import METHODS
from s2sad.solvers.invocation import Call, arguments_of
from s2sad.taping.session import Session

_CLASSES = tuple(getattr(integrate, name) for name in METHODS)


def _call(session: Session, stepper: Any, fun: Function, action: Function) -> Call:
    """A call of `action(fun)`, under the name of the stepper's class."""
    action.__name__ = type(stepper).__name__
    return Call(session, action, (fun,), {})


@handles(dict.fromkeys(cls.__init__ for cls in _CLASSES))
def _start(session: Session, initialise: Function, /, *args: Any, **kwargs: Any) -> None:
    given = arguments_of(initialise, args, kwargs)
    stepper, y0 = given.pop("self"), given["y0"]
    # It gets a copy, so that the arrays which it writes to stay constant.
    call = _call(
        session, stepper, given["fun"], lambda fun: initialise(stepper, **given | {"y0": np.array(y0)})
    )
    with call:
        problem = Problem(call, y0, True, given["vectorized"])
        call.run()
        stepper.y = revalued(session, stepper.y, problem.y0)
        call.replay = lambda: session.call(problem.rate, given["t0"], problem.y0)


@handles([integrate.OdeSolver.step])
def _step(session: Session, step: Function, stepper: Any) -> Any:
    if not isinstance(stepper, _CLASSES):
        return NotImplemented  # The user's own method is followed like any other code.
    start, plain = stepper.t, stepper.fun_single

    def advance(fun: Function) -> Any:
        stepper.fun_single = fun
        try:
            return step(stepper)
        finally:
            stepper.fun_single = plain

    with _call(session, stepper, stepper._fun, advance) as call:
        problem = Problem(call, stepper.y, True, stepper.vectorized)
        message = call.run(fun=problem.samples.of_rate(plain, True))
        if stepper.status == "failed":
            call.refuse_unconverged(message)
        settings = stepper._lsoda_solver._integrator if isinstance(stepper, integrate.LSODA) else stepper
        # A multistep method would start again from first order at each step.
        method = next((cls for cls in _CLASSES[:3] if isinstance(stepper, cls)), integrate.Radau)
        if stepper.status == "finished":
            stepper.t = stepper.t_bound
        times, found = session.call(np.array, [stepper.t], float), stepper.y[:, None]
        options = {"rtol": settings.rtol, "atol": settings.atol}
        stepper._flow = flow = problem.flow(start, method, options, times, times, found)
        states = flow.at(session, times, found)
        flow.shift(session, states, times, [0])
        stepper.y = revalued(session, stepper.y, states)
        problem.replay_up_to(stepper.t, stepper.y)
        return message


@handles([integrate.OdeSolver.dense_output])
def _dense_output(session: Session, dense_output: Function, stepper: Any) -> Any:
    if not isinstance(stepper, _CLASSES):
        return NotImplemented
    call = _call(session, stepper, stepper._fun, lambda fun: dense_output(stepper))
    with call:  # `DOP853` calls the rate again.
        return Interpolant(call, call.run(), stepper._flow, stepper.t_old, stepper.t)
