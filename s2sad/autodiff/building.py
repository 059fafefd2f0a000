"""What both modes say about derivatives: zeros, shapes, dtypes and names."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from s2sad import optimize
from s2sad.analysis.memory import Memory
from s2sad.errors import NotStatic
from s2sad.ir.calls import all_operations, map_functions
from s2sad.ir.inlining import inline_calls
from s2sad.ir.nodes import Function, Op, Operand, Statement, Var, all_blocks, type_of
from s2sad.ir.types import Array, Numeric, Scalar, Type, dtype_of, kind_of
from s2sad.optimize.folding import Folder
from s2sad.rules import registry
from s2sad.runtime import arrays, markers

_R = TypeVar("_R")
_O = TypeVar("_O", bound=Operand)
RULE_MARKERS = (markers.detach, markers.displacement, markers.graft)


def scalar_zero(type_: Type) -> float | complex | np.inexact[Any]:
    dtype = dtype_of(type_)
    if dtype is None or dtype.kind not in "fc" or dtype == np.float64:
        return 0.0
    return 0j if dtype == np.complex128 else dtype.type(0)


def derivative_of(var: Var) -> Var:
    """A new variable for a tangent or an adjoint."""
    return Var(var.type, _derived(var.name), _derived(var.description))


def _derived(name: str) -> str:
    return name and f"d_{name}"


class DerivativeBuilder(Folder):
    def __init__(self, function: Function, memory: Memory) -> None:
        super().__init__(function, memory, optimize.is_enabled())
        self._primal = set(self.definitions)

    def named(self, derivative: _O, primal: Var) -> _O:
        if isinstance(derivative, Var) and not derivative.name and derivative not in self._primal:
            derivative.name = _derived(primal.name)
            derivative.description = derivative.description or _derived(primal.description)
        return derivative

    def zero(self, like: Operand) -> Operand:
        """A new zero of the same shape and dtype."""
        type_ = type_of(like)
        if isinstance(type_, Numeric):
            return self.compute(arrays.zeros, self.emit(np.shape, like))
        if not isinstance(type_, Array):
            return scalar_zero(type_)
        if (
            isinstance(like, Var)
            and self.memory.class_of(like).layout_matters
            and self.memory.is_written(like)
        ):
            return self.compute(np.zeros_like, like)
        return self.compute(np.zeros, self.emit(np.shape, like), dtype=type_.dtype)

    def as_dtype_of(self, value: Operand, like: Operand) -> Operand:
        wanted, found = dtype_of(type_of(like)), dtype_of(type_of(value))
        if wanted is None or found is None or wanted == found:
            return value
        if not isinstance(value, Var) and np.ndim(number := cast(Any, value)) == 0:
            return type(scalar_zero(type_of(like)))(number if wanted.kind == "c" else number.real)
        return self.compute(arrays.cast, value, dtype=wanted)

    def broadcast_to(self, value: Operand, like: Var) -> Operand:
        """A tangent with the whole shape, and the dtype, of its primal."""
        value = self.as_dtype_of(value, like)
        if not isinstance(like.type, Scalar) and not self.has_shape_of(value, like):
            value = self.compute(arrays.broadcast, value, self.emit(np.shape, like))
        return self.as_number_or_array(value, like)

    def unbroadcast_to(self, value: Operand, like: Var) -> Operand:
        """An adjoint, summed over the axes along which its primal was broadcast."""
        if self.has_shape_of(value, like):
            return value
        return self.compute(arrays.unbroadcast, value, self.emit(np.shape, like))

    def as_number_or_array(self, value: Operand, like: Var) -> Operand:
        """A number for a number, and an array for an array of no axes."""
        found = type_of(value)
        if isinstance(like.type, Array) and isinstance(found, Scalar):
            return self.compute(np.array, value, dtype=like.type.dtype)
        if isinstance(like.type, Scalar) and isinstance(found, Array):
            return self.compute(operator.getitem, value, ())
        if isinstance(like.type, Scalar) and isinstance(found, Numeric):
            return self.compute(float, value)
        return value

    def copied_if_array(self, value: Operand) -> Operand:
        return value if isinstance(type_of(value), Scalar) else self.compute(arrays.snapshot, value)

    def plus(self, first: Operand, second: Operand) -> Operand:
        """The sum of two terms, either of which may be None."""
        if first is None or second is None:
            return second if first is None else first
        return self.compute(operator.add, first, second)

    def conjugated(self, value: Operand) -> Operand:
        return self.compute(np.conjugate, value) if kind_of(type_of(value)) == "c" else value

    def copy_as(self, var: Var, value: Operand) -> Var:
        """Define this very variable as a copy of the value."""
        primitive = registry.entry(arrays.snapshot).primitive
        assert primitive is not None
        self.keep(Op(primitive, (value,), {}, [var], self.origin, self.role))
        return var

    def add_primal(self, statement: Statement, level: int) -> None:
        """Add a primal statement. A marker of this `level`, such as `detach(x)`, becomes its plain value.

        Markers tell one transform in a nest of derivatives how a custom rule's values and tangents connect.
        """
        if isinstance(statement, Op) and _is_marker(statement, level):
            value = statement.args[0]
            self.copy_as(
                statement.out, self.zero(value) if statement.function is markers.displacement else value
            )
        else:
            self.add(statement)


def _is_marker(op: Op, level: int) -> bool:
    return op.function in RULE_MARKERS and op.options["level"] == level


def without_markers(function: Function, level: int) -> Function:
    """Turn the markers of this level into values, in code that was copied or left as it was."""
    if not any(_is_marker(op, level) for op in all_operations(function)):
        return function
    return map_functions(function, lambda each, _: _settle_markers(each, level))


def _settle_markers(function: Function, level: int) -> Function:
    build = None
    for block in all_blocks(function.body):
        if any(isinstance(each, Op) and _is_marker(each, level) for each in block.body):
            build = build or DerivativeBuilder(function, Memory(function))
            with build.inside() as settled:
                for statement in block.body:
                    build.origin = statement.origin
                    build.add_primal(statement, level)
            block.body = settled.body
    return function


def inlining_if_need_be(transform: Callable[[Function], _R], function: Function) -> _R:
    """Where a callee cannot be differentiated apart from its caller, try again with the two as one."""
    try:
        return transform(function)
    except NotStatic:
        if (inlined := inline_calls(function)) is function:
            raise
    return transform(inlined)


def refuse(op: Op, why: str) -> NotStatic:
    return NotStatic(f"{op.primitive.name} {why}", op.origin)
