"""Python's operators and built-in numeric functions, and the ufuncs that mean the same."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.nodes import Op, Operand, type_of
from s2sad.ir.primitive import Constant, Formula, Linear, Sharing, Tangent
from s2sad.ir.types import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    NUMERIC,
    Array,
    Scalar,
    Type,
    dtype_of,
    is_mutable,
    join,
    kind_of,
)
from s2sad.rules.define import by_example, elementwise, pointwise, primitive, stepwise
from s2sad.rules.symbolic import Symbol, apply, is_complex, rank, type_of_symbol
from s2sad.runtime import arrays, careful


def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    """`np.where`, as a conditional expression where all three are scalars."""
    scalars = all(isinstance(type_of_symbol(x), Scalar) for x in (condition, if_true, if_false))
    return apply(arrays.select if scalars else np.where, condition, if_true, if_false)


def widened(x: Any, dtype: Any) -> Any:
    """Within a formula, an operand with at least the precision of `dtype`, and integers as int64.

    NumPy promotes a uint8 operand before it computes, but a formula's `n - 1` would wrap, and its `np.log(n)`
    would be taken in float16.
    """
    type_ = type_of_symbol(x)
    found = dtype_of(type_)
    if found is None or dtype is None or type_ in (BOOL, INT, FLOAT, COMPLEX):
        return x
    wanted = np.result_type(found, np.finfo(dtype).dtype) if found.kind in "fc" else np.dtype(np.int64)
    if found == np.uint64:
        wanted = np.dtype(float)
    return x if wanted == found else apply(arrays.cast, x, dtype=wanted)


def _power_by_base(base: Any, exponent: Any, result: Any) -> Any:
    if not isinstance(exponent, Symbol):
        exponent = exponent.item() if isinstance(exponent, np.generic) else exponent
        return 0 if exponent == 0 else 1 if exponent == 1 else exponent * base ** (exponent - 1)
    exponent = widened(exponent, result.dtype)
    # At a zero base and a zero exponent this is 0 * inf, which derived code takes as 0.
    return exponent * base ** (exponent - 1)


def _power_by_exponent(base: Any, exponent: Any, result: Any) -> Any:
    base = widened(base, result.dtype)
    if is_complex(result) and not is_complex(base):  # Adding 0j to a complex base could cross the cut.
        base = base + 0j
    elif type_of_symbol(base) == INT:  # NumPy has no logarithm for one beyond 64 bits.
        base = apply(float, base)
    return result * apply(np.log, base)


_PARTIALS: dict[tuple[Any, np.ufunc], tuple[Formula, ...]] = {
    (operator.add, np.add): (lambda a, b, y: 1, lambda a, b, y: 1),
    (operator.sub, np.subtract): (lambda a, b, y: 1, lambda a, b, y: -1),
    (operator.mul, np.multiply): (lambda a, b, y: b, lambda a, b, y: a),
    (careful.times, np.multiply): (lambda a, b, y: b, lambda a, b, y: a),
    (operator.pow, np.power): (_power_by_base, _power_by_exponent),
    (operator.mod, np.remainder): (lambda a, b, y: 1, lambda a, b, y: -(a // b)),
    (operator.neg, np.negative): (lambda x, y: -1,),
    (operator.pos, np.positive): (lambda x, y: 1,),
}
for (_function, _ufunc), _partials in _PARTIALS.items():
    elementwise(_function, *_partials, ufunc=_ufunc)
    elementwise(_ufunc, *_partials)


def _quotient(tangents: Any, y: Any, a: Any, b: Any) -> Any:
    """As a formula, not two partials, so that each mode divides once."""
    da, db = tangents
    return (da if db is None else -(y * db) if da is None else da - y * db) / b


for _division in (operator.truediv, np.divide, careful.over):
    pointwise(_division, 2, Tangent(_quotient, (lambda g, a, b: g / b, None)), np.divide)

_STEPWISE: dict[Any, np.ufunc] = {
    operator.floordiv: np.floor_divide,
    operator.lt: np.less,
    operator.le: np.less_equal,
    operator.gt: np.greater,
    operator.ge: np.greater_equal,
    operator.eq: np.equal,
    operator.ne: np.not_equal,
    operator.and_: np.bitwise_and,
    operator.or_: np.bitwise_or,
    operator.xor: np.bitwise_xor,
    operator.lshift: np.left_shift,
    operator.rshift: np.right_shift,
    operator.invert: np.invert,
}
for _function, _ufunc in _STEPWISE.items():
    stepwise(_function, _ufunc.nin, _ufunc)
    stepwise(_ufunc, _ufunc.nin)
for _ufunc in (np.logical_not, np.logical_and, np.logical_or, np.logical_xor):
    stepwise(_ufunc, _ufunc.nin)

primitive(operator.not_, "x", Constant(), infer=BOOL)
primitive(bool, "x", Constant(), infer=BOOL)
primitive(int, "x", Constant(), infer=INT)


def _float_type(x: Operand) -> Type:
    if kind_of(type_of(x)) == "O":
        raise NotStatic("a number is parsed from text")
    return FLOAT


primitive(
    float,
    "x",
    Linear((lambda g, x: g if rank(x) == 0 else apply(arrays.broadcast, g, x.shape),)),
    infer=_float_type,
)


def _absolute(tangents: Any, y: Any, x: Any) -> Any:
    if is_complex(x):
        return np.real(np.conjugate(np.sign(x)) * tangents[0])
    return np.sign(x) * tangents[0]


def _sign(tangents: Any, y: Any, x: Any) -> Any:
    # For complex x this is x / |x|, which turns with x.
    return 1j * y * np.imag(tangents[0] / x) if is_complex(x) else None


for _function in (abs, operator.abs, np.absolute):
    primitive(_function, "x", Tangent(_absolute), ufunc=np.absolute)
primitive(np.sign, "x", Tangent(_sign), ufunc=np.sign)
primitive(np.conjugate, "x", Linear((lambda g, x: np.conjugate(g),)), ufunc=np.conjugate)


def _part_sharing(op: Op) -> Sharing:
    is_view = is_mutable(op.out.type) and (op.function is np.real or kind_of(type_of(op.args[0])) == "c")
    return Sharing.VIEW if is_view else Sharing.FRESH


primitive(np.real, "val", Linear((lambda g, x: g + 0j if is_complex(x) else g,)), sharing=_part_sharing)
primitive(np.imag, "val", Linear((lambda g, x: -1j * g if is_complex(x) else None,)), sharing=_part_sharing)


def _select_type(condition: Operand, if_true: Operand, if_false: Operand) -> Type:
    types = type_of(if_true), type_of(if_false)
    joined = join(*types)
    if joined is None or any(isinstance(type_, Array) for type_ in types) or joined == NUMERIC:
        raise NotStatic("a conditional expression chooses between arrays")
    return joined


_CHOICE = Linear((None, lambda g, c, a, b: choose(c, g, 0.0), lambda g, c, a, b: choose(c, 0.0, g)))
primitive(arrays.select, "condition if_true if_false", _CHOICE, infer=_select_type, ufunc=np.where)
primitive(np.where, "condition x y", _CHOICE, infer=by_example(np.where), ufunc=np.where)
