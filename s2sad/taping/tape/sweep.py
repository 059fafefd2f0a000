"""One backward pass over a trace. It holds the adjoints, so the trace itself never changes."""

from __future__ import annotations

import contextvars
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.runtime.arrays import cast
from s2sad.taping.tape.evaluator import Evaluator
from s2sad.taping.tape.table import DOUBLES, Buffer, NDArray, Place, View, repeats_elements

Slot = int | tuple[int, type]
"""A number's serial on the trace; with its class, unless it is a double."""
Address = Place | Slot | None
Step = tuple[Any, ...]
"""`step[0](sweep, step)` reverses it. If that function has an attribute `carefully`, it is in the plain
spelling and sees no enclosing derivative, and the attribute does the same without those limits."""

_MOST_FOR_BLAS = 4096


class Element(NamedTuple):
    """One element of an array, which a step read as a number."""

    array: Place
    index_: Any


def serial_of(address: Place | Slot) -> int:
    if isinstance(address, Place):
        return address.buffer.serial
    return address if isinstance(address, int) else address[0]


class _NeedsCare(Exception):
    """The plain spelling does not do for this sweep."""


class Sweep:
    """All its arithmetic goes through `outer`, so an enclosing derivative sees it."""

    def __init__(self, outer: Evaluator) -> None:
        self.outer = outer
        self.numbers: dict[int, Any] = {}
        self.shadows: dict[Buffer, NDArray] = {}
        self._is_careful = bool(outer.chain)
        self._caller = contextvars.copy_context()
        self._pulled: dict[int, Any] = {}
        """By step, what its pullback gave or raised in the plain pass. A careful pass does not ask again."""

    def run(self, trace: Sequence[Step]) -> None:
        """In the plain spelling; and if that gives a NaN, as `0 * inf` does, again in the careful one."""
        if not self._is_careful:
            seeds = dict(self.numbers), {buffer: each.copy() for buffer, each in self.shadows.items()}
            if self._run_plainly(trace):
                self._pulled.clear()
                return
            (self.numbers, self.shadows), self._is_careful = seeds, True
        for step in reversed(trace):
            (getattr(step[0], "carefully", None) or step[0])(self, step)

    def _run_plainly(self, trace: Sequence[Step]) -> bool:
        try:
            with np.errstate(all="ignore"):
                for step in reversed(trace):
                    step[0](self, step)
                return not _has_nan([*self.numbers.values(), *self.shadows.values()])
        except MemoryError:
            raise
        except Exception:  # Such as a ZeroDivisionError. A true fault is met again.
            return False

    def require_care(self) -> None:
        """For a step that must not be reversed twice."""
        if not self._is_careful:
            raise _NeedsCare

    def add(self, address: Address | Element, contribution: Any) -> None:
        if address is None or contribution is None:
            return
        outer = self.outer
        if type(address) is int:
            serial = address
            if type(contribution) not in DOUBLES:
                contribution = self._cast(contribution, float)
        elif isinstance(address, Place):
            return self._add_to_array(address, contribution)
        elif isinstance(address, Element):
            shadow, index = self.shadow(address.array), address.index_
            return outer.setitem(
                shadow, index, outer.binary("add", outer.getitem(shadow, index), contribution)
            )
        else:
            serial, cls = address  # type: ignore[misc]
            if type(contribution) is not cls:
                contribution = self._cast(contribution, cls)
        earlier = self.numbers.get(serial)
        self.numbers[serial] = contribution if earlier is None else outer.binary("add", earlier, contribution)

    def _cast(self, number: Any, cls: type) -> Any:
        if not self.outer.chain and type(number) is np.complex128 and cls in (float, complex):
            return number.real if cls is float else number
        number = self.outer.call(cast, number, dtype=cls)
        return self.outer.getitem(number, ()) if isinstance(number, np.ndarray) else number

    def take(self, address: Address) -> Any:
        """The adjoint, which is zero afterwards."""
        assert address is not None
        if isinstance(address, int):
            return self.numbers.pop(address, 0.0)
        if not isinstance(address, Place):
            return self.numbers.pop(address[0], address[1](0))
        shadow = self.shadow(address)
        if isinstance(address, Buffer):
            return self.shadows.pop(address)
        adjoint = self.outer.copy(shadow)
        if repeats_elements(shadow):  # Each element's adjoint counts once.
            is_first = np.zeros(shadow.size, bool)
            is_first[np.unique(_positions(address), return_index=True)[1]] = True
            adjoint = self.outer.binary("mul", adjoint, is_first.reshape(shadow.shape))
        self.outer.setitem(shadow, ..., 0.0)
        return adjoint

    def release(self, place: Place) -> NDArray | None:
        """The adjoint of a new array, if it has one. No earlier step knows the array, so its shadow goes."""
        if type(place) is Buffer:
            return self.shadows.pop(place, None)
        if place.buffer not in self.shadows:
            return None
        adjoint = self.shadow(place)
        if repeats_elements(adjoint):
            adjoint = self.take(place)
        del self.shadows[place.buffer]
        return adjoint

    def has(self, address: Address) -> bool:
        if isinstance(address, Place):
            return address.buffer in self.shadows
        return address is not None and serial_of(address) in self.numbers

    def shadow(self, place: Place) -> NDArray:
        buffer = place if type(place) is Buffer else place.buffer
        found = self.shadows.get(buffer)
        if found is None:
            found = self.shadows[buffer] = np.zeros(buffer.shape, buffer.dtype)
        return found if buffer is place else place.within(found)

    def through_copy(self, step: Step) -> None:
        _, target, source = step
        if self.has(target):
            self.add(source, self.take(target))

    def through_read(self, step: Step) -> None:
        _, slot, array, index = step
        adjoint = self.numbers.pop(slot if type(slot) is int else slot[0], None)
        if adjoint is not None and self._is_careful:
            self.add(Element(array, index), adjoint)
        elif adjoint is not None:
            self.shadow(array)[index] += adjoint

    def through_write(self, step: Step) -> None:
        _, array, index, slot = step
        if array.buffer in self.shadows:
            shadow = self.shadow(array)
            self.add(slot, self.outer.getitem(shadow, index))
            self.outer.setitem(shadow, index, 0.0)

    def through_assembly(self, step: Step) -> None:
        _, array, indices, slots = step
        if (adjoint := self.release(array)) is None:
            return
        numbers, is_plain = self.numbers, not self._is_careful and adjoint.dtype == np.float64
        for index, slot in zip(indices, slots):
            if is_plain and type(slot) is int:
                numbers[slot] = numbers.get(slot, 0.0) + adjoint.item(index)
            else:
                self.add(slot, self.outer.getitem(adjoint, index))

    def through_pullback(self, step: Step) -> None:
        _, pullback, targets, sources = step
        if not any(map(self.has, targets)):
            return
        cotangents = self._cotangents(targets, ())
        if self._is_careful and id(step) not in self._pulled:
            contributions = pullback(self.outer, cotangents)
        elif self._is_careful:
            contributions = self._pulled.pop(id(step))
        elif _has_nan(cotangents):
            raise _NeedsCare
        else:
            try:
                contributions = self._caller.run(pullback, self.outer, cotangents)
            except Exception as error:
                contributions = error
            self._pulled[id(step)] = contributions
        if isinstance(contributions, Exception):
            raise contributions
        for source, contribution in zip(sources, contributions, strict=True):
            self.add(source, contribution)

    def through_kernel(self, step: Step) -> None:
        _, code, saved, targets, sources, unused = step
        places = [source for source in sources if isinstance(source, Place)]
        if not any(map(self.has, targets)) and not any(place.buffer in self.shadows for place in places):
            return
        if not code.is_repeatable:
            self.require_care()
        cotangents = self._cotangents(targets, unused)
        for k in code.numpy_cotangents:  # A slot does not tell `float` from `np.float64`.
            if type(cotangents[k]) is float:
                cotangents[k] = self.outer.call(np.float64, cotangents[k])
        shadows = [self.shadow(place) for place in places]
        # A kernel adds to a shadow with `+=`, which would count a repeated element only once.
        apart = [k for k, shadow in enumerate(shadows) if not shadow.flags.forc and repeats_elements(shadow)]
        for k in apart:
            shadows[k] = np.zeros(places[k].shape, places[k].dtype)
        if self._is_careful or code.plain_backward is None:
            adjoints = self.outer.run(code.backward, *saved, *cotangents, *shadows)
        else:
            adjoints = code.plain_backward()(*saved, *cotangents, *shadows)
        for k in apart:
            self._add_to_array(places[k], shadows[k])
        numbers = [source for source in sources if not isinstance(source, Place)] if places else sources
        for source, adjoint in zip(numbers, adjoints, strict=True):
            self.add(source, adjoint)

    def _cotangents(self, targets: Sequence[Address], unused: Sequence[Any]) -> list[Any]:
        """The adjoints of new values. No earlier step knows them, so their shadows are dropped."""
        if len(targets) == 1 and isinstance(targets[0], Place) and self.has(targets[0]):
            return [self.release(targets[0])]
        zeros, cotangents = iter(unused), []
        for target in targets:
            if target is None:
                shape, dtype = next(zeros)
                cotangents.append(0.0 if dtype is float else np.zeros(shape, dtype))
            else:
                cotangents.append(self.take(target))
        for target in targets:
            if isinstance(target, View):
                self.shadows.pop(target.buffer, None)
        return cotangents

    def _add_to_array(self, place: Place, contribution: Any) -> None:
        if place.dtype.kind == "f" and np.iscomplexobj(contribution):
            contribution = self.outer.call(np.real, contribution)
        shadow = self.shadow(place)
        if isinstance(place, Buffer) or not repeats_elements(shadow):
            self.outer.binary("iadd", shadow, contribution)
            return
        whole, start = self.shadows[place.buffer], place.offset % place.dtype.itemsize
        elements = np.ndarray((whole.nbytes - start) // place.dtype.itemsize, place.dtype, whole, start)
        self.outer.call(np.add.at, elements, _positions(place), contribution)


def _has_nan(values: Iterable[Any]) -> bool:
    for value in values:
        if type(value) is np.ndarray:  # Each is one pass, and gives NaN only if an element is not finite.
            value = np.vdot(value, value) if value.size <= _MOST_FOR_BLAS else value.sum()
        if value != value:
            return True
    return False


def _positions(place: View) -> NDArray:
    """For each element, where in the buffer it is."""
    grids = np.indices(place.shape, sparse=True)
    offsets = sum((grid * stride for grid, stride in zip(grids, place.strides)), np.asarray(place.offset))
    return offsets // place.dtype.itemsize
