"""`quad`, `odeint` and `solve_ivp` in code that is compiled whole."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import integrate
from scipy.integrate._ivp.ivp import OdeResult

from s2sad.errors import NotStatic
from s2sad.frontend.heap import operands
from s2sad.frontend.values.kinds import Value
from s2sad.frontend.values.predicates import value_type
from s2sad.ir.types import BOOL, FLOAT, INT, TEXT, Array, Opaque, dtype_of, ndim_of
from s2sad.rules.registry import Function
from s2sad.solvers.integrate.initial_value import as_rate
from s2sad.solvers.integrate.panels import Panels, by_fixed_rules, is_crowded, on_one_panel
from s2sad.solvers.integrate.planning import METHODS, odeint_settings, planned, solve_ivp_settings
from s2sad.solvers.integrate.quadrature import Integral, as_integrand
from s2sad.solvers.integrate.sensitivity import Sensitivity
from s2sad.solvers.invocation import arguments_of
from s2sad.solvers.jumps import Samples, just_inside, refuse_moving_jump
from s2sad.solvers.linearised import by_tangents, flat, largest, shaped_as
from s2sad.solvers.typed.emitting import NUMBER, VECTOR, LoweredCall, is_function, lowers
from s2sad.solvers.typed.kernels import (
    ADJOINT,
    ADJOINTS,
    BY_STATE,
    BY_STATES,
    GRADIENTS,
    TANGENT,
    TANGENTS,
    VALUE,
    VALUES,
    WITH_TIME,
    Compiled,
)
from s2sad.solvers.typed.operation import Change, Solve, SolverSite
from s2sad.taping.tape.evaluator import PLAIN

_MATRIX = Array(np.dtype(float), 2)
_SMOOTH, _FAIR, _CONTINUOUS = 1e-7, 1e-5, 1e-3
"""Bounds on an integrand's roughness. Below the last there is no pole and no large step."""


class _Quad(Solve):
    forms = VALUE, VALUES, TANGENT, ADJOINT, GRADIENTS
    _gradient: Any = None
    _kernels: Any = None
    """Those that the gradient is of."""

    def __init__(self, site: SolverSite, arguments: dict[str, Any]) -> None:
        self.site, self.given = site, arguments
        self.result = result = integrate.quad(full_output=1, **arguments)
        self.outputs = result[:2]
        if len(result) > 3:
            self.failure = result[3]
            integrate.quad(**arguments)  # For its warning.

    def _panels(self) -> Panels:
        return Panels(self.given["a"], self.given["b"], self.result[2])

    def _adaptively(self, function: Compiled) -> Integral:
        """It refuses a jump that moves."""
        panels, given = self._panels(), arguments_of(integrate.quad, (), self.given)
        nodes = np.sort(panels.points(panels.lows, panels.highs)[0])
        return Integral(self.site, function, given, self.result, nodes)

    def gradient(self, function: Compiled) -> Any:
        """By the numbers in the parameters, or None if fixed rules do not find it."""
        if self._kernels is not function.kernels:
            self._gradient = on_one_panel(function, self.given, self.result)
            if self._gradient is None:
                self._gradient = self._on_many_panels(function)
            self._kernels = function.kernels
        return self._gradient

    def _on_many_panels(self, function: Compiled) -> Any:
        met_something = is_crowded(self.result[2])  # As it would at any jump, unless by symmetry.
        roughness = self._panels().roughness(function) if function.may_jump or met_something else 0.0
        integral = self._adaptively(function) if roughness > (_SMOOTH if met_something else _FAIR) else None
        gradient = by_fixed_rules(function, self.given, self.result)
        if integral and roughness > _CONTINUOUS:
            integral.gradient = gradient
            integral.require_no_missed_term()
        return gradient

    def _end_slopes(self, function: Compiled, wanted: Sequence[Any]) -> list[float]:
        integrand, (a, b) = function.bound(function.parameters), (self.given["a"], self.given["b"])
        return [
            sign * integrand(just_inside(function, x, other), None) if flag and math.isfinite(x) else 0.0
            for x, other, sign, flag in zip((a, b), (b, a), (-1.0, 1.0), wanted)
        ]

    def push(self, function: Compiled, tangents: list[Any], conditions: list[Any]) -> Any:
        gradient, direction = self.gradient(function), flat(tangents)
        if gradient is not None or not np.isfinite(direction).all():
            total = np.nan if gradient is None else gradient @ direction
        else:
            total = self._adaptively(function).push(PLAIN, function.parameters, tangents)
        slopes = self._end_slopes(function, conditions)
        return float(total + sum(slope * moved for slope, moved in zip(slopes, conditions) if moved))

    def pull(self, function: Compiled, cotangent: Any, wanted: Sequence[bool]) -> tuple[Any, Any]:
        gradient, parameters = self.gradient(function), function.parameters
        if not cotangent:
            return shaped_as(np.zeros(flat(parameters).size), parameters), (0.0, 0.0)
        if gradient is not None:
            found = shaped_as(cotangent * gradient, parameters)
        else:
            integral = self._adaptively(function)
            found = integral.pull(parameters, cotangent) or by_tangents(
                PLAIN, integral.push, parameters, [True] * len(parameters), cotangent
            )
        slopes = self._end_slopes(function, wanted) if any(wanted) else ()
        return found, [cotangent * slope for slope in slopes]

    def pull_change(self, change: Change, cotangent: Any, d_cotangent: Any) -> tuple[Any, Any]:
        inner, tangent = change.inner, copy.copy(self)
        tangent.result = self.push(change.outer, change.tangents, [None, None]), *self.result[1:]
        integrand = Compiled(change.kernels, (*inner.inputs, 0.0, *change.tangents))
        parts = [
            self.pull(inner, d_cotangent, change.wanted),
            tangent.pull(integrand, cotangent, change.wanted),
        ]
        for end, (name, sign, step) in enumerate(zip("ab", (-1.0, 1.0), change.conditions)):
            if step and math.isfinite(x := self.given[name]):
                x = just_inside(integrand if integrand.may_jump else inner, x, self.given["ba"[end]])
                _, slope, *gradients = inner.code(WITH_TIME).run(
                    x, 0.0, *inner.inputs, sign * step * cotangent
                )
                parts.append((gradients, [slope if k == end else 0.0 for k in range(2)]))
        return tuple([sum(each) for each in zip(*side)] for side in zip(*parts))  # type: ignore[return-value]


