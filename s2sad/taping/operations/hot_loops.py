"""A loop starts dispatched. Once it is seen to be hot, the rest of it runs as one kernel."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from types import FrameType
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.taping.operations.kernel_calls import MOST_FAILURES, NotCompiled, try_kernel
from s2sad.taping.rewrite.instrument import OUTLINED_LOOPS
from s2sad.taping.tape.search import Boundary

if TYPE_CHECKING:
    from s2sad.taping.session import Session

HOT = 200
"""After this many trips in all, compiling a loop costs less than dispatching it."""


class LoopRun(Boundary):
    """One run of a loop. If a kernel finishes it, `results` are the new values of its variables."""

    def __init__(self, session: Session, outlined_loop: int) -> None:
        self.session, self.outlined_loop = session, OUTLINED_LOOPS[outlined_loop]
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
        self.outlined_loop.trips += count
        for k in range(count):
            if self.outlined_loop.trips >= HOT and not k & (k - 1) and count - k > 1:
                rest = sequence[k:]
                given = (rest.start, rest.stop, rest.step) if type(rest) is range else (rest,)
                if self._finish(sys._getframe(1), "range" if type(rest) is range else "array", given):
                    return
            yield sequence[k] if type(sequence) is range else self.session.getitem(sequence, k)

    def goes_on(self) -> bool:
        """For a `while` loop, before each test."""
        self.outlined_loop.trips += 1
        self.trips += 1
        is_due = self.outlined_loop.trips >= HOT and not self.trips & (self.trips - 1)
        return not (is_due and self._finish(sys._getframe(1), "while", ()))

    def _finish(self, frame: FrameType, form: str, given: tuple[Any, ...], maker: Any = range) -> bool:
        session, outlined_loop = self.session, self.outlined_loop
        if not session.uses_kernels:
            return False
        function = outlined_loop.function(form, frame.f_globals)
        if session.failures[function.__code__] >= MOST_FAILURES:
            return False
        variables = frame.f_locals
        if not all(name in variables for name in outlined_loop.inputs):
            return False
        args = (*given, *[variables[name] for name in outlined_loop.inputs], *[maker] * (form == "range"))
        results = try_kernel(session, function, args, {}, helper=True, watched=outlined_loop.guarded)
        if type(results) is NotCompiled:
            session.failures[function.__code__] += 1
            return False
        self.results = results
        return True
