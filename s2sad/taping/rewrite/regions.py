"""Find the regions of a function: the expressions that the typed tier can take once their types are known.

In `a * self.k + math.sin(x[i]) / f(y)` the call of `f` may do anything, so it stays in the function and is
an *operand* of a region. What Python evaluates before it must not move after it, and becomes a region too:

    r3(r1(a, self), r2(math, x, i), f(y))

A region's *leaves* are the numbers and arrays that it computes with: `a`, `self.k` and `x[i]`.
"""

from __future__ import annotations

import ast
import builtins
import dataclasses
import keyword
import math
from collections.abc import Container, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from s2sad.ir.primitive import Elementwise, Linear, Sharing, Tangent
from s2sad.rules import registry

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.MatMult)
_USUAL_NAMES = {**vars(builtins), "np": np, "math": math}
"""What a name most likely means if it is not a global. A guard checks."""
_PURE_COMPOSITES: dict[Any, int] = {
    **dict.fromkeys([float, abs, np.mean, np.trace, np.diff, np.linalg.norm], 1),
    **dict.fromkeys([np.dot, np.outer, np.linalg.solve], 2),
    np.clip: 3,
}
"""With how many arguments each takes before its options."""
_DEEPEST = 24


@dataclasses.dataclass(eq=False)
class Region:
    """An expression in which every name is one of `operands`."""

    expression: ast.expr
    operands: list[str]
    functions: dict[ast.expr, Any]
    """For each call in it, the function that is expected."""
    in_place: bool
    """Whether its last operation is that of `x += ...`."""
    class_name: str | None


def is_literal(node: ast.expr) -> bool:
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)


def is_path(node: ast.expr) -> bool:
    """Whether it only names a value, as `self.u[i + 1].mass` does."""
    if isinstance(node, ast.Subscript):
        return is_index(node.slice) and is_path(node.value)
    return is_path(node.value) if isinstance(node, ast.Attribute) else isinstance(node, ast.Name)


def is_index(node: ast.expr | None) -> bool:
    """Whether it is made of names and literals, with no more than the arithmetic of integers."""
    if isinstance(node, ast.Tuple):
        return all(map(is_index, node.elts))
    if isinstance(node, ast.Slice):
        return all(map(is_index, (node.lower, node.upper, node.step)))
    if isinstance(node, ast.BinOp):
        return (
            isinstance(node.op, (ast.Add, ast.Sub, ast.Mult)) and is_index(node.left) and is_index(node.right)
        )
    return node is None or isinstance(node, ast.Name) or is_literal(node)


def _is_number(node: ast.expr) -> bool:
    inner = node.operand if isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.Not) else node
    return isinstance(inner, ast.Constant) and type(inner.value) in (int, float, complex)


def _takes_only_operands(function: Any, count: int) -> bool:
    """Whether a call with this many arguments computes a new value by a built-in rule, and no more."""
    rule = registry.find(function)
    if rule is None or rule.custom or rule.dynamic:
        return False
    if function in _PURE_COMPOSITES:
        return count == _PURE_COMPOSITES[function]
    primitive = rule.primitive
    if primitive is None or rule.parameters is None or rule.static or rule.moves or rule.constant:
        return False
    is_pure = primitive.sharing is Sharing.FRESH and not (primitive.writes or primitive.effect)
    is_smooth = isinstance(primitive.derivative, (Elementwise, Linear, Tangent))
    return is_pure and is_smooth and count == len(rule.parameters.operands)


