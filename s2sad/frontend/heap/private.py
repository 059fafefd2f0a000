"""Working on copies of the arrays that come from outside, so that a run can be repeated or given up."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.frontend.heap.tables import copy_into
from s2sad.ir.nodes import Block, Op, Role, Var
from s2sad.ir.primitive import Constant, Primitive
from s2sad.ir.rewrite import replace_uses
from s2sad.ir.types import Stack
from s2sad.rules.core.effects import READING
from s2sad.rules.symbolic import Builder
from s2sad.runtime import state

LEAVE = Primitive(state.leave, lambda *operands: (), Constant(), effect=True, form=READING)


def written_among(inputs: Sequence[Var], memory: Memory) -> list[Var]:
    """The arrays that are written to, and the lists of arrays of which any may be."""
    return [var for var in inputs if any(each.writes for each in memory.storage(var))]


def work_on_copies(body: Block, dropped: Sequence[Var], kept: Sequence[Var], ticket: Var | None) -> None:
    """Change the code in place. The copies of `kept` are written back, and those of `dropped` are not."""
    builder, copies = Builder(Role.RULE), {var: Var(var.type, var.name) for var in (*dropped, *kept)}
    replace_uses(body, copies)
    for var, copy in copies.items():
        if isinstance(var.type, Stack):
            copy_into(builder, copy, var, np.copy)
        else:
            builder.emit(np.copy, var)
            builder.block.body[-1].outs = [copy]
    body.body[:0] = builder.block.body
    if ticket is not None:
        operands = ticket, tuple([copies[var] for var in kept]), tuple(kept), tuple(dropped)
        body.body.append(Op(LEAVE, operands, {}, [], (), Role.DERIVED))
