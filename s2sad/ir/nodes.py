"""The nodes of the core form: three kinds of statement, in blocks, in a function.

Every variable is assigned once and is visible in the rest of its block. Values leave a block only as results.
A call of another function is an operation too: see `calls.py`.
An operand is a variable, a Python constant, or a tuple, list or slice of operands.
"""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import EllipsisType
from typing import Any

import numpy as np

from s2sad.errors import Position
from s2sad.ir.primitive import Primitive, Sharing
from s2sad.ir.types import INT, Opaque, Shape, Type, type_of_value

Origin = tuple[Position, ...]
"""The user's line, last, after the calls that were inlined to reach it."""


@dataclass(eq=False, slots=True)
class Var:
    """`name` is the user's name for the value, a hint only, and empty for a temporary."""

    type: Type
    name: str = ""
    description: str = ""
    """What to call a temporary, if it cannot be folded into an expression."""

    def __repr__(self) -> str:
        return f"<{self.name or '_'}: {self.type}>"


class Undefined:
    def __repr__(self) -> str:
        return "undefined"

    def __reduce__(self) -> str:
        return "UNDEFINED"


UNDEFINED = Undefined()
"""A block's result, or a loop's initial value, that nothing will look at. It suits any type."""

Literal = (
    int | float | complex | np.generic | np.ndarray | str | BaseException | EllipsisType | Undefined | None
)
"""An operand that is known at compile time. Other objects are opaque: they are only passed on."""
Operand = Var | Literal | tuple[Any, ...] | list[Any] | slice
_COMPOUND = frozenset({tuple, list, slice})


def as_var(operand: Operand) -> Var:
    """An operand that cannot be a constant: one that carries a derivative, say, or is written to."""
    assert isinstance(operand, Var), f"{operand!r} is not a variable"
    return operand


class Role(enum.Enum):
    """Whose operation it is, which decides whether it may be dropped and whether it may complain."""

    USER = enum.auto()  # Kept even if unused, when it might raise.
    QUIET = enum.auto()  # The user's, under `np.errstate(all="ignore")`.
    RULE = enum.auto()  # From a rule's Python source: dropped if unused.
    DERIVED = enum.auto()  # Made by a transform: never warns, and zero times infinity is zero.

    __hash__ = object.__hash__  # An enumeration's own is written in Python.


@dataclass(eq=False, slots=True)
class Op:
    """`outs = primitive(*args, **options)`. Options are compile-time constants."""

    primitive: Primitive
    args: tuple[Any, ...]
    """Operands, each of the kind that the primitive takes there: a `push` has a variable, then a tuple."""
    options: Mapping[str, Any]
    outs: list[Var]
    origin: Origin = ()
    role: Role = Role.USER

    @property
    def function(self) -> Callable[..., Any]:
        return self.primitive.function

    @property
    def out(self) -> Var:
        (only,) = self.outs
        return only

    @property
    def sharing(self) -> Sharing:
        sharing = self.primitive.sharing
        return sharing(self) if callable(sharing) else sharing

    @property
    def makes_memory(self) -> bool:
        """Whether an array that it gives is new: neither a view, nor one that a list held."""
        return self.sharing is Sharing.FRESH and not self.primitive.fetches


@dataclass(eq=False, slots=True)
class Block:
    body: list[Statement] = field(default_factory=list)
    results: list[Operand] = field(default_factory=list)


@dataclass(eq=False, slots=True)
class If:
    """`outs` are the results of the block that ran. `test` is a scalar."""

    test: Operand
    then: Block
    orelse: Block
    outs: list[Var]
    origin: Origin = ()


@dataclass(eq=False, slots=True)
class Loop:
    """`params` start as `inits` and become the body's results after each trip; `outs` are their last values.

    With `bounds`, `index` runs over `range(*bounds)`. With `go`, a trip starts only while `params[go]` is
    true: that is both a `while` loop's test and a `break`. A loop has either or both.
    """

    index: Var | None
    bounds: tuple[Operand, Operand, Operand] | None
    params: list[Var]
    inits: list[Operand]
    body: Block
    outs: list[Var]
    go: int | None = None
    origin: Origin = ()


