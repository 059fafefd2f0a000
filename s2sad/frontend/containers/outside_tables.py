"""The methods of dicts, sets and deques from outside that are only read.

A loop goes over their columns as those are read in. An index is built only if a key is looked up.
"""

from __future__ import annotations

import collections
from typing import Any

from s2sad.frontend.containers import mappings, queues, rows, sets
from s2sad.frontend.control import raising
from s2sad.frontend.heap import outside, run_time_lists
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import Collection, OutsideTable, implements
from s2sad.frontend.values.hints import Site
from s2sad.frontend.values.kinds import Container, Value
from s2sad.frontend.values.list_layouts import OutsideList
from s2sad.ir.nodes import Operand, Var, as_var
from s2sad.runtime import indexes


@rows.helper
def listed(ev: Evaluator, table: OutsideTable) -> Container:
    """Its pairs, or its members."""
    held = OutsideList(table.pool, table.start, table.count)
    return Container(held, cls=list, site=_site(table), sources={})


def _site(table: OutsideTable) -> Site:
    assert isinstance(table.pool.key, tuple)
    return table.pool.key


@rows.helper
def _positions(ev: Evaluator, table: OutsideTable) -> tuple[Collection, Var | None]:
    """The index from keys to positions. Those of nested tables share one, and note which have been put in."""

    def make() -> tuple[Collection, Var | None]:
        with outside.on_entry(ev, _site(table)) as entry:
            index = rows.new(entry, dict, entry.helper(indexes.new_table), ("positions", _site(table)))
            index.name = table.outside.name if table.outside else ""
            if type(table.start) is not int:
                return index, as_var(entry.helper(indexes.new_table))
            entry.call(_fill, (index, table, ()))
            return index, None

    return ev.heap.once(("positions", table.pool.key), make)


@rows.helper
def _start(ev: Evaluator, table: OutsideTable) -> Value:
    return table.start


def _fill(positions: Any, table: Any, prefix: tuple[int, ...]) -> None:
    for position, entry in enumerate(listed(table)):
        key = entry[0] if isinstance(table, dict) else entry
        indexes.store_row(rows.index(positions), position, rows.words(positions, (*prefix, key)))


@rows.helper
def _require_no_insertion(ev: Evaluator, table: OutsideTable) -> None:
    """Looking up a missing key would change it, which is compiled only once that has been seen to happen."""
    if raising.may_leave_out(ev) and not (table.outside and not table.outside.value):
        raising.leave_out(ev)
    rows.shared(ev, table)


@rows.helper
def _pair(ev: Evaluator, table: OutsideTable, position: Operand) -> Value:
    return run_time_lists.get_item(ev, listed(ev, table).value, position, is_valid=True)


class _Table:
    def __len__(self) -> int:
        return len(listed(self))

    def _find(self, key: Any) -> int:
        positions, filled = _positions(self)
        if filled is None:
            return indexes.find_row(rows.index(positions), rows.words(positions, (key,)))
        if len(self) == 0:  # It starts where the next one does.
            return -1
        if indexes.find_row(filled, _start(self)) < 0:
            indexes.store_row(filled, 0, _start(self))
            _fill(positions, self, (_start(self),))
        return indexes.find_row(rows.index(positions), rows.words(positions, (_start(self), key)))


@implements((OutsideTable, dict))
class Dict(_Table, mappings.Dict):
    def _item(self, row: int) -> Any:
        return _pair(self, row)[1]

    def __copy__(self: Any) -> Any:
        return type(self)(self)

    copy = __copy__


@implements((OutsideTable, collections.OrderedDict))
class OrderedDict(Dict, mappings.OrderedDict):
    pass


@implements((OutsideTable, collections.Counter))
class Counter(Dict, mappings.Counter):
    pass


@implements((OutsideTable, collections.defaultdict))
class DefaultDict(Dict):
    def _missing(self, key: Any) -> Any:
        _require_no_insertion(self)

    def __copy__(self) -> Any:
        rows.shared(self)

    copy = __copy__


@implements((OutsideTable, set), (OutsideTable, frozenset))
class Set(_Table, sets.Set):
    def _empty(self) -> Any:
        return sets.Set.new(frozenset())  # As one that is made from any outside set, it has no known order.

    def __copy__(self) -> Any:
        return sets.Set.new(self)

    copy = __copy__


@implements((OutsideTable, collections.deque))
class Queue(queues.Queue):
    def __len__(self) -> int:
        return len(listed(self))

    def __getitem__(self, position: Any) -> Any:
        return listed(self)[rows.integer(position)]

    def __copy__(self) -> Any:
        rows.shared(self)

    copy = __copy__
