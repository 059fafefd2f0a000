"""`scipy.integrate.quad`: the derivative of an integral is the integral of the derivative.

The user's solve may have closed in on a narrow peak of `f`, of which the derivative `df` shows no sign at the
first points. So `f + c * df` is integrated too: it is subdivided wherever `f` was, and must give the user's
value plus `c` times the derivative.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import integrate

from s2sad.rules.define import composite
from s2sad.rules.registry import Function
from s2sad.solvers import stepping
from s2sad.solvers.callback import OUT_OF_DOMAIN, Callback
from s2sad.solvers.capture import Captured, snapshot
from s2sad.solvers.implicit import displacement, require_low_order, revalued
from s2sad.solvers.integrate.panels import by_fixed_rules, is_crowded
from s2sad.solvers.invocation import Call, solves
from s2sad.solvers.jumps import Samples, just_inside, refuse_moving_jump
from s2sad.solvers.linearised import flat, largest, linearised, shaped_as
from s2sad.solvers.site import Site
from s2sad.solvers.typed.kernels import Compiled
from s2sad.solvers.typed.pure_callbacks import without_effects
from s2sad.solvers.unknown import unknown, varies
from s2sad.taping.tape.evaluator import PLAIN

_SETTINGS = ("epsabs", "epsrel", "limit", "points", "weight", "wvar", "wopts", "maxp1", "limlst")
_STEPS, _TOLERANCE = (1e-3, 2.3e-4), 0.01


def as_integrand(f: Function, args: tuple[Any, ...], x: float, state: None) -> Any:
    value = f(x, *args)
    return value if isinstance(value, float) else 1.0 * np.sum(value)


composite(as_integrand)(as_integrand)  # So that it is compiled as a whole, with the user's function.


def _value(x: float, integrand: Callback, parameters: list[Any]) -> Any:
    return stepping.value(x, None, integrand, parameters)


def _tilted(x: float, integrand: Callback, parameters: list[Any], tangents: list[Any], tilt: float) -> Any:
    value, slope = stepping.value_and_change(x, None, None, integrand, parameters, tangents)
    return value + tilt * slope


def integral_beyond(f: Function, limit: Any, step: Any) -> Any:
    """The integral over a step whose value is zero. Simpson's rule has its first four derivatives."""
    samples = f(limit) + 4 * f(limit + step / 2) + f(limit + step)
    return step * samples / 6


