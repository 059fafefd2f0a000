"""The top of an exported module: imports, constants, and the runtime helpers that its code calls."""

from __future__ import annotations

import ast
import functools
import importlib
import inspect
import logging
import math
import pickle
import random
import re
import sys
from collections.abc import Callable
from types import BuiltinFunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from s2sad import runtime
from s2sad.backend.printing import to_text
from s2sad.backend.python import Source
from s2sad.backend.python.scope import Scope
from s2sad.errors import DifferentiationError, UnsupportedError
from s2sad.ir.nodes import Block, Function

MAX_ELEMENTS = 100_000
_STANDARD = sys.stdlib_module_names
_CLASSES = [
    *[("numpy.random", np.random.Generator), ("numpy.random", np.random.RandomState)],
    *[("random", random.Random), ("logging", logging.Logger)],
]
"""Those whose methods generated code calls as functions, each with its public module."""
_MAY_BE_IMPORTED = {
    "np",
    "rt",
    "math",
    "scipy",
    "SimpleNamespace",
    "copy",
    "logging",
    "pickle",
    "random",
    "sys",
}


class Bundle:
    def __init__(self) -> None:
        self.imports: set[str] = set()
        self._helpers: dict[str, str] = {}
        self._constants: dict[str, str] = {}
        self._classes: dict[str, str] = {}
        self._generators: dict[int, str] = {}
        self._in_code: set[str] = set()
        """The names of the functions and other constants that generated code reads."""
        self._in_rt: set[str] = set()

    def names(self) -> set[str]:
        return {*self._helpers, *self._constants, *self._classes, *self._imported(), *_MAY_BE_IMPORTED}

    def _imported(self) -> set[str]:
        return {line.split()[-1].partition(".")[0] for line in self.imports}

    def sections(self) -> list[str]:
        """The imports, then the rest, in the order in which they must run."""
        taken: dict[str, str] = {}
        for kind, names in enumerate([self._imported(), self._constants, self._classes, self._helpers]):
            for name in names:
                _define(taken, name, str(kind))
        imports = self.imports | ({"from types import SimpleNamespace"} if self._in_rt else set())
        groups: list[list[str]] = [[], [], []]
        for line in sorted(imports, key=lambda line: (line.startswith("from"), line)):
            root = line.split()[1].partition(".")[0]
            groups[0 if root == "__future__" else 1 if root in sys.stdlib_module_names else 2].append(line)
        members = "".join(f"    {name}={name},\n" for name in sorted(self._in_rt))
        constants = "\n".join(f"{name} = {text}" for name, text in self._constants.items())
        classes = [f"\n{text}\n" for text in self._classes.values()]
        head = "\n\n".join(filter(None, [*map("\n".join, groups), *classes, constants]))
        return [head, *self._helpers.values(), *[f"rt = SimpleNamespace(\n{members})"] * bool(members)]

    def add_source(self, source: Source) -> None:
        self._add_modules(source.modules)
        self._in_code |= {name for name, x in source.namespace.items() if not isinstance(x, ModuleType)}
        for name, value in source.namespace.items():
            try:
                if not isinstance(value, ModuleType):
                    self.add_constant(name, value)
            except UnsupportedError as error:
                lines = (
                    k for k, line in enumerate(source.text.splitlines(), 1) if re.search(rf"\b{name}\b", line)
                )
                error.calls = next((tuple(source.origins[k]) for k in lines if source.origins.get(k)), ())
                raise
        for node in ast.walk(ast.parse(source.text)):
            if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "rt":
                self._in_rt.add(node.attr)
                self._add_helper(getattr(runtime, node.attr).__module__, node.attr)

    def add_function(self, function: Callable[..., Any]) -> str:
        """Copy one of our own, and give its name."""
        self._add_helper(function.__module__, function.__name__)
        return function.__name__

    def add_constant(self, name: str, value: Any) -> None:
        if (text := self.literal(value, name)) != name:
            _define(self._constants, name, text)

    def literal(self, value: Any, name: str) -> str:
        """An expression for the value, or a refusal that names it."""
        if isinstance(value, type) and issubclass(value, DifferentiationError):
            return "ValueError"  # An exported module runs without s2sad.
        if type(value) is np.ndarray and value.dtype.kind in "biufc" and value.size <= MAX_ELEMENTS:
            items = self.literal(value.ravel().tolist(), name)
            dtype = self.literal(value.dtype.type, name)
            text = f"np.array({items}, {dtype})"
            text += f".reshape({value.shape})" * (value.ndim != 1)
            return text if value.flags.c_contiguous or not value.flags.f_contiguous else f'{text}.copy("F")'
        if found := self._container(value, name) or self._from_a_library(value, name):
            return found
        if type(value) in (list, tuple):
            raise _refusal(value, name)
        scope = Scope(Function("", [], Block()))
        text = to_text(ast.Assign([ast.Name("_")], scope.constant(value)))[4:-1]
        if not all(isinstance(item, ModuleType) and item is not runtime for item in scope.namespace.values()):
            raise _refusal(value, name)
        self._add_modules(scope.modules)
        return text

    def _container(self, value: Any, name: str) -> str | None:
        if type(value) not in (list, tuple, dict, set) or len(value) > MAX_ELEMENTS:
            return None
        if type(value) is not dict and set(map(type, value)) <= {int, float, bool}:
            parts = [self.literal(x, name) if x != x or abs(x) == math.inf else repr(x) for x in value]
        else:
            parts = [self.literal(x, name) for x in value]
        if type(value) is dict:
            parts = [f"{key}: {self.literal(x, name)}" for key, x in zip(parts, value.values())]
        lines = [""]
        for part in parts:
            lines += [""] * (len(lines[-1]) + len(part) > 100 and bool(lines[-1]))
            lines[-1] += f"{part}, "
        inside = "".join(f"\n    {line.rstrip()}" for line in lines) + "\n" if lines[1:] else lines[0][:-2]
        if type(value) is tuple:
            return f"({inside}{',' * (len(parts) == 1)})"
        return f"[{inside}]" if type(value) is list else "set()" if value == set() else f"{{{inside}}}"

    def _from_a_library(self, value: Any, name: str) -> str | None:
        """What generated code prints, logs, warns, raises or draws with."""
        owner, own_name = getattr(value, "__self__", None), str(getattr(value, "__name__", ""))
        home = str(getattr(value, "__module__", "")).lstrip("_")
        for module in ("random", "numpy.random", *[home] * (home.partition(".")[0] in _STANDARD)):
            if callable(value) and getattr(sys.modules.get(module), own_name, None) == value:
                return None if module in ("builtins", "math") else f"{self.module(module)}.{own_name}"
        if isinstance(value, logging.Logger):
            return f"{self.module('logging')}.getLogger({value.name!r})"
        if value is sys.stdout or value is sys.stderr:
            return f"{self.module('sys')}.{'stdout' if value is sys.stdout else 'stderr'}"
        if type(value) in (random.Random, np.random.Generator, np.random.RandomState):
            return self._generator(value)
        if isinstance(value, BaseException):
            return f"{self.literal(type(value), name)}(*{self.literal(value.args, name)})"
        if isinstance(value, type) and issubclass(value, BaseException) and home != "builtins":
            if home.partition(".")[0] in ("numpy", "scipy"):
                return None
            # The user's module is not imported, so this is another class with the same name and bases.
            bases = ", ".join(self.literal(x, name) for x in value.__bases__ if issubclass(x, BaseException))
            _define(self._classes, own_name, f"class {own_name}({bases}):\n    pass")
            return own_name
        if isinstance(value, (MethodType, BuiltinFunctionType)) and not isinstance(
            owner, (ModuleType, type, np.ufunc)
        ):
            return None if owner is None else f"{self.literal(owner, name)}.{own_name}"
        for module, cls in _CLASSES:
            if callable(value) and getattr(cls, own_name, None) is value:
                return f"{self.module(module)}.{cls.__name__}.{own_name}"
        return None

    def _generator(self, generator: Any) -> str:
        """It has one name, however many ways lead to it, since they all draw from one stream."""
        for module in ("random", "numpy.random"):
            if generator is getattr(sys.modules[module].random, "__self__", None):
                return f"{self.module(module)}.random.__self__"
        name = self._generators.setdefault(id(generator), f"_GENERATOR_{len(self._generators) + 1}")
        _define(self._constants, name, f"{self.module('pickle')}.loads({pickle.dumps(generator)!r})")
        return name

    def module(self, module: str) -> str:
        """Import it, under another name if generated code has a function with its own, as with `random`."""
        if module in self._in_code:
            self.imports.add(f"import {module} as {module}_module")
            return f"{module}_module"
        self._add_modules([module])
        return module.replace("numpy", "np")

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


def _refusal(value: Any, name: str) -> UnsupportedError:
    if type(value).__module__.startswith("s2sad.solvers"):
        return UnsupportedError(
            "The derivative cannot be exported: that of a solver is worked out by s2sad as it runs.",
            "Use s2sad.grad where s2sad is installed, or export the parts before and after the solver.",
        )
    what = (
        f"{np.size(value):,} elements"
        if isinstance(value, (np.ndarray, list))
        else f"type {type(value).__name__}"
    )
    return UnsupportedError(
        f"The derivative cannot be exported: {name}, of {what}, has no literal.",
        "Pass numbers and arrays as arguments instead, or use s2sad.grad where s2sad is installed.",
    )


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
