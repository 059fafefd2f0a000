"""What an expression is worth at compile time.

A value is a `Var`, an immutable Python constant, a tuple (named or not) or slice of values,
or an instance of one of the classes here.
"""

from __future__ import annotations

import enum
import functools
import itertools
import types
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.frontend.program import Path
from s2sad.ir.nodes import Operand, Var
from s2sad.ir.types import Array, Numeric, Scalar, Shape, Type, kind_of, type_of_value

if TYPE_CHECKING:
    from s2sad.frontend.frames import Frame

Value = Any
Site = tuple[Any, ...]
"""A place in the source with the calls that led there. It is the same in each attempt at lowering."""
Hint = tuple[tuple[str, Hashable], Any]
"""What an attempt learnt that the next must know from the start: `((kind, site), detail)`."""

now = itertools.count().__next__

SHORT = 16
"""Up to this many items are a record or a few cases. More are data, and are not taken apart without need."""

MAX_FORCED = 256
"""The most trips of a loop that is unrolled because it must be."""


class Missing(enum.Enum):
    UNBOUND = enum.auto()
    PLACEHOLDER = enum.auto()


UNBOUND = Missing.UNBOUND
PLACEHOLDER = getattr(functools, "Placeholder", Missing.PLACEHOLDER)
"""What leaves a gap in the arguments of a `functools.partial`, from Python 3.14."""


@dataclass(frozen=True)
class Placeholder:
    """Stands for an argument of which only the type is known."""

    type: Type


class Symbolic:
    """A value that is not itself the Python object that it stands for."""


@dataclass(eq=False)
class Local(Symbolic):
    """Something made by the code being lowered. `born` tells whether that was within a branch or a loop."""

    born: int = field(default_factory=now, kw_only=True)


@dataclass(eq=False)
class Cell(Local):
    """A variable. All state that changes at compile time is in cells, so branches and loops can merge it."""

    value: Value = UNBOUND
    name: str = ""


@dataclass(eq=False)
class Container(Cell):
    """A list, whose value is a tuple or a run-time list; or a dict or an instance, whose value is a dict.

    Where paths meet with different containers, a copy stands for either. It is true to its `sources`
    only while they keep the versions noted, so reading it freezes them.
    """

    cls: type = list
    site: Site = ()
    version: int = 0
    frozen: bool = False
    sources: dict[Container, int] | None = None


@dataclass(eq=False)
class Member(Local):
    """An object in a run-time list that has a column for each attribute. `index` is not negative."""

    home: Container
    index: Operand
    cls: type


@dataclass(eq=False)
class Outside(Symbolic):
    """An object that exists before the call. `text` reads it in the binder, which has checked its class."""

    value: Any
    text: str
    path: Path
    name: str


@dataclass(eq=False)
class Maybe(Symbolic):
    """`value` if `present`, and otherwise `absent`, which is None or UNBOUND."""

    present: Operand
    value: Value
    absent: Missing | None


@dataclass(eq=False)
class Conflict(Symbolic):
    """What paths that disagree leave in a variable. It is harmless unless it is read."""

    why: str
    hint: Hint | None = None


@dataclass(eq=False)
class Closure(Local):
    node: Any
    frame: Frame
    defaults: Mapping[str, Value]


@dataclass(eq=False)
class Partial(Local):
    """A bound method, or a `functools.partial`."""

    function: Value
    args: tuple[Value, ...]
    kwargs: Mapping[str, Value] = field(default_factory=dict)


@dataclass(eq=False)
class Super(Local):
    cls: type
    instance: Value


@dataclass(eq=False)
class Range(Local):
    bounds: tuple[Operand, Operand, Operand]


@dataclass(eq=False)
class Lazy(Local):
    """An iterator or a view: `cls` (`zip`, `enumerate`, a generator...) of `parts`."""

    cls: type
    parts: tuple[Value, ...]
    used: bool = False


class Retry(Exception):
    """Lowering must start again, with a new hint."""


class Diverged(Exception):
    """The path being lowered has raised, so nothing follows on it."""


Rebuild = Callable[..., Value]

_ATOMS = (
    *(
        type(None),
        type(...),
        type(NotImplemented),
        bool,
        int,
        float,
        complex,
        str,
        bytes,
        range,
        type,
    ),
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


def is_scalar(value: Value) -> bool:
    return isinstance(numeric_type(value), Scalar)


def is_integer(value: Value) -> bool:
    type_ = numeric_type(value)
    return isinstance(type_, Scalar) and kind_of(type_) in "iu"


def has_type(value: Value, *kinds: type) -> bool:
    return type(value) is Var and isinstance(value.type, kinds)


def is_tuple(value: Value) -> bool:
    real = value.value if type(value) is Outside else value
    return isinstance(real, tuple) or has_type(value, Shape)


def is_list(value: Value) -> bool:
    return is_kind(value, list)


def is_dict(value: Value) -> bool:
    return is_kind(value, dict)


def is_kind(value: Value, cls: type) -> bool:
    if type(value) is Outside:
        return type(value.value) is cls
    return type(value) is Container and value.cls is cls


def is_sequence(value: Value) -> bool:
    return is_tuple(value) or is_list(value)


def like(original: tuple[Any, ...], items: Any) -> tuple[Any, ...]:
    """A tuple of the same class, named or not."""
    return tuple.__new__(type(original), items)