class Integral:
    """The user's integral between fixed limits, as a function of the integrand's parameters."""

    gradient: Any = None
    """By the numbers in the parameters, if it is known without a further solve."""

    def __init__(
        self, site: Site, integrand: Callback, given: dict[str, Any], result: Any, nodes: Any
    ) -> None:
        """`given` has the user's arguments, and `nodes` are points that resolve the integrand, in order."""
        self.integrand, self.value, self.report, self.nodes = integrand, result[0], result[2], nodes.tolist()
        self.limits = [PLAIN.copy(float(given[name])) for name in "ab"]
        self.settings = {name: given[name] for name in _SETTINGS}
        if self.settings["points"] is not None:
            self.settings["points"] = np.array(self.settings["points"])
        self.failure, self.mismatch = site.derivative_failure(), site.mismatch()
        self.site, self.is_crowded = site, is_crowded(self.report)
        if integrand.parameters and (integrand.may_jump or self.is_crowded):
            (a, b), points = self.limits, self.settings["points"]
            suspects = () if points is None else [t for t in points if (t - a) * (b - t) > 0]
            refuse_moving_jump(site, integrand, nodes[None], suspects, or_step=True)

    def _quad(self, outer: Any, f: Function, *args: Any, tilt: float = 1.0) -> Any:
        """The integral, or None if it did not converge."""
        settings = self.settings | {"epsabs": self.settings["epsabs"] * min(1.0, abs(tilt))}
        found = outer.call(integrate.quad, f, *self.limits, args, 1, **settings)
        return None if len(found) > 3 else found[0]

    def _required(self, found: Any) -> Any:
        if found is None:
            raise self.failure
        return found

    def _agree(self, first: float, second: float, size: float, tilt: float = 1.0) -> bool:
        allowed = self.settings["epsabs"] * min(1.0, tilt) + max(self.settings["epsrel"], 1e-13) * size
        return bool(abs(first - second) <= 10 * allowed)

    def require_no_missed_term(self) -> None:
        """Hold the derivative against differences of the integral, where the solver met something sharp.

        The integrand's slope can miss a step that is too steep to resolve, or a singularity that moves.
        """
        if not (self.is_crowded and self.integrand.parameters):
            return
        parameters = list(map(PLAIN.copy, self.integrand.parameters))
        size = np.abs(flat(parameters))
        moves = shaped_as(np.where(size, size, 1e-3) * (1.5 + np.cos(np.arange(size.size)) / 2), parameters)
        found, slopes = self.push(PLAIN, parameters, moves), []
        for step in _STEPS:
            above, below = (
                self._moved([x + h * dx for x, dx in zip(parameters, moves)]) for h in (step, -step)
            )
            slopes.append((above - below) / (2 * step))
            if not abs(slopes[-1] - found) > _TOLERANCE * abs(found) + 1e-12 * abs(self.value) / step:
                return
        if abs(slopes[0] - slopes[1]) < abs(slopes[1] - found) / 10:
            self.site.refuse(
                f"The function given to `{self.site.name}` is too steep or singular at a place that varies.",
                "Substitute a variable in which that place is fixed, or smooth it.",
            )

    def _moved(self, parameters: list[Any]) -> float:
        """The integral with other parameters, or NaN."""
        try:
            with np.errstate(all="ignore"):
                found = self._quad(PLAIN, self.integrand.bound(parameters), None)
        except OUT_OF_DOMAIN:
            return np.nan
        return np.nan if found is None else found

    def solve(self, outer: Any, parameters: list[Any]) -> Any:
        if not outer.chain:
            return self.value
        return self._required(self._quad(outer, _value, self.integrand, parameters))

    def push(self, outer: Any, parameters: list[Any], tangents: list[Any]) -> Any:
        if self.gradient is not None:
            return float(self.gradient @ flat(tangents))
        scale = largest(tangents)
        scaled = [outer.binary("truediv", tangent, scale) for tangent in tangents]
        change = self.integrand.pushforward(parameters, scaled)
        both = functools.cache(lambda x: change(x, None, None))
        widths = np.gradient(self.nodes) if len(self.nodes) > 1 else np.ones(len(self.nodes))
        size, slope_size = widths @ np.abs(np.reshape([both(x) for x in self.nodes], (-1, 2)))
        tilt = float(0.3 * size / slope_size) if size and slope_size else 1.0
        if not 1e-100 < tilt < 1e100:
            tilt = 1.0

        def tilted(tilt: float) -> Any:
            if outer.chain:
                return self._quad(outer, _tilted, self.integrand, parameters, scaled, tilt, tilt=tilt)
            return self._quad(outer, lambda x: both(x)[0] + tilt * both(x)[1], tilt=tilt)

        above = tilted(tilt)
        if not outer.chain:
            direct = self._quad(outer, lambda x: both(x)[1])
            if None not in (direct, above):
                size = abs(self.value) + abs(above) + 1e-5 * size
                if self._agree(above, self.value + tilt * direct, size, tilt):
                    return scale * direct
        above, below = self._required(above), self._required(tilted(-tilt))
        if not self._agree((above + below) / 2, self.value, abs(above) + abs(below) + 1e-5 * size):
            raise self.mismatch
        return outer.binary("mul", outer.binary("sub", above, below), scale / (2 * tilt))

    def pull(self, parameters: list[Any], cotangent: Any) -> list[Any] | None:
        """`quad_vec` does every parameter at once. It lacks weights, and extrapolation at singular ends."""
        if self.gradient is not None:
            return shaped_as(cotangent * self.gradient, parameters)
        if self.settings["weight"] is not None or flat(parameters).size <= 4:
            return None
        back, (a, b) = self.integrand.pullback(parameters), self.limits
        if np.isfinite(a) and np.isfinite(b):
            cuts = self.report["alist"][: self.report["last"]]
        else:  # Its subintervals are in another variable, with 15 points to each.
            cuts = self.nodes[15::15]

        def value_and_gradient(x: float) -> Any:
            value, gradients = back(x, None, 1.0)
            return flat([value, *gradients])

        tolerances = {name: self.settings[name] for name in ("epsabs", "epsrel")}
        total, _, report = integrate.quad_vec(
            value_and_gradient, a, b, **tolerances, points=cuts, norm="max", full_output=True
        )
        if not report.success or not self._agree(total[0], self.value, np.max(np.abs(total))):
            return None
        return shaped_as(cotangent * total[1:], parameters)


