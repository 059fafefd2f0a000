"""Which operations may be dropped or moved."""

from __future__ import annotations

import operator
from collections.abc import Container

import numpy as np

from s2sad.ir.calls import Call, reaches
from s2sad.ir.nodes import Op, Operand, Role, Var, type_of
from s2sad.ir.types import FLOAT, Array, Scalar, Shape, Stack, is_inexact, kind_of
from s2sad.rules.core.effects import READING
from s2sad.rules.core.indexing import index_parts
from s2sad.runtime import arrays, lists, markers

COPIES = frozenset({np.copy, np.ndarray.copy, arrays.snapshot})
_NEVER_RAISE = COPIES | {np.shape, np.size, np.zeros_like, np.ones_like, np.empty_like, np.transpose}
_NEVER_RAISE |= {np.sum, lists.new_list, lists.push, arrays.select, operator.neg, operator.pos, abs}
_NEVER_RAISE |= {markers.constant, markers.detach, markers.displacement, markers.graft}
_SUMS_AND_PRODUCTS = {operator.add, operator.sub, operator.mul}
_NEVER_RAISE_ON_NUMBERS = _SUMS_AND_PRODUCTS | {operator.not_, operator.and_, operator.or_, bool}
_NEVER_RAISE_ON_NUMBERS |= {operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne}
_DIVISIONS = {operator.truediv, operator.floordiv, operator.mod}
_ALLOCATIONS = {np.zeros, np.ones, np.empty, np.eye}


def gives_size(op: Op) -> bool:
    """Whether its result is the length of an axis, or a shape, and so is not negative."""
    if op.function is operator.getitem:
        return isinstance(type_of(op.args[0]), Shape)
    return op.function in (len, np.size, np.shape)


def cannot_raise(op: Op, sizes: Container[Var] = ()) -> bool:
    """Whether it cannot raise, whatever its operands hold. `sizes` are variables that `gives_size` made."""
    function, types = op.function, [type_of(arg) for arg in op.args]
    if function in _NEVER_RAISE:
        return True
    if function is len:
        return isinstance(types[0], Stack) or (isinstance(types[0], Array) and types[0].ndim > 0)
    if function in _ALLOCATIONS:
        return all(_is_size(size, sizes) for arg in op.args for size in index_parts(arg))
    if function is operator.getitem and isinstance(types[0], Shape):
        ndim, axis = types[0].ndim or 0, op.args[1]
        return type(axis) is int and -ndim <= axis < ndim
    if function is operator.getitem:
        return isinstance(types[0], Array) and all(map(_suits_any_axis, index_parts(op.args[1])))
    others = [type_ for type_ in types if not isinstance(type_, Scalar)]
    if function is operator.pow:  # NumPy's numbers overflow to infinity, where Python's raise.
        return type(op.args[1]) is int and op.args[1] >= 0 and types[0] != FLOAT and kind_of(types[0]) == "f"
    if isinstance(function, np.ufunc) and op.primitive.ufunc is function and len(others) < 2:
        return all(map(is_inexact, types))
    if function in _DIVISIONS:
        return not others and type(op.args[1]) in (int, float) and op.args[1] != 0
    if others:
        return function in _SUMS_AND_PRODUCTS and len(others) == 1 and is_inexact(others[0])
    return function in _NEVER_RAISE_ON_NUMBERS or (function is float and kind_of(types[0]) == "f")


def _is_size(operand: Operand, sizes: Container[Var]) -> bool:
    return operand in sizes if isinstance(operand, Var) else type(operand) is int and operand >= 0


def _suits_any_axis(part: Operand) -> bool:
    if type(part) is slice:
        return part.step is None or (type(part.step) is int and part.step != 0)
    return part is None or part is ...


def has_side_effect(op: Op) -> bool:
    """Whether it prints or draws, say, so that it must not run twice. Raising does not count."""
    if type(op.primitive) is Call:
        return reaches(op.primitive, has_side_effect)
    return op.primitive.effect and op.function is not markers.throw


def must_run(op: Op) -> bool:
    """Whether it is kept even if nothing uses what it computes or writes."""
    only_reads = op.primitive.form == READING and bool(op.outs)  # A clock, say.
    if (op.primitive.effect and not only_reads) or op.function is markers.note:
        return True
    return op.role in (Role.USER, Role.QUIET) and not cannot_raise(op)
