"""Shrinks an array that lives within one loop to the part that a trip uses: a row, or a single number.

t = empty((n,))                          for i in range(n):
for i in range(n):            ->             t = exp(a[i])
    t[i] = exp(a[i])                         b[i] = t * t
    b[i] = t[i] * t[i]
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from s2sad.backend.native.loops.arrays import Arrays
from s2sad.backend.native.loops.form.building import apply, cast
from s2sad.backend.native.loops.form.nodes import (
    ONE,
    POOL,
    Affine,
    Apply,
    Assign,
    Body,
    Expression,
    For,
    Load,
    Name,
    Pack,
    Statement,
    Store,
    bodies_of,
    names_read,
    walk,
)
from s2sad.backend.native.loops.form.rewriting import rewrite
from s2sad.backend.native.loops.form.types import ArrayType
from s2sad.backend.native.loops.passes.effects import Effects, allocation


def contract(body: Body, arrays: Arrays) -> None:
    made = {array.name: statement for statement in body if (array := allocation(statement))}
    users: dict[str, Body] = defaultdict(list)
    for statement in body if made else ():
        for name in {name for inner in walk([statement]) for name in names_read(inner)} & made.keys():
            users[name].append(statement)
    moved = set()
    for name, (loop, *others) in users.items():
        if not others and isinstance(loop, For) and loop.is_sweep and _shrink(made[name], loop, arrays):
            moved.add(made[name])
    body[:] = [statement for statement in body if statement not in moved]
    for statement in body:
        for inner in bodies_of(statement):
            contract(inner, arrays)


def _shrink(made: Statement, loop: For, arrays: Arrays) -> bool:
    assert isinstance(made, Assign) and isinstance(type_ := (array := made.targets[0]).type, ArrayType)
    effects, index = Effects.of(loop.body), Affine.of(loop.index)
    places = [
        access.index for access in effects.accesses if access.array == array and access.index is not None
    ]
    mentions = sum(names_read(statement).count(array.name) for statement in walk([loop]))
    axes = [axis for axis in range(type_.ndim) if all(place[axis] == index for place in places)]
    if mentions != len(places) or not axes:
        return False
    assert isinstance(made.value, Apply) and isinstance(shape := made.value.args[1], Pack)
    kept = [axis for axis, size in enumerate(shape.items) if axis not in axes and size != ONE]
    if not kept:
        _as_number(array, arrays.code.variable(type_.dtype, array.name), loop)
        return True
    if not effects.has_loops or axes[0] > kept[0]:  # Such a trip is too short to pay for an allocation.
        return False
    part = arrays.code.variable(replace(type_, ndim=len(kept)), array.name)

    def change(node: Expression) -> Expression | None:
        if isinstance(node, Load) and node.array == array:
            return Load(part, tuple(node.index[axis] for axis in kept))
        return None

    for statement in walk(loop.body):
        rewrite(statement, change)
    sizes = Pack(tuple(shape.items[axis] for axis in kept))
    arrays.dense[part.name] = tuple(arrays.dense[array.name][axis] for axis in kept)
    loop.body.insert(0, Assign((part,), Apply("empty", (POOL, sizes), part.type), owns=[part]))
    return True


def _as_number(array: Name, number: Name, loop: For) -> None:
    def change(node: Expression) -> Expression | None:
        return number if isinstance(node, Load) and node.array == array else None

    for block in [loop.body, *(inner for statement in walk(loop.body) for inner in bodies_of(statement))]:
        for position, statement in enumerate(block):
            if isinstance(statement, Store) and statement.target.array == array:
                value = (
                    apply(statement.update, number, statement.value) if statement.update else statement.value
                )
                block[position] = Assign((number,), value)
            rewrite(block[position], change)
    loop.body.insert(0, Assign((number,), cast(0, number.type)))
