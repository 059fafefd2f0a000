"""Computes every element and selects, rather than gather those that a mask picks. Such a loop vectorises.

w[m] = 1 / w[m]    ->    w[...] = np.where(m, 1 / np.where(m, w, 1.0), w)
np.sum(x[m])       ->    np.sum(np.where(m, x, 0.0))
"""

from __future__ import annotations

import operator
from collections import defaultdict

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.ir.nodes import (
    Block,
    Function,
    Op,
    Operand,
    Role,
    Statement,
    Var,
    all_blocks,
    blocks_of,
    inputs_of,
    substitute,
    type_of,
    variables,
    walk,
)
from s2sad.ir.types import INT, Array, Scalar, dtype_of, kind_of, ndim_of
from s2sad.optimize.native.guards import give_up_if
from s2sad.rules.symbolic import Builder


def select_by_masks(function: Function, memory: Memory) -> bool:
    masks: dict[Var, Var] = {}
    """For each array of picked elements, the mask that picked them."""
    chosen: dict[Var, set[Op]] = defaultdict(set)
    spoiled: set[Var] = set()
    for statement in walk(function.body):
        given = [masks[var] for var in inputs_of(statement) if var in masks]
        if isinstance(statement, Op) and (mask := _mask_of(statement, masks, memory)):
            chosen[mask].add(statement)
            masks.update((out, mask) for out in statement.outs if isinstance(out.type, Array))
        else:
            spoiled.update(given)
    spoiled.update(
        masks[var] for block in all_blocks(function.body) for var in variables(block.results) if var in masks
    )
    ops = {op: mask for mask, own in chosen.items() if mask not in spoiled for op in own}
    whole: dict[Var, Operand] = {}
    if ops:
        _rewrite(function.body, ops, whole)
    return bool(ops)


def _mask_of(op: Op, masks: dict[Var, Var], memory: Memory) -> Var | None:
    """The mask, if the operation picks elements by it, works on them, or puts them back."""
    if op.function in (operator.getitem, operator.setitem):
        array, mask, *value = op.args
        if not isinstance(mask, Var) or kind_of(mask.type) != "b" or memory.is_written(mask):
            return None
        if any(var in masks for var in variables((array, mask))):
            return None
        if not isinstance(type_of(array), Array) or not 0 != ndim_of(type_of(array)) == ndim_of(mask.type):
            return None
        fits = all(
            np.can_cast(dtype_of(type_of(x)) or object, dtype_of(array.type) or object, "same_kind")
            and _is_picked(x, mask, masks)
            for x in value
        )
        is_count = dtype_of(array.type) == np.int64 and list(map(type_of, value)) == [INT]
        return mask if fits and (is_count or kind_of(type_of(array)) in "fc") else None
    mask = next((masks[var] for var in variables(op.args) if var in masks), None)
    if mask is None or op.options or not all(_is_picked(x, mask, masks) for x in op.args):
        return None
    if op.function in (len, np.size):
        return mask
    is_elementwise = op.primitive.ufunc is not None or (op.function is np.where and len(op.args) == 3)
    return (
        mask
        if (is_elementwise or op.function is np.sum) and len(op.outs) == 1 and kind_of(op.out.type) in "bfc"
        else None
    )


def _is_picked(operand: Operand, mask: Var, masks: dict[Var, Var]) -> bool:
    return isinstance(type_of(operand), Scalar) or (isinstance(operand, Var) and masks.get(operand) is mask)


def _rewrite(block: Block, ops: dict[Op, Var], whole: dict[Var, Operand]) -> None:
    builder = Builder(Role.RULE)
    statement: Statement
    for statement in block.body:
        if isinstance(statement, Op) and statement in ops:
            builder.origin = statement.origin
            _on_every_element(builder, statement, ops[statement], whole)
            continue
        builder.add(statement)
        for inner in blocks_of(statement):
            _rewrite(inner, ops, whole)
    block.body = builder.block.body


def _on_every_element(builder: Builder, op: Op, mask: Var, whole: dict[Var, Operand]) -> None:
    emit, args = builder.emit, substitute(op.args, whole)
    if op.function in (operator.getitem, operator.setitem):
        shapes = emit(np.shape, args[0]), emit(np.shape, mask)
        for axis in range(ndim_of(mask.type) or 0):
            give_up_if(builder, emit(operator.ne, *(emit(operator.getitem, shape, axis) for shape in shapes)))
    if op.function is operator.getitem:  # Most functions and their slopes are finite at 1.
        whole[op.out] = emit(np.where, mask, args[0], 1.0)
    elif op.function is operator.setitem:
        emit(operator.setitem, args[0], ..., emit(np.where, mask, args[2], args[0]))
    elif isinstance(op.out.type, Array):
        whole[op.out] = builder.operation(op.primitive, args, {})
    else:
        if op.function is np.sum:
            emit(np.sum, emit(np.where, mask, args[0], 0.0))
        else:
            emit(int, emit(np.sum, mask))
        builder.block.body[-1].outs = op.outs
