"""Record a value once.

tape.append((a, b, a)); x, y, z = tape.pop()   ->   tape.append((a, b)); x, y = tape.pop(); z = x
"""

from __future__ import annotations

from collections import defaultdict

from s2sad.analysis.memory import Memory
from s2sad.ir.nodes import Function, Op, Operand, Var, operations, variables
from s2sad.ir.rewrite import replace_uses
from s2sad.ir.types import Stack
from s2sad.runtime import lists


def share_fields(function: Function, memory: Memory) -> bool:
    """It only stops the repeated fields from being read: the removal of dead code then drops them."""
    uses: dict[Var, list[Op]] = defaultdict(list)
    if not any(type(op) is Op and op.primitive.function is lists.pop for op in memory.time):
        return False
    for op in operations(function.body):
        for var in variables(op.args):
            if isinstance(var.type, Stack):
                uses[var].append(op)
    same: dict[Var, Operand] = {}
    for tape, ops in uses.items():
        is_simple = [op.function for op in ops] == [lists.push, lists.pop]
        if not is_simple or not memory.starts_empty(memory.class_of(tape)):
            continue
        first: dict[Var, Var] = {}
        for pushed, popped in zip(ops[0].args[1], ops[1].outs, strict=True):
            if isinstance(pushed, Var) and first.setdefault(pushed, popped) is not popped:
                same[popped] = first[pushed]
    if same:
        replace_uses(function.body, same)
    return bool(same)
