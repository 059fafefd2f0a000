"""Kinks in a function whose derivative will be differentiated again.

abs(x) ** 2   ->   x * x                       A square has no kink.
cos(abs(x))   ->   cos(rt.kink(abs(x)))        This may hide one: see `runtime/kinks.py`.
abs(x) + y    ->   abs(x) + y                  This cannot.
"""

from __future__ import annotations

import operator
from collections.abc import Container, Sequence

import numpy as np

from s2sad.analysis.activity import Activity
from s2sad.analysis.memory import Memory
from s2sad.ir.calls import all_operations, call_of, map_functions
from s2sad.ir.nodes import Function, Op, Role, Statement, Var, all_blocks, operations, type_of, variables
from s2sad.ir.primitive import Constant, Linear, Structural
from s2sad.ir.types import is_inexact, kind_of
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, kinks

_LENGTHS = (np.absolute, np.fabs, np.linalg.norm, np.linalg.vector_norm)
_ROOTS = (np.hypot, np.sqrt, np.cbrt)
_SUMS = (np.add, np.subtract, np.negative, np.positive, kinks.kink)


def with_kinks_watched(function: Function, varied: Sequence[bool] | None = None) -> Function:
    """Without `varied` it is a piece of a larger function, so any of its kinks may matter."""
    if not any(map(has_kink, all_operations(function))):
        return function

    def change(copy: Function, call: object) -> Function:
        if varied is not None:
            _smooth_squares(copy)
        suspects = [op for op in operations(copy.body) if has_kink(op)]
        _watch(copy, set(suspects) if call or varied is None else _used_nonlinearly(copy, suspects, varied))
        return copy

    return map_functions(function, change)


def has_watched_kinks(function: Function) -> bool:
    return any(op.function is kinks.kink for op in all_operations(function))


def _kind(op: Op) -> object:
    return op.primitive.ufunc or op.function


def has_kink(op: Op) -> bool:
    is_root = _kind(op) in (np.power, np.float_power) and isinstance(op.args[1], float) and 0 < op.args[1] < 1
    has_kink = is_root or _kind(op) in _LENGTHS or _kind(op) in _ROOTS
    return has_kink and op.role is not Role.DERIVED and any(is_inexact(x.type) for x in variables(op.args))


def _used_nonlinearly(function: Function, suspects: Sequence[Op], varied: Sequence[bool]) -> set[Op]:
    memory, inputs = Memory(function), [var for var, flag in zip(function.params, varied) if flag]
    moving = Activity(function, memory, inputs, function.body.results, -1)
    lengths = [op.out for op in suspects if moving.is_active(op.out)]
    kinked = Activity(function, memory, lengths, function.body.results, -1)
    bent = [op.args for op in operations(function.body) if not _is_linear(op, kinked)]
    reaching = Activity(function, memory, lengths, bent, -1)
    return {op for op in suspects if reaching.is_active(op.out)}


def _is_linear(op: Op, activity: Activity) -> bool:
    """Whether it is linear in its active operands."""
    active, rule = [k for k, arg in enumerate(op.args) if activity.is_active(arg)], op.primitive.derivative
    if (
        not active
        or _kind(op) in _SUMS
        or not activity.is_active([*op.outs, *op.args[: op.primitive.writes]])
    ):
        return True
    if isinstance(rule, Linear):
        return rule.jointly or len(active) == 1
    if _kind(op) in (np.multiply, np.divide):
        return active == [0] or (active == [1] and _kind(op) is np.multiply)
    return type(rule) in (Constant, Structural) and not call_of(op)


def _watch(function: Function, chosen: Container[Op]) -> None:
    for block in all_blocks(function.body):
        builder = Builder(Role.RULE)
        for statement in block.body:
            builder.add(statement)
            if isinstance(statement, Op) and statement in chosen:
                builder.origin, outs = statement.origin, statement.outs
                statement.outs = [Var(statement.out.type)]
                builder.emit(kinks.kink, statement.out)
                builder.block.body[-1].outs = outs
        block.body = builder.block.body


def _smooth_squares(function: Function) -> None:
    lengths = {op.out: op for op in operations(function.body) if _kind(op) in _LENGTHS}
    memory = Memory(function) if lengths else None
    for block in all_blocks(function.body) if lengths else ():
        builder = Builder(Role.RULE)
        for statement in block.body:
            root = lengths.get(base) if (base := _squared(statement)) else None
            if memory and root and not any(map(memory.is_written, variables((root.args, root.outs)))):
                builder.origin, x = statement.origin, root.args[0]
                if kind_of(type_of(x)) == "c":
                    square = builder.emit(
                        np.real, builder.emit(operator.mul, x, builder.emit(np.conjugate, x))
                    )
                else:
                    square = builder.emit(operator.mul, x, x)
                square = square if root.primitive.ufunc else builder.emit(np.sum, square, **root.options)
                if square.type == statement.outs[0].type:
                    builder.emit(arrays.snapshot, square)
                    builder.block.body[-1].outs = statement.outs
                    continue
            builder.add(statement)
        block.body = builder.block.body


def _squared(statement: Statement) -> Var | None:
    if not isinstance(statement, Op) or not statement.args or not isinstance(statement.args[0], Var):
        return None
    x, last, ufunc = statement.args[0], statement.args[-1], statement.primitive.ufunc
    by_two = ufunc is np.power and isinstance(last, (int, float)) and last == 2
    return x if by_two or ufunc is np.square or (ufunc is np.multiply and last is x) else None
