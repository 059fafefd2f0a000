"""Which exceptions an operation may raise, and tests in plain Python for when it does."""

from __future__ import annotations

import cmath
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from s2sad.ir.calls import call_of
from s2sad.ir.nodes import Op, Operand, type_of
from s2sad.ir.primitive import Constant, Sharing, Structural
from s2sad.ir.types import BOOL, COMPLEX, FLOAT, INT, Array, Scalar, Shape, Stack, is_inexact, kind_of
from s2sad.rules.core.effects import OUTPUT, READING, is_draw
from s2sad.rules.core.indexing import index_parts
from s2sad.runtime import arrays, layouts, lists, markers, outputs, probes

EVENTS = (FloatingPointError, RuntimeWarning)
"""What NumPy raises only if it is told to."""

_PYTHON_NUMBERS = (BOOL, INT, FLOAT, COMPLEX)
_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod)
_TO_INTEGER = (int, round, math.floor, math.ceil, math.trunc)
_SUBSCRIPTS = (operator.getitem, operator.setitem, arrays.add_into, arrays.subtract_from)
_LIST_ITEMS = (lists.item, lists.replace_item, lists.pop)
_MOVES = (len, np.shape, np.size, np.copy, np.ndarray.copy, np.transpose, arrays.snapshot, arrays.select)
_MOVES += (np.zeros_like, np.ones_like, np.empty_like, layouts.laid_out_as, lists.new_list, lists.push)  # type: ignore[assignment]
_SAFE_IN_MATH = (math.isnan, math.isinf, math.isfinite, math.fabs, math.atan, math.atan2, math.tanh, math.erf)
_SAFE_IN_MATH += (math.erfc, math.asinh, math.copysign, math.hypot)  # type: ignore[assignment]
_PLAIN_ARITHMETIC = (*_SUBSCRIPTS, np.sum, np.prod, np.dot, operator.matmul, arrays.cast, np.where, np.array)
_HARMLESS_MODULES = (markers.__name__, outputs.__name__, probes.__name__)
_USUAL = (ValueError, IndexError, np.exceptions.AxisError)


class Possible(NamedTuple):
    classes: tuple[type, ...]
    is_open: bool = False
    """Whether these are only the usual ones."""


def possible(op: Op) -> Possible:
    events = EVENTS if may_signal(op) else ()
    classes, is_open = _by_family(op)
    return Possible((*classes, *events), is_open)


def _by_family(op: Op) -> Possible:
    function, types = op.function, [type_of(arg) for arg in op.args]
    home = str(getattr(function, "__module__", None))
    if function is probes.looked_up:
        return Possible((Exception,), is_open=True)
    if function in _MOVES or home in _HARMLESS_MODULES or op.primitive.form in (OUTPUT, READING):
        return Possible(())
    if isinstance(function, type) and issubclass(function, BaseException):
        return Possible(())
    if function in _LIST_ITEMS or (function in _SUBSCRIPTS and _is_one_element(op)):
        return Possible((IndexError,), op.primitive.writes)
    if function in _SUBSCRIPTS:
        return Possible((IndexError, ValueError), is_open=True)
    if function in _TO_INTEGER:
        return Possible((ValueError, OverflowError) if is_inexact(types[0]) else ())
    if home in ("math", "cmath"):
        return Possible(() if function in _SAFE_IN_MATH else (ValueError, OverflowError))
    is_elementwise = op.primitive.ufunc is not None or function in (bool, float, operator.not_)
    if is_elementwise and all(isinstance(type_, Scalar) for type_ in types):
        if function is operator.pow:
            return Possible((ZeroDivisionError, OverflowError), kind_of(types[0]) in "iu")
        return Possible((ZeroDivisionError,) if function in _DIVISIONS else ())
    if op.primitive.ufunc is not None:  # Shapes may not broadcast, and an integer has no negative power.
        is_safe = sum(not isinstance(type_, Scalar) for type_ in types) < 2 and any(map(is_inexact, types))
        return Possible(() if is_safe else (ValueError,))
    if is_draw(op):
        return Possible((ValueError,) if op.primitive.derivative is None else ())
    if function in (str, repr, format, str.format, str.__mod__, str.__add__, np.sum, np.prod):
        return Possible((), is_open=True)
    is_factoring = "linalg" in home or home.endswith("matrices")
    return Possible((*_USUAL, np.linalg.LinAlgError) if is_factoring else _USUAL, is_open=True)


def _is_one_element(op: Op) -> bool:
    """Whether it is indexed by integers alone, and any value that is stored is a number."""
    target, parts = type_of(op.args[0]), index_parts(op.args[1])
    rank = target.ndim if isinstance(target, Array) else int(isinstance(target, Shape))
    are_integers = all(isinstance(type_of(x), Scalar) and kind_of(type_of(x)) in "iu" for x in parts)
    return are_integers and len(parts) <= rank and all(isinstance(type_of(x), Scalar) for x in op.args[2:])


def may_signal(op: Op) -> bool:
    """Whether NumPy may report a floating-point event in it."""
    primitive, types = op.primitive, [type_of(arg) for arg in op.args]
    if op.function in (*_MOVES, operator.getitem, operator.setitem, float, int, bool, abs, operator.neg):
        return False
    if primitive.effect or primitive.sharing is not Sharing.FRESH or not primitive.reads_elements:
        return False
    if isinstance(primitive.derivative, (Constant, Structural)) and op.function not in _SUBSCRIPTS:
        return op.function in (*_DIVISIONS, np.floor_divide)
    home = getattr(op.function, "__module__", None)
    is_pythons = home in ("math", "cmath") or (
        home == "_operator" and all(x in _PYTHON_NUMBERS for x in types)
    )
    return not is_pythons and (op.function in _DIVISIONS or any(map(is_inexact, types)))


