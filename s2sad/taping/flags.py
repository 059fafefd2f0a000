"""Find the fields that say whether an object's floats are up to date, such as `dirty` in

    if self.dirty:
        self.k = build(self.a)
        self.dirty = False

A derivative call leaves the floats of its arguments as it found them. If it passed on `dirty = False`
without the new `k`, the next plain call would use the old one.
"""

from __future__ import annotations

import ast
import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from types import CodeType, FunctionType
from typing import NamedTuple

from s2sad.taping.rewrite.instrument import definition_of, has_source

Names = set[str]
_ANY_FIELD = "*"
"""Stands for the fields that a statement such as `refresh(model)` may write."""


class _Summary(NamedTuple):
    """The names in one function: of variables, attributes and string keys alike."""

    mentioned: Names
    counters: Names
    """Those that are updated from their own value, as in `self.calls += 1`."""
    branches: list[tuple[Names, Names]]
    """For each condition, the names in it, and those in the code that it may skip."""


def flags_for(fields: Names, ran: Iterable[CodeType], classes: Iterable[type]) -> Names:
    """The names that the code tests to decide whether to touch these fields. Counters are left out.

    `ran` are the functions that were called. They may have inlined methods of the `classes`.
    """
    summaries = {code: _summary(code) for code in ran if definition_of(code)}
    members = [each for cls in classes for base in cls.__mro__[:-1] for each in vars(base).items()]
    methods = [(name, getattr(each, "fget", each)) for name, each in members]
    helpers: defaultdict[str, Names] = defaultdict(set)
    for code, summary in summaries.items():
        helpers[code.co_name] |= summary.mentioned
    for name, method in methods:
        if type(method) is FunctionType and has_source(method):
            summaries[method.__code__] = _summary(method.__code__)
            helpers[name] |= summaries[method.__code__].mentioned
    flags: Names = set()
    for summary in summaries.values():
        for tested, skipped in summary.branches:
            if _ANY_FIELD in skipped or fields & _closure(skipped, helpers):
                flags |= _closure(tested, helpers)
    return flags.difference(*(summary.counters for summary in summaries.values()))


@functools.lru_cache(maxsize=1024)
def _summary(code: CodeType) -> _Summary:
    definition = definition_of(code)
    assert definition is not None
    tree, counters, branches = definition.tree, set(), []
    sources: defaultdict[str, Names] = defaultdict(set)  # After `stale = self.dirty`, `stale` means `dirty`.
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign):
            for variable in (each for each in node.targets if isinstance(each, ast.Name)):
                sources[variable.id] |= _names(node.value)
    for node in ast.walk(tree):
        if isinstance(node, ast.AugAssign):
            counters |= _field(node.target)
        elif isinstance(node, ast.Assign) and isinstance(node.value, ast.BinOp):
            counters |= _field(node.targets[0]) & _names(node.value)
        elif isinstance(node, (ast.If, ast.While, ast.IfExp, ast.Match)):
            test = node.subject if isinstance(node, ast.Match) else node.test
            leaves = any(isinstance(each, (ast.Return, ast.Continue, ast.Break)) for each in ast.walk(node))
            skipped = _closure(_names(tree if leaves else node), sources)
            if _hands_on_a_parameter(tree if leaves else node, code):
                skipped.add(_ANY_FIELD)
            branches.append((_closure(_names(test), sources), skipped))
    return _Summary(_names(tree), counters, branches)


def _names(tree: ast.AST) -> Names:
    found = (getattr(node, part, None) for node in ast.walk(tree) for part in ("id", "attr", "value"))
    return {name for name in found if isinstance(name, str)}


def _field(target: ast.expr) -> Names:
    """`n` for `self.n`, `state["n"]` and `self.n[key]`."""
    if isinstance(target, ast.Subscript):
        return _names(target.slice) if isinstance(target.slice, ast.Constant) else _field(target.value)
    return {target.attr} if isinstance(target, ast.Attribute) else set()


def _hands_on_a_parameter(tree: ast.AST, code: CodeType) -> bool:
    calls = [node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)]
    return any(
        isinstance(arg, ast.Name) and arg.id in code.co_varnames[: code.co_argcount]
        for call in calls
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.func.id != "print"
        for arg in call.args
    )


def _closure(names: Names, leads_to: Mapping[str, Names]) -> Names:
    found, pending = set(names), list(names)
    while pending:
        new = leads_to.get(pending.pop(), set()) - found
        found |= new
        pending += new
    return found
