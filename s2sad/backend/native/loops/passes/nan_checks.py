"""Looks for a NaN in a result as its elements are stored, which spares a pass through memory.

for i in range(n):                       for i in range(n):
    d[i] = a[i] * b[i]        ->             d[i] = a[i] * b[i]
reject_nans(d)                               has_nan |= d[i] != d[i]
                                         reject_nan(has_nan)
"""

from __future__ import annotations

from s2sad.backend.native.loops.code import Writer
from s2sad.backend.native.loops.form.building import FALSE, apply
from s2sad.backend.native.loops.form.nodes import Apply, Assign, Body, Evaluate, bodies_of, walk
from s2sad.backend.native.loops.form.types import BOOLEAN, VOID
from s2sad.backend.native.loops.passes.effects import Effects, by_region


def check_as_stored(body: Body, code: Writer) -> None:
    """Where one statement writes all of the array, so that each value that it stores is final."""
    checks = [
        each
        for each in body
        if isinstance(each, Evaluate) and getattr(each.value, "operation", "") == "reject_nans"
    ]
    effects = Effects.of(body if checks else [])
    writes = by_region(each for each in effects.accesses if each.writes)
    for check in [] if effects.calls_out else checks:
        (read,) = Effects.of([check]).accesses
        own = [each for each in writes[read.region] if read.region is not None or each.array == read.array]
        if len(own) != 1 or (store := own[0].store) is None or store.update:
            continue
        block = next((x for statement in walk(body) for x in bodies_of(statement) if store in x), body)
        flag, is_nan = code.variable(BOOLEAN, "has_nan"), apply("not_equal", store.target, store.target)
        block.insert(block.index(store) + 1, Assign((flag,), apply("bitwise_or", flag, is_nan)))
        body.insert(0, Assign((flag,), FALSE))
        check.value = Apply("reject_nan", (flag,), VOID)
