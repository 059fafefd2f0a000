"""Runs the loops of array statements together, so that memory is passed over once.

    for i in range(n):                       for i in range(n):
        b[i] = exp(a[i])          ->             b[i] = exp(a[i])
    for k in range(n):                           total += b[i]
        total += b[k]

Loops are joined level by level, outermost first. Two that share only their outer loop still find each row in
the cache. The earlier loop moves down to the later one, past whatever it is independent of.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from s2sad.backend.native.loops.form.nodes import (
    ZERO,
    Affine,
    Assign,
    Body,
    For,
    While,
    bodies_of,
    names_in,
    walk,
)
from s2sad.backend.native.loops.form.rewriting import rewrite, rewritten, substituting
from s2sad.backend.native.loops.integers import Integers
from s2sad.backend.native.loops.passes.effects import Access, Effects, allocation, by_region
from s2sad.backend.native.loops.passes.lifetimes import Lifetimes
from s2sad.backend.native.loops.passes.sizes import Sizes
from s2sad.backend.native.loops.passes.work import work_of_statement

_MOST_WAITING = 6
_MOST_INNER_ACCESSES = 32
"""More would not fit in the registers."""
_MOST_ACCESSES = 160
_WORK_OF_A_COPY = 2
"""So little gains less from vector instructions than from sparing a pass through memory."""


@dataclass(eq=False)
class _Waiting:
    """A loop that could still move down to where the pass has got to."""

    loop: For
    effects: Effects
    position: int
    joins_any: bool
    """Whether to save a loop's overhead is reason enough, as it is for neighbours that run many times."""


def fuse(body: Body, integers: Integers) -> None:
    fresh = {array.name for array in map(allocation, walk(body)) if array}
    _Fusion(Sizes(integers.equalities), fresh).block(body)


class _Fusion:
    def __init__(self, sizes: Sizes, fresh: Collection[str]) -> None:
        self.sizes, self.fresh = sizes, fresh

    def block(self, body: Body, in_loop: bool = False) -> None:
        _defer_uses_of_totals(body)
        waiting: list[_Waiting] = []
        moved, lifetimes = set(), Lifetimes([] if in_loop else body)  # In a loop, the tape holds far more.
        for position, statement in enumerate(self.sizes.through(body)):
            is_candidate = isinstance(statement, For) and statement.is_sweep
            if not waiting and not is_candidate:
                continue
            effects = Effects.of(statement.body if is_candidate else [statement])  # type: ignore[union-attr]
            if isinstance(statement, For) and is_candidate:
                effects.read.update(names_in(statement.start, statement.stop))
                for earlier in waiting[::-1]:
                    may_join = self._may_join(earlier, statement, effects)
                    if may_join and not lifetimes.would_rise(earlier.effects, earlier.position, position):
                        effects = _joined(earlier, statement, effects)
                        moved.add(earlier.loop)
                        waiting.remove(earlier)
            waiting = [each for each in waiting if self._commute(each.effects, effects)][-_MOST_WAITING:]
            for each in waiting if bodies_of(statement) or effects.accesses else ():
                each.joins_any = False
            if isinstance(statement, For) and is_candidate and not (effects.is_opaque or effects.uses_tapes):
                waiting.append(_Waiting(statement, effects, position, in_loop))
        body[:] = [statement for statement in body if statement not in moved]
        for statement in self.sizes.through(body):
            for inner in bodies_of(statement):
                self.block(inner, in_loop or isinstance(statement, (For, While)))

    def _conflicts(self, first: Effects, second: Effects) -> Iterator[tuple[Access, Access]]:
        """The pairs of accesses whose order may matter."""
        later = by_region(second.accesses)
        for a in first.accesses:
            for b in later.get(a.region, ()):
                are_apart = a.array != b.array and a.array.name in self.fresh and b.array.name in self.fresh
                if (a.writes or b.writes) and not are_apart:
                    yield a, b

    def _commute(self, first: Effects, second: Effects) -> bool:
        if second.is_opaque or _share_variables(first, second):
            return False
        return all(a.accumulates and b.accumulates for a, b in self._conflicts(first, second))

    def _may_join(self, earlier: _Waiting, loop: For, effects: Effects) -> bool:
        first, before = earlier.loop, earlier.effects
        if (
            self.sizes.distance(first.start, loop.start) != 0
            or self.sizes.distance(first.stop, loop.stop) != 0
        ):
            return False
        if effects.is_opaque or effects.uses_tapes or _share_variables(before, effects):
            return False
        is_inner = not before.has_loops and not effects.has_loops
        if len(before.accesses) + len(effects.accesses) > (
            _MOST_INNER_ACCESSES if is_inner else _MOST_ACCESSES
        ):
            return False
        if is_inner and before.is_vectorisable != effects.is_vectorisable:
            vectorised = first if before.is_vectorisable else loop
            if sum(map(work_of_statement, vectorised.body)) > _WORK_OF_A_COPY:
                return False
        shared = {each.array for each in before.accesses} & {each.array for each in effects.accesses}
        if not shared and not (
            is_inner and earlier.joins_any
        ):  # It would only keep its operands alive for longer.
            return False
        varying = {*before.assigned, *effects.assigned, first.index.name, loop.index.name}
        return all(
            (
                a.accumulates
                and b.accumulates
                and not (is_inner and _cross(a, b, first.index.name, loop.index.name))
            )
            or self._keeps_order(a, b, first.index.name, loop.index.name, varying)
            for a, b in self._conflicts(before, effects)
        )

    def _keeps_order(self, a: Access, b: Access, i: str, j: str, varying: set[str]) -> bool:
        """Whether `a` on trip `i` and `b` on trip `j` can touch the same element only if `i == j`."""
        if a.array != b.array or a.index is None or b.index is None:
            return False
        for x, y in zip(a.index, b.index):
            if isinstance(x, Affine) and isinstance(y, Affine) and x.factor(i) == y.factor(j):
                first, second = x.substitute({i: ZERO}), y.substitute({j: ZERO})
                if varying.isdisjoint(first.names + second.names):
                    distance = self.sizes.distance(first, second)
                    if distance is not None and (distance == 0) == bool(x.factor(i)):
                        return True
        return False


