"""Make a function of a loop, so that it can be a kernel although the code round it is dispatched."""

from __future__ import annotations

import ast
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import CodeType, FunctionType
from typing import Any

from s2sad.syntax.source import Definition, register_source

Loop = ast.For | ast.While
_BOUND_TO_THE_FRAME = (
    *(
        ast.Return,
        ast.Yield,
        ast.YieldFrom,
        ast.Await,
        ast.Global,
        ast.Nonlocal,
        ast.Delete,
        ast.Try,
        ast.TryStar,
    ),
    *(ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.Lambda, ast.Import, ast.ImportFrom, ast.Match),
)
_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.Lambda, ast.GeneratorExp)
_FRAME_READERS = frozenset({"super", "locals", "vars", "eval", "exec"})


def _names(node: ast.AST) -> Iterator[ast.Name]:
    return (each for each in ast.walk(node) if isinstance(each, ast.Name))


def _reads(node: ast.AST) -> Counter[str]:
    updated = [each.target for each in ast.walk(node) if isinstance(each, ast.AugAssign)]
    reads = Counter(name.id for name in _names(node) if not isinstance(name.ctx, ast.Store))
    return reads + Counter(name.id for name in updated if isinstance(name, ast.Name))


def _stores(node: ast.AST) -> set[str]:
    own = {
        id(name)
        for each in ast.walk(node)
        if isinstance(each, ast.comprehension)
        for name in _names(each.target)
    }
    return {name.id for name in _names(node) if isinstance(name.ctx, ast.Store) and id(name) not in own}


def _read_first(body: Sequence[ast.stmt], assigned: set[str]) -> set[str]:
    """The names that may be read before they are assigned. `assigned` grows by those surely assigned."""
    found: set[str] = set()
    for statement in body:
        if isinstance(statement, (ast.For, ast.While, ast.If)):
            head = statement.iter if isinstance(statement, ast.For) else statement.test
            inside, otherwise = set(assigned), set(assigned)
            if isinstance(statement, ast.For):
                found |= _reads(statement.target).keys() - assigned
                inside |= _stores(statement.target)
            found |= _reads(head).keys() - assigned
            found |= _read_first(statement.body, inside) | _read_first(statement.orelse, otherwise)
            assigned |= inside & otherwise if isinstance(statement, ast.If) else set()
        else:
            found |= _reads(statement).keys() - assigned
            if isinstance(statement, ast.Assign):
                assigned.update(
                    name.id
                    for each in statement.targets
                    for name in _names(each)
                    if isinstance(name.ctx, ast.Store)
                )
    return found


