"""Heaps, sorting and bisection in plain Python, on lists of integers that `less(first, second)` compares.

Equal items end where `heapq`, `list.sort` and `bisect` leave them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from s2sad.runtime import lists

Less = Callable[[int, int], Any]


def _rise(heap: list[int], item: int, hole: int, top: int, less: Less) -> None:
    """Put the item in the hole, or as far above it as it belongs."""
    while hole > top and less(item, heap[(hole - 1) // 2]):
        heap[hole] = heap[(hole - 1) // 2]
        hole = (hole - 1) // 2
    heap[hole] = item


def _sink(heap: list[int], item: int, top: int, less: Less) -> None:
    """Fill a hole at `top`: it goes down to a leaf by the lesser children, and the item rises from there."""
    hole, size = top, len(heap)
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        if child + 1 < size and not less(heap[child], heap[child + 1]):
            child += 1
        heap[hole] = heap[child]
        hole = child
    _rise(heap, item, hole, top, less)


def heap_push(heap: list[int], item: int, less: Less) -> None:
    list.append(heap, item)
    _rise(heap, item, len(heap) - 1, 0, less)


def heap_pop(heap: list[int], less: Less) -> int:
    least = heap[0]
    last = list.pop(heap)
    if len(heap) > 0:
        _sink(heap, last, 0, less)
    return least


def heap_replace(heap: list[int], item: int, less: Less) -> int:
    least = heap[0]
    _sink(heap, item, 0, less)
    return least


def heap_push_and_pop(heap: list[int], item: int, less: Less) -> int:
    if len(heap) > 0 and less(heap[0], item):
        item = heap_replace(heap, item, less)
    return item


def heapify(heap: list[int], less: Less) -> None:
    for top in range(len(heap) // 2 - 1, -1, -1):
        _sink(heap, heap[top], top, less)


def merge_sort(items: list[int], reverse: bool, less: Less) -> None:
    size, width, before = len(items), 1, lists.copy_list(items)
    while width < size:
        start = 0
        while start < size:
            middle, stop = min(start + width, size), min(start + 2 * width, size)
            left, right = start, middle
            for position in range(start, stop):
                takes_right = left == middle
                if left < middle and right < stop:
                    first, second = before[left], before[right]
                    takes_right = bool(less(first if reverse else second, second if reverse else first))
                items[position] = before[right if takes_right else left]
                left, right = (left, right + 1) if takes_right else (left + 1, right)
            start = stop
        for position in range(size):
            before[position] = items[position]
        width *= 2


def bisection(items: Any, wanted: Any, low: int, high: int | None, key: Any, after: bool) -> int:
    """Where `wanted` belongs in a sorted sequence: before the items that equal it, or `after` them."""
    if low < 0:
        raise ValueError("lo must be non-negative")
    if high is None or high == -1:
        high = len(items)
    while low < high:
        middle = (low + high) // 2
        found = items[middle] if key is None else key(items[middle])
        if wanted < found if after else not found < wanted:
            high = middle
        else:
            low = middle + 1
    return low
