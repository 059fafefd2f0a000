"""Remove the copies that nobody can tell from their originals.

    g = d_u[1:].copy(); d_k += g * v; d_u[2:] += 1   ->   g = d_u[1:]; d_k += g * v; d_u[2:] += 1

Transforms copy wherever that might matter, and leave it to this pass to see where it does.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from s2sad.analysis.memory import AliasClass, Memory
from s2sad.ir.calls import call_of
from s2sad.ir.nodes import (
    Block,
    Function,
    Op,
    Role,
    Statement,
    Var,
    blocks_of,
    inputs_of,
    variables,
)
from s2sad.ir.rewrite import replace_uses
from s2sad.ir.types import is_mutable
from s2sad.runtime import arrays, lists


def remove_copies(function: Function, memory: Memory) -> bool:
    if not any(type(op) is Op and _is_copy(op) for op in memory.time):
        return False
    changed, again = _Copies(function, memory).remove()
    while again:
        _, again = _Copies(function, Memory(function)).remove()
    return changed


def _is_copy(op: Op) -> bool:
    return op.role is Role.DERIVED and op.function in (arrays.snapshot, lists.copy_list)


class _Copies:
    def __init__(self, function: Function, memory: Memory) -> None:
        self.function, self.memory = function, memory
        self.uses: dict[AliasClass, list[Statement | Block]] = defaultdict(list)
        self.homes: dict[Var, Block] = {}
        self.fresh: set[Var] = set()
        self.copies: list[tuple[Op, Block]] = []
        self._latest: dict[tuple[AliasClass, int], tuple[int, int]] = {}
        """For a class and a depth in loops: how many of its uses were looked at, and the last one's time."""
        self._owners: dict[AliasClass, set[Block]] = defaultdict(set)
        """The blocks in which a class's new arrays are made."""
        self._survey(function.body)
        for var in self.fresh:
            if is_mutable(var.type):
                self._owners[memory.class_of(var)].add(self.homes[var])
        self._with_views = {
            memory.class_of(var) for var in self.homes.keys() - self.fresh if is_mutable(var.type)
        }

    def _survey(self, block: Block) -> None:
        for statement in block.body:
            if isinstance(statement, Op):
                self.homes.update(dict.fromkeys(statement.outs, block))
                if statement.makes_memory and statement.function is not np.imag:  # May be read-only.
                    self.fresh.update(statement.outs)
                if statement.function is arrays.unbroadcast and statement.args[0] in self.fresh:
                    self.fresh.add(statement.out)  # All of a new array, or a sum.
                if _is_copy(statement):
                    self.copies.append((statement, block))
            if not isinstance(statement, Op) or statement.primitive.reads_elements:
                self._use(inputs_of(statement), statement)
            for inner in blocks_of(statement):
                self._survey(inner)
        self._use(variables(block.results), block)

    def _use(self, used: list[Var], place: Statement | Block) -> None:
        for var in used:
            if is_mutable(var.type):
                self.uses[self.memory.class_of(var)].append(place)

    def remove(self) -> tuple[bool, bool]:
        """Whether any copy was removed, and whether another round may remove more.

        Removing `b = a.copy()` makes `a` and `b` one alias class, so their other copies wait for that round.
        """
        replaced: dict[Var, Var] = {}
        outdated: set[AliasClass] = set()
        again = False
        for copy, block in self.copies:
            (source,) = copy.args
            if not isinstance(source, Var) or not is_mutable(source.type):
                continue
            original, duplicate = self.memory.class_of(source), self.memory.class_of(copy.out)
            if original in outdated or duplicate in outdated:
                again = True
                continue
            moves = self._is_last_use(copy, block)
            if moves or (copy.function is arrays.snapshot and self._is_read_only(copy)):
                replaced[copy.out] = source
                source.name = source.name or copy.out.name
                outdated.add(duplicate)
                if moves or duplicate.merged or duplicate.listed:
                    outdated.add(original)
                else:
                    self.uses[original] += self.uses[duplicate]
        if replaced:
            for block in {block for copy, block in self.copies if copy.out in replaced}:
                block.body = [s for s in block.body if not (s.outs and s.outs[0] in replaced)]
            for var in replaced:
                while replaced[var] in replaced:
                    replaced[var] = replaced[replaced[var]]
            replace_uses(self.function.body, replaced)
        return bool(replaced), again

    def _last_use(self, alias_class: AliasClass, copy: Op) -> int:
        """The last time at which the memory is used, counting a use in a later loop as lasting to its end."""
        memory, depth = self.memory, len(self.memory.loops[copy])
        count, latest = self._latest.get((alias_class, depth), (0, 0))
        for place in self.uses[alias_class][count:]:
            loops = memory.loops[place]
            last = memory.end[loops[depth] if len(loops) > depth else place]
            latest = max(latest, last + 1 if isinstance(place, Block) and len(loops) <= depth else last)
        self._latest[alias_class, depth] = len(self.uses[alias_class]), latest
        return max(latest, memory.time[copy])

    def _is_last_use(self, copy: Op, block: Block) -> bool:
        """Whether the original is a new array that is never looked at again, so that it can be the copy."""
        (source,) = copy.args
        alias_class = self.memory.class_of(source)
        if alias_class.given or alias_class.returned or alias_class.listed:
            return False
        if alias_class.merged:
            # After `c = a if test else b[1:]`, `c` may be a view of `b`, and then cannot be the copy.
            if alias_class in self._with_views or self.memory.loops[copy]:
                return False
        elif source not in self.fresh or self._owners[alias_class] != {block}:
            return False
        return self._last_use(alias_class, copy) <= self.memory.time[copy]

    def _is_read_only(self, copy: Op) -> bool:
        """Whether neither is written for as long as the copy is in use."""
        memory, (source,) = self.memory, copy.args
        duplicate = memory.class_of(copy.out)
        if duplicate.writes or duplicate.returned:
            return False
        if duplicate.merged or duplicate.listed:
            return not memory.may_change_after(source, copy)
        start, end = memory.time[copy], self._last_use(duplicate, copy)
        # `a[1:] = a[:-1].copy()` needs no copy: NumPy reads the whole right side before it writes.
        last_is_store = all(
            isinstance(place, Op) and memory.time[place] <= end and not call_of(place)
            for place in self.uses[duplicate]
        )
        same_trip = all(memory.loops[place] == memory.loops[copy] for place in self.uses[duplicate])
        return not memory.is_written_within(source, start, end - (last_is_store and same_trip))
