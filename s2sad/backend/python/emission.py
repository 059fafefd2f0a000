"""The steps from the core form to text, in order."""

from __future__ import annotations

import ast
from dataclasses import dataclass, field
from typing import Any

from s2sad.backend.printing import to_numbered_text
from s2sad.backend.python.hints import name_hints
from s2sad.backend.python.lifetimes import Lifetimes
from s2sad.backend.python.naming import name_variables
from s2sad.backend.python.outlining import outline
from s2sad.backend.python.rendering import Renderer
from s2sad.backend.python.scope import Scope
from s2sad.backend.python.spelling import Speller, Spelling
from s2sad.backend.python.structure import structure
from s2sad.ir.nodes import Function, Origin


@dataclass(frozen=True)
class Source:
    """The text of a function called `name`, which returns a tuple, and the globals that it reads."""

    text: str
    name: str
    namespace: dict[str, Any] = field(default_factory=dict)
    origins: dict[int, Origin] = field(default_factory=dict)
    """The user's lines, by line of the text."""
    modules: frozenset[str] = frozenset()
    """The full names of the modules that it reaches through the namespace."""


def emit(function: Function, *, spelling: Spelling = "plain", doc: str = "") -> Source:
    scope = Scope(function)
    name = scope.reserve(function.name or "function")
    definitions: list[ast.stmt] = []
    origins: dict[ast.AST, Origin] = {}
    for part, part_name in outline(function, name, scope):
        speller = Speller(scope, spelling, name_hints(part))
        code = structure(part, speller)
        lifetimes = Lifetimes(part.params, code)
        names = name_variables(part.params, lifetimes, speller)
        renderer = Renderer(speller, lifetimes, names, origins)
        definitions.append(renderer.function(part_name, part.params, code, "" if definitions else doc))
    text, lines = to_numbered_text(ast.Module(definitions, []))
    by_line = {line: origins[node] for node, line in lines.items() if origins.get(node)}
    return Source(text, name, scope.namespace, by_line, frozenset(scope.modules))
