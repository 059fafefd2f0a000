"""Arrays as the forward sweep saw them: one that may be written later is copied where it is read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from s2sad.analysis.memory import AliasClass
from s2sad.autodiff.building import DerivativeBuilder
from s2sad.ir.nodes import Function, Loop, Operand, Statement, Var, bound_by, map_leaves, walk
from s2sad.ir.types import Array, Stack
from s2sad.runtime import arrays


class SavedArrays:
    """`volatile` memory may be changed from outside between the two sweeps, as by the caller of `vjp`."""

    def __init__(
        self, function: Function, build: DerivativeBuilder, volatile: Collection[AliasClass]
    ) -> None:
        self.build, self.memory, self.volatile = build, build.memory, volatile
        self.before: dict[Statement, list[Statement]] = defaultdict(list)
        self.after: dict[Statement, list[Statement]] = defaultdict(list)
        """What is to be added to the forward sweep, on either side of a statement."""
        self.always_copied: set[AliasClass] = set()
        """Memory that the reverse sweep itself writes to."""
        self.restored: set[tuple[Statement, Var]] = set()
        """The operands that the reverse sweep finds as they were, because it has undone the later writes."""
        self.reread: set[AliasClass] = set()
        self._born: dict[Var, int] = {}
        for statement in walk(function.body):
            born = [*statement.outs, *(bound_by(statement) if isinstance(statement, Loop) else ())]
            self._born.update(dict.fromkeys(born, self.memory.time[statement]))

    def may_change(self, var: Operand, reader: Statement) -> bool:
        if (
            not isinstance(var, Var)
            or not isinstance(var.type, (Array, Stack))
            or reader not in self.memory.time
        ):
            return False
        return self.memory.class_of(var) in self.volatile or self.memory.may_change_after(var, reader)

    def as_seen(self, operand: Operand, reader: Statement) -> Any:
        """The operand, with a copy of each array that may change. Unused copies are dropped later."""

        def seen(leaf: Operand) -> Operand:
            if (
                not isinstance(leaf, Var)
                or not isinstance(leaf.type, Array)
                or reader not in self.memory.time
            ):
                return leaf
            if not self.may_change(leaf, reader) and self.memory.class_of(leaf) not in self.always_copied:
                return leaf
            if (reader, leaf) in self.restored:  # It is copied only now, before earlier writes are undone.
                self.reread.add(self.memory.class_of(leaf))
                return self.build.emit(arrays.snapshot, leaf)  # type: ignore[no-any-return]
            with self.build.inside() as block:
                copy: Var = self.build.emit(arrays.snapshot, leaf)
            copy.name, copy.description = leaf.name, leaf.description
            place = self.after[reader] if leaf in reader.outs else self.before[self._earliest(leaf, reader)]
            place += block.body
            return copy

        return map_leaves(seen, operand)

    def _earliest(self, var: Var, reader: Statement) -> Statement:
        """Where to copy it: before the outermost loop that does not write it, or else before the reader."""
        memory = self.memory
        for loop in memory.loops[reader]:
            start = memory.time[loop]
            if self._born.get(var, 0) < start and not memory.is_written_within(var, start, memory.end[loop]):
                return loop
        return reader
