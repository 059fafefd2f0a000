"""What an expression is worth at compile time.

A `Value`, defined at the end, is an operand of the core form, a constant, a tuple (named or not) or slice
of values, or an instance of one of the classes here.
"""

from __future__ import annotations

import enum
import functools
import itertools
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, final

import numpy as np

from s2sad.frontend.program import Path
from s2sad.frontend.values.hints import Hint, Site
from s2sad.ir.nodes import UNDEFINED, Operand, Origin
from s2sad.ir.types import Type
from s2sad.syntax.scopes import Node, Scope

now = itertools.count().__next__

SHORT = 16
"""A sequence this short, like `(mass, length)`, is read item by item. A longer one, as an array."""

MAX_UNROLLED_TRIPS = 256
"""The most trips of a loop that must be unrolled, as one over a tuple of functions must."""


class Missing(enum.Enum):
    UNBOUND = enum.auto()
    PLACEHOLDER = enum.auto()


UNBOUND = Missing.UNBOUND
PLACEHOLDER = getattr(functools, "Placeholder", Missing.PLACEHOLDER)
"""What leaves a gap in the arguments of a `functools.partial`, from Python 3.14."""


@dataclass(frozen=True)
class Placeholder:
    """Stands for an argument of which only the type is known."""

    type: Type


class Symbolic:
    """A value that is not itself the Python object that it stands for."""


@dataclass(eq=False)
class Local(Symbolic):
    """Something made by the code being lowered. `created` tells whether that was within a region."""

    created: int = field(default_factory=now, kw_only=True)


@dataclass(eq=False)
class Cell(Local):
    """A variable. All state that changes at compile time is in cells, so branches and loops can merge it."""

    value: Value = UNBOUND
    name: str = ""


@final
@dataclass(eq=False)
class Container(Cell):
    """A list, a dict or an instance that the code being lowered has made.

    After `a = b if c else d`, `a` is a merged copy, whose `sources` are `b` and `d` with their versions.
    Changing either would make the copy stale, so reading `a` makes them `frozen`, and a change is declined.
    """

    value: Any = UNBOUND
    """A list has a tuple of its items, or a `RunTimeList`. A dict or an instance has a dict.
    An instance that has moved into a table has its `Record`."""
    cls: type = list
    site: Site = ()
    version: int = 0
    frozen: bool = False
    sources: dict[Container, int] | None = None


@final
@dataclass(eq=False)
class Record(Symbolic):
    """An object that exists at run time, as a row of the table that these classes share."""

    index: Operand
    classes: tuple[type, ...]


@final
@dataclass(eq=False)
class Variant(Symbolic):
    """One of several values, as after `mode = "rest" if tired else "walk"`. `cases` has each by its tag."""

    tag: Operand
    cases: dict[int, Value]
    hint: Hint | None = None
    """What would keep the cases apart, should a constant be needed."""


@final
@dataclass(eq=False)
class Text(Symbolic):
    """One of many strings from outside. Equal strings have equal codes, and a literal's code is its tag."""

    code: Operand


@final
@dataclass(eq=False)
class Foreign(Symbolic):
    """Something from outside that has no run-time form. It can be moved about, but not looked at."""

    index: Operand


@final
class Blank(Symbolic):
    """`np.array([None] * n)`, which keeps a place. It can be transposed and copied, but not looked at."""


@final
@dataclass(eq=False)
class Spread(Symbolic):
    """The last argument in `f(a, *items)`, where their number is not known. Only Python functions take it."""

    items: Value


@final
@dataclass(eq=False)
class Unread(Symbolic):
    """What an outside variable held before the call. It is read, and so guarded, only if it is needed."""

    read: Callable[[], Value]


@final
@dataclass(eq=False)
class External(Symbolic):
    """An object that exists before the call. `text` reads it in the binder, which has checked its class."""

    value: Any
    text: str
    path: Path
    name: str


@final
@dataclass(eq=False)
class Maybe(Symbolic):
    """`value` if `present`, and otherwise `absent`, which is None or UNBOUND."""

    present: Value
    value: Value
    absent: Missing | None


