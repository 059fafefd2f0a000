"""A reference to a list, a dict, a set or a deque that exists at run time. See `frontend/containers`."""

from __future__ import annotations

import enum
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, final

from s2sad.frontend.values.forms import Slot
from s2sad.frontend.values.hints import Hint, Site, outside_site
from s2sad.frontend.values.kinds import Container, External, Local, Symbolic, Value, now
from s2sad.ir.nodes import Operand, Var
from s2sad.ir.types import INT, Stack

C = TypeVar("C", bound=type)
Hints = dict[tuple[str, Hashable], Any]

INDEX = Stack((INT,))
"""The type of every index, whatever Python object it is."""

VIEWS: dict[type, Any] = {type(view({})): view for view in (dict.keys, dict.values, dict.items)}
"""The class of each view of a dict, and the method that makes it."""

SETS = (set, frozenset)
IN_ORDER = "sets in order"
METHODS: dict[Any, Any] = {}
"""For `dict` and its like, the class that has their methods in plain Python."""


def implements(*kinds: Hashable) -> Callable[[C], C]:
    def register(methods: C) -> C:
        METHODS.update(dict.fromkeys(kinds, methods))
        return methods

    return register


class Change(enum.Flag):
    """What a method may do to a container, which matters to a loop over it."""

    NOTHING = 0
    REPLACES = enum.auto()
    GROWS = enum.auto()
    SHRINKS = enum.auto()
    REORDERS = enum.auto()


@dataclass(eq=False)
class Ranking:
    """How the items of a heap, or the keys of a sort, are compared. It lasts from attempt to attempt."""

    is_by_priority: bool = True
    """Whether numbers can stand for them all: `(2.5, "b")` is ordered as `(2.5, the rank of "b")` is."""
    shape: Any = None
    is_partial: bool = False
    """Whether the numbers stand for only the first parts, on the guess that those never tie."""


@final
@dataclass(eq=False)
class Family:
    """Containers that may meet in one variable, and so share columns. It lasts from attempt to attempt."""

    cls: type
    site: Site
    key_shape: dict[Any, Any] = field(default_factory=dict)
    ranking: Ranking | None = None
    """For lists that `heapq` is used on."""
    factory: Any = None
    """For a `defaultdict`, its factory as it was when one was last made."""
    changes_in_callees: Change = Change.NOTHING
    is_in_order: bool = False
    """For sets, whether the order of their members is seen."""
    is_changed: bool = False
    """Whether one may be changed other than through the variable that it was made in."""
    shares_rows: bool = False
    """Whether a row may be in two places, as after a copy. If not, rows can be overwritten."""
    borrowed: External | None = None
    """A list or a dict from outside that one is a copy of, so that none may be changed."""

    @staticmethod
    def at(hints: Hints, cls: type, site: Site) -> Family:
        family: Family = hints.setdefault(("made", (cls, site)), Family(cls, site))
        return family.root(hints)

    def root(self, hints: Hints) -> Family:
        """The family that it has become a part of, or else itself."""
        family = self
        while ("family", family) in hints:
            part, family = family, hints["family", family]
            family.borrowed, family.factory = family.borrowed or part.borrowed, family.factory or part.factory
            family.is_in_order |= part.is_in_order
        return family


def joining_hint(families: Sequence[Family]) -> Hint | None:
    """A hint that two of these families are to be one, if they are not all the same."""
    return next(((("family", other), families[0]) for other in families if other is not families[0]), None)


@final
@dataclass(eq=False)
class Collection(Local):
    family: Family
    index: Var
    created: int = field(default_factory=now, init=False)
    is_new: bool = field(default=False, init=False)
    """Whether `index` is known to be the one that was made at time `created`."""

    @property
    def cls(self) -> type:
        return self.family.cls

    @property
    def name(self) -> str:
        return self.index.name

    @name.setter
    def name(self, name: str) -> None:
        self.index.name = name

    def may_be(self, other: Collection) -> bool:
        """In `for x in old: new.append(x)`, a `new` that was made later cannot be `old`."""
        later = self if self.created > other.created else other
        return self.index is other.index or (self.family is other.family and not later.is_new)


@final
@dataclass(eq=False)
class Watch:
    """A loop over a collection, while its body is being lowered."""

    collection: Collection
    site: Site
    is_live: bool
    """Whether it reads the collection anew on each trip, rather than taking it to stay as it is."""
    changes: Change = Change.NOTHING


@final
@dataclass(eq=False)
class OutsideTable(Symbolic):
    """A dict, a set or a deque from outside that is only read, as the list of its pairs or its members."""

    cls: type
    pool: Slot
    start: Operand
    count: Operand
    outside: External | None = field(default=None, init=False)
    """None for one that is nested in other data."""


def methods_of(value: Value) -> Any:
    """The class that has the value's methods in plain Python, if it is a run-time container."""
    if type(value) is OutsideTable:
        return METHODS[OutsideTable, value.cls]
    if type(value) is not Collection:
        return None
    return METHODS[IN_ORDER if value.family.is_in_order else value.cls]


def run_time_hint(hints: Hints, value: Value) -> Hint | None:
    """A hint that a list, a dict or a set is to be a `Collection` from the start."""
    outside = value.outside if type(value) is OutsideTable else value
    if type(outside) is External:
        is_adopted = ("adopt", id(outside.value)) in hints
        return (
            ("shared", outside_site(id(outside.value))) if is_adopted else ("adopt", id(outside.value))
        ), True
    if type(value) is OutsideTable:
        return ("shared", value.pool.key), True
    sites = [each.site for each in (value, *(value.sources or ()))] if type(value) is Container else []
    return next(((("shared", site), True) for site in sites if site and ("shared", site) not in hints), None)
