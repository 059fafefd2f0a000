"""What a transform must know of a call to differentiate the callee by itself.

The calls that agree in this share one derivative: `step(u, dt)` needs a second only if `dt` is active in one
call and constant in another, say.
"""

from __future__ import annotations

from typing import NamedTuple

from s2sad.analysis.activity import Activity, Port
from s2sad.analysis.memory import Memory, Part, passed_by
from s2sad.ir.calls import Call
from s2sad.ir.nodes import Function, Op


class Signature(NamedTuple):
    target: Call
    active: frozenset[Port]
    written: frozenset[tuple[Part, bool]]
    """The memory that the caller writes to, and whether it may do so after the call."""
    laid_out: frozenset[Part]
    """The memory whose layout matters to the caller."""

    def is_active(self, position: int) -> bool:
        return any(port[0] == position for port in self.active)

    def is_written(self, position: int) -> bool:
        return any(((position, 0), later) in self.written for later in (False, True))


def signature_of(op: Op, memory: Memory, activity: Activity) -> Signature:
    assert type(op.primitive) is Call
    values, count = (*op.args, *op.outs), len(op.args)
    parts = memory.parts(values)
    # What becomes of an array that the callee made is no concern of the callee's.
    new = {each.parts[0] for each in passed_by(op) if len(each.parts) == 1 and each.parts[0] >= (count, 0)}
    new = {part for part in new if not part[1] and (part[0], 1) not in parts}
    shared = {part: each for part, each in parts.items() if each.writes and part not in new}
    return Signature(
        op.primitive,
        frozenset(activity.active_ports(values)),
        frozenset((part, memory.may_change(each, op)) for part, each in shared.items()),
        frozenset(part for part, each in shared.items() if each.layout_matters),
    )


def analysed(callee: Function, signature: Signature, level: int) -> tuple[Memory, Activity]:
    """The analyses of a callee, made to agree with its caller's on all that passes between them."""
    memory, values = Memory(callee), [*callee.params, *callee.body.results]
    parts = memory.parts(values)
    for passed in memory.passed(callee):
        parts[passed.parts[0]].merged |= passed.merged
    for part, later in signature.written:
        if part in parts:
            memory.add_outside_write(parts[part], later=later)
            parts[part].layout_matters |= part in signature.laid_out
    return memory, Activity.within_call(callee, memory, signature.active, level)


def is_active_call(op: Op, memory: Memory, activity: Activity) -> bool:
    """Whether it gives something that carries a derivative, or writes to something that does."""
    written = set(memory.written_by(op))
    changed = (x for x in op.args if written and not written.isdisjoint(memory.parts([x]).values()))
    return activity.is_active([*op.outs, *changed])
