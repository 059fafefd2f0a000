"""Copying our own definitions into an exported module, with all that they need in turn."""

from __future__ import annotations

import ast
import functools
import importlib
import inspect
import re
import symtable
from collections.abc import Container, Hashable, Iterator, Mapping

from s2sad.cli import shipped


class Names(dict[Hashable, str]):
    """The global names of the module, by what each stands for."""

    def claim(self, key: Hashable, name: str, avoiding: Container[str] = ()) -> str:
        """`name` if that is free, and else one like it."""
        if key not in self:
            taken, found, count = set(self.values()), name, 1
            while found in taken or (found != name and found in avoiding):
                found = f"{name}_{(count := count + 1)}"
            self[key] = found
        return self[key]


class Copies:
    def __init__(self, names: Names, imports: set[str]) -> None:
        self.names, self.imports = names, imports
        self.texts: list[str] = []
        """In the order in which they must run."""

    def add(self, module: str, name: str) -> str:
        """Copy what a module binds to a name, and give its name in the exported module."""
        if name in shipped.STAND_INS:
            module = shipped.__name__
        lines, statements = _top_level(module)
        statement = statements.get(name)
        if statement is None:  # It is built in.
            return name
        if isinstance(statement, (ast.Import, ast.ImportFrom)):
            return self._imported(statement, name)
        if (module, name) not in self.names:
            for each in _bound_by(statement):
                self.names.claim((module, each), each)
            first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", ())])
            text = _without_annotations("".join(lines[first - 1 : statement.end_lineno]).rstrip())
            used = dict.fromkeys(_globals_in(symtable.symtable(text, module, "exec")))
            self.texts.append(renamed(text, {each: self.add(module, each) for each in used}))
        return self.names[module, name]

    def _imported(self, statement: ast.Import | ast.ImportFrom, name: str) -> str:
        alias = statement.names[_bound_by(statement).index(name)]
        origin = getattr(statement, "module", None)
        if origin and origin.startswith("s2sad"):
            return self.add(origin, alias.name)
        line = f"from {origin} import {alias.name}" if origin else f"import {alias.name}"
        own = self.names.claim(line if origin else f"import {name}", name)
        self.imports.add(line if own == name and not alias.asname else f"{line} as {own}")
        return own


def renamed(text: str, names: Mapping[str, str]) -> str:
    """The code, with other names for some of its globals."""
    changed = {old: new for old, new in names.items() if old != new}
    if not changed:
        return text
    tree, place = ast.parse(text), _Places(text)
    edits = [
        (place.start(node), place.end(node), changed[node.id])
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and node.id in changed
    ]
    for node in tree.body:
        if isinstance(node, (ast.FunctionDef, ast.ClassDef)) and node.name in changed:
            start = text.index(" ", place.start(node)) + 1
            edits.append((start, start + len(node.name), changed[node.name]))
    return _edited(text, edits)


def _without_annotations(text: str) -> str:
    """They name much that the code itself does not need."""
    tree, place = ast.parse(text), _Places(text)
    fields = {each for node in ast.walk(tree) if isinstance(node, ast.ClassDef) for each in node.body}
    edits = []
    for node in ast.walk(tree):
        if isinstance(node, ast.arg) and node.annotation:
            default = re.compile(" = |").match(text, end := place.end(node))
            assert default
            edits.append((place.start(node), default.end(), node.arg + "=" * (default.end() > end)))
        elif isinstance(node, ast.FunctionDef) and node.returns:
            edits.append((text.rindex(" ->", 0, place.start(node.returns)), place.end(node.returns), ""))
        elif isinstance(node, ast.AnnAssign):
            is_needed = node in fields and (node.value is None or _has_fields(tree))
            edits.append((place.end(node.target), place.end(node.annotation), ": object" * is_needed))
    return re.sub(r"(?m) *# type: ignore.*$", "", _edited(text, edits))


def _has_fields(tree: ast.Module) -> bool:
    """Whether it defines a named tuple or a dataclass."""
    node = tree.body[0]
    return isinstance(node, ast.ClassDef) and bool(node.decorator_list or "NamedTuple" in ast.unparse(node))


class _Places:
    """Where nodes are in a text, which the parser counts by line and byte."""

    def __init__(self, text: str) -> None:
        self._lines = text.split("\n")
        self._starts = [0, *(found.end() for found in re.finditer("\n", text))]

    def _at(self, line: int, column: int) -> int:
        return self._starts[line - 1] + len(self._lines[line - 1].encode()[:column].decode())

    def start(self, node: ast.expr | ast.stmt | ast.arg) -> int:
        return self._at(node.lineno, node.col_offset)

    def end(self, node: ast.expr | ast.arg) -> int:
        return self._at(node.end_lineno or 0, node.end_col_offset or 0)


def _edited(text: str, edits: list[tuple[int, int, str]]) -> str:
    for start, end, new in sorted(edits, reverse=True):
        text = text[:start] + new + text[end:]
    return text


def _globals_in(table: symtable.SymbolTable) -> Iterator[str]:
    yield from (symbol.get_name() for symbol in table.get_symbols() if symbol.is_global())
    for child in table.get_children():
        yield from _globals_in(child)


def _bound_by(statement: ast.stmt) -> list[str]:
    if isinstance(statement, (ast.Import, ast.ImportFrom)):
        return [alias.asname or alias.name.partition(".")[0] for alias in statement.names]
    if isinstance(statement, (ast.FunctionDef, ast.ClassDef)):
        return [statement.name]
    targets = (
        [statement.target] if isinstance(statement, ast.AnnAssign) else getattr(statement, "targets", ())
    )
    names = (node for target in targets for node in ast.walk(target) if isinstance(node, ast.Name))
    return [node.id for node in names if isinstance(node.ctx, ast.Store)]


@functools.cache
def _top_level(module: str) -> tuple[list[str], dict[str, ast.stmt]]:
    """A module's lines, and the statement that binds each of its names."""
    text = inspect.getsource(importlib.import_module(module))
    statements = {name: statement for statement in ast.parse(text).body for name in _bound_by(statement)}
    return text.splitlines(keepends=True), statements