def _defer_uses_of_totals(body: Body) -> None:
    """Move `mean = total / n` down to where it is wanted, so as not to hold back the loop that sums."""
    totals: set[str] = set()
    deferred: Body = []
    read: set[str] = set()
    assigned: set[str] = set()
    statements = list(body)
    body.clear()
    for statement in statements:
        is_sweep = isinstance(statement, For) and statement.is_sweep
        if totals or is_sweep:
            effects = Effects.of([statement])
            is_plain = isinstance(statement, Assign) and not (
                statement.needed or statement.owns or effects.accesses
            )
            is_number = is_plain and not effects.uses_tapes and not effects.is_opaque
            if is_number and not effects.read.isdisjoint(totals):
                deferred.append(statement)
                read |= effects.read
                assigned |= effects.assigned
                totals |= effects.assigned
                continue
            touches = effects.assigned & read or (effects.read | effects.assigned) & assigned
            if effects.is_opaque or touches:
                body += deferred
                deferred, read, assigned, totals = [], set(), set(), set()
            totals |= effects.assigned if is_sweep else set()
        body.append(statement)
    body += deferred


def _cross(a: Access, b: Access, i: str, j: str) -> bool:
    """Whether they move through one array differently, as `d[i]` and `d[n - i]`, which cannot vectorise."""
    pairs = zip(a.index or (), b.index or ())
    return a.array == b.array and any(
        isinstance(x, Affine) and isinstance(y, Affine) and x.factor(i) != y.factor(j) for x, y in pairs
    )


def _share_variables(first: Effects, second: Effects) -> bool:
    return not (
        first.assigned.isdisjoint(second.read)
        and first.assigned.isdisjoint(second.assigned)
        and first.read.isdisjoint(second.assigned)
    )


def _joined(earlier: _Waiting, loop: For, effects: Effects) -> Effects:
    """Put the earlier loop's body at the start of this one's."""
    change = substituting({loop.index.name: Affine.of(earlier.loop.index)})
    for statement in walk(loop.body):
        rewrite(statement, change)
    for access in effects.accesses:
        access.index = access.index and tuple(rewritten(part, change) for part in access.index)
    loop.index, loop.body = earlier.loop.index, earlier.loop.body + loop.body
    earlier.effects.include(effects)
    return earlier.effects
