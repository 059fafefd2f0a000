"""A loop starts dispatched. Once it is seen to be hot, the rest of it runs as one kernel."""

from __future__ import annotations

import dataclasses
import itertools
import sys
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import Any

import numpy as np

from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations.kernel_calls import KernelCalls, NotCompiled
from s2sad.taping.rewrite.instrument import OUTLINED_LOOPS
from s2sad.taping.rewrite.outlining import OutlinedLoop

HOT = 200
"""After this many trips in all, compiling a loop costs less than dispatching it."""
_ATTEMPTS = (0, 1, 2, 16, HOT)
"""The trips before which a kernel is tried. The first few may change the types of the variables."""
_FEW = 3
"""So few trips are done by the time that a kernel has been found and started."""
_ALWAYS, _ENDLESS = itertools.repeat(True), range(sys.maxsize)


@dataclasses.dataclass(eq=False, repr=False)
class HotLoops(Boundary):
    """If a kernel finishes a loop, it leaves the new values of the loop's variables in `finished`."""

    dispatcher: Dispatcher
    kernels: KernelCalls
    finished: list[tuple[Any, ...]] = dataclasses.field(default_factory=list)

    def items(self, label: str, iterable: Any, cells: Any) -> Any:
        """For a `for` loop: the items that are to be dispatched. `cells` is for checkpointing."""
        cls = type(iterable)
        if cells:
            iterable = self.dispatcher.items_of_loop(label, iterable, cells, sys._getframe(1))
            cls = type(iterable)
        if cls is list or cls is tuple:
            return iterable
        is_sized = cls is range or (cls is np.ndarray and iterable.ndim and iterable.dtype.kind in "iufc")
        if is_sized and (loop := OUTLINED_LOOPS.get(label)):
            count = len(iterable[: sys.maxsize])
            loop.trips += count
            if loop.trips >= HOT and count > _FEW:
                return itertools.chain.from_iterable(self._stretches(loop, iterable, count))
        return iterable if cls is range else self.dispatcher.iterate(iterable)

    def _stretches(self, loop: OutlinedLoop, sequence: Any, count: int) -> Iterator[Iterable[Any]]:
        starts = [start for start in _ATTEMPTS if start < count - 1]
        for start, stop in itertools.zip_longest(starts, starts[1:]):
            rest = sequence[start:]
            given = (rest.start, rest.stop, rest.step) if type(rest) is range else (rest,)
            if self.finish(loop, sys._getframe(1), "range" if type(rest) is range else "array", given):
                return
            yield self.dispatcher.iterate(sequence[start:stop])

    def trips(self, label: str, cells: Any) -> Any:
        """For a `while` loop: an item for each trip that is to be dispatched, if its test holds."""
        if cells:
            watched = self.dispatcher.items_of_loop(label, _ENDLESS, cells, sys._getframe(1))
            if watched is not _ENDLESS:
                return watched
        if (loop := OUTLINED_LOOPS.get(label)) is None:
            return _ALWAYS
        if loop.trips < 0:
            loop.trips += 1
            return itertools.chain(range(HOT), self._until_finished(loop, HOT))
        return self._until_finished(loop, 0)

    def _until_finished(self, loop: OutlinedLoop, done: int) -> Iterator[bool]:
        is_hot = False
        for trip in range(done, HOT + 1):
            loop.trips += 1
            is_hot = is_hot or loop.trips >= HOT
            is_due = trip == HOT or (is_hot and trip in _ATTEMPTS)
            if is_due and self.finish(loop, sys._getframe(1), "while", ()):
                return
            yield True
        yield from _ALWAYS

    def finish(
        self, loop: OutlinedLoop, frame: FrameType, form: str, given: tuple[Any, ...], maker: Any = range
    ) -> bool:
        kernels, loop.trips = self.kernels, -5 * HOT  # If it is no kernel, it is left alone for a while.
        if not kernels.is_enabled:
            return False
        function = loop.function(form, frame.f_globals)
        if not kernels.is_worth_trying(function.__code__):
            return False
        variables = frame.f_locals
        if not all(name in variables for name in loop.inputs):
            return False
        args = (*given, *[variables[name] for name in loop.inputs], *[maker] * (form == "range"))
        results = kernels.try_kernel(function, args, {}, helper=True, in_try=loop.guarded)
        if type(results) is NotCompiled:
            kernels.failures[function.__code__] += 1
            return False
        self.finished.append(results)
        loop.trips = HOT
        return True
