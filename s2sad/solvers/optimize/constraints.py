"""Constraints, in each of SciPy's spellings, as one function that is zero or positive where they hold."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import s2sad
from s2sad.rules.registry import Function
from s2sad.solvers.invocation import Call, unpacked
from s2sad.solvers.optimize.active_sets import NEAR
from s2sad.solvers.optimize.equations import on_vectors


class Constraints(NamedTuple):
    values: Function
    is_equality: Any
    multipliers: Any = None
    """Those that the solver reported, if it can be trusted for them."""


def _between(function: Function, low: Any, high: Any, x: Any) -> Constraints:
    shape = np.shape(function(x))
    lows, highs = np.broadcast_to(low, shape), np.broadcast_to(high, shape)
    below, above = np.flatnonzero(np.isfinite(lows)), np.flatnonzero(np.isfinite(highs) & (lows != highs))

    def values(x: Any) -> Any:
        found = function(x)
        return np.concatenate([(found - low)[below], (high - found)[above]])

    return Constraints(values, np.append((lows == highs)[below], np.zeros(len(above), bool)))


def _ranges(call: Call, options: dict[str, Any], x: Any) -> list[tuple[Function, Any, Any]]:
    """Each constraint as a function with its least and its greatest value."""
    session, given = call.session, options.get("constraints")
    found: list[Any] = []
    for each in () if given is None else given if isinstance(given, (list, tuple)) else [given]:
        if isinstance(each, dict):
            function = on_vectors(each["fun"], unpacked(session, each.get("args", ())), x)
            found.append((function, 0.0, 0.0 if each["type"].lower() == "eq" else np.inf))
            continue
        sides = [session.call(np.asarray, side, float) for side in (each.lb, each.ub)]
        if isinstance(each, optimize.NonlinearConstraint):
            found.append((on_vectors(each.fun, (), x), *sides))
        elif isinstance(each, optimize.LinearConstraint):
            found.append((on_vectors(_product, (each.A,), x), *sides))
        else:
            found.append((np.copy, *sides))
    extra = call.extra if options.get("consargs") is None else unpacked(session, options["consargs"])
    for name, high in ("eqcons", 0.0), ("ieqcons", np.inf), ("cons", np.inf):
        listed, whole = options.get(name), options.get(f"f_{name}")
        functions = [listed] if callable(listed) else list(listed or ())
        found += [(on_vectors(f, extra, x), 0.0, high) for f in [*functions, *([whole] if whole else [])]]
    return found


def _product(x: Any, matrix: Any) -> Any:
    return matrix @ x


def constraints_of(call: Call, options: dict[str, Any], x: Any) -> Constraints | None:
    parts = [_between(*each, np.array(x)) for each in _ranges(call, options, x)]
    call.kept.rewind()
    functions = [part.values for part in parts]
    if not any(len(part.is_equality) for part in parts):
        return None
    is_equality = np.concatenate([part.is_equality for part in parts])
    return Constraints(lambda x: np.concatenate([values(x) for values in functions]), is_equality)


def multipliers_at(x: Any, slopes: Any, constraints: Constraints, low: Any, high: Any) -> Any:
    """Those that best balance the objective's slopes, with little force from a constraint that is slack."""
    normals = s2sad.jacobian(constraints.values, backend="python")(x)
    count, unit = len(normals), np.identity(len(x))
    normals = np.concatenate([normals, -normals[constraints.is_equality], unit, -unit])
    lengths = np.linalg.norm(normals, axis=1)
    gaps = np.where(constraints.is_equality, 0.0, constraints.values(x.copy()))
    gaps = np.concatenate([gaps, gaps[constraints.is_equality], x - low, high - x])
    with np.errstate(all="ignore"):
        slackness = np.abs(gaps) / lengths / (NEAR * (1 + np.abs(x).max()))
    near, forces = np.flatnonzero(slackness <= 1), np.zeros(len(gaps))
    if len(near):
        system = np.concatenate([normals[near].T / lengths[near], np.diag(slackness[near])])
        forces[near] = optimize.nnls(system, np.append(slopes, np.zeros(len(near))))[0] / lengths[near]
    forces[:count][constraints.is_equality] -= forces[count : -2 * len(x)]
    return forces[:count]
