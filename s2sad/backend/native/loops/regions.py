"""Which variables may share memory. Arrays of different regions never overlap, and LLVM is told so."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.ir.calls import Call, call_of, with_callees
from s2sad.ir.nodes import Function, Op, Operand, Role, Statement, Var, operations, variables, walk
from s2sad.ir.primitive import Sharing
from s2sad.ir.rewrite import merges
from s2sad.ir.types import Stack, is_mutable, join
from s2sad.runtime import lists, markers, schedule

_READ_ONLY = (np.broadcast_to, np.diagonal, np.lib.stride_tricks.sliding_window_view)


class Regions:
    """`links` pairs variables of different functions that hold the same value.

    The caller sees the first `count` results of the first function.
    """

    def __init__(
        self, functions: list[Function], links: Iterable[tuple[Var, Operand]] = (), count: int | None = None
    ) -> None:
        self._parents: dict[Hashable, Hashable] = {}
        self._fields: dict[tuple[Hashable, int], Var] = {}
        self._numbers: dict[Hashable, int] = {}
        views: dict[Var, list[Var]] = defaultdict(list)
        self._results: dict[Call, list[Var]] = {}
        self.functions = list(
            dict.fromkeys(each for function in functions for each in with_callees(function))
        )
        """With their callees. A parameter shares a region with everything that is passed to it."""
        for pair in links:
            self._join(*pair)
        for function in self.functions:
            for group in function.shared:
                arrays = [array for k in group for array in self.arrays_in(function.params[k])]
                for other in arrays[1:]:
                    self._join(arrays[0], other)
            for statement in walk(function.body):
                for target, source in self.flows(statement):
                    self._join(target, source)
                    if isinstance(source, Var):
                        views[source].append(target)
        ops = [op for function in self.functions for op in operations(function.body)]
        self.pranges = {
            op.origin for op in ops if op.function is markers.note and op.options["text"] == schedule.PRANGE
        }
        """The lines of the loops over `prange`. Their adjoints have the same."""
        self._written = {self._root(op.args[0]) for op in ops if op.primitive.writes}
        self._read_only = self._read_only_views(ops, views)
        results = variables(functions[0].body.results[:count])
        seen = Counter(map(self._root, {*functions[0].params, *results}))
        self._shared = {root for root in map(self._root, results) if seen[root] > 1}

    def of(self, var: Var) -> int:
        return self._numbers.setdefault(self._root(var), len(self._numbers))

    def is_shared(self, var: Var) -> bool:
        """Whether the caller gets two arrays of this region, or gives one and gets another."""
        return is_mutable(var.type) and self._root(var) in self._shared

    def may_be_read_only(self, var: Var) -> bool:
        return var in self._read_only

    def _read_only_views(self, ops: list[Op], views: dict[Var, list[Var]]) -> set[Var]:
        pending = [op.out for op in ops if op.function in _READ_ONLY and op.role is not Role.DERIVED]
        found = set()
        while pending:
            if (var := pending.pop()) not in found:
                found.add(var)
                pending += views[var]
        return found

    def is_written(self, var: Var) -> bool:
        return self._root(var) in self._written

    def may_tell_view_from_copy(self, op: Op) -> bool:
        """Whether a write may follow an operation such as `reshape`, and reach its result or not."""
        if not self.is_written(op.outs[0]):
            return False
        return (
            op.role is Role.DERIVED
            or op not in self._memory.time
            or self._memory.may_change_after(op.outs[0], op)
        )

    @functools.cached_property
    def _memory(self) -> Memory:
        return Memory(self.functions[0])

    def written_by(self, op: Op) -> set[int]:
        if not call_of(op):
            return {self.of(op.args[0])} if op.primitive.writes else set()
        arrays = (array for var in variables(op.args) for array in self.arrays_in(var))
        return {self.of(array) for array in arrays if self.is_written(array)}

    def within(self, var: Var) -> list[int]:
        """The region of a value, and those of all that it holds."""
        fields = (
            [self.field(var, k) for k in range(len(var.type.fields))] if isinstance(var.type, Stack) else []
        )
        return (
            [self.of(var), *(region for each in fields for region in self.within(each))]
            if is_mutable(var.type)
            else []
        )

    def results_of(self, target: Call) -> list[Var]:
        """Variables that stand for the results of every call of a function."""
        return self._results[target]

    def field(self, stack: Var, position: int) -> Var:
        """A variable that stands for this field of every item of a list."""
        assert isinstance(stack.type, Stack)
        return self._fields.setdefault((self._root(stack), position), Var(stack.type.fields[position]))

    def arrays_in(self, var: Var) -> list[Var]:
        if not isinstance(var.type, Stack):
            return [var] if is_mutable(var.type) else []
        return [array for k in range(len(var.type.fields)) for array in self.arrays_in(self.field(var, k))]

    def flows(self, op: Statement) -> list[tuple[Var, Operand]]:
        """Each variable to which a statement may hand another's memory, with that other."""
        if not isinstance(op, Op):
            return merges(op)
        if target := call_of(op):
            results = self._results.setdefault(target, [Var(out.type) for out in op.outs])
            for result, out in zip(results, op.outs):
                result.type = join(result.type, out.type) or result.type
            given = zip(results, target.callee.body.results)
            return [*zip(target.callee.params, op.args), *given, *zip(op.outs, results)]
        if op.function is lists.push:
            return [(self.field(op.args[0], k), value) for k, value in enumerate(op.args[1])]
        if op.function is lists.replace_item:
            return [(self.field(op.args[0], 0), op.args[2])]
        if op.function in (lists.pop, lists.item):
            return [(out, self.field(op.args[0], k)) for k, out in enumerate(op.outs)]
        if op.function is lists.copy_list or op.sharing is not Sharing.FRESH:
            return [(out, op.args[0]) for out in op.outs]
        return []

    def _root(self, item: Hashable) -> Hashable:
        while (parent := self._parents.get(item, item)) is not item:
            self._parents[item] = item = self._parents.get(parent, parent)
        return item

    def _join(self, first: Var, second: Operand) -> None:
        if not isinstance(second, Var) or not is_mutable(first.type) or not is_mutable(second.type):
            return
        if self._root(first) is not self._root(second):
            count = len(first.type.fields) if isinstance(first.type, Stack) else 0
            fields = [(self.field(first, k), self.field(second, k)) for k in range(count)]
            self._parents[self._root(second)] = self._root(first)
            for pair in fields:
                self._join(*pair)
