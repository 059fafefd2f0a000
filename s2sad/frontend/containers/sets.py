"""The methods of a set that exists at run time. Its rows have only keys."""

from __future__ import annotations

from typing import Any

from s2sad.frontend.containers import rows, set_order
from s2sad.frontend.containers.mappings import Table
from s2sad.frontend.values.collection import Change, implements
from s2sad.runtime import indexes, lists


@implements(set, frozenset)
class Set(Table):
    @staticmethod
    def new(iterable: Any = (), cls: type = set, /) -> Any:
        made = rows.new(cls, rows.new_index())._empty()
        made.update(iterable)
        return made

    def _empty(self) -> Any:
        return rows.like(self, indexes.new_table())

    def _rows(self) -> list[int]:
        return indexes.table_rows(rows.index(self))

    def pop(self) -> Any:
        set_order.require_order(rows.shared(self))

    def add(self, member: Any, /) -> None:
        row = rows.add(self, None, member)
        indexes.store_row(rows.changed(self, Change.GROWS), row, rows.words(self, member))

    def discard(self, member: Any, /) -> None:
        self._take(member)

    def remove(self, member: Any, /) -> None:
        if self._take(member) < 0:
            raise rows.key_error(member)

    def __copy__(self) -> Any:
        return rows.like(self, lists.copy_list(rows.index(self)))

    copy = __copy__

    def update(self, *iterables: Any) -> None:
        for iterable in iterables:
            for member in rows.in_any_order(iterable):
                self.add(member)

    def difference_update(self, *iterables: Any) -> None:
        for iterable in iterables:
            for member in rows.in_any_order(iterable):
                self.discard(member)

    def intersection_update(self, *iterables: Any) -> None:
        for iterable in iterables:
            self.difference_update(self.difference(iterable))

    def symmetric_difference_update(self, iterable: Any, /) -> None:
        for member in rows.in_any_order(Set.new(iterable)):
            if self._take(member) < 0:
                self.add(member)

    def union(self, *iterables: Any) -> Any:
        made = self.copy()
        made.update(*iterables)
        return made

    def difference(self, *iterables: Any) -> Any:
        made = self.copy()
        made.difference_update(*iterables)
        return made

    def intersection(self, *iterables: Any) -> Any:
        made = self if iterables else self.copy()
        for iterable in iterables:
            common = self._empty()
            for member in rows.in_any_order(iterable):
                if member in made:
                    common.add(member)
            made = common
        return made

    def symmetric_difference(self, iterable: Any, /) -> Any:
        made = self.copy()
        made.symmetric_difference_update(iterable)
        return made

    def isdisjoint(self, iterable: Any, /) -> bool:
        return not any(member in self for member in rows.in_any_order(iterable))

    def issuperset(self, iterable: Any, /) -> bool:
        return all(member in self for member in rows.in_any_order(iterable))

    def issubset(self, iterable: Any, /) -> bool:
        other = iterable if _is_set(iterable) else Set.new(iterable)
        return all(member in other for member in rows.in_any_order(self))

    def __eq__(self: Any, other: Any) -> Any:
        return _is_set(other) and len(self) == len(other) and self.issubset(other)

    def __le__(self, other: Any) -> Any:
        return self.issubset(other) if _is_set(other) else NotImplemented

    def __ge__(self, other: Any) -> Any:
        return self.issuperset(other) if _is_set(other) else NotImplemented

    def __lt__(self, other: Any) -> Any:
        return len(self) < len(other) and self.issubset(other) if _is_set(other) else NotImplemented

    def __gt__(self, other: Any) -> Any:
        return len(self) > len(other) and self.issuperset(other) if _is_set(other) else NotImplemented

    def __or__(self, other: Any) -> Any:
        return self.union(other) if _is_set(other) else NotImplemented

    def __and__(self, other: Any) -> Any:
        return self.intersection(other) if _is_set(other) else NotImplemented

    def __sub__(self, other: Any) -> Any:
        return self.difference(other) if _is_set(other) else NotImplemented

    def __xor__(self, other: Any) -> Any:
        return self.symmetric_difference(other) if _is_set(other) else NotImplemented

    def _in_place(self, update: Any, other: Any) -> Any:
        if not _is_set(other) or isinstance(self, frozenset):
            return NotImplemented
        update(other)
        return self

    def __ior__(self, other: Any) -> Any:
        return self._in_place(self.update, other)

    def __iand__(self, other: Any) -> Any:
        return self._in_place(self.intersection_update, other)

    def __isub__(self, other: Any) -> Any:
        return self._in_place(self.difference_update, other)

    def __ixor__(self, other: Any) -> Any:
        return self._in_place(self.symmetric_difference_update, other)


def _is_set(value: Any) -> bool:
    return isinstance(value, (set, frozenset))
