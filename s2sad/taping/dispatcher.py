"""The interface by which one operation starts another, as `a + b` calls the user's `__add__`."""

from __future__ import annotations

from collections.abc import Callable
from types import FrameType
from typing import Any, Protocol

from s2sad.taping.tape.evaluator import Evaluator


class Dispatcher(Evaluator, Protocol):
    """`Session` implements it. The protocols and the calls need each other, and meet only here."""

    def callee(self, function: Any, /) -> Callable[..., Any]:
        """A callable that does `call(function, ...)`, for C code to call back."""

    def interpret(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Run a Python function's own code, whatever rule or kernel it has."""

    def setattr(self, owner: Any, name: str, value: Any, /) -> None: ...

    def items_of_loop(self, label: str, iterable: Any, cells: Any, frame: FrameType, /) -> Any:
        """The items, watched between trips if the loop that `frame` is starting is checkpointed."""

    def iterate(self, iterable: Any, /) -> Any:
        """An iterable of the same items, with their derivatives, which C code may consume."""
