"""About how many operations some statements make. A statement of arithmetic counts as 1."""

from __future__ import annotations

from s2sad.backend.native.loops.form.building import apply, node, total_of
from s2sad.backend.native.loops.form.nodes import (
    ZERO,
    Affine,
    Apply,
    Body,
    Call,
    Expression,
    For,
    Statement,
    While,
    bodies_of,
    expressions_of,
    names_in,
    parts_of,
    span_of,
)
from s2sad.backend.native.loops.form.signatures import VECTOR
from s2sad.backend.native.loops.passes.effects import Effects, is_call

WORK_OF_A_CALL = 32
_WORK_OF_A_FORMULA = 8
_UNKNOWN_TRIPS = 32


def work_of_statement(statement: Statement) -> int:
    """Leaving out its bodies, and the routines that state their own."""
    parts = [part for part in parts_of(*expressions_of(statement)) if isinstance(part, (Apply, Call))]
    formulas = sum(isinstance(part, Apply) and VECTOR in part.options for part in parts)
    return 1 + len(parts) // 4 + WORK_OF_A_CALL * sum(map(is_call, parts)) + _WORK_OF_A_FORMULA * formulas


def work_of_trip(loop: For) -> Expression:
    """In terms of what is known before the loop. A range that varies is taken at its longest."""
    varying = {loop.index.name, *Effects.of(loop.body).assigned}
    ends = {loop.index.name: loop.stop} if isinstance(loop.stop, Affine) else {}

    def known(value: Expression | None) -> Expression:
        value = (
            value.substitute(ends)
            if isinstance(value, Affine) and value.factor(loop.index.name) > 0
            else value
        )
        if isinstance(value, Affine) and isinstance(loop.start, Affine):
            value = value.substitute({loop.index.name: loop.start})
        return value if value is not None and varying.isdisjoint(names_in(value)) else node(_UNKNOWN_TRIPS)

    def work_of(body: Body) -> Expression:
        plain, terms = ZERO, []
        for statement in body:
            plain += work_of_statement(statement)
            parts = [work_of(inner) for inner in bodies_of(statement)]
            if isinstance(statement, (For, While)):
                trips = known(most_trips(statement) if isinstance(statement, For) else None)
                parts = [_times(trips, parts[0])]
            parts += [known(statement.work)] if statement.work is not None else []
            plain = sum((part for part in parts if isinstance(part, Affine)), plain)
            terms += [part for part in parts if not isinstance(part, Affine)]
        return total_of([*terms, plain])

    return work_of(loop.body)


def _times(trips: Expression, each: Expression) -> Expression:
    if isinstance(trips, Affine) and isinstance(each, Affine) and not each.terms:
        return trips * each.offset
    return apply("multiply", trips, each)


def most_trips(loop: For) -> Affine | None:
    if (span := span_of(loop)) is None:
        return None
    start, stop, step = span
    return stop - start if step > 0 else start - stop
