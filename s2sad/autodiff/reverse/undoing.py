"""Arrays whose writes the reverse sweep undoes, so that it can read their elements again.

    for step in ...:
        for i in ...: for j in ...: force[i] += f(x[i] - x[j])    # Many reads of x,
        x += ...                                                  # and one write.

That is the better way round where an array is read in deeper loops than it is written in. Each axis of a
slice counts as a loop, so `a[i, j] -= a[i, :j] @ a[j, :j]` saves one element rather than two rows.
"""

from __future__ import annotations

import bisect
import itertools
import math
import operator
from collections import defaultdict

import numpy as np

from s2sad.analysis.memory import AliasClass
from s2sad.autodiff.checkpoint.requests import Requests
from s2sad.autodiff.reverse.saved_arrays import SavedArrays
from s2sad.ir.calls import calls_in
from s2sad.ir.nodes import Block, Function, Op, Statement, Var, all_blocks, as_var, operations, variables
from s2sad.ir.primitive import Elementwise, Linear
from s2sad.ir.types import Array, Scalar, ndim_of
from s2sad.rules.core.indexing import STORES, is_basic, item_type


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
        reads: dict[AliasClass, list[tuple[Op, Var, int]]] = defaultdict(list)
        writes: dict[AliasClass, list[Op]] = defaultdict(list)
        for op in operations(function.body):
            array = op.args[0] if op.args else None
            if not isinstance(array, Var) or not isinstance(array.type, Array) or op not in memory.time:
                continue
            if op.primitive.writes:
                writes[memory.class_of(array)].append(op)
            elif op.function is operator.getitem and isinstance(op.out.type, Scalar):
                reads[memory.class_of(array)] += [(op, array, 0)] * memory.may_change_after(array, op)
        for op in operations(function.body):
            if op in memory.time and memory.loops[op] and _reads_arrays(op):
                for array in variables(op.args):
                    if isinstance(array.type, Array) and memory.may_change_after(array, op):
                        reads[memory.class_of(array)].append((op, array, array.type.ndim))
        replayed = {*requests.snapshots, *requests.inversions}

        def depth(op: Op) -> float:
            return len(memory.loops[op]) if replayed.isdisjoint(memory.loops[op]) else math.inf

        for alias_class, candidates in reads.items():
            if alias_class.given or alias_class.returned or alias_class.listed or alias_class in passed:
                continue
            # A read can be made again if every write from some point on is in fewer loops than it is.
            stores = writes[alias_class]
            times = [memory.time[op] for op in stores]
            depths = [depth(op) if op.function in STORES else math.inf for op in reversed(stores)]
            deepest_from = [*itertools.accumulate(depths, max, initial=-1.0)][::-1]
            sizes = (each + _rank_written(op) for each, op in zip(depths, reversed(stores)))
            largest_from = [*itertools.accumulate(sizes, max, initial=-1.0)][::-1]
            first_undone = len(stores)
            for read, array, rank in candidates:
                first = bisect.bisect_left(times, memory.exposed_from(array, read))
                is_element = read.function is operator.getitem
                if (deepest_from if is_element else largest_from)[first] < depth(read) + rank < math.inf:
                    self.reads.update([read] * is_element)
                    self.saved_arrays.restored.update([(read, array)] * (not is_element))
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
            if alias_class not in self._relied_on and alias_class not in self.saved_arrays.reread
            for op in ops
        }
        for block in all_blocks(backward) if needless else ():
            block.body = [statement for statement in block.body if statement not in needless]


def _reads_arrays(op: Op) -> bool:
    """Whether its adjoint may need its operands' elements."""
    derivative = op.primitive.derivative
    is_bilinear = isinstance(derivative, Linear) and not derivative.jointly
    return is_bilinear or (
        isinstance(derivative, Elementwise) and op.primitive.ufunc not in (np.add, np.subtract)
    )


def _rank_written(op: Op) -> float:
    return (
        (ndim_of(item_type(*op.args[:2])) or 0)
        if op.function in STORES and is_basic(op.args[1])
        else math.inf
    )
