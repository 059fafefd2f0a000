"""One Newton step from a solver's root. It shows whether the root is simple, and makes the derivative more
accurate than the solver's tolerance. Everything here is constant to every derivative."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from s2sad.rules.registry import Function
from s2sad.solvers.site import Site

Linearise = Callable[[Any], tuple[Any, Any]]
"""`x -> (residuals, jacobian)`. A Jacobian is a matrix or a linear operator, or a vector if diagonal."""

_WORST_CONDITION = 1e13
MOST_DRIFT = 0.25
"""By how much the Jacobian may change over the step. At a double root it halves."""


class Inverse(NamedTuple):
    solve: Function
    solve_transposed: Function


def polished_number(site: Site, linearise: Linearise, start: float) -> tuple[float, float]:
    """A better root of one equation, and the slope there."""
    value, first = linearise(start)
    if not (first and math.isfinite(first)):
        refuse_singular(site)
    step = value / first
    value, slope = linearise(start - step)
    if not (slope and math.isfinite(slope)):
        refuse_singular(site)
    _check(site, abs(start), abs(step), abs(value / slope), abs(first / slope - 1))
    return start - step, slope


def polished(site: Site, linearise: Linearise, start: Any) -> tuple[Any, Inverse]:
    """A better root, and the inverse of the Jacobian there."""
    value, first = linearise(start)
    step = inverse_of(site, first).solve(value)
    value, jacobian = linearise(start - step)
    inverse = inverse_of(site, jacobian)
    size, error, remainder = np.abs([start, step, inverse.solve(value)]).max(axis=1).tolist()
    _check(site, size, error, remainder, _drift(inverse, first, jacobian))
    return start - step, inverse


def has_converged(size: float, error: float, remainder: float) -> bool:
    """From the sizes of the root, of Newton's step, and of the step after that."""
    return error <= 0.01 * (1 + size) and remainder <= 0.5 * error + 1e-7 * size + 1e-11


def _check(site: Site, size: float, error: float, remainder: float, drift: float) -> None:
    if not has_converged(size, error, remainder):
        site.refuse(
            f"`{site.name}` stopped at a point that does not solve its equations, so it has no derivative.",
            "Tighten its tolerance. Check that the function is smooth there.",
        )
    if not drift < MOST_DRIFT:
        refuse_singular(site)


def _drift(inverse: Inverse, first: Any, second: Any) -> float:
    """The spectral radius of `inverse @ (first - second)`, or a bound on it if that is small."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        change = inverse.solve(first - second)
        bound = float(np.abs(change).max() if change.ndim == 1 else np.abs(change).sum(axis=1).max())
        is_enough = change.ndim == 1 or not MOST_DRIFT <= bound < np.inf
        return bound if is_enough else float(np.abs(np.linalg.eigvals(change)).max())
    vector, growth = np.random.default_rng(0).normal(size=first.shape[0]), 0.0
    for _ in range(4):  # The power method.
        vector = inverse.solve(first @ vector - second @ vector)
        if (growth := float(np.abs(vector).max())) < 1e-6:
            break
        vector /= growth
    return growth


def inverse_of(site: Site, jacobian: Any) -> Inverse:
    if jacobian.ndim == 1:
        if not np.all(np.isfinite(jacobian) & (jacobian != 0)):
            refuse_singular(site)
        return Inverse(lambda b: b / jacobian, lambda b: b / jacobian)
    if jacobian.shape[0] != jacobian.shape[1]:
        refuse_singular(site)
    if isinstance(jacobian, np.ndarray):
        return _dense_inverse(site, jacobian)
    return (_sparse_inverse if sparse.issparse(jacobian) else _iterative_inverse)(site, jacobian)


def _dense_inverse(site: Site, jacobian: Any) -> Inverse:
    # The units of the equations and of the unknowns do not matter, so both are scaled.
    rows, columns, _, _, _, empty = lapack.dgeequ(jacobian)
    scaled = jacobian * rows[:, None] * columns
    factors, pivots, singular = lapack.dgetrf(scaled)
    inverse = lapack.dgetri(factors, pivots)[0]
    if empty or singular or not np.vdot(inverse, inverse) < _WORST_CONDITION**2:
        refuse_singular(site)
    inverse *= columns[:, None] * rows
    return Inverse(inverse.dot, inverse.T.dot)


def _sparse_inverse(site: Site, jacobian: Any) -> Inverse:
    from scipy.sparse.linalg import splu

    rows = 1 / abs(jacobian).max(axis=1).toarray().ravel()
    scaled = sparse.diags_array(rows) @ jacobian
    columns = 1 / abs(scaled).max(axis=0).toarray().ravel()
    if not np.all(np.isfinite(rows) & np.isfinite(columns) & (rows != 0)):
        refuse_singular(site)
    try:
        factors = splu(sparse.csc_array(scaled @ sparse.diags_array(columns)))
    except RuntimeError:
        refuse_singular(site)
    probe = np.random.default_rng(0).normal(size=len(rows))
    once = factors.solve(probe)  # Two steps of the power method estimate the norm of the inverse.
    if not np.linalg.norm(factors.solve(once, "T")) < _WORST_CONDITION * np.linalg.norm(once):
        refuse_singular(site)
    return Inverse(
        lambda b: columns * factors.solve(rows * b), lambda b: rows * factors.solve(columns * b, "T")
    )


def _iterative_inverse(site: Site, jacobian: Any) -> Inverse:
    from scipy.sparse.linalg import lgmres

    def solve(operator: Any, b: Any) -> Any:
        if not 0 < (scale := np.abs(b).max()) < np.inf:
            return b * scale
        x, status = lgmres(operator, b / scale, rtol=1e-10, maxiter=200)
        if status != 0:
            raise site.derivative_failure()
        return x * scale

    solve(jacobian, np.random.default_rng(0).normal(size=jacobian.shape[0]))  # It fails if it is singular.
    return Inverse(functools.partial(solve, jacobian), functools.partial(solve, jacobian.T))


def refuse_singular(site: Site) -> NoReturn:
    site.refuse(
        f"The Jacobian is singular at the solution that `{site.name}` found, so that has no derivative.",
        "Make the solution isolated and simple: remove redundant unknowns, or regularise the problem.",
    )
