"""What a transform must know of a call to differentiate the callee by itself.

The calls that agree in this share one derivative: `step(u, dt)` needs a second only if `dt` is active in one
call and constant in another, say. The calls of a recursion share one even then, and pass zeros.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from s2sad.analysis.activity import Activity, Port
from s2sad.analysis.memory import AliasClass, Memory, Part, passed_by
from s2sad.ir.calls import Call, calls_in, is_recursive
from s2sad.ir.nodes import Function, Op, type_of
from s2sad.ir.types import Stack


class Signature(NamedTuple):
    target: Call
    active: frozenset[Port]
    written: frozenset[tuple[Part, bool]]
    """The memory that the caller writes to, and whether it may do so after the call."""
    laid_out: frozenset[Part]
    """The memory whose layout matters to the caller."""
    volatile: frozenset[Part]
    """In reverse mode, the memory that may change between the two sweeps."""
    plain: frozenset[int]
    """The positions where zeros can stand in: numbers, and arrays that the callee only reads or makes."""

    def joined(self, other: Signature) -> Signature | None:
        """One that serves the calls of both, if there is one."""
        if (self.target, self.written, self.laid_out) != (other.target, other.written, other.laid_out):
            return None
        if not (self.plain & other.plain).issuperset(position for position, _ in self.active ^ other.active):
            return None
        return self._replace(active=self.active | other.active, volatile=self.volatile | other.volatile)

    def is_active(self, position: int) -> bool:
        return any(port[0] == position for port in self.active)

    def is_written(self, position: int) -> bool:
        return any(((position, 0), later) in self.written for later in (False, True))


def signature_of(
    op: Op, memory: Memory, activity: Activity, volatile: Collection[AliasClass] | None
) -> Signature:
    """`volatile` is what may change outside the caller between the sweeps, or None in forward mode."""
    assert type(op.primitive) is Call
    values, summary = (*op.args, *op.outs), passed_by(op)
    parts = memory.parts(values)
    entangled = {
        position
        for each in summary
        for position, k in each.parts
        if k or each.written or each.merged or each.listed or each.layout_matters or each.parts[1:]
    }
    entangled |= {k for k, x in enumerate(values) if isinstance(type_of(x), Stack)}
    # The tangent of `a + 1` is `d_a` itself. If the callee may keep that in a list, it must know to copy it.
    keeps = volatile is None and any(each.written and each.listed for each in summary)
    told = {
        part: x for part, x in parts.items() if part[0] in entangled or (keeps and part[0] < len(op.args))
    }
    told = {part: each for part, each in told.items() if each.writes}
    changing = (
        part
        for part, x in parts.items()
        if volatile is not None and (x in volatile or memory.may_change(x, op))
    )
    return Signature(
        op.primitive,
        frozenset(activity.active_ports(values)),
        frozenset((part, memory.may_change(each, op)) for part, each in told.items()),
        frozenset(part for part, each in told.items() if each.layout_matters),
        frozenset(changing),
        frozenset(range(len(values))) - entangled,
    )


class Signatures:
    """Those that one transform makes derivatives for."""

    def __init__(self, level: int, *, is_reverse: bool) -> None:
        self._level, self._is_reverse = level, is_reverse
        self._chosen: dict[Call, list[Signature]] = defaultdict(list)

    def serving(self, signature: Signature) -> Signature:
        """The signature itself, or for a recursive callee, one that suits its own calls too."""
        if not is_recursive(signature.target):
            return signature
        if (found := self._find(signature)) is None:
            for each in self._widened(signature):
                self._chosen[each.target].append(each)
        return found or self._find(signature) or signature

    def _find(self, signature: Signature) -> Signature | None:
        return next((each for each in self._chosen[signature.target] if each.joined(signature) == each), None)

    def _widened(self, first: Signature) -> list[Signature]:
        found, pending = {first.target: first}, [first.target]
        while pending:
            signature = found[pending.pop()]
            callee = signature.target.callee
            memory, activity = analysed(callee, signature, self._level)
            volatile = volatile_in(callee, signature, memory) if self._is_reverse else None
            for op, target in calls_in(callee.body):
                if is_recursive(target) and is_active_call(op, memory, activity):
                    inner = signature_of(op, memory, activity, volatile)
                    wider = found[target].joined(inner) if target in found else inner
                    if wider not in (None, found.get(target)):
                        found[target] = wider or inner
                        pending.append(target)
        return list(found.values())


def volatile_in(callee: Function, signature: Signature, memory: Memory) -> set[AliasClass]:
    parts = memory.parts([*callee.params, *callee.body.results])
    return {parts[part] for part in signature.volatile if part in parts}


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
