"""How each primitive becomes loops. Importing a module here registers its handlers."""

from __future__ import annotations

import functools
import importlib
import inspect
import pkgutil
import sys

import numpy as np

from s2sad.backend.native.loops.lowering import Handler
from s2sad.backend.native.loops.numbers import KNOWN
from s2sad.backend.native.operations.elementwise import by_ufunc, give_up, refused_by_python, ufunc_name
from s2sad.backend.native.operations.hosted import is_library_call
from s2sad.backend.native.operations.table import HANDLERS
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.backend.native.runtime.special import exported_name
from s2sad.ir.nodes import Op, variables
from s2sad.ir.primitive import Primitive
from s2sad.ir.types import kind_of

for _module in pkgutil.iter_modules(__path__, f"{__name__}."):
    importlib.import_module(_module.name)

_BY_ROWS_OR_COLUMNS = (np.zeros, np.ones, np.empty, np.full)
_signature = functools.cache(inspect.signature)


def find_handler(primitive: Primitive) -> Handler | None:
    if primitive.function in HANDLERS:
        return HANDLERS[primitive.function]
    if getattr(sys.modules.get("scipy.linalg"), primitive.name, None) is primitive.function:
        return HANDLERS.get(f"scipy.linalg.{primitive.name}")
    return by_ufunc if ufunc_name(primitive) in KNOWN or exported_name(primitive.ufunc) else None


def needs_library(op: Op) -> bool:
    """Whether it is a library's routine that has no native form, or may have none for complex numbers."""
    if not is_library_call(op):
        return False
    try:
        handler_of(op)
    except Obstacle:
        return True
    return op.primitive.ufunc is None and any(kind_of(var.type) == "c" for var in variables(op.args))


def handler_of(op: Op) -> Handler:
    handler = give_up if refused_by_python(op) else find_handler(op.primitive)
    if handler is None:
        why = "has an effect that only Python can have" if op.primitive.effect else "has no native form"
        raise Obstacle(f"`{op.primitive.name}` {why}")
    orders = "CF" if op.function in _BY_ROWS_OR_COLUMNS else "CFAK"
    if isinstance(order := op.options.get("order"), str) and order.upper() not in list(orders):
        raise Obstacle(f"`{op.primitive.name}` has no order {order!r}")
    try:
        if op.options or op.primitive.ufunc is None:
            _signature(handler).bind(None, op, *op.args, **op.options)
    except TypeError:
        raise Obstacle(f"`{op.primitive.name}` has no native form with these arguments") from None
    return handler
