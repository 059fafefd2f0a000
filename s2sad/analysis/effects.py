"""Which operations may be dropped or moved."""

from __future__ import annotations

import operator

import numpy as np

from s2sad.ir.nodes import Op, Role, type_of
from s2sad.ir.types import Array, Scalar, Shape, Stack, kind_of
from s2sad.runtime import arrays, lists, markers

COPIES = frozenset({np.copy, np.ndarray.copy, arrays.snapshot})
_ALWAYS_TOTAL = COPIES | {np.shape, np.size, np.zeros_like, np.ones_like, np.empty_like, np.transpose}
_ALWAYS_TOTAL |= {lists.new_list, lists.push, arrays.select, operator.neg, operator.pos, abs}
_ALWAYS_TOTAL |= {markers.constant, markers.detach, markers.displacement, markers.graft}
_TOTAL_ON_NUMBERS = {
    operator.add,
    operator.sub,
    operator.mul,
    operator.not_,
    operator.and_,
    operator.or_,
    bool,
}
_TOTAL_ON_NUMBERS |= {operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne}
_DIVISIONS = {operator.truediv, operator.floordiv, operator.mod}


def is_total(op: Op) -> bool:
    """Whether it cannot raise, whatever its operands hold."""
    function, types = op.function, [type_of(arg) for arg in op.args]
    if function in _ALWAYS_TOTAL:
        return True
    if function is len:
        return isinstance(types[0], Stack) or (isinstance(types[0], Array) and types[0].ndim > 0)
    if function is operator.getitem and isinstance(types[0], Shape):
        ndim, axis = types[0].ndim or 0, op.args[1]
        return type(axis) is int and -ndim <= axis < ndim
    if not all(isinstance(type_, Scalar) for type_ in types):
        return False
    if function in _DIVISIONS:
        return type(op.args[1]) in (int, float) and op.args[1] != 0
    return function in _TOTAL_ON_NUMBERS or (function is float and kind_of(types[0]) == "f")


def must_run(op: Op) -> bool:
    """Whether it is kept even if nothing uses what it computes or writes."""
    if op.primitive.effect or op.function is markers.note:
        return True
    return op.role in (Role.USER, Role.QUIET) and not is_total(op)