@final
@dataclass(eq=False)
class Conflict(Symbolic):
    """What `x` holds after `x = 1.0 if c else [2.0]`. The call is declined only if `x` is read."""

    why: str
    hint: Hint | None = None


@final
@dataclass(eq=False)
class Closure(Local):
    """A function that the code being lowered defines, with the frame that it captures."""

    node: Node
    frame: Frame
    defaults: Mapping[str, Value]


@final
@dataclass(eq=False)
class Partial(Local):
    """A bound method, or a `functools.partial`."""

    function: Value
    args: tuple[Value, ...]
    kwargs: Mapping[str, Value] = field(default_factory=dict)
    is_method: bool = False
    """Whether it is a Python function that is bound to its one argument."""


@final
@dataclass(eq=False)
class Super(Local):
    """`super(cls, instance)`"""

    cls: type
    instance: Value


@final
@dataclass(eq=False)
class Range(Local):
    """A `range` with a bound that is only known at run time."""

    bounds: tuple[Operand, Operand, Operand]


@final
@dataclass(eq=False)
class LazyIterator(Local):
    """An iterator or a view: `cls` (`zip`, `enumerate`, a generator...) of `parts`."""

    cls: type
    parts: tuple[Any, ...]
    """The arguments of `cls`. For a generator, a function that lowers its body round a `Visit`."""
    used: Site | None = None
    """Where it was consumed."""
    step: Callable[[], tuple[Value, Value]] | None = None
    """Once it is run by `next`: lowers one step, and gives whether there is an item, and the item."""


class Consumer(NamedTuple):
    """What `yield` does in the generator whose definition is `of`: it lowers the body of a loop."""

    take: Callable[[Value], None]
    go: Cell | None
    """Whether that loop goes on."""
    of: Node


@dataclass(eq=False)
class Frame:
    """One inlined call: its variables, and where control stands in it."""

    scope: Scope
    function: types.FunctionType | External
    """The real function that this code is in, or is nested in: it has the globals and the outer cells."""
    file: str
    class_name: str | None
    is_rule: bool
    """Whether the code is s2sad's own, so that it adds nothing to origins and names no variable."""
    callers: Origin
    site: Site
    parent: Frame | None = None
    """The frame of the enclosing function, if that was lowered too."""
    node: Node = None
    on_yield: Consumer | None = None
    cells: dict[str, Cell] = field(default_factory=dict)
    loops: list[Cell] = field(default_factory=list)
    """For each loop that control is in, whether it goes on."""
    live: Cell = field(default_factory=lambda: Cell(True, "running"))
    """False from a jump until the place that it jumps to."""
    pending: Cell = field(default_factory=lambda: Cell(True, "running"))
    """False once the function has returned."""
    result: Cell = field(default_factory=lambda: Cell(UNDEFINED))

    @property
    def real(self) -> Any:
        return self.function.value if isinstance(self.function, External) else self.function

    def declare(self, names: Iterable[str]) -> None:
        for name in names:
            self.cells[name] = Cell(name="" if self.is_rule else name)

    def cell(self, name: str) -> Cell | None:
        frame: Frame | None = self
        while frame is not None and name not in frame.cells:
            frame = None if name in frame.scope.globals else frame.parent
        return frame.cells[name] if frame else None

    def mangled(self, name: str) -> str:
        if self.class_name and name.startswith("__") and not name.endswith("__"):
            return f"_{self.class_name.lstrip('_')}{name}"
        return name


Constant: TypeAlias = (
    "bool | int | float | complex | str | bytes | range | frozenset[Any] | np.generic | np.dtype[Any] "
    "| enum.Enum | types.ModuleType | types.EllipsisType | type | Callable[..., Any] | None"
)
"""An immutable Python object, which stands for itself."""
Value: TypeAlias = (
    "Operand | Constant | Container | Record | External | Maybe | Variant | Text | Foreign | Unread "
    "| Conflict | Closure | Partial | Super | Range | LazyIterator | Symbolic"
)
NOT_HANDLED: Constant = NotImplemented
"""What an intrinsic gives to leave a call to the rules, as a special method does to pass."""
Args: TypeAlias = "tuple[Value, ...]"
Keywords: TypeAlias = "Mapping[str, Value]"
