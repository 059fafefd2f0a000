"""Numba wraps integers at 64 bits and Python does not, so code from an `@njit` function checks for it."""

from __future__ import annotations

import operator
from typing import cast

from s2sad.errors import UnsupportedError
from s2sad.frontend.control import branches
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.ir.nodes import Operand, Var

GROWING = (operator.add, operator.sub, operator.mul, operator.pow, operator.lshift)
"""The operations by which an integer can outgrow 64 bits."""


_WRAPS = "This integer passes 64 bits, where Numba wraps it. Compute with np.int64 or np.uint64 instead."


def refuse_wrapping(ev: Evaluator, integer: Var) -> None:
    if ev.env.frame.real.__code__ in ev.world.jitted:
        test = _has_overflowed(ev.ir, integer)
        branches.branch(
            ev, test, lambda: branches.throw(ev.ir, ev.call(UnsupportedError, (_WRAPS,))), lambda: None
        )


def _has_overflowed(ir: Emitter, result: Var) -> Operand:
    """Whether an integer has passed 64 bits; False where it plainly cannot, as for `i * n + j`."""
    op = ir.integers.definitions[result]
    if _is_small(ir, result) or (op.function in GROWING[:2] and any(_is_small(ir, x) for x in op.args)):
        return False
    above, below = ir.emit(operator.gt, result, 2**63 - 1), ir.emit(operator.lt, result, 1 - 2**63)
    return ir.emit(operator.or_, above, below)


def _is_small(ir: Emitter, value: Operand, depth: int = 4) -> bool:
    """Whether it is made of sizes, loop indices and small constants, in a few steps."""
    if type(value) is not Var:
        return bool(abs(cast(int, value)) < 2**16)
    op = ir.integers.definitions.get(value)
    if op is None or op.function not in GROWING:
        return value in ir.integers.counts
    return depth > 0 and op.function in GROWING[:3] and all(_is_small(ir, x, depth - 1) for x in op.args)
