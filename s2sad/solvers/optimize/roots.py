"""Roots and fixed points."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import optimize

from s2sad.rules.define import composite
from s2sad.rules.registry import Function
from s2sad.solvers.implicit import LinearMap, corrected, revalued
from s2sad.solvers.invocation import Call, available, solves
from s2sad.solvers.jacobians import MOST_DENSE, linearisation
from s2sad.solvers.linearised import linearised
from s2sad.solvers.newton import polished
from s2sad.solvers.optimize.equations import evaluated, from_module, on_vectors, replay_at, reports
from s2sad.solvers.typed.kernels import BY_STATE
from s2sad.solvers.typed.pure_callbacks import without_effects


def _residuals(f: Function, args: tuple[Any, ...], is_number: bool, t: float, x: Any) -> Any:
    return np.ravel(np.asarray(f(x[0] if is_number else x.copy(), *args), float))


composite(_residuals)(_residuals)  # So that it is compiled as a whole, with the user's function.


def _simple_root(call: Call, found: Any, separate: bool = False) -> Any:
    """Where the user's function gives the residuals and nothing else."""
    equations, session, compiled = on_vectors(call.function, call.extra, found), call.session, None
    start, is_number = np.ravel(found), np.ndim(found) == 0
    if start.dtype == float and np.ndim(found) <= 1 and len(start) <= (1 if separate else MOST_DENSE):
        own = functools.partial(_residuals, call.own_function, call.extra, is_number)
        compiled = without_effects(session, own, start)
    if compiled is None:
        return _root(call, equations, found, separate)

    def linearise(x: Any) -> Any:
        if len(x) == 1:
            return compiled.code(BY_STATE).run(0.0, x, *compiled.inputs, np.ones(1))
        values, jacobians = compiled.jacobians(np.zeros(1), x[:, None])
        return values[:, 0], jacobians[..., 0]

    point, inverse = polished(call, linearise, start)

    def push(outer: Any, parameters: list[Any], tangents: list[Any]) -> Any:
        step = -inverse.solve(compiled.pushforward(parameters, tangents)(0.0, point, 0 * point)[1])
        return float(step[0]) if is_number else step

    def pull(parameters: list[Any], cotangent: Any) -> Any:
        weights = -inverse.solve_transposed(np.ravel(cotangent))
        return compiled.pullback(parameters)(0.0, point, weights)[1][1:]

    def solve(outer: Any, parameters: list[Any]) -> Any:
        return float(point[0]) if is_number else point.copy()

    root = linearised(session, compiled.parameters, solve, push, pull)
    if compiled.may_keep:
        replay_at(call, equations, root)
    return revalued(session, found, root)


def _root(call: Call, equations: Function, found: Any, separate: bool = False) -> Any:
    if np.iscomplexobj(found):
        call.refuse(f"A complex root from `{call.name}` is not differentiated.", "Solve for its two parts.")
    start = np.array(found, float).ravel()
    linearise = linearisation(equations, start, call.kept.rewind, separate or len(start) == 1)
    point, inverse = polished(call, linearise, start)
    root = corrected(call.session, point, lambda x: evaluated(call, equations, x), LinearMap(*inverse))
    replay_at(call, equations, root)
    return revalued(call.session, float(found) if isinstance(found, int) else found, root)


@solves(available(optimize, "brentq brenth bisect ridder toms748 newton"))
def _scalar_root(call: Call) -> Any:
    result = call.run(full_output=True)
    found, is_one = result[0], isinstance(result[1], optimize.RootResults)
    if not np.all(result[1].converged if is_one else result[1]):
        call.refuse_unconverged()
    root = _simple_root(call, found, separate=True)
    if not call.given["full_output"]:
        return root
    if not is_one:
        return result._replace(root=root)
    result[1].root = root
    return root, result[1]


@solves([optimize.root_scalar])
def _root_scalar(call: Call) -> Any:
    result = call.run()
    if not result.converged:
        call.refuse_unconverged(result.flag)
    gives_more = reports(call.given["fprime"]) or reports(call.given["fprime2"])
    result.root = _root(call, on_vectors(call.function, call.extra, result.root, gives_more), result.root)
    return result


@solves([*from_module("elementwise", "find_root"), *from_module("_chandrupatla", "_chandrupatla")])
def _elementwise_root(call: Call) -> Any:
    result = call.run()
    if not np.all(result.success):
        call.refuse_unconverged()
    root = _root(call, on_vectors(call.function, call.extra, result.x), result.x, separate=True)
    return call.completed(result, "f_x", "fun", x=root)


@solves([optimize.root])
def _vector_root(call: Call) -> Any:
    result = call.run()
    if not result.success:
        call.refuse_unconverged(result.message)
    if np.size(result.fun) != np.size(result.x):
        call.refuse_option("more equations than unknowns", "Use scipy.optimize.least_squares.")
    equations = on_vectors(call.function, call.extra, result.x, reports(call.given["jac"]))
    return call.completed(result, "fun", x=_root(call, equations, result.x))


@solves([optimize.fsolve])
def _fsolve(call: Call) -> Any:
    found, details, status, message = call.run(full_output=True)
    if status != 1:
        call.refuse_unconverged(message)
    root = _simple_root(call, found)
    return (root, call.completed(details, "fvec"), status, message) if call.given["full_output"] else root


@solves(
    available(optimize, "broyden1 broyden2 anderson newton_krylov diagbroyden linearmixing excitingmixing")
)
def _quasi_newton(call: Call) -> Any:
    found = call.run()
    return _root(call, on_vectors(call.function, (), found), found)


@solves([optimize.fixed_point])
def _fixed_point(call: Call) -> Any:
    found = call.run()
    image = on_vectors(call.function, call.extra, found)
    return _root(call, lambda x: image(x) - x, found)