Statement = Op | If | Loop


@dataclass(eq=False, slots=True)
class Function:
    """It reads nothing but its parameters. `shared` groups the positions of those that may share memory."""

    name: str
    params: list[Var]
    body: Block
    shared: tuple[tuple[int, ...], ...] = ()


def as_int(operand: Operand) -> int:
    """A constant index, size or step."""
    assert isinstance(operand, (int, float, np.generic, np.ndarray)), f"{operand!r} is not a number"
    return int(operand)


def type_of(operand: Operand) -> Type:
    if type(operand) is Var:
        return operand.type
    if type(operand) is tuple and all(type_of(item) == INT for item in operand):
        return Shape(len(operand))
    return Opaque() if operand is UNDEFINED else type_of_value(operand)


def variables(operand: Operand) -> list[Var]:
    """The variables in an operand, in order."""
    if type(operand) is tuple or type(operand) is list:
        found = []
        for item in operand:
            if type(item) is Var:
                found.append(item)
            elif type(item) in _COMPOUND:
                found += variables(item)
        return found
    if type(operand) is Var:
        return [operand]
    return variables((operand.start, operand.stop, operand.step)) if type(operand) is slice else []


def map_leaves(change: Callable[[Any], Any], operand: Operand) -> Any:
    """The operand with `change` applied to each variable and each constant in it."""
    if type(operand) is tuple or type(operand) is list:
        return type(operand)([map_leaves(change, item) for item in operand])
    if type(operand) is slice:
        return slice(*map_leaves(change, (operand.start, operand.stop, operand.step)))
    return change(operand)


def substitute(operand: Operand, mapping: Mapping[Var, Operand]) -> Any:
    if type(operand) is tuple or type(operand) is list:
        items = []
        for item in operand:
            if type(item) is Var:
                item = mapping.get(item, item)
            elif type(item) in _COMPOUND:
                item = substitute(item, mapping)
            items.append(item)
        return items if type(operand) is list else tuple(items)
    if type(operand) is Var:
        return mapping.get(operand, operand)
    if type(operand) is slice:
        return slice(*substitute((operand.start, operand.stop, operand.step), mapping))
    return operand


def blocks_of(statement: Statement) -> tuple[Block, ...]:
    if type(statement) is If:
        return statement.then, statement.orelse
    return (statement.body,) if type(statement) is Loop else ()


def inputs_of(statement: Statement) -> list[Var]:
    """The variables that a statement reads itself, leaving out what its blocks read."""
    if isinstance(statement, Op):
        return variables(statement.args)
    return variables(statement.test if isinstance(statement, If) else (statement.bounds, statement.inits))


def bound_by(loop: Loop) -> list[Var]:
    """The variables that a loop defines for its body."""
    return loop.params if loop.index is None else [loop.index, *loop.params]


def walk(block: Block) -> Iterator[Statement]:
    """Every statement in a block, each before those nested in it."""
    pending = block.body[::-1]
    while pending:
        statement = pending.pop()
        yield statement
        if type(statement) is If:
            pending += statement.orelse.body[::-1]
            pending += statement.then.body[::-1]
        elif type(statement) is Loop:
            pending += statement.body.body[::-1]


def all_blocks(block: Block) -> list[Block]:
    """A block and all those nested in it, in the order of the text."""
    found = [block]
    pending = [each for each in reversed(block.body) if type(each) is not Op]
    while pending:
        inner = blocks_of(pending.pop())
        found += inner
        pending += [each for part in inner[::-1] for each in part.body[::-1] if type(each) is not Op]
    return found


def operations(block: Block) -> Iterator[Op]:
    """As `walk`, without the branches and loops themselves. It is written out since most passes use it."""
    pending = block.body[::-1]
    while pending:
        statement = pending.pop()
        if type(statement) is Op:
            yield statement
        elif type(statement) is If:
            pending += statement.orelse.body[::-1]
            pending += statement.then.body[::-1]
        elif type(statement) is Loop:
            pending += statement.body.body[::-1]
