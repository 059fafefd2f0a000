"""Giving up on an attempt at lowering, and what the next attempt learns from it.

A list starts out as compile-time items. If a loop then appends to it, the attempt raises `Retry` with the
hint `("grow", site)`, and lowering starts again, making a run-time list at that site at once.
"""

from __future__ import annotations

import enum
from collections.abc import Hashable, Iterable
from typing import Any

from s2sad.errors import NotStatic

Site = tuple[Any, ...]
"""A place in the source with the calls that led there. It is the same in each attempt at lowering."""
Hint = tuple[tuple[str, Hashable], Any]
"""`((kind, site), detail)`, such as `(("unroll", site), True)`."""


class Storage(enum.IntEnum):
    """How the objects that are made at a site are kept. Each step is taken when the one before has failed."""

    BY_VALUE = 0  # A list of them holds copies of their attributes.
    BY_REFERENCE = 1  # Each becomes a record when it is first stored, unless it is the only one.
    RECORD = 2  # Each becomes a record once it is initialised.
    EARLY_RECORD = 3  # Each is a record before it is initialised.


def storage_hint(sites: Iterable[Site], storage: Storage) -> Hint | None:
    known = frozenset(filter(None, sites))
    return (("storage", (known, storage)), True) if known else None


def outside_site(key: Hashable) -> Site:
    """Stands for the site of what exists before the call: all the objects of a class, or one list."""
    return ("outside", key), None


def is_outside(site: Site) -> bool:
    return bool(site) and site[0][:1] == ("outside",)


class Retry(NotStatic):
    """Lowering starts again if the hint is a new one. Otherwise the call is declined, for this reason."""

    def __init__(self, why: str, hint: Hint | None) -> None:
        super().__init__(why)
        self.hint = hint


UNROLLING: tuple[str, Hashable] = ("unrolling", ())
"""Keep objects at compile time wherever loops can be unrolled, since columns have not done."""
NO_DICT_RECORDS: tuple[str, Hashable] = ("no dict records", ())
"""Some dict is used as more than a row of named fields, so none is to be a record."""
