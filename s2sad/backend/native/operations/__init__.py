"""How each primitive becomes loops. Importing a module here registers its handlers."""

from __future__ import annotations

import inspect

from s2sad.backend.native.lowering import Handler
from s2sad.backend.native.numbers import KNOWN
from s2sad.backend.native.operations import elementwise, indexing, linalg, lists, making, reductions, views
from s2sad.backend.native.operations.table import HANDLERS
from s2sad.backend.native.signals import Obstacle
from s2sad.ir.nodes import Op
from s2sad.ir.primitive import Primitive

__all__ = [
    "elementwise",
    "find_handler",
    "handler_of",
    "indexing",
    "linalg",
    "lists",
    "making",
    "reductions",
    "views",
]


def find_handler(primitive: Primitive) -> Handler | None:
    if primitive.function in HANDLERS:
        return HANDLERS[primitive.function]
    return elementwise.by_ufunc if elementwise.ufunc_name(primitive) in KNOWN else None


def handler_of(op: Op) -> Handler:
    handler = find_handler(op.primitive)
    if handler is None:
        why = "has an effect that only Python can have" if op.primitive.effect else "has no native form"
        raise Obstacle(f"`{op.primitive.name}` {why}")
    try:
        if op.options:
            inspect.signature(handler).bind(None, op, *op.args, **op.options)
    except TypeError:
        raise Obstacle(f"`{op.primitive.name}` has no native form with {', '.join(op.options)}") from None
    return handler
