"""The helpers that the slopes of elementwise functions call."""

from __future__ import annotations

import functools
import math
import sys
from typing import Any

from s2sad.backend.native.loops.form.building import apply, conditional, node, total_of
from s2sad.backend.native.loops.form.nodes import Expression
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.types import COMPLEX128, FLOAT64
from s2sad.backend.native.loops.lowering import EXPENSIVE, LoopLowering
from s2sad.backend.native.loops.numbers import converted
from s2sad.backend.native.operations.elementwise import Combine, mapped, quoted, special_function
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.ir.nodes import Op, Operand
from s2sad.runtime.special_functions import slopes, special

_FORMULAS: dict[Any, str] = {
    slopes.one_minus_square: "(1.0 - x) * (1.0 + x)",
    slopes.cosine: "over(x, z)",
    slopes.logistic: "1.0 / (1.0 + exp(-x))",
    slopes.logistic_slope: "exp(-abs(x)) / (1.0 + exp(-abs(x))) ** 2",
}


def _in_double_precision(low: LoopLowering, op: Op, formula: Combine) -> Any:
    result = low.dtype(op.out)
    wide = COMPLEX128 if result.kind == "c" else FLOAT64

    def combine(*values: Expression) -> Expression:
        return converted(formula(*map(low.code.let, values)), result)

    return mapped(low, op.out, op.args, [wide] * len(op.args), combine, EXPENSIVE)


@lowers(*_FORMULAS)
def _by_formula(low: LoopLowering, op: Op, *operands: Operand) -> Any:
    return _in_double_precision(low, op, quoted(_FORMULAS[op.function]))


@lowers(slopes.power_series)
def _power_series(low: LoopLowering, op: Op, x: Operand, coefficients: tuple[float, ...]) -> Any:
    def horner(value: Expression) -> Expression:
        total = node(float(coefficients[-1]))
        for coefficient in coefficients[-2::-1]:
            total = apply("add", apply("multiply", total, value), float(coefficient))
        return total

    return _in_double_precision(low, op, horner)


def _psi(x: Expression, order: int) -> Expression:
    ours = apply("polygamma", x, order)
    if order:
        return ours
    faster = special_function(sys.modules["scipy.special"].psi, x)
    return conditional(apply("greater", x, 0.0), faster, ours)


@lowers(special.digamma)
def _digamma(low: LoopLowering, op: Op, x: Operand, order: int = 0) -> Any:
    if low.dtype(x).kind == "c":
        raise Obstacle("`psi` of complex numbers has no native form")
    return _in_double_precision(low, op, functools.partial(_psi, order=order))


def _difference(x: Expression, y: Expression, order: int = 0) -> Expression:
    """Over a short step, two Gauss points of the next derivative lose less than a subtraction does."""
    points = [quote("x + t * y", x=x, y=y, t=0.5 + side / math.sqrt(12)) for side in (-1, 1)]
    return quote(
        "0.5 * y * slopes if abs(y) < 0.002 * abs(x - min(rint(x), 0.0)) else direct",
        x=x,
        y=y,
        slopes=total_of(_psi(point, order + 1) for point in points),
        direct=apply("subtract", _psi(apply("add", x, y), order), _psi(x, order)),
    )


@lowers(special.digamma_difference)
def _digamma_difference(low: LoopLowering, op: Op, a: Operand, b: Operand, order: int = 0) -> Any:
    return _in_double_precision(low, op, functools.partial(_difference, order=order))


@lowers(special.beta_slope)
def _beta_slope(low: LoopLowering, op: Op, a: Operand, b: Operand, value: Operand) -> Any:
    def slope(x: Expression, y: Expression, z: Expression) -> Expression:
        is_zero = quote("z == 0.0 and x + y <= 0.0 and x + y == floor(x + y)", x=x, y=y, z=z)
        size = quote("exp(lgamma(x) + lgamma(y) + lgamma(1.0 - (x + y)))", x=x, y=y)
        sign = quote("1.0 - 2.0 * ((min(floor(x), 0.0) + min(floor(y), 0.0) + (x + y)) % 2.0)", x=x, y=y)
        usual = apply("multiply", apply("negative", z), _difference(x, y))
        return conditional(is_zero, apply("multiply", sign, size), usual)

    return _in_double_precision(low, op, slope)
