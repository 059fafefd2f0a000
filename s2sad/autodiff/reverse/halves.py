"""Calls in reverse mode. The callee becomes a forward half that fills tapes, and a backward half.

    y = call step(u, dt)   ->   y = call step_forward(u, dt, tape)
                                d_dt = call step_backward(d_y, d_u, tape)

A number's adjoint is a result of the backward half. An array's is an accumulator, which that adds to in
place, so that a callee that reads `u[i]` costs O(1). The outermost function makes the tapes.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from s2sad.analysis.activity import Activity
from s2sad.analysis.memory import Memory
from s2sad.autodiff.reverse.saved_arrays import SavedArrays
from s2sad.autodiff.signatures import Signature, is_active_call, signature_of
from s2sad.ir.calls import Call, callees, calls_in, is_recursive
from s2sad.ir.nodes import Block, Function, Op, Var, blocks_of, inputs_of, operations
from s2sad.ir.rewrite import free_variables, replace_uses
from s2sad.ir.types import Array, Stack, Type
from s2sad.rules.symbolic import Builder
from s2sad.runtime import lists


class Interface(NamedTuple):
    """How derivatives pass to and from the halves. Each is a list of positions."""

    shadows_in: list[int]
    """The parameters whose shadows the forward half takes, since it alone knows which array is which."""
    shadows_out: list[int]
    """The results whose shadows it gives."""
    invariants: list[int]
    """The parameters that the backward half takes again: those that a recursion hands on unchanged."""
    cotangents: list[int]
    """The results whose adjoints it takes next."""
    accumulators: list[int]
    """The parameters whose accumulators it takes last."""
    adjoints: list[int]
    """The parameters whose adjoints it gives."""


@dataclass(eq=False)
class CalleeHalves:
    interface: Interface
    types: list[Type]
    """Those of the callee's parameters."""
    forward: Call = field(default_factory=Call)
    backward: Call = field(default_factory=Call)


HalvesOf = Callable[[Signature], CalleeHalves]


def is_carried(var: Any, memory: Memory, activity: Activity) -> bool:
    """Whether the forward sweep has the shadow of an array, or those of a list's arrays, beside it."""
    if type(var) is not Var:
        return False
    if isinstance(var.type, Stack):
        return bool(activity.shadowed_fields(var))
    return activity.has_shadow(var) and (memory.class_of(var).merged or memory.class_of(var).listed)


def interface_of(callee: Function, signature: Signature, memory: Memory, activity: Activity) -> Interface:
    made, count = Interface([], [], _invariants(callee, signature.target), [], [], []), len(callee.params)
    in_parts = _used_in_parts(callee.body)
    for k, var in enumerate(callee.params):
        if not signature.is_active(k):
            continue
        if carried := is_carried(var, memory, activity):
            made.shadows_in.append(k)
        if isinstance(var.type, Stack):
            made.accumulators.extend([k] * bool(activity.value_fields(var)))
        elif isinstance(var.type, Array) and (var in in_parts or memory.is_written(var)):
            made.accumulators.extend([k] * (not carried))
        else:
            made.adjoints.append(k)
    for k, result in enumerate(callee.body.results):
        if signature.is_active(count + k):
            is_shared = signature.is_written(count + k) and is_carried(result, memory, activity)
            (made.shadows_out if is_shared else made.cotangents).append(k)
    return made


def _invariants(callee: Function, target: Call) -> list[int]:
    recursions = [
        op for op, inner in calls_in(callee.body) if is_recursive(inner) and target in callees(inner.callee)
    ]
    return [
        k
        for k, var in enumerate(callee.params)
        if recursions and all(_hands_on(op, target, k, var) for op in recursions)
    ]


def _hands_on(op: Op, target: Call, position: int, var: Var) -> bool:
    return op.args[position] is var if op.primitive is target else any(arg is var for arg in op.args)


def _used_in_parts(body: Block) -> set[Var]:
    """What is indexed, handed on, or used in a nested block. The rest gets its adjoint in one piece."""
    found: set[Var] = set()
    for each in body.body:
        for inner in blocks_of(each):
            found.update(free_variables(inner))
        if not isinstance(each, Op) or each.function is operator.getitem or not each.makes_memory:
            found.update(inputs_of(each))
    return found


class Site(NamedTuple):
    """A call that now goes to a forward half, with the operands and results that it had."""

    halves: CalleeHalves
    args: tuple[Any, ...]
    outs: list[Var]


class Sites(dict[Op, Site]):
    """The active calls of one function."""

    def __init__(self, halves_of: HalvesOf, activity: Activity, saved_arrays: SavedArrays) -> None:
        super().__init__()
        self._halves_of, self._activity, self._saved_arrays = halves_of, activity, saved_arrays

    def redirect(self, op: Op) -> Site | None:
        """Make it a call of the forward half, if it is active."""
        memory, activity = self._saved_arrays.memory, self._activity
        if not is_active_call(op, memory, activity):
            return None
        halves = self._halves_of(signature_of(op, memory, activity, self._saved_arrays.volatile))
        self[op], op.primitive = Site(halves, op.args, list(op.outs)), halves.forward
        return self[op]


class Unthreaded(NamedTuple):
    """A callee's halves, which still read their `tapes` as free variables."""

    halves: CalleeHalves
    forward: Function
    backward: Function
    tapes: list[Var]


def thread_tapes(made: list[Unthreaded], outermost: Block, tapes: Builder) -> None:
    """Pass each half the tapes that it and its callees use, and define it.

    Records come off in the reverse of the order in which they went on, so one tape serves all of one type.
    """
    needs: dict[CalleeHalves, dict[Any, None]] = {
        each.halves: dict.fromkeys(tape.type for tape in each.tapes) for each in made
    }
    owners = {target: each.halves for each in made for target in (each.halves.forward, each.halves.backward)}

    def calls(block: Block) -> list[tuple[Op, CalleeHalves]]:
        return [(op, owners[op.primitive]) for op in operations(block) if op.primitive in owners]

    called = {each.halves: dict.fromkeys(inner for _, inner in calls(each.forward.body)) for each in made}
    count = -1
    while count != (count := sum(map(len, needs.values()))):
        for halves in reversed(called):
            for inner in called[halves]:
                needs[halves] |= needs[inner]

    def hand_on(block: Block, own: dict[Any, Var]) -> None:
        for op, inner in calls(block):
            op.args += tuple(own[type_] for type_ in needs[inner])

    for each in made:
        for target, half in ((each.halves.forward, each.forward), (each.halves.backward, each.backward)):
            own = {type_: Var(type_, "tape") for type_ in needs[each.halves]}
            replace_uses(half.body, {tape: own[tape.type] for tape in each.tapes})
            hand_on(half.body, own)
            half.params += own.values()
            target.define(half)
    types = dict.fromkeys(type_ for _, inner in calls(outermost) for type_ in needs[inner])
    own = {type_: tapes.emit(lists.new_list, fields=type_.fields) for type_ in types}
    for tape in own.values():
        tape.name = "tape"
    hand_on(outermost, own)
