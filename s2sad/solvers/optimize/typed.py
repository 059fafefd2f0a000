"""Roots, minima and fits in code that is compiled whole."""

from __future__ import annotations

import abc
import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize

from s2sad.api.functions import grad
from s2sad.api.operators import jvp
from s2sad.errors import NotStatic
from s2sad.frontend.values.kinds import Closure, External, Partial, Value
from s2sad.frontend.values.predicates import is_constant, is_dict, is_scalar, value_type
from s2sad.ir.types import BOOL, FLOAT, INT, TEXT, Array, Opaque, Scalar, Type, ndim_of
from s2sad.rules.registry import Function, entry
from s2sad.solvers.invocation import available
from s2sad.solvers.jacobians import MOST_DENSE, linearisation
from s2sad.solvers.newton import Inverse, Linearise, polished, polished_number
from s2sad.solvers.optimize import brent
from s2sad.solvers.optimize.active_sets import stationary
from s2sad.solvers.optimize.fits import LOSSES
from s2sad.solvers.optimize.minima import IGNORE_BOUNDS
from s2sad.solvers.typed.emitting import NUMBER, VECTOR, LoweredCall, lowers, revalued
from s2sad.solvers.typed.kernels import ADJOINT, BY_STATE, BY_STATES, TANGENT, Compiled, Form
from s2sad.solvers.typed.operation import Change, Solve, SolverSite

_DOUBLE, _VECTOR, _MATRIX = Scalar(np.float64), Array(np.dtype(float), 1), Array(np.dtype(float), 2)
_NO_TIME = np.zeros(1)
_PRINTING = {"disp", "iprint", "verbose"}


class _Root(Solve):
    """A root of the site's equations: a number or a vector. For a minimum, they are the gradient."""

    forms: Sequence[Form] = BY_STATE, BY_STATES, TANGENT, ADJOINT
    bounds: Any = None
    _solution: tuple[Any, Inverse] | None = None

    def __init__(self, site: SolverSite, arguments: dict[str, Any]) -> None:
        self.site = site
        self.outputs = self.run(site.solver, arguments)
        found = self.outputs[0]
        self.found: Any = found.copy() if type(found) is np.ndarray else float(found)

    @abc.abstractmethod
    def run(self, solver: Function, arguments: dict[str, Any]) -> tuple[Any, ...]: ...

    def _fields(self, result: Any, *names: str) -> tuple[Any, ...]:
        self.failure = None if result.success else result.message
        return tuple([result[name] for name in names])

    def _linearise(self, function: Compiled) -> Linearise:
        if type(self.found) is not float and len(self.found) > MOST_DENSE and function.kernels.is_readable:
            return linearisation(
                function.readable(), self.found, lambda: None, by_entries=self.bounds is not None
            )

        def linearise(x: Any) -> Any:
            if type(self.found) is float:
                found = function.code(BY_STATE).run(0.0, x[0], *function.inputs, 1.0)
                return np.array(found[:1]), np.array(found[1:])
            values, jacobians = function.jacobians(_NO_TIME, x[:, None])
            return values[:, 0], jacobians[..., 0]

        return linearise

    def _solved(self, function: Compiled) -> tuple[Any, Inverse]:
        found, inputs, is_number = self.found, function.inputs, type(self.found) is float
        if self.bounds is not None:
            sides = np.broadcast_arrays(np.atleast_1d(found), *self.bounds)
            point, _, _, inverse = stationary(self.site, self._linearise(function), *sides)
            if not is_number:
                return point, inverse
            point, reciprocal = float(point[0]), float(inverse.solve(np.ones(1))[0])
        elif is_number:
            run = function.code(BY_STATE).run
            point, slope = polished_number(self.site, lambda x: run(0.0, x, *inputs, 1.0), found)
            reciprocal = 1 / slope
        else:
            return polished(self.site, self._linearise(function), found)
        return point, Inverse(*[lambda b: reciprocal * b if reciprocal else 0.0] * 2)

    def push(self, function: Compiled, tangents: list[Any], conditions: list[Any]) -> Any:
        point, inverse = self._solution = self._solution or self._solved(function)
        return -inverse.solve(
            function.code(TANGENT).run(0.0, point, *function.inputs, 0 * point, *tangents)[1]
        )

    def pull(self, function: Compiled, cotangent: Any, wanted: Sequence[bool]) -> tuple[Any, Any]:
        point, inverse = self._solution = self._solution or self._solved(function)
        weights = -inverse.solve_transposed(cotangent)
        return function.code(ADJOINT).run(0.0, point, *function.inputs, weights)[2:], ()

    def pull_change(self, change: Change, cotangent: Any, d_cotangent: Any) -> tuple[Any, Any]:
        step = self.push(change.outer, change.tangents, [])
        point, inverse = self._solution or self._solved(change.inner)
        _, by_point, *direct = change.kernels[ADJOINT].run(  # type: ignore[union-attr]
            0.0, point, *change.inner.inputs, step, *change.tangents, -inverse.solve_transposed(cotangent)
        )
        return list(map(np.add, direct, self.pull(change.inner, by_point + d_cotangent, ())[0])), ()


