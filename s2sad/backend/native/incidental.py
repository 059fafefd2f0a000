"""What `backend="native"` may leave to Python: a line of the log, or a library's routine such as `fft`."""

from __future__ import annotations

from s2sad.backend.native.operations import needs_library
from s2sad.backend.native.operations.hosted import is_library_call
from s2sad.backend.native.plan import Plan
from s2sad.ir.calls import all_operations
from s2sad.ir.nodes import Op, operations, type_of
from s2sad.ir.types import TEXT, Opaque
from s2sad.rules.core.effects import is_draw
from s2sad.runtime import markers, probes


def with_incidental_callbacks(plan: Plan) -> Plan:
    """The plan, calling back into Python if all that needs that is incidental, or a library's work."""
    ops = (op for function in plan.functions for op in all_operations(function))
    if not any(_is_incidental(op) or needs_library(op) for op in ops):
        return plan
    if plan.obstacle() is None or (hosted := plan.hosted()) is None or hosted.hosting is None:
        return plan
    called = (op for site in hosted.hosting.sites for op in operations(site.function.body))
    return hosted if all(_is_incidental(op) or is_library_call(op) for op in called) else plan


def _is_incidental(op: Op) -> bool:
    """Whether it prints, reads a clock, draws, tries an operation, or works on text or an exception."""
    if op.function is markers.throw or not op.primitive.effect:
        made = [out.type.cls for out in op.outs if isinstance(out.type, Opaque)]
        is_probe = getattr(op.function, "__module__", None) == probes.__name__
        is_on_text = any(type_of(arg) in (TEXT, Opaque(list)) for arg in op.args)
        return (
            is_probe or is_on_text or any(cls is TEXT.cls or issubclass(cls, BaseException) for cls in made)
        )
    return bool(op.primitive.form) or is_draw(op)
