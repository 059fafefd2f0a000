"""The helpers that the slopes of elementwise functions call."""

from __future__ import annotations

from typing import Any

from s2sad.backend.native.lowering import EXPENSIVE, Lowering
from s2sad.backend.native.numbers import COMPLEX128, FLOAT64, converted
from s2sad.backend.native.operations.elementwise import mapped
from s2sad.backend.native.operations.table import lowers
from s2sad.ir.nodes import Op, Operand
from s2sad.ir.types import Scalar
from s2sad.runtime import slopes

_TEMPLATES: dict[Any, str] = {
    slopes.one_minus_square: "(1.0 - {0}) * (1.0 + {0})",
    slopes.cosine: "nt.over({0}, {2})",
    slopes.logistic: "1.0 / (1.0 + {exp}(-{0}))",
    slopes.logistic_slope: "{exp}(-abs({0})) / (1.0 + {exp}(-abs({0}))) ** 2",
}


@lowers(*_TEMPLATES)
def _in_double_precision(low: Lowering, op: Op, *operands: Operand) -> Any:
    result = low.dtype(op.out)
    wide = COMPLEX128 if result.kind == "c" else FLOAT64
    exp = "np.exp" if isinstance(op.out.type, Scalar) else "nt.exp"  # The second can be vectorised.

    def combine(*texts: str) -> str:
        return converted(_TEMPLATES[op.function].format(*map(low.code.let, texts), exp=exp), wide, result)

    return mapped(low, op.out, operands, [wide] * len(operands), combine, EXPENSIVE)
