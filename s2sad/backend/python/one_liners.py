"""The body of a helper of `runtime.indexes`, written in place of a call of it.

rt.find_row(flow, (i, j))   ->   flow.get((i, j), -1)
"""

from __future__ import annotations

import ast
import builtins
import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any

from s2sad.backend.python.scope import Scope
from s2sad.ir.nodes import Op, Operand


@functools.cache
def _definition(function: Callable[..., Any]) -> ast.FunctionDef:
    (definition,) = ast.parse(inspect.getsource(function)).body
    assert isinstance(definition, ast.FunctionDef)
    return definition


def written_out(op: Op, scope: Scope, value: Callable[[Operand], ast.expr]) -> ast.expr | ast.stmt:
    definition = _definition(op.function)
    (statement,) = definition.body
    given = dict(zip([parameter.arg for parameter in definition.args.args], op.args, strict=True))
    body = statement.value if isinstance(statement, (ast.Return, ast.Expr)) else statement
    assert body is not None
    made: ast.expr | ast.stmt = _Substitution(given, scope, value).visit(copy.deepcopy(body))
    return made


class _Substitution(ast.NodeTransformer):
    def __init__(self, given: dict[str, Operand], scope: Scope, value: Callable[[Operand], ast.expr]) -> None:
        self.given, self.scope, self.value = given, scope, value

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.given:
            return self.value(self.given[node.id])
        is_built_in = hasattr(builtins, node.id)
        return self.scope.constant(getattr(builtins, node.id)) if is_built_in else self.scope.module(node.id)

    def visit_Starred(self, node: ast.Starred) -> list[ast.expr]:
        items: list[ast.expr] = self.visit(node.value).elts
        return items

    def visit_Slice(self, node: ast.Slice) -> ast.Slice:
        bounds = [bound and self.visit(bound) for bound in (node.lower, node.upper, node.step)]
        return ast.Slice(*[None if isinstance(x, ast.Constant) and x.value is None else x for x in bounds])
