"""Lists, heaps and sorting. An entry is a position in `priorities`: a count, a row, and that many numbers."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.rules.python import ordering
from s2sad.runtime import lists

_COUNT, _ROW, _NUMBERS = range(3)
_EXACT = 2**53
"""Integers below this are ordered as their floats are."""


def _clamped(position: int | None, size: int, default: int, least: int = 0) -> int:
    """The bound of a slice. `least` is -1 for a slice that runs backwards."""
    if position is None:
        return default
    position = int(position)
    return min(max(position + size if position < 0 else position, least), size + least)


def insert_at(rows: list[int], position: int, row: int) -> None:
    position = _clamped(position, len(rows), 0)
    list.append(rows, row)
    for later in range(len(rows) - 1, position, -1):
        rows[later] = rows[later - 1]
    rows[position] = row


def pop_at(rows: list[int], position: int) -> int:
    row = rows[position]
    for later in range(_clamped(position, len(rows), 0) + 1, len(rows)):
        rows[later - 1] = rows[later]
    list.pop(rows)
    return row


def slice_of(made: list[int], rows: list[int], start: int | None, stop: int | None, step: int | None) -> None:
    size, step = len(rows), 1 if step is None else int(step)
    if step == 0:
        raise ValueError
    least = -1 if step < 0 else 0
    start = _clamped(start, size, size - 1 if step < 0 else 0, least)
    stop = _clamped(stop, size, -1 if step < 0 else size, least)
    for count in range(-((start - stop) // step)):
        list.append(made, rows[start + count * step])


def replace_slice(rows: list[int], start: int | None, stop: int | None, others: list[int]) -> None:
    size, added = len(rows), lists.copy_list(others)
    start = _clamped(start, size, 0)
    for later in range(max(start, _clamped(stop, size, size)), size):
        list.append(added, rows[later])
    for _ in range(start, size):
        list.pop(rows)
    extend_rows(rows, added)


def extend_rows(rows: list[int], others: list[int]) -> None:
    for position in range(len(others)):
        list.append(rows, others[position])


def reverse_rows(rows: list[int]) -> None:
    last = len(rows) - 1
    for position in range(len(rows) // 2):
        rows[position], rows[last - position] = rows[last - position], rows[position]


def new_entry(priorities: list[float], row: int, *priority: Any) -> int:
    entry = len(priorities)
    for number in (len(priority), row, *priority):
        if not isinstance(number, (float, np.floating)) and not -_EXACT < int(number) < _EXACT:
            raise ValueError
        list.append(priorities, float(number))
    return entry


def new_partial_entry(priorities: list[float], row: int, *priority: Any) -> int:
    return new_entry(priorities, row, *priority, np.nan)


def entry_row(priorities: list[float], entry: int) -> int:
    return int(priorities[entry + _ROW])


def _order(priorities: list[float]) -> ordering.Less:
    def less(first: int, second: int) -> bool:
        field = _NUMBERS
        while priorities[first + field] == priorities[second + field] and field <= priorities[first + _COUNT]:
            field += 1
        mine, theirs = priorities[first + field], priorities[second + field]
        if mine != mine or theirs != theirs:  # Where a NaN ends up depends on the algorithm.
            raise ValueError
        return mine < theirs

    return less


def push_entry(heap: list[int], priorities: list[float], entry: int) -> None:
    ordering.heap_push(heap, entry, _order(priorities))


def pop_entry(heap: list[int], priorities: list[float]) -> int:
    return ordering.heap_pop(heap, _order(priorities))


def replace_entry(heap: list[int], priorities: list[float], entry: int) -> int:
    return ordering.heap_replace(heap, entry, _order(priorities))


def push_and_pop_entry(heap: list[int], priorities: list[float], entry: int) -> int:
    return ordering.heap_push_and_pop(heap, entry, _order(priorities))


def heapify_entries(heap: list[int], priorities: list[float]) -> None:
    ordering.heapify(heap, _order(priorities))


def sort_entries(entries: list[int], priorities: list[float], reverse: bool) -> None:
    ordering.merge_sort(entries, reverse, _order(priorities))


def position_before(numbers: Any, number: Any, low: int, high: int | None) -> int:
    return int(ordering.bisection(numbers, number, low, high, None, False))


def position_after(numbers: Any, number: Any, low: int, high: int | None) -> int:
    return int(ordering.bisection(numbers, number, low, high, None, True))
