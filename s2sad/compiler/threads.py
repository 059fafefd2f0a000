"""Native directions on several cores. They are independent, so sharing them out changes no result."""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from time import perf_counter
from typing import Any

import numpy as np

from s2sad.compiler.executable import Run
from s2sad.interrupts import WAIT_SECONDS, cancellation, poll
from s2sad.runtime.ties import this_thread

LEAST_SECONDS = 2e-3
"""The least work that is worth a thread."""
LEAST_SECONDS_A_NUMBER = 5e-8
"""The least work, for each number of the seeds and derivatives, that is worth cutting and joining them."""


def cores() -> int:
    from s2sad.backend.native.runtime.threads import thread_limit  # Only native code is shared out.

    return thread_limit()


def _join_call(stop: threading.Event, tests: tuple[Any, Any]) -> None:
    cancellation.set(stop)
    this_thread.tie_test, this_thread.kink_test = tests


def in_threads(run: Run, seeds: int, values: int) -> Run:
    """`run(*inputs, *seeds, count) -> (*values, *derivatives)`, shared out if the last call was long."""
    seconds_each, is_warm = 0.0, False

    def share(inputs: tuple[Any, ...], start: int, stop: int) -> tuple[Any, ...]:
        nonlocal seconds_each, is_warm
        first = len(inputs) - 1 - seeds
        given = inputs[first:-1]
        if stop - start < inputs[-1]:
            given = tuple(np.ascontiguousarray(seed[..., start:stop]) for seed in given)
        began = perf_counter()
        results = run(*inputs[:first], *given, stop - start)
        taken, numbers = perf_counter() - began, sum(map(np.size, (*given, *results[values:])))
        pays = is_warm and taken > LEAST_SECONDS_A_NUMBER * numbers  # The first call may compile.
        seconds_each, is_warm = pays * taken / max(stop - start, 1), True
        return results

    def threaded(*inputs: Any) -> tuple[Any, ...]:
        count = inputs[-1]
        parts = min(count, int(seconds_each * count / LEAST_SECONDS))
        if parts < 2 or (parts := min(parts, cores())) < 2:
            return share(inputs, 0, count)
        ends = [count * k // parts for k in range(parts + 1)]
        stop = threading.Event()
        tests = this_thread.tie_test, this_thread.kink_test
        with ThreadPoolExecutor(parts - 1, "s2sad", _join_call, (stop, tests)) as pool:
            try:
                others = [pool.submit(share, inputs, *ends[k : k + 2]) for k in range(1, parts)]
                found = [share(inputs, *ends[:2])]
                while wait(others, timeout=WAIT_SECONDS).not_done:
                    poll()
                found += [other.result() for other in others]
            finally:
                stop.set()
        derivatives = zip(*(results[values:] for results in found), strict=True)
        return (*found[0][:values], *(np.concatenate(pieces, axis=-1) for pieces in derivatives))

    return threaded
