"""Merge and remove the stores that derived code makes.

    d_a[i] = 0.0; d_a[j] += u; d_a[i] += v   ->   d_a[i] = v; d_a[j] += u

Additions commute, so this holds even where `i` and `j` are the same.
"""

from __future__ import annotations

import operator
from collections import defaultdict

from s2sad.analysis.memory import AliasClass, Memory
from s2sad.ir.calls import call_of
from s2sad.ir.nodes import (
    Block,
    Function,
    Op,
    Operand,
    Role,
    Statement,
    all_blocks,
    inputs_of,
    variables,
    walk,
)
from s2sad.ir.primitive import Sharing
from s2sad.ir.types import is_mutable
from s2sad.optimize.folding import is_number
from s2sad.rules.core.indexing import index_parts, is_basic
from s2sad.runtime import arrays

_ADDITIONS = (arrays.add_into, arrays.subtract_from)


def merge_stores(function: Function, memory: Memory) -> bool:
    if not any(_is_store(statement, operator.setitem) for statement in memory.time):
        return False
    changed = False
    last_read: dict[AliasClass, int] = defaultdict(int)
    for statement in walk(function.body):
        for alias_class in _read_by(statement, memory):
            last_read[alias_class] = memory.time[statement]
    for block in all_blocks(function.body):
        count = len(block.body)
        block.body = [statement for statement in block.body if not _is_dead(statement, memory, last_read)]
        _merge(block, memory)
        changed |= len(block.body) < count
    return changed


def _is_store(statement: Statement, *functions: object) -> bool:
    return isinstance(statement, Op) and statement.role is Role.DERIVED and statement.function in functions


def _read_by(statement: Statement, memory: Memory) -> list[AliasClass]:
    """The memory that a statement reads. A derived `d_a[i] += u` counts only as a write of `d_a`."""
    if isinstance(statement, Op) and (
        not statement.primitive.reads_elements or statement.sharing is Sharing.VIEW
    ):
        return []
    skipped = _is_store(statement, operator.setitem, *_ADDITIONS)
    return [memory.class_of(var) for var in inputs_of(statement)[skipped:] if is_mutable(var.type)]


def _is_dead(statement: Statement, memory: Memory, last_read: dict[AliasClass, int]) -> bool:
    if not isinstance(statement, Op) or not _is_store(statement, operator.setitem, *_ADDITIONS):
        return False
    alias_class = memory.class_of(statement.args[0])
    loops = memory.loops[statement]
    first_time = memory.time[loops[0] if loops else statement]
    return (
        not (alias_class.given or alias_class.returned or alias_class.listed)
        and last_read[alias_class] < first_time
    )


def _same_index(first: Operand, second: Operand) -> bool:
    return is_basic(first) and is_basic(second) and index_parts(first) == index_parts(second)


def _merge(block: Block, memory: Memory) -> None:
    cleared: dict[AliasClass, list[Op]] = {}
    """A store of zero, then the additions that have followed it."""
    replaced: dict[Statement, list[Op]] = {}
    for statement in block.body:
        if not isinstance(statement, Op) or call_of(statement):
            cleared.clear()
            continue
        for alias_class in _read_by(statement, memory) if cleared else ():
            cleared.pop(alias_class, None)
        if statement.primitive.writes and (moved := _follow(statement, cleared, memory)):
            replaced.update(dict.fromkeys(moved, []))
            replaced[statement] = moved[1:]
    if replaced:
        block.body = [new for old in block.body for new in replaced.get(old, (old,))]


def _follow(store: Op, cleared: dict[AliasClass, list[Op]], memory: Memory) -> list[Op]:
    """Note a store. For `d_a[i] += v` after `d_a[i] = 0.0`, give the latter and then the new statements."""
    alias_class = memory.class_of(store.args[0])
    earlier = cleared.pop(alias_class, None)
    if _is_store(store, operator.setitem) and is_number(store.args[2], 0):
        cleared[alias_class] = [store]
    elif (
        earlier
        and _is_store(store, *_ADDITIONS)
        and not any(map(memory.is_written, variables(store.args[1:])))
    ):
        zero = earlier[0]
        same = store.args[0] is zero.args[0] and _same_index(store.args[1], zero.args[1])
        if same and store.function is arrays.add_into:
            return [zero, Op(zero.primitive, store.args, {}, [], store.origin, store.role), *earlier[1:]]
        earlier.append(store)
        cleared[alias_class] = earlier
    return []
