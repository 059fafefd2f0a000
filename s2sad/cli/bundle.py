"""The top of an exported module: imports, constants, and the runtime helpers that its code calls."""

from __future__ import annotations

import ast
import functools
import importlib
import inspect
import sys
import textwrap
from types import ModuleType
from typing import Any

import numpy as np

from s2sad import runtime
from s2sad.backend.printing import to_text
from s2sad.backend.python import Source
from s2sad.backend.python.scope import Scope
from s2sad.errors import DifferentiationError, UnsupportedError
from s2sad.ir.nodes import Block, Function

MAX_ELEMENTS = 100_000


class Bundle:
    def __init__(self) -> None:
        self.imports: set[str] = set()
        self._helpers: dict[str, str] = {}
        self._constants: dict[str, str] = {}
        self._in_rt: set[str] = set()

    def names(self) -> set[str]:
        return {*self._helpers, *self._constants, "np", "rt", "math", "scipy", "SimpleNamespace"}

    def sections(self) -> list[str]:
        """The imports, then the rest, in the order in which they must run."""
        imports = self.imports | ({"from types import SimpleNamespace"} if self._in_rt else set())
        groups: list[list[str]] = [[], [], []]
        for line in sorted(imports, key=lambda line: (line.startswith("from"), line)):
            root = line.split()[1].partition(".")[0]
            groups[0 if root == "__future__" else 1 if root in sys.stdlib_module_names else 2].append(line)
        members = "".join(f"    {name}={name},\n" for name in sorted(self._in_rt))
        constants = "\n".join(f"{name} = {text}" for name, text in self._constants.items())
        head = "\n\n".join(filter(None, [*map("\n".join, groups), constants]))
        return [head, *self._helpers.values(), *[f"rt = SimpleNamespace(\n{members})"] * bool(members)]

    def add_source(self, source: Source) -> None:
        self._add_modules(source.modules)
        for name, value in source.namespace.items():
            if not isinstance(value, ModuleType):
                self.add_constant(name, value)
        for node in ast.walk(ast.parse(source.text)):
            if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "rt":
                self._in_rt.add(node.attr)
                self._add_helper(getattr(runtime, node.attr).__module__, node.attr)

    def add_constant(self, name: str, value: Any) -> None:
        _define(self._constants, name, self.literal(value, name))

    def literal(self, value: Any, name: str) -> str:
        """An expression for the value, or a refusal that names it."""
        if isinstance(value, type) and issubclass(value, DifferentiationError):
            return "ValueError"  # An exported module runs without s2sad.
        if type(value) is np.ndarray and value.dtype.kind in "biufc" and value.size <= MAX_ELEMENTS:
            items = textwrap.fill(self.literal(value.ravel().tolist(), name), 100, break_on_hyphens=False)
            dtype = self.literal(value.dtype.type, name)
            text = f"np.array(\n{textwrap.indent(items, '    ')},\n    {dtype},\n)"
            text += f".reshape({value.shape})" * (value.ndim != 1)
            return text if value.flags.c_contiguous or not value.flags.f_contiguous else f'{text}.copy("F")'
        if isinstance(value, BaseException) and type(value).__module__ == "builtins":
            return f"{type(value).__name__}(*{self.literal(value.args, name)})"
        scope = Scope(Function("", [], Block()))
        text = to_text(ast.Assign([ast.Name("_")], scope.constant(value)))[4:-1]
        if not all(isinstance(item, ModuleType) and item is not runtime for item in scope.namespace.values()):
            what = (
                f"{value.size:,} elements"
                if isinstance(value, np.ndarray)
                else f"type {type(value).__name__}"
            )
            raise UnsupportedError(
                f"The derivative cannot be exported: {name}, of {what}, has no literal.",
                "Pass numbers and arrays as arguments instead, or use s2sad.grad where s2sad is installed.",
            )
        self._add_modules(scope.modules)
        return text

    def _add_modules(self, modules: Any) -> None:
        for module in set(modules) - {runtime.__name__}:
            self.imports.add("import numpy as np" if module.split(".")[0] == "numpy" else f"import {module}")

    def _add_helper(self, module: str, name: str) -> None:
        """Copy what a runtime module binds to a name, after all that it needs in turn."""
        lines, statements = _top_level(module)
        statement = statements.get(name)
        if isinstance(statement, ast.ImportFrom) and (statement.module or "").startswith("s2sad"):
            self._add_helper(statement.module or "", name)
        elif isinstance(statement, (ast.Import, ast.ImportFrom)):
            (alias,) = (alias for alias in statement.names if _bound_by(alias) == name)
            origin = f"from {statement.module} " if isinstance(statement, ast.ImportFrom) else ""
            self.imports.add(f"{origin}import {ast.unparse(alias)}")
        elif statement is not None:
            first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", ())])
            text = "".join(lines[first - 1 : statement.end_lineno]).rstrip()
            if _define(self._helpers, name, text):
                for other in _names_read(statement):
                    self._add_helper(module, other)
                self._helpers[name] = self._helpers.pop(name)


def _define(definitions: dict[str, str], name: str, text: str) -> bool:
    """Whether the name is new."""
    is_new = name not in definitions
    if definitions.setdefault(name, text) != text:
        raise UnsupportedError(f"The derivative cannot be exported: it needs two things called {name}.")
    return is_new


def _bound_by(alias: ast.alias) -> str:
    return alias.asname or alias.name.partition(".")[0]


def _names_read(statement: ast.stmt) -> list[str]:
    nodes = list(ast.walk(statement))
    own = {node.arg for node in nodes if isinstance(node, ast.arg)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    return [node.id for node in nodes if isinstance(node, ast.Name) and node.id not in own]


@functools.cache
def _top_level(module: str) -> tuple[list[str], dict[str, ast.stmt]]:
    """A module's lines, and the statement that binds each of its names."""
    text = inspect.getsource(importlib.import_module(module))
    statements: dict[str, ast.stmt] = {}
    for statement in ast.parse(text).body:
        if isinstance(statement, (ast.Import, ast.ImportFrom)):
            names = list(map(_bound_by, statement.names))
        elif isinstance(statement, (ast.FunctionDef, ast.ClassDef)):
            names = [statement.name]
        else:
            stored = (
                x for x in ast.walk(statement) if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)
            )
            names = [node.id for node in stored]
        statements.update(dict.fromkeys(names, statement))
    return text.splitlines(keepends=True), statements
