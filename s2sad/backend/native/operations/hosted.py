"""Calls into Python. A tape of one item has the operands, and room for the results."""

from __future__ import annotations

import numpy as np

from s2sad.backend.native.callbacks.callback import call_back, is_boxed
from s2sad.backend.native.loops.form.building import apply, field
from s2sad.backend.native.loops.form.nodes import POOL, Apply, Expression, Pack
from s2sad.backend.native.loops.form.types import ArrayType, TapeType, Type
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.ir.nodes import UNDEFINED, Op, Var, variables
from s2sad.ir.types import Array, Shape

_LIBRARIES = ("math", "numpy", "scipy", "s2sad.runtime", "s2sad.rules")


def is_library_call(op: Op) -> bool:
    """Whether it is a routine of NumPy or SciPy on arrays, such as `fft`, which is best left to them."""
    function = op.primitive.ufunc or op.function
    home = "numpy" if isinstance(function, np.ufunc) else getattr(function, "__module__", None) or ""
    types = [var.type for var in (*variables(op.args), *op.outs)]
    is_numeric = any(isinstance(each, Array) for each in types) and not any(map(is_boxed, types))
    return is_numeric and not op.primitive.effect and home.startswith(_LIBRARIES)


@lowers(call_back)
def _call_back(low: LoopLowering, op: Op, *operands: Var, site: int) -> None:
    if op.primitive.writes:
        low.before_writing({low.regions.of(operands[0])})
        if not low.array(operands[0]).is_affine:
            raise Obstacle("Python would write to a copy of this view")
    record = TapeType(tuple(_field_type(low, var) for var in (*operands, *op.outs)), region=-2)
    blanks = [
        Apply("undefined", (), _field_type(low, out))
        if isinstance(out.type, Array)
        else low.handed(UNDEFINED, out)
        for out in op.outs
    ]
    fields = (*(_passed(low, var) for var in operands), *blanks)
    tape = low.code.own(Apply("new_tape", (POOL,), record), "call")
    low.code.do("reserve", tape, 1)
    low.code.do("push", tape, fields)
    low.code.do("call_back", site, tape)
    for position, out in enumerate(op.outs, len(operands)):
        item, name = apply("item", tape, 0), low.code.variable(record.fields[position], out.name)
        low.code.assign(name, field(item, position) if len(fields) > 1 else item)
        if isinstance(out.type, Array):  # Python keeps it only until the next call.
            low.values[out] = low.arrays.copy(low.arrays.described(name), low.regions.of(out), out.name)
        else:
            low.bind(out, name)


def _field_type(low: LoopLowering, var: Var) -> Type:
    type_ = low.type_of(var)
    return type_.anywhere if isinstance(type_, ArrayType) else type_


def _passed(low: LoopLowering, var: Var) -> Expression:
    if isinstance(var.type, Array):
        return low.arrays.passed(low.array(var))
    return Pack(low.sizes(var)) if isinstance(var.type, Shape) else low.value(var)