class RegionFinder:
    """`excluded` are operations that must be dispatched by themselves."""

    def __init__(self, namespace: Mapping[str, Any], excluded: Container[ast.AST]) -> None:
        self._namespace, self._excluded = namespace, excluded

    def is_operation(self, node: ast.expr) -> bool:
        return self._arguments(node) is not None

    def is_closed(self, node: ast.expr, depth: int = 0) -> bool:
        """Whether a region can hold all of it."""
        arguments = self._arguments(node) if depth < _DEEPEST else None
        if arguments is None:
            return _is_number(node) or is_path(node)
        return all(self.is_closed(each, depth + 1) for each in arguments)

    def cut_out(
        self, node: ast.expr, in_place: bool, class_name: str | None
    ) -> tuple[Region, list[ast.expr]]:
        """The region that ends with this operation, and the expression for each of its operands."""
        region = Region(node, [], {}, in_place, class_name)
        given: list[ast.expr] = []
        loaded: dict[str, str] = {}

        def operand(value: ast.expr) -> ast.expr:
            variable = value.id if isinstance(value, ast.Name) else None
            if variable is None:
                loaded.clear()  # It may assign to a variable.
            if variable is None or variable not in loaded:
                name = unused_name(name_for(value), region.operands)
                region.operands.append(name)
                given.append(value)
                loaded[variable or ""] = name
            return ast.copy_location(ast.Name(loaded[variable or ""], ast.Load()), value)

        def path(part: Any) -> Any:
            if isinstance(part, list):
                return [path(each) for each in part]
            if isinstance(part, ast.Name):
                return operand(part)
            if not isinstance(part, ast.expr):
                return part
            fields = {name: path(field) for name, field in ast.iter_fields(part)}
            return ast.copy_location(type(part)(**fields), part)

        def inside(part: ast.expr, depth: int) -> ast.expr:
            arguments = self._arguments(part) if depth < _DEEPEST else None
            if arguments is None:
                return path(part) if _is_number(part) or is_path(part) else operand(part)
            callee = path(part.func) if isinstance(part, ast.Call) else None
            open_ = [k for k, each in enumerate(arguments) if not self.is_closed(each, depth + 1)]
            parts = [
                operand(each) if open_ and k < open_[-1] and not _is_number(each) else inside(each, depth + 1)
                for k, each in enumerate(arguments)
            ]
            made: ast.expr
            if isinstance(part, ast.BinOp):
                made = ast.BinOp(parts[0], part.op, parts[1])
            elif isinstance(part, ast.UnaryOp):
                made = ast.UnaryOp(part.op, parts[0])
            else:
                assert callee is not None and isinstance(part, ast.Call)
                made = ast.Call(callee, parts, [])
                region.functions[made] = self._expected(part.func)
            return ast.copy_location(made, part)

        region.expression = inside(node, 0)
        return region, given

    def _arguments(self, node: ast.expr) -> list[ast.expr] | None:
        """The arguments of an operation that a region can hold. None for any other node."""
        arguments: list[ast.expr]
        if isinstance(node, ast.BinOp) and isinstance(node.op, _ARITHMETIC) and node not in self._excluded:
            arguments = [node.left, node.right]
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) and not _is_number(node):
            arguments = [node.operand]
        elif isinstance(node, ast.Call) and not node.keywords:
            function = self._expected(node.func)
            if function is None or not _takes_only_operands(function, len(node.args)):
                return None
            arguments = node.args
        else:
            return None
        return None if any(map(_is_plainly_not_numeric, arguments)) else arguments

    def _expected(self, node: ast.expr) -> Any:
        """What a name such as `np.linalg.inv` stands for now."""
        if isinstance(node, ast.Name):
            return self._namespace.get(node.id, _USUAL_NAMES.get(node.id))
        owner = self._expected(node.value) if isinstance(node, ast.Attribute) else None
        return vars(owner).get(node.attr) if type(owner) is ModuleType else None  # type: ignore[attr-defined]


def _is_plainly_not_numeric(node: ast.expr) -> bool:
    displays = (ast.List, ast.Tuple, ast.ListComp, ast.GeneratorExp, ast.JoinedStr, ast.Starred)
    return isinstance(node, displays) or (isinstance(node, ast.Constant) and not _is_number(node))


def name_for(node: ast.expr) -> str:
    """`k` for `self.k`, `p_0` for `p[0]`, and `rate` for `rate(t)`."""
    if isinstance(node, ast.Subscript):
        index = str(getattr(node.slice, "id", getattr(node.slice, "value", " ")))
        return f"{name_for(node.value)}_{index}" if f"_{index}".isidentifier() else name_for(node.value)
    if isinstance(node, ast.Call):
        return name_for(node.func)
    name = node.attr if isinstance(node, ast.Attribute) else node.id if isinstance(node, ast.Name) else ""
    return name.strip("_") or "term"


def unused_name(wish: str, taken: Container[str]) -> str:
    name, count = wish if wish.isidentifier() and wish not in _KEYWORDS else f"value_{wish}", 1
    wish = name
    while name in taken:
        count += 1
        name = f"{wish}_{count}"
    return name


_KEYWORDS = frozenset(keyword.kwlist)
