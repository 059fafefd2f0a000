"""What the front end makes of one call: a function in the core form, and how a call maps onto it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from s2sad.frontend.guesses import Guesses
from s2sad.ir.nodes import Function

Step = tuple[str, Any]
Path = tuple[Step, ...]
"""The way to a value from a call. It starts with `("argument", position)`, `("keyword", name)` or
`("callee", None)`, and goes on by `("item", key)`, `("attribute", name)` and steps of the front end's own.
A last step `("asarray", None)` stands for a sequence of numbers, read as one array."""

Binder = Callable[[Any, Sequence[Any], dict[str, Any]], tuple[Any, ...] | None]
"""`bind(callee, args, kwargs)`: this call's inputs, or None unless all that was assumed still holds."""


@dataclass(frozen=True)
class Program:
    """A call with its helpers inlined, and its containers, closures and globals made flat parameters."""

    function: Function
    paths: tuple[Path, ...]
    """Where each parameter comes from."""
    varied: tuple[bool, ...]
    """Which parameters carry a derivative, as the caller's `is_varied` said."""
    bind: Binder
    rebuild: Callable[[Sequence[Any]], Any]
    """The call's result, from the function's flat results: its numbers and arrays, constant ones too."""
    rebuild_tangent: Callable[[Sequence[Any]], Any]
    """The same structure round other leaves, with None in place of whatever is not a number or an array."""
    returns_leaf: bool
    """Whether the result is the function's only result, as it is."""
    reached: tuple[Any, ...]
    """The code objects of the Python functions that were inlined."""
    bind_raw: Binder
    """As `bind`, but a sequence that is read as an array is left as it is."""
    pinned: frozenset[Path] = frozenset()
    """The inputs on whose values, or for an array on whose length, the code is specialised."""
    jitted: bool = False
    """Whether a function compiled by Numba was entered."""
    guesses: Guesses | None = None
    """The lines that are taken to raise nothing. Code that has any must run as a transaction."""
    varied_within: tuple[bool, ...] | None = None
    """Which parameters the derivatives within it are taken at. None if any is taken at something else."""


@dataclass(frozen=True)
class Declined:
    """A call that cannot be lowered whole. The same holds of every call that `bind` accepts."""

    reason: Exception
    bind: Binder
