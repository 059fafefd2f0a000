"""The items of run-time containers, in a loop."""

from __future__ import annotations

import collections
import contextlib
from collections.abc import Callable, Iterator
from typing import Any, cast

from s2sad.frontend.containers import outside_tables, rows, set_order, watching
from s2sad.frontend.heap import run_time_lists
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import SETS, VIEWS, Collection, OutsideTable, Watch, methods_of
from s2sad.frontend.values.kinds import LazyIterator, Value
from s2sad.ir.calls import calls_in
from s2sad.ir.nodes import Block, Operand
from s2sad.runtime import indexes, lists


def source_of(iterable: Value) -> tuple[Collection | OutsideTable, Any] | None:
    """For a run-time container or a view of one, the container, and `dict.keys` or its like for a dict."""
    view = VIEWS.get(iterable.cls) if type(iterable) is LazyIterator else None
    source = iterable.parts[0] if type(iterable) is LazyIterator and view else iterable
    if not isinstance(source, (Collection, OutsideTable)):
        return None
    return source, view or (dict.keys if issubclass(source.cls, dict) else None)


def span(ev: Evaluator, source: Collection | OutsideTable, view: Any) -> tuple[Value, Callable[[Any], Value]]:
    """How many items there are, and the item at a position."""
    if isinstance(source, OutsideTable):
        held = outside_tables.listed(ev, source).value
        return source.count, lambda k: _seen(view, run_time_lists.get_item(ev, held, k, is_valid=True))
    set_order.require_order(ev, source)
    ev.env.iterated.append(Watch(source, ev.env.site, is_live=False))
    return as_they_are(ev, source, view)


def as_they_are(ev: Evaluator, source: Collection, view: Any) -> tuple[Operand, Callable[[Any], Value]]:
    order: Operand = source.index
    if source.cls in SETS:
        order, view = ev.helper(methods_of(source)._rows, source), dict.keys
    elif source.cls not in (list, tuple):
        order = ev.helper(
            indexes.queue_rows if source.cls is collections.deque else indexes.table_rows, order
        )

    def item(position: Operand) -> Value:
        row = ev.helper(lists.item, order, position)
        if view is dict.items:
            return rows.key(ev, source, row), rows.item(ev, source, row)
        found: Value = (rows.key if view is dict.keys else rows.item)(ev, source, row)
        return found

    return ev.helper(len, order), item


def _seen(view: Any, entry: Any) -> Value:
    found: Value = entry[0] if view is dict.keys else entry[1] if view is dict.values else entry
    return found


def live(ev: Evaluator, iterable: Value) -> Value:
    """The iterable, with each collection in it read anew for each item."""
    if (found := source_of(iterable)) and isinstance(source := found[0], Collection):
        set_order.require_order(ev, source)
        ev.env.iterated.append(Watch(source, ev.env.site, is_live=True))
        return ev.call(methods_of(source)._as_it_changes, found)
    if type(iterable) is LazyIterator and iterable.cls in (enumerate, zip, map) and not iterable.used:
        parts = tuple([live(ev, part) for part in iterable.parts])
        if any(new is not old for new, old in zip(parts, iterable.parts)):
            return LazyIterator(iterable.cls, parts)
    return iterable


def stepped(ev: Evaluator, iterable: Value) -> LazyIterator | None:
    """For `iter` of a dict or a deque, a generator that keeps its place from one `next` to another."""
    found = source_of(iterable)
    if not found or not isinstance(source := found[0], Collection) or source.cls in (list, tuple):
        return None
    set_order.require_order(ev, source)
    return cast(LazyIterator, ev.call(methods_of(source)._step_by_step, found))


@contextlib.contextmanager
def watched(ir: Emitter, env: Environment) -> Iterator[None]:
    """Round one loop. The containers that it is over are forgotten at its end."""
    iterated, first, body = env.iterated, len(env.iterated), ir.block.body
    start = len(body)
    try:
        yield
        watches = [x for x in iterated[first:] if type(x) is Watch and x.collection.family.changes_in_callees]
        for watch in watches if watches and any(calls_in(Block(body[start:]))) else ():
            watching.check(watch, watch.collection.family.changes_in_callees)
    finally:
        del iterated[first:]
