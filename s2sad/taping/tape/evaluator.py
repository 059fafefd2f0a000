"""What a tape does its arithmetic with: plain Python, or the session of an enclosing derivative."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from s2sad.compiler.executable import Executable
from s2sad.syntax.scopes import ARITHMETIC, MIRRORS, UNARY

_NAMES = [*ARITHMETIC, *(f"i{name}" for name in ARITHMETIC), *UNARY, *MIRRORS]
OPERATORS: dict[str, Callable[..., Any]] = {name: getattr(operator, f"__{name}__") for name in _NAMES}


class Evaluator(Protocol):
    """Code that computes only through this can be differentiated again, without knowing that it is."""

    @property
    def chain(self) -> Sequence[object]:
        """The sessions that see what it computes, innermost first."""

    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any: ...

    def getitem(self, owner: Any, index: Any, /) -> Any: ...

    def setitem(self, owner: Any, index: Any, value: Any, /) -> None: ...

    def getattr(self, owner: Any, name: str, /) -> Any: ...

    def binary(self, name: str, left: Any, right: Any, /) -> Any: ...

    def unary(self, name: str, operand: Any, /) -> Any: ...

    def copy(self, leaf: Any, /) -> Any: ...

    def run(self, code: Executable, /, *inputs: Any) -> Any: ...

    def reaches_active_outwards(self, values: Sequence[Any], /) -> bool: ...


class Plain:
    """The evaluator of the outermost derivative."""

    chain = ()
    call: Any = staticmethod(operator.call)
    getitem: Any = staticmethod(operator.getitem)
    setitem: Any = staticmethod(operator.setitem)
    getattr: Any = staticmethod(getattr)

    @staticmethod
    def binary(name: str, left: Any, right: Any) -> Any:
        return OPERATORS[name](left, right)

    @staticmethod
    def unary(name: str, operand: Any) -> Any:
        return OPERATORS[name](operand)

    @staticmethod
    def copy(leaf: Any) -> Any:
        """An equal number or array that is a new object."""
        return leaf.copy(order="K") if isinstance(leaf, np.ndarray) else -(-leaf)  # noqa: B002

    @staticmethod
    def run(code: Executable, *inputs: Any) -> tuple[Any, ...]:
        return code.run(*inputs)

    @staticmethod
    def reaches_active_outwards(values: Sequence[Any]) -> bool:
        return False


PLAIN = Plain()
