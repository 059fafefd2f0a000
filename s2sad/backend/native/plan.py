"""What is to be compiled: a function or two halves, whole or with calls back into Python."""

from __future__ import annotations

import importlib.util
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from s2sad.backend.native.callbacks.hosting import Hosting
from s2sad.backend.native.indexes import with_native_indexes
from s2sad.backend.native.loops.guesses import first_guesses, sizes_of
from s2sad.backend.native.loops.inlining import with_small_callees_inlined
from s2sad.backend.native.loops.memory_order import MemoryOrders
from s2sad.backend.native.loops.regions import Regions
from s2sad.backend.native.program import Unit, write_program
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.errors import NativeError
from s2sad.interrupts import uninterrupted
from s2sad.ir.calls import with_callees
from s2sad.ir.nodes import Function, Op, walk

if TYPE_CHECKING:
    from s2sad.backend.native.running import ForwardHalf, Native

_MOST_ATTEMPTS = 32


class Plan:
    """Of a forward half's results, the first `count` are seen, and the rest are for the backward half."""

    def __init__(self, functions: Sequence[Function], count: int = 0, hosting: Hosting | None = None) -> None:
        self.sources = list(functions if hosting else map(with_small_callees_inlined, functions))
        """What Python would run. Each of their effects is the very same operation in `functions`."""
        self.functions = list(map(with_native_indexes, self.sources))
        self.hosting, self.guesses = hosting, first_guesses()
        self.expected: Sequence[Any] = ()
        self.count = count if len(functions) > 1 else len(functions[0].body.results)

    @property
    def size(self) -> int:
        return sum(
            1 for function in self.functions for each in with_callees(function) for _ in walk(each.body)
        )

    def expecting(self, inputs: Sequence[Any]) -> Plan:
        """Leave out the guesses that these inputs would refute, which saves compiling twice."""
        self.guesses, self.expected = first_guesses(inputs), sizes_of(inputs)
        return self

    @uninterrupted
    def obstacle(self) -> NativeError | None:
        """Why it cannot be compiled. This does not import llvmlite."""
        layouts = None
        try:
            for unit in self._units(careful=False):
                layouts = write_program(unit, self.guesses, layouts).layouts
        except NativeError as obstacle:
            return obstacle
        return None

    @uninterrupted
    def hosted(self) -> Plan | None:
        """The same, with Python called for whatever is in the way; or None if that would not be right."""
        failed: set[Op] = set()
        for _ in range(_MOST_ATTEMPTS):
            try:
                hosting = Hosting(self.functions, self.count, failed)
            except Obstacle:
                return None
            plan = Plan(hosting.functions, self.count, hosting)
            plan.sources, plan.guesses, plan.expected = self.sources, self.guesses, self.expected
            if (obstacle := plan.obstacle()) is None:
                return plan
            if (culprit := hosting.original_of.get(obstacle.operation)) is None or culprit in failed:
                return None
            failed.add(culprit)
        return None

    @uninterrupted
    def compile(self, careful: bool = False, rejects_nans: bool = False) -> Native:
        """One function. Raises `NativeError`."""
        _require_llvmlite()
        from s2sad.backend.native.running import Native

        unit = replace(self._units(careful)[0], rejects_nans=rejects_nans)
        return self._ordered(Native(unit, guesses=self.guesses))

    @uninterrupted
    def compile_halves(self) -> tuple[Native | ForwardHalf, Native]:
        """In place of what it saves, if it saves anything, the forward half gives one `Saved`."""
        _require_llvmlite()
        from s2sad.backend.native.running import ForwardHalf, Native

        first, second = self._units(careful=True)
        if not first.saves:
            return self._ordered(Native(first, guesses=self.guesses)), Native(second)
        half = ForwardHalf(first, second, self.guesses)
        return self._ordered(half), half.backward

    def _ordered(self, native: Native) -> Native:
        original = (self.hosting.originals if self.hosting else self.functions)[0]
        native.run = MemoryOrders(original, self.count).kept(native.run)
        return native

    def _units(self, careful: bool) -> list[Unit]:
        if len(self.functions) == 1:
            return [Unit(self.functions[0], Regions(list(self.functions)), careful, expected=self.expected)]
        forward, backward = self.functions
        values = forward.body.results[self.count :]
        saved = backward.params[: len(values)]
        regions = Regions([forward, backward], zip(saved, values), self.count)
        first = Unit(forward, regions, True, saves=saved, expected=self.expected)
        return [first, Unit(backward, regions, True, loads=saved)]


def _require_llvmlite() -> None:
    if importlib.util.find_spec("llvmlite") is None:
        raise NativeError(
            "The native back end needs llvmlite.", 'Install it with: pip install "s2sad[native]"'
        )
