"""What statements read and write, from which the passes tell what may be moved."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from s2sad.backend.native.loops.form.nodes import (
    POOL,
    Affine,
    Apply,
    Assign,
    Body,
    Break,
    Call,
    Continue,
    Evaluate,
    Expression,
    For,
    Load,
    Name,
    Return,
    Statement,
    Store,
    While,
    expressions_of,
    names_in,
    operands_of,
    parts_of,
    walk,
)
from s2sad.backend.native.loops.form.signatures import ELEMENTARY, VECTOR
from s2sad.backend.native.loops.form.types import ArrayType

_LOOK_AT_NO_ELEMENTS = {
    *("shape", "strides", "window", "keep", "retyped", "borrow", "part", "are_apart", "whereabouts"),
    *("scratch", "undefined", "release"),
}
_ONLY_READ = {"search", "reject_nans"}
_MAY_DO_ANYTHING = {"call_back", "release", "fence", "trim"}
_ON_TAPES = {"push", "pop", "replace", "reserve", "lengthen", "length", "item", "copy_tape", "address_of"}
_CHECKS = {"insist", "position", "small", "between", "natural", "finite", "truncated", "small_product"}
_CHECKS |= {"exact_add", "exact_subtract", "exact_multiply"}
_INSTRUCTIONS = {"sqrt", "fabs", "copysign", "floor", "ceil", "trunc", "rint"}
_CALLS = ELEMENTARY - _INSTRUCTIONS | {"ufunc", "special_function", "search", "polygamma", "python_power"}


@dataclass(eq=False)
class Access:
    """A read or a write of an element. With no `index`, it is a routine that may touch any element."""

    array: Name
    index: tuple[Expression, ...] | None
    writes: bool = False
    store: Store | None = None

    @property
    def region(self) -> Hashable:
        assert isinstance(self.array.type, ArrayType)
        return self.array.type.region

    @property
    def accumulates(self) -> bool:
        return self.store is not None and self.store.in_any_order


@dataclass(eq=False)
class Effects:
    accesses: list[Access] = field(default_factory=list)
    read: set[str] = field(default_factory=set)
    assigned: set[str] = field(default_factory=set)
    is_opaque: bool = False
    """Whether it leaves its loop, or does something that is not described here."""
    calls_out: bool = False
    """Whether it calls Python, or a function of the module."""
    uses_tapes: bool = False
    has_loops: bool = False
    is_vectorisable: bool = True

    @staticmethod
    def of(body: Body) -> Effects:
        effects = Effects()
        for statement in walk(body):
            effects._note(statement)
        return effects

    def include(self, other: Effects) -> None:
        self.accesses += other.accesses
        self.read |= other.read
        self.assigned |= other.assigned
        self.is_opaque |= other.is_opaque
        self.calls_out |= other.calls_out
        self.uses_tapes |= other.uses_tapes
        self.has_loops |= other.has_loops
        self.is_vectorisable &= other.is_vectorisable

    def _note(self, statement: Statement) -> None:
        expressions = expressions_of(statement)
        if isinstance(statement, Store):
            target = statement.target
            self.accesses.append(Access(root_of(target.array), _index_of(target), True, statement))
            self.read.update(names_in(target.array))
            expressions = statement.value, *target.index
        elif isinstance(statement, Assign):
            self.assigned.update(target.name for target in statement.targets)
        elif not isinstance(statement, Evaluate):
            self.assigned.update([statement.index.name] if isinstance(statement, For) else [])
            self.has_loops |= isinstance(statement, (For, While))
            self.is_opaque |= isinstance(statement, (Break, Continue, Return))
            self.is_vectorisable = False
        fills = statement.fills if isinstance(statement, Evaluate) else ()
        for part in parts_of(*expressions, *filter(None, [statement.work])):
            if type(part) is Name:
                self.read.add(part.name)
            elif type(part) is Affine:
                self.read.update(part.names)
            elif type(part) is Load:
                self.accesses.append(Access(root_of(part.array), _index_of(part)))
            elif type(part) is Apply:
                self._note_operation(part, fills)
            elif type(part) is Call:
                self.is_opaque = self.calls_out = True

    def _note_operation(self, part: Apply, fills: Sequence[Name]) -> None:
        name = part.operation
        self.is_opaque |= name in _MAY_DO_ANYTHING
        self.calls_out |= name == "call_back"
        self.uses_tapes |= name in _ON_TAPES
        self.is_vectorisable &= not (name in _CHECKS or is_call(part))
        for arg in () if name in _LOOK_AT_NO_ELEMENTS else part.args:
            if isinstance(arg.type, ArrayType):
                array = root_of(arg)
                self.accesses.append(Access(array, None, array in fills if fills else name not in _ONLY_READ))


def is_call(part: Expression) -> bool:
    """Whether it is more than a few instructions."""
    if not isinstance(part, Apply):
        return isinstance(part, Call)
    return (part.operation in _CALLS and VECTOR not in part.options) or part.args[:1] == (POOL,)


def root_of(array: Expression) -> Name:
    """The variable that an expression for an array is a view of."""
    while not isinstance(array, Name):
        if not (operands := operands_of(array)):
            return Name("", array.type)
        array = operands[0]
    return array


def _index_of(element: Load) -> tuple[Expression, ...] | None:
    if not isinstance(element.array, Name):
        return None
    return tuple(Affine.of(part) if isinstance(part, Name) else part for part in element.index)


def by_region(accesses: Iterable[Access]) -> dict[Hashable, list[Access]]:
    groups = defaultdict(list)
    for access in accesses:
        groups[access.region].append(access)
    return groups


def allocation(statement: Statement) -> Name | None:
    """The array that it makes, if it does nothing else."""
    is_one = isinstance(statement, Assign) and isinstance(statement.value, Apply)
    return statement.targets[0] if is_one and statement.value.operation == "empty" else None  # type: ignore[union-attr]


def borrowing(statement: Statement) -> tuple[Name, Name] | None:
    """If it names a view that holds no reference of its own, that name and the array's."""
    if (
        isinstance(statement, Assign)
        and isinstance(value := statement.value, Apply)
        and value.operation == "retyped"
    ):
        return statement.targets[0], root_of(value)
    return None
