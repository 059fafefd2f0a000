"""Operations that ask the library about a call. Native arrays have a layout of their own."""

from __future__ import annotations

from typing import Any

from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.loops.values import View
from s2sad.backend.native.operations.table import lowers
from s2sad.ir.nodes import Op, Operand
from s2sad.ir.primitive import Sharing
from s2sad.runtime import layouts


@lowers(layouts.laid_out_as)
def _laid_out_as(low: LoopLowering, op: Op, value: Operand, arguments: Operand, **options: Any) -> View:
    view = low.array(value)
    return low.arrays.as_dtype(view, low.dtype(op.out)) if op.sharing is Sharing.FRESH else view


@lowers(layouts.called)
def _called(low: LoopLowering, op: Op, arguments: Operand, **options: Any) -> None:
    low.code.check(False)  # The call is expected to raise, which is left to Python.
