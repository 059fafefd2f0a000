"""Releases each reference after the last statement that mentions it, so that its memory is used again."""

from __future__ import annotations

from collections import defaultdict

from s2sad.backend.native.loops.form.building import apply
from s2sad.backend.native.loops.form.nodes import (
    Apply,
    Assign,
    Body,
    Evaluate,
    Pack,
    bodies_of,
    names_in,
    names_read,
)


def add_releases(body: Body) -> set[str]:
    """Gives the names that the body mentions."""
    last: dict[str, int] = {}
    lenders: dict[str, list[str]] = {}
    for position, statement in enumerate(body):
        mentioned = {*names_read(statement), *(name.name for name in statement.owns)}
        mentioned.update(*map(add_releases, bodies_of(statement)))
        mentioned.update(*(lenders[name] for name in mentioned & lenders.keys()))
        if isinstance(statement, Assign):
            mentioned.update(target.name for target in statement.targets)
            if isinstance(statement.value, Apply) and statement.value.operation == "retyped":
                lenders[statement.targets[0].name] = names_in(statement.value)
        last.update(dict.fromkeys(mentioned, position))
    releases: dict[int, Body] = defaultdict(list)
    for statement in body:
        for name in statement.owns:
            releases[last[name.name]].append(Evaluate(apply("release", name)))
    body[:] = [
        each
        for position, statement in enumerate(body)
        for each in (statement, *releases[position])
        if not (isinstance(each, Evaluate) and isinstance(each.value, Pack))  # It was only a note.
    ]
    return set(last)
