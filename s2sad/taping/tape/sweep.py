"""One backward pass over a trace. It holds the adjoints, so the trace itself never changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.compiler.executable import Executable
from s2sad.runtime.arrays import cast
from s2sad.taping.tape.evaluator import Evaluator
from s2sad.taping.tape.table import Buffer, NDArray, Place, repeats_elements

Slot = tuple[int, type]
"""A number's identity on the trace, and its class."""
Address = Place | Slot | None
Step = tuple[Any, ...]
"""A method of `Sweep`, then its arguments."""


class Sweep:
    """All its arithmetic goes through `outer`, so an enclosing derivative sees it."""

    def __init__(self, outer: Evaluator) -> None:
        self.outer = outer
        self.numbers: dict[int, Any] = {}
        self.shadows: dict[Buffer, NDArray] = {}

    def run(self, trace: Sequence[Step]) -> None:
        for step in reversed(trace):
            step[0](self, *step[1:])

    def add(self, address: Address, contribution: Any) -> None:
        if address is None or contribution is None:
            return
        if isinstance(address, Place):
            return self._add_to_array(address, contribution)
        slot, cls = address
        if type(contribution) is not cls and not (cls in _DOUBLES and type(contribution) in _DOUBLES):
            contribution = self.outer.call(cast, contribution, dtype=cls)
            if isinstance(contribution, np.ndarray):
                contribution = self.outer.getitem(contribution, ())
        earlier = self.numbers.get(slot)
        self.numbers[slot] = (
            contribution if earlier is None else self.outer.binary("add", earlier, contribution)
        )

    def take(self, address: Address) -> Any:
        """The adjoint, which is zero afterwards."""
        assert address is not None
        if not isinstance(address, Place):
            adjoint = self.numbers.pop(address[0], None)
            return address[1](0) if adjoint is None else adjoint
        shadow = self._shadow(address)
        adjoint = self.outer.copy(shadow)
        if repeats_elements(shadow):  # Each element's adjoint counts once.
            is_first = np.zeros(shadow.size, bool)
            is_first[np.unique(_positions(address), return_index=True)[1]] = True
            adjoint = self.outer.binary("mul", adjoint, is_first.reshape(shadow.shape))
        self.outer.setitem(shadow, ..., 0.0)
        return adjoint

    def through_copy(self, target: Address, source: Address) -> None:
        if self.has(target):
            self.add(source, self.take(target))

    def through_read(self, value: Slot, array: Place, index: Any) -> None:
        adjoint = self.numbers.pop(value[0], None)
        if adjoint is not None:
            outer, shadow = self.outer, self._shadow(array)
            outer.setitem(shadow, index, outer.binary("add", outer.getitem(shadow, index), adjoint))

    def through_write(self, array: Place, index: Any, value: Address) -> None:
        if array.buffer in self.shadows:
            shadow = self._shadow(array)
            self.add(value, self.outer.getitem(shadow, index))
            self.outer.setitem(shadow, index, 0.0)

    def through_pullback(
        self, pullback: Callable[..., Sequence[Any]], targets: Sequence[Address], sources: Sequence[Address]
    ) -> None:
        if any(map(self.has, targets)):
            contributions = pullback(self.outer, self._cotangents(targets, ()))
            for source, contribution in zip(sources, contributions, strict=True):
                self.add(source, contribution)

    def through_numbers(
        self, backward: Executable, saved: Sequence[Any], target: Slot, sources: Sequence[Slot]
    ) -> None:
        cotangent = self.numbers.pop(target[0], None)
        if cotangent is not None:
            for source, adjoint in zip(sources, self.outer.run(backward, *saved, cotangent)):
                self.add(source, adjoint)

    def through_kernel(
        self,
        backward: Executable,
        saved: Sequence[Any],
        targets: Sequence[Address],
        sources: Sequence[Address],
        unused: Sequence[tuple[tuple[int, ...], Any]],
    ) -> None:
        places = [source for source in sources if type(source) is Place]
        if not any(map(self.has, targets)) and not any(place.buffer in self.shadows for place in places):
            return
        cotangents = self._cotangents(targets, unused)
        shadows = [self._shadow(place) for place in places]
        # A kernel adds to a shadow with `+=`, which would count a repeated element only once.
        apart = [k for k, shadow in enumerate(shadows) if not shadow.flags.forc and repeats_elements(shadow)]
        for k in apart:
            shadows[k] = np.zeros(places[k].shape, places[k].dtype)
        adjoints = self.outer.run(backward, *saved, *cotangents, *shadows)
        for k in apart:
            self._add_to_array(places[k], shadows[k])
        numbers = [source for source in sources if type(source) is not Place] if places else sources
        for source, adjoint in zip(numbers, adjoints, strict=True):
            self.add(source, adjoint)

    def _cotangents(self, targets: Sequence[Address], unused: Sequence[Any]) -> list[Any]:
        """The adjoints of new values. No earlier step knows them, so their shadows are dropped."""
        zeros, cotangents = iter(unused), []
        for target in targets:
            if target is None:
                shape, dtype = next(zeros)
                cotangents.append(0.0 if dtype is float else np.zeros(shape, dtype))
            elif type(target) is Place and len(targets) == 1 and not repeats_elements(self._shadow(target)):
                cotangents.append(self._shadow(target))
            else:
                cotangents.append(self.take(target))
        for target in targets:
            if type(target) is Place:
                self.shadows.pop(target.buffer, None)
        return cotangents

    def has(self, address: Address) -> bool:
        if isinstance(address, Place):
            return address.buffer in self.shadows
        return address is not None and address[0] in self.numbers

    def _shadow(self, place: Place) -> NDArray:
        flat = self.shadows.get(place.buffer)
        if flat is None:
            flat = self.shadows[place.buffer] = place.buffer.zeros()
        return place.within(flat)

    def _add_to_array(self, place: Place, contribution: Any) -> None:
        if place.dtype.kind == "f" and np.iscomplexobj(contribution):
            contribution = self.outer.call(np.real, contribution)
        shadow = self._shadow(place)
        if not repeats_elements(shadow):
            self.outer.binary("iadd", shadow, contribution)
            return
        flat, start = self.shadows[place.buffer], place.offset % place.dtype.itemsize
        elements = np.ndarray((flat.nbytes - start) // place.dtype.itemsize, place.dtype, flat, start)
        self.outer.call(np.add.at, elements, _positions(place), contribution)


_DOUBLES = (float, np.float64)


def _positions(place: Place) -> NDArray:
    """For each element, where in the buffer it is."""
    grids = np.indices(place.shape, sparse=True)
    offsets = sum((grid * stride for grid, stride in zip(grids, place.strides)), np.asarray(place.offset))
    return offsets // place.dtype.itemsize
