"""Lengths at which a derivative needs more care than native code takes."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.backend.native.loops.form.building import apply
from s2sad.backend.native.loops.form.nodes import Expression, Index
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.loops.numbers import literal
from s2sad.backend.native.loops.values import View
from s2sad.backend.native.operations.elementwise import mapped
from s2sad.backend.native.operations.reductions import reduced, without
from s2sad.backend.native.operations.table import lowers
from s2sad.ir.nodes import Op, Operand
from s2sad.rules.core.shapes import reduced_axes
from s2sad.runtime import kinks, lengths


@lowers(kinks.kink)
def _kink(low: LoopLowering, op: Op, value: Operand) -> Any:
    def checked(x: Expression) -> Expression:
        x = low.code.let(x)
        if "kinks" in low.guesses:
            low.code.check(apply("not_equal", x, literal(0, low.dtype(op.out))), "kinks")
        return x

    return mapped(low, op.out, [value], [low.dtype(op.out)], checked)


@lowers(lengths.nonzero_norm)
def _nonzero_norm(low: LoopLowering, op: Op, x: Operand, norm: Operand, axis: Any = None) -> View:
    """It gives up where the squares were out of range. The sum of the sizes tells that from a true zero."""
    view, norms, dtype = low.array(x), low.array(norm), low.dtype(op.out)
    axes = reduced_axes(view.ndim, axis) if view.ndim else ()
    sizes = low.arrays.formula(
        dtype, view.shape, lambda at: apply("absolute", low.arrays.element(view, at)), view
    )
    sums = reduced(low, sizes, axes, "add", op.out)
    sums = sums if sums.ndim == norms.ndim else without(sums, axes)

    def element(at: Index) -> Expression:
        y, total = (low.code.let(low.arrays.element(each, at, dtype)) for each in (norms, sums))
        least, infinity = literal(lengths.least_norm(dtype), dtype), literal(np.inf, dtype)
        test = "((y > least) & (y < infinity)) | (total == 0.0) | (total != total)"
        low.code.check(quote(test, y=y, total=total, least=least, infinity=infinity))
        return apply("choose", quote("y == 0.0", y=y), infinity, y)

    return low.arrays.formula(dtype, norms.shape, element, norms, sums)
