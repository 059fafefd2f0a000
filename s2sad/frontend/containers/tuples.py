"""A tuple whose length is not known in advance, as after `path += (node,)`. It is held as a list is."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.containers import rows
from s2sad.frontend.containers.lists import List, Sequence
from s2sad.frontend.control import branches, raising
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import implements
from s2sad.frontend.values.kinds import SHORT, Partial, Value
from s2sad.frontend.values.predicates import is_sequence


@implements(tuple)
class Tuple:
    @staticmethod
    def new(*parts: Any, site: Any = None) -> Any:
        made = rows.new(tuple, rows.new_index(), site)
        for part in parts:
            for item in part:
                list.append(rows.index(made), rows.add(made, item))
        return made

    __len__, __getitem__, __contains__ = List.__len__, List.__getitem__, Sequence.__contains__
    __eq__, __ne__, _as_plain = Sequence.__eq__, Sequence.__ne__, Sequence._as_plain
    count, index = Sequence.count, Sequence.index

    def __add__(self, other: Any) -> Any:
        return Tuple.new(self, other) if isinstance(other, tuple) else NotImplemented

    def __radd__(self, other: Any) -> Any:
        return Tuple.new(other, self) if isinstance(other, tuple) else NotImplemented


def transposed(ev: Evaluator, table: Value) -> Value:
    """`zip(*table)`. If the rows are as long as `(time, label)`, each column keeps its own type."""
    table = ev.call(list, (table,))
    with ev.env.new_region() as region:
        first = ev.call(_first, (table,))
        width = ev.call(len, (first,)) if is_sequence(first) else None
    if region.diverged or type(width) is not int or not 0 < width <= SHORT:
        return ev.call(_columns, (table,))
    if not raising.may_leave_out(ev):
        raise NotStatic("the number of columns is not known, since there may be no row")
    branches.branch(ev, ev.call(bool, (table,)), lambda: None, lambda: raising.leave_out(ev))
    column = Partial(_column, (table,))
    return ev.call(iter, (tuple([ev.call(column, (k, (ev.env.site, k))) for k in range(width)]),))


def _first(table: Any) -> Any:
    return table[0]


def _column(table: Any, position: int, site: Any = None) -> Any:
    return Tuple.new((row[position] for row in table), site=site)


def _columns(table: Any) -> Iterator[Any]:
    for position in range(min((len(row) for row in table), default=0)):
        yield _column(table, position)


def selections(iterable: Any, size: Any, kind: Any) -> Iterator[Any]:
    """`product(iterable, repeat=size)`, `permutations` or `combinations`, by backtracking over positions."""
    pool, chosen, position = Tuple.new(iterable), List.new(), 0
    size = len(pool) if size is None else size
    if size < 0:
        raise ValueError("r must be non-negative")
    while True:
        if len(chosen) == size:
            yield Tuple.new(pool[k] for k in chosen)
        if len(chosen) == size or position == len(pool):
            if len(chosen) == 0:
                return
            position = chosen.pop() + 1
        elif kind is itertools.permutations and position in chosen:
            position += 1
        else:
            chosen.append(position)
            if kind is not itertools.combinations_with_replacement:
                position = position + 1 if kind is itertools.combinations else 0
