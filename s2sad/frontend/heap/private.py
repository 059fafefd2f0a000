"""Working on copies of the arrays that come from outside, so that a run can be repeated or given up."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.errors import NotStatic
from s2sad.frontend.heap.tables import copy_into
from s2sad.frontend.program import Path
from s2sad.frontend.state.heap import Heap, Scope
from s2sad.frontend.values.predicates import is_constant
from s2sad.ir.calls import bodies_within
from s2sad.ir.nodes import Block, Function, Op, Role, Var, operations, variables
from s2sad.ir.primitive import Constant, Primitive
from s2sad.ir.rewrite import free_variables, replace_uses
from s2sad.ir.types import BOOL, Array, Stack, is_inexact
from s2sad.rules.core.effects import READING
from s2sad.rules.symbolic import Builder
from s2sad.runtime import lists, state

LEAVE = Primitive(state.leave, lambda *operands: (), Constant(), effect=True, form=READING)
_TESTS = (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge, operator.not_)


def written_among(inputs: Sequence[Var], memory: Memory) -> list[Var]:
    """The arrays that are written to, and the lists of arrays of which any may be."""
    return [var for var in inputs if any(each.writes for each in memory.storage(var))]


def work_on_copies(body: Block, dropped: Sequence[Var], kept: Sequence[Var], ticket: Var | None) -> None:
    """Change the code in place. The copies of `kept` are written back, and those of `dropped` are not."""
    builder, copies = Builder(Role.RULE), {var: Var(var.type, var.name) for var in (*dropped, *kept)}
    replace_uses(body, copies)
    for var, copy in copies.items():
        if isinstance(var.type, Stack):
            copy_into(builder, copy, var, np.copy)
        else:
            builder.emit(np.copy, var)
            builder.block.body[-1].outs = [copy]
    body.body[:0] = builder.block.body
    if ticket is not None:
        operands = ticket, tuple([copies[var] for var in kept]), tuple(kept), tuple(dropped)
        body.body.append(Op(LEAVE, operands, {}, [], (), Role.DERIVED))


def require_no_flags(heap: Heap, scope: Scope, body: Block, paths: Mapping[Any, Path]) -> None:
    """After `if m.dirty: m.k[:] = ...; m.dirty = False`, an argument `m` would keep its old `k`.

    The dispatcher can tell which fields are such flags, and leaves them as they were too.
    """
    world = heap.world
    held = [
        x.var for x in world.inputs.values() if _is_argument(x.path) and x.path[1:] and is_inexact(x.var.type)
    ]
    columns = [*heap.loaded.items(), *(x for rows in scope.rows.values() for x in rows.columns.items())]
    given = {
        var: key
        for key, var in columns
        if type(key) is tuple and key[0] in paths and _is_argument(paths[key[0]])
    }
    arrays = [x for x, (_, leaf) in given.items() if isinstance(leaf.type, Array) and is_inexact(leaf.type)]
    if not (arrays or any(isinstance(var.type, Array) for var in held)):
        return
    ops = [op for each in bodies_within(body) for op in operations(each)]
    tested = {x for op in ops if op.function in _TESTS for x in variables(op.args) if not is_inexact(x.type)}
    read = [world.attributes[key] for key in world.variables if key in world.attributes]
    has_flags = any(_is_argument(path) and (is_constant(x) or x in tested) for x, path in read)
    has_flags |= any(_is_argument(x.path) and type(x.value) is not list for x, _ in scope.adopted)
    changed = {slot for rows in scope.rows.values() for slot in rows.written}
    flags = {var for var, (slot, _) in given.items() if slot in changed}
    items = (op.out for op in ops if op.function is lists.item and op.args[0] in flags)
    has_flags |= any(item.type == BOOL or item in tested for item in items)
    if has_flags and written_among([*held, *arrays], Memory(Function("", free_variables(body), body))):
        raise NotStatic("it writes to the arrays of an argument, and changes fields of it that it tests")


def _is_argument(path: Path) -> bool:
    return path[0][0] != "callee"
