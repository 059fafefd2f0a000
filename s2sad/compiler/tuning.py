"""The policy of `backend="auto"`: answer from Python, and move to native code once that will pay.

Compiling starts when Python has taken as long as it is expected to, so it at most doubles the time. The
first native call is checked against Python.
"""

from __future__ import annotations

import contextvars
import functools
import importlib.util
import logging
import sys
import threading
from collections.abc import Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.compiler.cross_check import CrossCheck, Run, Tunable, Writes
from s2sad.errors import NativeError
from s2sad.limits import deep_stack

if TYPE_CHECKING:
    from s2sad.backend.native import Plan

logger = logging.getLogger("s2sad")

IMPORT_SECONDS = 0.5
LOAD_SECONDS = 0.05
COMPILE_SECONDS = 0.5
COMPILE_SECONDS_PER_STATEMENT = 0.01
TRIALS = 3
LONGEST_CHECKED_SECONDS = 0.005
"""Of native code for a function that Numba compiles anyway. Python may take some hundred times as long."""


class Tuner:
    """Stands in for an executable's `run` and times it, until the choice is made.

    After that it costs nothing.
    """

    def __init__(self, executable: Tunable, name: str, jitted: bool) -> None:
        self.executable, self.name, self.jitted = executable, name, jitted
        self.python = executable.run
        self.spent = 0.0
        self.latest = 0.0
        self.next_review = 0.0 if jitted else LOAD_SECONDS
        self.trials: list[float] = []
        self.checks, self.agrees = 0, False
        self.lock = threading.Lock()

    def start(self) -> None:
        self.executable.run = self._measure

    def counted(self, run: Run) -> Run:
        """`run`, with its time counted as this executable's."""

        def timed(*inputs: Any) -> tuple[Any, ...]:
            start = perf_counter()
            results = run(*inputs)
            self.spent += perf_counter() - start
            return results

        return timed

    def _measure(self, *inputs: Any) -> tuple[Any, ...]:
        # Other threads go on in Python while one compiles.
        if self.spent >= self.next_review and (self.jitted or not self.lock.locked()):
            with self.lock:
                if self.executable.run == self._measure:
                    self._review()
            return self.executable.run(*inputs)
        start = perf_counter()
        results = self.python(*inputs)
        self.latest = elapsed = perf_counter() - start
        self.spent += elapsed
        return results

    def _review(self) -> None:
        if sys.modules.get("numba") is None and not _is_installed("numba"):
            return self._settle(self.python, "stays in Python: Numba is not installed")
        try:
            with deep_stack():
                plan, cost = self._plan, self._cost_of_native_code()
            is_expected = self.jitted and plan.hosting is None
            if self.spent < cost and not is_expected:
                self.next_review = cost
                return None
            self.native = self.executable.native_run(plan)
        except (NativeError, ImportError, OSError) as obstacle:  # Numba may be installed, yet fail to load.
            return self._settle(self.python, f"stays in Python: {obstacle}")
        if not is_expected:
            self.native = heeding_errstate(self.native, self.python)
        self.executable.run = self._check_if_quick if is_expected else self._try_native
        return None

    def _check(self, *inputs: Any) -> tuple[Any, ...]:
        """Answer from Python, and see whether native code agrees."""
        if self.lock.locked():
            return self.python(*inputs)
        with self.lock:
            if self.executable.run == self._try_native and not self.agrees:
                check = self._cross_checked(inputs)
                if check.is_conclusive and not check.difference:
                    self.agrees = True
                    if check.trial.has_effects:  # The time is too short, as they were left out.
                        self.trials.clear()
                    else:
                        self._choose(last_chance=False)
                elif self.checks >= TRIALS and not check.is_conclusive:
                    self._settle(self.python, "stays in Python: native code gives up on these arguments")
                return check.results
        return self.executable.run(*inputs)

    def _check_if_quick(self, *inputs: Any) -> tuple[Any, ...]:
        before, start = Writes(self.executable, inputs), perf_counter()
        results = self.native(*inputs)
        if perf_counter() - start > LONGEST_CHECKED_SECONDS:
            self.checks += 1  # The next may be quicker, if this one had to compile again.
            if self.checks >= TRIALS:
                self._settle(
                    self.native, "runs natively, as the function does; Python is too slow to check it"
                )
            return results
        before.restore()
        with np.errstate(all="ignore"):
            check = self._cross_checked(inputs)
        if not check.difference and (check.is_conclusive or self.checks >= TRIALS):
            self._settle(self.native, "runs natively, as the function does")
        return check.results

    def _cross_checked(self, inputs: Sequence[Any]) -> CrossCheck:
        def timed(*inputs: Any) -> tuple[Any, ...]:
            start = perf_counter()
            results = self.native(*inputs)
            self.trials[:] = [perf_counter() - start]
            return results

        check = CrossCheck(self.executable, self._plan, self.python, timed, inputs)
        self.checks += 1
        if check.difference:
            self._settle(self.python, f"stays in Python, as native code disagrees: {check.difference}")
        return check

    @functools.cached_property
    def _plan(self) -> Plan:
        whole = self.executable.plan()
        if (obstacle := whole.obstacle()) is None:
            return whole
        if (hosted := whole.hosted()) is None:
            raise obstacle
        what = NativeError(obstacle.why, calls=obstacle.calls)
        logger.info(
            "%s is held back by a line that stays in Python; the rest can be native. %s", self.name, what
        )
        return hosted

    def _cost_of_native_code(self) -> float:
        cost = 0.0 if "numba" in sys.modules else IMPORT_SECONDS
        if self._plan.is_cached(self.executable.careful):
            return cost + LOAD_SECONDS
        return cost + COMPILE_SECONDS + COMPILE_SECONDS_PER_STATEMENT * self._plan.size

    def _try_native(self, *inputs: Any) -> tuple[Any, ...]:
        """Time native calls. If none beats Python, time Python again, as the problem may have grown since."""
        if not self.agrees:
            return self._check(*inputs)
        last_chance = len(self.trials) >= TRIALS
        start = perf_counter()
        results = (self.python if last_chance else self.native)(*inputs)
        elapsed = perf_counter() - start
        if last_chance:
            self.latest = elapsed
        else:
            self.trials.append(elapsed)
        self._choose(last_chance)
        return results

    def _choose(self, last_chance: bool) -> None:
        times = f"{min(self.trials) * 1e3:.3g} ms a call natively, {self.latest * 1e3:.3g} ms in Python"
        if min(self.trials) < self.latest:
            self._settle(self.native, f"runs natively: {times}")
        elif last_chance:
            self._settle(self.python, f"stays in Python: {times}")

    def _settle(self, run: Run, verdict: str) -> None:
        self.executable.run = run
        logger.info("%s %s", self.name, verdict)


def heeding_errstate(native: Run, python: Run) -> Run:
    """Native code ignores `np.errstate`, so a call for which NumPy is told to raise runs in Python."""
    context = contextvars.Context()
    context.run(np.seterr)
    (state,) = context  # Reading NumPy's context variable is far cheaper than `geterr`.
    last: tuple[Any, Run] = (object(), python)

    def run(*inputs: Any) -> tuple[Any, ...]:
        nonlocal last
        seen, chosen = last
        if (present := state.get()) is not seen:
            chosen = native if set(np.geterr().values()) <= {"ignore", "warn"} else python
            last = present, chosen
        return chosen(*inputs)

    return run


def _is_installed(package: str) -> bool:
    try:
        return importlib.util.find_spec(package) is not None
    except (ImportError, ValueError):
        return False
