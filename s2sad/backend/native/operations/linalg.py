"""Products and factorisations, by a routine for each matrix of a stack."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from s2sad.backend.native.loops.form.building import apply
from s2sad.backend.native.loops.form.nodes import ONE, ZERO, Index, Pack
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.loops.values import Buffer, Formula, View
from s2sad.backend.native.operations.elementwise import spread
from s2sad.backend.native.operations.products import for_each_matrix, is_careful, multiplied
from s2sad.backend.native.operations.reductions import reduced, without
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.operations.views import reshaped
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.ir.nodes import Op, Operand, Role
from s2sad.rules.core.products import MATRIX_PRODUCTS
from s2sad.runtime import matrices

_LARGE, _LONG = 2**18, 400
_IN_DOUBLE_PRECISION = ("solve", "invert", "cholesky", "determinant", "eigh")
"""As in `numpy.linalg`, whatever the operands are."""


def _column(view: View) -> View:
    return view.remapped((*view.shape, ONE), lambda at: at[:-1])


def _call(
    low: LoopLowering, name: str, operands: Sequence[View], result: View, *flags: bool, fails: bool = True
) -> View:
    assert isinstance(result.source, Buffer)
    if name in _IN_DOUBLE_PRECISION and result.dtype.char in "fF":
        wide = View.of(low.arrays.allocate(result.shape, np.promote_types(result.dtype, float), None, "wide"))
        low.arrays.fill(result, _call(low, name, operands, wide, *flags, fails=fails))
        return result
    for_each_matrix(low, name, operands, result, *flags, fails=fails)
    return result


def _with_all_axes(low: LoopLowering, a: View, b: View, shape: Index) -> tuple[View, View]:
    """Both factors, with the axes of the result and then that of the terms."""
    left = a.remapped((*a.shape[:-1], ONE, a.shape[-1]), lambda at: (*at[:-2], at[-1]))
    right = b.remapped((*b.shape[:-2], ONE, *b.shape[:-3:-1]), lambda at: (*at[:-3], at[-1], at[-2]))
    return spread(low, left, (*shape, a.shape[-1])), spread(low, right, (*shape, a.shape[-1]))


def _suits_loops(low: LoopLowering, a: View, b: View) -> bool:
    """A matrix that is not yet in memory is cheaper to multiply by a vector as it is computed.

    So is a large one that is: the loops of its products and their adjoints fuse, and read it once in all.
    """
    if a.shape[-2] == ONE == b.shape[-1] or a.shape[-1] == ONE:
        return True
    matrix = b if a.shape[-2] == ONE else a if b.shape[-1] == ONE else None
    if matrix is None or not matrix.is_affine or (a.ndim, b.ndim) != (2, 2):
        return False
    has_gaps = any(isinstance(x.source, Buffer) and x.source.type.gapped for x in matrix.streams())
    is_worth_it = isinstance(matrix.source, Formula) or _is_large(low, matrix)
    return is_worth_it and matrix.dtype.kind == "f" and not has_gaps


def _is_large(low: LoopLowering, matrix: View) -> bool:
    """Whether it is expected to outgrow the cache, in rows so long that a loop over one pays."""
    shape = (not low.is_repeated and low.estimates.of(Pack(matrix.shape))) or (0, 0)
    return bool(shape[0] * shape[1] >= _LARGE and shape[low.arrays.loop_order(matrix)[1]] >= _LONG)


def _by_a_line(low: LoopLowering, op: Op, a: View, b: View, shape: Index) -> View | None:
    """The product, if a factor repeats one row or one column, as the adjoint of a sum does."""
    if ONE in (low.integers.count(shape[:-1]), shape[-1]):
        return None
    in_a, in_b = a.varying_axes(), b.varying_axes()
    if a.ndim - 1 not in in_a or 0 not in in_b:  # The other factor is summed first.
        a, b = (
            reduced(low, x, [axis], "add", op.out) if is_summed else _first_along(x, [axis])
            for x, axis, is_summed in ((a, a.ndim - 1, a.ndim - 1 in in_a), (b, 0, a.ndim - 1 not in in_a))
        )
        return multiplied(low, op, spread(low, a, shape), spread(low, b, shape))
    if in_a == {a.ndim - 1}:
        a = _first_along(a, range(a.ndim - 1))
    elif in_b == {0}:
        b = _first_along(b, [1])
    else:
        return None
    line = (*a.shape[:-1], b.shape[-1])
    sums = without(
        reduced(low, multiplied(low, op, *_with_all_axes(low, a, b, line)), [len(line)], "add", op.out),
        [len(line)],
    )
    return low.arrays.as_dtype(spread(low, sums, shape), sums.dtype)


def _first_along(view: View, axes: Collection[int]) -> View:
    return view.remapped(
        tuple(ONE if k in axes else size for k, size in enumerate(view.shape)), lambda at: at
    )


@lowers(*MATRIX_PRODUCTS)
def _product(low: LoopLowering, op: Op, x1: Operand, x2: Operand) -> View:
    a, b = low.array(x1), low.array(x2)
    dropped = [-2] * (a.ndim == 1) + [-1] * (b.ndim == 1)
    a, b = _column(a).permuted((1, 0)) if a.ndim == 1 else a, _column(b) if b.ndim == 1 else b
    low.integers.equate(a.shape[-1], b.shape[-2])
    shape = (*low.arrays.common_shape([a.shape[:-2], b.shape[:-2]]), a.shape[-2], b.shape[-1])
    name = "careful_product" if is_careful(low, op) else "product"
    if (
        op.role is Role.DERIVED
        and b.ndim == 2
        and low.dtype(op.out).kind in "fc"
        and (found := _by_a_line(low, op, a, b, shape))
    ):
        result = found
    elif _suits_loops(low, a, b) or low.dtype(op.out).kind not in "fc":
        terms = multiplied(low, op, *_with_all_axes(low, a, b, shape))
        result = without(
            terms
            if a.shape[-1] == ONE
            else reduced(low, terms, [len(shape)], "add", op.out, shape[-2:] == (ONE, ONE)),
            [len(shape)],
        )
    elif b.ndim == 2 < a.ndim:  # The whole stack is one tall matrix.
        result = low.new(op.out, shape)
        rows = low.integers.count(shape[:-1])
        tall = [reshaped(low, each, (rows, each.shape[-1])) for each in (a, result)]
        for_each_matrix(low, name, [tall[0], b], tall[1], fills=result, fails=False)
    else:
        name = (
            "derived_product"
            if name == "product" and op.role is Role.DERIVED and not low.is_repeated
            else name
        )
        result = _call(low, name, [a, b], low.new(op.out, shape), fails=False)
    return without(result, [len(shape) + k for k in dropped])


def _square(low: LoopLowering, a: Operand) -> View:
    view = low.array(a)
    low.integers.equate(view.shape[-2], view.shape[-1])
    return view


def _solved(low: LoopLowering, op: Op, name: str, a: Operand, b: Operand, *flags: bool) -> View:
    matrix, given = _square(low, a), low.array(b)
    right = _column(given) if given.ndim == 1 else given
    low.integers.equate(matrix.shape[-1], right.shape[-2])
    shape = low.arrays.common_shape([matrix.shape[:-2], right.shape[:-2]]) + right.shape[-2:]
    result = _call(low, name, [matrix, right], low.new(op.out, shape), *flags)
    return without(result, [result.ndim - 1] if given.ndim == 1 else [])


@lowers(np.linalg.solve)
def _solve(low: LoopLowering, op: Op, a: Operand, b: Operand) -> View:
    return _solved(low, op, "solve", a, b)


def _require_finite(low: LoopLowering, *operands: Operand) -> None:
    for view in map(low.array, operands):
        with low.integers.nest(view.shape) as index:
            low.code.check(apply("isfinite", low.arrays.element(view, index)))


@lowers("scipy.linalg.solve_triangular")
def _solve_triangular(
    low: LoopLowering,
    op: Op,
    a: Operand,
    b: Operand,
    lower: bool = False,
    unit_diagonal: bool = False,
    check_finite: bool = True,
) -> View:
    _require_finite(low, *([a, b] if check_finite else []))
    return _solved(low, op, "solve_triangular", a, b, bool(lower), bool(unit_diagonal))


@lowers("scipy.linalg.cholesky")
def _scipy_cholesky(
    low: LoopLowering, op: Op, a: Operand, lower: bool = False, check_finite: bool = True
) -> View:
    _require_finite(low, *([a] if check_finite else []))
    return _cholesky(low, op, a, not lower)


@lowers(np.linalg.eigh)
def _eigh(low: LoopLowering, op: Op, a: Operand, UPLO: str = "L") -> list[View]:
    matrix = _square(low, a)
    if matrix.dtype.kind == "c" or UPLO not in ("L", "U"):
        raise Obstacle("`eigh` has a native form for real matrices only")
    *batch, n, _ = matrix.shape
    both = View.of(low.arrays.allocate((*batch, n + 1, n), low.dtype(op.outs[0]), None, "eigen"))
    _call(low, "eigh", [matrix], both, UPLO == "L")
    parts = (
        both.remapped((*batch, n), lambda at: (*at[:-1], n, at[-1])),
        both.remapped(matrix.shape, lambda at: at),
    )
    return [low.arrays.as_dtype(part, part.dtype) for part in parts]


@lowers(np.linalg.inv, matrices.inverse_or_infinity)
def _inverse(low: LoopLowering, op: Op, a: Operand) -> View:
    matrix = _square(low, a)
    return _call(
        low,
        "invert" if op.function is np.linalg.inv else "invert_factor",
        [matrix],
        low.new(op.out, matrix.shape),
    )


@lowers(matrices.cofactors)
def _cofactors(low: LoopLowering, op: Op, a: Operand) -> View:
    matrix = _square(low, a)
    return _call(low, "cofactors", [matrix], low.new(op.out, matrix.shape))


@lowers(matrices.cofactor_change)
def _cofactor_change(low: LoopLowering, op: Op, a: Operand, direction: Operand) -> View:
    matrix, change = _square(low, a), low.array(direction)
    shape = low.arrays.common_shape([matrix.shape, change.shape])
    return _call(low, "cofactor_change", [matrix, spread(low, change, shape)], low.new(op.out, shape))


@lowers(np.linalg.cholesky)
def _cholesky(low: LoopLowering, op: Op, a: Operand, upper: bool = False) -> View:
    matrix = _square(low, a)
    if matrix.dtype.kind == "c":
        raise Obstacle("the Cholesky factor of a complex matrix has no native form")
    result = low.new(op.out, matrix.shape)
    axes = [*range(matrix.ndim - 2), *(matrix.ndim - 2, matrix.ndim - 1)[:: -1 if upper else 1]]
    _call(low, "cholesky", [matrix.permuted(axes)], result.permuted(axes))
    return result


@lowers(np.linalg.det, np.linalg.slogdet)
def _determinant(low: LoopLowering, op: Op, a: Operand) -> Any:
    matrix, batch = _square(low, a), low.array(a).shape[:-2]
    found = low.arrays.allocate((*batch, ONE, ONE * len(op.outs)), low.dtype(op.outs[0]), None, "found")
    result = _call(low, "determinant", [matrix], View.of(found), fails=False)
    parts = [result.remapped(batch, lambda at, k=k: (*at, ZERO, ONE * k)) for k in range(len(op.outs))]  # type: ignore[misc]
    return [low.arrays.as_dtype(part, low.dtype(out)) for part, out in zip(parts, op.outs)]
