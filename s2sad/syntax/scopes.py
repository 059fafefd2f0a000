"""Facts about source code that need no values."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import gast

from s2sad.syntax.trees import children

Node = Any
ARITHMETIC = (
    *("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul"),
    *("and", "or", "xor", "lshift", "rshift"),
)
"""The binary operators that have a reflected and an in-place form, named as their special methods are."""
UNARY = ("neg", "pos", "invert")
MIRRORS = {"lt": "gt", "gt": "lt", "le": "ge", "ge": "le", "eq": "eq", "ne": "ne"}
"""Each comparison, and the one that says the same with the operands swapped."""
_FUNCTIONS = (gast.FunctionDef, gast.AsyncFunctionDef, gast.Lambda, gast.ClassDef)
_COMPREHENSIONS = (gast.ListComp, gast.SetComp, gast.DictComp, gast.GeneratorExp)
_LEAVES = {gast.Name, gast.Constant}
_LOOPS = (gast.For, gast.While)
_FRESH = (gast.Constant, gast.BinOp, gast.UnaryOp)


def own_nodes(roots: Iterable[Node]) -> Iterator[Node]:
    """The nodes of one scope: nested functions and the targets of comprehensions are not entered."""
    pending = list(roots)
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, gast.comprehension):
            pending += [node.iter, *node.ifs]
        elif not isinstance(node, _FUNCTIONS):
            pending += children(node) if type(node) not in _LEAVES else ()


def assigned_names(roots: Iterable[Node]) -> list[str]:
    return _assigned_by(own_nodes(roots))


def _assigned_by(nodes: Iterable[Node]) -> list[str]:
    names: dict[str, None] = {}
    for node in nodes:
        if isinstance(node, gast.expr):
            if type(node) is gast.Name and type(node.ctx) is not gast.Load:
                names[node.id] = None
        elif isinstance(node, gast.alias):
            names[node.asname or node.name.partition(".")[0]] = None
        elif isinstance(node, (gast.FunctionDef, gast.ClassDef, gast.MatchAs, gast.MatchStar)) and node.name:
            names[node.name] = None
        elif isinstance(node, gast.MatchMapping) and node.rest:
            names[node.rest] = None
    return list(names)


def body_of(function: Node) -> list[Node]:
    if isinstance(function, gast.Lambda):
        return [gast.copy_location(gast.Return(function.body), function.body)]
    return list(function.body)


class Scope:
    """The names of one function."""

    def __init__(self, function: Node) -> None:
        self.body = body_of(function)
        nodes = [node for node in own_nodes(self.body) if node._fields]
        self.globals = {name for node in nodes if isinstance(node, gast.Global) for name in node.names}
        shared = {name for node in nodes if isinstance(node, gast.Nonlocal) for name in node.names}
        spec = function.args
        self.positional = [arg.id for arg in (*spec.posonlyargs, *spec.args)]
        self.keyword_only = [arg.id for arg in spec.kwonlyargs]
        starred = [arg.id for arg in (spec.vararg, spec.kwarg) if arg]
        self.parameters = {*self.positional, *self.keyword_only, *starred}
        self.locals = {*self.parameters, *_assigned_by(nodes)} - self.globals - shared
        self.is_generator = isinstance(function, gast.AsyncFunctionDef) or any(
            isinstance(node, (gast.Yield, gast.YieldFrom)) for node in nodes
        )
        nested = [node for node in nodes if isinstance(node, (*_FUNCTIONS, gast.GeneratorExp))]
        self.captured = {n.id for node in nested for n in gast.walk(node) if isinstance(n, gast.Name)}
        self._nodes = nodes
        self._unshared: dict[str, bool] = {}
        self._assigned: dict[Node, list[str]] = {}

    def assigned_in(self, loop: Node) -> list[str]:
        if loop not in self._assigned:
            self._assigned[loop] = assigned_names(loop.body)
        return self._assigned[loop]

    @functools.cached_property
    def assigned_from_within(self) -> set[str]:
        """The names that it, or a function within it, declares `nonlocal`."""
        nodes = (node for statement in self.body for node in gast.walk(statement))
        return {name for node in nodes if type(node) is gast.Nonlocal for name in node.names}

    @functools.cached_property
    def bound_once(self) -> set[str]:
        """The variables that its own code binds at most once in a call."""
        counts = Counter([*self.parameters, *(name for node in self._nodes for name in _assigned_by([node]))])
        repeating = (*_LOOPS, *_COMPREHENSIONS, gast.ExceptHandler)
        again = assigned_names(node for node in self._nodes if isinstance(node, repeating))
        return {name for name in self.locals if counts[name] == 1}.difference(again)

    def is_unshared(self, name: str) -> bool:
        """Whether nothing else can refer to the variable's array while `name += ...` may still run."""
        if name not in self._unshared:
            is_private = name in self.locals and name not in self.parameters and name not in self.captured
            self._unshared[name] = is_private and self._only_computed_with(name)
        return self._unshared[name]

    def _only_computed_with(self, name: str) -> bool:
        def is_it(node: Node) -> bool:
            return isinstance(node, gast.Name) and node.id == name

        harmless: set[Node] = set()
        for node in self._nodes:
            if isinstance(node, (gast.BinOp, gast.UnaryOp, gast.Compare, gast.AugAssign, gast.Return)):
                harmless.update(children(node))
            elif isinstance(node, gast.Assign) and len(node.targets) == 1 and isinstance(node.value, _FRESH):
                harmless.add(node.targets[0])
        updates = [node for node in self._nodes if isinstance(node, gast.AugAssign) and is_it(node.target)]
        last = max(node.end_lineno for node in updates)
        loops = [node for node in self._nodes if isinstance(node, _LOOPS) and node.lineno <= last]
        last = max([last, *(loop.end_lineno for loop in loops)])
        return all(node in harmless or node.lineno > last for node in self._nodes if is_it(node))


def always_leaves(statements: list[Node]) -> bool:
    """Whether control cannot reach the end of these statements."""
    last = statements[-1] if statements else None
    if isinstance(last, gast.If):
        return always_leaves(last.body) and always_leaves(last.orelse)
    return isinstance(last, (gast.Return, gast.Break, gast.Continue, gast.Raise))


def only_raises(statements: list[Node]) -> bool:
    return bool(statements) and isinstance(statements[-1], gast.Raise)


def breaks(statements: list[Node]) -> bool:
    """Whether a loop with this body has a `break` of its own."""
    pending = list(statements)
    while pending:
        node = pending.pop()
        if isinstance(node, gast.Break):
            return True
        if isinstance(node, _LOOPS):
            pending += node.orelse
        elif not isinstance(node, (*_FUNCTIONS, gast.expr)):
            pending += children(node)
    return False
