"""Reads the loop form from a small part of Python, and finds its types.

Library routines are written this way, once for all dtypes, and so are the longer formulas of the operations:

    quote("choose(i == j, x, 0)", i=row, j=column, x=element)

A function is called by its bare name or through `nt`, `np` or `math`. Any other free name is looked up in the
namespace, and must be a number, a type, or a tuple of those. A variable has the narrowest type that holds all
that is assigned to it.
"""

from __future__ import annotations

import ast
import functools
import itertools
import linecache
import math
import operator
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from s2sad.backend.native.loops.form import building, nodes
from s2sad.backend.native.loops.form.building import Value, apply, cast, conditional, node
from s2sad.backend.native.loops.form.nodes import Apply, Body, Expression, Function, Load, Name
from s2sad.backend.native.loops.form.signatures import ELEMENTARY, GIVEN_A_TYPE, VECTOR, returned_type
from s2sad.backend.native.loops.form.types import BOOLEAN, COMPLEX128, INT64, VOID, ArrayType, TupleType, Type

Resolver = Callable[[str, Sequence[Any]], Expression | None]
"""Given a function's name and its arguments, the call; or None to leave it to `signatures`."""

_OPERATIONS: dict[type, tuple[str, Callable[..., Any]]] = {
    ast.Add: ("add", operator.add),
    ast.Sub: ("subtract", operator.sub),
    ast.Mult: ("multiply", operator.mul),
    ast.Div: ("divide", operator.truediv),
    ast.FloorDiv: ("floor_divide", operator.floordiv),
    ast.Mod: ("remainder", operator.mod),
    ast.Pow: ("power", operator.pow),
    ast.LShift: ("left_shift", operator.lshift),
    ast.RShift: ("right_shift", operator.rshift),
    ast.BitAnd: ("bitwise_and", operator.and_),
    ast.BitOr: ("bitwise_or", operator.or_),
    ast.BitXor: ("bitwise_xor", operator.xor),
    ast.Eq: ("equal", operator.eq),
    ast.NotEq: ("not_equal", operator.ne),
    ast.Lt: ("less", operator.lt),
    ast.LtE: ("less_equal", operator.le),
    ast.Gt: ("greater", operator.gt),
    ast.GtE: ("greater_equal", operator.ge),
    ast.USub: ("negative", operator.neg),
    ast.Invert: ("invert", operator.invert),
}
_MODULES = {"np": np, "math": math, "nt": None}
_CASTS = {"int": "int64", "float": "float64", "bool": "bool", "bool_": "bool"}
_CASTS |= {(name := np.dtype(letter).name): name for letter in "bhiqBHIQfdFD"}
_NUMBER = (int, float, complex)


def quote(text: str, /, **values: Any) -> Expression:
    """An expression, whose free names are given by keyword."""
    return node(_Expressions(values, None).value(_parsed(text)))


