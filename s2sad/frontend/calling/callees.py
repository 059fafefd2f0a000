"""Lowering the body of a function by itself, as the callee of a `Call`."""

from __future__ import annotations

import contextlib
from collections.abc import Container, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.control import raising
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment, Region
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import Cell, Frame
from s2sad.ir.calls import Call, calls_in
from s2sad.ir.nodes import UNDEFINED, Block, Function, Op, Operand, Var, operations, variables
from s2sad.ir.rewrite import free_variables, replace_uses
from s2sad.ir.types import Array, Scalar, Type
from s2sad.runtime import markers
from s2sad.runtime.matrices import may_be_overwritten

_ONLY_INLINE = (
    *(markers.from_snapshots, markers.recompute_from, markers.recompute_to, markers.inverting),
    may_be_overwritten,
)
"""Markers that speak of the code round them."""


@dataclass(eq=False)
class Callee:
    """While it is lowered, its body reads its callers' variables. They become parameters at the end."""

    name: str
    params: list[Var] = field(default_factory=list)
    body: Block = field(default_factory=Block)
    target: Call = field(default_factory=Call)
    captured: list[Var] = field(default_factory=list)
    has_effects: bool = False


class Callees:
    """Those of one attempt at lowering that are not finished."""

    def __init__(self, ev: Evaluator) -> None:
        self._ev = ev
        self._waiting: list[Callee] = []
        """Lowered, but in a recursion with one that is not."""

    @contextlib.contextmanager
    def lowering(self, callee: Callee, frame: Frame) -> Iterator[Region]:
        """A region for the callee's body, which knows nothing of the place that it is called from."""
        env, ir = self._ev.env, self._ev.ir
        outer, effects = (env.facts, env.loop_memo), ir.effects
        env.facts, env.loop_memo, frame.callers = {}, None, ()
        try:
            with env.new_region() as region:
                region.repeats = True
                yield region
        finally:
            env.facts, env.loop_memo = outer
        callee.body, callee.has_effects, ir.effects = region.block, ir.effects > effects, effects
        if any(op.function in _ONLY_INLINE for op in operations(callee.body)):
            raise NotStatic(f"`{callee.name}` checkpoints a loop, or lets a library overwrite an array")

    def emit(self, callee: Callee, operands: Sequence[Operand], outs: list[Var]) -> None:
        ir = self._ev.ir
        operands = [self.defined(x, param.type) for x, param in zip(operands, callee.params, strict=True)]
        ir.add(Op(callee.target, (*operands, *callee.captured), {}, outs, ir.origin, ir.role))
        ir.effects += callee.has_effects
        ir.written += [None, *variables([*operands, *callee.captured])]

    def defined(self, operand: Operand, type_: Type) -> Operand:
        """Something of the right type in the place of a value that nothing will look at."""
        if operand is UNDEFINED and isinstance(type_, Array):
            return self._ev.ir.emit(np.zeros, (0,) * type_.ndim, dtype=type_.dtype)
        return type_.cls(0) if operand is UNDEFINED and isinstance(type_, Scalar) else operand

    def finish(self, callee: Callee) -> None:
        """Define it, with all that waited for it; unless it calls one that is still being lowered."""
        self._waiting.append(callee)
        waiting = {each.target: each for each in self._waiting}
        group, inner = [callee], dict[Callee, list[tuple[Op, Callee]]]()
        for each in group:
            open_calls = [(op, target) for op, target in calls_in(each.body) if not target.is_defined]
            if any(target not in waiting for _, target in open_calls):
                return
            inner[each] = [(op, waiting[target]) for op, target in open_calls]
            group += {other: None for _, other in inner[each] if other not in group}
        self._waiting = [each for each in self._waiting if each not in group]
        _close(inner)


def _close(group: dict[Callee, list[tuple[Op, Callee]]]) -> None:
    """Make parameters of the variables that each callee reads from outside, or needs for its own calls."""
    count = -1
    while count != (count := sum(len(each.captured) for each in group)):
        for each, calls in group.items():
            for op, other in calls:
                op.args = (*op.args[: len(other.params)], *other.captured)
            each.captured = [*dict.fromkeys([*each.captured, *free_variables(each.body)])]
            each.captured = [var for var in each.captured if var not in each.params]
    for each in group:
        stand_ins = {var: Var(var.type, var.name) for var in each.captured}
        replace_uses(each.body, stand_ins)
        each.target.define(Function(each.name, [*each.params, *stand_ins.values()], each.body))


@contextlib.contextmanager
def falling_back(env: Environment, hint: tuple[str, Hashable], dearer: Container[str] = ()) -> Iterator[None]:
    """If what is within cannot be lowered, start again with this hint, whose detail is the reason.

    Other hints come first, unless they are of the `dearer` kinds.
    """
    try:
        yield
    except NotStatic as error:
        kind = new_hint_kind(error, env.hints)
        is_a_case = env.flow.retreat is not None and env.flow.retreat[1] == raising.CASE
        if kind not in dearer if kind else env.heap.is_stale or is_a_case:
            raise
        raise Retry(error.why, (hint, (error.why, error.calls))) from None


def new_hint_kind(error: NotStatic, hints: Mapping[tuple[str, Hashable], Any]) -> str | None:
    """The kind of the hint with which lowering will start again, if it will."""
    hint = error.hint if isinstance(error, Retry) else None
    return hint[0][0] if hint and hints.get(hint[0]) != hint[1] else None


def name_of(frame: Frame) -> str:
    return str(getattr(frame.node, "name", "function")).strip("_") or "function"


def parameters_of(frame: Frame) -> list[str]:
    scope = frame.scope
    return [*dict.fromkeys([*scope.positional, *scope.keyword_only, *sorted(scope.parameters)])]


def is_own(cell: Cell, frame: Frame) -> bool:
    return cell in (frame.live, frame.pending, frame.result) or frame.cells.get(cell.name) is cell


def setting_of(ir: Emitter, env: Environment) -> Hashable:
    """What else, besides its arguments, decides how a call is lowered."""
    return (
        env.quiet,
        repr(env.flow.reporting),
        env.flow.outputs,
        ir.modes,
        tuple(env.active_rules),
    )
