"""Names for temporaries that say what they hold: `x_i` for `x[i]`, `sin_x` for `np.sin(x)`."""

from __future__ import annotations

import operator
from collections.abc import Callable

import numpy as np

from s2sad.ir.calls import Call, call_of
from s2sad.ir.nodes import Function, If, Op, Operand, Var, type_of, walk
from s2sad.ir.types import INT, Scalar, kind_of
from s2sad.runtime import lists

_LONGEST = 16
_POWERS = {2: "squared", 3: "cubed"}


def name_hints(function: Function) -> dict[Var, str]:
    hints: dict[Var, str] = {}
    pushed: dict[Var, tuple[Operand, ...]] = {}

    def word(operand: Operand) -> str:
        if isinstance(operand, Var):
            return operand.name or hints.get(operand, "")
        return str(operand) if type(operand) is int and operand >= 0 else ""

    for statement in walk(function.body):
        found: list[str] = []
        if isinstance(statement, Op) and statement.function is lists.push:
            pushed[statement.args[0]] = statement.args[1]
        elif isinstance(statement, Op) and statement.function is lists.pop:
            found = [
                hints.get(x, "") if isinstance(x, Var) else "" for x in pushed.get(statement.args[0], ())
            ]
        elif target := call_of(statement):
            found = [_returned(target, x) for x in target.callee.body.results]
        elif isinstance(statement, (Op, If)) and len(statement.outs) == 1:
            found = [_described(statement, word) if isinstance(statement, Op) else ""]
        for out, hint in zip(statement.outs, found):
            if not out.name and (len(hint) <= _LONGEST or call_of(statement)):
                is_flag = isinstance(out.type, Scalar) and kind_of(out.type) == "b"
                hints[out] = "test" if is_flag else hint
    first = next(iter(function.body.results), None)
    if isinstance(first, Var) and not first.name:
        hints[first] = "result"
    return hints


def _returned(target: Call, result: Operand) -> str:
    """`area_value` for what `area` returns, or `area_width` if it calls that `width`."""
    return f"{target.stem}_{getattr(result, 'name', '') or 'value'}"


def _described(op: Op, word: Callable[[Operand], str]) -> str:
    function, args = op.function, op.args
    subject = word(args[0]) if args and isinstance(args[0], Var) else ""
    if function is np.shape:
        return f"{subject}_shape" if subject else "shape"
    if function is np.transpose and subject:
        return f"{subject}_T"
    if function is operator.getitem and subject:
        parts = [word(part) for part in (args[1] if type(args[1]) is tuple else args[1:])]
        if not all(len(part) == 1 for part in parts):
            return f"{subject}_item" if isinstance(op.out.type, Scalar) else f"{subject}_part"
        return (
            subject + "_" * (not parts[0].isdigit() or subject[-1].isdigit()) + "".join(parts)
            if parts
            else ""
        )
    if (
        function in (operator.add, operator.sub)
        and subject
        and type_of(args[0]) == INT
        and word(args[1]) == "1"
    ):
        return f"{subject}_{'plus' if function is operator.add else 'less'}_1"
    if function is operator.pow and subject and type(args[1]) is int and args[1] in _POWERS:
        return f"{subject}_{_POWERS[args[1]]}"
    if (
        len(args) == 1
        and not str(getattr(function, "__module__", "")).startswith(("s2sad", "_operator"))
        and function not in (np.zeros, np.ones, np.empty)
        and op.primitive.name.isidentifier()
    ):
        return f"{op.primitive.name}_{subject}" if subject.isalnum() else op.primitive.name
    return ""
