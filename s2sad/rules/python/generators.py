"""`itertools` and its like as generators. Each takes from its source what the real one takes, and when."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any


def count(start: Any = 0, step: Any = 1) -> Iterator[Any]:
    while True:
        yield start
        start = start + step


def repeat(object: Any, times: Any = None) -> Iterator[Any]:
    if times is None:
        while True:
            yield object
    else:
        for _ in range(times):
            yield object


def cycle(iterable: Any, /) -> Iterator[Any]:
    if not isinstance(iterable, (tuple, range, str)):
        kept = []
        for item in iterable:
            kept.append(item)
            yield item
        iterable = kept
    if len(iterable) > 0:
        position = 0
        while True:
            yield iterable[position]
            position = (position + 1) % len(iterable)


def islice(iterable: Any, first: Any, /, *more: Any) -> Iterator[Any]:
    start, stop, step = (*(first, *more), None)[:3] if more else (None, first, None)
    if (
        (start is not None and start < 0)
        or (stop is not None and stop < 0)
        or (step is not None and step < 1)
    ):
        raise ValueError("Indices for islice() must be None or an integer: 0 <= x <= sys.maxsize.")
    start = 0 if start is None else start
    end = None if stop is None else max(start, stop)
    return _sliced(iterable, start, 1 if step is None else step, end)


def _sliced(iterable: Any, start: Any, step: Any, end: Any) -> Iterator[Any]:
    if end is not None and end == 0:
        return
    taken = 0
    for item in iterable:
        if (start == 0 or taken >= start) and (step == 1 or (taken - start) % step == 0):
            yield item
        taken += 1  # noqa: SIM113  (`enumerate` would be one more iterator to keep.)
        if end is not None and taken >= end:
            return


def takewhile(predicate: Any, iterable: Any, /) -> Iterator[Any]:
    for item in iterable:
        if not predicate(item):
            return
        yield item


def dropwhile(predicate: Any, iterable: Any, /) -> Iterator[Any]:
    is_dropping = True
    for item in iterable:
        is_dropping = is_dropping and bool(predicate(item))
        if not is_dropping:
            yield item


def kept_if(function: Any, iterable: Any, /) -> Iterator[Any]:
    for item in iterable:
        if item if function is None else function(item):
            yield item


def kept_unless(function: Any, iterable: Any, /) -> Iterator[Any]:
    for item in iterable:
        if not (item if function is None else function(item)):
            yield item


def compress(data: Any, selectors: Any) -> Iterator[Any]:
    return (item for item, is_selected in zip(data, selectors) if is_selected)


def starmap(function: Any, iterable: Any, /) -> Iterator[Any]:
    for args in iterable:
        yield function(*args)


def accumulate(iterable: Any, func: Any = None, *, initial: Any = None) -> Iterator[Any]:
    total = initial
    if initial is not None:
        yield initial
    for item in iterable:
        total = item if total is None else total + item if func is None else func(total, item)
        yield total


def neighbours(sequence: Any) -> Iterator[Any]:
    """`pairwise`, of what can be indexed."""
    for position in range(len(sequence) - 1):
        yield sequence[position], sequence[position + 1]


def pairwise(iterable: Any) -> Iterator[Any]:
    before = None
    for item in iterable:
        if before is not None:
            yield before[0], item
        before = (item,)


def flattened(iterables: Any, /) -> Iterator[Any]:
    for iterable in iterables:
        yield from iterable


def concatenated(first: Any, second: Any) -> Iterator[Any]:
    yield from first
    yield from second


def zip_longest(*iterables: Any, fillvalue: Any = None) -> Iterator[Any]:
    sources = tuple([((item,) for item in iterable) for iterable in iterables])
    while True:
        found = tuple([next(source, None) for source in sources])
        if all(each is None for each in found):
            return
        yield tuple([fillvalue if each is None else each[0] for each in found])


def tee(iterable: Any, n: Any = 2, /) -> Any:
    source = ((item,) for item in iterable)
    kept: list[Any] = []

    def reader() -> Iterator[Any]:
        position = 0
        while True:
            if position == len(kept):
                found = next(source, None)
                if found is None:
                    return
                kept.append(found[0])
            position += 1
            yield kept[position - 1]

    return tuple([reader() for _ in range(n)])


def groupby(iterable: Any, key: Any = None) -> Iterator[Any]:
    source = ((item if key is None else key(item), item) for item in iterable)
    ahead, groups, is_taken, is_over = next(source, None), 0, False, False

    def group(label: Any, number: int) -> Iterator[Any]:
        nonlocal ahead, is_taken, is_over
        while number == groups:
            if is_taken:
                ahead, is_taken = next(source, None), False
                is_over = ahead is None or bool(label != ahead[0])
            if is_over or ahead is None:
                return
            is_taken = True
            yield ahead[1]

    while ahead is not None:
        label, groups, is_over = ahead[0], groups + 1, False
        yield label, group(label, groups)
        for _ in group(label, groups):
            pass


def until(function: Any, sentinel: Any) -> Iterator[Any]:
    """`iter(function, sentinel)`"""
    while True:
        item = function()
        if item is None if sentinel is None else item == sentinel:
            return
        yield item


def is_within(index: Any, stop: Any, step: Any) -> Any:
    """Whether a range that has got to `index` goes on."""
    return index < stop if step > 0 else index > stop


DEFINITIONS: dict[Any, Any] = {
    filter: kept_if,
    itertools.filterfalse: kept_unless,
    itertools.chain.from_iterable: flattened,
}
for _definition in (
    count,
    repeat,
    cycle,
    islice,
    takewhile,
    dropwhile,
    compress,
    starmap,
    accumulate,
    zip_longest,
    tee,
    groupby,
):
    DEFINITIONS[getattr(itertools, _definition.__name__)] = _definition
