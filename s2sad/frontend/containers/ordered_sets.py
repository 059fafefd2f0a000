"""The methods of a set whose order is seen, as by a loop. See `runtime/set_layout.py`.

Each key of the family has one row, whichever sets it is in.
"""

from __future__ import annotations

from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.containers import keys, rows, sets
from s2sad.frontend.containers.set_order import MODULUS
from s2sad.frontend.heap import tables
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import (
    IN_ORDER,
    SETS,
    Change,
    Collection,
    OutsideTable,
    implements,
    joining_hint,
)
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import External, Record, Value
from s2sad.frontend.values.predicates import is_constant, is_integer
from s2sad.ir.nodes import Operand
from s2sad.runtime import indexes, set_layout

_KNOWN_HASH = -208276591052177797
"""What the native definition gives, so that it is not used on a Python that hashes in another way."""


@rows.helper
def _keys_of(ev: Evaluator, members: Collection) -> tuple[Operand, Operand]:
    """The family's index from keys to rows, and the hash of each row."""
    return ev.heap.once(
        (IN_ORDER, members.family), lambda: (ev.helper(indexes.new_table), rows.new_index(ev))
    )


@rows.helper
def _hash(ev: Evaluator, key: Value) -> Value:
    if is_integer(key):
        return ev.call(_hash_of_integer, (key,))
    if type(key := ev.env.usable(key)) is Record and not attributes.overrides(ev.world, key, "hash"):
        ev.heap.layout.used.add(table := ev.heap.layout.table(key.classes[0]))
        if not tables.has_outside_rows(ev.heap, table):  # Python's order goes by addresses, so any will do.
            return key.index
    key = keys.spelled(ev, key)
    is_native = type(key) is tuple and key and all(map(is_integer, key)) and hash((-1, 2**62)) == _KNOWN_HASH
    return ev.helper(indexes.hash_of_integers if is_native else indexes.hash_of, key)


def _hash_of_integer(number: int) -> int:
    remainder = abs(int(number)) % MODULUS
    return -(remainder + (remainder == 1)) if number < 0 else remainder


@rows.helper
def _is_alike(ev: Evaluator, members: Collection, other: Value) -> bool:
    """Whether it is a set too. Then its layout matters, which is known only within the family."""
    if type(other) is Collection and other.cls in SETS:
        if other.cls is not members.cls:
            raise NotStatic(
                "the order of a set that is made from a frozen one is only known as the code runs"
            )
        if hint := joining_hint([members.family, other.family]):
            raise Retry("sets that are held in different ways meet as the code runs", hint)
        return True
    cls = (
        other.cls if type(other) is OutsideTable else type(other.value if type(other) is External else other)
    )
    # Python makes a `frozenset` of a display like `{1, 2, 3}` first.
    if issubclass(cls, (set, frozenset)) or (type(other) is tuple and len(other) > 2 and is_constant(other)):
        raise NotStatic("the order of a set that is made from one outside is only known as the code runs")
    return False


@implements(IN_ORDER)
class OrderedSet(sets.Set):
    def _empty(self) -> Any:
        members = rows.new_index()
        set_layout.clear_set(members)
        return rows.like(self, members)

    def _rows(self) -> list[int]:
        found: list[int] = rows.new_index()
        set_layout.list_members(found, rows.index(self))
        return found

    def __len__(self) -> int:
        return set_layout.set_size(rows.index(self))

    def _find(self, key: Any) -> int:
        known, hashes = _keys_of(self)
        return set_layout.place_in_set(
            rows.index(self), hashes, indexes.find_row(known, rows.words(self, key))
        )

    def _take(self, key: Any) -> int:
        place = self._find(key)
        if place >= 0:
            set_layout.vacate(rows.changed(self, Change.SHRINKS), place)
        return place

    def add(self, member: Any, /) -> None:
        known, hashes = _keys_of(self)
        row = indexes.find_row(known, rows.words(self, member))
        if row < 0:
            row = rows.add(self, None, member)
            indexes.store_row(known, row, rows.words(self, member))
            list.append(hashes, _hash(member))
        set_layout.add_to_set(rows.changed(self, Change.GROWS), hashes, row)

    def pop(self) -> Any:
        if len(self) == 0:
            raise KeyError("pop from an empty set")
        return rows.key(self, set_layout.pop_from_set(rows.changed(self, Change.SHRINKS)))

    def clear(self) -> None:
        set_layout.clear_set(rows.changed(self, Change.SHRINKS))

    def __copy__(self) -> Any:
        made = self._empty()
        set_layout.merge_sets(rows.index(made), _keys_of(self)[1], rows.index(self))
        return made

    copy = __copy__

    def update(self, *iterables: Any) -> None:
        for iterable in iterables:
            if _is_alike(self, iterable):
                if iterable is not self:
                    set_layout.merge_sets(
                        rows.changed(self, Change.GROWS), _keys_of(self)[1], rows.index(iterable)
                    )
                continue
            if type(iterable) is dict:
                set_layout.reserve_in_set(rows.changed(self, Change.GROWS), _keys_of(self)[1], len(iterable))
            for member in iterable:
                self.add(member)

    def difference_update(self, *iterables: Any) -> None:
        for iterable in iterables:
            if isinstance(iterable, type(self)) and _is_alike(self, iterable) and iterable is self:
                self.clear()
            else:
                sets.Set.difference_update(self, iterable)
                set_layout.tidy_set(rows.changed(self, Change.SHRINKS), _keys_of(self)[1])

    def difference(self, other: Any, /) -> Any:
        if type(other) not in (set, frozenset, dict) or len(self) // 4 > len(other):
            return sets.Set.difference(self, other)
        made = self._empty()
        for member in rows.in_any_order(self):
            if member not in other:
                made.add(member)
        return made

    def intersection(self, other: Any, /) -> Any:
        larger, smaller = self, other
        if _is_alike(self, other):
            if other is self:
                return self.copy()
            if len(other) > len(self):
                larger, smaller = other, self
        return sets.Set.intersection(larger, smaller)

    def union(self, *iterables: Any) -> Any:
        made = self.copy()
        for iterable in iterables:
            if not (_is_alike(self, iterable) and iterable is self):
                made.update(iterable)
        return made

    def intersection_update(self, *iterables: Any) -> None:
        rows.decline("the order of a set after this operation is only known as the code runs")

    symmetric_difference_update = intersection_update

    def _as_it_changes(self, view: Any) -> Any:
        before = self._rows()
        for position in range(len(before)):
            yield rows.key(self, before[position])
            if len(self) != len(before):
                raise RuntimeError("Set changed size during iteration")

    _step_by_step = _as_it_changes
