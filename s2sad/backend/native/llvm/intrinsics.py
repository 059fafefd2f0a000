"""The table of operations that are written as instructions. The others are in `routines`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

from s2sad.backend.native.llvm.builder import Builder, Value
from s2sad.backend.native.loops.form.types import VOID

NOTHING = Value(VOID, ())


class Site(Protocol):
    """Where an operation is being written."""

    builder: Builder

    def run(self, name: str, *args: Value) -> Value:
        """Write a call of a routine, or the body of a helper."""


Intrinsic = Callable[..., Value | None]
"""`intrinsic(site, node, *operands)` gives the value of an `Apply`, or None if it has none."""
F = TypeVar("F", bound=Intrinsic)
INTRINSICS: dict[str, Intrinsic] = {}


def intrinsic(*names: str) -> Callable[[F], F]:
    def register(function: F) -> F:
        INTRINSICS.update(dict.fromkeys(names, function))
        return function

    return register
