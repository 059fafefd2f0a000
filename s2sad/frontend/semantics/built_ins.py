"""Built-in and NumPy functions that ask about types, or that work on compile-time values."""

from __future__ import annotations

import functools
import operator
import sys
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.containers import rows
from s2sad.frontend.heap import operands
from s2sad.frontend.semantics import library
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import (
    NOT_HANDLED,
    PLACEHOLDER,
    UNBOUND,
    Closure,
    Maybe,
    Partial,
    Super,
    Value,
)
from s2sad.frontend.values.predicates import (
    as_operand,
    class_of,
    has_type,
    is_constant,
    is_integer,
    is_scalar,
    numeric_type,
)
from s2sad.ir.nodes import Operand, Role, Var, type_of
from s2sad.ir.types import INT, Numeric, Scalar, dtype_of, example_of, ndim_of
from s2sad.rules.python import averages, prelude
from s2sad.runtime import arrays

T = TypeVar("T")


def _defined_as(function: Any, definition: Any) -> None:
    intrinsic(function)(lambda ev, /, *args, **kwargs: ev.call(definition, args, kwargs))


for _function, _definition in (prelude.DEFINITIONS | averages.DEFINITIONS).items():
    _defined_as(_function, _definition)

intrinsic(operator.itemgetter)(
    lambda ev, first, /, *rest: Partial(prelude.picked, (operator.getitem, (first, *rest)))
)
intrinsic(operator.attrgetter)(
    lambda ev, first, /, *rest: Partial(prelude.picked, (prelude.dotted, (first, *rest)))
)
intrinsic(slice)(lambda ev, first, /, *rest: slice(first, *rest))
intrinsic(super)(lambda ev, cls, instance, /: Super(cls, instance))
intrinsic(typing.cast)(lambda ev, cls, value, /: value)
intrinsic(operator.index)(lambda ev, value, /: ev.call(int, (value,)) if is_integer(value) else NOT_HANDLED)


@intrinsic(functools.partial)
def _partial(ev: Evaluator, function: Value, /, *args: Value, **kwargs: Value) -> Value:
    if any(value is PLACEHOLDER for value in (*args[-1:], *kwargs.values())):
        raise NotStatic("a placeholder comes last, or is given by keyword")
    return Partial(function, args, kwargs)


@intrinsic(functools.reduce)
def _reduce(ev: Evaluator, /, *args: Value, **kwargs: Value) -> Value:
    takes_keyword = sys.version_info >= (3, 14) and list(kwargs) == ["initial"] and len(args) == 2
    if len(args) > 3 or (kwargs and not takes_keyword):
        raise NotStatic("`reduce` does not take these arguments")
    return ev.call(prelude.reduce, (*args, *kwargs.values()))


def _extreme(
    beats: Any, ev: Evaluator, first: Value, /, *others: Value, key: Value = None, **more: Value
) -> Value:
    if more.keys() - {"default"}:
        return NOT_HANDLED
    candidates = (first, *others) if others else first
    if key is None and isinstance(candidates, tuple) and candidates and all(map(is_scalar, candidates)):
        best = candidates[0]
        for item in candidates[1:]:
            test = ev.env.decided(ev.call(beats, (item, best)))
            best = (
                ev.ir.emit(arrays.select, test, as_operand(item), as_operand(best))
                if type(test) is Var
                else item
                if test
                else best
            )
        return best
    candidates = rows.in_any_order(ev, candidates) if key is None else candidates
    return ev.call(prelude.extreme, (beats, candidates, key, tuple(more.values())))


intrinsic(min)(functools.partial(_extreme, operator.lt))
intrinsic(max)(functools.partial(_extreme, operator.gt))


@intrinsic(round)
def _round(ev: Evaluator, number: Value, ndigits: Value = None) -> Value:
    if type(number) is not Var or not is_scalar(number):
        return NOT_HANDLED
    if ndigits is None:
        return ev.ir.operation(library.typed(round, INT), (number,), {})
    return ev.ir.operation(library.typed(round, number.type), (number, operands.operand(ev, ndigits)), {})


@intrinsic(divmod)
def _divide_with_remainder(ev: Evaluator, a: Value, b: Value, /) -> Value:
    if not numeric_type(a) or not numeric_type(b):
        return NOT_HANDLED
    return ev.call(operator.floordiv, (a, b)), ev.call(operator.mod, (a, b))


def _about_class(ir: Emitter, value: Value, answer: Callable[[type], T]) -> T:
    if has_type(value, Scalar):
        return ir.ask(lambda type_: answer(type_.cls), value)
    return answer(class_of(value))


def _is_of_class(ir: Emitter, value: Value, classes: Any) -> bool:
    return _about_class(ir, value, lambda cls: issubclass(cls, classes))


