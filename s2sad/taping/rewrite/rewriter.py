"""Rewrite a function's body so that whatever might compute is a region, or goes through the session.

    y[i] = a * self.k + f(x.b)

becomes

    store_item(regions["f.py:8"](session, regions["f.py:8#2"](session, a, self), callee(f)(x.b)), y, i)

Where an operand is a plain name, the commonest case is written out under a guard, so that `x.b` is in fact

    x.b if "b" not in computed[type(x)] else getattr(x, "b")

Control flow, names and displays stay as they are, and so do the bodies of nested functions.
"""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable, Container, Mapping
from typing import Any

from s2sad.taping.rewrite.candidates import as_for_loop
from s2sad.taping.rewrite.operations import OPERATOR_NAMES, SESSION, Operations, added_name
from s2sad.taping.rewrite.regions import Region, RegionFinder, is_index, is_literal

STAR = "*"
Pattern = tuple[Any, ...]
"""The shape of an unpacking: for each target None, `STAR` or another pattern."""
INLINED_BUILTINS = ("isinstance", "len", "range", "type", "issubclass", "callable", "bool", "super")
VALUE = added_name("value")


def pattern_of(target: ast.expr) -> Pattern | str | None:
    if isinstance(target, (ast.Tuple, ast.List)):
        return tuple(map(pattern_of, target.elts))
    return STAR if isinstance(target, ast.Starred) else None


def _is_flat(pattern: Any) -> bool:
    return not any(isinstance(part, tuple) for part in pattern)


def _is_simple(node: ast.expr) -> bool:
    """Whether it can be evaluated twice at no cost."""
    return isinstance(node, ast.Name) or is_literal(node)


def _loaded(target: Any) -> Any:
    node = copy.deepcopy(target)
    node.ctx = ast.Load()
    return node


