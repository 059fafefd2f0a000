"""Which guesses to compile on: at first, and after one has failed. They are listed in `runtime.signals`.

Besides their names, a set of guesses may hold a pair such as `(0, 1)`: that axis 1 of parameter 0 has length
one. A column `mass` of shape `(n, 1)` is then stretched at no cost, as `mass[:, None]` would be.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.backend.native.runtime.signals import GUESSES

Guesses = frozenset[str | tuple[int, int]]
SMALL_WHEN_NESTED = "small in nested loops"
"""The part of the guess "small" that large arguments do not speak against."""
AS_EXPECTED = "as expected"
"""That a loop which is short in the call that is being compiled for is short in all."""
MODERATE = "moderate"
"""That no argument is so large that a long function should take half as long again to compile."""
_LARGE = 2**15
"""With an argument of this many elements, some loop is likely to be worth several cores."""
_IMPLIED = {"layout": ["dense"], "small": [SMALL_WHEN_NESTED, AS_EXPECTED, MODERATE]}


def first_guesses(inputs: Sequence[Any] = ()) -> Guesses:
    """All but those that these inputs, if any are known, would refute."""
    arrays = [each for each in inputs if type(each) is np.ndarray]
    largest = max((each.size for each in arrays), default=0)
    refuted = {
        "small": largest >= _LARGE,
        MODERATE: largest >= 8 * _LARGE,
        "dense": not all(each.flags.c_contiguous for each in arrays),
        "layout": any(
            each.size and each.shape[-1:] > (1,) and each.strides[-1] != each.itemsize for each in arrays
        ),
    }
    units = {(k, axis) for k, axis in _unit_axes(inputs) if inputs[k].ndim > 1}
    return frozenset({name for name in (*GUESSES, *_IMPLIED["small"]) if not refuted.get(name)} | units)


def sizes_of(inputs: Sequence[Any]) -> tuple[Any, ...]:
    """The shapes of the arrays and the values of the integers, with None for all else."""
    return tuple(x.shape if type(x) is np.ndarray else x if type(x) is int else None for x in inputs)


def next_guesses(guesses: Guesses, failed: str, inputs: Sequence[Any]) -> Guesses:
    units = _unit_axes(inputs)
    if failed == "shapes" and "units" in guesses and not units <= guesses:
        return guesses | units
    if failed == "units":
        return frozenset(
            each for each in guesses if each in units or (isinstance(each, str) and each != failed)
        )
    return guesses - {failed, *_IMPLIED.get(failed, ())}


def _unit_axes(inputs: Sequence[Any]) -> set[tuple[int, int]]:
    shapes = ((k, each.shape) for k, each in enumerate(inputs) if type(each) is np.ndarray)
    return {(k, axis) for k, shape in shapes for axis, size in enumerate(shape) if size == 1}
