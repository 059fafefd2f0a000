"""Find a jump in an integrand or a rate whose position varies, as in `if t < switch_time`.

Such a jump adds a term to the derivative that no derivative of the function shows. An adaptive solver crowds
its points around a jump, so the steepest gaps between them are where to look.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from s2sad.rules.registry import Function
from s2sad.solvers.callback import Callback
from s2sad.solvers.site import Site
from s2sad.taping.tape.evaluator import PLAIN

_GAPS_SEARCHED = 16
_HALVINGS = 50
_UNRESOLVED = 4  # A change that outlasts so many halvings is too narrow for the points to show its slope.
_OFF_CENTRE = 0.4937  # A jump is often midway between two points, and may have no value.
_NUDGE = 1e-7
_WIDTHS = 3e-2, 1e-3, 1e-4, 1e-5, 3e-7
_INSIDE = 1e-14
_SMALLEST_JUMP = 1e-6  # Of the function's size. Less may be rounding.
_SMALLEST_STEP = 0.01


class Samples:
    """Where a solver called a function. An integrand has no state."""

    def __init__(self, is_complex: bool = False) -> None:
        self.is_complex = is_complex
        self.times: list[float] = []
        self._states: list[bytes] = []

    def of_integrand(self, function: Function) -> Function:
        def watched(x: float, *args: Any) -> Any:
            self.times.append(x)
            return function(x, *args)

        return watched if callable(function) else function  # Compiled code holds nothing that varies.

    def of_rate(self, function: Function, time_first: bool) -> Function:
        note_time, note_state = self.times.append, self._states.append

        def watched(first: Any, second: Any, *args: Any) -> Any:
            state = second if time_first else first
            if state.size == len(state):  # Otherwise it is many states, for a difference quotient.
                note_time(first if time_first else second)
                note_state(state.tobytes())
            return function(first, second, *args) if args else function(first, second)

        return watched

    def states(self) -> Any:
        """A row for each call. That of a complex state has its real parts, and then its imaginary parts."""
        rows = np.frombuffer(b"".join(self._states)).reshape(len(self.times) or 1, -1)[: len(self.times)]
        return np.hstack([rows[:, ::2], rows[:, 1::2]]) if self.is_complex else rows

    def points(self) -> Any:
        """A column for each time, in increasing order: the time, and below it the state."""
        times, order = np.unique(self.times, return_index=True)
        return np.vstack([times, self.states()[order].T])

    def points_from(self, start: float, state: Any) -> Any:
        """With the start too, where a method that is stepped by hand has the rate already."""
        points = self.points()
        return (
            np.insert(points, points[0].searchsorted(start), [start, *state], 1)
            if start not in points[0]
            else points
        )


def refuse_moving_jump(
    site: Site, function: Callback, points: Any, suspects: Iterable[float] = (), *, or_step: bool = False
) -> None:
    """`points` are as `Samples` gives them. `suspects` are times at which the solver was told of a jump.

    With `or_step`, it also refuses a smooth step that is too narrow for the points to show its slope.
    """
    if points.shape[1] < 2:
        return
    with np.errstate(all="ignore"):
        search, told = _Search(function, points), np.array([list(suspects)], float)
        around = [search.narrowed(told - _margin(told), told + _margin(told))] if told.size else []
        for gaps in search.steepest(), *around:
            found = [search.moving(gaps.where(gaps.halvings == _HALVINGS), _NUDGE)]
            found += [search.moving(gaps.where(gaps.halvings > _UNRESOLVED), 1e-3)] if or_step else []
            for t in np.hstack([each.starts[0] for each in found]):
                _refuse(site, t)


def narrowest_step(site: Site, function: Callback, points: Any) -> float:
    """About the width of a smooth step that moves, as in `tanh(k * (y - level))`, or infinity.

    It is relative to what moves the step. One that no tolerance would resolve is refused as a jump.
    """
    if points.shape[1] < 2:
        return np.inf
    with np.errstate(all="ignore"):
        search, width = _Search(function, points), np.inf
        gaps = search.steepest()
        for nudge in _WIDTHS:
            if (gaps := search.moving(gaps, nudge, or_undefined=nudge > _WIDTHS[-1])).halvings.size == 0:
                return width
            width = nudge
    _refuse(site, gaps.starts[0, 0])


def just_inside(function: Callback, limit: float, other: float) -> float:
    """The limit of an integral, or a point beside it if the integrand jumps there, as `x < limit` does."""
    if not function.may_jump:
        return limit
    inner = limit + np.sign(other - limit) * _INSIDE * (abs(limit) or 1.0)
    with np.errstate(all="ignore"):
        ends = np.array([limit, inner, 2 * inner - limit])
        at, near, beyond = function.values(list(map(PLAIN.copy, function.parameters)), ends, None)[0]
    return float(inner) if abs(near - beyond) < _SMALLEST_JUMP * abs(at - near) else limit


def _refuse(site: Site, t: float) -> NoReturn:
    site.refuse(
        f"The function given to `{site.name}` jumps near {t:.4g}, at a place that varies.",
        "Split the integration there, with a function for each part, or smooth it more widely.",
    )


def _margin(x: Any, nudge: float = _NUDGE) -> Any:
    return nudge * np.where(x == 0, nudge, np.abs(x))


def _distance(first: Any, second: Any) -> Any:
    return np.abs(first - second).max(axis=0)


class _Gaps(NamedTuple):
    """Columns of the points at which they start and end."""

    starts: Any
    ends: Any
    halvings: Any
    """How often each could be halved and still span much of the change in the function."""

    def where(self, mask: Any) -> _Gaps:
        return _Gaps(*(each[..., mask] for each in self))


def _joined(parts: Iterable[_Gaps]) -> _Gaps:
    return _Gaps(*(np.concatenate(each, axis=-1) for each in zip(*parts)))


class _Search:
    def __init__(self, function: Callback, points: Any) -> None:
        self.function, self.points, self.scale = function, points, np.ones(1)
        self.parameters = list(map(PLAIN.copy, function.parameters))
        values = self._at(points)
        sizes = np.fmax.reduce(np.abs(values), axis=1, keepdims=True)
        self.scale = np.where(sizes > 0, sizes, 1.0)
        self.values = values / self.scale

    def _at(self, points: Any, parameters: Any = None) -> Any:
        states = points[1:] if len(points) > 1 else None
        return self.function.values(parameters or self.parameters, points[0], states) / self.scale

    def steepest(self) -> _Gaps:
        """Narrowed. More are taken for as long as most hold a jump, as under a train of doses."""
        slopes = _distance(self.values[:, 1:], self.values[:, :-1]) / np.diff(self.points[0])
        left, count, found = np.argsort(-slopes)[: np.count_nonzero(slopes > 0)], _GAPS_SEARCHED, []
        while True:
            found.append(self.narrowed(self.points[:, left[:count]], self.points[:, left[:count] + 1]))
            if 2 * np.count_nonzero(found[-1].halvings > _UNRESOLVED) < count:
                return _joined(found)
            left, count = left[count:], 2 * count

    def narrowed(self, a: Any, b: Any) -> _Gaps:
        """In each gap, the two closest points that span much of its change."""
        if a.size == 0:
            return _Gaps(a, b, np.zeros(0, int))
        at_a, at_b, found = self._at(a), self._at(b), []
        least = np.maximum(_distance(at_a, at_b) / 3, _SMALLEST_JUMP)
        for done in range(_HALVINGS):
            middle, last = a + _OFF_CENTRE * (b - a), _Gaps(a, b, np.full(len(least), done))
            value = self._at(middle)
            is_early = _distance(value, at_a) > _distance(at_b, value)
            is_late = ~is_early & np.isfinite(value).all(axis=0)  # `x / abs(x)` is NaN at its very jump.
            a, at_a = np.where(is_late, middle, a), np.where(is_late, value, at_a)
            b, at_b = np.where(is_early, middle, b), np.where(is_early, value, at_b)
            jump = _distance(at_a, at_b)
            least = np.maximum(least, jump / 3)
            if not (stays := (least < jump) & (jump < np.inf)).all():
                found.append(last.where(~stays))
                a, b, at_a, at_b, least = (each[..., stays] for each in (a, b, at_a, at_b, least))
                if a.size == 0:
                    break
        return _joined([*found, _Gaps(a, b, np.full(len(least), _HALVINGS))])

    def moving(self, gaps: _Gaps, size: float, *, or_undefined: bool = False) -> _Gaps:
        """Those whose change is gone, or else undefined, after a nudge to the parameters and the state."""
        if gaps.halvings.size == 0:
            return gaps
        random = np.random.default_rng(0)  # Unequal nudges, so that a ratio or a difference moves too.

        def nudge(x: Any) -> Any:
            return _margin(x, size) * random.uniform(1, 2, np.shape(x))

        nudged = [leaf + nudge(leaf) for leaf in self.parameters]
        shift = nudge(np.abs(self.points).max(axis=1, keepdims=True))  # A state may be zero at its jump.
        shift[0] = 0
        at_a, at_b = self._at(gaps.starts), self._at(gaps.ends)
        new_a, new_b = self._at(gaps.starts + shift, nudged), self._at(gaps.ends + shift, nudged)
        before = _distance(at_a, at_b)
        # A step must be abrupt or large, since the foot of a cusp moves too, as where a tank runs dry.
        is_large = (before > _SMALLEST_STEP) | (_distance(at_a, new_a) > 5 * _SMALLEST_STEP)
        is_step = (before > _SMALLEST_JUMP) & (is_large | (gaps.halvings >= _UNRESOLVED))
        after = _distance(new_a, new_b)
        return gaps.where(is_step & (after < before / 2) | (or_undefined & ~np.isfinite(after)))
