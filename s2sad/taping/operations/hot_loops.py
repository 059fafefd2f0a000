"""A loop starts dispatched. Once it is seen to be hot, the rest of it runs as one kernel."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

import numpy as np

from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations.kernel_calls import KernelCalls, NotCompiled
from s2sad.taping.rewrite.instrument import OUTLINED_LOOPS

HOT = 200
"""After this many trips in all, compiling a loop costs less than dispatching it."""


class LoopRun(Boundary):
    """One run of a loop. If a kernel finishes it, `results` are the new values of its variables."""

    def __init__(self, dispatcher: Dispatcher, kernels: KernelCalls, number: int) -> None:
        self.dispatcher, self.kernels, self.loop = dispatcher, kernels, OUTLINED_LOOPS[number]
        self.results: tuple[Any, ...] | None = None
        self.trips = 0

    def over(self, iterable: Any) -> Any:
        """For a `for` loop: the items that are to be dispatched."""
        if type(iterable) is range or (
            type(iterable) is np.ndarray and iterable.ndim and iterable.dtype.kind in "iufc"
        ):
            return self._until_finished(iterable)
        return iterable

    def _until_finished(self, sequence: Any) -> Iterator[Any]:
        count = len(sequence[: sys.maxsize])
        self.loop.trips += count
        for k in range(count):
            if self.loop.trips >= HOT and not k & (k - 1) and count - k > 1:
                rest = sequence[k:]
                given = (rest.start, rest.stop, rest.step) if type(rest) is range else (rest,)
                if self.finish(sys._getframe(1), "range" if type(rest) is range else "array", given):
                    return
            yield sequence[k] if type(sequence) is range else self.dispatcher.getitem(sequence, k)

    def goes_on(self) -> bool:
        """For a `while` loop, before each test."""
        self.loop.trips += 1
        self.trips += 1
        is_due = self.loop.trips >= HOT and not self.trips & (self.trips - 1)
        return not (is_due and self.finish(sys._getframe(1), "while", ()))

    def finish(self, frame: FrameType, form: str, given: tuple[Any, ...], maker: Any = range) -> bool:
        kernels, loop = self.kernels, self.loop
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
        self.results = results
        return True
