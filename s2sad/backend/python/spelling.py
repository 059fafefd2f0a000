"""How one operation is written: as an operator, a subscript, a method or a call."""

from __future__ import annotations

import ast
import cmath
import math
import operator
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from s2sad.backend.python.one_liners import written_out
from s2sad.backend.python.scope import LOAD, Scope, attribute, call, name
from s2sad.ir.calls import Call
from s2sad.ir.nodes import UNDEFINED, Op, Operand, Role, Var, type_of, variables
from s2sad.ir.primitive import Linear, Sharing
from s2sad.ir.types import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    Array,
    Opaque,
    Scalar,
    Stack,
    Type,
    is_inexact,
    kind_of,
    ndim_of,
)
from s2sad.runtime import arrays, careful, indexes, lists, markers

Spelling = Literal["plain", "careful"]

_DOUBLE = Scalar(np.float64)
_BINARY: dict[Any, type[ast.operator]] = {
    operator.add: ast.Add,
    operator.sub: ast.Sub,
    operator.mul: ast.Mult,
    operator.truediv: ast.Div,
    operator.floordiv: ast.FloorDiv,
    operator.mod: ast.Mod,
    operator.pow: ast.Pow,
    operator.matmul: ast.MatMult,
    operator.and_: ast.BitAnd,
    operator.or_: ast.BitOr,
    operator.xor: ast.BitXor,
    operator.lshift: ast.LShift,
    operator.rshift: ast.RShift,
}
_UNARY: dict[Any, type[ast.unaryop]] = {
    operator.neg: ast.USub,
    operator.pos: ast.UAdd,
    operator.invert: ast.Invert,
    operator.not_: ast.Not,
}
COMPARISONS: dict[Any, type[ast.cmpop]] = {
    operator.lt: ast.Lt,
    operator.le: ast.LtE,
    operator.gt: ast.Gt,
    operator.ge: ast.GtE,
    operator.eq: ast.Eq,
    operator.ne: ast.NotEq,
    operator.is_: ast.Is,
    operator.is_not: ast.IsNot,
}
_UPDATES: dict[Any, type[ast.operator]] = {arrays.add_into: ast.Add, arrays.subtract_from: ast.Sub}
_CAREFUL: dict[Any, Any] = {
    operator.mul: careful.times,
    np.multiply: careful.times,
    operator.truediv: careful.over,
    np.divide: careful.over,
    operator.matmul: careful.product,
    np.matmul: careful.product,
}
# On an array these are the same as the function, and spare its dispatch.
_ATTRIBUTES: dict[Any, str] = {np.shape: "shape", np.size: "size", np.transpose: "T", np.real: "real"}
_METHODS: dict[Any, str] = {
    function: function.__name__
    for function in (np.sum, np.prod, np.mean, np.max, np.min, np.any, np.all, np.argmax, np.argmin)
    + (np.cumsum, np.reshape, np.ravel, np.ndarray.copy)
}
_SILENT = {*COMPARISONS, *_UNARY, *_CAREFUL.values(), operator.getitem, arrays.select, np.where, np.copy}
_SILENT |= {np.ndarray.copy, arrays.snapshot, np.zeros, np.ones, np.empty, arrays.zeros, abs, np.absolute}
_NEVER_RAISE = {*COMPARISONS, *_UNARY, operator.add, operator.sub, operator.mul, arrays.select, bool, abs}


def may_raise(op: Op) -> bool:
    """Whether the user's code could stop here, so that the traceback must lead to this very line."""
    if op.role is Role.DERIVED or not op.primitive.reads_elements:
        return False
    return op.function not in _NEVER_RAISE or any(
        not isinstance(var.type, Scalar) for var in variables(op.args)
    )


def _is_pure_python(op: Op) -> bool:
    home = getattr(op.function, "__module__", None)
    if home in ("math", "cmath"):
        return True
    return home == "_operator" and all(type_of(operand) in (BOOL, INT, FLOAT, COMPLEX) for operand in op.args)


def _is_ordinary(operand: Operand) -> bool:
    """Whether it is a finite constant other than zero. `2 * d_x` cannot be zero times infinity."""
    return isinstance(operand, (int, float, complex, np.number)) and operand != 0 and cmath.isfinite(operand)


