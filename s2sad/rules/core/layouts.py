"""Operations that call a library's own function, to hold its composite to it."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Constant, Linear, Sharing
from s2sad.ir.types import Array, Type, ndim_of
from s2sad.rules.define import constant, primitive
from s2sad.runtime import layouts


def _places_type(a: Operand, arguments: Operand, **options: Any) -> Type:
    return Array(np.dtype(np.intp), ndim_of(type_of(a)) or 0)


constant(layouts.iteration_order)
primitive(
    layouts.laid_out_as,
    "value arrays | function keywords part copy",
    Linear((lambda cotangent, *operands, **options: cotangent, None)),
    infer=lambda value, arguments, **options: type_of(value),
    sharing=lambda op: Sharing.FRESH if op.options.get("copy") else Sharing.VIEW_OR_COPY,
)
primitive(layouts.sources_after, "a arrays | function keywords", Constant(), infer=_places_type)
primitive(layouts.called, "arguments | function keywords", Constant(), infer=lambda *given, **options: ())
