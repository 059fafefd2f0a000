"""Giving up on an attempt at lowering, and what the next attempt learns from it.

A list starts out as compile-time items. If a loop then appends to it, the attempt raises `Retry` with the
hint `("grow", site)`, and lowering starts again, making a run-time list at that site at once.
"""

from __future__ import annotations

import enum
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, cast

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


def outside_site(key: object) -> Site:
    """Stands for the site of what exists before the call: all the objects of a class, or one list."""
    return ("outside", key), None


def is_outside(site: Site) -> bool:
    return bool(site) and site[0][:1] == ("outside",)


class Hints(dict[tuple[str, Hashable], Any]):
    """What earlier attempts learnt, by kind and site.

    A helper's list may need the same hint in each place that calls the helper, which would take an attempt
    for each. So once a few sites at one source position have a hint, all the others there get it too.
    """

    def __init__(self, given: Mapping[tuple[str, Hashable], Any], *, generalises: bool = True) -> None:
        super().__init__(given)
        self._generalises = generalises
        self._sites: dict[tuple[str, Any, Any], set[Any]] = defaultdict(set)
        self.general: dict[tuple[str, Any], Any] = {}
        """By kind and source position."""

    def learn(self, hint: Hint) -> None:
        (kind, where), detail = hint
        self[kind, where] = detail
        sites, detail = cast(Any, where) if kind == "storage" else ((where,), kind == "grow" or detail)
        for site in sites if self._generalises and kind in _GENERAL else ():
            if (position := _position(site)) is not None:
                self._sites[kind, position, detail].add(site)
                if len(self._sites[kind, position, detail]) >= _ENOUGH_SITES:
                    self.general[kind, position] = detail

    def get(self, key: tuple[str, Hashable], default: Any = None, /) -> Any:
        if not self.general or super().__contains__(key):
            return super().get(key, default)
        kind, site = key
        found = self.general.get((kind, _position(site)))
        if found is None or (kind == "pack" and ("unpacked", site) in self):
            return default
        return ("items", site) if kind == "grow" else found

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(key) or (bool(self.general) and self.get(key) is not None)


_GENERAL = frozenset({"grow", "pack", "unpacked", "shared", "storage"})
_ENOUGH_SITES = 2


def _position(site: Any) -> Any:
    """The lines and columns of a site in the user's code."""
    return site[1] if type(site) is tuple and len(site) == 2 and type(site[1]) is Span else None


class Span(NamedTuple):
    """An expression in a file."""

    file: str
    line: int
    column: int
    end_line: int
    end_column: int


class Retry(NotStatic):
    """Lowering starts again if the hint is a new one. Otherwise the call is declined, for this reason."""

    def __init__(self, why: str, hint: Hint | None) -> None:
        super().__init__(why)
        self.hint = hint


UNROLLING: tuple[str, Hashable] = ("unrolling", ())
"""Keep objects at compile time wherever loops can be unrolled, since columns have not done."""
NO_DICT_RECORDS: tuple[str, Hashable] = ("no dict records", ())
"""Some dict is used as more than a row of named fields, so none is to be a record."""
ROLLING: tuple[str, Hashable] = ("rolling", ())
"""Hold even a few objects in columns, since nested loops over them have unrolled to too much code."""
NEW_VALUES_APART: tuple[str, Hashable] = ("new values apart", ())
"""After `if better: self.best = [x, y]`, write back the new list or nothing, rather than one of two lists."""
