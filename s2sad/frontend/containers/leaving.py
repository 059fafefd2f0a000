"""Run-time containers that outlive the call. Their items are listed, for `heap/writing.py` to make real."""

from __future__ import annotations

import collections
from collections.abc import Callable, Sequence
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.containers import iterating, rows
from s2sad.frontend.control import branches, loops, variants
from s2sad.frontend.heap import storage
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import Collection, Family
from s2sad.frontend.values.forms import Case, Form, Listed, Route, Stretch
from s2sad.frontend.values.kinds import Value, Variant
from s2sad.ir.nodes import Operand
from s2sad.runtime import indexes


def holds_collections(form: Form) -> bool:
    return any(
        type(case) is rows.Shared or (type(case) is Stretch and case.is_changed) for case in form.all_cases()
    )


class Lister(storage.Encoder):
    """Takes values apart as they leave. The items of each family's containers go into one pool."""

    def __init__(self, ev: Evaluator, outer: Lister | None = None) -> None:
        super().__init__(ev)
        self.pools: dict[Family, storage.Columns] = outer.pools if outer else {}
        self._listing: list[Family] = outer._listing if outer else []

    def _case(self, value: Value, route: Route, operands: dict[Route, Operand]) -> Case:
        if type(value) is not Collection:
            return super()._case(value, route, operands)
        ev, family = self.ev, value.family
        is_borrowed = family.borrowed and ev.heap.has_borrowed  # An earlier attempt may have, needlessly.
        if family in self._listing or is_borrowed:
            raise NotStatic("a container that outlives the call may hold itself, or may be one from outside")
        if family not in self.pools:
            self.pools[family] = storage.Columns(ev.ir, ev.heap.slot(("left", family)), at_entry=True)
        case = Listed(family, value.cls, family.factory and family.factory[1])
        parts: Any = self._listed(value, self.conditions)
        operands.update(zip([leaf.route for leaf in case.leaves((*route, case.key))], parts, strict=True))
        return case

    def _listed(self, value: Collection, conditions: Sequence[Callable[[], Value]]) -> Value:
        """Add its items to the pool, on the paths where it exists, and give the leaves of its case."""
        ev, pool = self.ev, self.pools[value.family]
        if conditions:
            return branches.branch(
                ev, conditions[0](), lambda: self._listed(value, conditions[1:]), lambda: (0, 0, 0, -1)
            )
        start = pool.length(ev.ir)
        count, item = iterating.as_they_are(ev, value, dict.items if issubclass(value.cls, dict) else None)
        self._listing.append(value.family)
        self.extend(pool, count, item)
        self._listing.pop()
        limit = ev.helper(indexes.queue_limit, value.index) if value.cls is collections.deque else -1
        return ev.helper(indexes.identity_of, value.index), start, count, limit

    def extend(self, columns: storage.Columns, count: Value, item: Callable[[Operand], Value]) -> None:
        def append(value: Value) -> None:
            lister = Lister(self.ev, self)
            operands = lister.widen(columns.slot, value)
            lister.finish()
            columns.append_leaves(self.ev, lister.filled(columns.slot, operands))

        def trip(position: Operand) -> None:
            value = item(position)
            cases = value.cases.values() if type(value) is Variant else ()
            if any(type(case) is Collection for case in cases):  # Two of them may be of one family.
                variants.split(self.ev, value, append)
            else:
                append(value)

        loops.loop(self.ev, (0, count, 1), trip)