@lowers([integrate.quad])
def _quad(call: LoweredCall) -> Value:
    call.decline("full_output", "weight", "complex_func")
    call.given.pop("full_output", None)
    call.take_args("wrap")
    call.given |= {name: call.array(name, 0) for name in "ab"}
    f, ev = call.function, call.ev
    if ndim_of(call.compile_callbacks([NUMBER])):
        raise NotStatic("an integrand gives an array")
    return tuple(
        call.solve(
            _Quad, lambda x, _: ev.call(as_integrand, (f, call.extra, x, None)), NUMBER, [FLOAT, FLOAT], "ab"
        )
    )


class _Dblquad(_Quad):
    """Its integrand is the inner integral."""

    def __init__(self, site: SolverSite, arguments: dict[str, Any]) -> None:
        self.site, self.result = site, ()
        self.given = {name: arguments[name] for name in ("a", "b", "epsabs", "epsrel") if name in arguments}
        self.outputs = integrate.dblquad(**arguments)

    def gradient(self, function: Compiled) -> Any:
        if not self.result:  # `dblquad` does not report its subintervals.
            self.given["func"] = functools.partial(function.bound(function.parameters), state=None)
            self.result = integrate.quad(full_output=1, **self.given)
        if len(self.result) > 3:
            self.site.refuse_unconverged(self.result[3])
        return super().gradient(function)


def _across(f: Function, args: Any, low: Any, high: Any, x: float, **tolerances: Any) -> Any:
    return integrate.quad(f, low, high, (x, *args), **tolerances)[0]


@lowers([integrate.dblquad])
def _dblquad(call: LoweredCall) -> Value:
    call.take_args("unpack")
    call.given |= {name: call.array(name, 0) for name in "ab"}
    ev, given = call.ev, dict(call.given)
    call.compile_callbacks([NUMBER, NUMBER])
    curves = [name for name in ("gfun", "hfun") if is_function(given[name])]
    for name in curves:
        call.compile(name, [NUMBER])

    def inner(x: Value, _: Value) -> Value:
        limits = [ev.call(given[name], (x,)) if name in curves else given[name] for name in ("gfun", "hfun")]
        tolerances: dict[str, Value] = {name: given[name] for name in ("epsabs", "epsrel") if name in given}
        return ev.call(_across, (call.function, call.extra, *limits, x), tolerances)

    return tuple(call.solve(_Dblquad, inner, NUMBER, [FLOAT, FLOAT], "ab"))