class OutlinedLoop:
    """A loop that can be cut out of its function: it takes `inputs`, and gives back `outputs`."""

    def __init__(
        self, loop: Loop, definition: Definition, inputs: list[str], outputs: list[str], guarded: bool
    ) -> None:
        self.inputs, self.outputs = inputs, outputs
        self.guarded = guarded
        """Whether its own function may catch what it raises, and then look at its variables."""
        self.trips = 0
        self._definition = definition
        self._lines = loop.lineno, loop.end_lineno
        self._taken = {name.id for name in _names(loop)}
        head = loop.iter if isinstance(loop, ast.For) else None
        self._iterable = head and (head.lineno, head.col_offset, head.end_lineno or 0, head.end_col_offset)
        self._codes: dict[str, CodeType] = {}

    def function(self, form: str, namespace: dict[str, Any]) -> FunctionType:
        """`form` is "while"; or "range" or "array", and it also takes the bounds or the array."""
        if form not in self._codes:
            file, text = self._definition.file, self._text(form)
            register_source(file, text)
            if not os.path.exists(file):  # A notebook's cell is still to be shown as it was written.
                register_source(file, self._definition.text)
            module = compile(text, file, "exec", dont_inherit=True)
            self._codes[form] = next(each for each in module.co_consts if isinstance(each, CodeType))
        return FunctionType(self._codes[form], namespace)

    def _text(self, form: str) -> str:
        """The user's own lines, at their own line numbers, between a `def` and a `return`."""
        first, last = self._lines
        lines = self._definition.text.split("\n")[first - 1 : last]
        own = [
            self._unused(name)
            for name in {"range": ("start", "stop", "step"), "array": ("items",)}.get(form, ())
        ]
        header = f"def loop({', '.join([*own, *self.inputs])}"
        if self._iterable:
            line, column, end_line, end_column = self._iterable
            builtin = self._unused("range")
            header += f", {builtin}" if form == "range" else ""
            items = f"{builtin}({', '.join(own)})" if form == "range" else own[0]
            before = lines[line - first].encode()[:column].decode()
            after = lines[end_line - first].encode()[end_column:].decode()
            lines[line - first : end_line - first + 1] = [
                f"{before}({items}{chr(10) * (end_line - line)}){after}"
            ]
        indent = lines[0][: len(lines[0]) - len(lines[0].lstrip())]
        result = f"{indent}return ({''.join(f'{name}, ' for name in self.outputs)})"
        return "\n" * (first - 2) + "\n".join([f"{header}):", *lines, result, ""])

    def _unused(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        return name


def outline_loops(tree: Any, definition: Definition, code: CodeType) -> Mapping[int, OutlinedLoop]:
    """By the identity of its node, each loop of this function that can be cut out."""
    variables = {*code.co_varnames, *code.co_cellvars, *code.co_freevars}
    outlined = {}
    for loop, guarded in _loops(tree.body if isinstance(tree.body, list) else (), False):
        if _FRAME_READERS & set(code.co_names) - {"super"} or not _can_move(loop):
            continue
        stores = _stores(loop)
        shared = {*code.co_freevars, *_captured_outside(tree, loop)}
        if stores - variables or stores & shared:
            continue
        head: Any = ast.Constant(None)
        rest = ast.For(loop.target, head, loop.body, []) if isinstance(loop, ast.For) else loop
        needed = _read_first([rest], set())
        outputs = stores & (needed | _read_outside(tree, loop))
        outlined[id(loop)] = OutlinedLoop(
            loop, definition, sorted(variables & (needed | outputs)), sorted(outputs), guarded
        )
    return outlined


def _loops(nodes: Iterable[ast.AST], guarded: bool) -> Iterator[tuple[Loop, bool]]:
    for node in nodes:
        if isinstance(node, (ast.For, ast.While)):
            yield node, guarded
        if not isinstance(node, (ast.expr, *_SCOPES)):
            yield from _loops(
                ast.iter_child_nodes(node), guarded or isinstance(node, (ast.Try, ast.TryStar, ast.With))
            )


def _can_move(loop: Loop) -> bool:
    for node in ast.walk(loop):
        name = node.id if isinstance(node, ast.Name) else node.attr if isinstance(node, ast.Attribute) else ""
        is_private = name.startswith("__") and not name.endswith("__")
        if is_private or name == "super" or isinstance(node, _BOUND_TO_THE_FRAME):
            return False
    return not loop.orelse


def _outside(tree: ast.AST, loop: Loop) -> Iterator[ast.AST]:
    pending = [tree]
    while pending:
        node = pending.pop()
        yield node
        pending += [child for child in ast.iter_child_nodes(node) if child is not loop]


def _captured_outside(tree: ast.AST, loop: Loop) -> set[str]:
    """What a closure made elsewhere in the function could read while the loop runs."""
    scopes = [node for node in _outside(tree, loop) if isinstance(node, _SCOPES) and node is not tree]
    return {name.id for scope in scopes for name in _names(scope)}


def _read_outside(tree: Any, loop: Loop) -> set[str]:
    """What other code may read of the loop's variables. Another loop's own index does not count."""
    found: set[str] = set()
    pending: list[tuple[ast.AST, frozenset[str]]] = [(tree, frozenset())]
    while pending:
        node, own = pending.pop()
        if node is loop:
            found |= _reads(loop.iter).keys() if isinstance(loop, ast.For) else set()
        elif isinstance(node, ast.Name):
            found |= {node.id} - own if not isinstance(node.ctx, ast.Store) else set()
        elif isinstance(node, ast.For) and not any(each is loop for each in ast.walk(node)):
            pending += [(each, own | _stores(node.target)) for each in node.body]
            pending += [(each, own) for each in (node.target, node.iter, *node.orelse)]
        else:
            if isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
                found |= {node.target.id} - own
            pending += [(child, own) for child in ast.iter_child_nodes(node)]
    return found
