"""Python's `**`, whose class depends on values: `2 ** -1` is a float, and `(-2.0) ** 0.5` is complex."""

from __future__ import annotations

import math
import operator
from typing import cast

import numpy as np

from s2sad.errors import NotStatic, UnsupportedError
from s2sad.frontend.control import branches, raising
from s2sad.frontend.heap import operands
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import NOT_HANDLED, Value
from s2sad.frontend.values.predicates import as_operand, is_constant, value_type
from s2sad.ir.nodes import Block, Op, Operand, Role, Var, all_blocks, type_of, walk
from s2sad.ir.types import FLOAT, INT, kind_of
from s2sad.runtime import arrays, markers

_NEVER_NEGATIVE = (
    abs,
    operator.abs,
    math.fabs,
    math.sqrt,
    math.exp,
    math.hypot,
    math.cosh,
    np.absolute,
    np.exp,
)
_SIGN_KEEPING = (operator.add, operator.mul, operator.truediv, operator.pow, float, np.sqrt, np.sum)
_DEPTH = 12
_NOT_REAL = "This power of a negative float is complex. If that is meant, write complex(base) ** exponent."


def power(ev: Evaluator, base: Value, exponent: Value) -> Value:
    """NOT_HANDLED where the usual rule is right."""
    types = value_type(base), value_type(exponent)
    if types == (INT, INT):
        return _of_integers(ev, as_operand(base), as_operand(exponent))
    if (
        types[0] not in (INT, FLOAT)
        or ev.env.frame.is_rule
        or not _may_be_complex(ev.ir, ev.env, as_operand(base), as_operand(exponent))
    ):
        return NOT_HANDLED
    is_complex = _is_complex(ev, base, exponent)
    speculated = ev.ir.integers.speculate(as_operand(is_complex)) if ev.env.region.is_outermost else None
    if speculated is None:
        ev.ir.assumptions.takes_powers_as_real = True
        _refuse_if(ev, is_complex)
        return NOT_HANDLED
    ev.ir.emit(markers.note, text=f"For a power that is {'complex' if speculated else 'real'}")
    return ev.ir.emit(
        operator.pow,
        as_operand(ev.call(operator.add, (base, 0j)) if speculated else base),
        as_operand(exponent),
    )


def check_bases(ev: Evaluator, body: Block, bases: set[Var]) -> None:
    """Check each power of these. `(-1.0) ** 0.5` is complex, but NaN if the path made the base NumPy's."""
    for block in all_blocks(body) if bases else ():
        with ev.ir.inside() as checked:
            for op in block.body:
                if (
                    isinstance(op, Op)
                    and _is_power_of(op, bases)
                    and _may_be_complex(ev.ir, ev.env, *op.args)
                ):
                    with ev.env.new_region() as check:
                        _refuse_if(ev, _is_complex(ev, *op.args))
                    for statement in walk(check.block):
                        statement.origin = op.origin
                    checked.body += check.block.body
                checked.body.append(op)
        block.body = checked.body


def _is_power_of(op: Op, bases: set[Var]) -> bool:
    is_users = op.function is operator.pow and op.role in (Role.USER, Role.QUIET)
    return (
        is_users and type(op.args[0]) is Var and op.args[0] in bases and op.args[0].type not in (INT, FLOAT)
    )


def _may_be_complex(ir: Emitter, env: Environment, base: Operand, exponent: Operand) -> bool:
    if kind_of(type_of(base)) == "c":
        return False
    if type_of(exponent) != FLOAT or (
        is_constant(exponent) and (is_constant(base) or cast(float, exponent) % 1 == 0)
    ):
        return False
    return not _is_never_negative(ir, env, base, _DEPTH)


def _is_complex(ev: Evaluator, base: Value, exponent: Value) -> Value:
    is_negative = ev.helper(operator.lt, base, 0)
    if type(exponent) is not Var:
        return is_negative
    is_fraction = ev.helper(operator.gt, ev.helper(operator.mod, exponent, 1), 0)
    return is_fraction if is_negative is True else ev.helper(operator.and_, is_negative, is_fraction)


def _refuse_if(ev: Evaluator, test: Value) -> None:
    def refuse() -> None:
        if ev.env.flow.handlers and raising.is_guessing(ev):  # It can be undone, and left to the dispatcher.
            if not raising.may_leave_out(ev):
                raise NotStatic("a power of a negative float is complex")
            raising.leave_out(ev)
        branches.throw(ev.ir, ev.call(UnsupportedError, (_NOT_REAL,)))

    branches.branch(ev, test, refuse, lambda: None)


def _of_integers(ev: Evaluator, base: Operand, exponent: Operand) -> Value:
    if ev.ir.integers.is_non_negative(exponent):
        return NOT_HANDLED
    if is_constant((base, exponent)) and base != 0:
        folded: Value = cast(int, base) ** cast(int, exponent)
        return folded
    is_negative = ev.helper(operator.lt, exponent, 0)
    if type(is_negative) is Var and ev.ir.integers.is_pinnable(is_negative):
        is_negative = operands.constant(ev, is_negative)

    def fraction() -> Value:
        if type(is_negative) is Var and raising.may_leave_out(ev):  # `2 ** (levels - k)` can then be a size.
            raising.leave_out(ev)
        return ev.ir.emit(operator.pow, as_operand(ev.call(float, (base,))), exponent)

    return branches.branch(ev, is_negative, fraction, lambda: ev.ir.emit(operator.pow, base, exponent))


def _is_never_negative(ir: Emitter, env: Environment, value: Operand, depth: int) -> bool:
    """Whether that is plain from how it was computed, as for `dx * dx + dy * dy`, or from a test passed."""
    if type(value) is not Var:
        return kind_of(type_of(value)) in "biuf" and not cast(float, value) < 0
    if ir.integers.is_non_negative(value) or _was_tested(ir, env, value):
        return True
    op = ir.integers.definitions.get(value)
    if op is None or not depth or any(kind_of(type_of(arg)) == "c" for arg in op.args):
        return False
    is_square = op.function is operator.mul and op.args[0] is op.args[1]
    is_even_power = op.function is operator.pow and type(op.args[1]) is not Var and op.args[1] % 2 == 0
    if op.function in _NEVER_NEGATIVE or is_square or is_even_power:
        return True
    if op.function is arrays.select and (test := ir.integers.definitions.get(op.args[0])):
        is_maximum = test.function is operator.gt and all(map(operator.is_, test.args, op.args[1:]))
        return is_maximum and any(_is_never_negative(ir, env, arg, depth // 2) for arg in test.args)
    operands = op.args[:1] if op.function is operator.pow else op.args
    return op.function in _SIGN_KEEPING and all(
        _is_never_negative(ir, env, arg, depth - 1) for arg in operands
    )


def _was_tested(ir: Emitter, env: Environment, value: Var) -> bool:
    """Whether control is within `if value > 0:` or its like."""
    for op in ir.integers.comparisons.get(value, ()):
        if (truth := env.facts.get(op.out)) is not None:
            larger, smaller = op.args[:: 1 if (op.function in (operator.gt, operator.ge)) == truth else -1]
            if larger is value and type(smaller) is not Var and smaller >= 0:
                return True
    return False
