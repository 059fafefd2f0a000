"""Questions about a compile-time value that need nothing but the value."""

from __future__ import annotations

import enum
import types
from collections.abc import Mapping
from typing import Any, TypeGuard, cast

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.values.collection import (
    Collection,
    OutsideTable,
)
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import (
    PLACEHOLDER,
    Blank,
    Closure,
    Conflict,
    Container,
    External,
    Foreign,
    LazyIterator,
    Maybe,
    Partial,
    Range,
    Record,
    Symbolic,
    Text,
    Value,
    Variant,
)
from s2sad.ir.nodes import Operand, Var, type_of
from s2sad.ir.types import TEXT, Array, Numeric, Opaque, Scalar, Shape, Type, kind_of, type_of_value

_ATOMS = (
    *(type(None), type(...), type(NotImplemented), bool, int, float, complex, str, bytes, range, type),
    *(np.number, np.bool_, np.dtype, np.ufunc, np.finfo, np.iinfo, enum.Enum, types.ModuleType),
    *(types.UnionType, type(np._NoValue), type(PLACEHOLDER)),
)


def is_atom(value: object) -> bool:
    """Whether a real object is immutable, and can stand for itself."""
    if isinstance(value, frozenset):  # A float in it may carry a derivative.
        return all(map(_is_exact, value))
    return isinstance(value, _ATOMS)


def _is_exact(item: object) -> bool:
    if isinstance(item, tuple):
        return all(map(_is_exact, item))
    return is_atom(item) and not isinstance(item, (float, complex, np.inexact))


def is_constant(value: Value) -> bool:
    if isinstance(value, tuple):
        return all(map(is_constant, value))
    if type(value) is slice:
        return is_constant((value.start, value.stop, value.step))
    return not isinstance(value, (Var, Symbolic))


def same_constant(first: Value, second: Value) -> bool:
    if type(first) is not type(second) or not is_atom(first):
        return first is second
    return repr(first) == repr(second) if isinstance(first, (float, complex, np.number)) else first == second


def numeric_type(value: Value) -> Type | None:
    """The type of a number or an array, and None for anything else."""
    type_ = value.type if type(value) is Var else type_of_value(value)
    return type_ if isinstance(type_, (Scalar, Array, Numeric)) else None


def value_type(value: Value) -> Type:
    """Its type in the core form, where whatever is not an operand is opaque."""
    return type_of(cast(Operand, value))


def as_operand(value: Value) -> Operand:
    """For the type checker: a value that is known to be an operand. `operands.operand` converts any other."""
    return cast(Operand, value)


def is_scalar(value: Value) -> bool:
    return isinstance(numeric_type(value), Scalar)


def is_integer(value: Value) -> bool:
    type_ = numeric_type(value)
    return isinstance(type_, Scalar) and kind_of(type_) in "iu"


def has_type(value: Value, *kinds: type) -> TypeGuard[Var]:
    return type(value) is Var and isinstance(value.type, kinds)


def is_string(value: Value) -> bool:
    return type(value) in (str, Text) or (type(value) is Var and value.type == TEXT)


def is_tuple(value: Value) -> bool:
    real = value.value if type(value) is External else value
    return isinstance(real, tuple) or has_type(value, Shape)


def is_list(value: Value) -> bool:
    return is_kind(value, list)


def is_dict(value: Value) -> bool:
    return is_kind(value, dict)


def is_kind(value: Value, cls: type) -> bool:
    if type(value) is External:
        return type(value.value) is cls
    return type(value) is Container and value.cls is cls


def is_sequence(value: Value) -> bool:
    return is_tuple(value) or is_list(value)


def like(original: tuple[Any, ...], items: Any) -> tuple[Any, ...]:
    """A tuple of the same class, named or not."""
    return tuple.__new__(type(original), items)


def class_of(value: Value) -> type:
    """The class of the Python object that a value stands for."""
    if type(value) is Var:
        if isinstance(value.type, Numeric):
            raise NotStatic("whether a value is a number or an array is only known as the code runs")
        cls: type = value.type.cls if isinstance(value.type, (Scalar, Opaque)) else tuple
        return np.ndarray if isinstance(value.type, Array) else cls
    if type(value) is Maybe:
        raise NotStatic("whether a value is None is only known as the code runs")
    if type(value) is Blank:
        raise NotStatic("an array is made of None")
    if type(value) is Partial:
        raise NotStatic("the class of a method is asked for")
    if type(value) is Conflict:
        raise Retry(value.why, value.hint)
    if type(value) is Record and len(value.classes) == 1:
        return value.classes[0]
    if type(value) is Variant and len(classes := set(map(class_of, value.cases.values()))) == 1:
        return classes.pop()
    if type(value) in (Record, Variant, Foreign):
        raise Retry("the class of a value is only known as the code runs", getattr(value, "hint", None))
    if type(value) is Text:
        return str
    if isinstance(value, (Container, LazyIterator, Collection, OutsideTable)):
        return value.cls
    if type(value) is External:
        return type(value.value)
    return types.FunctionType if type(value) is Closure else range if type(value) is Range else type(value)


def narrowed(value: Value, facts: Mapping[Var, bool]) -> Value:
    """A value that may be None or unbound, given the tests passed since, such as `if x is not None`."""
    if type(value) is not Maybe or type(value.present) is not Var or value.present not in facts:
        return value
    return narrowed(value.value, facts) if facts[value.present] else value.absent
