"""The methods of a `deque`."""

from __future__ import annotations

import collections
from typing import Any

from s2sad.frontend.containers import rows
from s2sad.frontend.containers.lists import Sequence
from s2sad.frontend.values.collection import Change, implements
from s2sad.runtime import indexes

_ADDS = Change.GROWS | Change.SHRINKS  # One that is full loses an item at the other end.


@implements(collections.deque)
class Queue(Sequence):
    @staticmethod
    def new(iterable: Any = (), maxlen: Any = None) -> Any:
        made = rows.new(
            collections.deque, indexes.new_queue(None if maxlen is None else rows.integer(maxlen))
        )
        made.extend(rows.rolled(iterable))
        return made

    def __len__(self) -> int:
        return indexes.queue_size(rows.index(self))

    def __getitem__(self, position: Any) -> Any:
        return rows.item(self, indexes.queue_item(rows.index(self), rows.integer(position)))

    def __setitem__(self, position: Any, item: Any) -> None:
        row = rows.add(self, item)
        indexes.replace_in_queue(rows.changed(self, Change.REPLACES), rows.integer(position), row)

    def __delitem__(self, position: Any) -> None:
        index, position = rows.changed(self, Change.SHRINKS), rows.integer(position)
        indexes.queue_item(index, position)
        before = position % len(self)
        indexes.rotate_queue(index, -before)
        indexes.pop_left(index)
        indexes.rotate_queue(index, before)

    @property
    def maxlen(self) -> int | None:
        limit = indexes.queue_limit(rows.index(self))
        return None if limit < 0 else limit

    def append(self, item: Any, /) -> None:
        indexes.push_right(rows.changed(self, _ADDS), self._row_for(item, 0))

    def appendleft(self, item: Any, /) -> None:
        indexes.push_left(rows.changed(self, _ADDS), self._row_for(item, -1))

    def _row_for(self, item: Any, leaving: int) -> Any:
        if rows.reuses_rows(self) and 0 < len(self) == indexes.queue_limit(rows.index(self)):
            return rows.overwrite(self, indexes.queue_item(rows.index(self), leaving), item)
        return rows.add(self, item)

    def pop(self) -> Any:
        return rows.item(self, indexes.pop_right(rows.changed(self, Change.SHRINKS)))

    def popleft(self) -> Any:
        return rows.item(self, indexes.pop_left(rows.changed(self, Change.SHRINKS)))

    def extend(self, iterable: Any, /) -> None:
        for item in iterable.copy() if rows.are_akin(self, iterable) else iterable:
            self.append(item)

    def extendleft(self, iterable: Any, /) -> None:
        for item in iterable.copy() if rows.are_akin(self, iterable) else iterable:
            self.appendleft(item)

    def insert(self, position: Any, item: Any, /) -> None:
        index, size, position = rows.changed(self, Change.GROWS), len(self), rows.integer(position)
        if size == indexes.queue_limit(index):
            raise IndexError("deque already at its maximum size")
        before = min(max(position + size * (position < 0), 0), size)
        indexes.rotate_queue(index, -before)
        indexes.push_left(index, rows.add(self, item))
        indexes.rotate_queue(index, before)

    def rotate(self, steps: Any = 1, /) -> None:
        indexes.rotate_queue(rows.changed(self, Change.REORDERS), rows.integer(steps))

    def reverse(self) -> None:
        index = rows.changed(self, Change.REORDERS)
        before = indexes.queue_rows(index)
        for position in range(len(before)):
            indexes.pop_right(index)
            indexes.push_left(index, before[position])

    def clear(self) -> None:
        for _ in range(len(self)):
            indexes.pop_right(rows.changed(self, Change.SHRINKS))

    def _as_it_changes(self, view: None) -> Any:
        size = len(self)
        for position in range(size):
            yield self[position]
            if len(self) != size:
                raise RuntimeError("deque mutated during iteration")

    _step_by_step = _as_it_changes
