"""The policy of `backend="auto"`: answer from Python, and move to native code once that will pay.

Compiling starts in the background when Python has taken as long as it is expected to, so it at most doubles
the processor's time. The first native call is checked against Python.

One call may be longer than compiling. If its trip counts show that, it waits for native code. If they do not,
and it has no effects, it is abandoned when it has run that long, and starts again natively.
"""

from __future__ import annotations

import contextvars
import functools
import importlib.util
import logging
import math
import threading
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from s2sad.compiler.auto import workload
from s2sad.compiler.auto.cross_check import CrossCheck, Run, Tunable, Writes
from s2sad.compiler.auto.deadlines import run_within
from s2sad.errors import NativeError
from s2sad.interrupts import compiling, uninterrupted
from s2sad.ir.nodes import Function
from s2sad.limits import deep_stack
from s2sad.progress import showing_progress

if TYPE_CHECKING:
    from s2sad.backend.native import Plan

logger = logging.getLogger("s2sad")

COMPILE_SECONDS = 0.15
COMPILE_SECONDS_PER_STATEMENT = 0.003
CALLBACK_SECONDS = 2e-6
PATIENCE_WITH_ARRAYS = 4
"""Work on arrays may gain nothing natively, so such a call is abandoned only after so many times as long."""
TRIALS = 3
LONGEST_CHECKED_SECONDS = 0.005
"""Of native code that is known to be the faster. Python may take some hundred times as long."""


class Tuned(Tunable, Protocol):
    function: Function
    is_repeatable: bool
    verdict: str


def in_background(job: Callable[[], None]) -> threading.Thread | None:
    """Python waits for the thread before it exits, since LLVM must not be torn down while it works."""
    thread = threading.Thread(target=job, name="s2sad", daemon=False)
    try:
        thread.start()
    except RuntimeError as error:  # There are no threads to be had.
        if isinstance(error.__context__, KeyboardInterrupt):  # Or `start` was interrupted as it waited.
            raise error.__context__ from None
        job()
        return None
    return thread


