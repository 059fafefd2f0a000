"""One call, made in Python and again natively, to see that they agree before `backend="auto"` moves.

Python goes first, and the caller gets its results and its writes. Native code is handed what each effect
gave in Python, so nothing is printed or drawn twice.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from s2sad.backend.trials import Inconclusive, Trial
from s2sad.ir.nodes import walk
from s2sad.ir.types import dtype_of
from s2sad.runtime.arrays import snapshot

if TYPE_CHECKING:
    from s2sad.backend.native import Plan

Run = Callable[..., tuple[Any, ...]]
NDArray = np.ndarray[Any, Any]
_ROUNDINGS = 1000
"""How many times the effect of one rounding two honest results may differ by."""
_NUDGES = 3


class Tunable(Protocol):
    """What the choice of back end needs of an executable."""

    run: Run
    careful: bool
    written: list[int]

    def plan(self) -> Plan: ...

    def native_run(self, plan: Plan) -> Run: ...

    def outcome(self, inputs: Sequence[Any], results: Sequence[Any]) -> dict[str, Any]: ...


class Writes:
    """What the inputs that a call may write hold now."""

    def __init__(self, executable: Tunable, inputs: Sequence[Any]) -> None:
        arrays = (inputs[k] for k in executable.written)
        self.arrays = [x for x in arrays if isinstance(x, np.ndarray) and x.flags.writeable]
        self.contents = [array.copy() for array in self.arrays]

    def restore(self) -> None:
        for array, contents in zip(self.arrays, self.contents):
            array[...] = contents


class CrossCheck:
    """`results` are Python's. If the check `is_conclusive`, `difference` says what differs, or is empty."""

    def __init__(
        self, executable: Tunable, plan: Plan, python: Run, native: Run, inputs: Sequence[Any]
    ) -> None:
        self.executable, self.native, self.trial = executable, native, Trial(plan.hosting)
        self.epsilon = _coarsest_epsilon(plan)
        self.before = Writes(executable, inputs)
        if self.trial.has_effects:
            python = native  # While the trial records, this leaves everything to Python.
        with self.trial.recording():
            self.results = python(*inputs)
        after = Writes(executable, inputs)
        self.is_conclusive, self.difference = True, ""
        try:
            with np.errstate(all="ignore"):
                self.difference = self._compared(inputs)
        except (Inconclusive, MemoryError):
            self.is_conclusive = False
        finally:
            after.restore()

    def _compared(self, inputs: Sequence[Any]) -> str:
        expected = self._observed(inputs, self.results)
        self.before.restore()
        found = self._natively(inputs)
        nudged: list[dict[str, NDArray]] = []
        for name in [name for name in expected if name in found]:
            a, b = expected[name], found[name]
            if a.shape != b.shape:
                return f"{name} has shape {b.shape} natively, and {a.shape} in Python"
            if (apart := self._apart(a, b)).any() and not nudged:
                nudged = [self._natively(self._nudged(inputs, seed)) for seed in range(_NUDGES)]
            for other in (each[name] for each in nudged if name in each and apart.any()):
                apart &= other.shape == b.shape and ~_within_reach(a, b, other)
            if apart.any():
                return f"{name} has {b[apart][0]} natively, and {a[apart][0]} in Python"
        return ""

    def _natively(self, inputs: Sequence[Any]) -> dict[str, NDArray]:
        with self.trial.replaying():
            try:
                return self._observed(inputs, self.native(*inputs))
            except (ArithmeticError, LookupError, ValueError):  # From a call back into Python.
                raise Inconclusive from None

    def _observed(self, inputs: Sequence[Any], results: Sequence[Any]) -> dict[str, NDArray]:
        values = {f"input {k}": snapshot(inputs[k]) for k in self.executable.written}
        values |= self.executable.outcome(inputs, results)
        numbers = (np.ndarray, np.number, np.bool_, int, float, complex)
        arrays = {name: np.array(x) for name, x in values.items() if isinstance(x, numbers)}
        return {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}

    def _apart(self, a: NDArray, b: NDArray) -> NDArray:
        apart = (a != b) & ((a == a) | (b == b))
        if a.dtype.kind in "fc" or b.dtype.kind in "fc":
            tolerance = self.epsilon**0.5 * _sizes(a) + _ROUNDINGS * self.epsilon * _sizes(a).max(initial=0)
            apart &= ~(abs(a - b) <= tolerance)
        return np.array(apart)

    def _nudged(self, inputs: Sequence[Any], seed: int) -> list[Any]:
        """The inputs, moved by a few roundings. At a minimum, or in chaos, that changes every digit."""
        random, nudged = np.random.default_rng(seed), list(inputs)
        self.before.restore()
        for k, x in enumerate(inputs):
            if isinstance(x, (np.ndarray, np.inexact, float, complex)) and np.result_type(x).kind in "fc":
                factors = 1 + self.epsilon * random.choice([-8, -5, -3, 2, 4, 7], np.shape(x))
                if not isinstance(x, np.ndarray):
                    nudged[k] = type(x)(x * factors)
                elif any(x is array for array in self.before.arrays):
                    x *= factors
                elif not any(np.may_share_memory(x, array) for array in self.before.arrays):
                    nudged[k] = np.multiply(x, factors, out=np.empty_like(x))
        return nudged


def _sizes(values: NDArray) -> NDArray:
    return np.where(np.isfinite(values), abs(values * 1.0), 0.0)


def _within_reach(a: NDArray, b: NDArray, other: NDArray) -> NDArray:
    """Whether rounding explains the step from `b` to `a`, given that it can take `b` to `other`."""
    reach = _ROUNDINGS * _sizes(other * 1.0 - b).max(initial=0)
    return np.array((abs(a * 1.0 - b) <= reach) | (np.isfinite(other) != np.isfinite(b)))


def _coarsest_epsilon(plan: Plan) -> float:
    functions = plan.hosting.originals if plan.hosting else plan.functions
    made = [var for function in functions for statement in walk(function.body) for var in statement.outs]
    dtypes = {dtype_of(var.type) for var in (*functions[0].params, *made)} | {np.dtype(float)}
    return max(float(np.finfo(x.char).eps) for x in dtypes if x is not None and x.kind in "fc")
