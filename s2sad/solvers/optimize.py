"""Roots, fixed points and minima from `scipy.optimize`. Each is the root of some equations."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import optimize

import s2sad
from s2sad.dynamic.session import Session
from s2sad.rules.handlers import handles
from s2sad.solvers.calls import (
    Function,
    arguments_of,
    extra_arguments,
    refuse_option,
    refuse_unconverged,
    withheld,
)
from s2sad.solvers.implicit import revalued, root_with_derivatives

_BY_PRODUCTS = ("fjac", "r", "qtf", "hess", "hess_inv", "final_simplex", "direc", "allvecs")


def _on_vectors(f: Function, args: tuple[Any, ...], like: Any, gives_more: bool = False) -> Function:
    """The user's function from a vector to a vector, whatever shape `like` its solver gives it."""
    shape = np.shape(like)

    def equations(x: Any) -> Any:
        value = f(x[0] if shape == () else np.reshape(x.copy(), shape), *args)
        return np.ravel(np.asarray(value[0] if gives_more else value, float))

    return equations


def _root(session: Session, solver: Function, equations: Function, found: Any, separate: bool = False) -> Any:
    root = root_with_derivatives(session, solver.__name__, equations, found, separate or np.size(found) == 1)
    session.call(equations, root)  # What the function keeps of its last call then moves with the root.
    return revalued(session, float(found) if isinstance(found, int) else found, root)


def _reports(derivative: Any) -> bool:
    """Whether an option such as `jac=True` says that the function returns its derivative too."""
    return not callable(derivative) and not isinstance(derivative, str) and bool(derivative)