class Tuner:
    """Stands in for an executable's `run` and times it, until the choice is made.

    After that it costs nothing.
    """

    def __init__(self, executable: Tuned, jitted: bool) -> None:
        function = executable.function
        self.executable, self.name, self.jitted = executable, function.name, jitted
        self.python = executable.run
        self.cost = COMPILE_SECONDS + COMPILE_SECONDS_PER_STATEMENT * workload.size(function)
        self.least_seconds = workload.least_cost(function) if workload.repeats(function) else None
        self.is_scalar = self.least_seconds is not None and workload.is_scalar(function)
        self.patience = math.inf
        if self.least_seconds is not None and executable.is_repeatable:
            self.patience = self.cost * (1 if self.is_scalar else PATIENCE_WITH_ARRAYS)
        self.spent = self.latest = 0.0
        self.job: threading.Thread | None = None
        self.native: Any = None
        self.is_reviewed = self.agrees = False
        self.trusts_long_calls = True
        """Until one has run natively, and not been clearly faster than Python."""
        self.trials: list[float] = []
        self.checks = 0
        self.lock = threading.Lock()

    def start(self) -> None:
        """Where the user's own code is native, Python would be a surprise."""
        self.executable.run = self._when_compiled if self.jitted else self._measure

    def counted(self, run: Run) -> Run:
        """`run`, with its time counted as this executable's."""

        def timed(*inputs: Any) -> tuple[Any, ...]:
            start = perf_counter()
            results = run(*inputs)
            self.spent += perf_counter() - start
            return results

        return timed

    def _when_compiled(self, *inputs: Any) -> tuple[Any, ...]:
        self._review_now(inputs)
        return self.executable.run(*inputs)

    def _measure(self, *inputs: Any) -> tuple[Any, ...]:
        if self.spent >= self.cost and not self.is_reviewed and not self._is_compiling():
            self.job = in_background(functools.partial(self._review_unless_exiting, inputs))
        if self.is_reviewed:
            return self.executable.run(*inputs)
        if self.least_seconds is not None and self.least_seconds(*inputs) > self.cost:
            return self._when_compiled(*inputs)
        start = perf_counter()
        if self.patience == math.inf:
            results = self.python(*inputs)
        elif (results := run_within(self.patience, self.python, inputs)) is None:
            self._review_now(inputs)
            is_unchecked = self.executable.run == self._try_native and not self.agrees
            return self._unchecked(inputs, self.patience) if is_unchecked else self.executable.run(*inputs)
        elapsed = perf_counter() - start
        self.spent += elapsed
        if self.job is None or not self.latest:  # Otherwise it may have shared the GIL with the compiler.
            self.latest = elapsed
        return results

    def _is_compiling(self) -> bool:
        return self.job is not None and self.job.is_alive()  # After a fork it is not, and is started again.

    def _unchecked(self, inputs: Sequence[Any], least: float) -> tuple[Any, ...]:
        """Natively, a call that would take Python at least so long."""
        start = perf_counter()
        results: tuple[Any, ...] = self.native(*inputs)
        self.trusts_long_calls = self.is_scalar or perf_counter() - start < least
        if self.trusts_long_calls and self._plan.hosting is None:
            self.executable.run = self._check_if_quick
        logger.info("%s ran natively at once, as Python would take over %.2g s", self.name, least)
        return results

    @functools.cached_property
    def _callback_seconds(self) -> Callable[..., float]:
        from s2sad.backend.native.callbacks.callback import call_back

        return workload.least_cost(
            self._plan.functions[0], lambda op: CALLBACK_SECONDS * (op.function is call_back)
        )

    def _review_now(self, inputs: Sequence[Any]) -> None:
        with showing_progress(f"making native code for {self.name}"):
            self._review_whole(inputs)

    @uninterrupted
    def _review_whole(self, inputs: Sequence[Any]) -> None:
        with compiling:
            self._review(inputs)

    @uninterrupted
    def _review_unless_exiting(self, inputs: Sequence[Any]) -> None:
        with compiling:
            try:
                if threading.main_thread().is_alive():
                    self._review(inputs)
                else:
                    self._settle(self.python, "stays in Python, which is exiting")
            except Exception as error:  # Nobody is there to be told, and Python gives the same answers.
                self._settle(self.python, f"stays in Python: {error!r}")
            self.is_reviewed = True

    def _review(self, inputs: Sequence[Any]) -> None:
        """Compile, and rebind `run`."""
        if self.is_reviewed:
            return
        try:
            if importlib.util.find_spec("llvmlite") is None:
                raise ImportError("llvmlite is not installed")
            with deep_stack():
                self._plan = self._make_plan().expecting(inputs)
            native = self.executable.native_run(self._plan)
        except (NativeError, ImportError, OSError) as obstacle:  # It may be installed, yet fail to load.
            self._settle(self.python, f"stays in Python: {obstacle}")
        else:
            is_expected = self.jitted and self._plan.hosting is None
            self.native = native if is_expected else heeding_errstate(native, self.python)
            self.executable.run = self._check_if_quick if is_expected else self._try_native
        self.is_reviewed = True

    def _make_plan(self) -> Plan:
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

    def _check(self, *inputs: Any) -> tuple[Any, ...]:
        """Answer from Python, and see whether native code agrees."""
        least = self.least_seconds(*inputs) if self.least_seconds and self.trusts_long_calls else 0.0
        if least > self.cost and (self._plan.hosting is None or self._callback_seconds(*inputs) < least / 4):
            return self._unchecked(inputs, least)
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
        results: tuple[Any, ...] = self.native(*inputs)
        if perf_counter() - start > LONGEST_CHECKED_SECONDS:
            self.checks += 1  # The next may be quicker, if this one had to compile again.
            if self.checks >= TRIALS:
                self._settle(self.native, "runs natively; Python is too slow to check it")
            return results
        before.restore()
        with np.errstate(all="ignore"):
            check = self._cross_checked(inputs)
        if not check.difference and (check.is_conclusive or self.checks >= TRIALS):
            self._settle(self.native, "runs natively" + ", as the function does" * self.jitted)
        return check.results

    def _cross_checked(self, inputs: Sequence[Any]) -> CrossCheck:
        def timed(*inputs: Any) -> tuple[Any, ...]:
            start = perf_counter()
            results: tuple[Any, ...] = self.native(*inputs)
            self.trials[:] = [perf_counter() - start]
            return results

        check = CrossCheck(self.executable, self._plan, self.python, timed, inputs)
        self.checks += 1
        if check.difference:
            self._settle(self.python, f"stays in Python, as native code disagrees: {check.difference}")
        return check

    def _try_native(self, *inputs: Any) -> tuple[Any, ...]:
        """Time native calls. If none beats Python, time Python again, as the problem may have grown since."""
        if not self.agrees:
            return self._check(*inputs)
        last_chance = len(self.trials) >= TRIALS
        start = perf_counter()
        results: tuple[Any, ...] = (self.python if last_chance else self.native)(*inputs)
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
        self.executable.run, self.executable.verdict = run, verdict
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
