"""The passes, in order. Each changes a function in place, and says whether it did anything."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from s2sad.analysis.memory import AliasClass, Memory
from s2sad.ir.calls import Call, callees, calls_in
from s2sad.ir.nodes import Function, Op
from s2sad.ir.rewrite import clone
from s2sad.ir.verifier import verify
from s2sad.optimize.copies import remove_copies
from s2sad.optimize.dead_code import remove_dead_code
from s2sad.optimize.hoisting import hoist_invariants
from s2sad.optimize.parameters import without_unused_parameters
from s2sad.optimize.promotion import promote_elements
from s2sad.optimize.simplify import simplify
from s2sad.optimize.stores import merge_stores
from s2sad.optimize.sums import merge_sums
from s2sad.optimize.tapes import share_fields
from s2sad.optimize.zero_branches import skip_zero_adjoints

Pass = Callable[[Function, Memory], bool]
Groups = tuple[tuple[int, ...], ...]

# Copies go last: an unused read of an array would otherwise make its copy look needed.
_CLEAN: tuple[Pass, ...] = (simplify, remove_dead_code, remove_copies)
# Hoisting shows which indices are invariant.
_LOOPS: tuple[Pass, ...] = (hoist_invariants, promote_elements, skip_zero_adjoints)


def is_enabled() -> bool:
    return os.environ.get("S2SAD_OPTIMIZE") != "0"


def optimize(function: Function) -> Function:
    """An optimised copy of the function and its callees.

    A callee that writes to an array is optimised apart for the calls that may pass it twice: `f(a, a[1:])`.
    """
    made: dict[tuple[Call, Groups], Call] = {}
    pending: list[tuple[Call, Groups]] = []

    def with_callees_chosen(original: Function) -> Function:
        runner = _Runner(clone(original))
        _run_passes(runner)
        for op, target in list(calls_in(runner.function.body)):
            runner.memory = runner.memory or Memory(runner.function)
            shared = tuple(sorted({*target.callee.shared, *_shared_operands(op, runner.memory)}))
            if not target.is_optimized or shared != target.callee.shared:
                if (target, shared) not in made:
                    made[target, shared] = Call()
                    pending.append((target, shared))
                op.primitive = made[target, shared]
        return runner.function

    function = with_callees_chosen(function)
    for target, shared in pending:
        made[target, shared].define(with_callees_chosen(replace(target.callee, shared=shared)))
    if pending and is_enabled():
        function = without_unused_parameters(function)
    for target in callees(function) if pending else ():
        target.is_optimized = True
    return function


def _shared_operands(op: Op, memory: Memory) -> list[tuple[int, ...]]:
    """The groups of a call's operands that may hold the same memory, where the callee writes to it.

    A list is a group by itself if two of its fields may.
    """
    holders: dict[AliasClass, list[int]] = defaultdict(list)
    for (position, _), alias_class in memory.parts(op.args).items():
        holders[alias_class].append(position)
    groups = (holders[each] for each in memory.written_by(op))
    return [tuple(dict.fromkeys(group)) for group in groups if len(group) > 1]


def _run_passes(runner: _Runner) -> None:
    if not is_enabled():
        runner.run(remove_dead_code)
        return
    runner.run(simplify, remove_dead_code)
    # With `b = a.copy()` gone, `b[0]` and `a[0]` are a common subexpression, so clean up again.
    if runner.run(remove_copies, share_fields, *_LOOPS):
        runner.run(*_CLEAN)
    if runner.run(merge_stores, merge_sums):
        runner.run(remove_dead_code)


class _Runner:
    """Keeps the analysis of memory for as long as no pass changes the function."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self.memory: Memory | None = None
        self.verifying = os.environ.get("S2SAD_VERIFY") == "1"
        if self.verifying:
            verify(function, "lowering or a transform")

    def run(self, *passes: Pass) -> bool:
        changed = False
        for run in passes:
            self.memory = self.memory or Memory(self.function)
            if run(self.function, self.memory):
                changed, self.memory = True, None
                if self.verifying:
                    verify(self.function, run.__name__)
        return changed
