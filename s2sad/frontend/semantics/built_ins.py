"""Built-in and NumPy functions that ask about types, or that work on compile-time values."""

from __future__ import annotations

import functools
import operator
import sys
import typing
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.frontend.control import branches
from s2sad.frontend.semantics import attributes, library, prelude
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.values.kinds import (
    PLACEHOLDER,
    UNBOUND,
    Closure,
    Maybe,
    Partial,
    Super,
    Value,
    has_type,
    is_constant,
    is_integer,
    is_scalar,
    numeric_type,
)
from s2sad.ir.nodes import Role, Var, type_of
from s2sad.ir.types import INT, Numeric, Scalar, dtype_of, example_of, ndim_of
from s2sad.runtime import arrays

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering


def _defined_as(function: Any, definition: Any) -> None:
    intrinsic(function)(lambda lw, /, *args, **kwargs: lw.call(definition, args, kwargs))


for _function, _definition in prelude.DEFINITIONS.items():
    _defined_as(_function, _definition)

intrinsic(slice)(lambda lw, first, /, *rest: slice(first, *rest))
intrinsic(super)(lambda lw, cls, instance, /: Super(cls, instance))
intrinsic(typing.cast)(lambda lw, cls, value, /: value)
intrinsic(operator.index)(
    lambda lw, value, /: lw.call(int, (value,)) if is_integer(value) else NotImplemented
)


@intrinsic(functools.partial)
def _partial(lw: Lowering, function: Value, /, *args: Value, **kwargs: Value) -> Value:
    if any(value is PLACEHOLDER for value in (*args[-1:], *kwargs.values())):
        lw.decline("a placeholder comes last, or is given by keyword")
    return Partial(function, args, kwargs)


@intrinsic(functools.reduce)
def _reduce(lw: Lowering, /, *args: Value, **kwargs: Value) -> Value:
    takes_keyword = sys.version_info >= (3, 14) and list(kwargs) == ["initial"] and len(args) == 2
    if len(args) > 3 or (kwargs and not takes_keyword):
        lw.decline("`reduce` does not take these arguments")
    return lw.call(prelude.reduce, (*args, *kwargs.values()))


def _extreme(
    beats: Any, lw: Lowering, first: Value, /, *others: Value, key: Value = None, **more: Value
) -> Value:
    if more.keys() - {"default"}:
        return NotImplemented
    candidates = (first, *others) if others else first
    if key is None and isinstance(candidates, tuple) and candidates and all(map(is_scalar, candidates)):
        best = candidates[0]
        for item in candidates[1:]:
            test = lw.decided(lw.call(beats, (item, best)))
            best = lw.emit(arrays.select, test, item, best) if type(test) is Var else item if test else best
        return best
    return lw.call(prelude.extreme, (beats, candidates, key, tuple(more.values())))


intrinsic(min)(functools.partial(_extreme, operator.lt))
intrinsic(max)(functools.partial(_extreme, operator.gt))


@intrinsic(round)
def _round(lw: Lowering, number: Value, ndigits: Value = None) -> Value:
    if type(number) is not Var or not is_scalar(number):
        return NotImplemented
    if ndigits is None:
        return lw.operation(library.typed(round, INT), (number,), {})
    return lw.operation(library.typed(round, number.type), (number, lw.operand(ndigits)), {})


@intrinsic(divmod)
def _divide_with_remainder(lw: Lowering, a: Value, b: Value, /) -> Value:
    if not numeric_type(a) or not numeric_type(b):
        return NotImplemented
    return lw.call(operator.floordiv, (a, b)), lw.call(operator.mod, (a, b))


@intrinsic(sorted)
def _sorted(lw: Lowering, iterable: Value, /, *, reverse: Value = False) -> Value:
    return lw.new_list(sorted(lw.constant(tuple(lw.items(iterable))), reverse=lw.constant(reverse)))


def _about_class(lw: Lowering, value: Value, answer: Callable[[type], Any]) -> Any:
    if has_type(value, Scalar):
        return lw.ask(lambda type_: answer(type_.cls), value)
    return answer(lw.class_of(value))


def _is_of_class(lw: Lowering, value: Value, classes: Any) -> Any:
    return _about_class(lw, value, lambda cls: issubclass(cls, classes))


@intrinsic(isinstance)
def _is_instance(lw: Lowering, value: Value, classes: Value, /) -> Value:
    classes = lw.constant(classes)
    if type(value) is Maybe and not isinstance(None, classes):
        return value.present if _is_instance(lw, value.value, classes) else False
    if has_type(value, Numeric):
        answers = {issubclass(cls, classes) for cls in (float, np.float64, np.ndarray)}
    else:
        try:
            answers = {isinstance(value, classes) if is_constant(value) else _is_of_class(lw, value, classes)}
        except TypeError as error:
            lw.decline(str(error))
    if len(answers) > 1:
        lw.decline("the class of a value depends on the path taken")
    return answers.pop()


