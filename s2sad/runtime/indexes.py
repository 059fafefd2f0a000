"""The indexes of run-time containers: real dicts, deques, lists and heaps that hold numbers of rows.

A container's items are rows of columns, which carry the derivatives, so an index never does. Each function
is one statement, which the Python back end prints in place of a call. -1 stands for no row.
"""

from __future__ import annotations

import bisect
import collections
import heapq
import math
from typing import Any

Table = dict[Any, int]
Queue = collections.deque[int]
Rows = list[Any]


def identity_of(index: Any) -> int:
    return id(index)


def hash_of(key: Any) -> int:
    return hash(key)


def hash_of_integers(key: tuple[int, ...]) -> int:
    return hash(key)


def new_table() -> Table:
    return {}


def new_ordered_table() -> Table:
    return collections.OrderedDict()


def table_size(table: Table) -> int:
    return len(table)


def find_row(table: Table, key: Any) -> int:
    return table.get(key, -1)


def store_row(table: Table, row: int, key: Any) -> None:
    table[key] = row


def take_row(table: Table, key: Any) -> int:
    return table.pop(key, -1)


def first_row(table: Table) -> int:
    return next(iter(table.values()), -1)


def last_row(table: Table) -> int:
    return next(reversed(table.values()), -1)


def table_rows(table: Table) -> Rows:
    return list(table.values())


def clear_table(table: Table) -> None:
    table.clear()


def new_queue(limit: int | None) -> Queue:
    return collections.deque((), limit)


def new_limited_queue(limit: int) -> Queue:
    return collections.deque((), None if limit < 0 else limit)


def queue_size(queue: Queue) -> int:
    return len(queue)


def queue_limit(queue: Queue) -> int:
    return -1 if queue.maxlen is None else queue.maxlen


def queue_item(queue: Queue, position: int) -> int:
    return queue[position]


def replace_in_queue(queue: Queue, position: int, row: int) -> None:
    queue[position] = row


def push_right(queue: Queue, row: int) -> None:
    queue.append(row)


def push_left(queue: Queue, row: int) -> None:
    queue.appendleft(row)


def pop_right(queue: Queue) -> int:
    return queue.pop()


def pop_left(queue: Queue) -> int:
    return queue.popleft()


def rotate_queue(queue: Queue, steps: int) -> None:
    queue.rotate(steps)


def queue_rows(queue: Queue) -> Rows:
    return list(queue)


def insert_at(rows: Rows, position: int, row: int) -> None:
    rows.insert(position, row)


def pop_at(rows: Rows, position: int) -> Any:
    return rows.pop(position)


def slice_of(rows: Rows, start: int | None, stop: int | None, step: int | None) -> Rows:
    return rows[start:stop:step]


def replace_slice(rows: Rows, start: int | None, stop: int | None, others: Rows) -> None:
    rows[start:stop] = others


def extend_rows(rows: Rows, others: Rows) -> None:
    rows.extend(others)


def reverse_rows(rows: Rows) -> None:
    rows.reverse()


# An entry is a row behind the numbers that order it. Native code keeps those in `priorities`.


def new_entry(priorities: Any, row: int, priority: tuple[Any, ...]) -> Any:
    # A new NaN is neither less nor greater than another, so equal priorities tie, whatever their rows.
    return (*priority, -math.nan, row)


def new_partial_entry(priorities: Any, row: int, priority: tuple[Any, ...]) -> Any:
    # For an item with more to it, like `(time, count, job)`. Equal priorities raise `TypeError`.
    return (*priority, object(), row)


def entry_row(priorities: Any, entry: Any) -> Any:
    return entry[-1]


def push_entry(heap: Rows, priorities: Any, entry: Any) -> None:
    heapq.heappush(heap, entry)


def pop_entry(heap: Rows, priorities: Any) -> Any:
    return heapq.heappop(heap)


def replace_entry(heap: Rows, priorities: Any, entry: Any) -> Any:
    return heapq.heapreplace(heap, entry)


def push_and_pop_entry(heap: Rows, priorities: Any, entry: Any) -> Any:
    return heapq.heappushpop(heap, entry)


def heapify_entries(heap: Rows, priorities: Any) -> None:
    heapq.heapify(heap)


def sort_entries(entries: Rows, priorities: Any, reverse: bool) -> None:
    entries.sort(reverse=reverse)


def position_before(numbers: Any, number: Any, low: int, high: int | None) -> int:
    return bisect.bisect_left(numbers, number, low, high)


def position_after(numbers: Any, number: Any, low: int, high: int | None) -> int:
    return bisect.bisect_right(numbers, number, low, high)
