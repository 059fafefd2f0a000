"""Makes one loop of a nest that runs straight through memory. It compiles faster, and short rows are free.

for i in range(n):                       for k in range(n * 3):
    for j in range(3):          ->           x_flat[k] += dt * v_flat[k]
        x[i, j] += dt * v[i, j]
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from s2sad.backend.native.loops.arrays import Arrays
from s2sad.backend.native.loops.form.building import apply, product_of
from s2sad.backend.native.loops.form.nodes import (
    ONE,
    ZERO,
    Affine,
    Apply,
    Assign,
    Body,
    Expression,
    For,
    Index,
    Load,
    Name,
    Statement,
    bodies_of,
    names_in,
    names_read,
    walk,
)
from s2sad.backend.native.loops.form.rewriting import rewrite
from s2sad.backend.native.loops.form.types import ArrayType
from s2sad.backend.native.loops.passes.effects import Effects, by_region
from s2sad.backend.native.loops.passes.sizes import Sizes


def collapse(body: Body, arrays: Arrays, *, whole_nests: bool = False) -> None:
    """With `whole_nests`, only where no loop that may be shared out is then left round it."""
    _Collapsing(arrays, whole_nests).block(body)


class _Collapsing:
    def __init__(self, arrays: Arrays, whole_nests: bool) -> None:
        self.dense, self.code, self.whole_nests = arrays.dense, arrays.code, whole_nests
        self.sizes = Sizes(arrays.integers.equalities)

    def block(self, body: Body) -> None:
        statements: Body = []
        for statement in self.sizes.through(body):
            nest = _perfect_nest(statement)
            if len(nest) > 1 and (flat := self._collapsed(nest)):
                statements += flat
                continue
            statements.append(statement)
            if not (
                self.whole_nests
                and isinstance(statement, For)
                and (statement.is_sweep or statement.is_prange)
            ):
                for inner in bodies_of(statement):
                    self.block(inner)
        body[:] = statements

    def _collapsed(self, nest: list[For]) -> Body | None:
        body, indices = nest[-1].body, {loop.index.name for loop in nest}
        effects = Effects.of(body)
        if effects.has_loops or any(
            loop.start != ZERO or indices & {*names_in(loop.stop)} for loop in nest[1:]
        ):
            return None
        starts: dict[tuple[Name, Any], Index] = {}
        for access in effects.accesses:
            if access.index is None:
                return None
            if indices.intersection(names_in(*access.index)):
                start = self._start(access.array, access.index, nest)
                if start is None or not effects.assigned.isdisjoint(names_in(access.array, *start)):
                    return None
                starts[access.array, access.index] = start
        for accesses in by_region(effects.accesses).values():
            # Rows that are written and read at a distance are better served by `inner_loops`.
            places = {(each.array, each.index) for each in accesses}
            if any(each.writes for each in accesses) and len(places) > len({array for array, _ in places}):
                return None
        uses = sum(name in indices for statement in walk(body) for name in names_read(statement))
        if uses != len(nest) * sum((each.array, each.index) in starts for each in effects.accesses):
            return None
        return self._rewritten(nest, starts)

    def _start(self, array: Name, index: tuple[Any, ...], nest: list[For]) -> Index | None:
        """The element at which the nest begins, if from there it takes one after another."""
        shape = self.dense.get(array.name)
        if shape is None or not all(isinstance(part, Affine) for part in index):
            return None
        axes = [axis for axis, size in enumerate(shape) if size != ONE][-len(nest) :]
        if len(axes) < len(nest) or index[axes[0]].factor(nest[0].index.name) != 1:
            return None
        for axis, loop in zip(axes[1:], nest[1:]):
            if index[axis] != Affine.of(loop.index) or self.sizes.distance(shape[axis], loop.stop) != 0:
                return None
        zeros = {loop.index.name: ZERO for loop in nest}
        return (
            tuple(part.substitute(zeros) for part in index)
            if sum(x in zeros for x in names_in(*index)) == len(nest)
            else None
        )

    def _rewritten(self, nest: list[For], starts: Mapping[tuple[Name, Any], Index]) -> Body:
        outer, before = nest[0], Body()

        def named(value: Expression, hint: str) -> Name:
            before.append(Assign((name := self.code.variable(value.type, hint),), value))
            return name

        stride = product_of(loop.stop for loop in nest[1:])
        start, stop = (
            ZERO if x == ZERO else Affine.of(named(apply("multiply", x, stride), "n"))
            for x in (outer.start, outer.stop)
        )
        elements = {}
        for (array, index), first in starts.items():
            assert isinstance(array.type, ArrayType)
            view = Apply(
                "retyped",
                (apply("window", array, first, (stop,), (1,)),),
                replace(array.type, ndim=1, gapped=False),
            )
            elements[Load(array, index)] = Load(named(view, f"{array.name}_flat"), (Affine.of(outer.index),))
        for statement in walk(nest[-1].body):
            rewrite(statement, lambda node: elements.get(node) if isinstance(node, Load) else None)
        return [*before, replace(outer, start=start, stop=stop, body=nest[-1].body)]


def _perfect_nest(statement: Statement) -> list[For]:
    if not isinstance(statement, For) or not statement.is_sweep:
        return []
    return [statement, *(_perfect_nest(statement.body[0]) if len(statement.body) == 1 else [])]
