"""What stands for a dict, a set or a deque from outside, or for a list that meets run-time lists."""

from __future__ import annotations

import collections
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.containers import rows
from s2sad.frontend.heap import outside
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import METHODS, Collection, OutsideTable
from s2sad.frontend.values.forms import TABLES
from s2sad.frontend.values.hints import outside_site
from s2sad.frontend.values.kinds import External, Value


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
    return _table(ev, given) if is_own and (not is_plain or ("table", id(real)) in hints) else given


def _table(ev: Evaluator, given: External) -> OutsideTable:
    held = outside.rows(ev, given)
    table = OutsideTable(type(given.value), held.pool, held.start, held.count)
    table.outside = given
    return table


def _borrowed(ev: Evaluator, given: External) -> Collection:
    with outside.on_entry(ev, outside_site(("copy", given.text))) as entry:
        copy = _copy(entry, given)
    rows.borrow(ev.env.hints, copy.family, given)
    return copy


def _copy(ev: Evaluator, given: External) -> Collection:
    cls, world = type(given.value), ev.world
    is_data = cls is not list and world.is_whole and not world.is_varied(given.path)
    source: Any = _table(ev, given) if is_data else given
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
