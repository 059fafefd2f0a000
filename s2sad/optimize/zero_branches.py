"""Skip the rest of a reverse loop's trip where a branch has left an adjoint at zero.

    d_r = 0.0 if r > cutoff else ...; d_x[i] += d_r * x[i]   ->   if not r > cutoff: d_x[i] += ... * x[i]

The rest of the block goes into both arms, where folding removes most of one copy.
"""

from __future__ import annotations

from s2sad.analysis.memory import Memory
from s2sad.ir.nodes import Block, Function, If, Loop, Operand, Role, Var, blocks_of, operations, walk
from s2sad.ir.rewrite import clone_block, free_variables
from s2sad.ir.types import is_inexact
from s2sad.optimize.dead_code import remove_dead_code
from s2sad.optimize.folding import is_number
from s2sad.optimize.simplify import simplify

_FEWEST_SKIPPED, _MOST_COPIED = 5, 120


def skip_zero_adjoints(function: Function, memory: Memory) -> bool:
    loops = [loop for loop in memory.time if isinstance(loop, Loop) and loop.go is None]
    return sum(map(_split, reversed(loops))) > 0


def _size(block: Block) -> int:
    return sum(1 for _ in walk(block))


def _split(loop: Loop) -> bool:
    block = loop.body
    for position, branch in enumerate(block.body):
        if not isinstance(branch, If) or len(block.body) - position > _MOST_COPIED:
            continue
        rest = Block(block.body[position + 1 :], block.results)
        if any(_mostly_vanishes(rest, branch, arm) for arm in blocks_of(branch)):
            for arm in blocks_of(branch):
                copy = clone_block(rest, dict(zip(branch.outs, arm.results, strict=True)))
                arm.body, arm.results = [*arm.body, *copy.body], copy.results
            branch.outs = [Var(param.type, param.name) for param in loop.params]
            block.body, block.results = block.body[: position + 1], list(branch.outs)
            return True
    return False


def _mostly_vanishes(rest: Block, branch: If, arm: Block) -> bool:
    pairs = zip(branch.outs, arm.results, strict=True)
    zeros: dict[Var, Operand] = {out: x for out, x in pairs if is_inexact(out.type) and is_number(x, 0)}
    if not zeros or not _FEWEST_SKIPPED <= _size(rest) <= _MOST_COPIED:
        return False
    if any(op.role in (Role.USER, Role.QUIET) for op in operations(rest)):
        return False
    copy = clone_block(rest, zeros)
    trial = Function("", free_variables(copy), copy)
    for run in (simplify, remove_dead_code) * 2:
        run(trial, Memory(trial))
    return 3 * _size(trial.body) <= _size(rest)