@handles(
    [optimize.brentq, optimize.brenth, optimize.bisect, optimize.ridder, optimize.toms748, optimize.newton]
)
def _scalar_root(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(solver, args, kwargs)
    result = solver(**{**given, "full_output": True})
    found, converged = result[0], result[1] if np.ndim(result[0]) else result[1].converged
    if not np.all(converged):
        refuse_unconverged(session, solver)
    equations = _on_vectors(given.get("f") or given["func"], extra_arguments(given), found)
    root = _root(session, solver, equations, found, separate=True)
    if not given["full_output"]:
        return root
    if np.ndim(found):
        return result._replace(root=root)
    result[1].root = root
    return root, result[1]


@handles([optimize.root_scalar])
def _root_scalar(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given, result = arguments_of(solver, args, kwargs), solver(*args, **kwargs)
    if not result.converged:
        refuse_unconverged(session, solver, result.flag)
    gives_more = _reports(given["fprime"]) or _reports(given["fprime2"])
    equations = _on_vectors(given["f"], extra_arguments(given), result.root, gives_more)
    result.root = _root(session, solver, equations, result.root)
    return result


@handles([optimize.root])
def _vector_root(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given, result = arguments_of(solver, args, kwargs), solver(*args, **kwargs)
    if not result.success:
        refuse_unconverged(session, solver, result.message)
    if np.size(result.fun) != np.size(result.x):
        refuse_option(session, solver, "more equations than unknowns", "Use scipy.optimize.least_squares.")
    equations = _on_vectors(given["fun"], extra_arguments(given), result.x, _reports(given["jac"]))
    result.x = _root(session, solver, equations, result.x)
    return withheld(result, (*_BY_PRODUCTS, "cov_x"))


@handles([optimize.fsolve])
def _fsolve(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(solver, args, kwargs)
    found, details, status, message = solver(**{**given, "full_output": True})
    if status != 1:
        refuse_unconverged(session, solver, message)
    root = _root(session, solver, _on_vectors(given["func"], extra_arguments(given), found), found)
    details = withheld(optimize.OptimizeResult(details), _BY_PRODUCTS)
    return (root, details, status, message) if given["full_output"] else root


@handles([optimize.fixed_point])
def _fixed_point(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given, found = arguments_of(solver, args, kwargs), solver(*args, **kwargs)
    image = _on_vectors(given["func"], tuple(given["args"]), found)
    return _root(session, solver, lambda x: image(x) - x, found)


def _converged(session: Session, solver: Function, result: Any) -> Any:
    if not result.success:
        refuse_unconverged(session, solver, result.message)
    return result.x


def _minimum(session: Session, solver: Function, found: Any, objective: Function, bounds: Any) -> Any:
    """The minimiser of a function from vectors to numbers, as the root of its gradient."""
    gradient = s2sad.grad(objective, backend="python")
    _require_inside(session, solver, np.ravel(found), bounds)
    point = root_with_derivatives(session, solver.__name__, lambda x: gradient(x), found, np.size(found) == 1)
    _require_inside(session, solver, point, bounds)  # Some methods stop short of a bound that holds them.
    return revalued(session, found, point)


def _require_inside(session: Session, solver: Function, x: Any, bounds: Any) -> None:
    if bounds is not None and np.any((x <= bounds[0]) | (x >= bounds[1])):
        refuse_option(session, solver, "a bound that is active", "Fix that variable, or transform it.")


def _limits(bounds: Any) -> Any:
    if bounds is None:
        return None
    if isinstance(bounds, optimize.Bounds):
        return bounds.lb, bounds.ub
    low, high = np.array(list(bounds), float).T  # None becomes NaN.
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _box(bounds: Any) -> Any:
    """As `_limits`, for the solvers that take all the lower bounds and then all the upper ones."""
    return _limits(bounds) if isinstance(bounds, optimize.Bounds) else tuple(map(np.asarray, bounds))


@handles([optimize.minimize, optimize.minimize_scalar])
def _minimize(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(solver, args, kwargs)
    if given.get("constraints"):
        refuse_option(
            session, solver, "constraints", "Solve the optimality conditions with scipy.optimize.root."
        )
    result, bounds = solver(*args, **kwargs), given["bounds"]
    values = _on_vectors(given["fun"], extra_arguments(given), result.x, _reports(given.get("jac")))

    def objective(x: Any) -> Any:
        return values(x)[0]

    if solver is optimize.minimize_scalar and bounds is not None:
        bounds = [bounds]
    result.x = _minimum(session, solver, _converged(session, solver, result), objective, _limits(bounds))
    result.fun = revalued(session, result.fun, session.call(objective, session.call(np.ravel, result.x)))
    return withheld(result, _BY_PRODUCTS)


@handles([optimize.least_squares])
def _least_squares(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(solver, args, kwargs)
    if given["loss"] != "linear":
        refuse_option(
            session, solver, "a robust `loss`", "Write the loss out, and use scipy.optimize.minimize."
        )
    result, fun, options = solver(*args, **kwargs), given["fun"], given["kwargs"] or {}
    residuals = _on_vectors(lambda x, *args: fun(x, *args, **options), tuple(given["args"]), result.x)

    def cost(x: Any) -> Any:
        return 0.5 * np.sum(residuals(x) ** 2)

    result.x = _minimum(session, solver, _converged(session, solver, result), cost, _box(given["bounds"]))
    result.fun = revalued(session, result.fun, session.call(residuals, result.x))
    result.cost = revalued(session, result.cost, session.call(cost, result.x))
    return withheld(result, ("jac",))


@handles([optimize.leastsq])
def _leastsq(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(solver, args, kwargs)
    if given["full_output"]:
        refuse_option(session, solver, "`full_output`", "Use least_squares or curve_fit.")
    found, _, _, message, status = solver(**{**given, "full_output": True})
    if status not in (1, 2, 3, 4):
        refuse_unconverged(session, solver, message)
    residuals = _on_vectors(given["func"], extra_arguments(given), found)
    return _minimum(session, solver, found, lambda p: 0.5 * np.sum(residuals(p) ** 2), None), status


def _misfits(f: Function, xdata: Any, ydata: Any, sigma: Any, p: Any) -> Any:
    misfits = np.ravel(f(xdata, *[p[k] for k in range(len(p))]) - ydata)
    return np.linalg.solve(np.linalg.cholesky(sigma), misfits) if np.ndim(sigma) == 2 else misfits / sigma


def _covariance(residuals: Function, p: Any, is_absolute: bool) -> Any:
    jacobian = s2sad.jacobian(residuals, mode="forward", backend="python")(p)
    covariance = np.linalg.inv(jacobian.T @ jacobian)
    return covariance if is_absolute else covariance * np.sum(residuals(p) ** 2) / (len(jacobian) - len(p))


@handles([optimize.curve_fit])
def _curve_fit(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(solver, args, kwargs)
    if given["full_output"] or given["nan_policy"] == "omit" or given.get("loss", "linear") != "linear":
        refuse_option(
            session, solver, "`full_output`, `nan_policy` or `loss`", "Use least_squares or minimize."
        )
    found, covariance = solver(*args, **kwargs)
    f, xdata, bounds = given["f"], given["xdata"], given["bounds"]
    if isinstance(xdata, (list, tuple, np.ndarray)):
        xdata = session.call(np.asarray, xdata, float)
    ydata, sigma = (
        session.call(np.asarray, 1 if given[k] is None else given[k], float) for k in ("ydata", "sigma")
    )

    def residuals(p: Any) -> Any:
        return _misfits(f, xdata, ydata, sigma, p)

    fitted = _minimum(session, solver, found, lambda p: 0.5 * np.sum(residuals(p) ** 2), _box(bounds))
    if np.all(np.isfinite(covariance)):
        exact = session.call(_covariance, residuals, fitted, bool(given["absolute_sigma"]))
        covariance = revalued(session, covariance, exact)
    return fitted, covariance
