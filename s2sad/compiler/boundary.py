"""Where generated code meets the caller's memory: arguments stay as they were, and results are private."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.autodiff.layouts import shows_layout, visible_layouts
from s2sad.ir.nodes import Block, Function, Op, Role, Var, operations, type_of, variables
from s2sad.ir.rewrite import clone
from s2sad.ir.types import Array, Numeric, is_inexact
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays

Overlaps = Callable[[Sequence[Any]], bool]


def with_private_arguments(function: Function, arguments: Sequence[bool]) -> tuple[Function, Overlaps | None]:
    """The function, working on a copy of each floating-point argument that it writes to.

    The test that comes with it says whether copies of the inputs would not do: one that is written shares
    memory with another, or one has gaps, so that `x.ravel()` is a copy where its copy's would be a view.
    """
    memory = Memory(function)
    held = [k for k, var in enumerate(function.params) if isinstance(var.type, (Array, Numeric))]
    written = [k for k in held if memory.is_written(function.params[k])]
    shown = [x for op in operations(function.body) if shows_layout(op, memory) for x in variables(op.args)]
    shown += visible_layouts(function, memory, []) if shown else ()
    dense = [k for k in held if any(memory.may_alias(function.params[k], var) for var in shown)]
    if not written and not dense:
        return function, None
    function = clone(function)
    builder = Builder(Role.RULE)
    copied = [k for k in written if arguments[k] and is_inexact(function.params[k].type)]
    for k in copied:
        inner = function.params[k]
        function.params[k] = Var(inner.type, inner.name)
        builder.emit(np.copy, function.params[k])
        builder.block.body[-1].outs = [inner]
    function.body.body[:0] = builder.block.body
    pairs = [(j, k) for j in written for k in held if k != j and (k > j or k not in written)]

    def overlaps(inputs: Sequence[Any]) -> bool:
        has_gaps = any(isinstance(inputs[k], np.ndarray) and not inputs[k].flags.forc for k in dense)
        return has_gaps or any(_share(inputs[j], inputs[k]) for j, k in pairs)

    return function, overlaps if pairs or dense else None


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
