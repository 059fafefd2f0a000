"""Lengths at which a derivative needs more care than native code takes."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.backend.native.loops.form.building import apply
from s2sad.backend.native.loops.form.nodes import Expression, Index
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.lowering import EXPENSIVE, LoopLowering
from s2sad.backend.native.loops.numbers import literal
from s2sad.backend.native.loops.values import View
from s2sad.backend.native.operations.elementwise import mapped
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


@lowers(kinks.off_kinks)
def _off_kinks(low: LoopLowering, op: Op, point: Operand) -> Any:
    """A run that moves the point is left to Python."""
    return mapped(low, op.out, [point], [low.dtype(op.out)], lambda x: x)


@lowers(lengths.nonzero_norm)
def _nonzero_norm(low: LoopLowering, op: Op, x: Operand, norm: Operand, axis: Any = None) -> View:
    """It gives up where the squares were out of range: if the norm is, and yet an element is not zero."""
    view, norms, dtype = low.array(x), low.array(norm), low.dtype(op.out)
    axes = reduced_axes(view.ndim, axis) if view.ndim else ()
    kept = [k for k in range(view.ndim) if k not in axes]
    view, least, infinity = view.permuted([*kept, *axes]), lengths.least_norm(dtype), literal(np.inf, dtype)

    def element(at: Index) -> Expression:
        y = low.code.let(low.arrays.element(norms, at, dtype))
        outer = at if len(at) == len(kept) else tuple(at[k] for k in kept)
        with (
            low.code.when(quote("(y <= least) | (y == inf)", y=y, least=literal(least, dtype), inf=infinity)),
            low.integers.nest(view.shape[len(kept) :]) as inner,
        ):
            low.code.check(apply("equal", low.arrays.element(view, outer + inner), literal(0, view.dtype)))
        return apply("choose", quote("y == 0.0", y=y), infinity, y)

    return low.arrays.formula(dtype, norms.shape, element, norms, view, cost=EXPENSIVE)
