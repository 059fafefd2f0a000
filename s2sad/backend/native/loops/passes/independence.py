"""Whether the trips of a loop can be shared out, and what they must then do apart and put together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field

from s2sad.backend.native.loops.form.building import dtype_of
from s2sad.backend.native.loops.form.nodes import (
    Affine,
    Apply,
    Assign,
    Body,
    For,
    If,
    Name,
    While,
    expressions_of,
    names_in,
    names_read,
    parts_of,
    span_of,
    walk,
)
from s2sad.backend.native.loops.form.types import ArrayType, TapeType, is_counted
from s2sad.backend.native.loops.passes.effects import Access, Effects, by_region

_COMBINED_BY = {"sum_of": "add", "add": "add", "subtract": "add", "multiply": "multiply"}
_COMBINED_BY |= {name: name for name in ("maximum", "minimum", "bitwise_and", "bitwise_or")}
_WIDEST_STENCIL = 16


@dataclass
class Independence:
    totals: dict[Name, str] = field(default_factory=dict)
    """The variables that the trips reduce into, each with the operation that joins two partial results."""
    shared: list[Name] = field(default_factory=list)
    """The arrays in which any trip may add to any element, as the adjoint of a shared read does."""
    reach: int = 0
    """How far apart two trips can be and still add to one element of the other arrays."""


def independence(
    loop: For, defined: Container[str], roots: Mapping[str, str], own_tapes: Container[str] = ()
) -> Independence | None:
    """`defined` are the variables that exist before it. `roots` has the new array that a name is part of."""
    effects, found = Effects.of(loop.body), Independence()
    if effects.calls_out or (span := span_of(loop)) is None or abs(span[2]) != 1:
        return None
    parts = [part for statement in walk(loop.body) for part in parts_of(*expressions_of(statement))]
    outer = dict.fromkeys(part for part in parts if isinstance(part, Name) and part.name in defined)
    operations = [part for part in parts if isinstance(part, Apply)]
    if any(part.operation == "are_apart" for part in operations):  # A trip sees no outer array's block.
        return None
    if not all(
        _is_only_read(name, operations)
        for name in outer
        if isinstance(name.type, TapeType) and name.name not in own_tapes
    ):
        return None
    assignments = [statement for statement in walk(loop.body) if isinstance(statement, Assign)]
    carried = dict.fromkeys(x for statement in assignments for x in statement.targets if x.name in defined)
    for total in carried:
        if (operation := _reduction(total, loop, carried)) is None:
            return None
        found.totals[total] = operation
    regions = {name.type.region for name in outer if isinstance(name.type, ArrayType)}
    widest = 0 if own_tapes else _WIDEST_STENCIL  # A tape fixes the chunks, and some may be too short.
    varying = {loop.index.name, *effects.assigned}
    public = (
        each
        for each in effects.accesses
        if roots.get(each.array.name) not in varying and each.region in regions
    )
    for accesses in by_region(public).values():
        groups: dict[str, list[Access]] = defaultdict(list)
        are_apart = all(each.array.name in roots for each in accesses)
        for access in accesses:
            groups[roots[access.array.name] if are_apart else ""].append(access)
        if not all(_note_array(group, loop.index.name, varying, found, widest) for group in groups.values()):
            return None
    return found


def _is_only_read(tape: Name, operations: Sequence[Apply]) -> bool:
    assert isinstance(tape.type, TapeType)
    uses = {part.operation for part in operations if tape in part.args}
    return uses <= {"item", "length"} and not any(map(is_counted, tape.type.fields))


def _note_array(
    accesses: Sequence[Access], index: str, varying: set[str], found: Independence, widest: int
) -> bool:
    """Says whether the trips can share an array that they use in these ways."""
    array = accesses[0].array
    if not any(each.writes for each in accesses):
        return True
    if array.name in varying or any(each.array != array or each.index is None for each in accesses):
        return False
    only_adds = all(each.accumulates for each in accesses)
    for parts in zip(*(each.index or () for each in accesses)):
        first = parts[0]
        if isinstance(first, Affine) and varying.intersection(first.names) == {index}:
            offsets = [(part - first).constant if isinstance(part, Affine) else None for part in parts]
            known = [offset for offset in offsets if offset is not None]
            reach = (max(known) - min(known)) // abs(first.factor(index))
            if len(known) == len(offsets) and reach <= widest * only_adds:
                found.reach = max(found.reach, reach)
                return True
    found.shared += [array] * only_adds
    return only_adds


def _reduction(total: Name, loop: For, carried: Container[Name]) -> str | None:
    """The operation, if the variable is only handed on, or combined with terms that do not depend on it."""
    statements = list(walk(loop.body))
    readers: dict[str, Body] = defaultdict(list)
    for statement in statements:
        for name in names_read(statement):
            readers[name].append(statement)
    chain, steps = [total.name], set()
    for name in chain:
        for statement in readers[name]:
            if (
                not isinstance(statement, Assign)
                or statement in steps
                or [x.type for x in statement.targets] != [total.type]
            ):
                return None
            steps.add(statement)
            if (target := statement.targets[0]) != total and target in carried:
                return None
            chain += [target.name] * (target.name not in chain)
    operations = set()
    for statement in statements:
        if isinstance(statement, Assign) and any(target.name in chain for target in statement.targets):
            value = statement.value
            if statement not in steps:
                return None
            if isinstance(value, Apply) and value.operation in _COMBINED_BY:
                operands = value.args[: 1 if value.operation == "subtract" else 2]
                is_exact = (
                    value.operation not in ("add", "subtract", "multiply") or dtype_of(value).kind in "biu"
                )
                if not any(isinstance(x, Name) and x.name in chain for x in operands):
                    return None
                if not (is_exact or loop.is_sweep or loop.is_prange):  # The user's own sums keep their order.
                    return None
                operations.add(_COMBINED_BY[value.operation])
            elif not isinstance(value, Name):
                return None
    return (
        operations.pop()
        if len(operations) == 1 and _is_passed_along(loop.body, total.name, set(chain))
        else None
    )


def _is_passed_along(body: Body, holder: str, chain: set[str]) -> bool:
    """Whether each step takes the latest partial result, so that no term is lost or counted twice."""
    return holder in _latest(body, {holder}, chain)


def _latest(body: Body, holders: set[str], chain: set[str]) -> set[str]:
    """The variables that hold the latest partial result after these statements."""
    for statement in body:
        if isinstance(statement, Assign) and (target := statement.targets[0].name) in chain:
            if holders.isdisjoint(names_in(statement.value)):
                return set()
            holders = {target, *(holders if isinstance(statement.value, Name) else ())}
        elif isinstance(statement, If):
            holders = _latest(statement.then, holders, chain) & _latest(statement.orelse, holders, chain)
        elif isinstance(statement, (For, While)):
            holders = holders & _latest(statement.body, holders, chain)
            holders = holders & _latest(statement.body, holders, chain)
    return holders
