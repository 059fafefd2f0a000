"""How a value is held at run time: as a few flat *leaves*, each a number or an array.

    (t, [x, y])           three numbers
    None or 2.5           a flag and a number
    "walk" or "rest"      a tag
    an object of a graph  a handle: its row in a table that has a column for each leaf of each attribute

A `Form` is a union of `Case`s, and a `Slot` is a place whose form widens to suit all that is put there.
"""

from __future__ import annotations

import collections
import functools
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from types import FunctionType, MethodType
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np

from s2sad.frontend.values.hints import Site
from s2sad.frontend.values.kinds import UNBOUND, Missing
from s2sad.ir.nodes import Var
from s2sad.ir.types import BOOL, INT, Array, Scalar, Type, join

T = TypeVar("T")
Route = tuple[Hashable, ...]
"""The way from a value to a part of it: the key of a case, a position in it, the key of a case, and so on."""

_WITHOUT_IDENTITY = (tuple, MethodType, FunctionType, functools.partial)
MAX_CASES = 64
TAG = "tag"
NUMBER, RECORD, TEXT_CODE, FOREIGN = "number", "record", "text", "foreign"
ABSENCES: tuple[Missing | None, ...] = (UNBOUND, None)


class Leaf(NamedTuple):
    route: Route
    type: Type

    @property
    def name(self) -> str:
        """For generated code: the innermost attribute or key on the way to it."""
        names = [step.name for step in self.route if type(step) is Part and step.name]
        return names[-1] if names else ""


class Part(NamedTuple):
    """A step of a route, into a tuple or the like."""

    position: int
    name: str


@dataclass(frozen=True)
class Case:
    """One kind of value. Cases with the same `key` are joined, and others are told apart by a tag."""

    @property
    def key(self) -> Hashable:
        raise NotImplementedError

    @property
    def holds(self) -> type | None:
        """The class of the mutable object that it stands for, if it stands for one."""
        return None

    def leaves(self, route: Route) -> list[Leaf]:
        return []

    def joined(self, other: Self) -> Self:
        return self


@dataclass(frozen=True)
class Fixed(Case):
    """A string, a member of an enumeration, a class or a function."""

    value: Any

    @property
    def key(self) -> Hashable:
        return constant_key(self.value)


def constant_key(value: Any) -> Hashable:
    """With its class, since a `StrEnum`'s member equals a string."""
    return cast(Hashable, (type(value), value))


@dataclass(frozen=True)
class Static(Case):
    """An object that there is only one of, so that it can stay at compile time, like an agent's `model`."""

    name: Hashable
    cls: type | None = None
    site: Site = ()
    real: Any = field(default=UNBOUND, compare=False)
    """The object itself, if it exists before the call."""

    @property
    def key(self) -> Hashable:
        return "static", self.name

    @property
    def holds(self) -> type | None:
        return self.cls


@dataclass(frozen=True)
class Bare(Case):
    """An operand as it is. `narrower` are the other classes of the numbers that come from outside."""

    type: Type
    narrower: frozenset[Any] = frozenset()

    @property
    def key(self) -> Hashable:
        return NUMBER if isinstance(self.type, Scalar) else self.type

    def leaves(self, route: Route) -> list[Leaf]:
        return [Leaf(route, self.type)]

    def joined(self, other: Bare) -> Bare:
        return Bare(join(self.type, other.type) or self.type, self.narrower | other.narrower)


@dataclass(frozen=True)
class Product(Case):
    """A tuple, or a function with what it holds. Also a short list, dict or object that never changes."""

    cls: type
    names: tuple[Any, ...] | None
    parts: tuple[Form, ...]
    sites: tuple[Site, ...] = ()

    @property
    def key(self) -> Hashable:
        return self.cls, len(self.parts) if self.names is None else self.names

    @property
    def holds(self) -> type | None:
        return None if issubclass(self.cls, _WITHOUT_IDENTITY) else self.cls

    @property
    def steps(self) -> list[Part]:
        return steps_into(self.cls, self.names, len(self.parts))

    def leaves(self, route: Route) -> list[Leaf]:
        return [leaf for step, part in zip(self.steps, self.parts) for leaf in part.leaves((*route, step))]

    def joined(self, other: Product) -> Product:
        parts = tuple(map(Form.joined, self.parts, other.parts))
        return Product(self.cls, self.names, parts, union(self.sites, other.sites))


def steps_into(cls: type, names: Iterable[Any] | None, count: int) -> list[Part]:
    names = names or getattr(cls, "_fields", [""] * count)
    return [Part(k, x if type(x) is str and x.isidentifier() else "") for k, x in enumerate(names)]


@dataclass(frozen=True)
class Packed(Case):
    """A list of numbers that is held as an array, and so by reference, as in `[[0.0] * n for _ in rows]`."""

    cls: type
    sites: tuple[Site, ...]

    @property
    def key(self) -> Hashable:
        return "packed", self.cls

    @property
    def holds(self) -> type:
        return list

    def leaves(self, route: Route) -> list[Leaf]:
        return [Leaf(route, Array(np.dtype(self.cls), 1))]

    def joined(self, other: Packed) -> Packed:
        return Packed(self.cls, union(self.sites, other.sites))


