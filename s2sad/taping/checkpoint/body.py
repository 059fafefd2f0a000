"""A loop's body as a function of its own, so that trips can run again when their frame is gone."""

from __future__ import annotations

import ast
import copy
import functools
from collections.abc import Iterator, Mapping
from types import CellType, CodeType, FrameType, FunctionType
from typing import Any

from s2sad.errors import NotStatic, Position
from s2sad.limits import deep_stack
from s2sad.taping.rewrite.candidates import Candidate, as_for_loop
from s2sad.taping.rewrite.instrument import compile_nested, register_rewritten
from s2sad.taping.rewrite.operations import SESSION, added_name, mangled
from s2sad.taping.rewrite.outlining import Loop, _read_first, _read_outside

_ITEMS, _UNBOUND = added_name("trips"), added_name("unbound")
_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_FRAME_READERS = frozenset({"super", "locals", "eval", "exec"})


def _own_nodes(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for child in () if isinstance(node, _SCOPES) else ast.iter_child_nodes(node):
        yield from _own_nodes(child)


class Body:
    """`function(items, unbound, *variables)` runs a trip for each item. Only live variables are passed."""

    def __init__(self, candidate: Candidate) -> None:
        self._original, self._definition = candidate.code, candidate.definition
        tree: Any = self._definition.tree
        self.loop = loop = next(
            node
            for node in ast.walk(tree)
            if isinstance(node, Loop) and (node.lineno, node.col_offset) == candidate.position
        )
        self.position = Position(self._definition.file, loop.lineno)
        items = ast.copy_location(ast.Name(_ITEMS, ast.Load()), loop)
        each = as_for_loop(loop, items) if isinstance(loop, ast.While) else loop
        self._trip = ast.copy_location(ast.For(each.target, items, each.body, []), loop)
        own = list(_own_nodes(self._trip))
        self.yields = any(isinstance(node, (ast.Yield, ast.YieldFrom, ast.Await)) for node in own)
        named = {node.id for node in ast.walk(self._trip) if isinstance(node, ast.Name)} - {_ITEMS}
        self._reads_frame = named & _FRAME_READERS
        live = named & (_read_first([self._trip], set()) | _read_outside(tree, loop))
        code = self._original
        own_variables = {*code.co_varnames, *code.co_cellvars} - {*candidate.shared}
        self.variables = sorted({mangled(name, self._definition.class_name) for name in live} & own_variables)
        around = _own_nodes(ast.Module(tree.body, []))
        self._globals = sorted({name for node in around if type(node) is ast.Global for name in node.names})
        self._codes: dict[tuple[str, ...], CodeType] = {}

    def values_in(self, frame: FrameType) -> dict[str, Any]:
        present = frame.f_locals
        return {name: present[name] for name in self.variables if name in present}

    def function(self, namespace: dict[str, Any], closure: FunctionType) -> FunctionType:
        """`closure` has the cells of the variables that other functions share. Raises `NotStatic`."""
        cells: dict[str, CellType] = dict(zip(closure.__code__.co_freevars, closure.__closure__ or ()))
        shared = tuple(name for name in cells if name != SESSION)
        if shared not in self._codes:
            self._codes[shared] = self._compile(shared)
        code = self._codes[shared]
        return FunctionType(code, namespace, None, None, tuple(cells[name] for name in code.co_freevars))

    def arguments(self, items: Iterator[Any], values: Mapping[str, Any]) -> list[Any]:
        return [items, set(self.variables) - values.keys(), *map(values.get, self.variables)]

    def _compile(self, shared: tuple[str, ...]) -> CodeType:
        if self.yields or self._reads_frame:
            what = "yields" if self.yields else f"uses `{min(self._reads_frame)}`"
            raise NotStatic(f"its body {what}", [self.position])
        lines = [
            f"def trips({', '.join([_ITEMS, _UNBOUND, *self.variables])}):",
            *(f"nonlocal {name}" for name in shared),
            *(f"global {name}" for name in self._globals),
            *(f"if {name!r} in {_UNBOUND}: del {name}" for name in self.variables),
            "pass",
        ]
        tree: Any = ast.parse("\n ".join(lines)).body[0]
        with deep_stack():
            for node in ast.walk(tree):
                ast.copy_location(node, self.loop)
            tree.body[-1] = _WithoutDeclarations().visit(copy.deepcopy(self._trip))
            code = compile_nested(copy.deepcopy(tree), shared, self._definition.class_name, self._original)
            code = code.replace(co_name=self._original.co_name, co_qualname=self._original.co_qualname)
            register_rewritten(code, tree, self._definition)
        return code


class _WithoutDeclarations(ast.NodeTransformer):
    """They are made once, at the top of the function."""

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, (ast.Global, ast.Nonlocal)):
            return ast.copy_location(ast.Pass(), node)
        return node if isinstance(node, (*_SCOPES, ast.ClassDef)) else self.generic_visit(node)


body_of = functools.cache(Body)
