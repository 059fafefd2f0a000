"""Any loop may turn out to be checkpointed. This is what the rewrite notes about each."""

from __future__ import annotations

import ast
import dataclasses
from types import CodeType
from typing import Any

from s2sad.syntax.source import Definition
from s2sad.taping.rewrite.operations import added_name, labelled, mangled
from s2sad.taping.rewrite.outlining import _SCOPES, _loops, _names


@dataclasses.dataclass(eq=False)
class Candidate:
    definition: Definition
    code: CodeType
    position: tuple[int, int]
    shared: list[str]
    """Its variables that other functions can see, and that a repeat must therefore reach by their cells."""


CANDIDATES: dict[str, Candidate] = {}
"""By the label that rewritten code knows them by."""


def note_candidates(tree: Any, definition: Definition, code: CodeType) -> dict[int, tuple[str, list[str]]]:
    """By the identity of its node, each loop's label and shared variables."""

    def names_in(node: ast.AST) -> set[str]:
        return {mangled(name.id, definition.class_name) for name in _names(node)}

    every = _loops(tree.body if isinstance(tree.body, list) else (), False)
    loops = [loop for loop, _ in every if type(loop) is ast.For or not loop.orelse]
    shared = set(code.co_freevars)
    for node in ast.walk(tree) if loops and code.co_cellvars else ():
        if isinstance(node, _SCOPES) and node is not tree:
            shared |= names_in(node).intersection(code.co_cellvars)
    found = {}
    for loop in loops:
        names = sorted(shared & names_in(loop)) if shared else []
        candidate = Candidate(definition, code, (loop.lineno, loop.col_offset), names)
        found[id(loop)] = labelled(CANDIDATES, candidate, definition.file, loop.lineno), names
    return found


def as_for_loop(loop: ast.While, trips: ast.expr) -> ast.For:
    """`while test: ...` as `for _ in trips: if not test: break; ...`, so that its trips can be watched."""
    trip, leave = ast.Name(added_name("trip"), ast.Store()), ast.Break()
    test = ast.If(failed := ast.UnaryOp(ast.Not(), loop.test), [leave], [])
    for node in trip, leave, failed, test:
        ast.copy_location(node, loop.test)
    return ast.copy_location(ast.For(trip, trips, [test, *loop.body], []), loop)
