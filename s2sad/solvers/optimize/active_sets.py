"""Which bounds hold a minimum. Everything here is constant to every derivative.

The minimum is smooth only while the same bounds hold the same variables. So each held variable must press on
its bound, and each free one must be clear of its own: otherwise there is a kink, which is refused. The
multiplier of an inequality is such a variable too, with a bound at zero.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from s2sad.solvers.newton import Inverse, Linearise, polished
from s2sad.solvers.site import Site

NEAR = 0.01
"""How far a solver may stop from a bound that holds it, relative to the size of the solution."""
_ATTEMPTS = 4


class Stationary(NamedTuple):
    point: Any
    held: Any
    is_low: Any
    """Whether the nearer bound is the lower one."""
    inverse: Inverse
    """Of the Hessian among the free variables, with zeros for the others."""


def stationary(site: Site, linearise: Linearise, start: Any, low: Any, high: Any) -> Stationary:
    """`linearise` gives the gradient and the Hessian. Without bounds, they may be any equations."""
    reach, is_low = NEAR * (1 + np.abs(start).max()), start - low <= high - start
    gap, is_fixed = np.where(is_low, start - low, high - start), low == high
    held = gap <= reach
    if held.any():
        held = (held & (_pressure(linearise, start, is_low)[0] >= gap)) | is_fixed
    for _ in range(_ATTEMPTS):
        point, inverse = _with_held(site, linearise, np.where(held, np.where(is_low, low, high), start), held)
        # How well the minimum is known: Newton's step has made it much more accurate than it was.
        error = 1e-3 * np.abs(point - start) + 1e-12 * np.abs(point).max() + 1e-300
        clearance = np.minimum(point - low, high - point)
        if held.any():
            pressure, is_curved = _pressure(linearise, point, is_low)
            clearance = np.where(is_fixed, np.inf, np.where(held, pressure, clearance))
            error = np.where(is_curved, error, error.max())
        if (clearance > error).all():
            return Stationary(point, held, is_low, inverse)
        held = held ^ (clearance < -error)
        if not (clearance < -error).any() or (held & (gap > reach)).any():
            break
    site.refuse(
        f"The minimum from `{site.name}` touches a bound or a constraint without pressing on it, so it has a "
        "kink there; or the solver stopped too far from it to tell.",
        "Tighten the tolerance, move the bound, or fix that variable.",
    )


@np.errstate(all="ignore")
def _pressure(linearise: Linearise, x: Any, is_low: Any) -> tuple[Any, Any]:
    """How far towards its nearer bound Newton's step would take each variable alone, and whether it curves.

    One that does not, as in a linear programme, is measured by how far another would have to move.
    """
    slopes, hessian = linearise(x)
    bends = hessian if hessian.ndim == 1 else hessian.diagonal()
    is_curved = (bends > 0) & (bends < np.inf)
    couplings = np.zeros(len(x)) if hessian.ndim == 1 else abs(hessian) @ np.ones(len(x))
    scales = np.where(is_curved, bends, np.where(np.isfinite(couplings), couplings, 0.0))
    return np.where(slopes == 0, 0.0, np.where(is_low, slopes, -slopes) / scales), is_curved


def _with_held(site: Site, linearise: Linearise, start: Any, held: Any) -> tuple[Any, Inverse]:
    if not held.any():
        return polished(site, linearise, start)
    if held.all():
        return start, Inverse(np.zeros_like, np.zeros_like)
    free = np.flatnonzero(~held)

    def filled(whole: Any, values: Any) -> Any:
        whole[free] = values
        return whole

    def among_free(values: Any) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):
            slopes, hessian = linearise(filled(start.copy(), values))
        return slopes[free], hessian[free] if hessian.ndim == 1 else hessian[free][:, free]

    values, inverse = polished(site, among_free, start[free])
    return filled(start.copy(), values), Inverse(
        lambda b: filled(np.zeros(len(b)), inverse.solve(b[free])),
        lambda b: filled(np.zeros(len(b)), inverse.solve_transposed(b[free])),
    )
