"""Gives an array a new name where it is overwritten whole. If nothing else writes it, it is then a value.

    c = c.copy(); c[:] = a @ b + c; s = c.sum()    ->    s = (a @ b + c).sum()

Its copy, its shadow, and the zeros that the adjoint of the store would leave there, all go.
"""

from __future__ import annotations

import operator
from collections import defaultdict

import numpy as np

from s2sad.analysis.memory import AliasClass, Memory
from s2sad.ir.nodes import (
    Function,
    Op,
    Operand,
    Role,
    Var,
    blocks_of,
    inputs_of,
    type_of,
    variables,
    walk,
)
from s2sad.ir.rewrite import replace_inputs, replace_uses
from s2sad.ir.types import Array, dtype_of, is_mutable, kind_of, ndim_of
from s2sad.rules.core.indexing import index_parts
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays

_UPDATES = {operator.setitem: None, arrays.add_into: operator.add, arrays.subtract_from: operator.sub}


def rename_overwritten(function: Function, memory: Memory) -> bool:
    if any(is_mutable(type_of(result)) for result in function.body.results):  # Their layout would change.
        return False
    stores: dict[AliasClass, list[Op]] = defaultdict(list)
    for op in function.body.body:
        if isinstance(op, Op) and _is_whole_store(op):
            stores[memory.class_of(op.args[0])].append(op)
    last_use = {var: memory.time[each] for each in walk(function.body) for var in inputs_of(each)}
    born = {var: memory.time[each] for each in walk(function.body) for var in each.outs}
    makers = {out: op for op in function.body.body if isinstance(op, Op) for out in op.outs}
    chosen, names = set(), dict[Var, Operand]()
    for alias_class, ops in stores.items():
        array = ops[0].args[0]
        is_private = not (alias_class.given or alias_class.merged or alias_class.listed) and array in makers
        # A view that is taken before a store and used after it would have to see the new elements.
        views = [(born.get(var, 0), last_use.get(var, 0)) for var in alias_class.members if var is not array]
        if (
            is_private
            and len(ops) == len(alias_class.writes)
            and all(op.args[0] is array for op in ops)
            and born[array] == min(born.get(var, 0) for var in alias_class.members)
            and not any(start < memory.time[op] < end for op in ops for start, end in views)
        ):
            chosen.update(ops)
            if (
                makers[array].function in (np.copy, np.ndarray.copy)
                and type_of(makers[array].args[0]) == array.type
                and not memory.is_written(source := makers[array].args[0])
            ):
                names[array] = source
    builder = Builder(Role.RULE)
    for statement in function.body.body if chosen else ():
        array = statement.args[0] if statement in chosen else None  # type: ignore[union-attr]
        replace_inputs(statement, names)
        for inner in blocks_of(statement):
            replace_uses(inner, names)
        if isinstance(statement, Op) and array:
            names[array] = _stored(builder, statement)
        else:
            builder.add(statement)
    function.body.body = builder.block.body or function.body.body
    return bool(chosen)


def _is_whole_store(op: Op) -> bool:
    if op.function not in _UPDATES or not isinstance(array := type_of(op.args[0]), Array) or not array.ndim:
        return False
    is_whole = all(
        part is ... or (type(part) is slice and not variables(part) and part == slice(None))
        for part in index_parts(op.args[1])
    )
    value = type_of(op.args[2])
    return (
        is_whole
        and kind_of(array) == "f"
        and dtype_of(value) == array.dtype
        and (ndim_of(value) or 0) <= array.ndim
    )


def _stored(builder: Builder, store: Op) -> Var:
    (array, _, value), builder.origin = store.args, store.origin
    if update := _UPDATES[store.function]:
        value = builder.emit(update, array, value)
    new: Var = builder.emit(
        arrays.snapshot, builder.emit(np.broadcast_to, value, builder.emit(np.shape, array))
    )
    new.name = array.name
    return new
