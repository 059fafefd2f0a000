"""Puts a loop's test back at its head. The core form computes it before the loop and after each trip.

go = 0 < n; i = 0                    i = 0
while go:                     ->     while i < n:
    i += 1; go = i < n                   i += 1
"""

from __future__ import annotations

import ast
from collections.abc import Callable
from typing import Any

from s2sad.backend.python.spelling import COMPARISONS, Speller
from s2sad.backend.python.steps import Fragment, Move, copied
from s2sad.ir.nodes import Var


def head_test(flag: Var, entry: Move, again: Move, speller: Speller) -> Fragment | None:
    """One test of the loop's parameters that does the work of both moves to `flag`, which it removes."""
    before, after = dict(entry.pairs), dict(again.pairs)
    first, later = before.pop(flag), after.pop(flag)
    if not first or not later:
        return None
    param_of = {copied(source): param for param, source in after.items() if copied(source)}

    def initially(var: Var) -> Any:
        start = before.get(param_of.get(var, flag))
        return var if start is None else _form(start.node, speller, lambda var: var)

    if _form(later.node, speller, initially) != _form(first.node, speller, lambda var: var):
        return None
    if any(var in param_of and before[param_of[var]] is None for var in later.reads):
        return None
    for node in ast.walk(later.node):
        if isinstance(node, ast.Name) and speller.references.get(node) in param_of:
            speller.references[node] = param_of[speller.references[node]]
    entry.pairs, again.pairs = list(before.items()), list(after.items())
    reads = [param_of.get(var, var) for var in later.reads]
    return Fragment(later.node, reads, later.origin, later.traits)


def _form(node: Any, speller: Speller, meaning: Callable[[Var], Any]) -> Any:
    """A value that is equal for equal expressions. Constants are compared, as the optimiser does."""
    if isinstance(node, list):
        return [_form(item, speller, meaning) for item in node]
    if isinstance(node, ast.Name) and node in speller.references:
        return meaning(speller.references[node])
    if isinstance(node, ast.Constant):
        return "constant", repr(node.value), node.value
    if not isinstance(node, ast.AST):
        return node
    parts = [_form(value, speller, meaning) for _, value in ast.iter_fields(node)]
    if isinstance(node, ast.Compare):
        sides = [parts[0], *parts[2]]
        if all(type(side) is tuple and side[0] == "constant" for side in sides):
            (compare,) = (function for function, kind in COMPARISONS.items() if kind is type(node.ops[0]))
            return _form(ast.Constant(compare(sides[0][2], sides[1][2])), speller, meaning)
    if isinstance(node, ast.BoolOp):
        neutral = _form(ast.Constant(isinstance(node.op, ast.And)), speller, meaning)
        parts[1] = [value for value in parts[1] if value != neutral] or [neutral]
        if len(parts[1]) == 1:
            return parts[1][0]
    return type(node), *parts