@intrinsic(type)
def _type(lw: Lowering, value: Value, /) -> Value:
    return _about_class(lw, value, lambda cls: cls)


@intrinsic(callable)
def _callable(lw: Lowering, value: Value, /) -> Value:
    return type(value) in (Closure, Partial) or any("__call__" in vars(c) for c in lw.class_of(value).__mro__)


@intrinsic(getattr)
def _get_attribute(lw: Lowering, value: Value, name: Value, default: Value = UNBOUND, /) -> Value:
    if default is UNBOUND:
        return lw.attribute(value, lw.constant(name))
    lw.class_of(value)
    if has_type(value, Scalar) and not _has_attribute(lw, value, name):
        return default
    found = attributes.lookup(lw, value, lw.constant(name))
    return default if found is UNBOUND else found


@intrinsic(hasattr)
def _has_attribute(lw: Lowering, value: Value, name: Value, /) -> Value:
    if numeric_type(value):
        name = lw.constant(name)
        return _about_class(lw, value, lambda cls: hasattr(cls, name))
    return _get_attribute(lw, value, name, NotImplemented) is not NotImplemented


@intrinsic(setattr)
def _set_attribute(lw: Lowering, owner: Value, name: Value, value: Value, /) -> None:
    attributes.put(lw, owner, lw.constant(name), value)


def _descriptors(name: str) -> list[Any]:
    return [vars(cls)[name] for cls in (np.ndarray, np.generic)]


def _typed_like(lw: Lowering, value: Value) -> Value:
    """Something with the rank and the dtype that the value has as an array. Nothing is computed."""
    if numeric_type(value):
        return value
    with branches.region(lw):
        return lw.array(value)
    lw.decline("a value is not an array")


def _about_dtype(lw: Lowering, value: Value, answer: Callable[[Any], Any]) -> Any:
    if numeric_type(value):
        return lw.ask(lambda type_: answer(dtype_of(type_)), value)
    with branches.region(lw) as made:
        array = lw.array(value)
    if made.diverged:
        lw.decline("a value is not an array")
    lw.assumptions.unused.append(made.block)
    return lw.ask(lambda type_: answer(dtype_of(type_)), array)


@intrinsic(np.ndim, *_descriptors("ndim"))
def _rank(lw: Lowering, a: Value) -> Value:
    if a is None or isinstance(a, str):
        return 0
    rank = ndim_of(type_of(_typed_like(lw, a)))
    return lw.decline("the rank of an array is not known in advance") if rank is None else rank


@intrinsic(*_descriptors("dtype"))
def _dtype(lw: Lowering, value: Value, /) -> Any:
    dtype = _about_dtype(lw, value, lambda dtype: dtype)
    return lw.decline("the dtype of an array is not known in advance") if dtype is None else dtype


@intrinsic(np.shape, *_descriptors("shape"))
def _shape(lw: Lowering, a: Value) -> Value:
    array = lw.array(a)
    if ndim_of(type_of(array)) == 0:
        return ()
    role, lw.builder.role = lw.builder.role, Role.RULE
    shape = lw.emit(np.shape, array)
    lw.builder.role = role
    return shape


intrinsic(*_descriptors("size"))(lambda lw, value, /: 1 if is_scalar(value) else lw.emit(np.size, value))
intrinsic(*_descriptors("itemsize"))(lambda lw, value, /: _dtype(lw, value).itemsize)


@intrinsic(np.isscalar)
def _is_scalar(lw: Lowering, element: Value) -> Value:
    return _is_instance(lw, element, np.ScalarType)


@intrinsic(np.iterable)
def _is_iterable(lw: Lowering, y: Value) -> Value:
    return _rank(lw, y) > 0 if numeric_type(y) else hasattr(lw.class_of(y), "__iter__")


@intrinsic(np.iscomplexobj)
def _is_complex(lw: Lowering, x: Value) -> Value:
    return _about_dtype(lw, x, lambda dtype: dtype is not None and dtype.kind == "c")


intrinsic(np.isrealobj)(lambda lw, x: not _is_complex(lw, x))


@intrinsic(np.result_type)
def _result_type(lw: Lowering, /, *values: Value) -> Value:
    if any(has_type(value, Numeric) for value in values):
        lw.decline("the dtype of an array is not known in advance")
    fixed = [lw.constant(x) for x in values if type(x) is not Var]
    varying = [x for x in values if type(x) is Var]
    return lw.ask(lambda *types: np.result_type(*fixed, *map(example_of, types)), *varying)