def _number(f: Function, args: tuple[Any, ...], x: Any) -> Any:
    return 1.0 * np.sum(f(x, *args))


def _vector(f: Function, args: tuple[Any, ...], x: Any) -> Any:
    return np.ravel(np.asarray(f(x, *args), float))


def _slopes(objective: Function, f: Function, args: tuple[Any, ...], x: Any) -> Any:
    return grad(lambda x: objective(f, args, x))(x)


def _solve(call: LoweredCall, kind: type[Solve], form: Sequence[Value], outputs: Sequence[Type]) -> Any:
    """The equations are `form[0](*form[1:], f, args, x)`."""
    state = VECTOR if ndim_of(outputs[0]) else NUMBER
    given = (*form[1:], call.function, call.extra)
    return call.solve(kind, lambda _, x: call.ev.call(form[0], (*given, x)), state, outputs, (), ["bounds"])


def _compile_scalar(call: LoweredCall, example: Any, *derivatives: str) -> Type:
    if ndim_of(type_ := call.compile_callbacks([example], *derivatives)):
        raise NotStatic(f"the function given to {call.solver.__name__} gives an array")
    return type_


def _decline_extras(call: LoweredCall, *derivatives: str) -> None:
    """A function that gives its derivative too, and whatever prints or calls back, need the dispatcher."""
    call.decline("callback", "constraints", "verbose", "workers")
    options = call.flag("options") if is_dict(call.given.get("options")) else {}
    values = [call.given.get(name) for name in derivatives]
    if any(options.get(name) for name in _PRINTING) or any(is_constant(x) and x is True for x in values):
        raise NotStatic(f"{call.solver.__name__} prints, or its function gives a derivative too")


class _ScalarRoot(_Root):
    forms = BY_STATE, TANGENT, ADJOINT

    def run(self, solver: Function, arguments: dict[str, Any]) -> tuple[Any, ...]:
        if solver is optimize.root_scalar:
            result = solver(**arguments)
        elif arguments.get("disp", True) and not arguments.get(
            "full_output"
        ):  # It raises unless it converges.
            return (solver(**arguments),)
        else:
            result = solver(**arguments | {"full_output": True})[1]
        self.failure = None if result.converged else result.flag
        return (result.root, *[getattr(result, name) for name in _OF_A_ROOT])[: self.site.output_count]


_OF_A_ROOT = "converged", "iterations", "function_calls", "flag"


_NOT_FOR_THE_SEARCH = ("f", "disp", "full_output")


def _float(f: Function, args: tuple[Any, ...], x: float) -> float:
    return float(f(x, *args))


def _by_scipy(call: LoweredCall) -> Any:
    raise NotImplementedError("the front end replaces it")


entry(_by_scipy).static = lambda ev, call: _solve(call, _ScalarRoot, [_number], [FLOAT])[0]


@lowers(available(optimize, "brentq brenth bisect ridder toms748 newton root_scalar"))
def _scalar_root(call: LoweredCall) -> Value:
    is_full = call.flag("full_output")
    _decline_extras(call, "fprime", "fprime2")
    call.take_args("reject" if call.solver is optimize.newton else "wrap")
    is_open = call.given.get("x0") is not None and call.given.get("bracket") is None
    for name in {"x0", "x1"} & {name for name, value in call.given.items() if value is not None}:
        call.array(name, 0)
    type_ = _DOUBLE if is_open or call.solver is optimize.toms748 else FLOAT
    _compile_scalar(call, type_.cls(0), "fprime", "fprime2")
    if call.solver is optimize.brentq and not is_full and call.is_self_contained and brent.is_scipys():
        ev, given = call.ev, {name: x for name, x in call.given.items() if name not in _NOT_FOR_THE_SEARCH}
        f = Partial(_float, (call.function, call.extra))
        found = call.constants(
            "brent_search", ("root", "point", "slope"), lambda: ev.call(brent.simple_root, (f,), given)
        )
        return ev.call(brent.with_derivative, (f, Partial(_by_scipy, (call,)), len(ev.ir.modes) > 1, *found))  # type: ignore[arg-type]
    if call.solver is not optimize.root_scalar and not is_full:
        return _solve(call, _ScalarRoot, [_number], [type_])[0]  # type: ignore[no-any-return]
    root, *reported = _solve(call, _ScalarRoot, [_number], [type_, BOOL, INT, INT, TEXT])
    report = call.record(optimize.RootResults, root=root, **dict(zip(_OF_A_ROOT, reported)))
    return (root, report) if is_full else report


