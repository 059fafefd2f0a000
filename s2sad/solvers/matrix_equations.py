"""The functions of `scipy.linalg` that solve a nonlinear matrix equation."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

from s2sad.rules.handlers import RuleContext, handles
from s2sad.rules.registry import Function
from s2sad.solvers.implicit import LinearMap, corrected, revalued, unless_trivial
from s2sad.solvers.invocation import arguments_of, refuse_option


def _gain(x: Any, a: Any, b: Any, r: Any, is_discrete: bool) -> Any:
    return np.linalg.solve(r + b.T @ x @ b, b.T @ x @ a) if is_discrete else np.linalg.solve(r, b.T @ x)


def _riccati(x: Any, a: Any, b: Any, q: Any, r: Any, is_discrete: bool) -> Any:
    gain = _gain(x, a, b, 0.5 * (r + r.T), is_discrete)
    result = q + (a.T @ x @ (a - b @ gain) - x if is_discrete else a.T @ x + x @ (a - b @ gain))
    return 0.5 * (result + result.T)


@handles([linalg.solve_continuous_are, linalg.solve_discrete_are])
def _solve_riccati(session: RuleContext, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given, found = arguments_of(solver, args, kwargs), solver(*args, **kwargs)
    if given["e"] is not None or given["s"] is not None or np.iscomplexobj(found) or found.ndim != 2:
        refuse_option(session, solver, "`e`, `s`, complex matrices or stacks", "Fold them into the others.")
    a, b, q, r = (session.call(np.atleast_2d, session.call(np.asarray, given[name])) for name in "abqr")
    is_discrete = solver is linalg.solve_discrete_are
    closed = a - b @ _gain(found, a, b, r, is_discrete)

    def lyapunov(matrix: Any) -> Function:
        if is_discrete:
            return unless_trivial(lambda e: -linalg.solve_discrete_lyapunov(matrix, e))
        return unless_trivial(lambda e: linalg.solve_continuous_lyapunov(matrix, e))

    inverse = LinearMap(lyapunov(closed.T), lyapunov(closed))
    solution = corrected(
        session, found, lambda x: session.call(_riccati, x, a, b, q, r, is_discrete), inverse
    )
    return revalued(session, found, solution)
