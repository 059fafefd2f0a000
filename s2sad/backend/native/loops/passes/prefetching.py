"""Asks for the next rows of an array that is too large for the cache, or that lies on a tape.

The processor's own guesses fall behind when a loop does much for each element, or has many arrays.

    for i in range(n):                       for i in range(n):
        for j in range(m):         ->            prefetch(a[i, :m])
            f(a[i, j])                           for j in range(m):
                                                     f(a[i, j])
"""

from __future__ import annotations

import math

from s2sad.backend.native.loops.estimates import Estimates
from s2sad.backend.native.loops.form.building import apply
from s2sad.backend.native.loops.form.nodes import (
    Affine,
    Apply,
    Assign,
    Body,
    Evaluate,
    For,
    Name,
    expressions_of,
    names_in,
    walk,
)
from s2sad.backend.native.loops.form.types import ArrayType
from s2sad.backend.native.loops.passes.effects import Effects

import os
_LARGE_BYTES, _SHORTEST_ROW = int(os.environ.get("PF", 2**22)), 64


def add_prefetches(body: Body, estimates: Estimates) -> None:
    if _LARGE_BYTES == 0: return
    taped: set[str] = set()
    for statement in walk(body):
        if isinstance(value := (*expressions_of(statement), None)[0], Apply):
            if value.operation == "push":
                taped.update(names_in(value))
            elif value.operation == "pop" and isinstance(statement, Assign):
                taped.update(target.name for target in statement.targets)

    def is_cold(array: Name) -> bool:
        assert isinstance(array.type, ArrayType)
        size = math.prod(estimates.of(array) or [0]) * array.type.dtype.itemsize
        return not array.type.gapped and (array.name in taped or size >= _LARGE_BYTES)

    for outer in [each for each in walk(body) if isinstance(each, For) and each.is_sweep]:
        seen, own = set(), Effects.of(outer.body).assigned
        for inner in [each for each in outer.body if isinstance(each, For) and each.is_sweep]:
            if not isinstance(trips := inner.stop, Affine) or (estimates.of(trips) or 0) < _SHORTEST_ROW:
                continue
            i, j = outer.index.name, inner.index.name
            for access in Effects.of(inner.body).accesses:
                index = [x for x in access.index or () if isinstance(x, Affine) and own & {*x.names} <= {j}]
                is_row = len(index) == len(access.index or ()) > 1 and index[-2].factor(i) == index[-1].factor(j) == 1
                if is_row and access.array not in seen and access.array.name not in own and is_cold(access.array):
                    seen.add(access.array)
                    start = tuple(x.substitute({j: Affine.of(0)}) for x in index)
                    row = apply("window", access.array, start, (trips,), (1,))
                    request = apply("prefetch", apply("whereabouts", row), trips * access.array.type.dtype.itemsize)
                    outer.body.insert(outer.body.index(inner), Evaluate(request, needed=True))
