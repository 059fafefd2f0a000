"""How a function joins the library, and what it can call besides the operations of the loop form."""

from __future__ import annotations

import enum
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from s2sad.backend.native.loops.form import building
from s2sad.backend.native.loops.form.nodes import Apply, Expression, Function
from s2sad.backend.native.loops.form.parser import parse_routine
from s2sad.backend.native.loops.form.types import BOOLEAN, INT64, VOID, ArrayType, TupleType, Type
from s2sad.backend.native.runtime import blas

nt: Any = None
"""`nt.name(...)` is an operation of the loop form, a function of the library, or one of `_PRIMITIVES`."""

CONTEXT = ArrayType(INT64, 1, region=-3)
_PRIMITIVES: dict[str, Callable[..., Type]] = {
    "bits": lambda x: np.dtype(f"i{x.itemsize}"),
    "from_bits": lambda x: np.dtype(f"f{x.itemsize}"),
    "leading_zeros": lambda x: x,
    "fmod": lambda a, b: a,
    "fma": lambda a, b, c: a,
    "fmuladd": lambda a, b, c: a,  # It rounds once where the processor can, and otherwise twice.
    **{f"overflowing_{x}": lambda a, b: TupleType((INT64, BOOLEAN)) for x in ("add", "subtract", "multiply")},
    "polynomial": lambda x, coefficients: x,
    "fail_unless": lambda test, status: VOID,
    "context": lambda: CONTEXT,
    "note_large_angle": lambda test: VOID,
    **dict.fromkeys(["atomic_load", "atomic_exchange", "atomic_add"], lambda *args: INT64),
    "pause": lambda: VOID,
    "prefetch_line": lambda address: VOID,
    "stack_pointer": lambda: INT64,
    "stack_words": lambda count: INT64,
}


class _Native:
    def __call__(self, *args: Any) -> Any:
        raise NotImplementedError("only native code calls it")


@dataclass(frozen=True)
class External(_Native):
    """A C function, or an object. Without a way to `locate` it, it is the C library's.

    As an argument it stands for its address, and so do a string and a routine that takes one word.
    """

    name: str
    result: Type = VOID
    locate: Callable[[], int] | None = field(default=None, compare=False)
    fixed: int = 0
    """If it takes any number of arguments, how many come before those."""


@dataclass(frozen=True)
class Subroutine(_Native):
    """One of BLAS or LAPACK, without its prefix. Its first few arguments are `letters`."""

    stem: str
    letters: int = 0


class Effort(enum.Enum):
    """How hard LLVM works on a routine. All are compiled before a machine's first native call can return."""

    LEAST = enum.auto()  # Instructions are chosen one by one.
    LITTLE = enum.auto()  # The code is only tidied first.
    SCALAR = enum.auto()  # It is optimised, but no loop is vectorised.
    FULL = enum.auto()


@dataclass(frozen=True, eq=False)
class Definition:
    function: Any
    is_inline: bool
    effort: Effort = Effort.FULL
    attributes: str = "nounwind"
    """What LLVM may assume of a call."""

    @property
    def name(self) -> str:
        return str(self.function.__name__)

    def typed(self, types: tuple[Type, ...]) -> Function:
        return _typed(self, types)


LIBRARY: dict[str, Definition] = {}


@functools.cache
def _typed(definition: Definition, types: tuple[Type, ...]) -> Function:
    return parse_routine(
        definition.function, types, functools.partial(resolve, definition.function.__globals__)
    )


def _define(function: Any, **options: Any) -> Any:
    if function.__name__ in LIBRARY:
        raise ValueError(f"the library already has `{function.__name__}`")
    LIBRARY[function.__name__] = definition = Definition(function, **options)
    return definition


def helper(function: Any) -> Any:
    """Its instructions are written wherever it is called."""
    return _define(function, is_inline=True)


def routine(function: Any, **options: Any) -> Any:
    """It is compiled once for each set of types, when a program first needs it."""
    return _define(function, is_inline=False, **options)


def small_routine(function: Any) -> Any:
    return routine(function, effort=Effort.LITTLE)


def scalar_routine(function: Any) -> Any:
    return routine(function, effort=Effort.SCALAR)


def cold_routine(function: Any) -> Any:
    """For one that seldom runs, or that spends its time in others."""
    return routine(function, effort=Effort.LEAST)


def resolve(namespace: Mapping[str, Any], name: str, values: Sequence[Any]) -> Expression | None:
    """A call by a function of the library, or None if it is an operation of the loop form."""
    callee = namespace.get(name)
    if isinstance(callee, External):
        return Apply("external", tuple(map(_argument, values)), callee.result, (callee,))
    if isinstance(callee, Subroutine):
        return Apply(
            "subroutine", tuple(map(_argument, values)), blas.integer(), (callee.stem, callee.letters)
        )
    if name == "call_at":  # `call_at(address, dtype, *args)` calls a C function that gives such a number.
        return Apply(name, tuple(map(_argument, [values[0], *values[2:]])), values[1])
    if name == "address":
        return _argument(values[0])
    if name == "polynomial":
        values = [values[0], tuple(building.cast(each, values[0].type) for each in values[1])]
    if name in ("fma", "fmuladd", "fmod"):
        values = [building.cast(value, building.common_type(values)) for value in values]
    if name not in _PRIMITIVES and (name not in LIBRARY or building.is_known(name)):
        return None
    args = tuple(map(_argument, values))
    types = tuple(arg.type for arg in args)
    return Apply(
        name, args, _PRIMITIVES[name](*types) if name in _PRIMITIVES else LIBRARY[name].typed(types).result
    )


def _argument(value: Any) -> Expression:
    if isinstance(value, Definition):
        return Apply("routine_address", (), INT64, (value.name,))
    return (
        Apply("address", (), INT64, (value,)) if isinstance(value, (External, str)) else building.node(value)
    )
