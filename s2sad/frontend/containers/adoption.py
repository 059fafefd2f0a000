"""What stands for a dict, a set or a deque from outside, or for a list that meets run-time lists."""

from __future__ import annotations

import collections
from typing import Any, NamedTuple, cast

from s2sad.errors import NotStatic
from s2sad.frontend.containers import mappings, outside_tables, rows, sets
from s2sad.frontend.heap import outside, storage
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.heap import Heap
from s2sad.frontend.values.collection import INDEX, METHODS, Collection, Family, OutsideTable
from s2sad.frontend.values.forms import TABLES, Stretch
from s2sad.frontend.values.hints import Site, outside_site
from s2sad.frontend.values.kinds import External, Value
from s2sad.frontend.values.predicates import as_operand
from s2sad.ir.nodes import Operand, Var, as_var
from s2sad.ir.types import INT
from s2sad.runtime import indexes, lists


def stand_in(ev: Evaluator, given: External) -> Value:
    """As `outside.stand_in`. A plain dict is read as data only once a hint says that its keys vary."""
    hints, real = ev.env.hints, given.value
    if type(real) not in TABLES and type(real) is not list:
        return outside.stand_in(ev, given)
    is_own = ev.world.is_whole and not ev.world.is_varied(given.path)
    is_plain, site = type(real) in (list, dict), outside_site(id(real))
    if ("adopt", id(real)) in hints:
        if is_plain and ("shared", site) not in hints:
            return outside.stand_in(ev, given)
        return outside.adopted(ev, given, lambda entry: _copy(entry, given))
    if ("borrow", id(real)) in hints:
        return ev.heap.once(("borrow", given.text), lambda: _borrowed(ev, given))
    return _table(ev.heap, given) if is_own and (not is_plain or ("table", id(real)) in hints) else given


def _table(heap: Heap, given: External) -> OutsideTable:
    held = outside.rows(heap, given)
    table = OutsideTable(type(given.value), held.pool, held.start, held.count)
    table.outside = given
    return table


def _borrowed(ev: Evaluator, given: External) -> Collection:
    with outside.on_entry(ev, outside_site(("copy", given.text))) as entry:
        copy = _copy(entry, given)
    ev.heap.has_borrowed = True
    rows.borrow(ev.env.hints, copy.family, given)
    return copy


def _copy(ev: Evaluator, given: External) -> Collection:
    cls, world = type(given.value), ev.world
    is_data = cls is not list and world.is_whole and not world.is_varied(given.path)
    source: Any = _table(ev.heap, given) if is_data else given
    if cls is collections.deque:
        made = ev.call(cls, (source, world.attribute(given, "maxlen")))
    elif cls is collections.defaultdict:
        made = ev.call(cls, (world.attribute(given, "default_factory"), source))
    elif cls in METHODS:
        made = ev.call(METHODS[cls].new, (source,))
    else:
        raise NotStatic(f"a {cls.__name__} is changed")
    assert type(made) is Collection
    made.is_new, made.created, made.name = False, -1, given.name
    return made


class Copies(NamedTuple):
    """The collections that stand for the containers of one pool, each with the `id` of its original."""

    family: Family
    positions: Var
    numbers: Var
    indexes: Var


def _fetched(ev: Evaluator, case: Stretch, leaves: list[Operand]) -> Collection:
    """A container within outside data, which the call may change. It is copied when it is first fetched."""
    heap, (start, count, number, limit) = ev.heap, leaves
    if heap.scopes[-1] is not heap.outside_scope or case.cls in (frozenset, collections.defaultdict):
        raise NotStatic(f"a {case.cls.__name__} within outside data is changed")

    def make() -> Copies:
        columns = [ev.ir.emit(lists.new_list, fields=(type_,)) for type_ in (INT, INDEX)]
        family = Family.at(ev.env.hints, case.cls, cast(Site, case.pool))
        heap.outside_scope.nested.append(Copies(family, as_var(ev.helper(indexes.new_table)), *columns))
        return cast(Copies, heap.outside_scope.nested[-1])

    copies, heap.changes_nested = heap.once(("copies", case.pool), make), True
    items = outside_tables.listed(ev, OutsideTable(case.cls, heap.slot(case.pool), start, count))
    index = ev.call(_index_of, (*copies[1:], number, case.cls, cast(Site, case.pool), items, limit))
    return Collection(copies.family, as_var(as_operand(index)))


def _index_of(
    positions: Any, numbers: Any, made: Any, number: int, cls: Any, site: Any, items: Any, limit: int
) -> Any:
    if indexes.find_row(positions, number) < 0:
        if cls is collections.deque:
            copy = rows.new(cls, indexes.new_limited_queue(limit), site)
        elif cls is list:
            copy = rows.new(cls, rows.new_index(), site)
        else:
            is_ordered = cls is collections.OrderedDict
            copy = rows.new(cls, indexes.new_ordered_table() if is_ordered else indexes.new_table(), site)
        if cls is list or cls is collections.deque:
            copy.extend(items)
        else:
            (sets.Set if cls is set else mappings.Dict).update(copy, items)
        if cls is set:
            copy.update(frozenset())  # This declines the call if the order of its members is seen.
        indexes.store_row(positions, len(numbers), number)
        list.append(numbers, number)
        list.append(made, rows.index(copy))
    return made[indexes.find_row(positions, number)]


storage.register_decoder(Stretch, _fetched)
