"""Which variables may share memory, and when that memory may be written.

    b = a[1:]        # a and b are one class,
    c = b * 2        # c is another,
    b[0] = 1         # and this write makes a's class a written one.

Classes are found by unification, so the analysis takes linear time.
"""

from __future__ import annotations

import bisect
from collections.abc import Iterable
from dataclasses import dataclass, field

from s2sad.ir.nodes import Block, Function, If, Loop, Op, Operand, Statement, Var, blocks_of, variables
from s2sad.ir.primitive import Sharing
from s2sad.ir.rewrite import merges
from s2sad.ir.types import MUTABLE, Stack, Type, is_mutable
from s2sad.runtime import lists


@dataclass(eq=False, slots=True)
class AliasClass:
    """Variables that may share memory. A time is the number of a statement, in the order of the text."""

    members: list[Var] = field(default_factory=list)
    writes: list[int] = field(default_factory=list)
    """When it is written, in order."""
    fields: dict[int, AliasClass] = field(default_factory=dict)
    """For lists, the memory of their items."""
    first: float = float("inf")
    """When a member is first defined."""
    merged: bool = False
    """Whether a member is a result of a branch or is carried by a loop, as `c` in `c = a if test else b`."""
    listed: bool = False
    """Whether it is put in a list."""
    given: bool = False
    """Whether it is reached from a parameter, so that the caller sees it."""
    returned: bool = False
    layout_matters: bool = False
    """Whether an operation such as `a.ravel()` gives a view or a copy of it according to its layout."""
    parent: AliasClass | None = None

    def root(self) -> AliasClass:
        alias_class = self
        while alias_class.parent is not None:
            alias_class.parent, alias_class = (
                alias_class.parent.parent or alias_class.parent,
                alias_class.parent,
            )
        return alias_class

    def field_at(self, position: int) -> AliasClass:
        return self.root().fields.setdefault(position, AliasClass(listed=True)).root()


def _unite(first: AliasClass, second: AliasClass) -> None:
    first, second = first.root(), second.root()
    if first is second:
        return
    if len(first.members) < len(second.members):
        first, second = second, first
    second.parent = first
    first.members += second.members
    first.writes += second.writes
    first.first = min(first.first, second.first)
    for flag in ("merged", "listed", "given", "returned", "layout_matters"):
        setattr(first, flag, getattr(first, flag) or getattr(second, flag))
    for position, items in second.fields.items():
        _unite(first.field_at(position), items)


def _parts(alias_class: AliasClass, type_: Type) -> list[tuple[AliasClass, Type]]:
    """A value's memory, and that of all that it holds. A tape may hold lists."""
    fields = enumerate(type_.fields) if isinstance(type_, Stack) else ()
    held = [
        part for k, inner in fields if is_mutable(inner) for part in _parts(alias_class.field_at(k), inner)
    ]
    return [(alias_class, type_), *held]


def _mutable(operand: Operand) -> list[Var]:
    if type(operand) is Var:
        return [operand] if is_mutable(operand.type) else []
    return [var for var in variables(operand) if is_mutable(var.type)]


