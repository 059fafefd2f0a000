"""Rewrite a function's body so that whatever might compute goes through the session.

    y[i] += a * f(x.b)

becomes, with `S` for the session,

    S.update_item(S.open_item(y, i), "iadd", S.binary("mul", a, S.callee(f)(S.getattr(x, "b"))))

Control flow, names and displays stay as they are, and so do the bodies of nested functions.
"""

from __future__ import annotations

import ast
from collections.abc import Container, Mapping
from typing import Any, TypeVar

PREFIX = "__s2sad"
"""Every name that the rewrite adds starts with this. Each ends in two underscores, to escape mangling."""
SESSION = f"{PREFIX}__"
_VALUE = f"{PREFIX}_value__"
STAR = "*"
Pattern = tuple[Any, ...]
"""The shape of an unpacking: for each target None, `STAR` or another pattern."""

_OPERATORS: dict[type[ast.AST], str] = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.FloorDiv: "floordiv",
    ast.Mod: "mod", ast.Pow: "pow", ast.MatMult: "matmul", ast.LShift: "lshift", ast.RShift: "rshift",
    ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor", ast.USub: "neg", ast.UAdd: "pos",
    ast.Invert: "invert", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq",
    ast.NotEq: "ne",
}  # fmt: skip
N = TypeVar("N", bound=ast.AST)


def mangled(name: str, class_name: str | None) -> str:
    owner = (class_name or "").lstrip("_")
    return f"_{owner}{name}" if owner and name.startswith("__") and not name.endswith("__") else name


def of_session(name: str) -> ast.expr:
    return ast.Attribute(ast.Name(SESSION, ast.Load()), name, ast.Load())


def ask(place: ast.AST, method: str, *args: Any) -> ast.expr:
    """A call of the session's method, at the position of `place`. Arguments are nodes or constants."""
    nodes = [arg if isinstance(arg, ast.expr) else ast.Constant(arg) for arg in args]
    return ast.copy_location(ast.Call(of_session(method), nodes, []), place)


def _pattern(target: ast.expr) -> Pattern | str | None:
    if isinstance(target, (ast.Tuple, ast.List)):
        return tuple(map(_pattern, target.elts))
    return STAR if isinstance(target, ast.Starred) else None


def _is_literal(node: ast.expr) -> bool:
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)


