"""Least squares, linear and nonlinear."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import optimize, sparse

import s2sad
from s2sad.rules.registry import Function
from s2sad.solvers.implicit import revalued
from s2sad.solvers.invocation import Call, solves
from s2sad.solvers.optimize.equations import evaluated, on_vectors
from s2sad.solvers.optimize.optimality import Box, box_of_sides, minimum

# Each takes the squared residuals.
LOSSES: dict[str, Function] = {
    "soft_l1": lambda z: 2 * (np.sqrt(1 + z) - 1),
    "huber": lambda z: np.where(z <= 1, z, 2 * np.sqrt(np.maximum(z, 1.0)) - 1),
    "cauchy": lambda z: np.log1p(z),
    "arctan": lambda z: np.arctan(z),
}


def _cost(call: Call, residuals: Function) -> Function:
    name, scale = call.given.get("loss", "linear"), call.given.get("f_scale", 1.0)
    if callable(name):
        return lambda x: 0.5 * scale**2 * np.sum(name((residuals(x) / scale) ** 2)[0])
    if name == "linear":
        return lambda x: 0.5 * np.sum(residuals(x) ** 2)
    loss = LOSSES[name]
    return lambda x: 0.5 * scale**2 * np.sum(loss((residuals(x) / scale) ** 2))


def _record(call: Call, result: Any, residuals: Function, *constant: str) -> Any:
    if not result.success:
        call.refuse_unconverged(result.message)
    session, cost = call.session, _cost(call, residuals)
    x = minimum(call, result.x, cost, box_of_sides(call, call.given["bounds"]))
    formulas = {"fun": residuals, "cost": cost}
    if "grad" in result and np.any(result.active_mask):
        formulas["grad"] = s2sad.grad(cost, backend="python")
    fields = {name: revalued(session, result[name], evaluated(call, f, x)) for name, f in formulas.items()}
    return call.completed(result, "optimality", "active_mask", *constant, x=x, **fields)


@solves([optimize.least_squares])
def _least_squares(call: Call) -> Any:
    result, fun, options = call.run(), call.function, call.given["kwargs"] or {}
    return _record(call, result, on_vectors(lambda x, *args: fun(x, *args, **options), call.extra, result.x))


def _linear_residuals(call: Call) -> Function:
    session, matrix = call.session, call.given["A"]
    if not sparse.issparse(matrix) and not hasattr(matrix, "matvec"):
        matrix = session.call(np.atleast_2d, session.call(np.asarray, matrix, float))
    b = session.call(np.ravel, session.call(np.asarray, call.given["b"], float))
    return lambda x: matrix @ x - b


@solves([optimize.lsq_linear])
def _lsq_linear(call: Call) -> Any:
    return _record(call, call.run(), _linear_residuals(call))


@solves([optimize.nnls])
def _nnls(call: Call) -> Any:
    (found, distance), residuals = call.run(), _linear_residuals(call)
    x = minimum(call, found, _cost(call, residuals), Box(0.0, np.inf))
    if distance > 1e-12 * np.linalg.norm(call.given["b"]):
        return x, revalued(call.session, distance, evaluated(call, lambda x: np.linalg.norm(residuals(x)), x))
    return x, distance  # As at any other zero of a norm.


def _covariance(residuals: Function, p: Any, is_absolute: bool) -> Any:
    jacobian = s2sad.jacobian(residuals, mode="forward", backend="python")(p)
    covariance = np.linalg.inv(jacobian.T @ jacobian)
    return covariance if is_absolute else covariance * np.sum(residuals(p) ** 2) / (len(jacobian) - len(p))


def _with_derivatives(call: Call, covariance: Any, residuals: Function, p: Any, is_absolute: bool) -> Any:
    if covariance is None or not np.all(np.isfinite(covariance)):
        return covariance
    if call.given.get("loss", "linear") != "linear":
        return call.by_product(covariance, "the covariance under a robust `loss`")
    exact = evaluated(call, lambda p: _covariance(residuals, p, is_absolute), p)
    return revalued(call.session, covariance, exact)


def _details(call: Call, details: Any, residuals: Function, p: Any) -> Any:
    return call.completed(
        details, fvec=revalued(call.session, details["fvec"], evaluated(call, residuals, p))
    )


@solves([optimize.leastsq])
def _leastsq(call: Call) -> Any:
    found, covariance, details, message, status = call.run(full_output=True)
    if status not in (1, 2, 3, 4):
        call.refuse_unconverged(message)
    residuals = on_vectors(call.function, call.extra, found)
    p = minimum(call, found, _cost(call, residuals), None)
    if not call.given["full_output"]:
        return p, status
    covariance = _with_derivatives(call, covariance, residuals, p, is_absolute=True)
    return p, covariance, _details(call, details, residuals, p), message, status


def _misfits(f: Function, xdata: Any, ydata: Any, sigma: Any, p: Any) -> Any:
    misfits = np.ravel(f(xdata, *p) - ydata)
    return np.linalg.solve(np.linalg.cholesky(sigma), misfits) if np.ndim(sigma) == 2 else misfits / sigma


@solves([optimize.curve_fit])
def _curve_fit(call: Call) -> Any:
    session, given = call.session, call.given
    if given["nan_policy"] == "omit":
        call.refuse_option("`nan_policy`", "Leave out the missing points first.")
    found, covariance, *rest = call.run()
    f, xdata = given["f"], given["xdata"]
    if isinstance(xdata, (list, tuple, np.ndarray)):
        xdata = session.call(np.asarray, xdata, float)
    ydata, sigma = (
        session.call(np.asarray, 1 if given[k] is None else given[k], float) for k in ("ydata", "sigma")
    )

    def residuals(p: Any) -> Any:
        return _misfits(f, xdata, ydata, sigma, p)

    p = minimum(call, found, _cost(call, residuals), box_of_sides(call, given["bounds"]))
    if rest:
        rest[0] = _details(call, rest[0], residuals, p)
    return p, _with_derivatives(call, covariance, residuals, p, bool(given["absolute_sigma"])), *rest
