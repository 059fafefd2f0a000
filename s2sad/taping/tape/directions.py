"""Forward mode in many directions at once. Each tangent has a last axis for them, as in the typed tier."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.autodiff.batch.transform import batch
from s2sad.compiler.executable import Executable
from s2sad.compiler.kernels import Compiled
from s2sad.errors import NotStatic
from s2sad.limits import deep_stack
from s2sad.taping.tape.evaluator import PLAIN
from s2sad.taping.tape.forward import ForwardTape
from s2sad.taping.tape.table import INEXACT, Buffer, NDArray, Place, is_inexact_array, zero_like


class DirectionsTape(ForwardTape):
    """It has no enclosing derivative."""

    count: int
    is_spoilt = False
    """Whether the run met a rule or a solver, which takes one tangent. It goes on for its effects."""

    def tangents_of(self, leaf: Any) -> NDArray:
        if self.table.has(leaf):
            return np.array(self._tangent(leaf))
        return np.zeros((*np.shape(leaf), self.count), np.result_type(leaf))

    def tangent_of(self, leaf: Any) -> Any:
        self.is_spoilt = True
        return zero_like(leaf)

    def seed(self, leaf: Any, tangent: Any) -> Any:
        self.is_spoilt = True
        return super().seed(leaf, np.zeros(self.count, np.result_type(leaf)))

    def set_tangent(self, leaf: Any, tangent: Any) -> None:
        if isinstance(leaf, np.ndarray):
            self._tangent(leaf)[...] = tangent
        else:
            self.table.add_number(leaf, np.array(tangent))  # It may be a view of a shadow.

    def carry_place(self, target: Place, source: Place) -> None:
        self._shadow(target)[...] = self._shadow(source)

    def read_element(self, value: Any, array: NDArray, index: Any) -> None:
        self.table.forget_unheld_numbers()
        self.set_tangent(value, self._tangent(array)[index])

    def run_compiled(self, code: Compiled, inputs: Sequence[Any]) -> list[Any]:
        self.table.forget_unheld_numbers()
        tangents, count = [self._tangent(inputs[k]) for k in code.active], len(code.outputs_active)
        may_be_native = code.forward.backend != "python" and code.forward.is_repeatable
        batched = None if may_be_native else _batched(code)
        if batched is None:
            returned = self._one_by_one(code, inputs, tangents)
        else:
            returned = batched.run(*inputs, *tangents, self.count)
        results, found = list(returned[:count]), iter(returned[count:])
        for k, is_active in enumerate(code.outputs_active):
            result, tangent = results[k], next(found) if is_active else None
            if type(result) in INEXACT:
                results[k] = result = PLAIN.copy(result)
            elif not is_inexact_array(result) or self.table.lies_in(result, inputs):
                continue
            if is_active:
                self.set_tangent(result, tangent)
        return results

    def _one_by_one(
        self, code: Compiled, inputs: Sequence[Any], tangents: Sequence[NDArray]
    ) -> Sequence[Any]:
        self.is_spoilt |= not code.forward.is_repeatable
        count, likes = len(code.outputs_active), [inputs[k] for k in code.active]
        runs = [
            code.forward.run(*inputs, *[_one_of(each, j, like) for each, like in zip(tangents, likes)])
            for j in range(1 if self.is_spoilt else self.count)
        ] * (self.count if self.is_spoilt else 1)
        return [*runs[0][:count], *[np.stack(each, -1) for each in zip(*(run[count:] for run in runs))]]

    def _tangent(self, leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray):
            return self._shadow(self.place(leaf))
        tangent = self.table.numbers.get(id(leaf))
        return np.zeros(self.count, type(leaf)) if tangent is None else tangent

    def _shadow(self, place: Place) -> NDArray:
        """In memory the directions come first, so that each has a shadow laid out like the buffer."""
        buffer = place.buffer
        if buffer.shadow is None:
            buffer.shadow = np.zeros((self.count, *buffer.shape), buffer.dtype)
        step, *strides = buffer.shadow.strides
        offset, strides = (0, strides) if isinstance(place, Buffer) else (place.offset, [*place.strides])
        return np.ndarray((*place.shape, self.count), place.dtype, buffer.shadow, offset, (*strides, step))


def _one_of(tangents: NDArray, direction: int, like: Any) -> Any:
    return tangents[..., direction] if isinstance(like, np.ndarray) else type(like)(tangents[direction])


@functools.lru_cache(maxsize=4096)
def _batched(code: Compiled) -> Executable | None:
    function = code.forward.function
    primals, results = len(function.params) - len(code.active), len(code.outputs_active)
    given = [k >= primals for k in range(len(function.params))]
    wanted = [k >= results for k in range(len(function.body.results))]
    try:
        with deep_stack():
            return Executable(batch(function, given, wanted), careful=code.forward.careful)
    except NotStatic:
        return None
