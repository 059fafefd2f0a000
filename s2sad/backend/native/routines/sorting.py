"""Sorting and searching. As in NumPy, a NaN comes after every number."""

from __future__ import annotations

from typing import Any

from s2sad.backend.native.routines.library import helper, nt, routine, small_routine


@helper
def _precedes(a: Any, b: Any) -> Any:
    return (a < b) | ((b != b) & (a == a))


@routine
def argsort(pool: int, keys: Any, out: Any, may_tie: bool) -> None:
    """A merge sort, which keeps ties in their order."""
    n = keys.shape[0]
    old, new, width = nt.scratch(pool, (n,), out), nt.scratch(pool, (n,), out), 1
    for k in range(n):
        old[k] = k
    while width < n:
        for start in range(0, n, 2 * width):
            middle, stop = min(start + width, n), min(start + 2 * width, n)
            left, right = start, middle
            for k in range(start, stop):
                if left < middle and (right == stop or not _precedes(keys[old[right]], keys[old[left]])):
                    new[k], left = old[left], left + 1
                else:
                    new[k], right = old[right], right + 1
        old, new, width = new, old, 2 * width
    for k in range(n):
        out[k] = old[k]
        nt.insist(may_tie or k == 0 or _precedes(keys[old[k - 1]], keys[old[k]]))
    nt.release(old)
    nt.release(new)


@helper
def search(table: Any, x: Any, right: bool, guess: float) -> Any:
    """It looks first between the two entries that `guess` lies between."""
    if (guess >= 0) & (guess < table.shape[0] - 1):
        k = int(guess)
        if (table[k] <= x) & (x < table[k + 1]) if right else (table[k] < x) & (x <= table[k + 1]):
            return k + 1
    return _bisect(table, x, right)


@small_routine
def _bisect(table: Any, x: Any, right: bool) -> Any:
    low, high = 0, table.shape[0]
    while low < high:
        middle = (low + high) >> 1
        if not _precedes(x, table[middle]) if right else _precedes(table[middle], x):
            low = middle + 1
        else:
            high = middle
    return low
