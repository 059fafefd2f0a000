"""`linprog`. Its solution is a vertex, which is smooth in the data while it is unique and not degenerate."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import optimize, sparse

from s2sad.solvers.implicit import revalued
from s2sad.solvers.invocation import Call, solves
from s2sad.solvers.optimize.constraints import Constraints
from s2sad.solvers.optimize.optimality import box_of_pairs, with_multipliers


def _slacks(rows: list[tuple[Any, Any]], x: Any) -> Any:
    return np.concatenate([np.zeros(0)] + [b - matrix @ x for matrix, b in rows])


@solves([optimize.linprog])
def _linprog(call: Call) -> Any:
    session, given = call.session, call.given
    if np.any(given["integrality"]):
        call.refuse_option("`integrality`", "Fix the integers at their solution, and solve again.")
    result = call.run()
    if not result.success:
        call.refuse_unconverged(result.message)

    def vector(name: str) -> Any:
        return session.call(np.ravel, session.call(np.asarray, given[name], float))

    def matrix(name: str) -> Any:
        return given[name] if sparse.issparse(given[name]) else session.call(np.asarray, given[name], float)

    kinds = [kind for kind in ("ub", "eq") if given[f"b_{kind}"] is not None and np.size(given[f"b_{kind}"])]
    c, rows, count = vector("c"), [(matrix(f"A_{k}"), vector(f"b_{k}")) for k in kinds], len(result.slack)
    reported = -np.append(result.ineqlin.marginals, result.eqlin.marginals) if "eqlin" in result else None
    constraints = Constraints(
        lambda x: _slacks(rows, x), np.arange(count + len(result.con)) >= count, reported
    )
    bounds = (0, None) if given["bounds"] is None or len(given["bounds"]) == 0 else given["bounds"]
    box = box_of_pairs(call, bounds if np.ndim(np.array(bounds, float)) == 2 else [bounds])
    x, multipliers = with_multipliers(call, result.x, lambda x: c @ x, box, constraints)

    def split(whole: Any, first: Any, second: Any) -> list[Any]:
        parts = (first, slice(count)), (second, slice(count, None))
        return [revalued(session, own, session.getitem(whole, span)) for own, span in parts]

    slack, con = split(session.call(_slacks, rows, x), result.slack, result.con)
    fields = {"x": x, "fun": revalued(session, result.fun, session.binary("matmul", c, x))}
    if reported is not None:
        prices = split(session.unary("neg", multipliers), result.ineqlin.marginals, result.eqlin.marginals)
        for name, residual, marginals in zip(("ineqlin", "eqlin"), (slack, con), prices):
            fields[name] = call.completed(result[name], residual=residual, marginals=marginals)
    return call.completed(result, "mip_gap", "mip_dual_bound", slack=slack, con=con, **fields)
