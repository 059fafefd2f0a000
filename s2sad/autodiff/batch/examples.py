"""A function mapped over the first axis of some inputs: as a parallel loop, and as whole-array code.

    for k in prange(count):                     y = sum(x.T * w[:, None], axis=0)
        y[k] = sum(x[k] * w)

The loop suits native code and the other suits Python. Where both are made, they are the arms of an
`if False`, which the optimiser resolves to the second unless `with_loops` has turned it.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.autodiff.batch.loop import gather, nothing, sizes, with_directions
from s2sad.autodiff.batch.points import PointBatcher, Points, unmask_writes
from s2sad.autodiff.batch.varying import elements_read
from s2sad.autodiff.layouts import with_library_layouts
from s2sad.errors import ArgumentError, NotStatic
from s2sad.ir.calls import map_functions, with_callees
from s2sad.ir.inlining import without_calls
from s2sad.ir.nodes import Block, Function, If, Loop, Op, Operand, Role, Var, operations, type_of, walk
from s2sad.ir.rewrite import clone_block
from s2sad.ir.types import INT, Scalar, kind_of, ndim_of
from s2sad.optimize import optimize
from s2sad.rules.symbolic import Builder
from s2sad.runtime import markers, schedule

RAGGED = "vmap needs results of one shape, but their shapes differ from one example to another."


class Examples:
    """`inputs` are the function's operands. Those that are `mapped` have `count` rows, and at least one."""

    def __init__(
        self,
        b: Builder,
        function: Function,
        inputs: Sequence[Operand],
        mapped: Sequence[bool],
        count: Operand,
    ) -> None:
        self.b, self.function, self.inputs, self.mapped, self.count = b, function, inputs, mapped, count
        self.types = [with_directions(type_of(result)) for result in function.body.results]

    def in_turn(self) -> list[Operand]:
        """For a function with effects. The first example shows how large the results are."""
        b, index, rows = self.b, Var(INT, "example"), list(map(Var, self.types))
        inits, outs = [nothing(b, type_) for type_ in self.types], list(map(Var, self.types))
        with b.inside() as body:
            for result, gathered in zip(self._example(index), rows, strict=True):
                body.results.append(stack := gather(b, result, gathered, index, self.count))
                self._store(stack, index, result)
        b.add(Loop(index, (0, self.count, 1), rows, inits, body, outs, None, b.origin))
        return list(outs)

    def in_any_order(self, is_differentiated: bool) -> list[Operand]:
        """For a function that can be run again."""
        b = self.b
        try:
            with b.inside() as whole:
                whole.results = self._whole_arrays()
        except NotStatic:
            return self._in_parallel()
        if is_differentiated:
            b.block.body += whole.body
            return whole.results
        with b.inside() as loop:
            loop.results = self._in_parallel()
        b.add(If(False, loop, whole, outs := list(map(Var, self.types)), b.origin))
        return list(outs)

    def _example(self, index: Operand, quietly: bool = False) -> list[Operand]:
        pairs = zip(self.inputs, self.mapped, strict=True)
        given = [self.b.emit(operator.getitem, x, index) if flag else x for x, flag in pairs]
        block = clone_block(self.function.body, dict(zip(self.function.params, given, strict=True)))
        for op in operations(block) if quietly else ():
            op.role = Role.RULE if op.role is Role.USER else op.role
        self.b.block.body += block.body
        return block.results

    def _in_parallel(self) -> list[Operand]:
        """The first example is also run beforehand, as far as the shapes of the results need."""
        b, index, stacks = self.b, Var(INT, "example"), []
        firsts = self._example(0, quietly=True) if any(type_.ndim > 1 for type_ in self.types) else []
        for position, type_ in enumerate(self.types):
            shape = sizes(b, b.emit(np.shape, firsts[position])) if type_.ndim > 1 else ()
            stacks.append(b.emit(np.empty, (self.count, *shape), dtype=type_.dtype))
        with b.inside() as body:
            for stack, result in zip(stacks, self._example(index), strict=True):
                self._store(stack, index, result)
        # A loop is known to be parallel by its origin, which no other may have.
        line = b.origin or next((each.origin for each in walk(body) if each.origin), ())
        outer, b.origin = b.origin, (*line, *line[-1:])
        b.emit(markers.note, text=schedule.PRANGE)
        b.add(Loop(index, (0, self.count, 1), [], [], body, [], None, b.origin))
        b.origin = outer
        return stacks

    def _store(self, stack: Var, index: Var, result: Operand) -> None:
        b = self.b
        if ndim_of(type_of(result)):
            wanted, found = (sizes(b, b.emit(np.shape, each)) for each in (stack, result))
            for pair in zip(wanted[1:], found, strict=True):
                with b.inside() as failure:
                    b.emit(markers.throw, ArgumentError(RAGGED))
                b.add(If(b.emit(operator.ne, *pair), failure, Block(), [], b.origin))
        b.emit(operator.setitem, stack, index, result)

    def _whole_arrays(self) -> list[Operand]:
        b, function = self.b, optimize(with_library_layouts(without_calls(self.function, "whole arrays")))
        unmask_writes(function)
        function = _ExampleBatcher(Points(function, self.mapped)).batched(function)
        given = [self._rolled(x, 1) if flag else x for x, flag in zip(self.inputs, self.mapped, strict=True)]
        block = clone_block(function.body, dict(zip(function.params, [*given, self.count], strict=True)))
        b.block.body += block.body
        return [self._rolled(result, -1) for result in block.results]

    def _rolled(self, array: Operand, by: int) -> Any:
        """A copy in C order, with the first axis last, or the last first."""
        axes = tuple(range(ndim_of(type_of(array)) or 0))
        if len(axes) == 1:
            return array if by == 1 else self.b.emit(np.copy, array)
        return self.b.emit(np.ndarray.copy, self.b.emit(np.transpose, array, axes[by:] + axes[:by]))


