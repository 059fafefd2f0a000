"""A callback at many points at once, along a last axis, so that NumPy's cost for a call is paid once.

    k = a if t < 5 else b           k = where(t < 5, a, b)
    array([y[1], -k * y[0]])   ->   array([y[1], -k * y[0]])      # t has shape (m,), and y has (2, m)

It is `autodiff/batch/points.py`, with both sides of each branch run.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from s2sad.autodiff.batch.points import PointBatcher, Points, unmask_writes
from s2sad.autodiff.batch.varying import Varying
from s2sad.autodiff.layouts import with_library_layouts
from s2sad.errors import NotStatic
from s2sad.ir.inlining import without_calls
from s2sad.ir.nodes import (
    UNDEFINED,
    Block,
    Function,
    If,
    Op,
    Operand,
    Role,
    Var,
    all_blocks,
    operations,
    type_of,
)
from s2sad.ir.rewrite import replace_uses
from s2sad.ir.types import Scalar, dtype_of, ndim_of
from s2sad.optimize import optimize
from s2sad.rules.core.indexing import STORES
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, markers
from s2sad.solvers.typed.tables import interpolated

_FOR_ARRAYS: dict[Any, Any] = {math.erf: special.erf, math.erfc: special.erfc}
_FOR_ARRAYS |= {math.gamma: special.gamma, math.lgamma: special.gammaln}


def vectorised(function: Function, given: Sequence[bool]) -> Function:
    """`(*params, count) -> result`, where `given` params and the result have an axis of points."""
    function = optimize(with_library_layouts(without_calls(function, "many points at once")))
    for op in operations(function.body):
        op.role = Role.RULE  # The solver has run the user's own checks.
    unmask_writes(function)
    while _convert_a_branch(function, Points(function, given)):
        pass
    return optimize(_PointBatcher(Points(function, given)).batched(function))


def _raises(block: Block) -> bool:
    return any(isinstance(each, Op) and each.function is markers.throw for each in block.body)


def _convert_a_branch(function: Function, varying: Varying) -> bool:
    """Run both sides of one branch that a point decides, and select. One that only raises is left."""
    for block in all_blocks(function.body):
        for position, branch in enumerate(block.body):
            if not isinstance(branch, If) or branch.test not in varying:
                continue
            sides = [(branch.then, True), (branch.orelse, False)]
            kept = [(side, truth) for side, truth in sides if not _raises(side)]
            if len(kept) < 2 and not branch.outs and not any(side.body for side, _ in kept):
                continue
            builder = Builder(Role.RULE)
            test = builder.emit(bool, branch.test)
            if len(kept) == 2:
                for side, truth in kept:
                    _predicate_writes(side, test, truth)
                    builder.block.body += side.body
                merged = zip(branch.outs, branch.then.results, branch.orelse.results, strict=True)
                results = [_selected(builder, varying, branch, test, *each) for each in merged]
            else:
                checks = [Block(side.body if _raises(side) else []) for side, _ in sides]
                builder.add(If(test, checks[0], checks[1], [], branch.origin))
                builder.block.body += kept[0][0].body if kept else []
                results = kept[0][0].results if kept else branch.then.results
            block.body[position : position + 1] = builder.block.body
            replace_uses(function.body, dict(zip(branch.outs, results, strict=True)))
            return True
    return False


def _select(builder: Builder, test: Var, first: Operand, second: Operand) -> Any:
    are_numbers = all(isinstance(type_of(each), Scalar) for each in (first, second))
    return builder.emit(arrays.select if are_numbers else np.where, test, first, second)


def _selected(builder: Builder, varying: Varying, branch: If, test: Var, out: Var, a: Any, b: Any) -> Any:
    if a is UNDEFINED or b is UNDEFINED or a is b:
        return b if a is UNDEFINED else a
    if dtype_of(out.type) is None or (ndim_of(out.type) and varying.memory.may_change_after(out, branch)):
        raise NotStatic("a point decides which memory is written")
    return _select(builder, test, a, b)


def _predicate_writes(side: Block, test: Var, truth: bool) -> None:
    """`a[i] = x` becomes `a[i] = x if test else a[i]`."""
    for block in all_blocks(side):
        builder = Builder(Role.RULE)
        for op in block.body:
            if isinstance(op, Op) and (op.primitive.writes or op.primitive.fetches):
                if op.function not in STORES:
                    raise NotStatic("a point decides what is done to a list")
                target, index, value = op.args
                old = builder.emit(operator.getitem, target, index) if op.function is operator.setitem else 0
                op.args = target, index, _select(builder, test, *((value, old) if truth else (old, value)))
            builder.add(op)
        block.body = builder.block.body


class _PointBatcher(PointBatcher):
    def statements(self, block: Block) -> None:
        for statement in block.body:
            if isinstance(statement, If) and statement.test in self.varying:
                self._check(statement)
            else:
                super().statements(Block([statement]))

    def _check(self, branch: If) -> None:
        """If any point would raise, all do. The caller then takes them one at a time."""
        for side, fails in (branch.then, np.not_equal), (branch.orelse, np.equal):
            if _raises(side):
                test = self.emit(np.any, self.emit(fails, self.new(branch.test), 0))
                with self.inside() as failure:
                    self.emit(markers.throw, ValueError())
                self.add(If(test, failure, Block(), []))

    def _by_own_rule(self, op: Op) -> Any:
        if op.function in _FOR_ARRAYS:
            return self.emit(_FOR_ARRAYS[op.function], self.new(op.args[0]))
        return self.again(op, *self.new(op.args)) if op.function is interpolated else super()._by_own_rule(op)
