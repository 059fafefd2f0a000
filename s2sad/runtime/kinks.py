"""Higher derivatives at a kink, such as that of `abs` at 0, which the rest of the function smooths.

The slope there is taken as 0, so the chain rule gives `(norm(w) / s) ** 2` a Hessian of 0 at `w = 0`.
Where the function is smooth, the derivative is the same a few roundings away, off the kink, on every side.
So it is taken again there. An entry on which the sides disagree has a true kink, and keeps its convention.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.runtime.ties import TieError, this_thread

_ROUNDINGS = 16


class Step(NamedTuple):
    """A way to move numbers by about `size` roundings. A zero moves as if it were `floor`, at most."""

    direction: int
    size: float
    floor: float

    def __call__(self, leaves: Sequence[Any]) -> list[Any]:
        rng, sizes = np.random.default_rng(self.direction), [np.abs(leaf) for leaf in leaves]
        least = min([np.min(x, where=x > 0, initial=np.inf) for x in sizes], default=np.inf)

        def stepped(leaf: Any, size: Any) -> Any:
            info = np.finfo(size.dtype)
            floor = max(self.floor, float(least if least < np.inf else info.tiny**0.15))
            real, imaginary = rng.uniform(1, 2, (2, *size.shape)) * rng.choice((-1, 1), (2, *size.shape))
            step = self.size * info.eps * np.where(size > 0, size, floor)
            step = step * (real + 1j * imaginary if np.iscomplexobj(leaf) else real)
            return _like(leaf, leaf + np.where(np.isfinite(step), step, 0))

        return list(map(stepped, leaves, sizes))


class KinkTest:
    """While it is `this_thread.kink_test`, a derivative goes on at kinks, and only notes them."""

    has_met = False
    step: Step | None = None
    """It is there while the derivative is taken again, off them."""
    are_lasting = False
    """Whether the function meets some at any point, as on the diagonal of a table of distances."""
    _moves = 0

    def note(self) -> None:
        self.has_met = True

    def moved(self, leaf: Any) -> Any:
        assert self.step is not None
        self._moves += 1  # Two arguments that are equal must part.
        return self.step._replace(direction=self.step.direction + 3 * self._moves)([leaf])[0]

    def mended(self, found: list[Any], again: Callable[[Step], list[Any]]) -> list[Any] | None:
        """The right numbers, or None if they cannot be told. `again(step)` gives them after a step."""
        numbers = _joined(found)
        epsilon = max((float(np.finfo(np.asarray(x).dtype).eps) for x in found), default=0.0)

        def beside(step: Step) -> Any:
            self.step, self.has_met, self._moves = step, False, 0
            try:
                other = _joined(again(step))
            except (ArithmeticError, ValueError, AssertionError):  # It left the domain.
                other = np.empty(0)
            finally:
                self.step = None
            return other if other.shape == numbers.shape else np.full_like(numbers, np.nan)

        def kept(near: Any) -> Any:
            return _agree(near, numbers, epsilon**0.6, 1e3 * epsilon)

        short, long = Step(0, _ROUNDINGS, 0.0), Step(0, _ROUNDINGS * max(epsilon, 1e-30) ** -0.1, 1.0)
        if self.are_lasting and kept(beside(long)).all():
            return found
        near = beside(step := short)
        if self.has_met and kept(near).all():  # `(c + x) - c` may have absorbed it.
            near = beside(step := long)
        if (is_kept := kept(near)).all():
            self.are_lasting = self.has_met
            return found
        far = step.size * epsilon**-0.2
        steps = step._replace(size=-step.size), Step(1, far, step.floor), Step(2, -far, step.floor)
        opposite, *others = map(beside, steps)
        is_smooth = np.all([_agree(near, x, epsilon**0.35, epsilon**0.6) for x in (opposite, *others)], 0)
        is_kept |= np.abs(near - numbers) <= epsilon**0.6 * _largest(near[is_smooth])
        change, distant, odd = (_largest(x) for x in (near - numbers, others[0] - numbers, near - opposite))
        # Beside a true kink the derivative changes sign, or grows as the step shrinks.
        is_true_kink = not (odd < 0.01 * change and epsilon**0.1 * change < distant < epsilon**-0.1 * change)
        if not is_true_kink and not (is_smooth | is_kept).all():
            return None
        ends = np.cumsum([np.size(x) for x in found])[:-1]
        return list(map(_like, found, np.split(np.where(is_smooth & ~is_kept, near, numbers), ends)))


def kink(value: Any) -> Any:
    """A copy of the result of a function that has a kink, or an infinite slope, wherever that is zero."""
    is_array = isinstance(value, np.ndarray)
    if not (value.all() if is_array else value):
        note_kink()
    return value.copy(order="K") if is_array else value


def note_kink() -> None:
    if this_thread.kink_test is None:
        raise TieError("a length, a root or an absolute value is zero, which may hide a higher derivative")
    this_thread.kink_test.note()


def off_kinks(point: Any) -> Any:
    """A copy of the point of a higher derivative within a derivative. It moves when the arguments do."""
    if is_stepping():
        return this_thread.kink_test.moved(point)
    return point.copy(order="K") if isinstance(point, np.ndarray) else point


def is_stepping() -> bool:
    return this_thread.kink_test is not None and this_thread.kink_test.step is not None


def _like(leaf: Any, numbers: Any) -> Any:
    numbers = np.reshape(numbers if np.iscomplexobj(leaf) else np.real(numbers), np.shape(leaf))
    if not isinstance(leaf, np.ndarray):
        return type(leaf)(numbers[()])
    made = np.empty_like(leaf)
    made[...] = numbers
    return made


def _joined(leaves: Sequence[Any]) -> Any:
    return np.concatenate([(), *leaves], axis=None)


def _agree(a: Any, b: Any, of_own: float, of_largest: float) -> Any:
    with np.errstate(all="ignore"):
        slack = of_largest * min(_largest(a), _largest(b))
        return np.isclose(a, b, of_own, slack, equal_nan=True)


def _largest(x: Any) -> float:
    return float(np.max(np.abs(x), where=np.isfinite(x), initial=0))
