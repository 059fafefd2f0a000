"""Expressions, statements and functions.

Expressions are immutable and compare by value. Each has a `type`, and every conversion is a `cast`, so both
operands of `add` have the type of its result. Variables may be assigned again, and each keeps one type.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from s2sad.backend.native.loops.form.types import INT64, VOID, ArrayType, DType, TupleType, Type


@dataclass(frozen=True)
class Name:
    name: str
    type: Type


@dataclass(frozen=True, eq=False)
class Constant:
    value: Any
    type: DType

    def __eq__(self, other: object) -> bool:  # 0.0 is not -0.0, and a NaN is itself.
        return isinstance(other, Constant) and (repr(self.value), self.type) == (
            repr(other.value),
            other.type,
        )

    def __hash__(self) -> int:
        return hash(repr(self.value))


@dataclass(frozen=True)
class Affine:
    """A size or an index: a sum of multiples of named integers, which is known not to overflow."""

    terms: tuple[tuple[str, int], ...] = ()
    offset: int = 0
    type: ClassVar[DType] = INT64

    @staticmethod
    def of(value: Affine | Name | int | str) -> Affine:
        if isinstance(value, Affine):
            return value
        if isinstance(value, (Name, str)):
            return Affine(((value if isinstance(value, str) else value.name, 1),))
        return Affine((), int(value))

    @property
    def constant(self) -> int | None:
        return None if self.terms else self.offset

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.terms]

    def factor(self, name: str) -> int:
        return next((factor for own, factor in self.terms if own == name), 0)

    def substitute(self, values: Mapping[str, Affine]) -> Affine:
        if not any(name in values for name, _ in self.terms):
            return self
        parts = (values.get(name, Affine.of(name)) * factor for name, factor in self.terms)
        return sum(parts, Affine.of(self.offset))

    def __add__(self, other: Affine | int) -> Affine:
        if not isinstance(other, Affine):
            return Affine(self.terms, self.offset + int(other))
        if not self.terms or not other.terms:
            return Affine(self.terms or other.terms, self.offset + other.offset)
        terms = dict(self.terms)
        for name, factor in other.terms:
            terms[name] = terms.get(name, 0) + factor
        return Affine(tuple(sorted(term for term in terms.items() if term[1])), self.offset + other.offset)

    def __mul__(self, factor: int) -> Affine:
        return Affine(tuple((name, own * factor) for name, own in self.terms if factor), self.offset * factor)

    def __neg__(self) -> Affine:
        return self * -1

    def __sub__(self, other: Affine | int) -> Affine:
        return self + -other


ZERO, ONE = Affine.of(0), Affine.of(1)
Index = tuple[Affine, ...]
"""A position in an array, or its shape."""


@dataclass(frozen=True)
class Load:
    """An element, which is known to be there."""

    array: Expression
    index: tuple[Expression, ...]

    @property
    def type(self) -> DType:
        assert isinstance(self.array.type, ArrayType)
        return self.array.type.dtype


@dataclass(frozen=True)
class Pack:
    """A tuple."""

    items: tuple[Expression, ...]

    @property
    def type(self) -> TupleType:
        return TupleType(tuple(item.type for item in self.items))


@dataclass(frozen=True)
class Conditional:
    """Only the arm that is chosen is evaluated."""

    test: Expression
    then: Expression
    orelse: Expression

    @property
    def type(self) -> Type:
        return self.then.type


@dataclass(frozen=True)
class Apply:
    """An operator, an intrinsic or a routine of the library: see `signatures`."""

    operation: str
    args: tuple[Expression, ...]
    type: Type
    options: tuple[Hashable, ...] = ()


@dataclass(frozen=True)
class Call:
    """A call of a function of the module, perhaps this one. If the callee gives up, so does the caller."""

    callee: str
    args: tuple[Expression, ...]
    type: Type


Expression = Name | Constant | Affine | Load | Pack | Conditional | Apply | Call
POOL = Name("pool", INT64)
"""The address of the pool, in a function that allocates."""


@dataclass(eq=False, kw_only=True)
class _Statement:
    """These notes are for the passes. They do not change what a statement means."""

    needed: bool = False
    """Whether it must run even if nothing reads what it computes."""
    owns: Sequence[Name] = ()
    """The references that it makes, which its block must release."""
    work: Expression | None = None
    """About how many operations it makes: a routine in all, and a parallel loop on each trip."""
    comment: str = ""


@dataclass(eq=False)
class Assign(_Statement):
    """With several targets, the value is a tuple."""

    targets: tuple[Name, ...]
    value: Expression
    is_temporary: bool = False
    """Whether this is the target's only assignment, so that the value may take the name's place."""


@dataclass(eq=False)
class Store(_Statement):
    """With `update` "add" or "subtract" it is `+=` or `-=`. The value has the array's dtype."""

    target: Load
    value: Expression
    update: str = ""
    in_any_order: bool = False
    """Whether it only adds to a derivative or a histogram, so that it may change places with its like."""


