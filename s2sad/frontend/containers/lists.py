"""The methods of a list that exists at run time. Its index is a list of rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.frontend.containers import rows, sorting
from s2sad.frontend.values.collection import Change, implements
from s2sad.rules.python import prelude
from s2sad.runtime import indexes, lists


class Sequence:
    """What lists and deques have in common."""

    def __contains__(self: Any, wanted: Any) -> bool:
        return prelude.is_among(wanted, self)

    def _as_plain(self: Any) -> Any:
        """A copy that NumPy's functions take."""
        return [np.array(item) if rows.is_collection(item) else item for item in self]

    def __eq__(self: Any, other: Any) -> bool:
        return isinstance(other, type(self)) and prelude.have_same_items(self, other)

    def __ne__(self: Any, other: Any) -> bool:
        return not self == other

    def __iadd__(self: Any, iterable: Any) -> Any:
        self.extend(iterable)
        return self

    def __add__(self: Any, other: Any) -> Any:
        if not isinstance(other, type(self)):
            return NotImplemented
        return self.copy().__iadd__(other)

    def __copy__(self: Any) -> Any:
        return rows.like(self, lists.copy_list(rows.index(self)))

    copy = __copy__

    count, index = prelude.occurrences, prelude.position_of

    def remove(self: Any, wanted: Any, /) -> None:
        del self[self.index(wanted)]


@implements(list)
class List(Sequence):
    @staticmethod
    def new(iterable: Any = (), /) -> Any:
        made = rows.new(list, rows.new_index())
        made.extend(iterable)
        return made

    def __len__(self) -> int:
        return len(rows.index(self))

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return rows.like(self, indexes.slice_of(rows.index(self), *rows.bounds(position)))
        return rows.item(self, rows.checked(lists.item, rows.index(self), rows.integer(position)))

    def __setitem__(self, position: Any, item: Any) -> None:
        if isinstance(position, slice):
            added = rows.like(self, rows.new_index())
            added.extend(item)
            self._replace_slice(position, rows.index(added))
        else:
            row = rows.add(self, item)
            rows.checked(lists.replace_item, rows.changed(self, Change.REPLACES), rows.integer(position), row)

    def __delitem__(self, position: Any) -> None:
        if isinstance(position, slice):
            self._replace_slice(position, rows.new_index())
        else:
            indexes.pop_at(rows.changed(self, Change.SHRINKS), rows.integer(position))

    def _replace_slice(self, positions: slice, added: list[int]) -> None:
        start, stop, step = rows.bounds(positions)
        if step is not None:
            rows.decline("a slice with a step is assigned or deleted in a list")
        indexes.replace_slice(rows.changed(self, Change.GROWS | Change.SHRINKS), start, stop, added)

    def __radd__(self, other: Any) -> Any:
        if not isinstance(other, list):
            return NotImplemented
        return rows.like(self, rows.new_index()).__iadd__(other).__iadd__(self)

    def __mul__(self, count: Any) -> Any:
        made = rows.like(self, rows.new_index())
        for _ in range(count):
            made.extend(self)
        return made

    __rmul__ = __mul__

    def __imul__(self, count: Any) -> Any:
        self[:] = self * count
        return self

    def append(self, item: Any, /) -> None:
        list.append(rows.changed(self, Change.GROWS), rows.add(self, item))

    def extend(self, iterable: Any, /) -> None:
        if rows.are_akin(self, iterable):
            indexes.extend_rows(rows.changed(self, Change.GROWS), rows.index(iterable))
        else:
            for item in iterable:
                self.append(item)

    def insert(self, position: Any, item: Any, /) -> None:
        indexes.insert_at(rows.changed(self, Change.GROWS), rows.integer(position), rows.add(self, item))

    def pop(self, position: Any = None, /) -> Any:
        index = rows.changed(self, Change.SHRINKS)
        if position is None:
            return rows.item(self, rows.checked(list.pop, index))
        return rows.item(self, indexes.pop_at(index, rows.integer(position)))

    def clear(self) -> None:
        del self[:]

    def reverse(self) -> None:
        indexes.reverse_rows(rows.changed(self, Change.REORDERS))

    def sort(self, *, key: Any = None, reverse: Any = False) -> None:
        sorting.sort(self, key, bool(reverse))

    def _as_it_changes(self, view: None) -> Any:
        position = 0
        while position < len(self):
            yield self[position]
            position += 1