class _Trajectory(Solve):
    """Its conditions are the initial state, and the times: of the start, and then of each output."""

    forms = VALUE, VALUES, BY_STATE, BY_STATES, TANGENT, TANGENTS, ADJOINT, ADJOINTS
    site: SolverSite
    samples: Samples
    times: Any
    states: Any
    is_marched = True
    _sensitivities: Any = None
    """By kernels, since their steps suit the parameters that vary."""

    def settings(self) -> tuple[Any, dict[str, Any], Any]:
        """The method, its options, and its steps."""
        raise NotImplementedError

    def _problem(self, function: Compiled) -> tuple[Sensitivity, list[Any]]:
        self._sensitivities = self._sensitivities or {}
        if (key := id(function.kernels)) not in self._sensitivities:
            if function.may_jump and self.site.is_nested:  # A first derivative searches its own steps.
                refuse_moving_jump(self.site, function, self.samples.points())
            plan = planned(self.site, function, self.samples, *self.settings(), self.times, self.states)
            self._sensitivities[key] = Sensitivity(function, plan, float(self.times[0]))
            self.samples = self.samples if self.site.is_nested else Samples()
        self._sensitivities[key].use(function)
        return self._sensitivities[key], [self.states[:, 0].copy(), *function.parameters]

    def tangent(self, function: Compiled, tangents: list[Any], dy0: Any) -> Any:
        """Of the outputs, a column each."""
        tangents = [np.zeros(len(self.states)) if dy0 is None else dy0, *tangents]
        if len(self.times) == 1 or not np.isfinite(flat(tangents)).all():  # A solver would never finish.
            return self.states[:, 1:] * np.nan
        sensitivity, inputs = self._problem(function)
        return sensitivity.push(inputs, tangents, self.times[1:], self.states[:, 1:])

    def gradients(self, function: Compiled, cotangent: Any) -> list[Any]:
        """By the initial state, and by each parameter."""
        if not cotangent.any() or not np.isfinite(cotangent).all():
            inputs = [self.states[:, 0], *function.parameters]
            return shaped_as(np.full(flat(inputs).size, np.nan if cotangent.any() else 0.0), inputs)
        sensitivity, inputs = self._problem(function)
        found = sensitivity.pull(inputs, cotangent, self.times[1:], self.states[:, 1:])
        assert found is not None, "SciPy's own methods have an interpolant"
        return found

    def changes(self, change: Change, cotangent: Any, d_cotangent: Any) -> list[Any]:
        """The tangent of `gradients`. It is a gradient of the state and its tangent, solved for together."""
        (n, _), dy0 = self.states.shape, change.conditions[0]
        moves = [np.zeros(n) if dy0 is None else dy0, *change.tangents]
        if not (flat(moves).any() and cotangent.any()):
            return self.gradients(change.inner, d_cotangent)
        if not np.isfinite(flat([*moves, cotangent, d_cotangent])).all():
            return self.gradients(change.inner, np.nan * cotangent)
        dy0, *tangents = [each / largest(moves) for each in moves]
        both, (outer, inputs) = (
            Compiled(change.kernels, (*change.inner.inputs, *tangents)),
            self._problem(change.outer),
        )
        if change.inner.may_jump:
            self._problem(change.inner)
        if both.may_jump:
            outer.refuse_moving_kink(both, inputs, [dy0, *tangents], float(self.times[-1]))
        sizes, path = np.abs(self.tangent(change.outer, tangents, dy0)).max(axis=1), outer.plan.path
        plan = dataclasses.replace(
            outer.plan, path=np.vstack([path, np.outer(sizes, np.ones(path.shape[1]))])
        )
        inputs = [np.append(self.states[:, 0], dy0), *both.parameters]
        cotangents = np.vstack([d_cotangent, largest(moves) * cotangent])
        found = Sensitivity(both, plan, float(self.times[0])).pull(
            inputs, cotangents, self.times[1:], self.states[:, 1:]
        )
        assert found is not None
        return [found[0][:n], *found[1:]]


class _Odeint(_Trajectory):
    def __init__(self, site: SolverSite, arguments: dict[str, Any]) -> None:
        self.site, self.samples, self.given = site, Samples(), arguments
        watched = self.samples.of_rate(arguments["func"], arguments.get("tfirst", False))
        found, report = integrate.odeint(**arguments | {"func": watched, "full_output": True})
        times = np.array(arguments["t"], float)
        if report["message"] != "Integration successful." and np.ptp(times) > 0:
            self.failure = report["message"]
        self.times, self.states = np.append(times[:1], times), np.concatenate([found[:1], found]).T
        self.outputs = found, report

    def settings(self) -> tuple[Any, dict[str, Any], Any]:
        return integrate.LSODA, *odeint_settings(self.given, self.samples)

    def _rates(self, function: Compiled) -> Any:
        return function.values(function.parameters, self.times[1:], self.states[:, 1:])

    def push(self, function: Compiled, tangents: list[Any], conditions: list[Any]) -> Any:
        dy0, dt = conditions
        if dt is None:
            return self.tangent(function, tangents, dy0).T.copy()
        moved = self._rates(function) * dt
        return (self.tangent(function, tangents, (0 if dy0 is None else dy0) - moved[:, 0]) + moved).T.copy()

    def pull(self, function: Compiled, cotangent: Any, wanted: Sequence[bool]) -> tuple[Any, Any]:
        by_y0, *gradients = self.gradients(function, cotangent.T)
        by_times = None
        if wanted[1]:
            rates = self._rates(function)
            by_times = (cotangent.T * rates).sum(axis=0)
            by_times[0] -= by_y0 @ rates[:, 0]
        return gradients, (by_y0, by_times)

    def pull_change(self, change: Change, cotangent: Any, d_cotangent: Any) -> tuple[Any, Any]:
        by_y0, *gradients = self.changes(change, cotangent.T, d_cotangent.T)
        return gradients, (by_y0, None)


