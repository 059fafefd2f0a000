"""Interpolation in a callback, as for a forcing from measured data, left to the library that does it.

A composite may round differently, and an adaptive solver could then take other steps than the user's.
"""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.heap import operands
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import NOT_HANDLED, External, Value
from s2sad.frontend.values.predicates import numeric_type
from s2sad.ir.nodes import Var, type_of
from s2sad.ir.primitive import Elementwise, Primitive
from s2sad.ir.types import Array, Scalar, kind_of, ndim_of
from s2sad.rules.define import by_example, primitive
from s2sad.rules.registry import entry
from s2sad.rules.symbolic import apply

_purpose = ContextVar("purpose", default="")
_DOUBLE = np.dtype(float)
_DATA = {"interp1d": ("y", 1, "x"), "PPoly": ("c", 2, "x"), "BSpline": ("c", 1, "t")}
"""By class: the attribute with the values, its rank if each value is a number, and the one with the knots."""


def interpolated(x: Any, table: Any, data: Any, order: int = 0) -> Any:
    """`data` are the table's own arrays. As operands, they show the compiler that they must be constant."""
    if not order:
        return table(x)
    return table(x, order) if _is_a_spline(table) else _derivative_of_interp1d(table, np.asarray(x), order)


def _is_a_spline(table: Any) -> bool:
    return not isinstance(table, sys.modules["scipy.interpolate"].interp1d)


def _derivative_of_interp1d(table: Any, x: Any, order: int) -> Any:
    """At a knot it is on the side that the table's own code takes."""
    knots, kind = table.x, table._call.__name__
    if kind == "_call_spline":
        slopes = table._spline(x, order)[..., 0]
    elif kind.startswith("_call_linear") and order == 1:
        side: Any = "right" if kind == "_call_linear_np" else "left"
        k = np.clip(np.searchsorted(knots, x, side), 1, len(knots) - 1)
        slopes = (table.y[k] - table.y[k - 1]) / (knots[k] - knots[k - 1])
    else:
        slopes = np.zeros(x.shape)
    return np.where(table._extrapolate | ((knots[0] <= x) & (x <= knots[-1])), slopes, 0.0)


def _slope(x: Any, table: Any, data: Any, result: Any, order: int = 0) -> Any:
    return apply(interpolated, x, table, data, order=order + 1)


def _type(x: Any, *others: Any, order: int = 0) -> Array:
    return Array(_DOUBLE, ndim_of(type_of(x)) or 0)


_TABLE = primitive(interpolated, "x table data | order", Elementwise((_slope, None, None)), infer=_type)
_INTERP = Primitive(np.interp, by_example(np.interp), None, form="by the library")


def _look_up(
    cls: type, otherwise: Any, ev: Evaluator, table: Value, /, *args: Value, **kwargs: Value
) -> Value:
    if otherwise and not _purpose.get():
        return otherwise(ev, table, *args, **kwargs)  # type: ignore[no-any-return]
    type_ = numeric_type(args[0]) if len(args) == 1 and not kwargs else None
    if not _purpose.get() or type(table) is not External or not isinstance(table.value, cls):
        return NOT_HANDLED
    values, rank, knots = _DATA[cls.__name__]
    data = ev.world.attribute(table, values), ev.world.attribute(table, knots)
    is_constant = all(type(each) is Var and not ev.world.inputs[each].varied for each in data)
    if not is_constant and _purpose.get() == "value":
        raise NotStatic("a solver's function calls a table whose values vary")
    if not is_constant or numeric_type(data[0]) != Array(_DOUBLE, rank):
        return NOT_HANDLED
    if not isinstance(type_, (Scalar, Array)) or kind_of(type_) not in "iuf":
        return NOT_HANDLED
    given: Any = args[0], ev.world.opaque(table), data
    return ev.ir.operation(_TABLE, given, {})


def _interp(ev: Evaluator, /, *args: Value, **kwargs: Value) -> Value:
    if _purpose.get() != "value" or len(args) != 3 or kwargs:
        return NOT_HANDLED
    given = tuple(operands.array(ev, each) for each in args)
    if any(kind_of(type_of(each)) not in "iuf" for each in given):
        return NOT_HANDLED
    return ev.ir.operation(_INTERP, given, {})


@contextlib.contextmanager
def lowering_for(purpose: str) -> Iterator[None]:
    """Of a callback: for the "value" that the solver asks for, or for a "derivative"."""
    _register(sys.modules.get("scipy.interpolate"))
    token = _purpose.set(purpose)
    try:
        yield
    finally:
        _purpose.reset(token)


@functools.cache
def _register(interpolate: Any) -> None:
    entry(np.interp).static = _interp
    for cls in (getattr(interpolate, name) for name in _DATA if interpolate):
        entry(cls.__call__).static = functools.partial(_look_up, cls, entry(cls.__call__).static)