class Rewriter(ast.NodeTransformer):
    """Changes the nodes that it is given."""

    def __init__(
        self, class_name: str | None, outlined: Mapping[int, tuple[int, list[str]]] | None = None
    ) -> None:
        self.class_name = class_name
        self.outlined = outlined or {}
        """By its node's identity, the number and the outputs of each loop that a kernel may finish."""
        self.candidates: Mapping[int, tuple[int, list[str]]] = {}
        """Likewise, the number and the shared variables of each loop that may be checkpointed."""
        self.distances: Container[ast.AST] = ()
        """The subtractions that ask whether two values are the same, as a cache may."""

    def block(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        module = ast.Module(statements, [])
        self.generic_visit(module)
        return module.body

    def _children(self, node: N) -> N:
        self.generic_visit(node)
        return node

    def _name_of(self, node: ast.Attribute) -> ast.expr:
        return ast.Constant(mangled(node.attr, self.class_name))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if node in self.distances:
            return ask(node, "distance", self.visit(node.left), self.visit(node.right))
        return ask(node, "binary", _OPERATORS[type(node.op)], self.visit(node.left), self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.Not) or _is_literal(node):
            return self._children(node)
        return ask(node, "unary", _OPERATORS[type(node.op)], self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if len(node.ops) > 1:
            if isinstance(node.ops[0], (ast.Is, ast.IsNot)):
                node.left, *node.comparators = [
                    ask(node, "identity", x) for x in (node.left, *node.comparators)
                ]
            return node
        (op,), (right,) = node.ops, node.comparators
        if isinstance(op, (ast.In, ast.NotIn)):
            return ask(node, "contains", node.left, right, isinstance(op, ast.In))
        if isinstance(op, (ast.Is, ast.IsNot)):
            return (
                node if _is_literal(right) else ask(node, "is_same", node.left, right, isinstance(op, ast.Is))
            )
        return ask(node, "compare", _OPERATORS[type(op)], node.left, right)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        node.func = ask(node, "callee", node.func)
        return node

    def visit_keyword(self, node: ast.keyword) -> ast.keyword:
        self.generic_visit(node)
        if node.arg is None:
            node.value = ask(node, "mapping", node.value)
        return node

    def visit_Dict(self, node: ast.Dict) -> ast.expr:
        self.generic_visit(node)
        pairs = zip(node.keys, node.values)
        node.values = [value if key else ask(value, "mapping", value) for key, value in pairs]
        return node

    def visit_Starred(self, node: ast.Starred) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.ctx, ast.Load):
            node.value = ask(node, "iterate", node.value)
        return node

    def visit_YieldFrom(self, node: ast.YieldFrom) -> ast.expr:
        node.value = ask(node, "iterate", self.visit(node.value))
        return node

    def visit_FormattedValue(self, node: ast.FormattedValue) -> ast.expr:
        self.generic_visit(node)
        text = ask(node, "format", node.value, node.conversion, node.format_spec or "")
        return ast.copy_location(ast.FormattedValue(text, -1, None), node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        return self._access(node, "getattr", "attributes", self.visit(node.value), self._name_of(node))

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        return self._access(node, "getitem", "items", self.visit(node.value), self.visit(node.slice))

    def _access(
        self, node: ast.Attribute | ast.Subscript, getter: str, proxy: str, owner: ast.expr, key: ast.expr
    ) -> ast.expr:
        if isinstance(node.ctx, ast.Load):
            return ask(node, getter, owner, key)
        # `S.items[a, i]` can stand wherever `a[i]` can be assigned or deleted.
        target = ast.Subscript(of_session(proxy), ast.Tuple([owner, key], ast.Load()), node.ctx)
        return ast.copy_location(target, node)

    def visit_Assign(self, node: ast.Assign) -> ast.stmt | list[ast.stmt]:
        patterns = [_pattern(target) for target in node.targets]
        self.generic_visit(node)
        if all(pattern is None for pattern in patterns):
            return node
        if len(patterns) == 1:
            node.value = ask(node, "unpack", node.value, patterns[0])
            return node
        steps: list[ast.stmt] = [ast.Assign([ast.Name(_VALUE, ast.Store())], node.value)]
        for target, pattern in zip(node.targets, patterns):
            value = ast.Name(_VALUE, ast.Load())
            steps.append(ast.Assign([target], ask(node, "unpack", value, pattern) if pattern else value))
        steps.append(ast.Delete([ast.Name(_VALUE, ast.Del())]))
        return [ast.copy_location(step, node) for step in steps]

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.stmt:
        if node.value is not None:
            node.target, node.value = self.visit(node.target), self.visit(node.value)
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        target, operator, value = node.target, f"i{_OPERATORS[type(node.op)]}", self.visit(node.value)
        if isinstance(target, ast.Name):
            current = ast.copy_location(ast.Name(target.id, ast.Load()), target)
            return ast.copy_location(
                ast.Assign([target], ask(node, "binary", operator, current, value)), node
            )
        if isinstance(target, ast.Attribute):
            kind, key = "attribute", self._name_of(target)
        else:
            kind, key = "item", self.visit(target.slice)
        opened = ask(target, f"open_{kind}", self.visit(target.value), key)
        return ast.copy_location(ast.Expr(ask(node, f"update_{kind}", opened, operator, value)), node)

    def _iteration(self, node: ast.For | ast.comprehension) -> Any:
        pattern = _pattern(node.target)
        self.generic_visit(node)
        if not getattr(node, "is_async", False):
            how = ("unpack_each", node.iter, pattern) if pattern else ("iterate", node.iter)
            node.iter = ask(node.iter, *how)
        return node

    def _watch(self, node: ast.For) -> None:
        """Pass the loop's items through the session, with a lambda whose closure has the shared cells."""
        number, shared = self.candidates[id(node)]
        cells = ast.parse(f"lambda: [{', '.join([SESSION, *shared])}]", mode="eval").body
        for part in ast.walk(cells):
            ast.copy_location(part, node.iter)
        asked: Any = node.iter
        asked.args[0] = ask(asked, "items_of_loop", number, asked.args[0], cells)

    def visit_For(self, node: ast.For) -> Any:
        self._iteration(node)
        if id(node) in self.candidates:
            self._watch(node)
        if id(node) not in self.outlined:
            return node
        asked: Any = node.iter
        asked.args[0] = self._ask_run(node, "over", asked.args[0])
        return self._with_kernel_results(node)

    def visit_While(self, node: ast.While) -> Any:
        self.generic_visit(node)
        if id(node) not in self.outlined:
            return node
        node.test = ast.copy_location(
            ast.BoolOp(ast.And(), [self._ask_run(node, "goes_on"), node.test]), node.test
        )
        return self._with_kernel_results(node)

    @staticmethod
    def _run_of(loop: ast.stmt) -> str:
        return f"{PREFIX}_loop{loop.col_offset}__"

    def _ask_run(self, loop: ast.stmt, method: str, *args: ast.expr) -> ast.expr:
        run = ast.Name(self._run_of(loop), ast.Load())
        return ast.Call(ast.Attribute(run, method, ast.Load()), list(args), [])

    def _with_kernel_results(self, loop: ast.stmt) -> list[ast.stmt]:
        """The loop, followed by `if run.results: [a, b] = run.results`, in case a kernel finished it."""
        (number, outputs), run = self.outlined[id(loop)], self._run_of(loop)
        text = f"{run} = {SESSION}.loop({number})\nif {run}.results: [{', '.join(outputs)}] = {run}.results"
        before, after = ast.parse(text).body
        for node in (*ast.walk(before), *ast.walk(after)):
            ast.copy_location(node, loop)
        return [before, loop, after]

    def visit_comprehension(self, node: ast.comprehension) -> Any:
        return self._iteration(node)

    def visit_withitem(self, node: ast.withitem) -> ast.withitem:
        pattern = node.optional_vars and _pattern(node.optional_vars)
        self.generic_visit(node)
        node.context_expr = ask(node.context_expr, "context", node.context_expr, pattern)
        return node

    def visit_Try(self, node: ast.Try | ast.TryStar) -> ast.stmt:
        self.generic_visit(node)
        for handler in node.handlers:
            handler.body.insert(0, ast.copy_location(ast.Expr(ask(handler, "raise_refusal")), handler))
        node.body = [ast.copy_location(ast.With([ast.withitem(of_session("catching"))], node.body), node)]
        return node

    visit_TryStar = visit_Try

    def visit_Match(self, node: ast.Match) -> ast.stmt:
        patterns = [part for case in node.cases for part in ast.walk(case.pattern)]
        names = {name for part in patterns if isinstance(part, ast.MatchClass) for name in part.kwd_attrs}
        node.subject = self.visit(node.subject)
        if any(isinstance(part, (ast.MatchClass, ast.MatchSequence, ast.MatchMapping)) for part in patterns):
            node.subject = ask(node.subject, "subject", node.subject, tuple(sorted(names)))
        for case in node.cases:
            case.guard = case.guard and self.visit(case.guard)
            case.body = self.block(case.body)
        return node

    def _defaults(self, arguments: ast.arguments) -> None:
        arguments.defaults = [self.visit(default) for default in arguments.defaults]
        arguments.kw_defaults = [default and self.visit(default) for default in arguments.kw_defaults]

    def _decorators(self, node: ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef) -> None:
        node.decorator_list = [ask(each, "callee", self.visit(each)) for each in node.decorator_list]

    def visit_Lambda(self, node: ast.Lambda) -> ast.expr:
        self._defaults(node.args)
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.AsyncFunctionDef) -> ast.stmt:
        self._defaults(node.args)
        self._decorators(node)
        return node

    visit_AsyncFunctionDef = visit_FunctionDef

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.stmt:
        self._decorators(node)
        node.bases = [self.visit(base) for base in node.bases]
        node.body = Rewriter(node.name).block(node.body)
        return node