def _solve_for_trajectory(call: LoweredCall, kind: type[Solve], time_first: bool, *more: Any) -> Any:
    f, ev = call.function, call.ev
    call.compile_callbacks([NUMBER, VECTOR] if time_first else [VECTOR, NUMBER], "jac", "Dfun")
    return call.solve(
        kind, lambda t, y: ev.call(as_rate, (f, call.extra, time_first, False, t, y)), VECTOR, *more
    )


@lowers([integrate.odeint])
def _odeint(call: LoweredCall) -> Value:
    call.decline("printmessg", "ixpr")
    call.take_args("reject")
    call.given |= {"y0": call.ev.helper(np.atleast_1d, call.array("y0", 0, 1)), "t": call.array("t", 1)}
    time_first, is_full = bool(call.flag("tfirst")), call.flag("full_output")
    found, report = _solve_for_trajectory(call, _Odeint, time_first, [_MATRIX, Opaque(dict)], ["y0", "t"])
    return (found, report) if is_full else found


class _SolveIvp(_Trajectory):
    def __init__(self, site: SolverSite, arguments: dict[str, Any]) -> None:
        self.site, self.samples, self.given, self.steps = site, Samples(), arguments, list[float]()
        changes: dict[str, Any] = {"fun": self.samples.of_rate(arguments["fun"], True)}
        if arguments.get("t_eval") is not None:
            changes |= {"method": _noting_steps(solve_ivp_settings(arguments)[0]), "steps": self.steps}
        result = integrate.solve_ivp(**arguments | changes)
        self.failure = None if result.success else result.message
        y0, t = arguments["y0"], np.asarray(result.t)
        y = np.reshape(result.y, (len(y0), len(t)))
        self.times, self.states = np.append(float(arguments["t_span"][0]), t), np.column_stack([y0, y])
        self.outputs = y, t, *(result[name] for name in _REPORTED)

    def settings(self) -> tuple[Any, dict[str, Any], Any]:
        return *solve_ivp_settings(self.given), self.steps or self.times

    def push(self, function: Compiled, tangents: list[Any], conditions: list[Any]) -> Any:
        return self.tangent(function, tangents, *conditions).copy()

    def pull(self, function: Compiled, cotangent: Any, wanted: Sequence[bool]) -> tuple[Any, Any]:
        by_y0, *gradients = self.gradients(function, cotangent)
        return gradients, [by_y0]

    def pull_change(self, change: Change, cotangent: Any, d_cotangent: Any) -> tuple[Any, Any]:
        by_y0, *gradients = self.changes(change, cotangent, d_cotangent)
        return gradients, [by_y0]


_REPORTED = "success", "status", "message", "nfev", "njev", "nlu"


@functools.cache
def _noting_steps(method: Any) -> type:
    """The same method, with an option `steps`: a list for the end of each."""

    def initialise(self: Any, *args: Any, steps: list[float], **options: Any) -> None:
        method.__init__(self, *args, **options)
        self.steps = steps

    def step(self: Any) -> Any:
        message = method.step(self)
        self.steps.append(self.t)
        return message

    return type(method.__name__, (method,), {"__init__": initialise, "step": step})


@lowers([integrate.solve_ivp])
def _solve_ivp(call: LoweredCall) -> Value:
    call.decline("events", "dense_output", "vectorized")
    call.take_args("unpack")
    if (call.flag("method") or "RK45") not in METHODS:
        raise NotStatic("solve_ivp is given a method by its class")
    call.given["y0"], dtype = call.array("y0", 1), np.dtype(float)
    if call.given.get("t_eval") is not None:
        call.given["t_eval"] = operands.array(call.ev, call.given["t_eval"])
        dtype = np.dtype(dtype_of(value_type(call.given["t_eval"])))
    outputs, fixed = [_MATRIX, Array(dtype, 1), BOOL, INT, TEXT, INT, INT, INT], ["t_span", "t_eval"]
    y, t, *reported = _solve_for_trajectory(call, _SolveIvp, True, outputs, ["y0"], fixed)
    t = call.by_product(t, fixed)
    return call.record(
        OdeResult, t=t, y=y, sol=None, t_events=None, y_events=None, **dict(zip(_REPORTED, reported))
    )
