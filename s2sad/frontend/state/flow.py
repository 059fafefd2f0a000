"""The `try` and `with` statements that lowering is within."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from s2sad.frontend.guesses import Guesses
from s2sad.frontend.values.hints import Hint, Site
from s2sad.frontend.values.kinds import Args, Cell, Container, Frame
from s2sad.ir.nodes import Var
from s2sad.ir.types import Type


class Reporting(NamedTuple):
    """What `np.errstate` and `warnings.catch_warnings` blocks have said of floating-point events."""

    events: Mapping[str, str] = {}
    """The action for each kind of event that a block names."""
    filters: tuple[tuple[str, type], ...] | None = None
    """Actions and categories, the latest first. None outside `catch_warnings`."""
    since: int = 0
    """The start of the region that `catch_warnings` is in. A filter added there holds on every path."""
    alarms: tuple[tuple[type, tuple[str, ...]], ...] = ()
    """Each exception that an event now raises, with the kinds of event."""


@dataclass(eq=False)
class Handler:
    """The `except` clauses or the `finally` clause of one `try`, or the exit of a `with`."""

    frame: Frame
    depth: int
    """The frame's place among those that have been entered."""
    classes: tuple[type, ...]
    is_cleanup: bool
    """Whether it runs however the block is left, as `finally` does."""
    catch: Callable[[Var], None]
    """Lowers it for one exception, in the place where that is raised."""
    proceeding: Cell = field(default_factory=lambda: Cell(True, "ok"))
    """False from a `raise` until the end of the statement."""
    is_paused: bool = False
    """Whether it is a generator's, whose consumer is running."""
    has_caught: bool = False


@dataclass(eq=False)
class Flow:
    handlers: list[Handler] = field(default_factory=list)
    """Outermost first."""
    handled: list[Var] = field(default_factory=list)
    """The exceptions whose handlers are being lowered. A bare `raise` takes the last."""
    made: dict[Var, Args | Container] = field(default_factory=dict)
    """The arguments of each exception that has been made, or the fields that its own `__init__` set."""
    managers: set[Frame] = field(default_factory=set)
    """The generators that are context managers."""
    resumed: list[int] = field(default_factory=list)
    """The places, among the frames that have been entered, of the steps that generators are taking."""
    cached_types: dict[object, Type] = field(default_factory=dict)
    """The cached functions whose results' types are being worked out, each with the type so far."""
    reporting: Reporting = field(default_factory=Reporting)
    outputs: Literal["kept", "declined", "dropped"] = "kept"
    """What becomes of `print` and its like. A solver's function is called more often than the user sees."""
    guesses: Guesses = field(default_factory=Guesses)
    retreat: Hint | None = None
    """What to try if this attempt is declined."""
    catches: int = 0
    """How many copies of handlers have been lowered."""
    probes: int = 0
    """How many operations are run twice, the first time to see whether they raise."""
    loops: list[tuple[int, Site]] = field(default_factory=list)
    """When and where each run-time loop that is being lowered began."""

    @property
    def proceeding(self) -> Cell | None:
        """The flag that every `raise` which is caught clears."""
        return self.handlers[-1].proceeding if self.handlers else None

    @property
    def caught(self) -> tuple[type, ...]:
        """The classes that some handler would act on."""
        return tuple(cls for handler in self.handlers if not handler.is_paused for cls in handler.classes)
