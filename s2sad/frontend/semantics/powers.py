"""Python's `**`, whose class depends on values: `2 ** -1` is a float, and `(-2.0) ** 0.5` is complex."""

from __future__ import annotations

import math
import operator
from typing import TYPE_CHECKING

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.frontend.control import branches
from s2sad.frontend.values.kinds import Value, is_constant
from s2sad.ir.nodes import Block, Op, Operand, Role, Var, all_blocks, type_of, walk
from s2sad.ir.types import FLOAT, INT, kind_of
from s2sad.runtime import arrays, markers

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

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


def power(lw: Lowering, base: Value, exponent: Value) -> Value:
    """NotImplemented where the usual rule is right."""
    types = type_of(base), type_of(exponent)
    if types == (INT, INT):
        return _of_integers(lw, base, exponent)
    if types[0] not in (INT, FLOAT) or lw.frame.is_rule or not _may_be_complex(lw, base, exponent):
        return NotImplemented
    is_complex = _is_complex(lw, base, exponent)
    foreseen = lw.integers.foresee(is_complex) if lw.region.is_outermost else None
    if foreseen is None:
        lw.assumptions.takes_powers_as_real = True
        _refuse_if(lw, is_complex)
        return NotImplemented
    lw.emit(markers.note, text=f"For a power that is {'complex' if foreseen else 'real'}")
    return lw.emit(operator.pow, lw.call(operator.add, (base, 0j)) if foreseen else base, exponent)


def check_bases(lw: Lowering, body: Block, bases: set[Var]) -> None:
    """Put a check before each power of these. It would be complex on one path, and NaN on another."""
    for block in all_blocks(body) if bases else ():
        with lw.builder.inside() as checked:
            for op in block.body:
                if isinstance(op, Op) and _is_power_of(op, bases) and _may_be_complex(lw, *op.args):
                    with branches.region(lw) as check:
                        _refuse_if(lw, _is_complex(lw, *op.args))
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


def _may_be_complex(lw: Lowering, base: Value, exponent: Value) -> bool:
    if kind_of(type_of(base)) == "c":
        return False
    if type_of(exponent) != FLOAT or (is_constant(exponent) and (is_constant(base) or exponent % 1 == 0)):
        return False
    return not _is_never_negative(lw, base, _DEPTH)


def _is_complex(lw: Lowering, base: Value, exponent: Value) -> Value:
    is_negative = lw.helper(operator.lt, base, 0)
    if type(exponent) is not Var:
        return is_negative
    is_fraction = lw.helper(operator.gt, lw.helper(operator.mod, exponent, 1), 0)
    return is_fraction if is_negative is True else lw.helper(operator.and_, is_negative, is_fraction)


def _refuse_if(lw: Lowering, test: Value) -> None:
    branches.branch(
        lw, test, lambda: branches.throw(lw, lw.call(UnsupportedError, (_NOT_REAL,))), lambda: None
    )


def _of_integers(lw: Lowering, base: Value, exponent: Value) -> Value:
    if lw.integers.is_natural(exponent):
        return NotImplemented
    if is_constant((base, exponent)) and base != 0:
        return base**exponent
    is_negative = lw.helper(operator.lt, exponent, 0)
    if type(is_negative) is Var and lw.integers.is_decidable(is_negative):
        is_negative = lw.constant(is_negative)
    return branches.branch(
        lw,
        is_negative,
        lambda: lw.emit(operator.pow, lw.call(float, (base,)), exponent),
        lambda: lw.emit(operator.pow, base, exponent),
    )


def _is_never_negative(lw: Lowering, value: Operand, depth: int) -> bool:
    """Whether that is plain from how it was computed, as for `dx * dx + dy * dy`, or from a test passed."""
    if type(value) is not Var:
        return kind_of(type_of(value)) in "biuf" and not value < 0
    if lw.integers.is_natural(value) or _was_tested(lw, value):
        return True
    op = lw.integers.definitions.get(value)
    if op is None or not depth or any(kind_of(type_of(arg)) == "c" for arg in op.args):
        return False
    is_square = op.function is operator.mul and op.args[0] is op.args[1]
    is_even_power = op.function is operator.pow and type(op.args[1]) is not Var and op.args[1] % 2 == 0
    if op.function in _NEVER_NEGATIVE or is_square or is_even_power:
        return True
    if op.function is arrays.select and (test := lw.integers.definitions.get(op.args[0])):
        is_maximum = test.function is operator.gt and all(map(operator.is_, test.args, op.args[1:]))
        return is_maximum and any(_is_never_negative(lw, arg, depth // 2) for arg in test.args)
    operands = op.args[:1] if op.function is operator.pow else op.args
    return op.function in _SIGN_KEEPING and all(_is_never_negative(lw, arg, depth - 1) for arg in operands)


def _was_tested(lw: Lowering, value: Var) -> bool:
    for test, truth in lw.region.facts.items():
        op = lw.integers.definitions.get(test)
        if op and op.function in (operator.gt, operator.ge, operator.lt, operator.le):
            larger, smaller = op.args[:: 1 if (op.function in (operator.gt, operator.ge)) == truth else -1]
            if larger is value and type(smaller) is not Var and smaller >= 0:
                return True
    return False
