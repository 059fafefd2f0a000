"""Unroll and jam: runs two rows of a nest together, where each trip of the inner loop waits for the last.

The processor then has two chains to work on. The second row lags as far as it must to see what it saw before:

    for i in range(n):                      for i in range(0, n - 1, 2):
        for j in range(m):         ->           relax(i, 0)
            relax(i, j)                         for j in range(1, m):
                                                    relax(i, j)
                                                    relax(i + 1, j - 1)
                                                relax(i + 1, m - 1)

A row that is left over runs alone. Tapes get their items in the same order as before.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

from s2sad.backend.native.loops.form.building import apply
from s2sad.backend.native.loops.form.nodes import (
    POOL,
    ZERO,
    Affine,
    Apply,
    Assign,
    Body,
    Expression,
    For,
    If,
    Name,
    bodies_of,
    expressions_of,
    names_in,
    parts_of,
    span_of,
    walk,
)
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.rewriting import rewrite, substituting
from s2sad.backend.native.loops.form.types import TapeType, is_counted
from s2sad.backend.native.loops.integers import Integers
from s2sad.backend.native.loops.passes.effects import Access, Effects
from s2sad.backend.native.loops.passes.work import WORK_OF_A_CALL, work_of_statement

_LONGEST_LAG = 2


def jam(body: Body, integers: Integers, assignments: Counter[Name] | None = None) -> None:
    assignments = _assignments(body) if assignments is None else assignments
    statements, body[:] = list(body), []
    for statement in statements:
        for inner in bodies_of(statement):
            jam(inner, integers, assignments)
        is_loop = isinstance(statement, For) and statement.is_users
        body += (is_loop and _jammed(statement, integers, assignments)) or [statement]  # type: ignore[arg-type]


def _assignments(body: Body) -> Counter[Name]:
    return Counter(x for statement in walk(body) if isinstance(statement, Assign) for x in statement.targets)


def _jammed(outer: For, integers: Integers, assignments: Counter[Name]) -> Body | None:
    match outer.body:
        case [If(Name() as test, then, [])] if test != outer.index and test not in _assignments(then):
            jammed = _jammed(replace(outer, body=then), integers, assignments)
            return jammed and [If(test, jammed)]
    nested = [statement for statement in outer.body if bodies_of(statement)]
    if len(nested) != 1 or not isinstance(inner := nested[0], For) or any(map(bodies_of, inner.body)):
        return None
    spans = span_of(outer), span_of(inner)
    if not all(span and abs(span[2]) == 1 and (span[1] - span[0]).terms for span in spans):
        return None
    nest = _Nest(outer, inner, integers, assignments)
    return nest.jammed(lag) if nest.waits() and nest.rows_are_apart() and (lag := nest.lag()) >= 0 else None


class _Nest:
    def __init__(self, outer: For, inner: For, integers: Integers, assignments: Counter[Name]) -> None:
        assert (rows := span_of(outer)) and (columns := span_of(inner))
        self.outer, self.inner, self.integers, self.rows, self.columns = outer, inner, integers, rows, columns
        at = outer.body.index(inner)
        self.parts = outer.body[:at], inner.body, outer.body[at + 1 :]
        """Before the inner loop, within it, and after it."""
        self.effects = list(map(Effects.of, self.parts))
        own = _assignments(outer.body)
        self.private = [name for name in own if own[name] == assignments[name]]
        self.carried = {name.name for name in own if own[name] < assignments[name]}
        self.varying = {outer.index.name, inner.index.name, *(name.name for name in own)}

    def waits(self) -> bool:
        """Whether a short trip needs a float from the one before: `x -= a[j]`, or `a[j] += a[j - 1]`."""
        body, j = self.inner.body, self.inner.index.name
        if not self.inner.is_users or sum(map(work_of_statement, body)) > WORK_OF_A_CALL:
            return False
        values = {x.name for x in _assignments(body) if getattr(x.type, "kind", "") == "f"}
        is_regrouped = any(name == "sum_of" for name, _ in _operations(body))
        if values & self.effects[0].assigned and not is_regrouped:
            return True
        accesses = [each for each in self.effects[1].accesses if j in names_in(*each.index or ())]
        return any(
            a.writes and not b.writes and a.array == b.array and (self._steps(a, b, 0) or 0) < 0
            for a, b in itertools.product(accesses, repeat=2)
        )

    def rows_are_apart(self) -> bool:
        """Whether they share no variable and no tape, except in code that stays in its order."""
        if any(x.is_opaque or POOL.name in x.read for x in self.effects) or any(
            x.owns for x in walk([self.outer])
        ):
            return False
        before, within, after = ({*x.read, *x.assigned} for x in self.effects)
        if self.carried & (within | (before & after)) or not self.varying.isdisjoint(
            names_in(*self.columns[:2])
        ):
            return False
        uses = [[(op, tape.type, tape.name) for op, tape in _tape_uses(part)] for part in self.parts]
        first, each, last = (Counter(type_ for op, type_, _ in part if op != "reserve") for part in uses)
        reserved = {type_ for op, type_, _ in uses[0] if op == "reserve"}
        return not (reserved | first.keys()) & last.keys() and all(
            op in ("push", "pop")
            and (first + each + last)[type_] == 1
            and name not in self.varying
            and isinstance(type_, TapeType)
            and not any(map(is_counted, type_.fields))
            for op, type_, name in uses[1]
        )

    def lag(self) -> int:
        """How many trips the second row must be behind the first, or -1 if no small number will do."""
        lag = 0
        for early, late in [(1, 1), (1, 0), (2, 0), (2, 1)]:  # The parts of which the late one may overtake.
            for a, b in itertools.product(self.effects[early].accesses, self.effects[late].accesses):
                may_overlap = a.region == b.region or None in (a.region, b.region)
                if not may_overlap or not (a.writes or b.writes) or (a.accumulates and b.accumulates):
                    continue
                if a.array != b.array or a.array.name in self.varying or a.index is None or b.index is None:
                    return -1
                if not self._never_meet(a, b):
                    steps = self._steps(a, b, self.rows[2]) if early == late else None
                    if steps is None or steps > _LONGEST_LAG:
                        return -1
                    lag = max(lag, steps)
        return lag

    def _gaps(self, a: Access, b: Access, rows: int) -> Iterator[tuple[Affine, Affine]]:
        """Along each axis that follows from the indices: where `a` is, and `b`, so many rows on."""
        i, j = self.outer.index.name, self.inner.index.name
        for x, y in zip(a.index or (), b.index or ()):
            if (
                isinstance(x, Affine)
                and isinstance(y, Affine)
                and self.varying & {*x.names, *y.names} <= {i, j}
            ):
                yield x, y.substitute({i: Affine.of(i) + rows})

    def _never_meet(self, a: Access, b: Access) -> bool:
        least, j = self.integers.least, [self.inner.index.name]
        return any(
            self.integers.is_evident(least(x, j) + least(-y, j) - 1)
            for pair in self._gaps(a, b, self.rows[2])
            for x, y in (pair, pair[::-1])
        )

    def _steps(self, a: Access, b: Access, rows: int) -> int | None:
        """If they touch one element, how many trips further along its row `a` then is than `b`."""
        gaps = list(self._gaps(a, b, rows))
        for x, y in gaps if rows or sum(x != y for x, y in gaps) == 1 else ():
            if abs(factor := x.factor(self.inner.index.name)) == 1 and (gap := (y - x).constant) is not None:
                return gap * factor * self.columns[2]
        return None

    def jammed(self, lag: int) -> Body:
        code, (top, bottom, down), (start, stop, step) = self.integers.code, self.rows, self.columns
        before, within, after = self.parts
        i, j, trips = self.outer.index.name, Affine.of(self.inner.index), (stop - start) * step
        names = {name: code.variable(name.type, name.name) for name in self.private}
        second_row, bases = {i: Affine.of(i) + down}, dict[Name, Affine]()

        def first(at: Affine) -> Body:
            return _copy(within, {}, {self.inner.index.name: at})

        def second(at: Affine) -> Body:
            places = {tape: base + (at - start) * (step * moves[tape]) for tape, base in bases.items()}
            return _copy(within, names, {**second_row, self.inner.index.name: at}, places)

        moves = {tape: 1 if op == "push" else -1 for op, tape in _tape_uses(within)}
        with code.scope() as pair:
            pair.body += _copy(before, {}, {}) + _copy(before, names, second_row)
            for tape, move in moves.items():
                if move > 0:
                    code.do("reserve", tape, trips * 2)
                bases[tape] = Affine.of(code.let(apply("length", tape), "base")) + trips * move - (move < 0)
            pair.body += [each for k in range(lag) for each in first(start + k * step)]
            both = first(j) + second(j - lag * step)
            self.inner.may_unroll = False
            code.add(replace(self.inner, start=start + lag * step, body=both))
            pair.body += [each for k in range(lag, 0, -1) for each in second(stop - k * step)]
            for tape, move in moves.items():
                code.do("lengthen", tape, trips * move)
            pair.body += _copy(after, {}, {}) + _copy(after, names, second_row)
        with code.scope() as scope:
            count = quote(
                "max(rows, 0) & -2 if trips > lag else 0", rows=(bottom - top) * down, trips=trips, lag=lag
            )
            middle = top + Affine.of(code.let(count, "paired")) * down
        pairs = replace(self.outer, stop=middle, step=ZERO + 2 * down, body=pair.body)
        return [*scope.body, pairs, replace(self.outer, start=middle)]


def _operations(body: Body) -> Iterator[tuple[str, tuple[Expression, ...]]]:
    parts = (part for statement in body for part in parts_of(*expressions_of(statement)))
    return ((part.operation, part.args) for part in parts if isinstance(part, Apply))


def _tape_uses(body: Body) -> list[tuple[str, Name]]:
    uses = ((name, arg) for name, args in _operations(body) for arg in args)
    return [(name, arg) for name, arg in uses if isinstance(arg, Name) and isinstance(arg.type, TapeType)]


def _copy(
    body: Body, names: Mapping[Name, Name], indices: Mapping[str, Affine], places: Mapping[Name, Affine] = {}
) -> Body:
    """With other names and indices. A tape that has a place is read or written there, not at its end."""
    integers = substituting({**{old.name: Affine.of(new) for old, new in names.items()}, **indices})

    def at_place(node: Expression) -> Expression | None:
        if (
            isinstance(node, Apply)
            and node.args
            and isinstance(tape := node.args[0], Name)
            and tape in places
        ):
            return apply("item" if node.operation == "pop" else "replace", tape, places[tape], *node.args[1:])
        return None

    copies: Body = [replace(statement) for statement in body]
    for copy in copies:
        rewrite(
            copy, lambda node: names[node] if isinstance(node, Name) and node in names else integers(node)
        )
        rewrite(copy, at_place)
        if isinstance(copy, Assign):
            copy.targets = tuple(names.get(target, target) for target in copy.targets)
    return copies
