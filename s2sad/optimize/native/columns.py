"""Stores an array with its last axis first, if loops step along that axis and work on the others at once.

    u = np.empty((n, m, levels))          u = np.empty((levels, n, m)).transpose(1, 2, 0)
    for k in range(levels):         ->    for k in range(levels):
        u[:, :, k] = ...                      u[:, :, k] = ...

Each slice is then contiguous. An argument is copied, if it is read often enough to pay for that.
"""

from __future__ import annotations

import operator
from collections import Counter

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.ir.calls import call_of
from s2sad.ir.nodes import Function, Op, Role, Statement, Var, inputs_of, operations, type_of, variables, walk
from s2sad.ir.primitive import Sharing
from s2sad.ir.rewrite import replace_uses
from s2sad.ir.types import Array, is_mutable, ndim_of
from s2sad.rules.core.indexing import STORES, index_parts, is_basic
from s2sad.rules.symbolic import Builder

_TRIPS = 16
"""What a loop is taken to multiply the work by."""


def lay_out_by_columns(function: Function, memory: Memory) -> bool:
    ops = list(operations(function.body))
    if any(is_mutable(type_of(result)) for result in function.body.results) or any(
        _shows_layout(op, memory) for op in ops
    ):
        return False
    gains: Counter[Var] = Counter()
    used = {var for statement in walk(function.body) for var in inputs_of(statement)}
    for op in ops:
        is_access = op.function in STORES or (op.function is operator.getitem and op.out in used)
        if is_access and isinstance(array := op.args[0], Var):
            gains[array] += _gain(op, memory)
    makers = {
        out: op for op in function.body.body if isinstance(op, Op) and op.makes_memory for out in op.outs
    }
    copies: dict[Statement | None, list[tuple[Var, Var, Builder]]] = {}
    for array, gain in gains.items():
        alias_class, rank = memory.class_of(array), ndim_of(array.type) or 0
        is_argument = array in function.params and not alias_class.writes
        # A copy costs about what one pass by columns does, and a matrix is often in the cache anyway.
        least = _TRIPS * (1 if not is_argument else 2 if rank > 2 else _TRIPS)
        if (
            gain >= least
            and (is_argument or array in makers)
            and not (alias_class.merged or alias_class.listed)
        ):
            builder = Builder(Role.RULE)
            copies.setdefault(makers.get(array), []).append(
                (array, _turned(builder, array, makers.get(array)), builder)
            )
    replace_uses(function.body, {array: turned for each in copies.values() for array, turned, _ in each})
    made = {
        maker: [op for _, _, builder in each for op in builder.block.body] for maker, each in copies.items()
    }
    function.body.body = made.get(None, []) + [
        new for old in function.body.body for new in (old, *made.get(old, ()))
    ]
    return bool(copies)


def _shows_layout(op: Op, memory: Memory) -> bool:
    if call_of(op) or op.options.get("order") in ("A", "K") or op.function in (getattr, np.isfortran):
        return True
    return op.sharing is Sharing.VIEW_OR_COPY and memory.is_written(op.out)


def _gain(op: Op, memory: Memory) -> int:
    """How much a read or a write in loops would gain from the change, or else lose."""
    rank, loops, parts = ndim_of(type_of(op.args[0])) or 0, memory.loops[op], index_parts(op.args[1])
    if rank < 2 or not loops or not isinstance(op.args[0].type, Array) or not is_basic(op.args[1]):
        return 0
    named = [part for part in parts if part is not None]
    if len(named) < rank and ... not in named[:-1]:
        named.append(slice(None))
    if type(named[-1]) is slice or named[-1] is ...:
        return -(_TRIPS ** len(loops))  # type: ignore[no-any-return]
    if any(type(part) is slice or part is ... for part in named):
        return _TRIPS ** len(loops) * bool(variables(named[-1]))  # type: ignore[no-any-return]
    return -(_TRIPS ** (len(loops) - 1))  # type: ignore[no-any-return]


def _turned(builder: Builder, array: Var, maker: Op | None) -> Var:
    assert isinstance(array.type, Array)
    builder.origin, emit, rank = maker.origin if maker else (), builder.emit, array.type.ndim
    shape = emit(np.shape, array)
    sizes = tuple(emit(operator.getitem, shape, axis) for axis in (rank - 1, *range(rank - 1)))
    is_blank = maker is not None and maker.function in (np.empty, np.empty_like, np.zeros, np.zeros_like)
    make = np.zeros if maker and maker.function in (np.zeros, np.zeros_like) else np.empty
    turned: Var = emit(np.transpose, emit(make, sizes, dtype=array.type.dtype), axes=(*range(1, rank), 0))
    if not is_blank:
        emit(operator.setitem, turned, ..., array)
    turned.name = array.name
    return turned
