"""What encloses the outermost session: plain Python."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.compiler.executable import Executable
from s2sad.syntax.scopes import ARITHMETIC, MIRRORS, UNARY

_NAMES = [*ARITHMETIC, *(f"i{name}" for name in ARITHMETIC), *UNARY, *MIRRORS]
OPERATORS: dict[str, Callable[..., Any]] = {name: getattr(operator, f"__{name}__") for name in _NAMES}


class Plain:
    """Has the methods by which a session computes, so that no session knows how deeply it is nested."""

    chain = ()
    call: Any = staticmethod(operator.call)
    getitem: Any = staticmethod(operator.getitem)
    setitem: Any = staticmethod(operator.setitem)
    getattr = staticmethod(getattr)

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


PLAIN = Plain()
