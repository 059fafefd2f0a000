"""A minimum is a root of the gradient. A variable that a bound holds moves with that bound instead.

That is so only while the same bounds hold the same variables. So each held variable must press on its
bound, and each free one must be clear of its own: otherwise the minimum has a kink there, and is refused.
"""

from __future__ import annotations

from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy import optimize

import s2sad
from s2sad.errors import UnsupportedError
from s2sad.rules.registry import Function
from s2sad.solvers.implicit import revalued, root_with_derivatives
from s2sad.solvers.invocation import Call, unpacked
from s2sad.solvers.optimize.equations import replay_at

_NEAR = 0.01
"""How far a solver may stop from a bound that holds it, relative to the size of the solution."""
_ATTEMPTS = 4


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


def minimum(call: Call, found: Any, objective: Function, box: Box | None, separate: bool = False) -> Any:
    """The minimiser of a function from vectors to numbers, with its derivatives."""
    gradient = s2sad.grad(objective, backend="python")
    start = np.array(found, float).ravel()
    if box is None or not (np.any(np.isfinite(box.low)) or np.any(np.isfinite(box.high))):
        point = _stationary(call, lambda x: gradient(x), start, separate)
    else:
        point = _Bounded(call, gradient, start, box).minimiser()
    replay_at(call, objective, point)
    return revalued(call.session, found, point)


def _stationary(call: Call, gradient: Function, start: Any, separate: bool = False) -> Any:
    separate = separate or len(start) == 1
    return root_with_derivatives(call.session, call.name, gradient, start, separate, call.kept.rewind)


def _filled(fixed: Any, free: Any, values: Any) -> Any:
    x = fixed.copy()
    x[free] = values
    return x


class _Bounded:
    def __init__(self, call: Call, gradient: Function, start: Any, box: Box) -> None:
        self.call, self.gradient, self.start = call, gradient, start
        self.box = Box(*(call.session.binary("add", side, np.zeros(len(start))) for side in box))

    def minimiser(self) -> Any:
        (low, high), x = self.box, self.start
        reach = _NEAR * (1 + np.max(np.abs(x)))
        is_low = x - low <= high - x
        gap = np.where(is_low, x - low, high - x)
        pressure = self._pressure(x, is_low, gap <= reach)
        held = ((gap <= reach) & (pressure >= gap)) | (low == high)
        for _ in range(_ATTEMPTS):
            point = self._with_held(held, is_low)
            # How well the minimum is known: Newton's step has made it much more accurate than it was.
            error = 1e-3 * np.abs(point - x) + 1e-12 * np.max(np.abs(point)) + 1e-300
            clearance = np.where(
                held, self._pressure(point, is_low, held), np.minimum(point - low, high - point)
            )
            clearance[low == high] = np.inf
            if np.all(clearance > error):
                return point
            if not np.any(clearance < -error):
                break
            held = held ^ (clearance < -error)
            if np.any(held & (gap > reach)):
                break
        self._refuse()

    def _pressure(self, x: Any, is_low: Any, which: Any) -> Any:
        """How far beyond `x`, towards its nearer bound, Newton's step would take each variable on its own."""
        x, pressure = np.array(x), np.zeros(len(x))
        for k in np.flatnonzero(which).tolist():
            self.call.kept.rewind()
            with np.errstate(all="ignore"):
                slopes, bends = s2sad.jvp(self.gradient, (x,), (np.eye(1, len(x), k)[0],), backend="python")
                slope = slopes[k] if is_low[k] else -slopes[k]
                is_curved = 0 < bends[k] < np.inf
                pressure[k] = slope / bends[k] if is_curved else slope and np.sign(slope) * np.inf
        return pressure

    def _with_held(self, held: Any, is_low: Any) -> Any:
        session, gradient, free = self.call.session, self.gradient, np.flatnonzero(~held)
        bounds = session.call(np.where, is_low, *self.box)
        fixed = session.call(np.where, held, bounds, 0.0)
        if len(free) == 0:
            return fixed
        values = _stationary(self.call, lambda z: gradient(_filled(fixed, free, z))[free], self.start[free])
        return session.call(_filled, fixed, free, values)

    def _refuse(self) -> NoReturn:
        self.call.session.refuse(
            UnsupportedError,
            f"The minimum from `{self.call.name}` touches a bound without pressing on it, so it has a kink "
            "there; or the solver stopped too far from it to tell.",
            "Tighten the tolerance, move the bound, or fix that variable.",
        )