class Rewriter(Operations):
    """Rewrites statements too, cuts out regions, and writes out the commonest cases under guards."""

    def __init__(self, class_name: str | None, finder: RegionFinder, label: Callable[[Region], str]) -> None:
        super().__init__(class_name)
        self.finder, self.label = finder, label
        self.private: Container[str] = ()
        """The variables that no other function can assign."""
        self.helpers = {"session"}
        """The session's attributes that the code needs as variables."""
        self.loops: Mapping[int, tuple[str, list[str], list[str] | None]] = {}
        """By its node's identity: a loop's label, its shared variables, and its outputs if outlined."""

    def helper(self, name: str) -> ast.expr:
        self.helpers.add(name)
        return ast.Name(added_name(name), ast.Load())

    def block(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        module = ast.Module(statements, [])
        self.generic_visit(module)
        return module.body

    # Guards.

    def _class_of(self, node: ast.expr) -> ast.expr:
        return ast.Call(self.helper("type"), [node], [])

    def _is_among(self, node: ast.expr, classes: str) -> ast.expr:
        return ast.Compare(self._class_of(node), [ast.In()], [self.helper(classes)])

    def _is_plain_attribute(self, node: ast.Attribute, table: str) -> ast.expr:
        names = ast.Subscript(self.helper(table), self._class_of(node.value), ast.Load())
        return ast.Compare(ast.Constant(self.name_of(node)), [ast.NotIn()], [names])

    @staticmethod
    def _guarded(tests: list[ast.expr], direct: ast.expr, otherwise: ast.expr) -> ast.expr:
        test = tests[0] if len(tests) == 1 else ast.BoolOp(ast.And(), tests)
        return ast.copy_location(ast.IfExp(test, direct, otherwise), otherwise)

    def _unless_among(self, node: ast.expr, classes: str, name: str) -> ast.expr:
        """`name(node)`, which would give the value itself if it is of one of these classes."""
        asked = self.ask(node, name, node)
        return self._guarded([self._is_among(node, classes)], node, asked) if _is_simple(node) else asked

    # Expressions.

    def region(self, node: ast.expr, in_place: bool = False) -> ast.expr:
        region, given = self.finder.cut_out(node, in_place, self.class_name)
        site = ast.Subscript(self.helper("regions"), ast.Constant(self.label(region)), ast.Load())
        return ast.copy_location(ast.Call(site, [self.helper("session"), *map(self.visit, given)], []), node)

    def binary(self, node: ast.BinOp, in_place: bool) -> ast.expr:
        if is_literal(node.left) and is_literal(node.right):
            return node
        return (
            self.region(node, in_place) if self.finder.is_operation(node) else super().binary(node, in_place)
        )

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        return self.region(node) if self.finder.is_operation(node) else super().visit_UnaryOp(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        return self.region(node) if self.finder.is_operation(node) else super().visit_Call(node)

    def callee(self, call: ast.Call) -> ast.expr:
        name, asked = call.func, super().callee(call)
        if isinstance(name, ast.Attribute) and isinstance(name.value, ast.Name) and name.attr == "append":
            return self._guarded([self._is_among(name.value, "sequences")], name, asked)
        if not (isinstance(name, ast.Name) and name.id in INLINED_BUILTINS):
            return asked
        return self._guarded([ast.Compare(name, [ast.Is()], [self.helper(name.id)])], name, asked)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if len(node.ops) > 1:
            if isinstance(node.ops[0], (ast.Is, ast.IsNot)):
                sides = [node.left, *node.comparators]
                node.left, *node.comparators = [self.ask(node, "identity", each) for each in sides]
            return node
        left, (op,), (right,) = node.left, node.ops, node.comparators
        if isinstance(op, (ast.Is, ast.IsNot)):
            if is_literal(right):
                return node
            asked, classes = self.ask(node, "is_same", left, right, isinstance(op, ast.Is)), "leaves"
            test = ast.Compare(self._class_of(left), [ast.NotIn()], [self.helper(classes)])
            return self._guarded([test], node, asked) if _is_simple(left) and _is_simple(right) else asked
        if isinstance(op, (ast.In, ast.NotIn)):
            asked = self.ask(node, "contains", left, right, isinstance(op, ast.In))
            is_direct = isinstance(right, (ast.Tuple, ast.List, ast.Set)) and all(map(is_literal, right.elts))
            sides = [left]
        else:
            asked, sides = self.ask(node, "compare", OPERATOR_NAMES[type(op)], left, right), [left, right]
            # `t == last` may be the test of a cache, but `t == 0` is not.
            is_direct = not isinstance(op, (ast.Eq, ast.NotEq)) or any(map(is_literal, sides))
        tests = [self._is_among(each, "comparables") for each in sides if not is_literal(each)]
        return (
            self._guarded(tests, node, asked)
            if tests and is_direct and all(map(_is_simple, sides))
            else asked
        )

    def visit_keyword(self, node: ast.keyword) -> ast.keyword:
        self.generic_visit(node)
        if node.arg is None:
            node.value = self._unless_among(node.value, "dicts", "mapping")
        return node

    def visit_Dict(self, node: ast.Dict) -> ast.expr:
        self.generic_visit(node)
        pairs = zip(node.keys, node.values)
        node.values = [value if key else self.ask(value, "mapping", value) for key, value in pairs]
        return node

    def visit_Starred(self, node: ast.Starred) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.ctx, ast.Load):
            node.value = self._unless_among(node.value, "sequences", "iterate")
        return node

    def visit_YieldFrom(self, node: ast.YieldFrom) -> ast.expr:
        node.value = self.ask(node, "iterate", self.visit(node.value))
        return node

    def visit_FormattedValue(self, node: ast.FormattedValue) -> ast.expr:
        self.generic_visit(node)
        text = self.ask(node, "format", node.value, node.conversion, node.format_spec or "")
        return ast.copy_location(ast.FormattedValue(text, -1, None), node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        is_simple = isinstance(node.value, ast.Name)
        if isinstance(node.ctx, ast.Load):
            asked = super().visit_Attribute(node)
            return (
                self._guarded([self._is_plain_attribute(node, "computed")], node, asked)
                if is_simple
                else asked
            )
        owner = self.ask(node, "attribute_target", self.visit(node.value), self.name_of(node))
        if is_simple and isinstance(node.ctx, ast.Store):
            owner = self._guarded([self._is_plain_attribute(node, "intercepted")], node.value, owner)
        elif isinstance(node.ctx, ast.Del):
            owner = self.ask(node, "dispatched_attributes", owner.args[0])  # type: ignore[attr-defined]
        node.value = owner
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        if not isinstance(node.ctx, ast.Load):
            # `items[a, i]` can stand wherever `a[i]` can be assigned or deleted.
            place = ast.Tuple([self.visit(node.value), self.visit(node.slice)], ast.Load())
            return ast.copy_location(ast.Subscript(self.helper("items"), place, node.ctx), node)
        asked, index = super().visit_Subscript(node), node.slice
        if not (isinstance(node.value, ast.Name) and _is_simple(index)):
            return asked
        is_name = isinstance(index, ast.Constant) and isinstance(index.value, str)
        return self._guarded([self._is_among(node.value, "dicts" if is_name else "sequences")], node, asked)

    def visit_Lambda(self, node: ast.Lambda) -> ast.expr:
        self._defaults(node.args)
        return node

    # Statements.

    def _unpacked(self, value: ast.expr, pattern: Any) -> ast.expr:
        if not _is_flat(pattern):
            return self.ask(value, "unpack", value, pattern)
        return value if isinstance(value, ast.Tuple) else self._unless_among(value, "sequences", "iterate")

    def _store(self, place: ast.stmt, target: ast.expr, value: ast.expr, how: str = "store_item") -> ast.stmt:
        """`value` is rewritten already."""
        if not isinstance(target, ast.Subscript):
            return ast.copy_location(ast.Assign([self.visit(target)], value), place)
        stored = self.ask(target, how, value, self.visit(target.value), self.visit(target.slice))
        return ast.copy_location(ast.Expr(stored), place)

    def visit_Assign(self, node: ast.Assign) -> ast.stmt | list[ast.stmt]:
        patterns = [pattern_of(target) for target in node.targets]
        if len(patterns) == 1:
            value = self.visit(node.value)
            value = value if patterns[0] is None else self._unpacked(value, patterns[0])
            return self._store(node, node.targets[0], value)
        self.generic_visit(node)
        if all(pattern is None for pattern in patterns):
            return node
        steps: list[ast.stmt] = [ast.Assign([ast.Name(VALUE, ast.Store())], node.value)]
        for target, pattern in zip(node.targets, patterns):
            value = ast.copy_location(ast.Name(VALUE, ast.Load()), node)
            steps.append(ast.Assign([target], self._unpacked(value, pattern) if pattern else value))
        steps.append(ast.Delete([ast.Name(VALUE, ast.Del())]))
        return [ast.copy_location(step, node) for step in steps]

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.stmt:
        if node.value is not None:
            node.target, node.value = self.visit(node.target), self.visit(node.value)
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        target = node.target
        if isinstance(target, ast.Name) or self._can_be_named_again(target, node.value):
            operation = ast.copy_location(ast.BinOp(_loaded(target), node.op, node.value), node)
            return self._store(node, target, self.binary(operation, True), "store_updated")
        if isinstance(target, ast.Attribute):
            kind, key = "attribute", ast.Constant(self.name_of(target))
        else:
            kind, key = "item", self.visit(target.slice)
        opened = self.ask(target, f"open_{kind}", self.visit(target.value), key)
        update = self.ask(
            node, f"update_{kind}", opened, f"i{OPERATOR_NAMES[type(node.op)]}", self.visit(node.value)
        )
        return ast.copy_location(ast.Expr(update), node)

    def _can_be_named_again(self, target: ast.Attribute | ast.Subscript, value: ast.expr) -> bool:
        """Whether `a[i] += v` is `a[i] = a[i].__iadd__(v)`, although that evaluates `a` and `i` twice."""
        index = target.slice if isinstance(target, ast.Subscript) else None
        if not (isinstance(target.value, ast.Name) and is_index(index)):
            return False
        if self.finder.is_closed(value):
            return True
        names = [node for node in ast.walk(target) if isinstance(node, ast.Name)]
        is_bare = not any(isinstance(node, ast.BinOp) for node in ast.walk(target))
        assigns = any(isinstance(node, ast.NamedExpr) for node in ast.walk(value))
        return is_bare and not assigns and all(node.id in self.private for node in names)

    def _items(self, iterable: ast.expr, pattern: Any, loop: ast.AST | None = None) -> ast.expr:
        if id(loop) in self.loops:
            iterable = self.ask(iterable, "loop_items", self.loops[id(loop)][0], iterable, self._cells(loop))
        else:
            iterable = self.ask(iterable, "iterate", iterable)
        return self.ask(iterable, "unpack_each", iterable, pattern) if pattern else iterable

    def _cells(self, loop: Any) -> Any:
        """Once the function has asked for checkpoints, a lambda's closure hands over the shared cells."""
        shared = ", ".join([SESSION, *self.loops[id(loop)][1]])
        return self._parsed(f"{SESSION}.checkpoints and (lambda: [{shared}])", loop)[0].value

    def _parsed(self, text: str, place: ast.AST) -> Any:
        statements = ast.parse(text).body
        for node in (each for statement in statements for each in ast.walk(statement)):
            ast.copy_location(node, place)
        return statements

    def visit_For(self, node: ast.For) -> Any:
        pattern = pattern_of(node.target)
        self.generic_visit(node)
        node.iter = self._items(node.iter, pattern, node)
        return self._with_kernel_results(node)

    def visit_While(self, node: ast.While) -> Any:
        self.generic_visit(node)
        if id(node) not in self.loops:
            return node
        trips = self.ask(node.test, "loop", self.loops[id(node)][0], self._cells(node))
        return [as_for_loop(node, trips), *self._with_kernel_results(node)[1:]]

    def _with_kernel_results(self, loop: ast.stmt) -> list[ast.stmt]:
        """The loop, followed by `if finished: [a, b] = finished.pop()`, in case a kernel has finished it."""
        outputs = self.loops[id(loop)][2] if id(loop) in self.loops else None
        if outputs is None:
            return [loop]
        finished = self.helper("finished").id  # type: ignore[attr-defined]
        return [loop, *self._parsed(f"if {finished}: [{', '.join(outputs)}] = {finished}.pop()", loop)]

    def visit_comprehension(self, node: ast.comprehension) -> Any:
        pattern = pattern_of(node.target)
        self.generic_visit(node)
        if not node.is_async:
            node.iter = self._items(node.iter, pattern)
        return node

    def visit_withitem(self, node: ast.withitem) -> ast.withitem:
        pattern = node.optional_vars and pattern_of(node.optional_vars)
        self.generic_visit(node)
        node.context_expr = self.ask(node.context_expr, "context", node.context_expr, pattern)
        return node

    def visit_Try(self, node: ast.Try | ast.TryStar) -> ast.stmt:
        self.generic_visit(node)
        for handler in node.handlers:
            handler.body.insert(0, ast.copy_location(ast.Expr(self.ask(handler, "raise_refusal")), handler))
        depth = f"{self.helper('catching').id}.depth"  # type: ignore[attr-defined]
        entry, counted = self._parsed(f"{depth} += 1\ntry: pass\nfinally: {depth} -= 1", node)
        counted.body, node.body = node.body, [entry, counted]
        return node

    visit_TryStar = visit_Try

    def visit_Match(self, node: ast.Match) -> ast.stmt:
        patterns = [part for case in node.cases for part in ast.walk(case.pattern)]
        names = {name for part in patterns if isinstance(part, ast.MatchClass) for name in part.kwd_attrs}
        node.subject = self.visit(node.subject)
        if any(isinstance(part, (ast.MatchClass, ast.MatchSequence, ast.MatchMapping)) for part in patterns):
            node.subject = self.ask(node.subject, "subject", node.subject, tuple(sorted(names)))
        for case in node.cases:
            case.guard = case.guard and self.visit(case.guard)
            case.body = self.block(case.body)
        return node

    def _defaults(self, arguments: ast.arguments) -> None:
        arguments.defaults = [self.visit(default) for default in arguments.defaults]
        arguments.kw_defaults = [default and self.visit(default) for default in arguments.kw_defaults]

    def _decorators(self, node: ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef) -> None:
        node.decorator_list = [self.ask(each, "callee", self.visit(each)) for each in node.decorator_list]

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.AsyncFunctionDef) -> ast.stmt:
        self._defaults(node.args)
        self._decorators(node)
        return node

    visit_AsyncFunctionDef = visit_FunctionDef

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.stmt:
        self._decorators(node)
        node.bases = [self.visit(base) for base in node.bases]
        inner = Rewriter(node.name, self.finder, self.label)
        inner.helpers = self.helpers
        node.body = inner.block(node.body)
        return node