class _Fsolve(_Root):
    def run(self, solver: Function, arguments: dict[str, Any]) -> tuple[Any, ...]:
        outputs: tuple[Any, ...] = solver(**arguments | {"full_output": True})
        if outputs[2] != 1:
            self.failure = outputs[3]
            solver(**arguments)  # For its warning or its exception.
        return outputs


@lowers([optimize.fsolve])
def _fsolve(call: LoweredCall) -> Value:
    call.take_args("wrap")
    call.given["x0"], is_full = call.array("x0", 0, 1), call.flag("full_output")
    call.compile_callbacks([VECTOR], "fprime")
    outputs = _solve(call, _Fsolve, [_vector], [_VECTOR, Opaque(dict), INT, TEXT])
    return tuple(outputs) if is_full else outputs[0]


_OF_A_RESULT = "success", "message"


class _VectorRoot(_Root):
    def run(self, solver: Function, arguments: dict[str, Any]) -> tuple[Any, ...]:
        return self._fields(solver(**arguments), "x", "fun", *_OF_A_RESULT, "status")


@lowers([optimize.root])
def _vector_root(call: LoweredCall) -> Value:
    _decline_extras(call, "jac")
    if str(call.flag("method") or "hybr").lower() != "hybr":
        raise NotStatic("root is given a method other than its default")
    call.take_args("wrap")
    call.given["x0"] = call.array("x0", 0, 1)
    if ndim_of(call.compile_callbacks([VECTOR], "jac")) != 1:
        raise NotStatic("the function given to root does not give a vector")
    outputs = _solve(call, _VectorRoot, [_vector], [_VECTOR, _VECTOR, BOOL, TEXT, INT])
    return call.record(optimize.OptimizeResult, **dict(zip(("x", "fun", *_OF_A_RESULT, "status"), outputs)))


class _Minimum(_Root):
    def run(self, solver: Function, arguments: dict[str, Any]) -> tuple[Any, ...]:
        outputs, bounds = (
            self._fields(solver(**arguments), "x", "fun", *_OF_A_RESULT, "nfev"),
            arguments.get("bounds"),
        )
        if bounds is not None and len(bounds) and str(arguments.get("method")).lower() not in IGNORE_BOUNDS:
            low, high = np.array(bounds, float).reshape(-1, 2).T  # None becomes NaN.
            self.bounds = np.fmax(low, -np.inf), np.fmin(high, np.inf)
        return outputs


@lowers([optimize.minimize, optimize.minimize_scalar])
def _minimize(call: LoweredCall) -> Value:
    _decline_extras(call, "jac")
    call.decline("hessp")
    call.take_args("wrap")
    type_: Type = _DOUBLE
    if call.solver is optimize.minimize:
        call.given["x0"], type_ = call.array("x0", 0, 1), _VECTOR
    least = _compile_scalar(call, VECTOR if type_ is _VECTOR else np.float64(0), "jac", "hess")
    if least not in (FLOAT, _DOUBLE):
        raise NotStatic("an objective is not in double precision")
    x, fun, *reported = _solve(call, _Minimum, [_slopes, _number], [type_, least, BOOL, TEXT, INT])
    fun = call.ev.call(revalued, (fun, call.ev.call(_number, (call.function, call.extra, x))))
    return call.record(optimize.OptimizeResult, x=x, fun=fun, **dict(zip((*_OF_A_RESULT, "nfev"), reported)))


