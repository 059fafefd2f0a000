"""The helpers that the slopes of elementwise functions call."""

from __future__ import annotations

import math
import sys
from typing import Any

from s2sad.backend.native.loops.lowering import EXPENSIVE, LoopLowering
from s2sad.backend.native.loops.numbers import COMPLEX128, FLOAT64, converted
from s2sad.backend.native.operations.elementwise import mapped
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.backend.native.runtime.special import exported_name
from s2sad.ir.nodes import Op, Operand
from s2sad.ir.types import Scalar
from s2sad.runtime import slopes, special

_TEMPLATES: dict[Any, str] = {
    slopes.one_minus_square: "(1.0 - {0}) * (1.0 + {0})",
    slopes.cosine: "nt.over({0}, {2})",
    slopes.logistic: "1.0 / (1.0 + {exp}(-{0}))",
    slopes.logistic_slope: "{exp}(-abs({0})) / (1.0 + {exp}(-abs({0}))) ** 2",
}


def _in_double_precision(low: LoopLowering, op: Op, template: str) -> Any:
    result = low.dtype(op.out)
    wide = COMPLEX128 if result.kind == "c" else FLOAT64
    exp = "np.exp" if isinstance(op.out.type, Scalar) else "nt.exp"  # The second can be vectorised.

    def combine(*texts: str) -> str:
        return converted(template.format(*map(low.code.let, texts), exp=exp), wide, result)

    return mapped(low, op.out, op.args, [wide] * len(op.args), combine, EXPENSIVE)


@lowers(*_TEMPLATES)
def _by_template(low: LoopLowering, op: Op, *operands: Operand) -> Any:
    return _in_double_precision(low, op, _TEMPLATES[op.function])


@lowers(slopes.power_series)
def _power_series(low: LoopLowering, op: Op, x: Operand, coefficients: tuple[float, ...]) -> Any:
    template = repr(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        template = f"({template}) * {{0}} + {coefficient!r}"
    return _in_double_precision(low, op, template)


def _digamma_text(low: LoopLowering, x: str, order: int) -> str:
    ours = f"nt.polygamma({x}, {order})"
    if order:
        return ours
    definition = f"nt.special_function({exported_name(sys.modules['scipy.special'].psi)!r})"
    return f"({low.arrays.type_named(definition, 'psi')}(({x},)) if {x} > 0.0 else {ours})"  # It is faster.


@lowers(special.digamma)
def _digamma(low: LoopLowering, op: Op, x: Operand, order: int = 0) -> Any:
    if low.dtype(x).kind == "c":
        raise Obstacle("`psi` of complex numbers has no native form")
    return _in_double_precision(low, op, _digamma_text(low, "{0}", order))


def _difference_text(low: LoopLowering, order: int) -> str:
    nodes = [
        _digamma_text(low, f"{{0}} + {0.5 + side / math.sqrt(12)} * {{1}}", order + 1) for side in (-1, 1)
    ]
    is_short = "abs({1}) < 0.002 * abs({0} - min(np.rint({0}), 0.0))"
    direct = f"{_digamma_text(low, '{0} + {1}', order)} - {_digamma_text(low, '{0}', order)}"
    return f"(0.5 * {{1}} * ({' + '.join(nodes)}) if {is_short} else {direct})"


@lowers(special.digamma_difference)
def _digamma_difference(low: LoopLowering, op: Op, a: Operand, b: Operand, order: int = 0) -> Any:
    return _in_double_precision(low, op, _difference_text(low, order))


@lowers(special.beta_slope)
def _beta_slope(low: LoopLowering, op: Op, a: Operand, b: Operand, value: Operand) -> Any:
    is_zero = "{2} == 0.0 and {0} + {1} <= 0.0 and {0} + {1} == np.floor({0} + {1})"
    size = "np.exp(math.lgamma({0}) + math.lgamma({1}) + math.lgamma(1.0 - ({0} + {1})))"
    sign = "(1.0 - 2.0 * ((min(np.floor({0}), 0.0) + min(np.floor({1}), 0.0) + ({0} + {1})) % 2.0))"
    usual = f"-{{2}} * {_difference_text(low, 0)}"
    return _in_double_precision(low, op, f"({sign} * {size} if {is_zero} else {usual})")
