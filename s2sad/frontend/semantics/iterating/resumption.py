"""A generator's body as plain functions: one for its start, and one for what follows each `yield`.

    def walk(x):                 def start():                   def after_yield():
        x = 2 * x                    x = 2 * x                      x += 1
        while x < 9:       ->        if x < 9:                      if x < 9:
            yield x                      return True, x                 return True, x
            x += 1                   return False, ...              return False, ...

They share the generator's variables. Before it returns an item, each sets the flag of the one that is next.
The names that are added end in `?`, so that they cannot be the user's.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gast

from s2sad.errors import NotStatic
from s2sad.ir.nodes import UNDEFINED
from s2sad.syntax import scopes
from s2sad.syntax.scopes import Node

SOURCE = "source?"
"""The variable that holds the first iterable of a generator expression."""
SENT = "sent?"
"""The one that holds what `send` was given."""
_LOOPS = (gast.For, gast.While)
_ITEM, _FOUND, _LEFT = "item?", "found?", "left?"


def open_cursor(iterable: Any) -> Any:
    """Where a `for` loop stands at its start. The front end knows this function, and the next."""
    raise NotImplementedError


def move_cursor(cursor: Any) -> Any:
    """Whether there is another item, that item, and the cursor past it."""
    raise NotImplementedError


class Resumptions(NamedTuple):
    functions: dict[str, Node]
    """Each under the name of its flag. The first is the start."""
    cursors: list[str]
    """The variables that the `for` loops keep their places in."""


@functools.lru_cache(maxsize=256)
def resumptions(definition: Node) -> Resumptions:
    """Of a generator function or a generator expression."""
    return _Splitter(definition).split()


def is_endless(definition: Node) -> bool:
    """Whether a generator function ends in a `while True` that nothing leaves."""
    last = definition.body[-1]
    if type(last) is not gast.While or type(last.test) is not gast.Constant or not last.test.value:
        return False
    returns = any(type(node) is gast.Return for node in scopes.own_nodes(definition.body))
    return not returns and not scopes.breaks(last.body)


def _name(name: str, context: type = gast.Load) -> Node:
    return gast.Name(name, context(), None, None)


def _constant(value: Any) -> Node:
    return gast.Constant(value, None)


def _assign(name: str, value: Node) -> Node:
    return gast.Assign([_name(name, gast.Store)], value, None)


def _give(found: bool, item: Node) -> Node:
    return gast.Return(gast.Tuple([_constant(found), item], gast.Load()))


def _once(body: list[Node]) -> Node:
    """A loop of one trip, which `break` and `continue` can leave."""
    return gast.For(_name(_ITEM, gast.Store), _constant((None,)), body, [], None)


def _located(model: Node, *nodes: Node) -> list[Node]:
    return [gast.fix_missing_locations(gast.copy_location(node, model)) for node in nodes]


def _yields(node: Node) -> bool:
    return any(isinstance(each, (gast.Yield, gast.YieldFrom)) for each in scopes.own_nodes([node]))


def _is_yield(node: Node) -> bool:
    return type(node) is gast.Expr and type(node.value) is gast.Yield


def _own_jumps(block: list[Node]) -> Iterator[Node]:
    """The `break` and `continue` statements that belong to the loop round this block."""
    for node in block:
        if isinstance(node, (gast.Break, gast.Continue)):
            yield node
        for inner in [node.orelse] if isinstance(node, _LOOPS) else _blocks(node):
            yield from _own_jumps(inner)


def _blocks(node: Node) -> list[list[Node]]:
    if isinstance(node, (gast.FunctionDef, gast.ClassDef)):
        return []
    clauses = [*getattr(node, "handlers", ()), *getattr(node, "cases", ())]
    own = [getattr(node, field) for field in ("body", "orelse", "finalbody") if hasattr(node, field)]
    return own + [clause.body for clause in clauses]


def _mapped(node: Node, change: Callable[[list[Node]], list[Node]]) -> Node:
    """A copy of the statement with each of its blocks changed."""
    if not _blocks(node):
        return node
    node = copy.copy(node)
    for field in ("body", "orelse", "finalbody"):
        if hasattr(node, field):
            setattr(node, field, change(getattr(node, field)))
    for field in ("handlers", "cases"):
        if hasattr(node, field):
            setattr(node, field, [_mapped(clause, change) for clause in getattr(node, field)])
    return node


class _Splitter:
    def __init__(self, definition: Node) -> None:
        self.definition, self.cursors = definition, list[str]()
        self.flags: dict[Node, str] = {}

    def split(self) -> Resumptions:
        node = self.definition
        body = self._simplified(_loops_of(node) if type(node) is gast.GeneratorExp else node.body)
        parts = {"start?": body}
        for statement, rest in self._continuations(body):
            self.flags[statement] = f"after {len(parts)}?"
            parts[self.flags[statement]] = rest
        functions = {flag: self._function(part, k) for k, (flag, part) in enumerate(parts.items())}
        return Resumptions(functions, self.cursors)

    def _simplified(self, block: list[Node]) -> list[Node]:
        """Only `if` and `while` are left round a `yield`."""
        made: list[Node] = []
        for node in block:
            if not _yields(node) or _is_yield(node):
                made.append(node)
            elif type(node) in (gast.Assign, gast.AugAssign) and type(node.value) is gast.Yield:
                receiving = copy.copy(node)
                receiving.value = gast.copy_location(_name(SENT), node)
                made += [*_located(node, gast.Expr(node.value)), receiving]
            elif type(node) is gast.Expr and type(node.value) is gast.YieldFrom:
                body = [gast.Expr(gast.Yield(_name(_ITEM)))]
                loop = gast.For(_name(_ITEM, gast.Store), node.value.value, body, [], None)
                made += self._simplified(_located(node, loop))
            elif type(node) is gast.If or (type(node) is gast.While and not node.orelse):
                made.append(_mapped(node, self._simplified))
            elif type(node) is gast.For and not node.orelse:
                made += self._by_cursor(node)
            else:
                raise NotStatic("a generator that is run step by step yields within this kind of statement")
        return made

    def _by_cursor(self, loop: Node) -> list[Node]:
        self.cursors.append(cursor := f"cursor {len(self.cursors)}?")
        targets = gast.Tuple([_name(name, gast.Store) for name in (_FOUND, _ITEM, cursor)], gast.Store())
        head = [
            gast.Assign([targets], gast.Call(_constant(move_cursor), [_name(cursor)], []), None),
            gast.If(gast.UnaryOp(gast.Not(), _name(_FOUND)), [gast.Break()], []),
            gast.Assign([loop.target], _name(_ITEM), None),
        ]
        opening = _assign(cursor, gast.Call(_constant(open_cursor), [loop.iter], []))
        return _located(loop, opening, gast.While(_constant(True), head + self._simplified(loop.body), []))

    def _continuations(self, block: list[Node]) -> Iterator[tuple[Node, list[Node]]]:
        """Each `yield`, with what is left of this block after it."""
        for position, node in enumerate(block):
            after = block[position + 1 :]
            if _is_yield(node):
                yield node, after
            elif type(node) is gast.If:
                for side in (node.body, node.orelse):
                    yield from ((found, rest + after) for found, rest in self._continuations(side))
            elif type(node) is gast.While:
                for found, rest in self._continuations(node.body):
                    yield found, _rest_of_loop(node, rest) + after

    def _function(self, part: list[Node], number: int) -> Node:
        body = [
            *self._returning(part, number),
            *_located(self.definition, _give(False, _constant(UNDEFINED))),
        ]
        shared = [name for name in scopes.assigned_names(body) if name not in (_ITEM, _FOUND, _LEFT)]
        function = gast.parse("def step(): pass").body[0]
        function.body = [*_located(self.definition, gast.Nonlocal(shared)), *body]
        return gast.copy_location(function, self.definition)

    def _returning(self, block: list[Node], number: int) -> list[Node]:
        made: list[Node] = []
        for node in block:
            if _is_yield(node):
                item = _assign(_ITEM, node.value.value or _constant(None))
                flag = _assign(self.flags[node], _constant(True))
                return made + _located(node, item, flag, _give(True, _name(_ITEM)))
            if type(node) is gast.Return:
                value = gast.Expr(node.value or _constant(None))
                return made + _located(node, value, _give(False, _constant(UNDEFINED)))
            node = _mapped(node, lambda inner: self._returning(inner, number))
            if type(node) is gast.While and not node.orelse:
                node.end_col_offset = -number  # Hints go by place, and each function has its own copy.
                jumps = set(map(type, _own_jumps(node.body)))
                if type(node.body[-1]) is gast.Return and gast.Continue not in jumps:
                    (node,) = _located(
                        node, gast.If(node.test, [_once(node.body)] if jumps else node.body, [])
                    )
            made.append(node)
        return made


def _rest_of_loop(loop: Node, rest: list[Node]) -> list[Node]:
    """The rest of a trip, and then the loop again unless that rest breaks."""
    if not any(_own_jumps(rest)):
        return [*rest, loop]

    def noting_breaks(block: list[Node]) -> list[Node]:
        made = []
        for node in block:
            if type(node) is gast.Break:
                made += _located(node, _assign(_LEFT, _constant(True)))
            made.append(
                node
                if isinstance(node, _LOOPS) or not any(_own_jumps([node]))
                else _mapped(node, noting_breaks)
            )
        return made

    again = gast.If(gast.UnaryOp(gast.Not(), _name(_LEFT)), [loop], [])
    return _located(loop, _assign(_LEFT, _constant(False)), _once(noting_breaks(rest)), again)


def _loops_of(expression: Node) -> list[Node]:
    body = [gast.Expr(gast.Yield(expression.elt))]
    for position, clause in reversed(list(enumerate(expression.generators))):
        for test in reversed(clause.ifs):
            body = [gast.If(test, body, [])]
        body = [gast.For(clause.target, clause.iter if position else _name(SOURCE), body, [], None)]
    return _located(expression, *body)
