"""What the compiler knows about one operation."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from s2sad.ir.types import Type

Formula = Callable[..., Any]
"""Ordinary NumPy code, run at compile time on symbols (see `rules.symbolic`)."""


class Sharing(enum.Enum):
    """How a result's memory relates to the first operand's."""

    FRESH = enum.auto()
    VIEW = enum.auto()
    VIEW_OR_COPY = enum.auto()  # Decided at run time by the layout, as in `reshape`.


@dataclass(frozen=True)
class Constant:
    """The result does not change with the operands, wherever it has a derivative at all."""


@dataclass(frozen=True)
class Elementwise:
    """One formula `(*operands, result)` an operand. None marks an operand that must be constant."""

    partials: tuple[Formula | None, ...]


@dataclass(frozen=True)
class Linear:
    """Linear in the operands that have a transpose `(cotangent, *operands, **options)`.

    `jointly` means linear in all of them at once, like `where`; otherwise in each by itself, like `matmul`.
    The transpose of an operand that is a list of values is a list. Transposes do not conjugate.
    """

    transposes: tuple[Formula | None, ...]
    jointly: bool = True


@dataclass(frozen=True)
class Tangent:
    """A formula `(tangents, result, *operands, **options)` that uses the tangents only linearly.

    A constant operand's tangent is None. Reverse mode transposes the formula.
    """

    formula: Formula
    transposes: tuple[Formula | None, ...] = ()
    """As in `Linear`, for an operand in which the formula uses the operation itself."""


@dataclass(frozen=True)
class Structural:
    """A write, a list operation or a marker: the transforms know these few themselves."""


Derivative = Constant | Elementwise | Linear | Tangent | Structural


@dataclass(frozen=True, eq=False)
class Primitive:
    """An operation of the core form. Generated code calls `function(*operands, **options)`."""

    function: Callable[..., Any]
    infer: Callable[..., Type | tuple[Type, ...]]
    """The result types, from the operands (variables and constants) and options. May raise `NotStatic`."""
    derivative: Derivative | None
    """None if there is no rule: the operation can then take constants only."""
    sharing: Sharing | Callable[..., Sharing] = Sharing.FRESH
    """Or a function of the operation, where that decides: `a[1:]` is a view, and `a[[1, 2]]` is not."""
    writes: bool = False
    """Whether it writes to its first operand."""
    effect: bool = False
    """Whether it acts on the world (prints, draws, raises), so that it runs once and in order."""
    reads_elements: bool = True
    """False if it looks at shapes and types only."""
    fetches: bool = False
    """Whether it gives the very values that were put in a list."""
    ufunc: Any = None
    """For an elementwise operation, the NumPy or SciPy ufunc that computes the same."""
    form: str = ""
    """What tells it from other primitives of the same function, in every process."""

    @property
    def name(self) -> str:
        return str(getattr(self.function, "__name__", self.function))

    def __repr__(self) -> str:
        return f"<primitive {self.name}>"
