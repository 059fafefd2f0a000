"""Forward mode: each active value has its tangent beside it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.compiler.kernels import Compiled
from s2sad.errors import DifferentiationError
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import PLAIN
from s2sad.taping.tape.table import INEXACT, NDArray, Place, is_inexact_array, zero_like


class ForwardTape(Tape):
    mode = "forward"
    unknown: DifferentiationError | None = None
    """Why some values were given NaN tangents. It is raised if a NaN reaches the result."""

    def tangent_of(self, leaf: Any) -> Any:
        """A private copy of the tangent, which is zero for a constant."""
        return self.outer.copy(self._tangent(leaf)) if self.table.has(leaf) else zero_like(leaf)

    def seed(self, leaf: Any, tangent: Any) -> Any:
        """A copy of the value, with this tangent."""
        made = self.outer.copy(leaf)
        self.set_tangent(made, tangent)
        return made

    def set_tangent(self, leaf: Any, tangent: Any) -> None:
        if isinstance(leaf, np.ndarray):
            self.outer.setitem(self._tangent(leaf), ..., tangent)
        else:
            self.table.add_number(leaf, tangent)

    def carry(self, target: Any, source: Any) -> None:
        self.set_tangent(target, self._tangent(source))

    def carry_place(self, target: Place, source: Place) -> None:
        self.outer.setitem(_shadow(target), ..., _shadow(source))

    def read_element(self, value: Any, array: NDArray, index: Any) -> None:
        self.table.forget_unheld_numbers()
        self.table.add_number(value, self.outer.getitem(self._tangent(array), index))

    def write_element(self, array: NDArray, index: Any, value: Any) -> None:
        self.outer.setitem(self._tangent(array), index, self.table.numbers.get(id(value), 0.0))

    def run_compiled(self, code: Compiled, inputs: Sequence[Any]) -> list[Any]:
        self.table.forget_unheld_numbers()
        tangents = [self._tangent(inputs[k]) for k in code.active]
        returned = self.outer.run(code.forward, *inputs, *tangents)
        count = len(code.outputs_active)
        results, found = list(returned[:count]), iter(returned[count:])
        for k, is_active in enumerate(code.outputs_active):
            result, tangent = results[k], next(found) if is_active else None
            if type(result) in INEXACT:
                results[k] = result = self.outer.copy(result)
                if is_active:
                    self.table.add_number(result, tangent)
            elif is_active and is_inexact_array(result) and not self.table.lies_in(result, inputs):
                self._adopt(result, tangent, alone=count == 1)
        return results

    def _adopt(self, result: NDArray, tangent: Any, alone: bool) -> None:
        """Give a new array its tangent, without a copy where their layouts agree."""
        place = self.place(result)
        if alone and self.outer is PLAIN and _owns_alike(result, tangent):
            place.buffer.shadow = tangent.ravel("K").reshape(place.buffer.shape)
        else:
            self.outer.setitem(_shadow(place), ..., tangent)

    def _tangent(self, leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray):
            return _shadow(self.place(leaf))
        tangent = self.table.numbers.get(id(leaf))
        return zero_like(leaf) if tangent is None else tangent


def _shadow(place: Place) -> NDArray:
    buffer = place.buffer
    if buffer.shadow is None:
        buffer.shadow = np.zeros(buffer.shape, buffer.dtype)
    return place.within(buffer.shadow)


def _owns_alike(value: NDArray, tangent: Any) -> bool:
    return (
        type(tangent) is np.ndarray
        and value.base is tangent.base is None
        and (value.dtype, value.shape, value.strides) == (tangent.dtype, tangent.shape, tangent.strides)
        and value.size > 0
        and value.flags.forc
    )
