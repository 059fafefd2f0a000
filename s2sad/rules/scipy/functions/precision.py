"""SciPy computes a special function in double precision and then rounds, so its slopes do the same."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.ir.primitive import Formula
from s2sad.rules.core.arithmetic import widened
from s2sad.rules.define import elementwise
from s2sad.rules.registry import Function
from s2sad.rules.symbolic import apply

# Their slopes do not cancel, so they are as good in single precision as the functions are.
_IN_ANY_PRECISION = """erf erfc ndtr expit logit log_expit entr gammaln cbrt exp2 exp10 expm1 log1p cosm1
    xlogy xlog1py huber"""


def in_double(function: Function, *operands: Any) -> tuple[Any, ...]:
    """The operands, and the result that comes last, as SciPy has them before it rounds to float32."""
    *inputs, y = operands
    inputs = [widened(x, float) for x in inputs]
    is_single = y.dtype is not None and np.finfo(y.dtype).bits < 64
    return *inputs, apply(function, *inputs) if is_single else y


def define(function: Function, *partials: Formula | None, **properties: Any) -> None:
    def with_wide_operands(partial: Formula) -> Formula:
        if function.__name__ in _IN_ANY_PRECISION.split():
            return lambda *operands: partial(*[widened(x, operands[-1].dtype) for x in operands])
        return lambda *operands: partial(*in_double(function, *operands))

    elementwise(function, *[partial and with_wide_operands(partial) for partial in partials], **properties)
