"""Where a solver was called, and the refusals that point there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

from s2sad.errors import Position, UnsupportedError


class Site:
    def __init__(self, name: str, lines: Sequence[Position]) -> None:
        self.name, self.lines = name, lines

    def error(self, why: str, remedy: str) -> UnsupportedError:
        """An error that points at this call, whenever it is raised."""
        return UnsupportedError(why, remedy, self.lines)

    def refuse(self, why: str, remedy: str) -> NoReturn:
        raise self.error(why, remedy)

    def refuse_unconverged(self, message: Any = "") -> NoReturn:
        detail = " ".join(str(message).split()).rstrip(".")
        self.refuse(
            f"`{self.name}` did not converge{f' ({detail})' if detail else ''}, so it has no derivative.",
            "Give it a better start, more iterations, or tolerances that it can meet.",
        )

    def derivative_failure(self) -> UnsupportedError:
        return self.error(
            f"The solve that gives the derivative of `{self.name}` did not converge.",
            "Check that the problem is well conditioned, or choose another method or tolerance.",
        )

    def mismatch(self) -> UnsupportedError:
        return self.error(
            f"The solve that gives the derivative of `{self.name}` did not reproduce its solution.",
            "Tighten the tolerances, and tell the solver of any narrow pulse (max_step, hmax, points). "
            "The function must depend on its arguments and parameters alone, not on its earlier calls.",
        )
