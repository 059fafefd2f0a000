"""What one attempt at lowering has put in run-time storage, and the code that sets that up on entry."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from s2sad.errors import NotStatic
from s2sad.frontend.guards.world import World
from s2sad.frontend.values.forms import Leaf, Slot
from s2sad.frontend.values.hints import Site
from s2sad.frontend.values.kinds import Closure, Container, External, Frame, Value, now
from s2sad.frontend.values.layout import Layout, Table
from s2sad.ir.nodes import Block, Role, Var
from s2sad.ir.types import Opaque
from s2sad.rules.symbolic import Builder

T = TypeVar("T")


@dataclass(eq=False)
class Rows:
    """A table's columns. That of the class tags is under None."""

    table: Table
    scope: Scope
    columns: dict[tuple[Slot, Leaf] | None, Var] = field(default_factory=dict)
    written: set[Slot] = field(default_factory=set)
    is_grown: bool = False


@dataclass(eq=False)
class Scope:
    """The whole call, or a function that is differentiated within it. It owns the storage it first uses."""

    owns_outside: bool
    """Whether it reads in, and writes back, what outlives the call."""
    entry: Block = field(default_factory=Block)
    start: int = field(default_factory=now)
    rows: dict[Table, Rows] = field(default_factory=dict)
    made: dict[Hashable, Any] = field(default_factory=dict)
    adopted: list[tuple[External, Value]] = field(default_factory=list)
    """Each outside list or dict that is changed, and the local one that stands for it."""
    appended: dict[int, tuple[External, Container]] = field(default_factory=dict)
    """By identity, each outside list that is only appended to, and a list of the new items."""
    nested: list[Any] = field(default_factory=list)
    """For each pool of outside containers that are changed, the copies: see `containers/adoption.py`."""


class Heap:
    def __init__(self, ir: Builder, world: World, layout: Layout) -> None:
        self._ir, self.world, self.layout = ir, world, layout
        self.scopes = [Scope(owns_outside=True)]
        self.statics: dict[Hashable, Value] = {}
        """The objects that are stored as `Static`, by name."""
        self.homes: dict[Hashable, Any] = {}
        """For those that the call makes, the region in which they exist."""
        self.models: dict[Hashable, tuple[Closure, Frame | None]] = {}
        """For closures that are stored: one of each definition, and the frame that they share."""
        self.awaited: set[Hashable] = set()
        """The names of functions that were left out of a slot's cases, as they had not been stored yet."""
        self.reads_closures = False
        self.static_texts: dict[Hashable, str] = {}
        """How the binder reads those of them that come from outside."""
        self.duplicated: set[Site] = set()
        """The sites of objects that are held by value, and perhaps in more than one place."""
        self.roots: dict[Hashable, tuple[External, Slot, bool]] = {}
        """The outside objects from which data is read in: each with its slot, and whether it is a list."""
        self.loaded: dict[Hashable, Var] = {}
        """The inputs that the reader supplies, by what it calls them."""
        self.written_classes: set[type] = set()
        """Those whose records are changed by the scopes that are finished."""
        self.changed_containers: list[External] = []
        """The outside lists and dicts that are adopted or appended to."""
        self.only_appended: list[External] = []
        self.read_by_caches: set[int] = set()
        """The `id`s of those that a cached function reads. It would not see a change, which is held back."""
        self.copies: list[str] = []
        """The deep copies that the binder makes."""
        self.runs_once = False
        """Whether the next scope is that of a function which runs once."""
        self.viewed: dict[Container, Value] = {}
        """For each `vars(x)`, the `x`."""
        self.has_short_data = False
        """Whether a few objects were unrolled that could have been held in columns."""
        self.has_alternative = False
        """Whether something is held in columns that could have been unrolled."""
        self.ticket = Var(Opaque(), "state")
        self.changes_nested = self.has_borrowed = False
        self.left: Any = None
        """The plan for writing state back, once there is one. Nothing outside can be used after that."""

    @property
    def is_stale(self) -> bool:
        return self.layout.is_stale

    def slot(self, key: Hashable) -> Slot:
        return self.layout.slot(key)

    def changeable(self) -> list[Value]:
        """The cells and the objects that any function may reach, without their being among its arguments."""
        cells: list[Any] = [each.cell for each in self.world.variables.values()]
        for scope in self.scopes:
            cells += [local for _, local in (*scope.adopted, *scope.appended.values())]
        return [*cells, *self.statics.values(), *(model for model, _ in self.models.values())]

    @property
    def outside_scope(self) -> Scope:
        return next(scope for scope in reversed(self.scopes) if scope.owns_outside)

    @contextlib.contextmanager
    def at_entry(self, scope: Scope | None = None) -> Iterator[None]:
        """Emit at the start of the current function, or of one round it, which then owns what is made."""
        ir, scopes, scope = self._ir, self.scopes, scope or self.scopes[-1]
        depth = scopes.index(scope) + 1
        self.scopes, inner = scopes[:depth], scopes[depth:]
        origin, role, ir.origin, ir.role = ir.origin, ir.role, (), Role.RULE
        before, ir.before_operation = ir.before_operation, None  # type: ignore[attr-defined]
        try:
            with ir.inside(scope.entry):
                yield
        finally:
            ir.origin, ir.role, ir.before_operation = origin, role, before  # type: ignore[attr-defined]
            self.scopes = scopes
        if any(each.made.keys() & scope.made or each.rows.keys() & scope.rows for each in inner):
            raise NotStatic("an inner function's own containers meet one that outlives the call")

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` emits at entry, the first time that this function or one round it asks for the key."""
        for scope in self.scopes:
            if key in scope.made:
                found: T = scope.made[key]
                return found
        with self.at_entry():
            made = self.scopes[-1].made[key] = make()
        return made
