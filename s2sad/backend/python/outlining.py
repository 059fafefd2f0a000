"""Moves code that is nested too deeply for CPython into functions of its own.

CPython takes 100 levels of indentation and 20 of loops. Inlining can pass both where the user's code did not.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from s2sad.ir.calls import Call, map_functions, with_callees
from s2sad.ir.nodes import Block, Function, Loop, Op, Statement, blocks_of
from s2sad.ir.rewrite import free_variables

MAX_DEPTH = 64
MAX_LOOPS = 18


def outline(function: Function) -> Function:
    """The function given is left alone."""
    if not any(_is_too_deep(each.body) for each in with_callees(function)):
        return function
    return map_functions(function, lambda each, _: _outlined(each, f"{each.name or 'function'}_part"))


def _is_too_deep(body: Block) -> bool:
    pending = [(body, 0, 0)]
    for block, depth, loops in pending:
        for each in block.body:
            if type(each) is not Op:
                pending += [(inner, depth + 1, loops + (type(each) is Loop)) for inner in blocks_of(each)]
    return any(depth > MAX_DEPTH or loops > MAX_LOOPS for _, depth, loops in pending)


def _outlined(function: Function, name: str) -> Function:
    def call_of(statement: Statement) -> Op:
        body = Block([statement], list(statement.outs))
        part = _outlined(Function(name, free_variables(body), body), name)
        return Op(Call(part), tuple(part.params), {}, statement.outs)

    def limited(block: Block, depth: int, loops: int) -> Block:
        body: list[Statement] = []
        for statement in block.body:
            inside = loops + isinstance(statement, Loop)
            if isinstance(statement, Op):
                body.append(statement)
            elif depth == MAX_DEPTH or inside > MAX_LOOPS:
                body.append(call_of(statement))
            else:
                blocks = [limited(inner, depth + 1, inside) for inner in blocks_of(statement)]
                fields = ("body",) if isinstance(statement, Loop) else ("then", "orelse")
                body.append(replace(statement, **dict[str, Any](zip(fields, blocks))))
        return Block(body, block.results)

    return replace(function, body=limited(function.body, 0, 0))
