"""Gives an array a new name where it is overwritten whole. If nothing else writes it, it is then a value.

    c = c.copy(); c[:] = a @ b + c; s = c.sum()    ->    s = (a @ b + c).sum()

Its copy, its shadow, and the zeros that the adjoint of the store would leave there, all go.
"""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.ir.nodes import (
    Block,
    Function,
    Op,
    Operand,
    Role,
    Var,
    all_blocks,
    blocks_of,
    inputs_of,
    substitute,
    type_of,
    variables,
    walk,
)
from s2sad.ir.rewrite import replace_inputs
from s2sad.ir.types import Array, dtype_of, is_mutable, kind_of, ndim_of
from s2sad.rules.core.indexing import index_parts
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays

_UPDATES = {operator.setitem: None, arrays.add_into: operator.add, arrays.subtract_from: operator.sub}


def rename_overwritten(function: Function, memory: Memory) -> bool:
    if any(is_mutable(type_of(result)) for result in function.body.results):  # Their layout would change.
        return False
    last_use = {var: memory.time[each] for each in walk(function.body) for var in inputs_of(each)}
    born = {var: memory.time[each] for each in walk(function.body) for var in each.outs}
    blocks = all_blocks(function.body)
    chosen = {op for block in blocks for op in _renamable(block, memory, born, last_use)}
    if chosen:
        _rename(function.body, chosen, memory, {})
    return bool(chosen)


def _renamable(block: Block, memory: Memory, born: dict[Var, int], last_use: dict[Var, int]) -> Iterator[Op]:
    """The stores into arrays that this block makes, where nothing else writes to them."""
    made = {out for op in block.body if isinstance(op, Op) and op.makes_memory for out in op.outs}
    stores: dict[Var, list[Op]] = defaultdict(list)
    for op in block.body:
        if isinstance(op, Op) and _is_whole_store(op) and op.args[0] in made:
            stores[op.args[0]].append(op)
    for array, ops in stores.items():
        alias_class = memory.class_of(array)
        if alias_class.merged or alias_class.listed or len(ops) < len(alias_class.writes):
            continue
        # A view that is taken before a store and used after it would have to see the new elements.
        views = [(born[var], last_use.get(var, 0)) for var in alias_class.members if var is not array]
        if not any(start < memory.time[op] < end for op in ops for start, end in views):
            yield from ops


def _rename(block: Block, chosen: set[Op], memory: Memory, names: dict[Var, Operand]) -> None:
    builder = Builder(Role.RULE)
    stored = {op.args[0] for op in block.body if isinstance(op, Op) and op in chosen}
    for statement in block.body:
        array = statement.args[0] if isinstance(statement, Op) and statement in chosen else None
        replace_inputs(statement, names)
        for inner in blocks_of(statement):
            _rename(inner, chosen, memory, names)
        if isinstance(statement, Op) and array:
            names[array] = _stored(builder, statement)
        elif isinstance(statement, Op) and _is_needless_copy(statement, stored, memory):
            names[statement.out] = statement.args[0]
        else:
            builder.add(statement)
    block.body, block.results = builder.block.body, substitute(block.results, names)


def _is_needless_copy(op: Op, stored: set[Var], memory: Memory) -> bool:
    if op.function not in (np.copy, np.ndarray.copy) or op.out not in stored:
        return False
    source = op.args[0]
    return isinstance(source, Var) and source.type == op.out.type and not memory.is_written(source)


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
