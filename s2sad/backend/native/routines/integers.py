"""Checks, and integer arithmetic that gives up rather than overflow."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.backend.native.loops.integers import SMALL
from s2sad.backend.native.routines.library import helper, nt, small_routine
from s2sad.runtime import schedule

small_routine(schedule.default_snapshots)
small_routine(schedule.steps_to_snapshot)


@helper
def trip_count(start: int, stop: int, step: int) -> int:
    return max(-((start - stop) // step), 0)


@helper
def is_small(x: int) -> Any:
    return np.uint64(x + SMALL) < 2 * SMALL


@helper
def small(x: int) -> int:
    nt.insist(is_small(x))
    return x


@helper
def natural(x: int) -> int:
    nt.insist(x >= 0)
    return x


@helper
def between(x: int, lowest: int, highest: int) -> int:
    nt.insist((x >= lowest) & (x <= highest))
    return x


@helper
def position(index: int, size: int) -> Any:
    """Where an index points in an axis. A negative one counts from the end."""
    wrapped = nt.choose(index < 0, index + size, index)
    nt.insist(np.uint64(wrapped) < np.uint64(size))
    return wrapped


@helper
def truncated(x: float) -> int:
    nt.insist(abs(x) < 2.0**63)
    return int(x)


@helper
def _unwrapped(outcome: tuple[int, bool]) -> int:
    nt.insist(not outcome[1])
    return outcome[0]


@helper
def exact_add(a: int, b: int) -> Any:
    return _unwrapped(nt.overflowing_add(a, b))


@helper
def exact_subtract(a: int, b: int) -> Any:
    return _unwrapped(nt.overflowing_subtract(a, b))


@helper
def exact_multiply(a: int, b: int) -> Any:
    return _unwrapped(nt.overflowing_multiply(a, b))


@helper
def small_product(a: int, b: int) -> Any:
    product, wraps = nt.overflowing_multiply(a, b)
    nt.guess_integers((not wraps) & is_small(product))
    return product


@helper
def _grown(count: int, size: int) -> Any:
    """The bytes of an array that has one more axis."""
    product, wraps = nt.overflowing_multiply(count, size)
    nt.insist((not wraps) & (np.uint64(product | size) < SMALL))
    return product


@helper
def exact_power(base: int, exponent: int) -> int:
    result, exponent = 1, natural(exponent)
    while exponent:
        if exponent & 1:
            result = exact_multiply(result, base)
        exponent >>= 1
        if exponent:
            base = exact_multiply(base, base)
    return result


@helper
def factorial(n: int) -> int:
    result = 1
    for factor in range(natural(n)):
        result = exact_multiply(result, factor + 1)
    return result


@helper
def comb(n: int, k: int) -> int:
    result = 1 if natural(k) <= natural(n) else 0
    for step in range(min(k, n - k)):
        result = exact_multiply(result, n - step) // (step + 1)
    return result


@helper
def isqrt(n: int) -> int:
    """Exact, since `n` is small."""
    return int(np.sqrt(np.float64(natural(n))))


@small_routine
def gcd(a: int, b: int) -> int:
    while b:
        a, b = b, a % b
    return abs(a)
