"""What s2sad raises, and where in the user's code it points."""

from __future__ import annotations

import linecache
from collections.abc import Sequence
from typing import Any, NamedTuple


class Position(NamedTuple):
    """A line of source code."""

    file: str
    line: int

    @property
    def text(self) -> str:
        return linecache.getline(self.file, self.line).strip()

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


class DifferentiationError(Exception):
    """The base of every error that s2sad itself raises."""

    def __init__(self, why: str, remedy: str = "", calls: Sequence[Position] = ()) -> None:
        super().__init__(why)
        self.why = why
        self.remedy = remedy
        self.calls = tuple(calls)  # The user's calls that led here, outermost first.

    def __str__(self) -> str:
        lines = [self.why]
        for position in self.calls:
            lines.append(f"  at {position}")
            if position.text:
                lines.append(f"    {position.text}")
        if self.remedy:
            lines.append(self.remedy)
        return "\n".join(lines)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.why, self.remedy, self.calls)


class SourceError(DifferentiationError):
    """A function's source is missing, or is not the code that runs."""


class UnsupportedError(DifferentiationError):
    """A construct, or an option of a library function, has no derivative here."""


class OpaqueCallError(DifferentiationError):
    """A value that carries a derivative reached code that s2sad cannot see into."""


class ArgumentError(DifferentiationError, TypeError, ValueError):
    """The arguments, tangents or result do not suit the derivative that was asked for."""


class RuleError(DifferentiationError):
    """A custom rule returned the wrong structure or shape."""


class NativeError(DifferentiationError):
    """The native back end cannot compile the derivative."""

    operation: Any = None
    """Internal: the statement of the core form that is in the way."""


class OutOfMemoryError(DifferentiationError, MemoryError):
    """Memory ran out while a derivative ran, most likely for the trace."""


class NotStatic(Exception):
    """The types of this code are only known as it runs, so it is dispatched piece by piece.

    Users see it only as the reason in a log line or a `NativeError`.
    """

    def __init__(self, why: str, calls: Sequence[Position] = ()) -> None:
        super().__init__(why)
        self.why = why
        self.calls = tuple(calls)
