"""Checks that the contenders agree, then times them."""

import time
from itertools import repeat

import numpy as np

from benchmarks.columns import COLUMNS, GRADIENTS, Absent, flat
from s2sad.testing.differences import extrapolated_slope, random_direction
from s2sad.testing.vectors import VectorFunction


def best_times(calls, seconds, rounds=5):
    """The best time for a call of each, given about `seconds`. They take turns, to meet the same noise."""
    counts, best = dict.fromkeys(calls, 1), dict.fromkeys(calls, np.inf)
    spent = dict.fromkeys(calls, 0.0)
    for turn in range(rounds + 1):
        for name, call in calls.items():
            if turn < 2 or spent[name] < 3 * seconds:
                start = time.perf_counter()
                for _ in repeat(None, counts[name]):
                    call()
                taken = time.perf_counter() - start
                spent[name] += taken
                best[name] = min(best[name], taken / counts[name])
                counts[name] = max(int(seconds / rounds / best[name]), 1)
    return best


def check_agreement(function, args, calls):
    """Each value must be the function's. Gradients must agree with each other and with finite differences."""
    reference = VectorFunction(function, args, 0)
    direction = random_direction(reference, np.random.default_rng(0))
    slope, error = extrapolated_slope(reference, direction) if GRADIENTS.keys() & calls.keys() else (0, 0)
    first = None
    for name, call in calls.items():
        what = f"{function.__name__}: {name} disagrees"
        value, gradient = call() if name in GRADIENTS else (call(), None)
        np.testing.assert_allclose(flat(value), reference.value, rtol=1e-9, err_msg=f"{what} on the value")
        if gradient is not None:
            gradient = flat(gradient)
            first = gradient if first is None else first
            allowed = float(10 * error[0] + 1e-6 * np.abs(gradient) @ np.abs(direction))
            np.testing.assert_allclose(
                gradient @ direction, slope[0], 0, allowed, err_msg=f"{what} with differences"
            )
            np.testing.assert_allclose(gradient, first, 0, 1e-9 * np.max(np.abs(first)), err_msg=what)


def measure(workload, columns, seconds):
    """By column: seconds a call, `[seconds]` for a hundredth of the work, or why there is no time."""
    row, calls, smaller = {}, {}, {}
    args = workload.arguments()
    for name in columns:
        shrinks = name == "autograd" and workload.hundredth
        if workload.family == "array_code" and name in ("njit", "autograd"):  # Both would need rewrites.
            row[name] = ""
            continue
        try:
            call = COLUMNS[name](workload.function, workload.hundredth() if shrinks else args)
            (smaller if shrinks else calls)[name] = call
        except Absent as reason:
            row[name] = str(reason)
    check_agreement(workload.function, args, calls)
    if smaller:
        check_agreement(workload.function, workload.hundredth(), smaller)
    for name, taken in best_times(calls | smaller, seconds).items():
        row[name] = [taken] if name in smaller else taken
    return row
