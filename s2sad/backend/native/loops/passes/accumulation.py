"""Has BLAS add a product to an array, rather than make a matrix that is then added.

t = empty((n, m))
product(a, b, t)                 ->        add_product(a, b, d[:, k:])
d[:, k:] += t
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from typing import Any

from s2sad.backend.native.loops.form.building import apply, field
from s2sad.backend.native.loops.form.nodes import (
    POOL,
    ZERO,
    Affine,
    Apply,
    Body,
    Evaluate,
    Expression,
    For,
    Load,
    Name,
    Statement,
    Store,
    bodies_of,
    names_in,
    names_read,
    operands_of,
    walk,
)
from s2sad.backend.native.loops.form.types import VOID, ArrayType
from s2sad.backend.native.loops.passes.effects import Effects, allocation, root_of


def accumulate_products(body: Body, uses: Counter[str] | None = None) -> None:
    uses = uses or Counter(name for statement in walk(body) for name in names_read(statement))
    made: dict[Name, Statement] = {}
    waiting: dict[Name, Evaluate] = {}
    """The products whose factors have not changed since."""
    dropped: set[Statement] = set()
    for position, statement in enumerate(body):
        if array := allocation(statement):
            made[array] = statement
        elif (out := _product_into(statement)) in made and uses[out.name] == 2:
            assert isinstance(statement, Evaluate)
            waiting[out] = statement
        elif waiting and (added := _added(statement)) and (product := waiting.get(added[0])):
            temporary, target = added
            factors = operands_of(product.value)[1:3]
            if _region(target) not in map(_region, factors):
                call = Apply("add_product", (POOL, *factors, target), VOID)
                body[position] = Evaluate(call, [root_of(target)], needed=True, work=product.work)
                dropped.update((made[temporary], waiting.pop(temporary)))
        if waiting and not allocation(statement):
            effects = Effects.of([body[position]])
            written = {access.region for access in effects.accesses if access.writes}
            for out, product in list(waiting.items()):
                factors = operands_of(product.value)[1:3]
                is_changed = written.intersection(map(_region, factors)) or effects.assigned.intersection(
                    names_in(*factors)
                )
                if product is not statement and (effects.is_opaque or is_changed):
                    del waiting[out]
        for inner in bodies_of(statement):
            accumulate_products(inner, uses)
    body[:] = [statement for statement in body if statement not in dropped]


def _region(array: Expression) -> Hashable:
    assert isinstance(array.type, ArrayType)
    return array.type.region


def _product_into(statement: Statement) -> Any:
    value = statement.value if isinstance(statement, Evaluate) else None
    return (
        value.args[-1]
        if isinstance(value, Apply) and value.operation in ("product", "product_by_blas")
        else None
    )


def _nest(statement: Statement) -> tuple[For, For, Store] | None:
    match statement:
        case For(is_sweep=True, body=[For(is_sweep=True, body=[Store() as store]) as inner]):
            return (statement, inner, store) if store.update == "add" and store.in_any_order else None
    return None


def _added(statement: Statement) -> tuple[Name, Expression] | None:
    """If it adds one matrix to a part of an array: the matrix, and that part with the matrix's axes."""
    if (nest := _nest(statement)) is None:
        return None
    *loops, store = nest
    by_index: dict[Expression, For] = {Affine.of(loop.index): loop for loop in loops}
    source, target = store.value, store.target
    places = [part for part in target.index if isinstance(part, Affine)]
    if not (
        isinstance(source, Load) and isinstance(source.array, Name) and {*source.index} == by_index.keys()
    ):
        return None
    indices = [by_index[part].index.name for part in source.index]
    if len(indices) != 2 or len(places) < len(target.index):
        return None
    axes = [[k for k, part in enumerate(places) if index in names_in(part)] for index in indices]
    if (
        any(len(own) != 1 or places[own[0]].factor(index) != 1 for own, index in zip(axes, indices))
        or axes[0] == axes[1]
    ):
        return None
    start = tuple(part.substitute(dict.fromkeys(indices, ZERO)) for part in places)
    strides = tuple(field(apply("strides", target.array), axis) for (axis,) in axes)
    return source.array, apply(
        "window", target.array, start, tuple(by_index[part].stop for part in source.index), strides
    )