@dataclass(frozen=True)
class Handle(Case):
    """A `Record` of one of these classes."""

    classes: tuple[type, ...]

    @property
    def key(self) -> Hashable:
        return RECORD

    @property
    def holds(self) -> type:
        return self.classes[0]

    def leaves(self, route: Route) -> list[Leaf]:
        return [Leaf(route, INT)]

    def joined(self, other: Handle) -> Handle:
        return Handle(union(self.classes, other.classes))


@dataclass(frozen=True)
class Numbered(Case):
    """A `Text` or a `Foreign`: something from outside that is known only by a number."""

    kind: str

    @property
    def key(self) -> Hashable:
        return self.kind

    def leaves(self, route: Route) -> list[Leaf]:
        return [Leaf(route, INT)]


@dataclass(frozen=True)
class Stretch(Case):
    """A list from outside, as the start and the length of its items among those of all the lists like it."""

    pool: Hashable
    cls: type = list
    """Or one of `TABLES`. The items of a dict are its pairs."""
    is_changed: bool = False
    """Whether the call may change it. It is then copied when first fetched, and goes back by number."""

    @property
    def key(self) -> Hashable:
        return "stretch", self.pool

    @property
    def holds(self) -> type | None:
        return None if self.is_changed else self.cls

    def leaves(self, route: Route) -> list[Leaf]:
        parts = (START, COUNT, IDENTITY, LIMIT) if self.is_changed else (START, COUNT)
        return [Leaf((*route, part), INT) for part in parts]


START, COUNT = Part(0, "start"), Part(1, "count")
IDENTITY, LIMIT = Part(2, "identity"), Part(3, "limit")
TABLES = (dict, collections.defaultdict, collections.OrderedDict, collections.Counter)
TABLES += (set, frozenset, collections.deque)  # type: ignore[assignment]


@dataclass(frozen=True)
class Listed(Case):
    """A run-time container that outlives the call, as a stretch of the pool of its family's items."""

    pool: Hashable
    cls: type
    factory: Any = field(default=None, compare=False)

    @property
    def key(self) -> Hashable:
        return "listed", self.pool

    def leaves(self, route: Route) -> list[Leaf]:
        return [Leaf((*route, part), INT) for part in (IDENTITY, START, COUNT, LIMIT)]


@dataclass(frozen=True)
class Form:
    cases: tuple[Case, ...] = ()
    absences: frozenset[Missing | None] = frozenset()
    """None, if the value may be None, and UNBOUND, if it is an attribute that may be missing."""

    def __bool__(self) -> bool:
        return bool(self.cases or self.absences)

    @property
    def flags(self) -> list[Missing | None]:
        """The absences that need a leaf to say whether the value is there, outermost first."""
        found = [absence for absence in ABSENCES if absence in self.absences]
        return found if self.cases else found[:-1]

    def leaves(self, route: Route = ()) -> list[Leaf]:
        found = [Leaf((*route, absence), BOOL) for absence in self.flags]
        found += [Leaf((*route, TAG), INT)] if len(self.cases) > 1 else []
        return found + [leaf for case in self.cases for leaf in case.leaves((*route, case.key))]

    def joined(self, other: Form) -> Form:
        if other is self or not other:
            return self
        cases = {case.key: case for case in self.cases}
        for case in other.cases:
            cases[case.key] = cases[case.key].joined(case) if case.key in cases else case
        if TEXT_CODE in cases and all(key == TEXT_CODE or is_string(case) for key, case in cases.items()):
            cases = {TEXT_CODE: cases[TEXT_CODE]}  # A string's tag is also its code.
        return Form(tuple(cases.values()), self.absences | other.absences)

    def nested(self) -> Iterator[Form]:
        """This form and all those within it."""
        yield self
        for case in self.cases:
            for part in case.parts if type(case) is Product else ():
                yield from part.nested()

    def all_cases(self) -> Iterator[Case]:
        return (case for form in self.nested() for case in form.cases)


def is_string(case: Case) -> bool:
    return type(case) is Fixed and type(case.value) is str


def joined(forms: Iterable[Form]) -> Form:
    return functools.reduce(Form.joined, forms, Form())


def union(first: Iterable[T], second: Iterable[T]) -> tuple[T, ...]:
    return tuple(dict.fromkeys((*first, *second)))


def is_immutable(cls: type) -> bool:
    """Whether a copy of an instance serves as well as the instance."""
    is_frozen = getattr(getattr(cls, "__dataclass_params__", None), "frozen", False)
    return is_frozen or issubclass(cls, _WITHOUT_IDENTITY)


@dataclass(eq=False)
class Slot:
    """A place that holds values at run time: the items of a list, an attribute, an argument."""

    key: Hashable
    form: Form = field(default_factory=Form)


@dataclass(eq=False)
class ColumnSet:
    """The values of a slot, in a `Stack` for each leaf."""

    slot: Slot
    columns: dict[Leaf, Var] = field(default_factory=dict)
