"""Built-in functions in Python that only the taped tier can run, since they need generators or sentinels.

Those that the typed tier can compile too are in `rules.python.prelude`.
"""

from __future__ import annotations

import collections
import functools
import itertools
import operator
import statistics
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

_NONE = object()


def reduce(function: Callable[[Any, Any], Any], iterable: Iterable[Any], /, initial: Any = _NONE) -> Any:
    items = itertools.chain(() if initial is _NONE else (initial,), iterable)
    for result in items:
        for item in items:
            result = function(result, item)
        return result
    raise TypeError("reduce() of empty iterable with no initial value")


def accumulate(iterable: Iterable[Any], func: Any = None, *, initial: Any = None) -> Iterator[Any]:
    items = itertools.chain(() if initial is None else (initial,), iterable)
    for result in items:
        yield result
        for item in items:
            result = (func or operator.add)(result, item)
            yield result


def starmap(function: Callable[..., Any], iterable: Iterable[Any], /) -> Iterator[Any]:
    for arguments in iterable:
        yield function(*arguments)


def from_iterable(iterables: Iterable[Iterable[Any]], /) -> Iterator[Any]:
    for iterable in iterables:
        yield from iterable


def count(start: Any = 0, step: Any = 1) -> Iterator[Any]:
    while True:
        yield start
        start = start + step


def count_elements(counts: Any, iterable: Iterable[Any], /) -> None:
    for item in iterable:
        counts[item] = counts.get(item, 0) + 1


def complex_(real: Any, imag: Any = 0.0) -> Any:
    return float(np.real(real) - np.imag(imag)) + 1j * float(np.imag(real) + np.real(imag))


def mean(data: Iterable[Any]) -> Any:
    values = list(data)
    return sum(values) / len(values) if values else statistics.mean(values)


def _spread(ddof: int, power: float) -> Callable[..., Any]:
    def spread(data: Iterable[Any], centre: Any = None) -> Any:
        values = list(data)
        if len(values) <= ddof:
            raise statistics.StatisticsError("there are too few data points")
        centre = mean(values) if centre is None else centre
        return (sum((value - centre) ** 2 for value in values) / (len(values) - ddof)) ** power

    return spread


IN_PYTHON: dict[Any, Callable[..., Any]] = {
    functools.reduce: reduce,
    itertools.accumulate: accumulate,
    itertools.starmap: starmap,
    itertools.chain.from_iterable: from_iterable,
    itertools.count: count,
    collections._count_elements: count_elements,  # type: ignore[attr-defined]
    statistics.mean: mean,
    statistics.variance: _spread(1, 1),
    statistics.pvariance: _spread(0, 1),
    statistics.stdev: _spread(1, 0.5),
    statistics.pstdev: _spread(0, 0.5),
}
