"""Where a function copies its values to: a flow-insensitive, field-based analysis of its syntax tree.

A *location* is a local variable, such as `key`, or a field, such as `.last`. A field is whatever outlives the
call: an attribute, a global, a closure's variable, or the item under a literal string.
"""

from __future__ import annotations

import ast
import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
Locations = frozenset[str]

_ADDING_METHODS = frozenset({"append", "appendleft", "extend", "insert", "add"})
_STORING_METHODS = _ADDING_METHODS | {"setdefault", "update", "put", "set", "__setitem__"}
_CHOOSING = frozenset({"min", "max", "minimum", "maximum", "fmin", "fmax", "clip", "where", "len"})
_RECEIVERS = ("self", "cls")
_DEEPEST_CALL = 3


class Store(NamedTuple):
    """`self.last = x.copy()` has the target `.last` and the source `x`."""

    targets: Locations
    sources: Locations
    node: ast.stmt | ast.expr
    accumulates: bool = False
    """Whether it builds on what was there, as `+=` and `append` do."""


def is_field(location: str) -> bool:
    return location[0] == "."


def name_called(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def _literal_text(node: ast.AST) -> str | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def _paired(target: ast.expr, value: ast.expr) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Each single target of an assignment or a loop, with the expression that it is taken from."""
    if not isinstance(target, (ast.Tuple, ast.List)):
        yield target.value if isinstance(target, ast.Starred) else target, value
        return
    is_zip = isinstance(value, ast.Call) and name_called(value) == "zip"
    parts = getattr(value, "args" if is_zip else "elts", ())
    for each, part in zip(
        target.elts, parts if len(parts) == len(target.elts) else [value] * len(target.elts)
    ):
        yield from _paired(each, part)


class Copies:
    """The analysis of one function."""

    def __init__(self, tree: Definition) -> None:
        self.tree = tree
        self.parents: dict[ast.AST, ast.AST] = {}
        self.nodes: list[ast.AST] = [tree]
        for node in self.nodes:
            if node is tree or not isinstance(node, (Definition, ast.ClassDef)):
                children = list(ast.iter_child_nodes(node))
                self.parents.update(dict.fromkeys(children, node))
                self.nodes += children
        self.positional = [each.arg for each in (*tree.args.posonlyargs, *tree.args.args)]
        self.parameters = {each.arg for each in ast.walk(tree.args) if isinstance(each, ast.arg)}
        stored = {x.id for x in self.nodes if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)}
        declared = {name for x in self.nodes if isinstance(x, (ast.Global, ast.Nonlocal)) for name in x.names}
        self._locals = (stored | self.parameters) - declared - set(self._mutable_defaults())
        self._values: dict[str, list[ast.expr]] = defaultdict(list)
        for _, target, value in self._assignments():
            if isinstance(target, ast.Name) and target.id in self._locals:
                self._values[target.id].append(value)

    def _mutable_defaults(self) -> Iterator[str]:
        args = self.tree.args
        pairs = (
            *zip(self.positional[::-1], args.defaults[::-1]),
            *zip([x.arg for x in args.kwonlyargs], args.kw_defaults),
        )
        return (name for name, default in pairs if isinstance(default, (ast.List, ast.Dict, ast.Call)))

    def _assignments(self) -> Iterator[tuple[ast.AST, ast.expr, ast.expr]]:
        for node in self.nodes:
            match node:
                case ast.Assign(targets=targets, value=value):
                    yield from ((node, *pair) for target in targets for pair in _paired(target, value))
                case (
                    ast.AnnAssign(target=target, value=ast.expr() as value)
                    | ast.NamedExpr(target=target, value=value)
                    | ast.For(target=target, iter=value)
                    | ast.comprehension(target=target, iter=value)
                ):
                    yield from ((node, *pair) for pair in _paired(target, value))

    def arguments_in(self, call: ast.AST) -> dict[str, ast.expr] | None:
        """By parameter, what a call gives this function; or None unless it plainly is a call of it."""
        if not isinstance(call, ast.Call) or name_called(call) != getattr(self.tree, "name", None):
            return None
        names = [name for name in self.positional if name not in _RECEIVERS]
        given = dict([*zip(names, call.args), *[(each.arg or "", each.value) for each in call.keywords]])
        is_unpacked = any(isinstance(each, ast.Starred) for each in call.args) or len(call.args) > len(names)
        # A call through an attribute may or may not pass the first parameter by itself.
        is_shifted = isinstance(call.func, ast.Attribute) and not _is_bound_as_usual(
            self.positional, call.func
        )
        return None if is_unpacked or is_shifted or not given.keys() <= self.parameters else given

    def ancestors(self, node: ast.AST) -> Iterator[ast.AST]:
        while node in self.parents:
            node = self.parents[node]
            yield node

    def reads(self, node: ast.AST) -> set[str]:
        """The locations that an expression is a copy or a digest of. Arithmetic makes something new."""
        match node:
            case ast.Name(id=name):
                return set() if name in _RECEIVERS else {name if name in self._locals else f".{name}"}
            case ast.Attribute(attr=name):
                return {f".{name}"}
            case ast.Subscript(value=owner, slice=index):
                return self.reads(owner) if (text := _literal_text(index)) is None else {f".{text}"}
            case ast.Call():
                return self._reads_of_call(node)
            case ast.NamedExpr(target=target, value=value):
                return self.reads(target) | self.reads(value)
            case ast.IfExp(body=first, orelse=second):
                return self.reads(first) | self.reads(second)
            case ast.BinOp(op=ast.Mod() | ast.Add() | ast.BitXor()) if _is_digest(node):
                return self.reads(node.left) | self.reads(node.right)
            case (
                ast.BinOp(left=copied, op=ast.Add(), right=ast.Constant(value=0))
                | ast.BinOp(left=copied, op=ast.Mult(), right=ast.Constant(value=1))
                | ast.BinOp(left=ast.Constant(value=1), op=ast.Mult(), right=copied)
                | ast.UnaryOp(op=ast.UAdd(), operand=copied)
            ):
                return self.reads(copied)
            case ast.BinOp() | ast.Compare() | ast.UnaryOp() | ast.Lambda():
                return set()
        return set().union(*map(self.reads, ast.iter_child_nodes(node)))

    def _reads_of_call(self, call: ast.Call) -> set[str]:
        name = name_called(call)
        if name in ("getattr", "get") and (texts := [x for x in map(_literal_text, call.args[:2]) if x]):
            return {f".{texts[0]}"}
        if name in _CHOOSING:
            return set()
        found = set[str]().union(*map(self.reads, call.args if name in ("zip", "format") else call.args[:1]))
        if isinstance(call.func, ast.Attribute):
            root = receiver = call.func.value
            while isinstance(root, ast.Attribute):
                root = root.value
            if getattr(receiver, "id", None) in _RECEIVERS:
                return found or {f".{name}"}
            if name == "get":
                return self.reads(receiver)
            if (
                not call.args or getattr(root, "id", None) in self._locals
            ):  # Not a module, as in `np.copy(x)`.
                found |= self.reads(receiver)
        return found

    def origins(self, *nodes: ast.AST) -> Locations:
        """As `reads`, and on through whatever the local variables among them were assigned."""
        pending = [location for node in nodes for location in self.reads(node)]
        found = set(pending)
        for location in pending:
            new = set().union(*map(self.reads, self._values.get(location, ()))) - found
            found |= new
            pending += new
        return frozenset(found)

    def mentions(self, node: ast.AST) -> Locations:
        """The origins of everything in an expression, arithmetic included."""
        return self.origins(
            *[x for x in ast.walk(node) if isinstance(x, (ast.Name, ast.Attribute, ast.Subscript))]
        )

    @functools.cached_property
    def _own_stores(self) -> list[Store]:
        found = []
        for node, target, value in self._assignments():
            if isinstance(node, (ast.stmt, ast.expr)) and getattr(target, "id", None) not in self._locals:
                index = [target.slice] if isinstance(target, ast.Subscript) else []
                targets = self.origins(target)
                builds_on = isinstance(value, ast.BinOp) and bool(targets & self.mentions(value))
                found.append(Store(targets, self.origins(value, *index), node, builds_on))
        for node in self.nodes:
            if isinstance(node, ast.AugAssign):
                found.append(Store(frozenset(self.reads(node.target)), frozenset(), node, accumulates=True))
            elif isinstance(node, ast.Call):
                found += self._stores_of_call(node)
        return found

    def _stores_of_call(self, call: ast.Call) -> Iterator[Store]:
        name, args = name_called(call), call.args
        if name in ("setattr", "__setattr__") and len(args) > 1 and (text := _literal_text(args[-2])):
            yield Store(frozenset({f".{text}"}), self.origins(args[-1]), call)
        elif name == "copyto" and len(args) > 1:
            yield Store(self.origins(args[0]), self.origins(args[1]), call)
        elif name in _STORING_METHODS and isinstance(call.func, ast.Attribute):
            yield Store(self.origins(call.func.value), self.origins(*args), call, name in _ADDING_METHODS)
            named: list[tuple[Any, ast.expr]] = [(each.arg, each.value) for each in call.keywords]
            for display in [x for x in args if isinstance(x, ast.Dict)]:
                named += [
                    (key and _literal_text(key), value) for key, value in zip(display.keys, display.values)
                ]
            yield from (
                Store(frozenset({f".{key}"}), self.origins(value), call) for key, value in named if key
            )

    def stores(self, texts: Sequence[str], depth: int = _DEEPEST_CALL) -> Iterator[Store]:
        """Its own, and those to fields by the functions that it calls, which are found by name in `texts`."""
        yield from self._own_stores
        for call in self.nodes if depth else ():
            if isinstance(call, ast.Call):
                for callee in [
                    each for text in texts for each in _functions(text).get(name_called(call), ())
                ]:
                    if callee.lineno != self.tree.lineno:
                        yield from self._stores_within(call, copies_of(callee), texts, depth - 1)

    def _stores_within(
        self, call: ast.Call, callee: Copies, texts: Sequence[str], depth: int
    ) -> Iterator[Store]:
        names = [name for name in callee.positional if name not in _RECEIVERS]
        given = dict([*zip(names, call.args), *[(each.arg, each.value) for each in call.keywords]])
        for store in callee.stores(texts, depth):
            if targets := frozenset(filter(is_field, store.targets)):
                passed = self.origins(*[given[name] for name in store.sources if name in given])
                yield Store(targets, passed.union(filter(is_field, store.sources)), call, store.accumulates)


def _is_bound_as_usual(parameters: Sequence[str], method: ast.Attribute) -> bool:
    """As in `self.same(a, b)`, for `def same(self, a, b)`."""
    return getattr(method.value, "id", None) in _RECEIVERS and any(x in _RECEIVERS for x in parameters[:1])


def _is_digest(node: ast.BinOp) -> bool:
    """Whether it puts a key together, as `"%g" % x` and `x.tobytes() + y.tobytes()` do."""
    calls = [name_called(each) for each in ast.walk(node) if isinstance(each, ast.Call)]
    return _literal_text(node.left) is not None or not {"hash", "tobytes", "str", "repr"}.isdisjoint(calls)


@functools.lru_cache(maxsize=1024)
def copies_of(tree: Definition) -> Copies:
    return Copies(tree)


@functools.lru_cache(maxsize=32)
def _parsed(text: str) -> list[ast.AST]:
    flags = ast.PyCF_ONLY_AST | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    return list(ast.walk(compile(text, "<source>", "exec", flags)))


@functools.lru_cache(maxsize=32)
def _functions(text: str) -> dict[str, list[ast.FunctionDef]]:
    found = defaultdict(list)
    for node in _parsed(text):
        if isinstance(node, ast.FunctionDef):
            found[node.name].append(node)
    return found


def fields_read(texts: Iterable[str]) -> Locations:
    """The fields that anything in these files may read."""
    return frozenset().union(*map(_fields_read, texts))


@functools.lru_cache(maxsize=32)
def _fields_read(text: str) -> Locations:
    loads = [node for node in _parsed(text) if isinstance(getattr(node, "ctx", None), ast.Load)]
    names = [
        _literal_text(x.slice) if isinstance(x, ast.Subscript) else getattr(x, "attr", getattr(x, "id", None))
        for x in loads
    ]
    return frozenset(f".{name}" for name in names if name)
