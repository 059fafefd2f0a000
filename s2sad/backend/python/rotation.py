"""Puts a loop's test back at its head. The core form computes it before the loop and after each trip.

go = 0 < n; i = 0                    i = 0
while go:                     ->     while i < n:
    i += 1; go = i < n                   i += 1
"""

from __future__ import annotations

import ast
from typing import Any

from s2sad.backend.python.code import Fragment, Move
from s2sad.backend.python.spelling import Speller
from s2sad.ir.nodes import Var


class _Differ(Exception):
    pass


def head_test(flag: Var, entry: Move, again: Move, speller: Speller) -> Fragment | None:
    """One test of the loop's parameters that does the work of both moves to `flag`, which it removes."""
    before, after = dict(entry.pairs), dict(again.pairs)
    first, later = before.pop(flag), after.pop(flag)
    if not first or not later:
        return None
    reads: list[Var] = []

    def same(node: Any, source: Fragment | None) -> bool:
        if source is None or type(node) is not type(source.node):
            return False
        if node in speller.references:
            return [speller.references[node]] == source.reads
        return not source.reads and ast.dump(node) == ast.dump(source.node) and is_closed(node)

    def is_closed(node: ast.AST) -> bool:
        return not any(part in speller.references for part in ast.walk(node))

    def merged(a: Any, b: Any) -> Any:
        if isinstance(a, ast.expr):
            var = next((x for x in before if same(a, before[x]) and same(b, after[x])), None)
            if var is None and (a in speller.references or b in speller.references):
                var = speller.references.get(a)  # type: ignore[call-overload]
                if var is not speller.references.get(b):
                    raise _Differ
            if var:
                reads.append(var)
                return speller.variable(var)
        if type(a) is type(b) and isinstance(a, ast.AST):
            return type(a)(**{name: merged(value, getattr(b, name)) for name, value in ast.iter_fields(a)})
        if isinstance(a, list) and len(a) == len(b):
            return list(map(merged, a, b))
        if repr(a) != repr(b):
            raise _Differ
        return a

    try:
        node = merged(first.node, later.node)
    except _Differ:
        return None
    entry.pairs, again.pairs = list(before.items()), list(after.items())
    return Fragment(node, reads, later.origin, first.traits | later.traits)
