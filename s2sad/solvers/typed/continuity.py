"""Whether a callback's code leaves room for a jump. Only then is it worth searching for one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from s2sad.autodiff.batch.points import Points
from s2sad.autodiff.batch.varying import elements_read
from s2sad.ir.nodes import Function, If, Op, type_of, variables, walk
from s2sad.ir.primitive import Constant
from s2sad.ir.types import is_inexact, kind_of

_DISCONTINUOUS = {"remainder", "fmod", "modf", "divmod", "arctan2", "angle", "call"}
_DISCONTINUOUS |= {"sign", "copysign", "heaviside", "slogdet"}
_DISCONTINUOUS |= {"interpolated", "spline_values", "spline_basis"}  # At a knot, if the degree is low.
_POWERS = {"power", "float_power", "pow"}
_MAGNITUDES = {
    "absolute",
    "fabs",
    "sqrt",
    "hypot",
    "norm",
    "maximum",
    "minimum",
    "fmax",
    "fmin",
    "max",
    "min",
}
_DISCONTINUOUS |= {"arctan", "atan", "tanh", "erf", "erfc", "expit", "ndtr"}  # If steep enough.


def may_jump(function: Function, varied: Sequence[bool]) -> bool:
    """Whether a varied input reaches a comparison, a rounding, a branch cut, a sigmoid or a tamed pole."""
    varying, ops = Points(function, varied), []
    for statement in walk(function.body):
        if isinstance(statement, If) and is_inexact(type_of(statement.test)) and statement.test in varying:
            return True
        if isinstance(statement, Op) and statement.primitive.ufunc not in (np.equal, np.not_equal):
            read = [var for var in variables(elements_read(statement)) if is_inexact(var.type)]
            if read in varying:
                ops.append(statement)
                is_step = isinstance(statement.primitive.derivative, Constant) or any(
                    kind_of(out.type) in "biu" for out in statement.outs
                )
                if is_step or _name(statement) in _DISCONTINUOUS or any(kind_of(x.type) == "c" for x in read):
                    return True
    # As in `v / abs(v)`. A pole that nothing tames stops the solver.
    has_magnitude = any(_name(op) in _MAGNITUDES or _is_root(op) for op in ops)
    return has_magnitude and any(_has_pole(op, varying) for op in ops)


def _name(op: Op) -> str:
    return getattr(op.primitive.ufunc or op.function, "__name__", "")


def _has_pole(op: Op, varying: Points) -> bool:
    name = _name(op)
    is_negative_power = name in _POWERS and isinstance(op.args[1], (int, float)) and op.args[1] < 0
    return name in ("tan", "reciprocal") or is_negative_power or (name == "divide" and op.args[1] in varying)


def _is_root(op: Op) -> bool:
    return _name(op) in _POWERS and isinstance(op.args[1], float) and abs(op.args[1]) == 0.5