@intrinsic(isinstance)
def _is_instance(ev: Evaluator, value: Value, classes: Value, /) -> Value:
    classes = operands.constant(ev, classes)
    if type(value) is Maybe and not isinstance(None, classes):
        return value.present if _is_instance(ev, value.value, classes) else False
    if has_type(value, Numeric):  # It may come of a merge with an integer, as in `w if c else 2`.
        possible = (float, int, np.float64, np.float32, np.int64, np.ndarray)
        answers = {issubclass(cls, classes) for cls in possible}
    else:
        try:
            answers = {
                isinstance(value, classes) if is_constant(value) else _is_of_class(ev.ir, value, classes)
            }
        except TypeError as error:
            raise NotStatic(str(error)) from None
    if len(answers) > 1:
        raise NotStatic("the class of a value depends on the path taken")
    return answers.pop()


@intrinsic(type)
def _type(ev: Evaluator, value: Value, /) -> Value:
    return _about_class(ev.ir, value, lambda cls: cls)


@intrinsic(callable)
def _callable(ev: Evaluator, value: Value, /) -> Value:
    return type(value) in (Closure, Partial) or any("__call__" in vars(c) for c in class_of(value).__mro__)


@intrinsic(getattr)
def _get_attribute(ev: Evaluator, value: Value, name: Value, default: Value = UNBOUND, /) -> Value:
    if default is UNBOUND:
        return attributes.get(ev, value, operands.constant(ev, name))
    if type(value) is Var:
        class_of(value)
    if has_type(value, Scalar) and not _has_attribute(ev, value, name):
        return default
    return attributes.get_or(ev, value, operands.constant(ev, name), lambda found: found, lambda _: default)


@intrinsic(hasattr)
def _has_attribute(ev: Evaluator, value: Value, name: Value, /) -> Value:
    if numeric_type(value):
        name = operands.constant(ev, name)
        return _about_class(ev.ir, value, lambda cls: hasattr(cls, name))
    return attributes.get_or(ev, value, operands.constant(ev, name), lambda _: True, lambda _: False)


@intrinsic(setattr)
def _set_attribute(ev: Evaluator, owner: Value, name: Value, value: Value, /) -> None:
    attributes.put(ev, owner, operands.constant(ev, name), value)


def _descriptors(name: str) -> list[Any]:
    return [vars(cls)[name] for cls in (np.ndarray, np.generic)]


def _typed_like(ev: Evaluator, value: Value) -> Operand:
    """Something with the rank and the dtype that the value has as an array. Nothing is computed."""
    if numeric_type(value):
        return as_operand(value)
    with ev.env.new_region():
        return operands.array(ev, value)
    raise NotStatic("a value is not an array")


def _about_dtype(ev: Evaluator, value: Value, answer: Callable[[Any], T]) -> T:
    if numeric_type(value):
        return ev.ir.ask(lambda type_: answer(dtype_of(type_)), as_operand(value))
    with ev.env.new_region() as made:
        array = operands.array(ev, value)
    if made.diverged:
        raise NotStatic("a value is not an array")
    ev.ir.assumptions.unused.append(made.block)
    return ev.ir.ask(lambda type_: answer(dtype_of(type_)), array)


@intrinsic(np.ndim, *_descriptors("ndim"))
def _rank(ev: Evaluator, a: Value) -> int:
    if a is None or isinstance(a, str):
        return 0
    rank = ndim_of(type_of(_typed_like(ev, a)))
    if rank is None:
        raise NotStatic("the rank of an array is not known in advance")
    return rank


@intrinsic(*_descriptors("dtype"))
def _dtype(ev: Evaluator, value: Value, /) -> Any:
    dtype = _about_dtype(ev, value, lambda dtype: dtype)
    if dtype is None:
        raise NotStatic("the dtype of an array is not known in advance")
    return dtype


@intrinsic(np.shape, *_descriptors("shape"))
def _shape(ev: Evaluator, a: Value) -> Value:
    array = operands.array(ev, a)
    if ndim_of(type_of(array)) == 0:
        return ()
    role, ev.ir.role = ev.ir.role, Role.RULE
    shape = ev.ir.emit(np.shape, array)
    ev.ir.role = role
    return shape


intrinsic(*_descriptors("size"))(lambda ev, value, /: 1 if is_scalar(value) else ev.ir.emit(np.size, value))
intrinsic(*_descriptors("itemsize"))(lambda ev, value, /: _dtype(ev, value).itemsize)


@intrinsic(np.isscalar)
def _is_scalar(ev: Evaluator, element: Value) -> Value:
    return _is_instance(ev, element, np.ScalarType)


@intrinsic(np.iterable)
def _is_iterable(ev: Evaluator, y: Value) -> Value:
    return _rank(ev, y) > 0 if numeric_type(y) else hasattr(class_of(y), "__iter__")


@intrinsic(np.iscomplexobj)
def _is_complex(ev: Evaluator, x: Value) -> Value:
    return _about_dtype(ev, x, lambda dtype: dtype is not None and dtype.kind == "c")


intrinsic(np.isrealobj)(lambda ev, x: not _is_complex(ev, x))


@intrinsic(np.result_type)
def _result_type(ev: Evaluator, /, *values: Value) -> Value:
    if any(has_type(value, Numeric) for value in values):
        raise NotStatic("the dtype of an array is not known in advance")
    fixed = [operands.constant(ev, x) for x in values if type(x) is not Var]
    varying = [x for x in values if type(x) is Var]
    return ev.ir.ask(lambda *types: np.result_type(*fixed, *map(example_of, types)), *varying)
