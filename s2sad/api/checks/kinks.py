"""Mending a higher derivative that met a kink (see `runtime/kinks.py`).

Where the function is smooth, the derivative is the same a few roundings away, off the kink, on every side.
So it is taken again there. An entry on which the sides disagree has a true kink, and keeps its convention.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.compiler.trees import conformed, flatten
from s2sad.errors import Position, UnsupportedError

NDArray = np.ndarray[Any, Any]
_ROUNDINGS = 16


class Step(NamedTuple):
    """A way to move the arguments by about `size` roundings. A zero moves as if it were `floor`, at most."""

    direction: int
    size: float
    floor: float

    def __call__(self, leaves: Sequence[Any]) -> list[Any]:
        rng, sizes = np.random.default_rng(self.direction), [np.abs(leaf) for leaf in leaves]
        least = min([np.min(x, where=x > 0, initial=np.inf) for x in sizes], default=np.inf)

        def moved(leaf: Any, size: Any) -> Any:
            info = np.finfo(size.dtype)
            floor = max(self.floor, float(least if least < np.inf else info.tiny**0.15))
            real, imaginary = rng.uniform(1, 2, (2, *size.shape)) * rng.choice((-1, 1), (2, *size.shape))
            step = self.size * info.eps * np.where(size > 0, size, floor)
            step = step * (real + 1j * imaginary if np.iscomplexobj(leaf) else real)
            return conformed(leaf + np.where(np.isfinite(step), step, 0), leaf, "An argument")

        return list(map(moved, leaves, sizes))


def mended(
    result: Any, met: int, again: Callable[[Step], tuple[Any, int]], calls: tuple[Position, ...]
) -> tuple[Any, int]:
    """The right result; and how many of the kinks that were `met` are harmless wherever the arguments are.

    `again(step)` gives the result after a step, and how many kinks that met.
    """
    found = _numbers(result)
    epsilon = max((float(np.finfo(x.dtype).eps) for x in _arrays(result)), default=0.0)

    def beside(step: Step) -> tuple[NDArray, int]:
        try:
            other, left = again(step)
        except (ArithmeticError, ValueError, AssertionError, UnsupportedError):  # It left the domain.
            other, left = None, 0
        numbers = _numbers(other)
        return numbers if numbers.shape == found.shape else np.full_like(found, np.nan), left

    near, left = beside(step := Step(0, _ROUNDINGS, 0.0))
    if left and _agree(near, found, epsilon**0.6, 1e3 * epsilon).all():  # `(c + x) - c` may have absorbed it.
        near, left = beside(step := Step(0, _ROUNDINGS * epsilon**-0.1, 1.0))
    is_kept = _agree(near, found, epsilon**0.6, 1e3 * epsilon)
    if is_kept.all():
        return result, left * (left == met)
    far = step.size * epsilon**-0.2
    steps = step._replace(size=-step.size), Step(1, far, step.floor), Step(2, -far, step.floor)
    opposite, *others = (beside(each)[0] for each in steps)
    is_smooth = np.all([_agree(near, x, epsilon**0.35, epsilon**0.6) for x in (opposite, *others)], axis=0)
    is_kept |= np.abs(near - found) <= epsilon**0.6 * _largest(near[is_smooth])
    change, distant, odd = (_largest(x) for x in (near - found, others[0] - found, near - opposite))
    # Beside a true kink the derivative changes sign, or grows as the step shrinks.
    is_true_kink = not (odd < 0.01 * change and epsilon**0.1 * change < distant < epsilon**-0.1 * change)
    if not is_true_kink and not (is_smooth | is_kept).all():
        raise UnsupportedError(
            "A length, a square root or an absolute value is exactly zero here, and higher derivatives "
            "depend on the side from which that is approached, or are lost in rounding there.",
            "Write the formula in terms of the square, with a series for small values if need be, "
            "or move the point off the zero.",
            calls,
        )
    return _with_numbers(result, np.where(is_smooth & ~is_kept, near, found)), 0


def _agree(a: NDArray, b: NDArray, of_own: float, of_largest: float) -> NDArray:
    with np.errstate(all="ignore"):
        slack = of_largest * min(_largest(a), _largest(b))
        return np.isclose(a, b, of_own, slack, equal_nan=True)


def _largest(x: NDArray) -> float:
    return float(np.max(np.abs(x), where=np.isfinite(x), initial=0))


def _arrays(result: Any) -> list[NDArray]:
    is_sparse = hasattr(result, "tocsr")
    return [result.data] if is_sparse else [np.asarray(leaf) for leaf in flatten(result)[0]]


def _numbers(result: Any) -> NDArray:
    return np.concatenate([(), *_arrays(result)], axis=None)


def _with_numbers(result: Any, numbers: NDArray) -> Any:
    if hasattr(result, "tocsr"):
        result.data[:] = numbers
        return result
    leaves, structure = flatten(result)
    parts = np.split(numbers, np.cumsum([np.size(leaf) for leaf in leaves])[:-1])
    fitted = functools.partial(conformed, what="The result")
    return structure.rebuild(
        [fitted((x if np.iscomplexobj(y) else x.real).reshape(np.shape(y)), y) for x, y in zip(parts, leaves)]
    )
