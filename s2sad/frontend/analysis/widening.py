"""Whether an operation gives the same on a narrow number as on that number widened: on 2 as on 2.0."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from s2sad.ir.nodes import Op, Operand, Var, map_leaves, type_of
from s2sad.ir.primitive import Constant, Linear, Structural
from s2sad.ir.types import BOOL, INT, TEXT, Type, dtype_of, kind_of, ndim_of
from s2sad.rules.core.indexing import STORES

Choice = dict[Var, Type]
"""Other types for some variables."""

_INTEGER, _REAL, _COMPLEX = 1, 2, 3
_RANKS = {"b": 0, "i": _INTEGER, "u": _INTEGER, "f": _REAL, "c": _COMPLEX}
_ARITHMETIC = (np.add, np.subtract, np.multiply, np.divide)
_WITHOUT_BRANCH_CUTS = (
    *_ARITHMETIC,
    np.negative,
    np.positive,
    np.absolute,
    np.square,
    np.exp,
    np.sin,
    np.cos,
)
_READING_SIGNS = (np.copysign, np.signbit, np.arctan2, math.copysign, math.atan2)
_FLOAT_FIELD = re.compile(r"\{:[^{}]*[eEfFgG%]\}|%[-+ #0-9.]*[eEfFgG]|\{\{|\}\}|%%")


def rank_of_kind(type_: Type) -> int:
    """Booleans, integers, reals and complex numbers, in that order. Anything else is below them."""
    return _RANKS.get(kind_of(type_), -1)


def name_of(function: Any) -> str:
    return f"`{getattr(function, '__name__', function)}`"


def survives_widening(
    op: Op, choice: Choice, results: tuple[Type, ...] | None, definitions: Mapping[Var, Op]
) -> bool:
    """`results` are the operation's types for this choice, or None if it has none."""
    if results is None:
        return False
    narrowed = [type_ for var, type_ in choice.items() if rank_of_kind(type_) != rank_of_kind(var.type)]
    if not narrowed:  # They differ in precision alone, and so by rounding.
        return not any(
            _wraps(type_) and dtype_of(type_) != dtype_of(var.type) for var, type_ in choice.items()
        )
    if op.primitive.effect or any(out.type == TEXT for out in op.outs):
        return op.primitive.derivative is None or _shows_only_floats(op)
    if op.function in _READING_SIGNS and any(_may_be_minus_zero(definitions.get(var)) for var in choice):
        return False
    given: list[Type] = []
    map_leaves(lambda x: given.append(choice.get(x, x.type) if type(x) is Var else type_of(x)), op.args)
    if op.function in STORES:
        target, value = (choice.get(x, x.type) if type(x) is Var else type_of(x) for x in op.args[::2])
        fits = rank_of_kind(target) >= rank_of_kind(value) and not _wraps(target)
        return (fits or target == type_of(op.args[0])) and not _has_narrow(op.args[1:2], choice)
    return all(_is_same_value(op, given, narrowed, *pair) for pair in zip(results, op.outs))


def _is_same_value(op: Op, given: list[Type], narrowed: list[Type], result: Type, out: Var) -> bool:
    derivative, ufunc = op.primitive.derivative, op.primitive.ufunc
    only_moves = isinstance(derivative, (Linear, Structural))
    is_usual = dtype_of(result) == dtype_of(out.type)
    if ndim_of(result) != ndim_of(out.type):  # `a[True]` is not `a[1]`.
        return False
    if is_usual and (only_moves or isinstance(derivative, Constant)):
        return True
    if any(map(_wraps, narrowed)) or BOOL in narrowed:
        return ufunc in _ARITHMETIC and not _wraps(result)
    if rank_of_kind(result) == rank_of_kind(out.type):
        return True
    if rank_of_kind(result) < max(map(rank_of_kind, given)):  # It truncates, as `np.full_like(1, 0.5)` does.
        return False
    if ufunc is np.power:  # NumPy's integers have no negative powers, which a derivative may need.
        exponent = op.args[1]
        return (type(exponent) is int and exponent > 0) or (result == INT and kind_of(out.type) != "c")
    if kind_of(out.type) == "c":  # The root of -1.0 is not that of -1 + 0j.
        return only_moves or ufunc in _WITHOUT_BRANCH_CUTS
    return ufunc is not np.reciprocal


def _wraps(type_: Type) -> bool:
    """Whether it has an arithmetic of its own: `np.True_ + np.True_` is 1, and `-np.uint8(1)` is 255."""
    dtype = dtype_of(type_)
    return dtype is not None and type_ != BOOL and dtype.kind in "biu" and dtype != np.int64


def _has_narrow(index: Operand, choice: Choice) -> bool:
    found: list[bool] = []
    map_leaves(
        lambda x: found.append(type(x) is Var and kind_of(choice.get(x, x.type)) != kind_of(x.type)), index
    )
    return any(found)


def _may_be_minus_zero(op: Op | None) -> bool:
    """`-0.0` has a sign, and `-0` has none."""
    return op is not None and op.function in (operator.neg, operator.mul, np.negative, np.multiply)


def _shows_only_floats(op: Op) -> bool:
    """Whether every field of a template is like `{:.3f}`, which shows 0 as it shows 0.0."""
    template = op.args[0] if op.function in (str.format, str.__mod__) else None
    marker = "{" if op.function is str.format else "%"
    return type(template) is str and marker not in _FLOAT_FIELD.sub("", template)
