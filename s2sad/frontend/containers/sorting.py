"""`sorted`, `heapq` and `bisect`.

Items that are ordered by numbers and strings alone are left to the real `list.sort` and `heapq`, as entries
(see `runtime.indexes`). For others, such as objects with a `__lt__`, the comparisons are spelt out.
"""

from __future__ import annotations

import bisect
import heapq
from typing import Any

from s2sad.frontend.containers import rows
from s2sad.frontend.values.collection import Change
from s2sad.rules.python import ordering
from s2sad.runtime import indexes, lists


def sort(items: Any, key: Any, reverse: bool) -> None:
    before, order, ranking = lists.copy_list(rows.index(items)), rows.new_index(), rows.ranking()
    if ranking.is_by_priority:
        priorities = rows.new_priorities()
        for position in range(len(before)):
            item = rows.item(items, before[position])
            list.append(order, rows.entry(ranking, priorities, position, item if key is None else key(item)))
        rows.compares(ranking)
        indexes.sort_entries(order, priorities, reverse)
    else:
        keys = rows.new(list, rows.new_index())
        for position in range(len(before)):
            item = rows.item(items, before[position])
            keys.append(item if key is None else key(item))
            list.append(order, position)
        ordering.merge_sort(order, reverse, lambda first, second: keys[first] < keys[second])
    index = rows.changed(items, Change.REORDERS)
    for position in range(len(before)):
        entry = order[position]
        index[position] = before[indexes.entry_row(priorities, entry) if ranking.is_by_priority else entry]


def sorted_copy(iterable: Any, key: Any, reverse: Any) -> Any:
    if rows.is_collection(iterable) and isinstance(iterable, list):
        made = iterable.copy()
    else:
        made = rows.new(list, rows.new_index())
        made.extend(rows.in_any_order(iterable) if key is None else iterable)
    sort(made, key, bool(reverse))
    return made


def sorted_few(items: tuple[Any, ...], key: Any, reverse: Any) -> list[Any]:
    """By exchanges, so that the length stays known, as `tuple(sorted((i, j)))` needs."""
    entries = [(item,) if key is None else (key(item), item) for item in items]
    for count in range(1, len(items)):
        for later in range(count, 0, -1):
            first, second = entries[later - 1], entries[later]
            if first[0] < second[0] if reverse else second[0] < first[0]:
                entries[later - 1], entries[later] = second, first
    return [entry[-1] for entry in entries]


def _on_heap(heap: Any, change: Change, on_entries: Any, on_rows: Any, *items: Any) -> Any:
    heap = rows.as_heap(heap)
    added = (rows.add(heap, items[0]),) if items else ()
    index, priorities = rows.changed(heap, change), rows.priorities(heap)
    if priorities is None:
        found = on_rows(index, *added, lambda first, second: rows.item(heap, first) < rows.item(heap, second))
    else:
        rows.compares(heap)
        found = on_entries(index, priorities, *added)
    return None if found is None else rows.item(heap, found)


def heap_push(heap: Any, item: Any, /) -> None:
    _on_heap(heap, Change.GROWS, indexes.push_entry, ordering.heap_push, item)


def heap_pop(heap: Any, /) -> Any:
    _require_an_item(heap)
    return _on_heap(heap, Change.SHRINKS, indexes.pop_entry, ordering.heap_pop)


def heap_replace(heap: Any, item: Any, /) -> Any:
    _require_an_item(heap)
    return _on_heap(heap, Change.REORDERS, indexes.replace_entry, ordering.heap_replace, item)


def _require_an_item(heap: Any) -> None:
    if rows.priorities(rows.as_heap(heap)) is None and not heap:
        raise IndexError("index out of range")


def heap_push_and_pop(heap: Any, item: Any, /) -> Any:
    return _on_heap(heap, Change.REORDERS, indexes.push_and_pop_entry, ordering.heap_push_and_pop, item)


def heapify(heap: Any, /) -> None:
    _on_heap(heap, Change.REORDERS, indexes.heapify_entries, ordering.heapify)


def smallest(n: Any, iterable: Any, key: Any = None) -> Any:
    return sorted_copy(iterable, key, False)[: max(n, 0)]


def largest(n: Any, iterable: Any, key: Any = None) -> Any:
    return sorted_copy(iterable, key, True)[: max(n, 0)]


def _position(items: Any, wanted: Any, low: Any, high: Any, key: Any, after: bool) -> Any:
    numbers = rows.bare_numbers(items, wanted) if key is None else None
    if numbers is None:
        return ordering.bisection(items, wanted, low, high, key, after)
    search = indexes.position_after if after else indexes.position_before
    return search(numbers, wanted, rows.integer(low), None if high is None else rows.integer(high))


def bisect_left(a: Any, x: Any, lo: Any = 0, hi: Any = None, *, key: Any = None) -> Any:
    return _position(a, x, lo, hi, key, False)


def bisect_right(a: Any, x: Any, lo: Any = 0, hi: Any = None, *, key: Any = None) -> Any:
    return _position(a, x, lo, hi, key, True)


def insort_left(a: Any, x: Any, lo: Any = 0, hi: Any = None, *, key: Any = None) -> None:
    a.insert(_position(a, x if key is None else key(x), lo, hi, key, False), x)


def insort_right(a: Any, x: Any, lo: Any = 0, hi: Any = None, *, key: Any = None) -> None:
    a.insert(_position(a, x if key is None else key(x), lo, hi, key, True), x)


DEFINITIONS: dict[Any, Any] = {
    heapq.heappush: heap_push,
    heapq.heappop: heap_pop,
    heapq.heapreplace: heap_replace,
    heapq.heappushpop: heap_push_and_pop,
    heapq.heapify: heapify,
    heapq.nsmallest: smallest,
    heapq.nlargest: largest,
    bisect.bisect_left: bisect_left,
    bisect.bisect_right: bisect_right,
    bisect.insort_left: insort_left,
    bisect.insort_right: insort_right,
}
