"""What `.source()` shows for a taped function: its own control flow, and the typed text of each region."""

from __future__ import annotations

import ast
import copy
import functools
import inspect
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from s2sad.compiler.kernels import Compiled
from s2sad.limits import deep_stack
from s2sad.memoisation.key_tests import distances_in
from s2sad.syntax.source import find_definition
from s2sad.taping.introspection import names_in
from s2sad.taping.rewrite.instrument import is_users
from s2sad.taping.rewrite.regions import RegionFinder, is_literal, unused_name
from s2sad.taping.specialising.guards import Leaf, Unsuitable
from s2sad.taping.specialising.splicing import Half, indented, splice_of
from s2sad.taping.specialising.variants import Formula
from s2sad.taping.tape.table import NUMBERS, is_leaf

_MOST_FUNCTIONS = 16
_HEADING = """\
# This function is taped: Python runs its own control flow, objects and exceptions, as below.
# Each `line...` is a region of its arithmetic, compiled for the types that it meets and run under
# guards on them. It is shown for the types in its signature, which are guesses where no example
# tells. All other calls, attributes and items go through inline caches that follow them likewise.
"""
_GUESSES = (np.ones(()).item, lambda: np.ones(2), lambda: np.eye(2))
"""Each makes a new example of a leaf whose type is not known."""


def listing(function: Any, args: Sequence[Any], kwargs: dict[str, Any], wrt: Sequence[Any], mode: str) -> str:
    """With the functions of the user's that it names. Nothing is run."""
    function, bound = _underlying(function)
    if function is None:
        return _HEADING
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    examples = {**dict(zip(names, (*bound, *args))), **kwargs}
    varied = {key if isinstance(key, str) else names[len(bound) + key :][:1] for key in wrt}
    constants = {name for name in examples if name not in varied and (name,) not in varied}
    parts: list[str] = []
    taken: set[str] = set()
    with deep_stack():
        for each in _named_by(function, [*map(type, examples.values())]):
            known = (examples, constants) if each is function else ({}, set())
            parts += _Listing(each, mode, *known, taken).texts()
    return _HEADING + "\n\n\n".join(parts) + "\n"


def _underlying(function: Any) -> tuple[FunctionType | None, tuple[Any, ...]]:
    """The Python function, and the arguments that are bound to it."""
    if isinstance(function, MethodType):
        return _underlying(functools.partial(function.__func__, function.__self__))
    if isinstance(function, functools.partial):
        inner, bound = _underlying(function.func)
        return inner, (*bound, *function.args)
    for each in (function, getattr(function, "py_func", None)):
        if isinstance(each, FunctionType):
            return each, ()
    method = type(function).__call__
    return (method, (function,)) if isinstance(method, FunctionType) else (None, ())


def _named_by(first: FunctionType, classes: list[type]) -> Iterator[FunctionType]:
    found = [first]
    for function in found:
        yield function
        names = sorted(names_in(function.__code__))
        named = [function.__globals__.get(name) for name in names]
        classes += [each for each in named if isinstance(each, type)]
        members = [
            inspect.getattr_static(cls, name, None) for cls in classes for name in (*names, "__init__")
        ]
        for each in (*named, *members):
            each = each.fget if isinstance(each, property) else each
            if (
                type(each) is FunctionType
                and is_users(each)
                and each not in found
                and len(found) < _MOST_FUNCTIONS
            ):
                found.append(each)


