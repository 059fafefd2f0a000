"""All of an exported module but its entry: imports, constants, generated code, and the helpers it calls."""

from __future__ import annotations

import ast
import dataclasses
import logging
import math
import pickle
import random
import re
import sys
from collections.abc import Container, Sequence
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from s2sad import runtime
from s2sad.autodiff.kinks import has_watched_kinks
from s2sad.backend.printing import to_text
from s2sad.backend.python import Source, emit
from s2sad.backend.python.scope import Scope
from s2sad.cli import shipped
from s2sad.cli.copying import Copies, Names, renamed
from s2sad.compiler.executable import is_repeatable
from s2sad.errors import DifferentiationError, UnsupportedError
from s2sad.ir.nodes import Block, Function
from s2sad.ir.types import DATES

MAX_ELEMENTS = 100_000
_STANDARD = sys.stdlib_module_names
_CLASSES = [
    *[("numpy.random", np.random.Generator), ("numpy.random", np.random.RandomState)],
    *[("random", random.Random), ("logging", logging.Logger)],
    *[("datetime", cls) for cls in DATES[:3]],
]
"""Those whose methods generated code calls as functions, each with its public module."""
_MODULES = "np rt math scipy copy datetime logging pickle random sys warnings time".split()  # noqa: SIM905
"""Generated code and literals call them by these names."""


class Bundle:
    def __init__(self) -> None:
        self.imports: set[str] = set()
        self._names = Names({f"import {name}": name for name in _MODULES})
        self._copies = Copies(self._names, self.imports)
        self.code: list[str] = []
        """The generated functions."""
        self._constants: dict[str, str] = {}
        self._last: list[str] = []
        """The assignments that need the functions."""
        self._classes: dict[str, str] = {}
        self._held: list[Any] = []
        """The values that are known by identity."""
        self._in_rt: dict[str, str] = {}

    def names(self) -> set[str]:
        return set(self._names.values())

    def head(self) -> str:
        """The imports, and the constants."""
        imports = self.imports | ({"from types import SimpleNamespace"} if self._in_rt else set())
        groups: list[list[str]] = [[], []]
        for line in sorted(imports, key=lambda line: (line.startswith("from"), line)):
            group = groups[line.split()[1].partition(".")[0] not in _STANDARD]
            start, _, name = line.partition(" import ")
            if name and group and group[-1].startswith(f"{start} import ") and " as " not in line + group[-1]:
                group[-1] += f", {name}"
            else:
                group.append(line)
        constants = "\n".join(f"{name} = {text}" for name, text in self._constants.items())
        classes = [f"\n{text}\n" for text in self._classes.values()]
        return "\n\n".join(filter(None, [*map("\n".join, groups), *classes, constants]))

    def tail(self) -> list[str]:
        """What the generated code calls."""
        members = "".join(f"    {name}={self._in_rt[name]},\n" for name in sorted(self._in_rt))
        table = [f"rt = SimpleNamespace(\n{members})"] * bool(members)
        parts: list[str] = []
        follows_a_line = False
        for text in *self._copies.texts, *table, *self._last:
            is_a_line = "\n" not in text
            parts.append(f"{parts.pop()}\n{text}" if is_a_line and follows_a_line else text)
            follows_a_line = is_a_line
        return parts

    def add_code(self, function: Function, name: str, varied: Sequence[bool] = ()) -> str:
        """Write out a function of the core form, and give its name. Without `varied`, a kink raises."""
        source = emit(dataclasses.replace(function, name=f"_{name}"), spelling="careful")
        name, *callees = self.add_source(source)
        if is_repeatable(function) and re.search(r"\brt\.(times|over|product)\(", source.text):
            self._last.append(
                f"{name} = {self.add_function(shipped._plain_first)}({', '.join([name, *callees])})"
            )
        if varied and has_watched_kinks(function) and is_repeatable(function):
            positions = [k for k, flag in enumerate(varied) if flag]
            self._last.append(f"{name} = {self.add_function(shipped._tested_at_kinks)}({name}, {positions})")
        return name

    def add_source(self, source: Source) -> list[str]:
        """Gives the names of its functions."""
        self._add_modules(source.modules)
        tree, place, names = ast.parse(source.text), len(self.code), {}
        self.code.append("")
        for name, value in source.namespace.items():
            try:
                if not isinstance(value, ModuleType):
                    names[name] = self.add_constant(name, value, source.text)
            except UnsupportedError as error:
                lines = (
                    k for k, line in enumerate(source.text.splitlines(), 1) if re.search(rf"\b{name}\b", line)
                )
                found = (tuple(source.origins[k]) for k in lines if source.origins.get(k))
                error.calls = error.calls or next(found, ())
                raise
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "rt":
                self._in_rt[node.attr] = self.add_copy(getattr(runtime, node.attr).__module__, node.attr)
        functions = [node.name for node in tree.body if isinstance(node, ast.FunctionDef)]
        for name in functions:
            names[name] = self._names.claim((place, name), name, source.text)
        self.code[place] = renamed(source.text, names).rstrip()
        return [names[name] for name in functions]

    def add_function(self, function: Any) -> str:
        """Copy a function or a class of our own, and give its name."""
        return self.add_copy(function.__module__, function.__name__)

    def add_copy(self, module: str, name: str) -> str:
        return self._copies.add(module, name)

    def add_constant(self, name: str, value: Any, avoiding: Container[str] = ()) -> str:
        """Gives its name, which is another if this one is taken."""
        home = str(getattr(value, "__module__", ""))
        is_of_solver = home.startswith("s2sad.solvers")
        if isinstance(value, FunctionType) and (is_of_solver or home == "s2sad.rules.scipy.interpolate"):
            return self.add_function(value)
        if id(value) in self._names:
            return self._names[id(value)]
        if is_of_solver:
            from s2sad.cli.solver_calls import written

            text = written(value, self)
        elif (text := self.literal(value, name)) in self._classes or text in self._constants:
            return text
        self._held.append(value)
        name = self._names.claim(id(value), name, avoiding)
        if is_of_solver:
            self._last.append(f"{name} = {text}")
        else:
            self._constants[name] = text
        return name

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
            own_name = self._names.claim(("class", id(value)), own_name)
            self._classes[own_name] = f"class {own_name}({bases}):\n    pass"
            return own_name
        if type(value) in DATES[:3] and getattr(value, "tzinfo", None) is None:
            return repr(value).replace("datetime", self.module("datetime"), 1)
        if type(value) in DATES or str(type(value).__module__).startswith("scipy.interpolate"):
            return f"{self.module('pickle')}.loads({pickle.dumps(value)!r})"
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
        name = self._names.claim(("generator", id(generator)), "_GENERATOR")
        self._constants[name] = f"{self.module('pickle')}.loads({pickle.dumps(generator)!r})"
        return name

    def module(self, module: str) -> str:
        self._add_modules([module])
        return module.replace("numpy", "np")

    def _add_modules(self, modules: Any) -> None:
        for module in set(modules) - {runtime.__name__}:
            self.imports.add("import numpy as np" if module.split(".")[0] == "numpy" else f"import {module}")


def _refusal(value: Any, name: str) -> UnsupportedError:
    what = (
        f"{np.size(value):,} elements"
        if isinstance(value, (np.ndarray, list))
        else f"type {type(value).__name__}"
    )
    return UnsupportedError(
        f"The derivative cannot be exported: {name}, of {what}, has no literal.",
        "Pass numbers and arrays as arguments instead, or use s2sad.grad where s2sad is installed.",
    )
