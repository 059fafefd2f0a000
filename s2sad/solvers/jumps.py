"""Find a jump in an integrand or a rate whose position varies, as in `if t < switch_time`.

Such a jump adds a term to the derivative that no derivative of the function shows. An adaptive solver crowds
its points around a jump, so the steepest gaps between them are where to look.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from s2sad.errors import DifferentiationError, UnsupportedError
from s2sad.rules.registry import Function
from s2sad.solvers.capture import Captured, snapshot
from s2sad.taping.session import Session

_GAPS_SEARCHED = 16
_HALVINGS = 50
_NUDGE = 1e-7
_SMALLEST_JUMP = 1e-6  # Of the function's size. Less may be rounding.


class Samples:
    """What a solver saw of a function. A point is the time, followed by the state if there is one."""

    def __init__(self) -> None:
        self.points: list[Any] = []
        self.values: list[Any] = []

    def of(self, function: Function, time_first: bool = True, has_state: bool = True) -> Function:
        if not callable(function):  # Compiled code, which holds nothing that varies.
            return function

        def watched(*args: Any) -> Any:
            t, state = (args[:2] if time_first else args[1::-1]) if has_state else (args[0], ())
            point = np.append(t, state)  # Before the call, which may write to the state.
            value = function(*args)
            if not has_state or (np.size(value) == len(point) - 1 and np.shape(state)[1:] in ((), (1,))):
                self.points.append(point)
                self.values.append(np.array(np.real(value), float).ravel())
            return value

        return watched

    def steepest_gaps(self, scale: Any) -> list[tuple[Any, Any]]:
        _, order = np.unique([point[0] for point in self.points], return_index=True)
        points, values = np.array(self.points)[order], np.array(self.values)[order]
        slopes = np.max(np.abs(np.diff(values, axis=0)) / scale, axis=1) / np.diff(points[:, 0])
        return [(points[k], points[k + 1]) for k in np.argsort(-slopes)[:_GAPS_SEARCHED] if slopes[k] > 0]


def refuse_moving_jump(
    session: Session, name: str, function: Captured, samples: Samples, suspects: Iterable[float] = ()
) -> None:
    """`function` takes a time and a state. `suspects` are times at which the solver was told of a jump."""
    if len(samples.points) < 2:
        return
    with np.errstate(all="ignore"):
        search = _Search(function, np.max(np.abs(samples.values), axis=0))
        gaps = samples.steepest_gaps(search.scale)
        gaps += [(np.array([t - _margin(t)]), np.array([t + _margin(t)])) for t in suspects]
        for gap in gaps:
            try:
                jump = search.narrowed(*gap)
                is_moving = jump is not None and search.moves(*jump)
            except (ArithmeticError, ValueError, DifferentiationError):
                continue  # The function is not defined between the solver's points.
            if is_moving:
                session.refuse(
                    UnsupportedError,
                    f"The function given to `{name}` jumps near {gap[0][0]:.4g}, at a place that varies.",
                    "Split the integration there, so that a limit carries the derivative, or smooth it.",
                )


def _margin(x: Any) -> Any:
    return _NUDGE * np.where(x == 0, _NUDGE, np.abs(x))


class _Search:
    def __init__(self, function: Captured, sizes: Any) -> None:
        self.function, self.parameters = function, snapshot(function.parameters)
        self.plain = function.bound(self.parameters)
        self.scale = np.where(sizes > 0, sizes, 1.0)

    def _at(self, point: Any, function: Function | None = None) -> Any:
        return np.real((function or self.plain)(float(point[0]), point[1:])) / self.scale

    def narrowed(self, a: Any, b: Any) -> tuple[Any, Any] | None:
        """Two points as close as can be on either side of a jump, if there is one between these."""
        at_a, at_b = self._at(a), self._at(b)
        least = max(np.max(np.abs(at_b - at_a)) / 3, _SMALLEST_JUMP)
        for _ in range(_HALVINGS):
            middle = (a + b) / 2
            value = self._at(middle)
            if np.max(np.abs(value - at_a)) > np.max(np.abs(at_b - value)):
                b, at_b = middle, value
            else:
                a, at_a = middle, value
            if not least < np.max(np.abs(at_b - at_a)) < np.inf:
                return None
        return a, b

    def moves(self, a: Any, b: Any) -> bool:
        """Whether a nudge to the parameters and the state takes the jump out from between the points."""
        random = np.random.default_rng(0)  # Unequal nudges, so that a ratio or a difference moves too.

        def nudge(x: Any) -> Any:
            return _margin(x) * random.uniform(1, 2, np.shape(x))

        nudged = self.function.bound([leaf + nudge(leaf) for leaf in self.parameters])
        shift = np.append(0.0, nudge(a[1:]))
        before = np.max(np.abs(self._at(b) - self._at(a)))
        return bool(np.max(np.abs(self._at(b + shift, nudged) - self._at(a + shift, nudged))) < before / 2)
