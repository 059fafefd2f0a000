"""The nodes of the core form: three kinds of statement, in blocks, in a function.

Every variable is assigned once and is visible in the rest of its block. Values leave a block only as results.
An operand is a variable, a Python constant, or a tuple, list or slice of operands.
"""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from s2sad.errors import Position
from s2sad.ir.primitive import Primitive, Sharing
from s2sad.ir.types import INT, Opaque, Shape, Type, type_of_value

Operand = Any
Origin = tuple[Position, ...]
"""The user's line, last, after the calls that were inlined to reach it."""


@dataclass(eq=False, slots=True)
class Var:
    """`name` is the user's name for the value, a hint only, and empty for a temporary."""

    type: Type
    name: str = ""

    def __repr__(self) -> str:
        return f"<{self.name or '_'}: {self.type}>"


class _Undefined:
    def __repr__(self) -> str:
        return "undefined"

    def __reduce__(self) -> str:
        return "UNDEFINED"


UNDEFINED = _Undefined()
"""A block's result, or a loop's initial value, that nothing will look at. It suits any type."""


class Role(enum.Enum):
    """Whose operation it is, which decides whether it may be dropped and whether it may complain."""

    USER = enum.auto()  # Kept even if unused, when it might raise.
    QUIET = enum.auto()  # The user's, under `np.errstate(all="ignore")`.
    RULE = enum.auto()  # From a rule's Python source: dropped if unused.
    DERIVED = enum.auto()  # Made by a transform: never warns, and zero times infinity is zero.


@dataclass(eq=False, slots=True)
class Op:
    """`outs = primitive(*args, **options)`. Options are compile-time constants."""

    primitive: Primitive
    args: tuple[Operand, ...]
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
        return sharing if isinstance(sharing, Sharing) else sharing(self)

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


def type_of(operand: Operand) -> Type:
    if isinstance(operand, Var):
        return operand.type
    if type(operand) is tuple and all(type_of(item) == INT for item in operand):
        return Shape(len(operand))
    return Opaque() if operand is UNDEFINED else type_of_value(operand)


def variables(operand: Operand) -> list[Var]:
    """The variables in an operand, in order."""
    if type(operand) is Var:
        return [operand]
    if type(operand) is slice:
        operand = (operand.start, operand.stop, operand.step)
    elif type(operand) not in (tuple, list):
        return []
    found = []
    for item in operand:
        if type(item) is Var:
            found.append(item)
        elif type(item) in (tuple, list, slice):
            found += variables(item)
    return found


def map_leaves(change: Callable[[Any], Any], operand: Operand) -> Any:
    """The operand with `change` applied to each variable and each constant in it."""
    cls = type(operand)
    if cls is tuple or cls is list:
        return cls([map_leaves(change, item) for item in operand])
    if cls is slice:
        return slice(*map_leaves(change, (operand.start, operand.stop, operand.step)))
    return change(operand)


def substitute(operand: Operand, mapping: Mapping[Var, Operand]) -> Any:
    cls = type(operand)
    if cls is Var:
        return mapping.get(operand, operand)
    if cls is tuple or cls is list:
        return cls([mapping.get(x, x) if type(x) is Var else substitute(x, mapping) for x in operand])
    if cls is slice:
        return slice(*substitute((operand.start, operand.stop, operand.step), mapping))
    return operand


def blocks_of(statement: Statement) -> tuple[Block, ...]:
    if isinstance(statement, Op):
        return ()
    return (statement.then, statement.orelse) if isinstance(statement, If) else (statement.body,)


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
        if type(statement) is not Op:
            for inner in reversed(blocks_of(statement)):
                pending += reversed(inner.body)


def all_blocks(block: Block) -> list[Block]:
    """A block and all those nested in it."""
    return [block, *(inner for statement in walk(block) for inner in blocks_of(statement))]


def operations(block: Block) -> Iterator[Op]:
    return (statement for statement in walk(block) if isinstance(statement, Op))
