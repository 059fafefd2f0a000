"""Calls into Python. A tape of one item has the operands, and room for the results."""

from __future__ import annotations

from s2sad.backend.native.callbacks.callback import call_back
from s2sad.backend.native.loops.affine import listed
from s2sad.backend.native.loops.code import Line
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.ir.nodes import UNDEFINED, Op, Var
from s2sad.ir.types import Array, Shape


@lowers(call_back)
def _call_back(low: LoopLowering, op: Op, *operands: Var, site: int) -> None:
    if op.primitive.writes:
        low.before_writing({low.regions.of(operands[0])})
        if not low.array(operands[0]).is_affine:
            raise Obstacle("Python would write to a copy of this view")
    kinds = [_kind(low, var) for var in (*operands, *op.outs)]
    blanks = [
        f"nt.undefined({_kind(low, out)})" if isinstance(out.type, Array) else low.handed(UNDEFINED, out)
        for out in op.outs
    ]
    fields = [*(_passed(low, var) for var in operands), *blanks]
    record = low.arrays.type_named(f"nt.Tape({', '.join([*kinds, 'region=-2'])})", "Tape")
    tape = low.code.own(f"nt.new_tape(pool, {record})", "call")
    low.code.do(f"nt.reserve({tape}, 1)")
    low.code.do(f"nt.push({tape}, {listed(fields)})")
    low.code.do(f"nt.call_back({site}, {tape})")
    for position, out in enumerate(op.outs, len(operands)):
        name = low.code.name(out.name)
        low.code.add(Line(f"{name} = nt.item({tape}, 0)" + f"[{position}]" * (len(kinds) > 1), [name]))
        if isinstance(out.type, Array):  # Python keeps it only until the next call.
            lent = low.arrays.described(name, out.type.dtype, out.type.ndim, None, gapped=True)
            low.values[out] = low.arrays.copy(lent, low.regions.of(out), out.name)
        else:
            low.bind(out, name)


def _kind(low: LoopLowering, var: Var) -> str:
    if isinstance(var.type, Array):
        return low.arrays.array_type(var.type.dtype, var.type.ndim, None, gapped=True)
    return low.type_text(var)


def _passed(low: LoopLowering, var: Var) -> str:
    if isinstance(var.type, Array):
        return low.arrays.passed(low.array(var))
    return listed(low.sizes(var)) if isinstance(var.type, Shape) else str(low.value(var))
