"""What LLVM cannot work out about innermost loops, since it sees addresses and not rows and columns.

Accesses that never meet, such as `u[i - 1, j]` and `u[i, j - 1]` in a loop over `j`, go through names of
different types. Values can then stay in registers from one trip to the next.

The adjoint of a stencil adds to neighbouring elements, so each trip waits for the one before. Those terms are
passed along in variables instead, and each element is added to once, which vectorises:

    d[i] += a                     d[i] += a + waiting
    d[i + 1] += b        ->       waiting = b
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from s2sad.backend.native.loops.form.building import apply, cast, total_of
from s2sad.backend.native.loops.form.nodes import (
    POOL,
    ZERO,
    Affine,
    Apply,
    Assign,
    Body,
    Evaluate,
    Expression,
    For,
    If,
    Index,
    Load,
    Name,
    Store,
    While,
    bodies_of,
    expressions_of,
    span_of,
    walk,
)
from s2sad.backend.native.loops.form.rewriting import rewrite
from s2sad.backend.native.loops.integers import Integers
from s2sad.backend.native.loops.passes.effects import Access, Effects, by_region

_WIDEST_STENCIL = 8
_MOST_ACCESSES = 64
_UNROLLED_TRIPS = 9


def improve_inner_loops(body: Body, integers: Integers) -> bool:
    """Says whether the body has a loop that LLVM will not unroll."""
    statements, has_loops = list(body), False
    body.clear()
    for statement in statements:
        is_outer = any([improve_inner_loops(inner, integers) for inner in bodies_of(statement)])  # noqa: C419
        is_loop = isinstance(statement, While) or (isinstance(statement, For) and not _is_unrolled(statement))
        has_loops |= is_outer or is_loop
        if is_loop and not is_outer and isinstance(statement, For) and isinstance(statement.step, Affine):
            body += _InnerLoop(statement, integers).improved()
        else:
            body.append(statement)
    return has_loops


def _is_unrolled(loop: For) -> bool:
    bounds = [bound.constant if isinstance(bound, Affine) else None for bound in expressions_of(loop)]
    return all(bound is not None and abs(bound) <= _UNROLLED_TRIPS for bound in bounds)


class _InnerLoop:
    def __init__(self, loop: For, integers: Integers) -> None:
        self.loop, self.integers, self.code = loop, integers, integers.code
        self.effects = Effects.of(loop.body)
        self.varying = {loop.index.name, *self.effects.assigned}
        self.before: Body = []
        self.after: Body = []

    def improved(self) -> Body:
        accesses = self.effects.accesses
        if POOL.name in self.effects.read or any(access.index is None for access in accesses):
            return [self.loop]
        parts: dict[tuple[Expression, Any], Name] = {}
        for region, neighbours in by_region(accesses).items():
            written = dict.fromkeys(each.array for each in neighbours if each.writes)
            for array in written if len(neighbours) <= _MOST_ACCESSES else ():
                own = [each for each in neighbours if each.array == array]
                if array.name in self.varying or not all(
                    isinstance(x, Affine) for a in own for x in a.index or ()
                ):
                    continue
                groups = self._groups(own)
                for group in groups if len(own) == len(neighbours) and not self.effects.is_opaque else ():
                    self._pass_along(array, group)
                # Parts of two arrays of one region might overlap.
                if len(groups) > 1 and isinstance(region, int) and array == next(iter(written)):
                    for number, group in enumerate(groups):
                        type_ = replace(array.type, region=(region, number))  # type: ignore[type-var]
                        part = self.code.variable(type_, f"{array.name}_part")
                        self.before.append(Assign((part,), Apply("retyped", (array,), type_)))
                        parts.update(((array, access.index), part) for access in group)

        def change(node: Expression) -> Expression | None:
            if isinstance(node, Load) and (node.array, node.index) in parts:
                return Load(parts[node.array, node.index], node.index)
            return None

        for statement in walk(self.loop.body) if parts else ():
            rewrite(statement, change)
        # The types hold only within this run of the loop, so nothing may be moved into or out of it.
        fence = [Evaluate(apply("fence"), needed=True) for _ in range(2 * bool(parts))]
        return [*self.before, *fence[:1], self.loop, *fence[1:], *self.after]

    def _is_fixed(self, value: Affine) -> bool:
        return self.varying.isdisjoint(value.names)

    def _never_meet(self, first: Any, second: Any) -> bool:
        for a, b in [*zip(first, second), *zip(second, first)]:
            lowest, highest = self.integers.least(a, self.varying), -self.integers.least(-b, self.varying)
            if (
                self._is_fixed(lowest)
                and self._is_fixed(highest)
                and self.integers.is_evident(lowest - highest - 1)
            ):
                return True
        return False

    def _groups(self, accesses: Sequence[Access]) -> list[list[Access]]:
        """The finest division in which no two groups touch the same element."""
        groups: list[list[Access]] = []
        for access in accesses:
            met = [g for g in groups if not all(self._never_meet(access.index, x.index) for x in g)]
            groups = [g for g in groups if g not in met] + [[*(x for g in met for x in g), access]]
        return groups

    def _pass_along(self, array: Name, group: list[Access]) -> None:
        body, name, span = self.loop.body, self.loop.index.name, span_of(self.loop)
        places: list[Any] = [each.index for each in group]
        stores = [each.store for each in group if each.store and each.accumulates and each.store in body]
        first = places[0]
        moving = [axis for axis, part in enumerate(first) if not self._is_fixed(part)]
        if span is None or len(moving) != 1 or len(stores) < len(group):
            return
        (axis,), (start, stop, step) = moving, span
        direction = first[axis].factor(name) * step
        if abs(direction) != 1 or not self._is_fixed(first[axis].substitute({name: ZERO})):
            return

        def shifted(by: int) -> Index:
            return (*first[:axis], first[axis] + by * direction, *first[axis + 1 :])

        leads = [((place[axis] - first[axis]).constant or 0) * direction for place in places]
        last, width = min(leads), max(leads) - min(leads)
        if not 0 < width <= _WIDEST_STENCIL or any(x != shifted(by) for x, by in zip(places, leads)):
            return
        dtype, terms = stores[0].target.type, defaultdict(list)
        for store, lead in zip(stores, leads):
            terms[lead - last].append(term := self.code.variable(dtype))
            value = store.value if store.update == "add" else apply("negative", store.value)
            body[body.index(store)] = Assign((term,), value)
        waiting = [self.code.variable(dtype, "waiting") for _ in range(width)]
        self.before += [Assign((each,), cast(0, dtype)) for each in waiting]
        sums = [total_of(terms[k] + waiting[k : k + 1]) for k in range(width + 1)]
        # LLVM vectorises this only if the store comes after all that is handed to the next trip.
        done = self.code.variable(dtype, "done")
        body += [Assign((each,), total) for each, total in zip([done, *waiting], sums)]
        body.append(Store(Load(array, shifted(last)), done, "add", needed=True))
        ends = [tuple(x.substitute({name: stop}) for x in shifted(last + k)) for k in range(width)]
        flush: Body = [Store(Load(array, at), x, "add", needed=True) for at, x in zip(ends, waiting)]
        self.after.append(If(apply("less" if step > 0 else "greater", start, stop), flush))