def _factors(op: Op) -> tuple[int, ...]:
    """The positions of the factors, in a sum of products that has no careful spelling of its own."""
    rule = op.primitive.derivative
    if not isinstance(rule, Linear) or rule.jointly or op.function in (*_CAREFUL, *_CAREFUL.values()):
        return ()
    return tuple(k for k, transpose in enumerate(rule.transposes) if transpose is not None)


class Speller:
    def __init__(
        self, scope: Scope, spelling: Spelling, descriptions: Mapping[Var, str] | None = None
    ) -> None:
        self.scope = scope
        self.descriptions = descriptions or {}
        self.spelling = spelling
        self.references: dict[ast.Name, Var] = {}
        """Each mention of a variable. Its text is filled in once the variables have names."""
        self.in_reverse = False
        self.is_silenced = False
        """Whether every caller has turned off NumPy's warnings."""
        self._folded: Mapping[Var, ast.expr] = {}
        self._products: set[ast.BinOp] = set()

    def may_warn(self, op: Op) -> bool:
        """Whether NumPy may report a floating-point event here."""
        primitive = op.primitive
        if self.is_silenced or type(primitive) is Call:
            return not self.is_silenced
        if not primitive.reads_elements or self._function(op) in _SILENT:
            return False
        if op.function is lists.new_list or (op.role is not Role.DERIVED and _is_pure_python(op)):
            return False
        if op.function is operator.setitem:  # Only a cast can overflow.
            return self._dtype_name(op.args[0]) != self._dtype_name(op.args[2])
        if op.outs and op.outs[0].type is _DOUBLE and primitive.ufunc is not None:  # The commonest.
            return True
        types = [var.type for var in variables(op.args)]
        if any(isinstance(type_, Stack) for type_ in types) and op.function is not lists.add_to_item:
            return False
        if primitive.effect or (primitive.ufunc is None and op.sharing is Sharing.VIEW):
            return primitive.effect and op.function is not markers.throw
        numbers = [*types, *(var.type for var in op.outs)]
        divides = op.function in (np.floor_divide, np.remainder) or op.role is not Role.DERIVED
        return any(map(is_inexact, numbers)) or (divides and any(isinstance(x, Array) for x in numbers))

    @staticmethod
    def _dtype_name(operand: Operand) -> str:
        type_ = type_of(operand)
        return str(type_.dtype if isinstance(type_, Array) else type_).replace("float64", "float")

    def must_not_warn(self, op: Op) -> bool:
        # A value that the reverse sweep computes again has already warned in the forward sweep.
        derived = op.role is Role.DERIVED or (op.role is Role.RULE and self.in_reverse)
        return op.role is Role.QUIET or (derived and self.spelling == "careful")

    def description(self, var: Var) -> str:
        return self.descriptions.get(var) or var.description

    def likely_name(self, var: Var) -> str:
        """For estimates of width. A temporary may yet be folded away, so it counts as short."""
        return var.name or self.description(var)[:12] or "value"

    def variable(self, var: Var) -> ast.Name:
        node = name(self.likely_name(var))
        self.references[node] = var
        return node

    def operand(self, operand: Operand, folded: Mapping[Var, ast.expr]) -> ast.expr:
        self._folded = folded
        return self._value(operand)

    def placeholder(self, type_: Type) -> ast.expr:
        """A value for a variable that is handed on but never looked at."""
        return ast.List([], LOAD) if isinstance(type_, Stack) else ast.Constant(None)

    def operation(self, op: Op, folded: Mapping[Var, ast.expr]) -> ast.expr | ast.stmt:
        """`folded` has the expressions that stand in place of some operands."""
        self._folded = folded
        function = self._function(op)
        if function is not op.function and function not in _CAREFUL.values():
            return self._by_ufunc(op, function)
        return self._syntax(op, function) or self._method(op) or self._call(op, function)

    def _function(self, op: Op) -> Any:
        """What computes the operation. In careful derived code, that is something that cannot raise."""
        function = op.function
        if op.role is not Role.DERIVED or self.spelling != "careful" or len(op.outs) != 1:
            return function
        if function in _CAREFUL and is_inexact(op.out.type):
            divisor_only = _CAREFUL[function] is careful.over
            safe = any(map(_is_ordinary, op.args[1:] if divisor_only else op.args))
            return function if safe else _CAREFUL[function]
        raises = function in (operator.pow, operator.mod, operator.floordiv)
        raises = raises or getattr(function, "__module__", None) in ("math", "cmath")
        # These fail only at infinity, where the function that they are the slope of has failed already.
        raises = raises and function not in (math.sin, math.cos)
        if raises and op.out.type in (FLOAT, COMPLEX, _DOUBLE) and callable(op.primitive.ufunc):
            exact = all(kind_of(type_of(operand)) != "c" for operand in op.args)
            return np.float_power if function is operator.pow and exact else op.primitive.ufunc
        return function

    def _by_ufunc(self, op: Op, ufunc: Any) -> ast.expr:
        node = call(self.scope.constant(ufunc), *map(self._value, op.args))
        # A NumPy scalar would widen the float32 arrays that it meets.
        type_ = op.out.type
        assert isinstance(type_, Scalar)
        return call(self.scope.constant(type_.cls), node) if type_ in (FLOAT, COMPLEX) else node

    def _syntax(self, op: Op, function: Any) -> ast.expr | ast.stmt | None:
        args, value = op.args, self._value
        if function in _BINARY:
            node = ast.BinOp(value(args[0]), _BINARY[function](), value(args[1]))
            if (
                function is operator.mul
                and op.role is Role.DERIVED
                and ndim_of(type_of(args[0]))
                and ndim_of(type_of(args[1]))
            ):
                self._products.add(node)
            return node
        if function in _UNARY:
            return ast.UnaryOp(_UNARY[function](), value(args[0]))
        if function is operator.gt and type(args[1]) is int and type_of(args[0]) is INT:
            match left := value(args[0]):  # `n - 1 > -1` is `n > 0`.
                case ast.BinOp(rest, ast.Sub(), ast.Constant(int(less))) if op.role is not Role.USER:
                    return ast.Compare(rest, [ast.Gt()], [value(args[1] + less)])
            return ast.Compare(left, [ast.Gt()], [value(args[1])])
        if function in COMPARISONS:
            return ast.Compare(value(args[0]), [COMPARISONS[function]()], [value(args[1])])
        if function is operator.getitem or function is lists.item:
            return self._item(*args)
        if function is operator.setitem or function is lists.replace_item:
            return ast.Assign([self._item(*args[:2])], value(args[2]))
        if function in _UPDATES:
            return ast.AugAssign(self._updated(*args[:2]), _UPDATES[function](), value(args[2]))
        if function is arrays.select:
            return ast.IfExp(*map(value, args))
        if function is markers.throw:
            return ast.Raise(value(args[0]), None)
        if getattr(function, "__module__", None) == indexes.__name__:
            return written_out(op, self.scope, value)
        return self._list_operation(op)

    def _list_operation(self, op: Op) -> ast.expr | ast.stmt | None:
        function, args = op.function, op.args
        if function is lists.new_list:
            return ast.List([], LOAD)
        if function is lists.push:
            types = op.args[0].type.fields
            items = [
                self.placeholder(t) if x is UNDEFINED else self._value(x) for x, t in zip(args[1], types)
            ]
            item = items[0] if len(items) == 1 else ast.Tuple(items, LOAD)
            return call(attribute(self._value(args[0]), "append"), item)
        if function is lists.pop or function is lists.copy_list:
            return call(attribute(self._value(args[0]), "pop" if function is lists.pop else "copy"))
        if function is lists.add_to_item and isinstance(args[0].type.fields[0], Scalar):
            target, term = self._item(*args[:2]), self._value(args[2])
            if isinstance(term, ast.UnaryOp) and isinstance(term.op, ast.USub) and op.role is Role.DERIVED:
                return ast.AugAssign(target, ast.Sub(), term.operand)
            return ast.AugAssign(target, ast.Add(), term)
        if function is lists.add_to_item:  # Not in place: the array may be shared.
            total = ast.BinOp(self._item(*args[:2]), ast.Add(), self._value(args[2]))
            return ast.Assign([self._item(*args[:2])], total)
        if function is lists.list_to_array:
            return call(self.scope.constant(np.array), self._value(args[0]))
        return None

    def _method(self, op: Op) -> ast.expr | None:
        owner = type_of(op.args[0]) if op.args and op.primitive.effect else None
        if isinstance(owner, Opaque) and getattr(owner.cls, op.primitive.name, None) is op.function:
            method = attribute(self._value(op.args[0]), op.primitive.name)  # As in `rng.random()`.
            return call(method, *map(self._value, op.args[1:]), **self._options(op))
        if not op.args or not isinstance(op.args[0], Var) or not isinstance(op.args[0].type, Array):
            return None
        if op.function in _ATTRIBUTES and not op.options:
            return attribute(self._value(op.args[0]), _ATTRIBUTES[op.function])
        if op.function is arrays.snapshot:
            value = self._value(op.args[0])
            is_flat = op.args[0].type.ndim <= 1
            return call(attribute(value, "copy")) if is_flat else call(self.scope.constant(np.copy), value)
        if op.function in _METHODS:
            method = attribute(self._value(op.args[0]), _METHODS[op.function])
            return call(method, *map(self._value, op.args[1:]), **self._options(op))
        return None

    def _call(self, op: Op, function: Any) -> ast.expr:
        if type(op.primitive) is Call:
            return call(name(self.scope.callees[op.primitive]), *map(self._value, op.args))
        if function is arrays.unbroadcast and (factors := self._array_factors(op.args[0])):
            return call(self.scope.constant(arrays.unbroadcast_product), *factors, self._value(op.args[1]))
        callee = [self.scope.constant(function)]
        if self.spelling == "careful" and op.role is Role.DERIVED and len(positions := _factors(op)) > 1:
            callee = [self.scope.constant(careful.by_terms), *callee, self._value(positions)]
        return call(*callee, *map(self._value, op.args), **self._options(op))

    def _array_factors(self, operand: Operand) -> tuple[ast.expr, ...]:
        """Those of a derived product of two arrays, if it is used nowhere else."""
        node = self._folded.get(operand) if isinstance(operand, Var) else None
        return (node.left, node.right) if isinstance(node, ast.BinOp) and node in self._products else ()

    def _options(self, op: Op) -> dict[str, ast.expr]:
        options = dict(op.options)
        dtype = options.get("dtype")
        if isinstance(dtype, np.dtype) and dtype.kind in "biufc" and dtype.isnative:
            options["dtype"] = dtype.type
        if op.function in (np.zeros, np.ones, np.empty) and options.get("dtype") in (np.float64, float):
            del options["dtype"]
        return {key: self._value(value) for key, value in options.items()}

    def _updated(self, target: Operand, index: Operand) -> Any:
        whole = index is ... or (type(index) is slice and index == slice(None))
        named = isinstance(target, Var) and target not in self._folded
        if whole and named and ndim_of(type_of(target)):
            return self._value(target)
        return self._item(target, index)

    def _item(self, container: Operand, index: Operand) -> ast.Subscript:
        if type(index) is tuple and len(index) == 1 and isinstance(type_of(container), Array):
            index = index if type(index[0]) is tuple else index[0]
        if type(index) is tuple:
            subscript: ast.expr = ast.Tuple([self._index_part(part) for part in index], LOAD)
        else:
            subscript = self._index_part(index)
        return ast.Subscript(self._value(container), subscript, LOAD)

    def _index_part(self, part: Operand) -> ast.expr:
        if type(part) is not slice:
            return self._value(part)
        return ast.Slice(*(None if x is None else self._value(x) for x in (part.start, part.stop, part.step)))

    def _value(self, operand: Operand) -> ast.expr:
        if type(operand) is Var:
            return self._folded.get(operand) or self.variable(operand)
        if type(operand) is tuple or type(operand) is list:
            items = [self._value(item) for item in operand]
            return (ast.Tuple if type(operand) is tuple else ast.List)(items, LOAD)
        if type(operand) is slice:
            bounds = (operand.start, operand.stop, operand.step)
            return call(self.scope.constant(slice), *map(self._value, bounds))
        return self.scope.constant(None if operand is UNDEFINED else operand)
