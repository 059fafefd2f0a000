"""The policy of `backend="auto"`: answer from Python, and move to native code once that will pay.

Compiling starts when Python has taken as long as it is expected to, so it at most doubles the time.
"""

from __future__ import annotations

import contextvars
import functools
import importlib.util
import logging
import sys
import threading
from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from s2sad.errors import NativeError
from s2sad.limits import deep_stack

if TYPE_CHECKING:
    from s2sad.backend.native import Plan

Run = Callable[..., tuple[Any, ...]]
logger = logging.getLogger("s2sad")

IMPORT_SECONDS = 0.5
LOAD_SECONDS = 0.05
COMPILE_SECONDS = 0.5
COMPILE_SECONDS_PER_STATEMENT = 0.01
TRIALS = 3


class Tunable(Protocol):
    run: Run
    careful: bool

    def plan(self) -> Plan: ...

    def native_run(self, plan: Plan) -> Run: ...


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
        if self.spent >= self.next_review and self.lock.acquire(blocking=self.jitted):
            try:
                if self.executable.run == self._measure:
                    self._review()
            finally:
                self.lock.release()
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
        if is_expected:
            return self._settle(self.native, "runs natively, as the function does")
        self.native = _heeding_errstate(self.native, self.python)
        self.executable.run = self._try_native
        return None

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
        last_chance = len(self.trials) >= TRIALS
        start = perf_counter()
        results = (self.python if last_chance else self.native)(*inputs)
        elapsed = perf_counter() - start
        if last_chance:
            self.latest = elapsed
        else:
            self.trials.append(elapsed)
        times = f"{min(self.trials) * 1e3:.3g} ms a call natively, {self.latest * 1e3:.3g} ms in Python"
        if min(self.trials) < self.latest:
            self._settle(self.native, f"runs natively: {times}")
        elif last_chance:
            self._settle(self.python, f"stays in Python: {times}")
        return results

    def _settle(self, run: Run, verdict: str) -> None:
        self.executable.run = run
        logger.info("%s %s", self.name, verdict)


def _heeding_errstate(native: Run, python: Run) -> Run:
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
