"""Random draws, by the routines of `routines/draws.py`."""

from __future__ import annotations

from s2sad.backend.native.callbacks.draws import draw
from s2sad.backend.native.loops.form.nodes import Apply, Expression
from s2sad.backend.native.loops.form.types import FLOAT64, INT64
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.operations.table import lowers
from s2sad.ir.nodes import Op, Operand


@lowers(draw)
def _draw(low: LoopLowering, op: Op, *operands: Operand, routine: str, kinds: str) -> Expression:
    given = [low.number(x, INT64 if kind == "i" else FLOAT64) for x, kind in zip(operands, f"i{kinds}")]
    low.code.do("fence")  # The order of the draws is the order of the statements.
    return low.code.let(Apply(routine, tuple(given), low.dtype(op.out)), "drawn", needed=True)
