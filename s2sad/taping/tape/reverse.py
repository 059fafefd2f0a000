"""Reverse mode: each operation adds a step to a trace, which a sweep reads backwards as often as asked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.compiler.kernels import Compiled
from s2sad.taping.refusals import Refusals
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import Evaluator
from s2sad.taping.tape.sweep import Address, Step, Sweep
from s2sad.taping.tape.table import DOUBLES, INEXACT, SERIALS, NDArray, Place, is_inexact_array

Pullback = Callable[[Evaluator, list[Any]], Sequence[Any]]
WORTH_SHARING = 1 << 12


class ReverseTape(Tape):
    mode = "reverse"

    def __init__(self, outer: Evaluator, enclosing: Tape | None, refusals: Refusals) -> None:
        super().__init__(outer, enclosing, refusals)
        self.trace: list[Step] = []
        self._last_saved: dict[tuple[int, int], NDArray] = {}

    def close(self) -> None:
        super().close()
        # A pullback may have the trace, so it is let go of and not emptied.
        self.trace, self._last_saved = [], {}

    def address(self, leaf: Any) -> Address:
        """Where a sweep keeps the value's adjoint. None for a constant."""
        if isinstance(leaf, np.ndarray):
            return self.place(leaf) if self.table.has_array(leaf) else None
        return self.table.numbers.get(id(leaf))

    def activate(self, leaf: Any) -> Address:
        """Give a new value an adjoint."""
        if isinstance(leaf, np.ndarray):
            return self.place(leaf)
        slot = next(SERIALS) if type(leaf) in DOUBLES else (next(SERIALS), type(leaf))
        self.table.add_number(leaf, slot)
        return slot

    def record(self, outputs: Sequence[Any], inputs: Sequence[Any], pullback: Pullback) -> list[Any]:
        """Copies of the outputs, from which `pullback(outer, cotangents)` leads back to the inputs."""
        sources = [self.address(leaf) for leaf in inputs]
        made = [self.outer.copy(leaf) for leaf in outputs]
        self.trace.append((Sweep.through_pullback, pullback, [*map(self.activate, made)], sources))
        return made

    def carry(self, target: Any, source: Any) -> None:
        if (type(target) is type(source) and type(target) in INEXACT) or {type(target), type(source)} == {
            *DOUBLES
        }:
            self.table.add_number(target, self.address(source))
        else:
            self.trace.append((Sweep.through_copy, self.activate(target), self.address(source)))

    def carry_place(self, target: Place, source: Place) -> None:
        self.trace.append((Sweep.through_copy, target, source))

    def read_element(self, value: Any, array: NDArray, index: Any) -> None:
        table, place = self.table, self.place(array)
        slot = next(SERIALS) if type(value) is np.float64 else (next(SERIALS), type(value))
        table.numbers[id(value)] = slot
        table.held.append(value)
        self.trace.append((Sweep.through_read, slot, place, index))

    def write_element(self, array: NDArray, index: Any, value: Any) -> None:
        self.trace.append((Sweep.through_write, self.place(array), index, self.address(value)))

    def write_elements(self, array: NDArray, indices: Sequence[Any], values: Sequence[Any]) -> None:
        slots = [self.table.numbers[id(value)] for value in values]
        self.trace.append((Sweep.through_assembly, self.place(array), indices, slots))

    def run_compiled(self, code: Compiled, inputs: Sequence[Any]) -> list[Any]:
        sources = [
            self.place(inputs[k]) if type(inputs[k]) is np.ndarray else self.address(inputs[k])
            for k in code.active
        ]
        returned = self.outer.run(code.forward, *inputs)
        count = len(code.outputs_active)
        results, saved = list(returned[:count]), returned[count:]
        targets: list[Address] = []
        unused = []
        for k, is_active in enumerate(code.outputs_active):
            result = results[k]
            if is_active and type(result) in DOUBLES and self.enclosing is None:  # As below, in fewer calls.
                result = results[k] = -(-result)  # noqa: B002
                self.table.held.append(result)
                targets.append(self.table.numbers.setdefault(id(result), next(SERIALS)))
                continue
            is_new = type(result) in INEXACT
            if is_new:
                results[k] = result = self.outer.copy(result)
            elif is_active:
                is_new = is_inexact_array(result) and not self.table.lies_in(result, inputs)
            if is_active:
                targets.append(self.activate(result) if is_new else None)
                if not is_new:  # An integer zero, or a view of an input, whose shadow has the adjoint.
                    unused.append((np.shape(result), getattr(result, "dtype", float)))
        if saved and self.enclosing is None:
            saved = [
                self.shared((id(code), k), x) if type(x) is np.ndarray and x.nbytes >= WORTH_SHARING else x
                for k, x in enumerate(saved)
            ]
        self.trace.append((Sweep.through_kernel, code, saved, targets, sources, unused))
        return results

    def shared(self, site: tuple[int, int], saved: NDArray) -> NDArray:
        """A constant matrix that is used at every step is kept once, not once a step."""
        earlier = self._last_saved.get(site)
        if earlier is not None and _are_alike(earlier, saved):
            return earlier
        self._last_saved[site] = saved
        return saved


def _are_alike(first: NDArray, second: NDArray) -> bool:
    if (first.shape, first.strides) != (second.shape, second.strides):
        return False
    middle = first.size // 2
    return bool(first.flat[middle] == second.flat[middle]) and np.array_equal(first, second)
