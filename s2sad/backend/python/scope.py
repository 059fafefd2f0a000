"""The globals of generated code: modules, functions by their public names, and exact constants."""

from __future__ import annotations

import ast
import builtins
import keyword
import math
import sys
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np

from s2sad import runtime
from s2sad.ir.calls import Call, with_callees
from s2sad.ir.nodes import Function, Loop, Var, bound_by, walk

LOAD = ast.Load()
"""One serves every node, which halves the objects in a tree."""

_ALIASES = {"numpy": "np", runtime.__name__: "rt"}
_LIBRARIES = ("builtins", "numpy", "math", "cmath", "operator", "numpy.linalg", "numpy.fft", "scipy.special")
_PUBLIC_ROOTS = ("numpy", "scipy", "math", "cmath", "operator", "builtins")


def identifier(hint: str) -> str:
    """The nearest legal name to a hint, or nothing."""
    letters = unicodedata.normalize("NFKC", hint)
    if not letters.isidentifier():
        letters = "".join(c if f"_{c}".isidentifier() else "_" for c in letters).strip("_")
    if letters.startswith("__"):
        letters = letters.strip("_")
    if not letters.strip("_"):
        return ""
    return letters + "_" * keyword.iskeyword(letters) if letters.isidentifier() else f"v{letters}"


def name(text: str) -> ast.Name:
    return ast.Name(text, LOAD)


def attribute(value: ast.expr, *path: str) -> ast.expr:
    for step in path:
        value = ast.Attribute(value, step, LOAD)
    return value


def call(function: ast.expr, /, *args: ast.expr, **options: ast.expr) -> ast.Call:
    return ast.Call(function, list(args), [ast.keyword(key, value) for key, value in options.items()])


def variables_of(function: Function) -> list[Var]:
    found = list(function.params)
    for statement in walk(function.body):
        found += statement.outs + (bound_by(statement) if isinstance(statement, Loop) else [])
    return found


class Scope:
    def __init__(self, function: Function) -> None:
        self.namespace: dict[str, Any] = {}
        self.modules: set[str] = set()
        self.taken = {"np", "math", "rt", "_"}
        """Names that no local variable may have."""
        self.callees: dict[Call, str] = {}
        hints = {var.name for each in with_callees(function) for var in variables_of(each)}
        self.users = set(map(identifier, hints))
        self._objects: dict[int, str] = {}
        self._paths: dict[int, tuple[Any, tuple[str, ...] | None]] = {}

    def is_free(self, text: str) -> bool:
        """Whether a made-up name would hide nothing, and be hidden by nothing."""
        return not (text in self.taken or text in self.users or hasattr(builtins, text))

    def reserve(self, hint: str) -> str:
        stem = text = identifier(hint) or "constant"
        count = 1
        while not self.is_free(text) or text in _PUBLIC_ROOTS:
            count += 1
            text = f"{stem}_{count}"
        self.taken.add(text)
        return text

    def module(self, full_name: str) -> ast.expr:
        root, *rest = [full_name] if full_name in _ALIASES else full_name.split(".")
        alias = _ALIASES.get(root, root)
        self.namespace[alias] = sys.modules[root]
        self.modules.add(full_name)
        self.taken.add(alias)
        return attribute(name(alias), *rest)

    def constant(self, value: Any) -> ast.expr:
        """An expression that gives exactly this value, of exactly this type."""
        cls = type(value)
        if value is None or value is ... or cls in (bool, str, bytes):
            return ast.Constant(value)
        if cls is float or (cls is int and value.bit_length() < 2000):
            return self._real(value)
        if cls is complex:
            if repr(value.real) == "0.0" and 0 < value.imag < math.inf:
                return ast.Constant(value)
            return call(self.constant(complex), self._real(value.real), self._real(value.imag))
        if cls is tuple or cls is list:
            return (ast.Tuple if cls is tuple else ast.List)([self.constant(x) for x in value], LOAD)
        if cls is slice or cls is range:
            return call(self.constant(cls), *map(self.constant, (value.start, value.stop, value.step)))
        if isinstance(value, np.generic) and value.dtype.kind in "biufc" and type(value.item()) is not cls:
            return call(self.constant(cls), self.constant(value.item()))
        if isinstance(value, np.dtype) and value.kind in "biufc" and value.isnative:
            return call(self.constant(np.dtype), self.constant(value.type))
        return self._named(value)

    def _real(self, value: float) -> ast.expr:
        if value < 0 or (value == 0 and math.copysign(1, value) < 0):
            return ast.UnaryOp(ast.USub(), self._real(-value))
        if type(value) is float and (not math.isfinite(value) or value == math.pi):
            return attribute(self.module("numpy"), "pi" if value == math.pi else repr(value))
        return ast.Constant(value)

    def _named(self, value: Any) -> ast.expr:
        if id(value) not in self._paths:
            self._paths[id(value)] = value, _public_path(value)
        path = self._paths[id(value)][1]
        if path is None:
            if id(value) not in self._objects:
                hint = getattr(value, "__name__", None) if callable(value) else None
                text = self.reserve(hint if isinstance(hint, str) else type(value).__name__.lower())
                self._objects[id(value)], self.namespace[text] = text, value
            return name(self._objects[id(value)])
        module, first, *rest = path
        if module != "builtins":
            return attribute(self.module(module), first, *rest)
        self.taken.add(first)
        return attribute(name(first), *rest)


def _public_path(value: Any) -> tuple[str, ...] | None:
    """A module's name, and the attributes that lead from it to the value."""
    own = getattr(value, "__name__", None) if callable(value) else None
    if not isinstance(own, str):
        return None
    for module in _homes(value):
        if vars(sys.modules[module]).get(own) is value:
            return (runtime.__name__ if module.startswith(runtime.__name__) else module), own
    owner = getattr(value, "__objclass__", None) or getattr(value, "__self__", None)
    path = _public_path(owner) if isinstance(owner, (type, np.ufunc)) else None
    return (*path, own) if path and getattr(owner, own, None) == value else None


def _homes(value: Any) -> Iterator[str]:
    """The imported public modules that may hold a function, the best known first."""
    home = str(getattr(value, "__module__", None))
    steps = home.split(".")
    candidates = list(_LIBRARIES)
    if home.startswith(f"{runtime.__name__}."):
        candidates = [home]
    elif steps[0] in _PUBLIC_ROOTS:
        candidates += [".".join(steps[:count]) for count in range(1, len(steps) + 1)]
    return (module for module in candidates if module in sys.modules)
