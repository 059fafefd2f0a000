"""Built-in functions that compute as they iterate, written in Python so that they can be dispatched."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any


def total(iterable: Iterable[Any], /, start: Any = 0) -> Any:
    for item in iterable:
        start = start + item
    return start


def reduce(function: Callable[[Any, Any], Any], iterable: Iterable[Any], /, *initial: Any) -> Any:
    items = itertools.chain(initial, iterable)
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


IN_PYTHON: dict[Any, Callable[..., Any]] = {
    sum: total,
    functools.reduce: reduce,
    itertools.accumulate: accumulate,
    itertools.starmap: starmap,
    itertools.chain.from_iterable: from_iterable,
    itertools.count: count,
}
