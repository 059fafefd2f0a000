"""Moves code that is nested too deeply for CPython into functions of its own.

CPython takes 100 levels of indentation and 20 of loops. Inlining can pass both where the user's code did not.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from s2sad.backend.python.scope import Scope
from s2sad.ir.nodes import Block, Function, Loop, Op, Statement, blocks_of
from s2sad.ir.primitive import Primitive
from s2sad.ir.rewrite import free_variables

MAX_DEPTH = 64
MAX_LOOPS = 18


@dataclass(frozen=True)
class Part:
    """Stands for an outlined function in the operation that calls it."""

    name: str

    def __call__(self, *operands: Any) -> Any:
        raise NotImplementedError("it exists only as text")


def outline(function: Function, name: str, scope: Scope) -> Iterator[tuple[Function, str]]:
    """The function and then its parts, each with its name. The function given is left alone."""
    pending = [(function, name)]

    def call_of(statement: Statement) -> Op:
        body = Block([statement], list(statement.outs))
        part = Function(scope.reserve(f"{name}_part"), free_variables(body), body)
        pending.append((part, part.name))
        primitive = Primitive(Part(part.name), lambda: (), None, effect=True)
        return Op(primitive, tuple(part.params), {}, statement.outs)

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

    while pending:
        part, part_name = pending.pop(0)
        yield Function(part.name, part.params, limited(part.body, 0, 0)), part_name
