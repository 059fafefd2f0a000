"""Find a jump in an integrand or a rate whose position varies, as in `if t < switch_time`.

Such a jump adds a term to the derivative that no derivative of the function shows. An adaptive solver crowds
its points around a jump, so the steepest gaps between them are where to look.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from s2sad.rules.registry import Function
from s2sad.solvers.callback import Callback
from s2sad.solvers.site import Site
from s2sad.taping.tape.evaluator import PLAIN

_GAPS_SEARCHED = 16
_HALVINGS = 50
_OFF_CENTRE = 0.4937  # A jump is often midway between two points, and may have no value.
_NUDGE = 1e-7
_WIDTHS = 3e-2, 1e-3, 1e-4, 1e-5, 3e-7
_CLOSEST = 1e-13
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


def refuse_moving_jump(site: Site, function: Callback, points: Any, suspects: Iterable[float] = ()) -> None:
    """`points` are as `Samples` gives them. `suspects` are times at which the solver was told of a jump."""
    if points.shape[1] < 2:
        return
    with np.errstate(all="ignore"):
        search = _Search(function, points)
        told = np.array([list(suspects)], float)
        gaps = [search.steepest_gaps(), *([(told - _margin(told), told + _margin(told))] * bool(told.size))]
        for a, b in itertools.starmap(search.narrowed, gaps):
            for t in a[0, search.moves(a, b, _NUDGE)] if a.size else ():
                _refuse(site, t)


def narrowest_step(site: Site, function: Callback, points: Any) -> float:
    """About the width of a smooth step that moves, as in `tanh(k * (y - level))`, or infinity.

    It is relative to what moves the step. One that no tolerance would resolve is refused as a jump.
    """
    if points.shape[1] < 2:
        return np.inf
    with np.errstate(all="ignore"):
        search, width = _Search(function, points), np.inf
        a, b = search.narrowed(*search.steepest_gaps(), keeps_all=True)
        is_jump = np.abs(b - a)[0] <= _margin(a[0], _CLOSEST)
        for nudge in _WIDTHS:
            if a.size == 0 or not (moving := search.moves(a, b, nudge, is_jump)).any():
                return width
            a, b, is_jump, width = a[:, moving], b[:, moving], is_jump[moving], nudge
    _refuse(site, a[0, 0])


def _refuse(site: Site, t: float) -> NoReturn:
    site.refuse(
        f"The function given to `{site.name}` jumps near {t:.4g}, at a place that varies.",
        "Split the integration there, so that a limit carries the derivative, or smooth it more widely.",
    )


def _margin(x: Any, nudge: float = _NUDGE) -> Any:
    return nudge * np.where(x == 0, nudge, np.abs(x))


def _distance(first: Any, second: Any) -> Any:
    return np.abs(first - second).max(axis=0)


class _Search:
    """Its methods take and give gaps as two arrays of points: where they start, and where they end."""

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

    def steepest_gaps(self) -> tuple[Any, Any]:
        slopes = _distance(self.values[:, 1:], self.values[:, :-1]) / np.diff(self.points[0])
        steepest = np.argsort(-slopes)[:_GAPS_SEARCHED]
        steepest = steepest[slopes[steepest] > 0]
        return self.points[:, steepest], self.points[:, steepest + 1]

    def narrowed(self, a: Any, b: Any, *, keeps_all: bool = False) -> tuple[Any, Any]:
        """Of the gaps that hold a jump, or of all, the two closest points that span much of the change."""
        found = [(a[:, :0], b[:, :0])]
        if a.size == 0:
            return found[0]
        at_a, at_b = self._at(a), self._at(b)
        least = np.maximum(_distance(at_a, at_b) / 3, _SMALLEST_JUMP)
        for _ in range(_HALVINGS):
            middle, last = a + _OFF_CENTRE * (b - a), (a, b)
            value = self._at(middle)
            is_early = _distance(value, at_a) > _distance(at_b, value)
            is_late = ~is_early & np.isfinite(value).all(axis=0)  # `x / abs(x)` is NaN at its very jump.
            a, at_a = np.where(is_late, middle, a), np.where(is_late, value, at_a)
            b, at_b = np.where(is_early, middle, b), np.where(is_early, value, at_b)
            jump = _distance(at_a, at_b)
            least = np.maximum(least, jump / 3)
            if not (stays := (least < jump) & (jump < np.inf)).all():
                found += [(last[0][:, ~stays], last[1][:, ~stays])] if keeps_all else []
                a, b, at_a, at_b, least = (each[..., stays] for each in (a, b, at_a, at_b, least))
                if a.size == 0:
                    break
        starts, ends = zip(*found, (a, b))
        return np.hstack(starts), np.hstack(ends)

    def moves(self, a: Any, b: Any, size: float, is_jump: Any = True) -> Any:
        """Whether a nudge to the parameters and the state takes each jump out of its gap."""
        random = np.random.default_rng(0)  # Unequal nudges, so that a ratio or a difference moves too.

        def nudge(x: Any) -> Any:
            return _margin(x, size) * random.uniform(1, 2, np.shape(x))

        nudged = [leaf + nudge(leaf) for leaf in self.parameters]
        shift = nudge(np.abs(self.points).max(axis=1, keepdims=True))  # A state may be zero at its jump.
        shift[0] = 0
        at_a, at_b = self._at(a), self._at(b)
        new_a, new_b = self._at(a + shift, nudged), self._at(b + shift, nudged)
        before = _distance(at_a, at_b)
        # A smooth step must be large, since the foot of a cusp moves too, as where a tank runs dry.
        counts = is_jump | (before > _SMALLEST_STEP) | (_distance(at_a, new_a) > 5 * _SMALLEST_STEP)
        return (_distance(new_a, new_b) < before / 2) & (before > _SMALLEST_JUMP) & counts