class _Fit(_Root):
    def run(self, solver: Function, arguments: dict[str, Any]) -> tuple[Any, ...]:
        if arguments.get("bounds") is not None:
            self.bounds = [np.array(side, float) for side in arguments["bounds"]]
        if solver is optimize.curve_fit:  # It raises unless it converges.
            return solver(**arguments)  # type: ignore[no-any-return]
        return self._fields(solver(**arguments), "x", "fun", "cost", *_OF_A_RESULT, "status", "nfev")


def _cost(loss: Any, scale: Any, residuals: Any) -> Any:
    if loss is None:
        return 0.5 * np.sum(residuals * residuals)
    return 0.5 * scale**2 * np.sum(loss((residuals / scale) ** 2))


def _cost_slopes(loss: Any, scale: Any, f: Function, args: tuple[Any, ...], x: Any) -> Any:
    return grad(lambda x: _cost(loss, scale, _vector(f, args, x)))(x)


@lowers([optimize.least_squares])
def _least_squares(call: LoweredCall) -> Value:
    _decline_extras(call)
    call.decline("kwargs")
    call.take_args("unpack")
    ev, call.given["x0"] = call.ev, call.array("x0", 0, 1)
    loss, scale = LOSSES.get(call.flag("loss")), call.given.get("f_scale", 1.0)
    if "cs" in [each for each in call.given.values() if type(each) is str]:
        raise NotStatic("least_squares gives its function complex numbers")
    call.compile_callbacks([VECTOR], "jac")
    outputs: list[Type] = [_VECTOR, _VECTOR, _DOUBLE, BOOL, TEXT, INT, INT]
    x, fun, cost, *reported = _solve(call, _Fit, [_cost_slopes, loss, scale], outputs)
    residuals = ev.call(_vector, (call.function, call.extra, x))
    fun, cost = (
        ev.call(revalued, (fun, residuals)),
        ev.call(revalued, (cost, ev.call(_cost, (loss, scale, residuals)))),
    )
    fields = dict(zip((*_OF_A_RESULT, "status", "nfev"), reported))
    return call.record(optimize.OptimizeResult, x=x, fun=fun, cost=cost, **fields)


def _misfits(count: int, x: Any, y: Any, sigma: Any, f: Function, p: Any) -> Any:
    return (f(x, *[p[k] for k in range(count)]) - y) / sigma


def _misfit_slopes(count: int, x: Any, y: Any, sigma: Any, f: Function, args: Any, p: Any) -> Any:
    return grad(lambda p: _cost(None, 1.0, _misfits(count, x, y, sigma, f, p)))(p)


def _covariance(found: Any, is_absolute: bool, misfits: Function, p: Any) -> Any:
    slopes = np.array([jvp(misfits, (p,), (unit,))[1] for unit in np.eye(len(p))])
    exact = np.linalg.inv(slopes @ slopes.T)
    return revalued(
        found, exact if is_absolute else exact * np.sum(misfits(p) ** 2) / (slopes.shape[1] - len(p))
    )


@lowers([optimize.curve_fit])
def _curve_fit(call: LoweredCall) -> Value:
    call.decline("full_output", "nan_policy", "loss", "verbose")
    given, f = call.given, call.function
    given |= {"xdata": call.array("xdata", 1, 2), "ydata": call.array("ydata", 1)}
    if given.get("p0") is not None:
        count = 1 if is_scalar(given["p0"]) else len(call.ev.items(given["p0"]))
    elif given.get("bounds") is None and (count := _parameter_count(f) - 1) > 0:
        given["p0"] = call.ev.helper(np.ones, count)
    else:
        raise NotStatic("the number of parameters that curve_fit fits is not known in advance")
    sigma = 1.0 if given.get("sigma") is None else call.array("sigma", 0, 1)
    call.compile_callbacks(
        [np.zeros((1,) * (ndim_of(value_type(given["xdata"])) or 0)), *[np.float64(0)] * count], "jac"
    )
    data = count, given["xdata"], given["ydata"], sigma
    p, covariance = _solve(call, _Fit, [_misfit_slopes, *data], [_VECTOR, _MATRIX])
    is_absolute, misfits = bool(call.flag("absolute_sigma")), Partial(_misfits, (*data, f))
    return p, call.if_used(_covariance, covariance, is_absolute, misfits, p)


def _parameter_count(f: Value) -> int:
    if type(f) is Closure and f.node.args.vararg is None:
        return len(f.node.args.posonlyargs) + len(f.node.args.args)
    if type(f) is External and inspect.isfunction(f.value) and not hasattr(f.value, "__wrapped__"):
        return f.value.__code__.co_argcount
    return 0
