"""A callback: a site at which native code calls Python for an operation that it cannot do."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from types import FunctionType
from typing import Any

from s2sad.backend.loading import load
from s2sad.backend.python import emit
from s2sad.ir.nodes import Function
from s2sad.ir.types import Numeric, Opaque, Shape, Type, dtype_of


def call_back(*operands: Any, site: int) -> Any:
    """The operation that stands for a site."""
    raise NotImplementedError("only native code runs it")


def place_of(text: str) -> int:
    """The operation that gives a string's box as an integer. Equal strings share one, so it can be a key."""
    raise NotImplementedError("only native code runs it")


def is_boxed(type_: Type) -> bool:
    """Whether native code has no form for such a value, and so holds its place in a list of objects."""
    if (dtype := dtype_of(type_)) is not None:
        return not dtype.isnative or dtype.char in "egG"
    return isinstance(type_, (Opaque, Numeric)) or type_ == Shape(None)


@dataclass(eq=False)
class Callback:
    """`function` is one operation, or none if a value is only to be boxed or unboxed."""

    function: Function
    results: tuple[Type, ...]
    has_effect: bool = False
    draws: bool = False
    """Whether it draws from a generator that native code has on loan. That is undone, rather than noted."""

    @functools.cached_property
    def run(self) -> FunctionType:
        return load(emit(self.function, spelling="careful"))
