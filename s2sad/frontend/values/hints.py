"""Giving up on an attempt at lowering, and what the next attempt learns from it.

A list starts out as compile-time items. If a loop then appends to it, the attempt raises `Retry` with the
hint `("grow", site)`, and lowering starts again, making a run-time list at that site at once.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from s2sad.errors import NotStatic

Site = tuple[Any, ...]
"""A place in the source with the calls that led there. It is the same in each attempt at lowering."""
Hint = tuple[tuple[str, Hashable], Any]
"""`((kind, site), detail)`, such as `(("unroll", site), True)`."""


class Retry(NotStatic):
    """Evaluator starts again if the hint is a new one. Otherwise the call is declined, for this reason."""

    def __init__(self, why: str, hint: Hint | None) -> None:
        super().__init__(why)
        self.hint = hint