def _part(part: Function, f: Function, *args: Any) -> Any:
    return part(f(*args))


def _by_parts(call: Call) -> Any:
    """A complex integral is two real ones."""
    if call.given["full_output"]:
        call.refuse_option("both `complex_func` and `full_output`", "Integrate the real and imaginary parts.")
    session, found = call.session, []
    for part in (np.real, np.imag):
        args, kwargs = call.arguments(
            func=functools.partial(_part, part, call.own_function), complex_func=False
        )
        found.append(session.call(integrate.quad, *args, **kwargs))
    return tuple(session.binary("add", x, session.binary("mul", 1j, y)) for x, y in zip(*found))


@solves([integrate.quad])
def _quad(call: Call) -> Any:
    session, given, f, samples = call.session, call.given, call.function, Samples()
    call.extra = extra = call.extra if isinstance(call.extra, tuple) else (call.extra,)
    limits = given["a"], given["b"]
    if given["complex_func"]:
        return _by_parts(call)
    if given["weight"] is not None and any(
        each.reaches_active(given["wvar"], limits) for each in session.chain
    ):
        call.refuse_option("a `weight` whose parameters or limits vary", "Put it in the integrand.")
    compiled = without_effects(session, functools.partial(as_integrand, call.own_function, extra), None)
    integrand = compiled or Captured(session, functools.partial(as_integrand, f, extra))
    result = call.run(func=samples.of_integrand(call.own_function), full_output=1)
    if len(result) > 3:
        call.refuse_unconverged(result[3])
    if isinstance(integrand, Captured):
        integrand.note_written(call.kept.written)
        integrand.drop_unread_leftovers(samples.times, ())
    integral = Integral(call, integrand, given, result, samples.points()[0])
    if compiled and given["weight"] is None:
        constant = Compiled(compiled.kernels, snapshot(compiled.inputs))
        integral.gradient = by_fixed_rules(constant, given | dict(zip("ab", integral.limits)), result)
    integral.require_no_missed_term()
    total = linearised(session, integrand.parameters, integral.solve, integral.push, integral.pull)
    for limit, at, other, sign in zip(limits, integral.limits, integral.limits[::-1], ("sub", "add")):
        if varies(session, limit) and np.isfinite(at):
            require_low_order(session)
            afresh = functools.partial(_value, integrand=integrand, parameters=integrand.parameters)
            inner, step = just_inside(integrand, at, other), displacement(session, limit)
            total = session.binary(sign, total, session.call(integral_beyond, afresh, inner, step))

    def replay() -> None:
        for x in samples.times if call.kept.has_stored_numbers else samples.times[-1:]:
            moves = any(varies(session, limit) for limit in limits)
            session.call(f, unknown(session, x, call.kept.why) if moves else x, *extra)

    call.replay, value = replay if integrand.may_keep else None, revalued(session, result[0], total)
    if not given["full_output"]:
        return value, result[1]
    return value, result[1], call.completed(result[2], "elist")
