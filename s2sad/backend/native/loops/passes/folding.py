"""Puts a temporary's value where it is used, if that is the only place and nothing changes in between.

t1 = a[i] * 2.0
b[i] = t1 + 1.0        ->        b[i] = a[i] * 2.0 + 1.0
"""

from __future__ import annotations

from collections import Counter

from s2sad.backend.native.loops.form.nodes import (
    Assign,
    Body,
    Expression,
    Name,
    While,
    bodies_of,
    names_read,
    parts_of,
    walk,
)
from s2sad.backend.native.loops.form.rewriting import rewrite

_MOST_PARTS = 24


def fold_temporaries(body: Body) -> None:
    uses = Counter(name for statement in walk(body) for name in names_read(statement))
    for block in [body, *(inner for statement in walk(body) for inner in bodies_of(statement))]:
        _fold(block, uses)


def _fold(body: Body, uses: Counter[str]) -> None:
    waiting: dict[str, Assign] = {}
    folded = set()

    def change(part: Expression) -> Expression | None:
        if isinstance(part, Name) and (source := waiting.pop(part.name, None)):
            folded.add(source)
            return source.value
        return None

    for statement in body:
        if waiting and not isinstance(statement, While):
            rewrite(statement, change)
        if not isinstance(statement, Assign) or not statement.is_temporary:
            waiting.clear()
        elif (
            uses[name := statement.targets[0].name] == 1
            and len(list(parts_of(statement.value))) < _MOST_PARTS
        ):
            waiting[name] = statement
    body[:] = [statement for statement in body if statement not in folded]
