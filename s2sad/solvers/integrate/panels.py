"""The gradient of an integral, by Gauss's rule on the subintervals that `quad` chose, halved where needed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from s2sad.solvers.callback import OUT_OF_DOMAIN
from s2sad.solvers.typed.kernels import Compiled

_POINTS = 21
_QUAD_TOLERANCE = 1.49e-8
_MOST_SLOPES = 256
"""For more numbers in the parameters, a table of each one's slope at every node is too large."""
_CROWDED = 8
_MOST_ROUNDS, _MOST_PANELS = 60, 2000
_NODES, _WEIGHTS = legendre.leggauss(_POINTS)
_FRACTIONS, _SHARES = (_NODES + 1) / 2, _WEIGHTS / 2
_MOMENTS = legendre.legvander(_NODES, _POINTS - 1)[:, [0, -2, -1]] * [1, 8, 8]
"""Of weighted values, these give the integral, and two Legendre coefficients that show what is unresolved."""
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _POINTS - 1)).T
_FIT = np.column_stack([_TO_SERIES @ legendre.legvander([-1, 1], _POINTS - 1).T, _TO_SERIES[:, -2:]])
"""Of plain values, these give their polynomial at both ends, and its last two coefficients."""


def by_fixed_rules(integrand: Compiled, given: dict[str, Any], result: Any) -> Any:
    """By the numbers in the parameters, or None. `quad` was `given` these arguments, and gave the result."""
    if given["a"] == given["b"] or not (count := _count(integrand)):
        return np.zeros(_count(integrand))
    if count > _MOST_SLOPES:
        return None
    panels, epsrel = Panels(given["a"], given["b"], result[2]), _tolerance(given)
    return _slopes(panels.integrals(integrand, given.get("epsabs", _QUAD_TOLERANCE), epsrel), result, epsrel)


def on_one_panel(integrand: Compiled, given: dict[str, Any], result: Any) -> Any:
    """The same in a few operations, in the commonest case: a polynomial fits, so there is no jump either."""
    a, width, count, epsrel = given["a"], given["b"] - given["a"], _count(integrand), _tolerance(given)
    if width == 0 or not count:
        return np.zeros(count)
    if count > _MOST_SLOPES or result[2]["last"] != 1 or not math.isfinite(width):
        return None
    try:
        rows = integrand.table(a + width * _FRACTIONS, _SHARES).dot(_MOMENTS).tolist()
    except OUT_OF_DOMAIN:
        return None
    allowed = max(epsrel, 0.01 * math.sqrt(epsrel))  # The rule's error is about the square of the tail.
    found = [width * total for total, odd, even in rows if math.hypot(odd, even) <= allowed * abs(total)]
    return _slopes(found, result, epsrel) if len(found) == len(rows) else None


def _count(integrand: Compiled) -> int:
    return sum([getattr(x, "size", 1) for x in integrand.parameters])


def _tolerance(given: dict[str, Any]) -> float:
    return min(max(given.get("epsrel", _QUAD_TOLERANCE), 1e-13), 1e-6)


def _slopes(found: Any, result: Any, epsrel: float) -> Any:
    """Those that follow the integral in `found`, if that agrees with the result of `quad`."""
    value, error, _ = result
    agrees = found is not None and abs(found[0] - value) <= 10 * (error + epsrel * abs(value))
    return np.array(found[1:]) if agrees else None


def is_crowded(report: dict[str, Any]) -> bool:
    """Whether `quad` closed in on a place between its limits, as it does on a jump, a peak or a pole."""
    if report.get("last", 0) < 5:
        return False
    lows, highs = report["alist"][: report["last"]], report["blist"][: report["last"]]
    start, end = lows.min(), highs.max()
    # Towards a singular end, each subinterval is as wide as its distance from it.
    return bool(((highs - lows) * _CROWDED < np.minimum(lows - start, end - highs)).any())


class Panels:
    """In the variable that `quad` subdivides: for an infinite range, `x = a + (1 - u) / u`."""

    def __init__(self, a: float, b: float, report: dict[str, Any]) -> None:
        self.sign, self.a, self.b = (1.0, a, b) if a < b else (-1.0, b, a)
        self.lows, self.highs = (
            report["alist"][: report["last"], None],
            report["blist"][: report["last"], None],
        )

    def points(self, lows: Any, highs: Any) -> tuple[Any, Any]:
        """The nodes and their weights. Over the whole line each panel has twice as many: its mirror's too."""
        widths = highs - lows
        nodes, weights = (lows + widths * _FRACTIONS).ravel(), (self.sign * widths * _SHARES).ravel()
        if -math.inf < self.a and self.b < math.inf:
            return nodes, weights
        distances, weights = (1 - nodes) / nodes, weights / nodes**2
        if -math.inf < self.a or self.b < math.inf:
            return (self.a + distances if -math.inf < self.a else self.b - distances), weights
        return np.concatenate([distances, -distances]), np.concatenate([weights, weights])

    def roughness(self, integrand: Compiled) -> float:
        """How far the integrand is from polynomials that join up, beside its size. No jump is much larger."""
        order = np.argsort(self.lows[:, 0])
        with np.errstate(all="ignore"):
            values = integrand.values(
                integrand.parameters, self.points(self.lows[order], self.highs[order])[0], None
            )
            fits = values.reshape(-1, len(order), _POINTS) @ _FIT  # The whole line has two halves.
            misfits = fits[..., 2:], fits[:, 1:, 0] - fits[:, :-1, 1], fits[0, -1, 1] - fits[-1, -1, 1]
            found = np.abs(np.concatenate(misfits, axis=None)).max() / (np.abs(values).max() or 1.0)
        return float(found) if found == found else math.inf

    def integrals(self, integrand: Compiled, epsabs: float, epsrel: float) -> Any:
        """Of the integrand, and of its slope in each number of the parameters. None if that is too hard."""
        lows, highs, done, allowed = self.lows, self.highs, 0.0, None
        for _ in range(_MOST_ROUNDS):
            try:
                table = integrand.table(*self.points(lows, highs))
            except OUT_OF_DOMAIN:
                return None
            table = table.reshape(len(table), -1, _POINTS)
            if table.shape[1] > len(lows):
                table = table[:, : len(lows)] + table[:, len(lows) :]
            moments = table @ _MOMENTS
            tails = np.hypot(moments[..., 1], moments[..., 2])
            if allowed is None:
                totals = np.abs(table).sum(axis=(1, 2))[:, None]
                allowed = np.maximum(epsrel * totals, np.minimum(epsabs, 1e-8 * totals)) / math.sqrt(
                    len(lows)
                )
            # Where the coefficients fall fast, the rule's error is about the square of the last.
            spreads = np.abs(table - moments[..., :1] * _SHARES).sum(axis=2)
            errors = tails * np.minimum(1.0, 1e3 * tails / (spreads + 1e-300))
            is_rough = ~(errors <= allowed).all(axis=0)
            done = done + moments[:, ~is_rough, 0].sum(axis=1)
            if not is_rough.any():
                return done
            if not np.isfinite(errors).all() or len(lows) > _MOST_PANELS:
                return None
            lows, highs = lows[is_rough], highs[is_rough]
            middles = (lows + highs) / 2
            lows, highs = np.concatenate([lows, middles]), np.concatenate([middles, highs])
        return None
