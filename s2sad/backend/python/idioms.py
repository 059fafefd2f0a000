"""Rewrites of finished statements into what a person would have written."""

from __future__ import annotations

import ast

from s2sad.backend.printing import Comment
from s2sad.backend.python.scope import LOAD

_JUMPS = (ast.Break, ast.Return, ast.Raise)
_OPPOSITES: dict[type, type[ast.cmpop]] = {ast.Eq: ast.NotEq, ast.NotEq: ast.Eq}
_OPPOSITES |= {ast.Is: ast.IsNot, ast.IsNot: ast.Is}


def _code(body: list[ast.stmt]) -> list[ast.stmt]:
    return [statement for statement in body if not isinstance(statement, Comment)]


def _jumps(body: list[ast.stmt]) -> bool:
    return bool(body) and isinstance(body[-1], _JUMPS)


def filled(body: list[ast.stmt]) -> list[ast.stmt]:
    return body if _code(body) else [*body, ast.Pass()]


def negated(test: ast.expr) -> ast.expr:
    """`a < b` does not become `a >= b`, which differs at NaN."""
    if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
        return test.operand
    if isinstance(test, ast.Compare) and type(test.ops[0]) in _OPPOSITES:
        return ast.Compare(test.left, [_OPPOSITES[type(test.ops[0])]()], test.comparators)
    return ast.UnaryOp(ast.Not(), test)


def branch(test: ast.expr, then: list[ast.stmt], orelse: list[ast.stmt]) -> list[ast.stmt]:
    """An `if` with no empty arm, with `elif` for a chain, and with no `else` after a jump."""
    if not _code(then) and not _code(orelse) and isinstance(test, ast.Name):
        return []
    if then and orelse and isinstance(then[-1], ast.Return) and _are_equal(then[-1], orelse[-1]):
        return [*branch(test, then[:-1], orelse[:-1]), then[-1]]
    if (not _code(then) and _code(orelse)) or (_jumps(orelse) and not _jumps(then)):
        test, then, orelse = negated(test), orelse, then
    if _jumps(then):
        return [ast.If(test, then, []), *orelse]
    rest = _code(orelse)
    is_chain = len(rest) == 1 and isinstance(rest[0], ast.If)
    return [ast.If(test, filled(then), rest if is_chain or not rest else orelse)]


def while_loop(test: ast.expr, body: list[ast.stmt]) -> ast.While:
    """`while True: if not test: break` is `while test`."""
    first = next(iter(_code(body)), None)
    endless = isinstance(test, ast.Constant)
    if endless and isinstance(first, ast.If) and not first.orelse and isinstance(first.body[0], ast.Break):
        test, body = negated(first.test), body[body.index(first) + 1 :]
    return ast.While(test, filled(body), [])


def _are_equal(first: ast.AST, second: ast.AST) -> bool:
    if isinstance(first, ast.Name) and isinstance(second, ast.Name):
        return first.id == second.id
    return type(first) is type(second) and ast.dump(first) == ast.dump(second)


def augmented(statement: ast.stmt) -> ast.stmt:
    """`x = x + y` is `x += y`. The caller knows that `x` is a number, which cannot change in place."""
    if isinstance(statement, ast.Assign) and isinstance(value := statement.value, ast.BinOp):
        (target,) = statement.targets
        if (
            isinstance(target, (ast.Name, ast.Subscript))
            and not isinstance(value.op, ast.MatMult)
            and _are_equal(target, value.left)
        ):
            return ast.AugAssign(target, value.op, value.right)
    return statement


def repeated(before: ast.stmt, loop: ast.stmt) -> ast.stmt | None:
    """`zeros = [0.0] * n`, if these are `zeros = []` and a loop that appends that constant `n` times."""
    match before, loop:
        case (
            ast.Assign([ast.Name(made)], ast.List([])),
            ast.For(
                _, ast.Call(ast.Name("range"), [ast.Name() as count]), [ast.Expr(ast.Call(method, [item]))]
            ),
        ) if isinstance(item, ast.Constant) and ast.unparse(method) == f"{made}.append":
            return ast.Assign(before.targets, ast.BinOp(ast.List([item], LOAD), ast.Mult(), count))
    return None
