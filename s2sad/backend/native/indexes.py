"""Replaces each operation on an index by a call of its definition in `rules/python/native`.

This comes after every transform, so none of them sees a hash function or a sift.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from s2sad.backend.native.callbacks.callback import place_of
from s2sad.frontend.entry import Placeholder, lower_call
from s2sad.frontend.program import Program
from s2sad.ir.calls import Call, all_operations, callees, reaches
from s2sad.ir.nodes import Block, Function, If, Loop, Op, Operand, Role, Statement, type_of
from s2sad.ir.primitive import Constant, Primitive
from s2sad.ir.types import INT, TEXT, Stack, Type
from s2sad.optimize import optimize
from s2sad.rules.python.native import queues, sequences, tables
from s2sad.rules.symbolic import Builder
from s2sad.runtime import indexes, lists, set_layout

_PLACE_OF = Primitive(place_of, lambda text: INT, Constant())
_DEFINITIONS = {**vars(queues), **vars(sequences), **vars(tables), **vars(set_layout)}


def with_native_indexes(function: Function) -> Function:
    """All other operations are the very same objects as before, so that effects can be matched up."""
    found = list(filter(_is_on_an_index, all_operations(function)))
    if not found:
        return function
    renewed = {target: Call() for target in callees(function) if reaches(target, _is_on_an_index)}
    for old, new in renewed.items():
        new.define(replace(old.callee, body=_block(old.callee.body, renewed)))
    return replace(function, body=_block(function.body, renewed))


def _is_on_an_index(op: Op) -> bool:
    home = getattr(op.function, "__module__", None)
    return home in (indexes.__name__, set_layout.__name__) and op.primitive.name in _DEFINITIONS


def _block(block: Block, renewed: Mapping[Any, Call]) -> Block:
    body: list[Statement] = []
    for statement in block.body:
        if isinstance(statement, If):
            then, orelse = _block(statement.then, renewed), _block(statement.orelse, renewed)
            body.append(replace(statement, then=then, orelse=orelse))
        elif isinstance(statement, Loop):
            body.append(replace(statement, body=_block(statement.body, renewed)))
        elif statement.primitive in renewed:
            body.append(replace(statement, primitive=renewed[statement.primitive]))
        elif _is_on_an_index(statement):
            body += _expanded(statement)
        else:
            body.append(statement)
    return Block(body, block.results)


def _expanded(op: Op) -> list[Statement]:
    builder = Builder()
    args: list[Operand] = [part for arg in op.args for part in (arg if type(arg) is tuple else (arg,))]
    args = [builder.operation(_PLACE_OF, (arg,), {}) if type_of(arg) == TEXT else arg for arg in args]
    gives_index = bool(op.outs) and isinstance(op.out.type, Stack)
    if gives_index:
        builder.emit(lists.new_list, fields=op.out.type.fields)  # type: ignore[union-attr]
        builder.block.body[-1].outs = op.outs
        args.insert(0, op.out)
    fixed = [arg if arg is None or type(arg) is bool else type_of(arg) for arg in args]
    definition = _lowered(op.primitive.name, *fixed)
    given = [arg for arg, each in zip(args, fixed) if isinstance(each, Type)]
    builder.add(Op(definition, tuple(given), {}, [] if gives_index else op.outs, op.origin, Role.RULE))
    return builder.block.body


@functools.cache
def _lowered(name: str, *operands: Any) -> Call:
    args = [Placeholder(each) if isinstance(each, Type) else each for each in operands]
    program = lower_call(_DEFINITIONS[name], args, {}, lambda path, value: False, mode="forward")
    assert isinstance(program, Program), program.reason
    return Call(optimize(program.function))
