"""A minimum is a root of the gradient, or under constraints of the Lagrangian's: the KKT conditions.

A variable that a bound holds moves with that bound instead.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import s2sad
from s2sad.rules.registry import Function
from s2sad.solvers.implicit import LinearMap, corrected, revalued
from s2sad.solvers.invocation import Call, unpacked
from s2sad.solvers.jacobians import linearisation
from s2sad.solvers.optimize.active_sets import stationary
from s2sad.solvers.optimize.constraints import Constraints, multipliers_at
from s2sad.solvers.optimize.equations import evaluated, replay_at


class Box(NamedTuple):
    """Bounds, as arrays or numbers that may carry derivatives."""

    low: Any
    high: Any


def box_of_pairs(call: Call, bounds: Any) -> Box | None:
    """From a pair for each variable, in which None is no bound."""
    if bounds is None or isinstance(bounds, optimize.Bounds):
        return box_of_sides(call, bounds)
    pairs = [unpacked(call.session, pair) or (None, None) for pair in unpacked(call.session, bounds)]
    low, high = np.full(len(pairs), -np.inf), np.full(len(pairs), np.inf)
    for k, pair in enumerate(pairs):
        for side, bound in zip((low, high), pair):
            if bound is not None:
                call.session.setitem(side, slice(k, k + 1), bound)
    return Box(low, high) if pairs else None


def box_of_sides(call: Call, bounds: Any) -> Box | None:
    """From all the lower bounds, and then all the upper ones."""
    if bounds is None:
        return None
    sides = (bounds.lb, bounds.ub) if isinstance(bounds, optimize.Bounds) else unpacked(call.session, bounds)
    return Box(*(call.session.call(np.asarray, side, float) for side in sides))


def minimum(
    call: Call,
    found: Any,
    objective: Function,
    box: Box | None,
    constraints: Constraints | None = None,
    separate: bool = False,
) -> Any:
    """The minimiser of a function from vectors to numbers, with its derivatives."""
    if constraints is not None:
        return with_multipliers(call, found, objective, box, constraints)[0]
    start, gradient = np.array(found, float).ravel(), s2sad.grad(objective, backend="python")
    point = _stationary(call, lambda x: gradient(x), start, _for_each(call, box, start), separate)
    replay_at(call, objective, point)
    return revalued(call.session, found, point)


def with_multipliers(
    call: Call, found: Any, objective: Function, box: Box | None, constraints: Constraints
) -> tuple[Any, Any]:
    """The minimiser and the multipliers of its constraints, with their derivatives."""
    session, x = call.session, np.array(found, float).ravel()
    (values, is_equality, multipliers), n, box = constraints, len(x), _for_each(call, box, x)
    if multipliers is None:
        multipliers = multipliers_at(x, s2sad.grad(objective, backend="python")(x), constraints, *box)
    gradient = s2sad.grad(lambda z: objective(z[:n]) - z[n:] @ values(z[:n]), backend="python")
    # So signed, a slack constraint presses its multiplier against zero, as a slope presses a variable.
    signs = np.append(np.ones(n), -np.ones(len(multipliers)))
    more = np.where(is_equality, -np.inf, 0.0), np.full(len(multipliers), np.inf)
    box = Box(*(session.call(np.concatenate, pair) for pair in zip(box, more)))
    point = _stationary(call, lambda z: signs * gradient(z), np.append(x, multipliers), box, False)
    minimiser = session.getitem(point, slice(n))
    replay_at(call, objective, minimiser)
    return revalued(session, found, minimiser), session.getitem(point, slice(n, None))


def _for_each(call: Call, box: Box | None, x: Any) -> Box:
    if box is None:
        return Box(np.full(len(x), -np.inf), np.full(len(x), np.inf))
    return Box(*(call.session.binary("add", side, np.zeros(len(x))) for side in box))


def _stationary(call: Call, gradient: Function, start: Any, box: Box, separate: bool) -> Any:
    session, separate, is_bounded = call.session, separate or len(start) == 1, bool(np.isfinite(box).any())
    linearise = linearisation(gradient, start, call.kept.rewind, separate, by_entries=is_bounded)
    point, held, is_low, inverse = stationary(call, linearise, start, *map(np.array, box))
    if held.any():
        point = session.call(np.where, held, session.call(np.where, is_low, *box), point)
        if held.all():
            return point

    def residual(x: Any) -> Any:
        slopes = evaluated(call, gradient, x)
        return session.call(np.where, held, 0.0, slopes) if held.any() else slopes

    return corrected(session, point, residual, LinearMap(*inverse))
