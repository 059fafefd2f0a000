"""`scipy.integrate.quad`: the derivative of an integral is the integral of the derivative."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import integrate

from s2sad.dynamic.session import Session
from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.rules.handlers import handles
from s2sad.solvers import stepping
from s2sad.solvers.calls import (
    Function,
    arguments_of,
    derivative_failure,
    extra_arguments,
    refuse_option,
    refuse_unconverged,
)
from s2sad.solvers.capture import Captured
from s2sad.solvers.implicit import displacement, revalued
from s2sad.solvers.jumps import Samples, refuse_moving_jump
from s2sad.solvers.linearised import flat, largest, linearised, shaped_as

_SETTINGS = ("epsabs", "epsrel", "limit", "points", "weight", "wvar", "wopts", "maxp1", "limlst")


def _as_integrand(f: Function, args: tuple[Any, ...], x: float, state: None) -> Any:
    return 1.0 * np.sum(f(x, *args))


composite(_as_integrand)(_as_integrand)  # So that it is compiled as a whole, with the user's function.


def _value(x: float, integrand: Captured, parameters: list[Any]) -> Any:
    return stepping.value(x, None, integrand, parameters)


def _slope(x: float, integrand: Captured, parameters: list[Any], tangents: list[Any]) -> Any:
    return stepping.value_and_change(x, None, None, integrand, parameters, tangents)[1]


def _beyond(f: Function, limit: float, step: Any, args: tuple[Any, ...]) -> Any:
    """The integral over a step whose value is zero. Simpson's rule has its first four derivatives."""
    samples = f(limit, *args) + 4 * f(limit + step / 2, *args) + f(limit + step, *args)
    return step * np.sum(samples) / 6


def require_low_order(session: Session) -> None:
    if len(session.chain) > 4:
        session.refuse(
            UnsupportedError,
            "The limits of an integration are differentiated up to fourth order only.",
            "Rescale the variable so that the limits are constant.",
        )


@handles([integrate.quad])
def _quad(session: Session, quad: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(quad, args, kwargs)
    f, extra, limits = given["func"], extra_arguments(given), (given["a"], given["b"])
    moving = [any(each.is_active(limit) for each in session.chain) for limit in limits]
    if given["complex_func"]:
        refuse_option(session, quad, "`complex_func`", "Integrate the real and imaginary parts.")
    if given["weight"] is not None and any(
        each.reaches_active(given["wvar"], limits) for each in session.chain
    ):
        refuse_option(session, quad, "a `weight` whose parameters or limits vary", "Put it in the integrand.")
    samples = Samples()
    result = quad(**{**given, "func": samples.of(f, has_state=False), "full_output": 1})
    if len(result) > 3:
        refuse_unconverged(session, quad, result[3])
    (a, b), settings = map(session.constant, map(float, limits)), {name: given[name] for name in _SETTINGS}
    if settings["points"] is not None:
        settings["points"] = np.array(settings["points"])
    integrand = Captured(session, functools.partial(_as_integrand, f, extra))
    if integrand.parameters:
        suspects = (
            () if settings["points"] is None else [t for t in settings["points"] if (t - a) * (b - t) > 0]
        )
        refuse_moving_jump(session, "quad", integrand, samples, suspects)
    failure = derivative_failure("quad")

    def integral(outer: Any, f: Function, *args: Any) -> Any:
        found = outer.call(quad, f, a, b, args, 1, **settings)
        if len(found) > 3:
            raise failure
        return found[0]

    def solve(outer: Any, parameters: list[Any]) -> Any:
        return integral(outer, _value, integrand, parameters) if outer.chain else result[0]

    def push(outer: Any, parameters: list[Any], tangents: list[Any]) -> Any:
        scale = largest(tangents)
        scaled = [outer.binary("truediv", tangent, scale) for tangent in tangents]
        if outer.chain:
            return outer.binary("mul", integral(outer, _slope, integrand, parameters, scaled), scale)
        change = stepping.Pushforward(integrand, parameters, scaled)
        return scale * integral(outer, lambda x: change(x, None, None)[1])

    def pull(parameters: list[Any], cotangent: Any) -> list[Any]:
        tolerances = {name: settings[name] for name in ("epsabs", "epsrel", "points")}
        back = stepping.Pullback(integrand, parameters)
        total, _, report = integrate.quad_vec(
            lambda x: flat(back(x, None, 1.0)), a, b, **tolerances, norm="max", full_output=True
        )
        if not report.success:
            raise failure
        return shaped_as(cotangent * total, parameters)

    # `quad_vec` does every parameter at once, but lacks the weights, and the extrapolation at singular ends.
    is_wide = given["weight"] is None and flat(integrand.parameters).size > 4
    total = linearised(session, integrand.parameters, solve, push, pull if is_wide else None)
    for limit, at, is_moving, sign in zip(limits, (a, b), moving, ("sub", "add")):
        if is_moving and np.isfinite(at):
            require_low_order(session)
            total = session.binary(
                sign, total, session.call(_beyond, f, at, displacement(session, limit), extra)
            )
    return (revalued(session, result[0], total), *result[1 : 3 if given["full_output"] else 2])