class _Listing(ast.NodeTransformer):
    """Puts a call in the place of each region that may carry a derivative."""

    def __init__(
        self,
        function: FunctionType,
        mode: str,
        examples: Mapping[str, Any],
        constants: set[str],
        taken: set[str],
    ) -> None:
        self.definition = find_definition(function.__code__, function.__globals__)
        self.tree: Any = copy.deepcopy(self.definition.tree)
        self.mode, self.taken, self.globals = mode, taken, function.__globals__
        self.finder = RegionFinder(function.__globals__, distances_in(self.tree))
        self.regions: list[str] = []
        nodes = list(ast.walk(self.tree))
        assigned = {node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store}
        self.variables = assigned | {node.arg for node in nodes if isinstance(node, ast.arg)}
        self.variables |= set(function.__code__.co_freevars)
        self.examples = {name: value for name, value in examples.items() if name not in assigned}
        self.constants = constants
        for node in nodes:
            if isinstance(node, (ast.For, ast.comprehension)) and ast.unparse(node.iter).startswith("range("):
                self.examples[ast.unparse(node.target)] = 1

    def texts(self) -> list[str]:
        self.tree.decorator_list = []
        return [ast.unparse(ast.fix_missing_locations(self.visit(self.tree))), *self.regions]

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.Subscript):
            node.value = self.visit(node.value)  # An index carries no derivative.
            return node
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "float":
            return self.generic_visit(node)
        if isinstance(node, ast.AugAssign):
            operation = ast.copy_location(ast.BinOp(node.target, node.op, node.value), node)
            if self.finder.is_operation(operation) and (call := self._region(operation)):
                return ast.copy_location(ast.Assign([node.target], call), node)
        elif isinstance(node, ast.expr) and self.finder.is_operation(node) and (call := self._region(node)):
            return call
        return self.generic_visit(node)

    def _region(self, node: ast.expr) -> ast.expr | None:
        region, given = self.finder.cut_out(node, False, self.definition.class_name)
        formula, operands = Formula(region.expression, region.functions), dict(zip(region.operands, given))
        leaves = [_Substituted(operands).visit(copy.deepcopy(leaf)) for leaf in formula.leaves.values()]
        name = unused_name(f"line{node.lineno}", self.taken)
        for guess in _GUESSES:
            examples = [self._example(leaf, guess) for leaf in leaves]
            if not any(example.is_active for example in examples):
                return None
            try:
                kernel, code = formula.kernel(examples, self.mode, "python")
            except Unsuitable:
                continue
            if (lines := self._definition(name, code)) and kernel.argument_positions is not None:
                self.taken.add(name)
                quoted = f"{os.path.basename(self.definition.file)}:{node.lineno}: {ast.unparse(node)}"
                self.regions.append("\n".join([lines[0], *indented([f"# {quoted}", *lines[1:]])]))
                return ast.Call(
                    ast.Name(name), [self.visit(leaves[k]) for k in kernel.argument_positions], []
                )
        return None

    def _example(self, node: ast.expr, guess: Any) -> Leaf:
        root: Any = node.value if isinstance(node, ast.Subscript) else node
        name = root.id if isinstance(root, ast.Name) else None
        is_global = name is not None and name not in self.variables
        value = self.globals.get(name or "") if is_global else self.examples.get(name or "")
        if isinstance(node, ast.Subscript) and type(value) is np.ndarray:
            parts = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
            rank = value.ndim - sum(
                isinstance(part, (ast.Name, ast.BinOp)) or is_literal(part) for part in parts
            )
            value = np.ones((2,) * max(rank, 0), value.dtype)[()]
        elif isinstance(node, ast.Subscript) or not (type(value) in NUMBERS or type(value) is np.ndarray):
            value = guess()
        is_constant = is_global or (name in self.constants and name in self.examples)
        return Leaf(value, is_leaf(value) and not is_constant, False)

    def _definition(self, name: str, code: Compiled) -> list[str] | None:
        if self.mode == "forward":
            half = Half.of(code.forward.function, "plain")
            if half is None:
                return None
            return [_signature(name, half, code), *half.lines, f"return {', '.join(half.results)}"]
        if (splice := splice_of(code)) is None:
            return None
        forward, backward, count = splice.forward, splice.backward, len(splice.saved)
        names = dict(zip(backward.parameters, forward.results[1:]))
        lines = list(forward.lines)
        for name_there, saved in names.items():
            if not saved.isidentifier():
                names[name_there] = unused_name(
                    name_there, {*forward.names, *backward.names, *names.values()}
                )
                lines.append(f"{names[name_there]} = {saved}")
        for own in sorted((backward.assigned - names.keys()) & forward.names):
            names[own] = unused_name(own, {*forward.names, *backward.names, *names.values()})
        results = [f"return {', '.join(backward.results)}"] if backward.results else []
        inner = [
            f"def backward({', '.join(backward.parameters[count:])}):",
            *indented([*backward.lines, *results]),
        ]
        renamed = re.sub(
            r"(?<![.\w])\w+(?!=)\b", lambda found: names.get(found[0], found[0]), "\n".join(inner)
        )
        record = f"return tape.record({forward.results[0]}, backward)"
        return [_signature(name, forward, code), *lines, *[""] * bool(lines), renamed, "", record]


def _signature(name: str, half: Half, code: Compiled) -> str:
    classes = [getattr(var.type, "cls", np.ndarray) for var in code.forward.function.params]
    names = [f"np.{cls.__name__}" if cls.__module__ == "numpy" else cls.__name__ for cls in classes]
    return f"def {name}({', '.join(f'{each}: {cls}' for each, cls in zip(half.parameters, names))}):"


class _Substituted(ast.NodeTransformer):
    def __init__(self, values: Mapping[str, ast.expr]) -> None:
        self.values = values

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self.values[node.id]
