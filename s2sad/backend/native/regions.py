"""Which variables may share memory. Arrays of different regions never overlap, and LLVM is told so."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np

from s2sad.backend.native.sites import call_back
from s2sad.ir.nodes import Function, Op, Operand, Var, operations, variables, walk
from s2sad.ir.primitive import Sharing
from s2sad.ir.rewrite import merges
from s2sad.ir.types import Stack, is_mutable, ndim_of
from s2sad.rules.core.indexing import is_basic
from s2sad.rules.core.products import MATRIX_PRODUCTS
from s2sad.runtime import lists


class Regions:
    """`links` pairs variables of different functions that hold the same value."""

    def __init__(self, functions: list[Function], links: Iterable[tuple[Var, Operand]] = ()) -> None:
        self._parents: dict[Hashable, Hashable] = {}
        self._fields: dict[tuple[Hashable, int], Var] = {}
        self._numbers: dict[Hashable, int] = {}
        self._functions = functions
        for pair in links:
            self._join(*pair)
        for function in functions:
            for group in function.shared:
                arrays = [array for k in group for array in self._arrays_in(function.params[k])]
                for other in arrays[1:]:
                    self._join(arrays[0], other)
            for statement in walk(function.body):
                for pair in self._shared_by(statement) if isinstance(statement, Op) else merges(statement):
                    self._join(*pair)
        ops = [op for function in functions for op in operations(function.body)]
        self._written = {self._root(op.args[0]) for op in ops if op.primitive.writes}

    def of(self, var: Var) -> int:
        return self._numbers.setdefault(self._root(var), len(self._numbers))

    def layout_sources(self, var: Var) -> list[Var] | None:
        """The parameters whose layouts NumPy may hand down to an array, or None if axes are reordered."""
        makers = defaultdict(list)
        for op in (op for function in self._functions for op in operations(function.body)):
            for out in op.outs:
                makers[self._root(out)].append(op)
        pending, seen = [self._root(var)], set()
        while pending:
            seen.add(root := pending.pop())
            for op in makers[root]:
                if _reorders(op):
                    return None
                if op.function not in _ROW_BY_ROW:
                    pending += {
                        self._root(x) for x in variables(op.args) if (ndim_of(x.type) or 0) > 1
                    } - seen
        return [x for x in self._functions[0].params if self._root(x) in seen and (ndim_of(x.type) or 0) > 1]

    def is_written(self, var: Var) -> bool:
        return self._root(var) in self._written

    def field(self, stack: Var, position: int) -> Var:
        """A variable that stands for this field of every item of a list."""
        assert isinstance(stack.type, Stack)
        return self._fields.setdefault((self._root(stack), position), Var(stack.type.fields[position]))

    def _arrays_in(self, var: Var) -> list[Var]:
        if not isinstance(var.type, Stack):
            return [var] if is_mutable(var.type) else []
        return [array for k in range(len(var.type.fields)) for array in self._arrays_in(self.field(var, k))]

    def _shared_by(self, op: Op) -> list[tuple[Var, Operand]]:
        if op.function is lists.push:
            return [(self.field(op.args[0], k), value) for k, value in enumerate(op.args[1])]
        if op.function is lists.replace_item:
            return [(self.field(op.args[0], 0), op.args[2])]
        if op.function in (lists.pop, lists.item):
            return [(self.field(op.args[0], k), out) for k, out in enumerate(op.outs)]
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


_ROW_BY_ROW = (np.ndarray.copy, np.ravel, *MATRIX_PRODUCTS)


def _reorders(op: Op) -> bool:
    if op.function is operator.getitem and not is_basic(op.args[1]):
        return (ndim_of(op.out.type) or 0) > 1
    reorders = op.function in (np.transpose, np.swapaxes, np.einsum, call_back)
    return reorders or op.options.get("order") in ("F", "A")
