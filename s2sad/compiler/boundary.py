"""Where generated code meets the caller's memory: arguments stay as they were, and results are private."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from s2sad.analysis.memory import Memory
from s2sad.autodiff.layouts import shows_layout, visible_layouts
from s2sad.errors import NotStatic
from s2sad.frontend.heap.private import work_on_copies, written_among
from s2sad.ir.calls import all_operations
from s2sad.ir.nodes import Block, Function, Op, Var, operations, type_of, variables
from s2sad.ir.rewrite import clone
from s2sad.ir.types import Array, Numeric, Stack, is_inexact
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, state

Overlaps = Callable[[Sequence[Any]], bool]


def with_private_arguments(
    function: Function, arguments: Sequence[bool], shared: Sequence[bool] = ()
) -> tuple[Function, Overlaps | None]:
    """The function, working on a copy of each floating-point argument that it writes to.

    If it leaves state behind, it works on copies of the other arrays too, and those are part of that state.
    `shared` marks the lists of arrays that come from arguments and from elsewhere alike.

    The test that comes with it says whether copies of the inputs would not do: one that is written shares
    memory with another, or one has gaps, so that `x.ravel()` is a copy where its copy's would be a view.
    """
    memory, params = Memory(function), function.params
    held = [k for k, var in enumerate(params) if isinstance(var.type, (Array, Numeric))]
    listed = [k for k, var in enumerate(params) if isinstance(var.type, Stack) and memory.storage(var)]
    written = list(map(params.index, written_among(params, memory)))
    shown = [x for op in operations(function.body) if shows_layout(op, memory) for x in variables(op.args)]
    shown += visible_layouts(function, memory, []) if shown else ()
    dense = [k for k in held if any(memory.may_alias(params[k], var) for var in shown)]
    # A function that is differentiated within this one may have its copies already.
    kept, dropped = ([params.index(x) for op in _leaving(function) for x in op.args[k]] for k in (2, 3))
    changed = [*written, *kept, *dropped]
    if not changed and not dense:
        return function, None
    if any(shared[k] for k in changed if shared):
        raise NotStatic("arrays that are written to belong both to arguments and to other objects")
    dense += [k for k in (*kept, *dropped) if k in held and shown]
    is_stateful = leaves_state(function) or not set(written).isdisjoint(listed)
    to_drop = [k for k in written if arguments[k] and is_inexact(params[k].type)]
    to_keep = [k for k in written if is_stateful and k not in to_drop]
    function, kept = clone(function), [*kept, *to_keep]
    own = function.params
    work_on_copies(
        function.body, [own[k] for k in to_drop], [own[k] for k in to_keep], own[-1] if to_keep else None
    )
    pairs = [(j, k) for j in changed if j in held for k in held if k != j and (k > j or k not in changed)]

    def overlaps(inputs: Sequence[Any]) -> bool:
        has_gaps = any(isinstance(inputs[k], np.ndarray) and not inputs[k].flags.forc for k in dense)
        if has_gaps or any(_share(inputs[j], inputs[k]) for j, k in pairs):
            return True
        if any(not array.flags.writeable for array in _arrays(inputs, kept)):
            return True
        others = [k for k in (*held, *listed) if k not in changed]
        return bool(listed and changed) and _any_shared(_arrays(inputs, changed), _arrays(inputs, others))

    return function, overlaps if pairs or dense or kept or (listed and changed) else None


def _arrays(inputs: Sequence[Any], positions: Iterable[int]) -> list[Any]:
    found = [x for k in positions for x in (inputs[k] if type(inputs[k]) is list else (inputs[k],))]
    return [each for each in found if type(each) is np.ndarray]


def _any_shared(written: Sequence[Any], others: Sequence[Any]) -> bool:
    """Whether the bytes that one of the written arrays spans meet those of any other array."""
    if all(array.base is None for array in (*written, *others)):
        own = set(map(id, written))
        return len(own) < len(written) or not own.isdisjoint(map(id, others))
    groups = ((written, True), (others, False))
    spans = sorted((*byte_bounds(x), is_written) for group, is_written in groups for x in group if x.size)
    end = written_end = 0
    for start, stop, is_written in spans:
        if start < (end if is_written else written_end):
            return True
        end, written_end = max(end, stop), max(written_end, stop * is_written)
    return False


def _share(first: Any, second: Any) -> bool:
    if not np.may_share_memory(first, second):
        return False
    try:
        return bool(np.shares_memory(first, second, max_work=1000))  # type: ignore[arg-type]
    except np.exceptions.TooHardError:
        return True


def with_private_results(function: Function, positions: Iterable[int]) -> Function:
    """The function, with a copy of each of these results that may be a view, an input or another result."""
    fresh = {
        var
        for statement in function.body.body
        if isinstance(statement, Op) and statement.makes_memory
        for var in statement.outs
    }
    memory, builder = Memory(function), Builder()
    results = list(function.body.results)
    for k in positions:
        result = results[k]
        if isinstance(type_of(result), (Array, Numeric)):
            others = (other for j, other in enumerate(results) if j != k and isinstance(other, Var))
            if not isinstance(result, Var) or result not in fresh or _meets(result, others, memory):
                results[k] = copy = builder.emit(arrays.snapshot, result)
                fresh.add(copy)
                copy.name = getattr(result, "name", "")
    body = Block([*function.body.body, *builder.block.body], results)
    return Function(function.name, function.params, body, function.shared)


def _meets(var: Var, others: Iterable[Var], memory: Memory) -> bool:
    return any(isinstance(other.type, (Array, Numeric)) and memory.may_alias(var, other) for other in others)


@dataclass(frozen=True)
class Lifted:
    """Where the state is among a function's results."""

    ticket: int
    """The position of the ticket among the inputs."""
    start: int
    count: int
    arrays: tuple[int, ...]
    """The inputs of which the code has changed copies. Those copies come last."""
    keeps_arrays: bool
    """Whether arrays that are left behind may also be saved for a reverse sweep."""


def _leaving(function: Function) -> list[Op]:
    return [x for x in function.body.body if type(x) is Op and x.function is state.leave]


def leaves_state(function: Function) -> bool:
    return any(op.function is state.leave for op in all_operations(function))


def lifted(function: Function, start: int | None = None) -> tuple[Function, Lifted | None]:
    """The function with its state among its results, at `start` or else at the end."""
    if not (ops := _leaving(function)):
        return function, None
    body = [x for x in function.body.body if x not in ops]
    leaves = [leaf for op in ops for leaf in op.args[1]]
    results = list(function.body.results)
    place = len(results) if start is None else start
    results[place:place] = leaves
    made = Function(function.name, function.params, Block(body, results), function.shared)
    if leaves_state(made):
        raise NotStatic("what a function changes is written back in a loop or a branch")
    ticket, *arrays = map(function.params.index, [ops[0].args[0], *(x for op in ops for x in op.args[2])])
    return made, Lifted(ticket, place, len(leaves), tuple(arrays), start is not None)
