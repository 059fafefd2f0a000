"""Arrays whose writes the reverse sweep undoes, so that it can read their elements again.

    for step in ...:
        for i in ...: for j in ...: force[i] += f(x[i] - x[j])    # Many reads of x,
        x += ...                                                  # and one write.

That is the better way round where an array is read in deeper loops than it is written in.
"""

from __future__ import annotations

import bisect
import itertools
import math
import operator
from collections import defaultdict

from s2sad.analysis.memory import AliasClass
from s2sad.autodiff.checkpoint.requests import Requests
from s2sad.autodiff.reverse.saved_arrays import SavedArrays
from s2sad.ir.calls import calls_in
from s2sad.ir.nodes import Block, Function, Op, Statement, Var, all_blocks, as_var, operations
from s2sad.ir.types import Array, Scalar
from s2sad.rules.core.indexing import STORES


class Undoing:
    def __init__(
        self, function: Function, saved_arrays: SavedArrays, requests: Requests, split: bool
    ) -> None:
        self.saved_arrays, self.build, self.memory = saved_arrays, saved_arrays.build, saved_arrays.memory
        self.reads: set[Op] = set()
        """The reads that can be made again because the writes after them are undone."""
        self._writes: set[Op] = set()
        self._undoers: dict[AliasClass, set[Op]] = defaultdict(set)
        self._relied_on: set[AliasClass] = set()
        if not split:
            self._choose(function, requests)

    def _choose(self, function: Function, requests: Requests) -> None:
        memory = self.memory
        passed = {
            each for op, _ in calls_in(function.body) for each in memory.parts((*op.args, *op.outs)).values()
        }
        reads: dict[AliasClass, list[Op]] = defaultdict(list)
        writes: dict[AliasClass, list[Op]] = defaultdict(list)
        for op in operations(function.body):
            array = op.args[0] if op.args else None
            if not isinstance(array, Var) or not isinstance(array.type, Array) or op not in memory.time:
                continue
            if op.primitive.writes:
                writes[memory.class_of(array)].append(op)
            elif op.function is operator.getitem and isinstance(op.out.type, Scalar):
                reads[memory.class_of(array)] += [op] * memory.may_change_after(array, op)
        replayed = {*requests.snapshots, *requests.inversions}

        def depth(op: Op) -> float:
            return len(memory.loops[op]) if replayed.isdisjoint(memory.loops[op]) else math.inf

        for alias_class, candidates in reads.items():
            if alias_class.given or alias_class.returned or alias_class.listed or alias_class in passed:
                continue
            # A read can be made again if every write from some point on is in fewer loops than it is.
            stores = writes[alias_class]
            times = [memory.time[op] for op in stores]
            depths = (depth(op) if op.function in STORES else math.inf for op in reversed(stores))
            deepest_from = [*itertools.accumulate(depths, max, initial=-1.0)][::-1]
            first_undone = len(stores)
            for read in candidates:
                first = bisect.bisect_left(times, memory.exposed_from(read.args[0], read))
                if deepest_from[first] < depth(read) < math.inf:
                    self.reads.add(read)
                    first_undone = min(first_undone, first)
                    self.saved_arrays.always_copied.add(alias_class)
            self._writes.update(stores[first_undone:])

    def undo(self, op: Op) -> None:
        """Follow the adjoint of a write with its undoing, if a read needs that."""
        if op not in self._writes:
            return
        build, (array, index) = self.build, op.args[:2]
        with build.inside() as before:
            old = as_var(build.copied_if_array(build.emit(operator.getitem, array, index)))
        old.name = f"old_{array.name}" if array.name else ""
        self.saved_arrays.before[op] += before.body
        build.emit(operator.setitem, array, self.saved_arrays.as_seen(index, op), old)
        undoer = build.block.body[-1]
        assert isinstance(undoer, Op)
        self._undoers[self.memory.class_of(array)].add(undoer)

    def note_repeated(self, op: Statement) -> None:
        if isinstance(op, Op) and op in self.reads:
            self._relied_on.add(self.memory.class_of(op.args[0]))

    def drop_needless(self, backward: Block) -> None:
        """Leave the writes to an array in place if none of its reads was in the end made again."""
        needless = {
            op
            for alias_class, ops in self._undoers.items()
            if alias_class not in self._relied_on
            for op in ops
        }
        for block in all_blocks(backward) if needless else ():
            block.body = [statement for statement in block.body if statement not in needless]
