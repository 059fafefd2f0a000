"""Sum an adjoint down to its shape in one step.

unbroadcast(unbroadcast(d_z, y.shape), x.shape)   ->   unbroadcast(d_z, x.shape)
"""

from __future__ import annotations

from collections import Counter

from s2sad.analysis.memory import Memory
from s2sad.ir.nodes import Function, Op, Var, all_blocks, inputs_of, variables
from s2sad.ir.types import Array
from s2sad.runtime import arrays


def merge_sums(function: Function, memory: Memory) -> bool:
    """Only where nothing else uses the first sum, which would otherwise be made twice."""
    if not any(isinstance(op, Op) and op.function is arrays.unbroadcast for op in memory.time):
        return False
    blocks, changed = all_blocks(function.body), False
    uses = Counter(var for block in blocks for var in variables(block.results))
    uses.update(var for block in blocks for statement in block.body for var in inputs_of(statement))
    for block in blocks:
        sources: dict[Var, Var] = {}
        for op in block.body:
            if isinstance(op, Op) and op.function is arrays.unbroadcast and isinstance(op.args[0], Var):
                if op.args[0] in sources and uses[op.args[0]] == 1 and isinstance(op.out.type, Array):
                    op.args, changed = (sources[op.args[0]], op.args[1]), True
                if isinstance(op.args[0].type, Array) and not memory.is_written(op.args[0]):
                    sources[op.out] = op.args[0]
    return changed
