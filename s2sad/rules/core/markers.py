"""Markers that steer derivatives, and `raise`."""

from __future__ import annotations

from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Constant, Structural
from s2sad.ir.types import Type
from s2sad.rules.define import primitive
from s2sad.runtime import markers


def _first_type(value: Operand, *others: Operand, level: int = 0) -> Type:
    return type_of(value)


primitive(markers.constant, "value", Constant(), infer=_first_type)
primitive(markers.detach, "value | level", Structural(), infer=_first_type)
primitive(markers.displacement, "value | level", Structural(), infer=_first_type)
primitive(markers.graft, "value tangent | level", Structural(), infer=_first_type)
primitive(markers.throw, "error", Constant(), infer=lambda error: (), effect=True)
primitive(markers.note, "| text", Constant(), infer=lambda text: ())
