"""The methods of a set that exists at run time. Its rows have only keys."""

from __future__ import annotations

from typing import Any

from s2sad.frontend.containers import rows
from s2sad.frontend.containers.mappings import Table
from s2sad.frontend.values.collection import Change, implements
from s2sad.rules.python import prelude
from s2sad.runtime import indexes, lists


@implements(set)
class Set(Table):
    @staticmethod
    def new(iterable: Any = (), /) -> Any:
        made = rows.new(set, indexes.new_table())
        made.update(iterable)
        return made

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
            common = Set.new()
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
        if not _is_set(other):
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


def extreme(beats: Any, members: Any, key: Any, default: tuple[Any, ...]) -> Any:
    """`min` or `max` by a key, on the guess that one member beats all others. The order then does not matter."""
    if len(members) == 0:
        return prelude.extreme(beats, (), key, default)
    best, is_tied = None, False
    for member in rows.in_any_order(members):
        value = key(member)
        if best is None or beats(value, best[0]):
            best, is_tied = (value, member), False
        elif not beats(best[0], value):
            is_tied = True
    if is_tied:
        rows.leave_out("which of two equal members of a set comes first is only known as it runs")
    assert best is not None
    return best[1]
