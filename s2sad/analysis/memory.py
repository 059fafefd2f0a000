"""Which variables may share memory, and when that memory may be written.

    b = a[1:]        # a and b are one class,
    c = b * 2        # c is another,
    b[0] = 1         # and this write makes a's class a written one.

Classes are found by unification, so the analysis takes linear time. A call is known by a summary of its
callee: which of its operands and results are one class there, and which of those classes it writes.
"""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from s2sad.ir.calls import Call, summary
from s2sad.ir.nodes import Block, Function, If, Loop, Op, Operand, Statement, Var, blocks_of, variables
from s2sad.ir.primitive import Sharing
from s2sad.ir.rewrite import merges
from s2sad.ir.types import MUTABLE, Stack, Type, is_mutable
from s2sad.runtime import lists, state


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


Part = tuple[int, int]
"""Memory that passes between a caller and its callee.

The position of a parameter, or of a result if those are counted on; then 0 for the value itself, and the
later numbers for the arrays that a list holds.
"""


class Passed(NamedTuple):
    """One of a callee's classes, as its callers see it."""

    parts: tuple[Part, ...]
    written: bool
    merged: bool
    listed: bool
    layout_matters: bool


def passed_by(op: Op) -> tuple[Passed, ...]:
    """The summary of what a call writes and aliases."""
    assert type(op.primitive) is Call
    if op.primitive.is_defined:
        return summary(op.primitive, Passed, _summarise, ())
    alike: dict[Type | None, list[Part]] = defaultdict(list)
    for position, value in enumerate((*op.args, *op.outs)):
        for k, (_, type_) in enumerate(_parts(AliasClass(), value.type) if _mutable(value) else ()):
            alike[type_ if isinstance(type_, Stack) else None].append((position, k))
    return tuple(Passed(tuple(parts), True, True, True, True) for parts in alike.values())


def _summarise(callee: Function) -> tuple[Passed, ...]:
    return Memory(callee).passed(callee)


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


def left_behind(function: Function) -> list[Operand]:
    """The state that outlives a call. It counts among the results, though it carries no derivative."""
    ops = (each for each in function.body.body if type(each) is Op and each.primitive.function is state.leave)
    return [leaf for op in ops for leaf in op.args[1]]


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
        self._written_by_calls: dict[Op, list[AliasClass]] = {}
        self.has_loops = False
        self._define(function.params)
        for group in function.shared:
            classes = [r for k in group for r in self.storage(function.params[k])]
            for alias_class in classes[1:]:
                _unite(classes[0], alias_class)
            members = [function.params[k] for k in group]
            if len({var.type for var in members}) == 1 and isinstance(members[0].type, Stack):
                for var in members[1:]:
                    _unite(self.class_of(members[0]), self.class_of(var))
        self._visit(function.body, ())
        for alias_class in {written.root() for written in self._written}:
            alias_class.writes.sort()
        for var in function.params:
            for alias_class in self._reachable(var):
                alias_class.given, alias_class.first = True, 0
            if isinstance(var.type, Stack) and self.is_written(var):  # The caller gets what is put in it.
                for alias_class in self.storage(var):
                    alias_class.returned = True
        for items in self._new_lists:  # A list takes an array that is made on one trip to the next.
            for alias_class in self._reachable(items):
                alias_class.first = min(alias_class.first, self.class_of(items).first)
        for var in _mutable([*function.body.results, *left_behind(function)]):
            for alias_class in self._reachable(var):
                alias_class.returned = True

    def class_of(self, var: Var) -> AliasClass:
        alias_class = self._classes.get(var)
        if alias_class is None:
            alias_class = self._classes[var] = AliasClass([var])
        return alias_class if alias_class.parent is None else alias_class.root()

    def is_written(self, var: Var) -> bool:
        return var in self._classes and bool(self.class_of(var).writes)

    def written_by(self, op: Op) -> list[AliasClass]:
        if op.primitive.writes:
            return [self.class_of(var) for var in variables(op.args[0])]
        return [each.root() for each in self._written_by_calls.get(op, ())]

    def parts(self, values: Sequence[Operand]) -> dict[Part, AliasClass]:
        """The classes in a call's operands and results, or in a function's parameters and results."""
        return {
            (position, k): alias_class
            for position, value in enumerate(values)
            if type(value) is Var
            for k, alias_class in enumerate(self._reachable(value))
        }

    def passed(self, function: Function) -> tuple[Passed, ...]:
        """The summary of the function that was analysed."""
        groups, count = defaultdict[AliasClass, list[Part]](list), len(function.params)
        for part, alias_class in self.parts([*function.params, *function.body.results]).items():
            groups[alias_class].append(part)

        def as_seen(each: AliasClass, parts: list[Part]) -> Passed:
            if len(parts) == 1 and parts[0][0] >= count:  # A new array or list, whatever its past.
                return Passed(tuple(parts), False, False, False, False)
            # A result that may be an operand, or another result, is like the result of a branch.
            merged = each.merged or (len(parts) > 1 and parts[-1][0] >= count)
            return Passed(
                tuple(parts), each.given and bool(each.writes), merged, each.listed, each.layout_matters
            )

        return tuple(as_seen(*group) for group in groups.items())

    def add_outside_write(self, alias_class: AliasClass, *, later: bool) -> None:
        """Count a class as written by the function's caller, before the call or `later`."""
        bisect.insort(alias_class.writes, self._clock + 1 if later else 0)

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
        return var in self._classes and self.may_change(self.class_of(var), place)

    def may_change(self, alias_class: AliasClass, place: Statement | Block) -> bool:
        return bool(alias_class.writes) and alias_class.writes[-1] >= self._exposed_from(alias_class, place)

    def exposed_from(self, var: Var, place: Statement | Block) -> int:
        """The earliest time of a write that may run after this place.

        In `for ...: a[0] = 1; y = a.sum()` the write runs again after the sum, so this is the loop's time.
        """
        return self._exposed_from(self.class_of(var), place)

    def _exposed_from(self, alias_class: AliasClass, place: Statement | Block) -> int:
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
            elif type(statement.primitive) is Call:
                self._call(statement)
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

    def _call(self, op: Op) -> None:
        parts, written = self.parts((*op.args, *op.outs)), []
        for passed in passed_by(op) if parts else ():
            classes = [parts[part] for part in passed.parts if part in parts]
            if not classes:
                continue
            for other in classes[1:]:
                _unite(classes[0], other)
            whole = classes[0].root()
            whole.first = min(whole.first, self._clock)
            whole.merged |= passed.merged
            whole.listed |= passed.listed
            whole.layout_matters |= passed.layout_matters
            if passed.written:
                whole.writes.append(self._clock)
                written.append(whole)
        self._written.update(written)
        self._written_by_calls[op] = written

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
