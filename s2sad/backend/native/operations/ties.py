"""The derivative of `eigh`. Native code gives up at a tie or a narrow gap."""

from __future__ import annotations

import numpy as np

from s2sad.backend.native.loops.form.building import apply
from s2sad.backend.native.loops.form.nodes import ONE, ZERO, Expression, Index
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.loops.numbers import literal
from s2sad.backend.native.loops.values import View
from s2sad.backend.native.operations.elementwise import spread
from s2sad.backend.native.operations.linalg import _eigh
from s2sad.backend.native.operations.making import by_diagonal
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.ir.nodes import Op, Operand
from s2sad.runtime import ties


def _insist_on_gaps(low: LoopLowering, values: View, rank: int, order: int) -> None:
    """Leave narrow gaps to Python. The values ascend along a vector (`rank` 1) or a diagonal (`rank` 2)."""
    batch, count, narrow = values.shape[:-rank], values.shape[-1], ties.narrow_gap(values.dtype, order)
    with low.integers.nest((*batch, count - ONE)) as (*outer, k):
        first, last, lower, upper = (
            low.arrays.element(values, (*outer, *[place] * rank)) for place in (ZERO, count - ONE, k, k + ONE)
        )
        size = quote("max(abs(first), abs(last))", first=first, last=last)
        low.code.check(quote("b - a > narrow * size", a=lower, b=upper, narrow=float(narrow), size=size))


@lowers(ties.eigh)
def _eigh_without_ties(low: LoopLowering, op: Op, a: Operand, UPLO: str = "L") -> list[View]:
    values, vectors = _eigh(low, op, a, UPLO)
    _insist_on_gaps(low, values, 1, 1)
    return [values, vectors]


def _real(low: LoopLowering, operand: Operand) -> View:
    view = low.array(operand)
    if view.dtype.kind == "c":
        raise Obstacle("the derivative of a complex eigenvector has no native form")
    return view


@lowers(ties.gaps)
def _gaps(low: LoopLowering, op: Op, values: Operand) -> View:
    view = _real(low, values)

    def element(at: Index) -> Expression:
        row, column = (low.arrays.element(view, (*at[:-2], k)) for k in at[-2:])
        return by_diagonal(at, np.inf, apply("subtract", column, row))

    return low.arrays.formula(view.dtype, (*view.shape, view.shape[-1]), element, view)


@lowers(ties.tie_shares)
def _shares(low: LoopLowering, op: Op, values: Operand) -> View:
    shape, dtype = _real(low, values).shape, low.dtype(op.out)
    one, zero = literal(1, dtype), literal(0, dtype)
    return low.arrays.formula(dtype, (*shape, shape[-1]), lambda at: by_diagonal(at, one, zero))


@lowers(ties.over_gaps)
def _over_gaps(
    low: LoopLowering, op: Op, t: Operand, divisors: Operand, left: Operand, right: Operand, order: int = 1
) -> View:
    views, dtype = [_real(low, t), _real(low, divisors)], low.dtype(op.out)
    if order > 1:
        _insist_on_gaps(low, _real(low, right), 2, order)
    shape = low.arrays.common_shape([view.shape for view in views])
    views = [spread(low, view, shape) for view in views]
    return low.arrays.formula(
        dtype,
        shape,
        lambda at: apply("over", *(low.arrays.element(view, at, dtype) for view in views)),
        *views,
    )


@lowers(ties.diagonal_form)
def _diagonal_form(
    low: LoopLowering, op: Op, values: Operand, *factors: Operand, UPLO: str | None = None
) -> View:
    view, dtype = low.array(values), low.dtype(op.out)

    def element(at: Index) -> Expression:
        value = low.arrays.element(view, at[:-1], dtype)
        return by_diagonal(at, value, 0)

    return low.arrays.formula(dtype, (*view.shape, view.shape[-1]), element, view)
