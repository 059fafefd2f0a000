"""Refusals, which the user's own `except` must not swallow."""

from __future__ import annotations

from typing import NoReturn

from s2sad.errors import DifferentiationError
from s2sad.taping.introspection import Boundary
from s2sad.taping.rewrite.frames import place_for_a_rule, user_calls


class Refusals(Boundary):
    """Remembers the one that was raised. Each rewritten `except` clause begins by raising it again."""

    def __init__(self, enclosing: Refusals | None) -> None:
        self.chain: tuple[Refusals, ...] = (self, *enclosing.chain) if enclosing else (self,)
        self.latest: DifferentiationError | None = None

    def refuse(self, kind: type[DifferentiationError], why: str, remedy: str = "") -> NoReturn:
        """At the user's line that is now running."""
        self.fail(kind(why, remedy + place_for_a_rule(), user_calls()))

    def fail(self, refusal: DifferentiationError) -> NoReturn:
        self.latest = refusal
        raise refusal

    def raise_latest(self) -> None:
        for each in self.chain:
            if each.latest is not None:
                raise each.latest