def may_warn_by_itself(op: Op) -> bool:
    """Whether it may give a warning that is no floating-point event, such as "Mean of empty slice"."""
    return may_signal(op) and not op.primitive.ufunc and op.function not in _PLAIN_ARITHMETIC


def can_be_probed(op: Op) -> bool:
    """Whether it can be run once more, unnoticed."""
    return not call_of(op) and not op.primitive.effect and op.function is not layouts.called


class Test(NamedTuple):
    """`function(*args)` is true whenever the operation raises. If it `is_exact`, only then."""

    function: Callable[..., Any]
    args: tuple[Operand, ...]
    is_exact: bool = True


def test_for(op: Op, cls: type) -> Test | None:
    function, args, types = op.function, op.args, [type_of(arg) for arg in op.args]
    if cls is IndexError and function in _LIST_ITEMS and isinstance(types[0], Stack):
        return Test(_misses_list, (args[0], -1 if function is lists.pop else args[1]))
    if cls is IndexError and function in _SUBSCRIPTS and _is_one_element(op):
        test = _misses_list if isinstance(types[0], Shape) else _misses_array
        return Test(test, (args[0], *index_parts(args[1])))
    if not all(isinstance(type_, Scalar) and kind_of(type_) != "c" for type_ in types):
        return None
    # A variable of NumPy's class may hold one of Python's, as after `x = 1.0` and a loop that adds `a[i]`.
    are_pythons = all(type_ in _PYTHON_NUMBERS for type_ in types)
    if cls is ZeroDivisionError and function in (*_DIVISIONS, operator.pow):
        return Test(_is_pole if function is operator.pow else _has_zero_divisor, args, are_pythons)
    if cls is OverflowError and function in (operator.pow, math.pow):
        return Test(_is_large_power, args, is_exact=False)
    if cls is ValueError and function is math.pow:
        return Test(_has_no_real_power, args)
    found = _OF_ONE_NUMBER.get((function, cls)) if len(args) == 1 else None
    return Test(found, args) if found else None


def _misses_list(items: Any, index: Any) -> Any:
    return not -len(items) <= index < len(items)


def _misses_array(array: Any, *index: Any) -> Any:
    return any(not -size <= k < size for k, size in zip(index, array.shape))


def _has_zero_divisor(a: Any, b: Any) -> Any:
    return b == 0


def _is_pole(base: Any, exponent: Any) -> Any:
    return base == 0 and -math.inf < exponent < 0


def _is_large_power(base: Any, exponent: Any) -> Any:
    return base != 0 and float(exponent) * math.log(abs(base)) > 709


def _has_no_real_power(base: Any, exponent: Any) -> Any:
    is_root = -math.inf < base < 0 and math.isfinite(exponent) and exponent % 1 != 0
    return is_root or _is_pole(base, exponent)


def _never(x: Any) -> Any:
    return False


def _is_negative(x: Any) -> Any:
    return x < 0


def _is_not_positive(x: Any) -> Any:
    return x <= 0


def _is_at_most_minus_one(x: Any) -> Any:
    return x <= -1


def _is_below_one(x: Any) -> Any:
    return x < 1


def _is_beyond_one(x: Any) -> Any:
    return abs(x) > 1


def _is_one_or_beyond(x: Any) -> Any:
    return abs(x) >= 1


def _is_infinite(x: Any) -> Any:
    return math.isinf(x)


def _is_nan(x: Any) -> Any:
    return math.isnan(x)


def _overflows_exp(x: Any) -> Any:
    return 709.782712893384 < float(x) < math.inf


def _overflows_cosh(x: Any) -> Any:
    return 710.4758600739439 < abs(float(x)) < math.inf


_OF_ONE_NUMBER: dict[tuple[Any, type], Callable[[Any], Any]] = {}
for _functions, _outside_domain, _overflows in (
    ((math.sqrt,), _is_negative, _never),
    ((math.log, math.log2, math.log10), _is_not_positive, _never),
    ((math.log1p,), _is_at_most_minus_one, _never),
    ((math.acosh,), _is_below_one, _never),
    ((math.asin, math.acos), _is_beyond_one, _never),
    ((math.atanh,), _is_one_or_beyond, _never),
    ((math.sin, math.cos, math.tan), _is_infinite, _never),
    ((math.exp, math.expm1), _never, _overflows_exp),
    ((math.cosh, math.sinh), _never, _overflows_cosh),
    (_TO_INTEGER, _is_nan, _is_infinite),
):
    for _function in _functions:
        _OF_ONE_NUMBER[_function, ValueError] = _outside_domain
        _OF_ONE_NUMBER[_function, OverflowError] = _overflows


def is_strange(result: Any, minds_underflow: bool) -> Any:
    """Whether computing it may have overflowed, divided by zero, been invalid or underflowed."""
    if np.ndim(result) == 0:
        return not np.isfinite(result) or (
            minds_underflow and abs(result) < np.finfo(np.result_type(result)).tiny
        )
    if not cmath.isfinite(np.sum(result)):
        return True
    return minds_underflow and result.size > 0 and np.min(np.abs(result)) < np.finfo(result.dtype).tiny