class Memory:
    """The alias classes of a function.

    With `through_flows=False` only views join classes: `c = a if test else b` then leaves three.
    """

    def __init__(self, function: Function, *, through_flows: bool = True) -> None:
        self._classes: dict[Var, AliasClass] = {}
        self._through_flows = through_flows
        self.time: dict[Statement, int] = {}
        self.end: dict[Statement | Block, int] = {}
        """The time of the last statement within a statement or a block."""
        self.loops: dict[Statement | Block, tuple[Loop, ...]] = {}
        """The loops around a statement or a block, outermost first."""
        self._clock = 0
        self._new_lists: set[Var] = set()
        self._written: set[AliasClass] = set()
        self.has_loops = False
        self._define(function.params)
        for group in function.shared:
            classes = [r for k in group for r in self.storage(function.params[k])]
            for alias_class in classes[1:]:
                _unite(classes[0], alias_class)
        self._visit(function.body, ())
        for alias_class in {written.root() for written in self._written}:
            alias_class.writes.sort()
        for var in function.params:
            for alias_class in self._reachable(var):
                alias_class.given, alias_class.first = True, 0
        for items in self._new_lists:  # A list takes an array that is made on one trip to the next.
            for alias_class in self._reachable(items):
                alias_class.first = min(alias_class.first, self.class_of(items).first)
        for var in _mutable(function.body.results):
            for alias_class in self._reachable(var):
                alias_class.returned = True

    def class_of(self, var: Var) -> AliasClass:
        alias_class = self._classes.get(var)
        if alias_class is None:
            alias_class = self._classes[var] = AliasClass([var])
        return alias_class if alias_class.parent is None else alias_class.root()

    def is_written(self, var: Var) -> bool:
        return var in self._classes and bool(self.class_of(var).writes)

    def starts_empty(self, alias_class: AliasClass) -> bool:
        """Whether it is one list, which the function itself makes with nothing in it."""
        return len(alias_class.members) == 1 and alias_class.members[0] in self._new_lists

    def adopt(self, shadow: Var, primal: Var) -> None:
        """Count a variable that a transform has made as written whenever its primal is."""
        if self.is_written(primal):
            self._classes[shadow] = self.class_of(primal)

    def may_alias(self, first: Var, second: Var) -> bool:
        return self.class_of(first) is self.class_of(second)

    def may_change_after(self, var: Var, place: Statement | Block) -> bool:
        """Whether the elements that a statement, or the end of a block, finds in `var` may change later."""
        return self.is_written(var) and self.class_of(var).writes[-1] >= self.exposed_from(var, place)

    def exposed_from(self, var: Var, place: Statement | Block) -> int:
        """The earliest time of a write that may run after this place.

        In `for ...: a[0] = 1; y = a.sum()` the write runs again after the sum, so this is the loop's time.
        """
        alias_class = self.class_of(var)
        now = self.end[place] + 1 if isinstance(place, Block) else self.time[place]
        # Memory that is made anew on each trip is not touched by the next trip.
        outliving = (self.time[loop] for loop in self.loops[place] if alias_class.first <= self.time[loop])
        return next(outliving, now)

    def is_written_within(self, var: Var, start: int, end: int) -> bool:
        writes = self.class_of(var).writes if var in self._classes else ()
        return bisect.bisect_left(writes, start) < bisect.bisect_right(writes, end)

    def storage(self, var: Var) -> list[AliasClass]:
        """The arrays that a variable is or holds."""
        parts = _parts(self.class_of(var), var.type) if is_mutable(var.type) else []
        return [alias_class for alias_class, type_ in parts if not isinstance(type_, Stack)]

    def _reachable(self, var: Var) -> list[AliasClass]:
        return (
            [alias_class for alias_class, _ in _parts(self.class_of(var), var.type)]
            if is_mutable(var.type)
            else []
        )

    def _define(self, defined: Iterable[Var]) -> None:
        for var in defined:
            if is_mutable(var.type):
                alias_class = self.class_of(var)
                alias_class.first = min(alias_class.first, self._clock)

    def _visit(self, block: Block, loops: tuple[Loop, ...]) -> None:
        self.loops[block] = loops
        self.loops.update(dict.fromkeys(block.body, loops))
        for statement in block.body:
            self.time[statement] = self._clock = self._clock + 1
            gives_memory = False
            for var in statement.outs:
                gives_memory |= type(var.type) in MUTABLE
            if gives_memory:
                self._define(statement.outs)
            if not isinstance(statement, Op):
                self._control(statement, loops, gives_memory)
            elif gives_memory or statement.primitive.writes:
                self._operation(statement)
            self.end[statement] = self._clock
        self.end[block] = self._clock

    def _control(self, statement: If | Loop, loops: tuple[Loop, ...], gives_memory: bool) -> None:
        if isinstance(statement, Loop):
            self.has_loops, loops = True, (*loops, statement)
            self._define(statement.params)
        for inner in blocks_of(statement):
            self._visit(inner, loops)
        for target, source in merges(statement) if gives_memory else ():
            if is_mutable(target.type):
                self.class_of(target).merged = True
                self._flow(self.class_of(target), source)

    def _flow(self, alias_class: AliasClass, source: Operand) -> None:
        for var in _mutable(source) if self._through_flows else ():
            _unite(alias_class, self.class_of(var))

    def _operation(self, op: Op) -> None:
        subjects = op.args and _mutable(op.args[0])
        if not subjects:
            if op.function is lists.new_list:
                self._new_lists.add(op.out)
            return
        subject, function = self.class_of(subjects[0]), op.function
        if op.primitive.writes:
            subject.writes.append(self._clock)
            self._written.add(subject)
        if function is lists.push:
            for position, item in enumerate(op.args[1]):
                self._flow(subject.field_at(position), item)
        elif function is lists.replace_item:
            self._flow(subject.field_at(0), op.args[2])
        elif function is lists.pop or function is lists.item:
            for position, out in enumerate(op.outs):
                if is_mutable(out.type):
                    self.class_of(out).listed = True
                    _unite(subject.field_at(position), self.class_of(out))
        elif function is lists.copy_list:
            for copied, original in zip(self._reachable(op.out)[1:], self._reachable(subjects[0])[1:]):
                _unite(copied, original)
        elif (outs := _mutable(op.outs)) and (sharing := op.sharing) is not Sharing.FRESH:
            subject.layout_matters |= sharing is Sharing.VIEW_OR_COPY
            for var in (*subjects[1:], *outs):
                _unite(subject, self.class_of(var))