class _ExampleBatcher(PointBatcher):
    def _operation(self, op: Op) -> None:
        """`math.sqrt` raises where `np.sqrt` gives a NaN, so on a NaN it has its turn too."""
        super()._operation(op)
        is_pythons = all(type_of(x) in (INT, Scalar(float)) for x in op.args) and op.function in _DIVISIONS
        may_raise = is_pythons or getattr(op.function, "__module__", "") == "math"
        if not may_raise or op.role is not Role.USER or elements_read(op) not in self.varying:
            return
        last = self.block.body[-1]
        if isinstance(last, Op) and len(op.outs) == 1 and kind_of(op.out.type) == "f":
            last.role = Role.QUIET
            are_finite = self.emit(np.all, self.emit(np.isfinite, self.new(op.out)))
            with self.inside() as again:
                self._one_at_a_time(op)
            self.add(If(are_finite, Block(), again, [], op.origin))

    def _one_at_a_time(self, op: Op) -> list[Operand]:
        is_algebra = "linalg" in str(getattr(op.function, "__module__", ""))
        if not is_algebra and any(ndim_of(var.type) for var in op.outs):
            raise NotStatic(f"an example may decide the size of what {op.primitive.name} gives")
        return super()._one_at_a_time(op)


_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod, operator.pow)


def _choices(function: Function) -> list[If]:
    return [
        each for each in walk(function.body) if isinstance(each, If) and each.test is False and _loops(each)
    ]


def _loops(branch: If) -> bool:
    return any(isinstance(op, Op) and op.options.get("text") == schedule.PRANGE for op in branch.then.body)


def with_loops(function: Function) -> Function | None:
    """The function with each map as a loop, if any has both forms."""

    def turn(copy: Function, target: Any) -> Function:
        for branch in _choices(copy):
            branch.test = True
        return copy

    return map_functions(function, turn) if any(map(_choices, with_callees(function))) else None
