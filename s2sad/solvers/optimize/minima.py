"""Minimisers: local and global, with results as records or as tuples."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import optimize

import s2sad
from s2sad.rules.registry import Function
from s2sad.solvers.implicit import revalued
from s2sad.solvers.invocation import Call, available, solves
from s2sad.solvers.optimize.constraints import Constraints, constraints_of
from s2sad.solvers.optimize.equations import evaluated, from_module, on_vectors, reports
from s2sad.solvers.optimize.optimality import Box, box_of_pairs, minimum

_HEED_CONSTRAINTS = ("none", "cobyla", "cobyqa", "slsqp", "trust-constr")
IGNORE_BOUNDS = ("bfgs", "cg", "newton-cg", "dogleg", "trust-ncg", "trust-exact", "trust-krylov")
# Where the status is in the full output, and which ones mean that the iterations ran out.
# The others include "precision loss", which is usual at a minimum that Newton's step then confirms.
_STATUS = {
    "fmin": (4, {1, 2}),
    "fmin_bfgs": (6, {1}),
    "fmin_cg": (4, {1}),
    "fmin_ncg": (5, {1}),
    "fmin_powell": (5, {1, 2}),
    "fmin_slsqp": (3, {9}),
    "fminbound": (2, {1}),
}


def _objective(call: Call, like: Any, gives_more: bool = False) -> Function:
    values = on_vectors(call.function, call.extra, like, gives_more)
    return lambda x: values(x)[0]


def _constraints(call: Call, options: dict[str, Any], x: Any) -> Constraints | None:
    method = options.get("method")
    if callable(method) and constraints_of(call, options, x) is not None:
        call.refuse_option("constraints and a method of your own", "Use SLSQP or trust-constr.")
    return constraints_of(call, options, x) if str(method).lower() in _HEED_CONSTRAINTS else None


def _least(call: Call, value: Any, objective: Function, x: Any) -> Any:
    return revalued(call.session, value, evaluated(call, objective, x))


def _record(call: Call, result: Any, objective: Function, box: Box | None, options: dict[str, Any]) -> Any:
    constraints = _constraints(call, options, result.x)
    x = minimum(call, result.x, objective, box, constraints)
    fields = {"x": x, "fun": _least(call, result.fun, objective, x)}
    name = "grad" if "grad" in result else "jac"
    if (box or constraints) and np.shape(result.get(name)) == (np.size(x),):
        gradient = evaluated(call, s2sad.grad(objective, backend="python"), x)
        fields[name] = revalued(call.session, result[name], gradient)
    if "lowest_optimization_result" in result:
        best = result.lowest_optimization_result
        fields["lowest_optimization_result"] = call.completed(best, x=x, fun=fields["fun"])
    zero = () if box or constraints else (name,)  # At a free minimum, the gradient is zero.
    return call.completed(result, *zero, "execution_time", "maxcv", "constr_violation", **fields)


@solves([optimize.minimize, optimize.minimize_scalar])
def _minimize(call: Call) -> Any:
    result, bounds = call.run(), call.given["bounds"]
    if not result.success:
        call.refuse_unconverged(result.message)
    if call.solver is optimize.minimize_scalar and bounds is not None:
        bounds = [bounds]
    elif str(call.given["method"]).lower() in IGNORE_BOUNDS:
        bounds = None
    objective = _objective(call, result.x, reports(call.given.get("jac")))
    return _record(call, result, objective, box_of_pairs(call, bounds), call.given)


@solves(available(optimize, "differential_evolution dual_annealing shgo direct basinhopping"))
def _search(call: Call) -> Any:
    """A search reports failure when its budget is spent, so only Newton's step says if this is a minimum."""
    given, local = call.given, call.given.get("minimizer_kwargs") or {}
    if np.any(given.get("integrality")):
        call.refuse_option("`integrality`", "Fix the integers, and use scipy.optimize.minimize.")
    result, bounds = call.run(), given.get("bounds", local.get("bounds"))
    if result.x is None:
        call.refuse_unconverged(result.message)
    if call.solver is optimize.basinhopping:
        call.extra = extra if isinstance(extra := local.get("args", ()), tuple) else (extra,)
    like = result.x[:, None] if given.get("vectorized") else result.x
    objective = _objective(call, like, reports(local.get("jac")))
    options = local if given.get("constraints") is None else {"constraints": given["constraints"]}
    return _record(call, result, objective, box_of_pairs(call, bounds), options)


@solves(available(optimize, f"{' '.join(_STATUS)} brent golden"))
def _legacy(call: Call) -> Any:
    given = call.given
    found, value, *rest = result = call.run(full_output=True)
    place, exhausted = _STATUS.get(call.name, (0, set()))
    if exhausted and result[place] in exhausted:
        call.refuse_unconverged()
    bounds = [(given["x1"], given["x2"])] if call.solver is optimize.fminbound else given.get("bounds")
    objective = _objective(call, found)
    x = minimum(call, found, objective, box_of_pairs(call, bounds), constraints_of(call, given, found))
    if given["full_output"]:
        return x, _least(call, value, objective, x), *call.by_product(rest, "the full output")
    return (x, call.by_product(rest[-1], "`allvecs`")) if given.get("retall") else x


@solves([optimize.fmin_l_bfgs_b, optimize.fmin_tnc])
def _legacy_with_bounds(call: Call) -> Any:
    found, second, report = call.run()
    is_tnc = call.solver is optimize.fmin_tnc
    if report == 3 if is_tnc else report["warnflag"] == 1:
        call.refuse_unconverged()
    objective = _objective(call, found, call.given["fprime"] is None and not call.given["approx_grad"])
    x = minimum(call, found, objective, box_of_pairs(call, call.given["bounds"]))
    return (x, second, report) if is_tnc else (x, _least(call, second, objective, x), call.completed(report))


@solves([optimize.fmin_cobyla])
def _cobyla(call: Call) -> Any:
    found = call.run()
    return minimum(call, found, _objective(call, found), None, constraints_of(call, call.given, found))


@solves(
    [*from_module("elementwise", "find_minimum"), *from_module("_chandrupatla", "_chandrupatla_minimize")]
)
def _elementwise_minimum(call: Call) -> Any:
    result = call.run()
    if not np.all(result.success):
        call.refuse_unconverged()
    values = on_vectors(call.function, call.extra, result.x)
    x = minimum(call, result.x, lambda x: np.sum(values(x)), None, separate=True)
    name = "f_x" if "f_x" in result else "fun"
    return call.completed(result, x=x, **{name: _least(call, result[name], values, x)})