@dataclass(eq=False)
class Evaluate(_Statement):
    value: Expression
    fills: Sequence[Name] = ()
    """The arrays for whose sake it runs, unless it is `needed`."""


@dataclass(eq=False)
class If(_Statement):
    test: Expression
    then: Body
    orelse: Body = field(default_factory=list)


@dataclass(eq=False)
class For(_Statement):
    """A loop over Python's `range`, whose bounds are evaluated once. The step is not zero.

    The trips of a `parallel` loop may run at once and in any order. Its step is 1 and it has no `Break`.
    Whatever its body assigns is private to a trip, as are the arrays and tapes that the body makes.
    """

    index: Name
    start: Expression
    stop: Expression
    step: Expression
    body: Body
    parallel: bool = False
    is_users: bool = False
    """Whether it is a loop of the function's own."""
    is_prange: bool = False
    """Whether the user lets its sums be regrouped, or it is the adjoint of such a loop."""
    is_sweep: bool = False
    """Whether it is a loop of an array statement over a whole axis, with a step of 1."""
    may_unroll: bool = True
    """Whether copies of its body could repay the time that they take to compile."""


@dataclass(eq=False)
class While(_Statement):
    test: Expression
    body: Body


@dataclass(eq=False)
class Break(_Statement):
    pass


@dataclass(eq=False)
class Continue(_Statement):
    pass


@dataclass(eq=False)
class Return(_Statement):
    value: Expression


Statement = Assign | Store | Evaluate | If | For | While | Break | Continue | Return
Body = list[Statement]


@dataclass(eq=False)
class Function:
    """It borrows its parameters, and its caller owns the references among its results."""

    name: str
    params: list[Name]
    body: Body
    result: Type = VOID


@dataclass(eq=False)
class Module:
    """Python calls the first function, and that calls the others."""

    functions: list[Function]


def bodies_of(statement: Statement) -> tuple[Body, ...]:
    if isinstance(statement, If):
        return statement.then, statement.orelse
    return (statement.body,) if isinstance(statement, (For, While)) else ()


def walk(body: Body) -> Iterator[Statement]:
    pending = body[::-1]
    while pending:
        yield (statement := pending.pop())
        for inner in bodies_of(statement)[::-1]:
            pending += inner[::-1]


def expressions_of(statement: Statement) -> tuple[Expression, ...]:
    """Those that it evaluates itself, and not in its bodies."""
    if isinstance(statement, (Assign, Evaluate, Return)):
        return (statement.value,)
    if isinstance(statement, Store):
        return statement.value, statement.target
    if isinstance(statement, For):
        return statement.start, statement.stop, statement.step
    return (statement.test,) if isinstance(statement, (If, While)) else ()


def operands_of(node: Expression) -> tuple[Expression, ...]:
    if isinstance(node, (Apply, Call)):
        return node.args
    if isinstance(node, Load):
        return node.array, *node.index
    if isinstance(node, Conditional):
        return node.test, node.then, node.orelse
    return node.items if isinstance(node, Pack) else ()


def parts_of(*nodes: Expression) -> Iterator[Expression]:
    """The expressions, and all those within them."""
    pending = list(nodes)
    while pending:
        yield (node := pending.pop())
        pending += operands_of(node)


def names_in(*nodes: Expression) -> list[str]:
    """Each name, as often as it is read."""
    names, pending = [], list(nodes)
    while pending:
        if type(node := pending.pop()) is Name:
            names.append(node.name)
        elif type(node) is Affine:
            names += [name for name, _ in node.terms]
        else:
            pending += operands_of(node)
    return names


def names_read(statement: Statement) -> list[str]:
    """Those of the statement itself, and not of its bodies."""
    return names_in(*expressions_of(statement), *filter(None, [statement.work]))


def span_of(loop: For) -> tuple[Affine, Affine, int] | None:
    """The start, stop and step of a loop that has a constant step and runs to its end."""
    start, stop, step = loop.start, loop.stop, loop.step
    if (
        not (isinstance(start, Affine) and isinstance(stop, Affine) and isinstance(step, Affine))
        or step.terms
    ):
        return None
    return None if _breaks(loop.body) else (start, stop, step.offset)


def _breaks(body: Body) -> bool:
    arms = (arm for statement in body if isinstance(statement, If) for arm in bodies_of(statement))
    return any(isinstance(statement, Break) for statement in body) or any(map(_breaks, arms))
