"""The steps from the core form to text, in order."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from s2sad.analysis.descriptions import descriptions
from s2sad.backend.printing import to_numbered_text
from s2sad.backend.python.lifetimes import Lifetimes
from s2sad.backend.python.naming import name_variables
from s2sad.backend.python.outlining import outline
from s2sad.backend.python.rendering import Renderer
from s2sad.backend.python.scope import Scope
from s2sad.backend.python.spelling import Speller, Spelling
from s2sad.backend.python.structure import structure
from s2sad.ir.calls import Call, callees, calls_in, with_callees
from s2sad.ir.nodes import Function, Op, Origin, Role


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
    function = outline(function)
    scope = Scope(function)
    name = scope.reserve(function.name or "function")
    targets = _in_reading_order(function)
    scope.callees.update({target: scope.reserve(target.name) for target in targets})
    # What only derived code calls is silenced there, once, and not again on each call.
    loud = {target for op, target in _all_calls(function) if op.role is not Role.DERIVED}
    definitions: list[ast.stmt] = []
    origins: dict[ast.AST, Origin] = {}
    for target in (None, *targets):
        part = target.callee if target else function
        speller = Speller(scope, spelling, descriptions(part))
        speller.in_reverse = is_derived = target is not None and target not in loud
        speller.is_silenced = is_derived and spelling == "careful"
        code = structure(part, speller, as_tuple=target is None)
        lifetimes = Lifetimes(part.params, code)
        names = name_variables(part.params, lifetimes, speller)
        renderer = Renderer(speller, lifetimes, names, origins)
        renderer.in_reverse = is_derived
        title = scope.callees[target] if target else name
        definitions.append(renderer.function(title, part.params, code, "" if target else doc))
    text, lines = to_numbered_text(ast.Module(definitions, []))
    by_line = {line: origins[node] for node, line in lines.items() if origins.get(node)}
    return Source(text, name, scope.namespace, by_line, frozenset(scope.modules))


def _in_reading_order(function: Function) -> list[Call]:
    """Callers before their callees, and each forward half before its backward half."""
    targets = callees(function)[::-1]
    places = {target.stem: place for place, target in reversed(list(enumerate(targets)))}
    return sorted(targets, key=lambda target: (places[target.stem], target.name.endswith("_backward")))


def _all_calls(function: Function) -> Iterator[tuple[Op, Call]]:
    return (pair for each in with_callees(function) for pair in calls_in(each.body))
