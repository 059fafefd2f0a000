"""The types of the core form. Tuples, objects and closures never reach it: the front end takes them apart."""

from __future__ import annotations

import datetime
import functools
import time
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np


class Scalar:
    """An immutable number. `cls` is `bool`, `int`, `float`, `complex` or a NumPy scalar class.

    Where paths meet, it is the wider class: a `float` may hold the integer 0 that a sum started from.
    There is one instance for each class, since most of the types that are compared are these.
    """

    cls: type
    __match_args__ = ("cls",)
    _instances: ClassVar[dict[type, Scalar]] = {}

    def __new__(kind, cls: type) -> Scalar:
        if cls not in kind._instances:
            new = super().__new__(kind)
            new.cls = cls
            kind._instances.setdefault(cls, new)
        return kind._instances[cls]

    def __reduce__(self) -> tuple[type, tuple[type]]:
        return Scalar, (self.cls,)

    def __repr__(self) -> str:
        return f"Scalar({self})"

    def __str__(self) -> str:
        return self.cls.__name__


@dataclass(frozen=True)
class Array:
    """A plain `numpy.ndarray` of any size and layout."""

    dtype: np.dtype[Any]
    ndim: int

    def __str__(self) -> str:
        return f"{self.dtype}[{', '.join(':' * self.ndim) or '()'}]"


@dataclass(frozen=True)
class Numeric:
    """A real number or a real array of unknown rank. It is never written to."""

    def __str__(self) -> str:
        return "number or array"


@dataclass(frozen=True)
class Shape:
    """A tuple of sizes, whose length is `ndim` where that is known."""

    ndim: int | None

    def __str__(self) -> str:
        return f"shape{'' if self.ndim is None else self.ndim}"


@dataclass(frozen=True)
class Stack:
    """A Python list that grows at its end: a tape, or a user's list. With several fields it holds tuples."""

    fields: tuple[Type, ...]

    def __str__(self) -> str:
        return f"list[{', '.join(map(str, self.fields))}]"


@dataclass(frozen=True)
class Opaque:
    """An object that carries no derivative: a string, a random generator, an exception."""

    cls: type = object

    def __str__(self) -> str:
        return self.cls.__name__


Type = Scalar | Array | Numeric | Shape | Stack | Opaque

MUTABLE = frozenset({Array, Numeric, Stack})

BOOL, INT, FLOAT, COMPLEX = Scalar(bool), Scalar(int), Scalar(float), Scalar(complex)
NUMERIC = Numeric()
DATES = datetime.date, datetime.datetime, datetime.timedelta, time.struct_time
"""Opaque values that are immutable, as text is."""
TEXT = Opaque(str)
_PYTHON_NUMBERS: dict[type, Scalar] = {bool: BOOL, int: INT, float: FLOAT, complex: COMPLEX}


def type_of_value(value: object) -> Type:
    cls = type(value)
    if cls in _PYTHON_NUMBERS:
        return _PYTHON_NUMBERS[cls]
    if isinstance(value, np.generic) and value.dtype.kind in "biufc":
        return Scalar(cls)
    if type(value) is np.ndarray and value.dtype.kind in "biufc":
        return Array(value.dtype, value.ndim)
    return Opaque(cls)


_dtype_of_class = functools.cache(np.dtype)


def dtype_of(type_: Type) -> np.dtype[Any] | None:
    if isinstance(type_, Scalar):
        return _dtype_of_class(type_.cls)
    return type_.dtype if isinstance(type_, Array) else None


@functools.cache
def _kind_of_class(cls: type) -> str:
    return np.dtype(cls).kind


def kind_of(type_: Type) -> str:
    """NumPy's letter for the kind of number (`b`, `i`, `u`, `f`, `c`), or `O` for anything else."""
    if type(type_) is Scalar:
        return _kind_of_class(type_.cls)
    if type(type_) is Array:
        return type_.dtype.kind
    return "f" if isinstance(type_, Numeric) else "O"


def ndim_of(type_: Type) -> int | None:
    if isinstance(type_, Scalar):
        return 0
    return type_.ndim if isinstance(type_, Array) else None


def is_inexact(type_: Type) -> bool:
    """Whether a value of this type can carry a derivative."""
    if type(type_) is Scalar:
        return _kind_of_class(type_.cls) in "fc"
    if isinstance(type_, Stack):
        return any(map(is_inexact, type_.fields))
    return kind_of(type_) in "fc"


def is_mutable(type_: Type) -> bool:
    return type(type_) in MUTABLE


def example_of(type_: Type) -> Any:
    """A value of the type, with every size and every element 1."""
    if isinstance(type_, Scalar):
        return type_.cls(1)
    if isinstance(type_, Array):
        return np.ones((1,) * type_.ndim, type_.dtype)
    if isinstance(type_, Shape) and type_.ndim is not None:
        return (1,) * type_.ndim
    raise TypeError(f"there is no example of a {type_}")


def join(first: Type, second: Type) -> Type | None:
    """The type of a variable that may hold either, or None if there is none."""
    if first == second:
        return first
    if isinstance(first, Scalar) and isinstance(second, Scalar):
        return Scalar(type(example_of(first) * example_of(second)))
    if isinstance(first, Shape) and isinstance(second, Shape):
        return Shape(None)
    kinds = {kind_of(first), kind_of(second)}
    return NUMERIC if "f" in kinds and kinds <= set("iuf") else None
