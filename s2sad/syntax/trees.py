"""Walking and converting syntax trees. For a long function, the general tools cost more than lowering it."""

from __future__ import annotations

import ast
from typing import Any

import gast

_ALIKE = {
    cls: getattr(gast, cls.__name__)
    for base in (ast.expr, ast.stmt, ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.expr_context)
    for cls in base.__subclasses__()
    if getattr(getattr(gast, cls.__name__, None), "_fields", None) == cls._fields
}
"""The classes of node that have the same fields in gast as in this version of Python."""


def children(node: Any) -> list[Any]:
    """The nodes directly within a node of Python's or of gast's."""
    found = []
    for name in node._fields:
        part = getattr(node, name, None)
        if type(part) is list:
            found += [item for item in part if isinstance(item, ast.AST)]
        elif isinstance(part, ast.AST):
            found.append(part)
    return found


class _Converter(gast.ast3.Ast3ToGAst):  # type: ignore[misc]
    """Copies the common nodes directly, and leaves the rest to gast."""

    def _visit(self, node: Any) -> Any:
        kind = type(node)
        if kind is list:
            return [self._visit(item) for item in node]
        cls = gast.Name if kind is ast.Name else _ALIKE.get(kind)
        if cls is None:
            return self.visit(node) if isinstance(node, ast.AST) else node
        copy = cls.__new__(cls)
        fields = vars(copy)
        fields.update(vars(node))
        for name in cls._fields:
            fields[name] = self._visit(fields.get(name))
        return copy


def as_gast(tree: ast.AST) -> Any:
    return _Converter().visit(tree)
