"""Asks ahead for the rows of an array that lies on a tape, since a tape seldom fits in the cache.

for i in range(n):                       for i in range(n):
    for j in range(m):         ->            prefetch(<what follows a[i, :m]>)
        f(a[i, j])                           for j in range(m):
                                                 f(a[i, j])
"""

from __future__ import annotations

from s2sad.backend.native.loops.estimates import Estimates
from s2sad.backend.native.loops.form.building import apply
from s2sad.backend.native.loops.form.nodes import (
    ZERO,
    Affine,
    Apply,
    Assign,
    Body,
    Evaluate,
    For,
    names_in,
    walk,
)
from s2sad.backend.native.loops.form.types import ArrayType
from s2sad.backend.native.loops.passes.effects import Effects

_SHORTEST_ROW = 64


def add_prefetches(body: Body, estimates: Estimates) -> None:
    taped: set[str] = set()
    for statement in walk(body):
        match statement:
            case Evaluate(Apply("push", (_, record))):
                taped.update(names_in(record))
            case Assign(targets, Apply("pop")):
                taped.update(target.name for target in targets)
    for outer in _sweeps(list(walk(body)) if taped else []):
        waiting, own = set(taped), Effects.of(outer.body).assigned
        for inner in _sweeps(outer.body):
            row = Affine.of(outer.index), Affine.of(inner.index)
            for access in Effects.of(inner.body).accesses:
                array, type_ = access.array, access.array.type
                if (
                    array.name not in waiting
                    or (index := access.index or ())[-2:] != row
                    or not isinstance(type_, ArrayType)
                ):
                    continue
                waiting.remove(array.name)
                if (
                    not type_.gapped
                    and own.isdisjoint(names_in(array, *index[:-1]))
                    and (estimates.of(inner.stop) or 0) >= _SHORTEST_ROW
                ):
                    start = apply("whereabouts", apply("window", array, (*index[:-1], ZERO), (), ()))
                    request = apply("prefetch", start, apply("multiply", inner.stop, type_.dtype.itemsize))
                    outer.body.insert(outer.body.index(inner), Evaluate(request, needed=True))


def _sweeps(body: Body) -> list[For]:
    return [statement for statement in body if isinstance(statement, For) and statement.is_sweep]
