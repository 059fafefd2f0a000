"""Drops the statements whose results nothing reads. An array that is never read is not filled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from s2sad.backend.native.loops.form.nodes import (
    Assign,
    Body,
    Evaluate,
    Statement,
    Store,
    bodies_of,
    names_in,
    names_read,
    walk,
)


def drop_dead(body: Body) -> None:
    live, read = _live_statements(body)
    for block in [body, *(inner for statement in live for inner in bodies_of(statement))]:
        block[:] = [statement for statement in block if statement in live]
        for statement in block:
            statement.owns = [name for name in statement.owns if name.name in read]


def _served(statement: Statement) -> Sequence[str]:
    if isinstance(statement, Assign):
        return [target.name for target in statement.targets]
    if isinstance(statement, Store):
        return names_in(statement.target.array)
    return [name.name for name in statement.fills] if isinstance(statement, Evaluate) else ()


def _live_statements(body: Body) -> tuple[set[Statement], set[str]]:
    """Also gives the names that they mention."""
    parents: dict[Statement, Statement] = {}
    servers: dict[str, Body] = defaultdict(list)
    pending: Body = []
    for statement in walk(body):
        parents.update((inner, statement) for block in bodies_of(statement) for inner in block)
        pending += [statement] * statement.needed
        for name in _served(statement):
            servers[name].append(statement)
    live: set[Statement] = set()
    mentioned: set[str] = set()
    while pending:
        if (statement := pending.pop()) not in live:
            live.add(statement)
            pending += [parents[statement]] if statement in parents else []
            mentioned.update(_served(statement), names := names_read(statement))
            for name in names:
                pending += servers.pop(name, ())
    return live, mentioned
