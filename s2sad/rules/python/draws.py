"""Random choices in terms of a few plain draws. Each takes from the generator just what the real one takes.

The standard library's distributions need nothing here: their own source is compiled.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.runtime import markers

_MOST_SCANNED = 32
_TOLERANCE = 1e-8
"""NumPy lets probabilities miss a sum of one by a little more than this."""


def standard_gauss(rng: Any) -> Any:
    """`rng.gauss(0.0, 1.0)`. The front end knows this function, and the four that follow."""
    raise NotImplementedError


def below(rng: Any, count: Any) -> Any:
    """`rng.randrange(count)`"""
    raise NotImplementedError


def item_at(sequence: Any, position: Any) -> Any:
    """`sequence[position]`, which may be of a range."""
    raise NotImplementedError


def positions(rng: Any, count: Any, size: Any, replace: Any, p: Any) -> Any:
    """NumPy's own `rng.choice(count, size, replace, p)`"""
    raise NotImplementedError


def order(rng: Any, count: Any) -> Any:
    """NumPy's own `rng.permutation(count)`"""
    raise NotImplementedError


def gauss(self: Any, mu: Any = 0.0, sigma: Any = 1.0) -> Any:
    return mu + standard_gauss(self) * sigma


def randrange(self: Any, start: Any, stop: Any = None, step: Any = 1) -> Any:
    if stop is None:
        return below(self, int(start))
    if step == 0:
        raise ValueError("zero step for randrange()")
    if step == 1:
        return int(start) + below(self, int(stop - start))
    return int(start + step * below(self, int((stop - start + step - (1 if step > 0 else -1)) // step)))


def randint(self: Any, a: Any, b: Any) -> Any:
    return randrange(self, a, b + 1)


def choice(self: Any, seq: Any) -> Any:
    if len(seq) == 0:
        raise IndexError("Cannot choose from an empty sequence")
    return item_at(seq, below(self, len(seq)))


def shuffle(self: Any, x: Any) -> None:
    i = len(x) - 1
    while True:
        if i < 1:
            return
        j = below(self, i + 1)
        x[i], x[j] = x[j], x[i]
        i -= 1


def sample(self: Any, population: Any, k: Any) -> Any:
    count = len(population)
    if k < 0 or k > count:
        raise ValueError("Sample larger than population or is negative")
    largest_pool = 21 + (4 ** max(math.ceil(math.log(k * 3, 4)), 0) if k > 5 else 0)
    chosen = _from_pool(self, count, k) if count <= largest_pool else _until_distinct(self, count, k)
    return [item_at(population, int(chosen[i])) for i in range(k)]


def _from_pool(rng: Any, count: Any, k: Any) -> Any:
    pool, chosen = np.arange(count), np.empty(k, np.int64)
    for i in range(len(chosen)):
        j = below(rng, count - i)
        chosen[i], pool[j] = pool[j], pool[count - i - 1]
    return chosen


def _until_distinct(rng: Any, count: Any, k: Any) -> Any:
    chosen, is_taken, i = np.empty(k, np.int64), np.zeros(count if k > _MOST_SCANNED else 0, bool), 0
    while i < len(chosen):
        j = below(rng, count)
        if k > _MOST_SCANNED:
            is_new, is_taken[j] = not is_taken[j], True
        else:
            is_new = all(chosen[m] != j for m in range(i))
        chosen[i] = j
        i += int(is_new)
    return chosen


def choices(self: Any, population: Any, weights: Any = None, *, cum_weights: Any = None, k: Any = 1) -> Any:
    count = len(population)
    if weights is None and cum_weights is None:
        return [item_at(population, math.floor(self.random() * count)) for _ in range(k)]
    if weights is not None and cum_weights is not None:
        raise TypeError("Cannot specify both weights and cumulative weights")
    totals = np.cumsum(np.asarray(weights, float)) if cum_weights is None else np.asarray(cum_weights, float)
    if len(totals) != count:
        raise ValueError("The number of weights does not match the population")
    if totals[-1] <= 0.0:
        raise ValueError("Total of weights must be greater than zero")
    if not math.isfinite(totals[-1]):
        raise ValueError("Total of weights must be finite")
    return [item_at(population, _bisected(totals, self.random() * totals[-1])) for _ in range(k)]


def _bisected(totals: Any, point: Any) -> Any:
    low, high = 0, len(totals) - 1
    while low < high:
        middle = (low + high) // 2
        if point < totals[middle]:
            high = middle
        else:
            low = middle + 1
    return low


def numpy_choice(self: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
    is_count = isinstance(a, (int, np.integer))
    items = a if is_count else np.asarray(a)
    count = a if is_count else len(items)
    p = None if p is None else markers.constant(np.asarray(p))
    if size is not None or not replace or count <= 0:
        drawn = positions(self, count, size, replace, p)
    elif p is None:
        drawn = int(
            self.integers(0, count) if isinstance(self, np.random.Generator) else self.randint(0, count)
        )
    elif len(p) == count and np.min(p) >= 0 and abs(np.sum(p) - 1) < _TOLERANCE:
        totals = np.cumsum(np.asarray(p, float))
        drawn = _bisected(totals / totals[-1], self.random())
    else:
        drawn = positions(self, count, None, True, p)
    return drawn if is_count else items[drawn] if items.ndim == 1 else np.take(items, drawn, 0)


def numpy_permutation(self: Any, x: Any) -> Any:
    return order(self, x) if isinstance(x, (int, np.integer)) else np.asarray(x)[order(self, len(x))]


def numpy_shuffle(self: Any, x: Any) -> None:
    if isinstance(x, np.ndarray):
        x[...] = x[order(self, len(x))]
        return
    for position, item in enumerate([x[int(k)] for k in order(self, len(x))]):
        x[position] = item