@functools.cache
def _parsed(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def parse_routine(function: Any, types: Sequence[Type], resolve: Resolver | None = None) -> Function:
    """A Python function, for arguments of these types."""
    return _Statements(function.__globals__, resolve).function(_definition(function), types)


def parse_function(
    text: str, types: Sequence[Type], namespace: Mapping[str, Any] = {}, resolve: Resolver | None = None
) -> Function:
    (definition,) = ast.parse(textwrap.dedent(text)).body
    assert isinstance(definition, ast.FunctionDef)
    return _Statements(namespace, resolve).function(definition, types)


@functools.cache
def _definition(function: Any) -> ast.FunctionDef:
    """It ends where the indentation does. `inspect` takes longer to find that than this does to parse it."""
    code = function.__code__
    lines = linecache.getlines(code.co_filename, function.__globals__)[code.co_firstlineno - 1 :]
    start = next(k for k, line in enumerate(lines) if line.lstrip().startswith("def "))
    margin = lines[start].index("def ") + 1
    rest = itertools.takewhile(lambda line: not line[:margin].strip(" )\n"), lines[start + 1 :])
    (definition,) = ast.parse(textwrap.dedent("".join([lines[start], *rest]))).body
    assert isinstance(definition, ast.FunctionDef)
    return definition


class _Expressions:
    def __init__(self, namespace: Mapping[str, Any], resolve: Resolver | None) -> None:
        self.namespace, self.resolve = namespace, resolve
        self.variables: dict[str, Type] = {}

    def value(self, tree: ast.expr) -> Any:
        """A node; or a Python number, a type or a tuple, which is left as it is until it is used."""
        match tree:
            case ast.Name(name):
                return Name(name, self.variables[name]) if name in self.variables else self.namespace[name]
            case ast.Constant(value):
                return value
            case ast.Tuple(items):
                return tuple(map(self.value, items))
            case ast.BinOp(left, op, right):
                return _operate(op, self.value(left), self.value(right))
            case ast.UnaryOp(ast.Not(), operand):
                return building.negated(self.value(operand))
            case ast.UnaryOp(op, operand):
                return _operate(op, self.value(operand))
            case ast.Compare(left, ops, rest):
                values = [self.value(each) for each in (left, *rest)]
                return building.all_of(node(_operate(*each)) for each in zip(ops, values, values[1:]))
            case ast.BoolOp(op, operands):
                return functools.reduce(functools.partial(_lazily, op), map(self.value, operands))
            case ast.IfExp(test, then, orelse):
                if isinstance(known := self.value(test), _NUMBER):
                    return self.value(then if known else orelse)
                return conditional(known, self.value(then), self.value(orelse))
            case ast.Attribute(ast.Name(module), name) if _MODULES.get(module):
                return getattr(_MODULES[module], name)
            case ast.Attribute(whole, name):
                return _attribute(node(self.value(whole)), name)
            case ast.Subscript(whole, index):
                return _subscript(self.value(whole), self.value(index))
            case ast.Call(ast.Name(name), args, []):
                return self._call("", name, [self.value(arg) for arg in args])
            case ast.Call(ast.Attribute(ast.Name(module), name), args, []) if module in _MODULES:
                return self._call(module, name, [self.value(arg) for arg in args])
        raise SyntaxError(f"the loop form has no `{ast.unparse(tree)}`")

    def _call(self, module: str, name: str, args: list[Any]) -> Value:
        if self.resolve and module in ("", "nt") and (resolved := self.resolve(name, args)) is not None:
            return resolved
        if name in _CASTS:
            return cast(args[0], np.dtype(_CASTS[name]))
        if name == "len":
            return len(args[0] if isinstance(args[0], tuple) else args[0].type.items)
        if name == "complex" and len(args) == 1:
            return cast(args[0], COMPLEX128)
        if name in GIVEN_A_TYPE or name == "returned":
            type_ = returned_type(args[-1], len(args[-2])) if name == "returned" else args[-1]
            return Apply(name, tuple(map(node, args[:-1])), type_)
        if name.startswith("guess_"):
            return apply("insist", *args, options=(name.removeprefix("guess_"),))
        if name in ("max", "min"):
            return functools.reduce(functools.partial(apply, name), args)  # type: ignore[no-any-return]
        if not building.is_known(name := "absolute" if name == "abs" else name):
            raise SyntaxError(f"the loop form has no function `{name}`")
        return apply(name, *args, options=(VECTOR,) if module == "nt" and name in ELEMENTARY else ())


def _operate(op: ast.AST, *values: Any) -> Value:
    name, compute = _OPERATIONS[type(op)]
    if all(isinstance(value, _NUMBER) for value in values):
        return compute(*values)  # type: ignore[no-any-return]
    if name == "power" and type(values[1]) is int and values[1] > 0:
        return functools.reduce(functools.partial(apply, "multiply"), values[:1] * values[1])  # type: ignore[no-any-return]
    return apply(name, *values)


def _lazily(op: ast.boolop, first: Value, second: Value) -> Expression:
    return conditional(first, first, second) if isinstance(op, ast.Or) else conditional(first, second, False)


def _attribute(whole: Expression, name: str) -> Value:
    if name in ("real", "imag") and building.dtype_of(whole).kind != "c":
        return whole if name == "real" else cast(0, whole.type)
    return apply(name, whole)


def _subscript(whole: Any, index: Any) -> Any:
    if isinstance(whole, tuple):
        return whole[index]
    if isinstance(whole.type, TupleType):
        return building.field(whole, index)
    if not isinstance(whole.type, ArrayType):
        raise TypeError(f"a {whole.type} is indexed")
    return building.load(whole, index if isinstance(index, tuple) else (index,))


class _Statements(_Expressions):
    def function(self, tree: ast.FunctionDef, types: Sequence[Type]) -> Function:
        params = [Name(arg.arg, type_) for arg, type_ in zip(tree.args.args, types, strict=True)]
        self.variables = {param.name: param.type for param in params}
        while True:  # A variable that turns out wider than it first seemed changes the types of others.
            before = dict(self.variables)
            body = self._body(tree.body)
            if self.variables == before:
                break
        for param in params:
            if self.variables[param.name] != param.type:
                raise TypeError(f"`{param.name}` of `{tree.name}` is assigned a {self.variables[param.name]}")
        return Function(tree.name, params, body, self.variables.get("return", VOID))

    def _body(self, trees: Sequence[ast.stmt]) -> Body:
        return [statement for tree in trees for statement in self._statement(tree)]

    def _variable(self, name: str, value: Value) -> Name:
        type_ = value if isinstance(value, _NUMBER) else node(value).type
        self.variables[name] = building.joined(
            *([self.variables[name]] if name in self.variables else []), type_
        )
        return Name(name, self.variables[name])

    def _statement(self, tree: ast.stmt) -> Body:
        match tree:
            case ast.Pass() | ast.Expr(ast.Constant()):
                return []
            case ast.Expr(value):
                return [nodes.Evaluate(self.value(value), needed=True)]
            case ast.Assign(targets, value):
                return self._assign(targets, self.value(value), tree)
            case ast.AnnAssign(target, _, ast.expr() as value):
                return self._assign([target], self.value(value), tree)
            case ast.AugAssign(target, op, value):
                return self._assign([target], _operate(op, self.value(target), self.value(value)), tree)
            case ast.If(test, then, orelse):
                if isinstance(known := self.value(test), _NUMBER):
                    return self._body(then if known else orelse)
                return [nodes.If(cast(known, BOOLEAN), self._body(then), self._body(orelse))]
            case ast.While(test, body, []):
                return [nodes.While(cast(self.value(test), BOOLEAN), self._body(body))]
            case ast.For(ast.Name(name), ast.Call(ast.Name("range" | "prange" as kind), args), body, []):
                given = [self.value(arg) for arg in args]
                start, stop, step = (cast(x, INT64) for x in ([0] * (len(given) == 1) + given + [1])[:3])
                return [
                    nodes.For(self._variable(name, 0), start, stop, step, self._body(body), kind == "prange")
                ]
            case ast.Break():
                return [nodes.Break()]
            case ast.Continue():
                return [nodes.Continue()]
            case ast.Return(value):
                result = () if value is None else self.value(value)
                return [nodes.Return(cast(result, self._variable("return", result).type))]
        raise SyntaxError(f"the loop form has no `{ast.unparse(tree)}`")

    def _assign(self, targets: Sequence[ast.expr], value: Any, where: ast.stmt | ast.expr) -> Body:
        match targets:
            case [ast.Name(name)]:
                variable = self._variable(name, value)
                return [nodes.Assign((variable,), cast(value, variable.type))]
            case [ast.Subscript() as target]:
                assert isinstance(element := self.value(target), Load)
                return [nodes.Store(element, cast(value, element.type), needed=True)]
        # As in `a[i], b = b, a[i]`, the whole value is computed before any of it is assigned.
        body: Body = []
        if not isinstance(value, _NUMBER):
            whole = self._variable(f"_{where.lineno}_{where.col_offset}_{where.end_col_offset}", value)
            body, value = [nodes.Assign((whole,), cast(value, whole.type))], whole
        for each in targets:
            parts = each.elts if isinstance(each, ast.Tuple) else [each]
            for position, part in enumerate(parts):
                body += self._assign([part], value if part is each else building.field(value, position), part)
        return body
