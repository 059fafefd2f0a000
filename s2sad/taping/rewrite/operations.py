"""Rewrite an expression so that each single operation goes through the session.

a * x.b[i]   ->   session.binary("mul", a, session.getitem(session.getattr(x, "b"), i))
"""

from __future__ import annotations

import ast
import itertools
import os
from collections.abc import Container, Iterator
from typing import Any, TypeVar

from s2sad.taping.rewrite.regions import is_literal

T = TypeVar("T")
_counts: dict[tuple[int, str], Iterator[int]] = {}
PREFIX = "_s2_"
"""Every name that the rewrite adds starts with this. A function that has one of them itself is refused."""

OPERATOR_NAMES: dict[type[ast.AST], str] = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.FloorDiv: "floordiv",
    ast.Mod: "mod", ast.Pow: "pow", ast.MatMult: "matmul", ast.LShift: "lshift", ast.RShift: "rshift",
    ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor", ast.USub: "neg", ast.UAdd: "pos",
    ast.Invert: "invert", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq",
    ast.NotEq: "ne",
}  # fmt: skip


def added_name(name: str) -> str:
    """The variable of rewritten code that holds the session's attribute of this name."""
    return PREFIX + name


SESSION = added_name("session")


def labelled(table: dict[str, T], value: T, file: str, line: int) -> str:
    """Enter a region or a loop under a label such as "model.py:12", or "model.py:12#2" for a second there."""
    first = f"{os.path.basename(file)}:{line}"
    count = next(_counts.setdefault((id(table), first), itertools.count(1)))
    table[label := first if count == 1 else f"{first}#{count}"] = value
    return label


def mangled(name: str, class_name: str | None) -> str:
    owner = (class_name or "").lstrip("_")
    return f"_{owner}{name}" if owner and name.startswith("__") and not name.endswith("__") else name


class Operations(ast.NodeTransformer):
    """Rewrites expressions so that each single operation goes through the session. It changes the nodes."""

    def __init__(self, class_name: str | None) -> None:
        self.class_name = class_name
        self.distances: Container[ast.AST] = ()
        """The subtractions that ask whether two values are the same, as a cache may."""

    def helper(self, name: str) -> ast.expr:
        return ast.Attribute(ast.Name(SESSION, ast.Load()), name, ast.Load())

    def ask(self, place: ast.AST, name: str, *args: Any) -> ast.expr:
        """A call of the session, at the position of `place`. Arguments are nodes or constants."""
        nodes = [arg if isinstance(arg, ast.expr) else ast.Constant(arg) for arg in args]
        return ast.copy_location(ast.Call(self.helper(name), nodes, []), place)

    def name_of(self, node: ast.Attribute) -> str:
        return mangled(node.attr, self.class_name)

    def binary(self, node: ast.BinOp, in_place: bool) -> ast.expr:
        if node in self.distances:
            return self.ask(node, "distance", self.visit(node.left), self.visit(node.right))
        name = "i" * in_place + OPERATOR_NAMES[type(node.op)]
        return self.ask(node, "binary", name, self.visit(node.left), self.visit(node.right))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        return self.binary(node, False)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.Not) or is_literal(node):
            self.generic_visit(node)
            return node
        return self.ask(node, "unary", OPERATOR_NAMES[type(node.op)], self.visit(node.operand))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        node.func = self.callee(node)
        node.args = [self.visit(each) for each in node.args]
        node.keywords = [self.visit(each) for each in node.keywords]
        return node

    def callee(self, call: ast.Call) -> ast.expr:
        if isinstance(call.func, ast.Attribute):
            return self.ask(call.func, "method", self.visit(call.func.value), self.name_of(call.func))
        return self.ask(call, "callee", self.visit(call.func))

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        return self.ask(node, "getattr", self.visit(node.value), self.name_of(node))

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        return self.ask(node, "getitem", self.visit(node.value), self.visit(node.slice))
