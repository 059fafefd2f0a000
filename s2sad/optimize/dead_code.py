"""Remove what no result, effect or exception depends on.

    y = x * x; tape.append((x, y)); x, y = tape.pop(); return x
    ->   tape.append(x); x = tape.pop(); return x

Liveness spreads from the results along uses, so a value that only feeds itself round a loop is dead too.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import TypeVar

from s2sad.analysis.effects import must_run
from s2sad.analysis.memory import Memory, Region
from s2sad.ir.nodes import Block, Function, If, Loop, Op, Statement, Var, blocks_of, variables
from s2sad.ir.rewrite import merges
from s2sad.ir.types import Stack, is_mutable
from s2sad.rules.core.lists import fields_of
from s2sad.runtime import lists

T = TypeVar("T")


def remove_dead_code(function: Function, memory: Memory) -> bool:
    liveness = _Liveness(function, memory)
    liveness.sweep(function.body)
    return liveness.changed


class _Liveness:
    def __init__(self, function: Function, memory: Memory) -> None:
        self.memory, self.changed = memory, False
        self.needs: dict[Hashable, list[Hashable]] = defaultdict(list)
        self.pending: list[Hashable] = [*variables(function.body.results)]
        self.lists: dict[Region, list[Op]] = defaultdict(list)
        for param in function.params:
            if is_mutable(param.type):
                self.pending += [memory.class_of(param), *memory.storage(param)]
        self._connect(function.body, None)
        for region, ops in self.lists.items():
            self._connect_list(region, ops)
        self.live: set[Hashable] = set()
        while self.pending:
            node = self.pending.pop()
            if node not in self.live:
                self.live.add(node)
                self.pending += self.needs.get(node, ())
                if isinstance(node, Var) and self.memory.is_written(node):
                    self.pending.append(self.memory.class_of(node))

    def _connect(self, block: Block, parent: Statement | None) -> None:
        needs = self.needs
        for statement in block.body:
            needs[statement].append(parent)
            for out in statement.outs:
                needs[out].append(statement)
            if isinstance(statement, Op):
                self._connect_operation(statement)
                continue
            for target, source in merges(statement):
                needs[target] += variables(source)
            if isinstance(statement, If):
                needs[statement] += variables(statement.test)
            else:
                needs[statement] += variables(statement.bounds)
                for param in (statement.index, *statement.params):
                    if param is not None:
                        needs[param].append(statement)
                if statement.go is not None:
                    needs[statement].append(statement.params[statement.go])
            for inner in blocks_of(statement):
                self._connect(inner, statement)

    def _connect_operation(self, op: Op) -> None:
        if must_run(op):
            self.pending.append(op)
        for var in variables(op.args):
            if isinstance(var.type, Stack):
                self.lists[self.memory.class_of(var)].append(op)
        self.needs[op] += variables(op.args[:1] if op.function is lists.push else op.args)
        if op.primitive.writes:
            for target in variables(op.args[0]):
                self.needs[self.memory.class_of(target)].append(op)

    def _connect_list(self, region: Region, ops: list[Op]) -> None:
        """A tape is only pushed and popped, so each of its fields lives or dies by itself."""
        is_tape = self.memory.starts_empty(region) and not region.returned
        is_tape = is_tape and all(op.function is lists.push or op.function is lists.pop for op in ops)
        if not is_tape:
            self.needs[region] += [(region, k) for k in range(len(fields_of(region.members[0])))]
        for op in ops:
            if op.function is lists.push:
                for k, item in enumerate(op.args[1]):
                    self.needs[region, k] += variables(item)
            elif op.function is lists.pop:
                for k, out in enumerate(op.outs):
                    self.needs[out if is_tape else region].append((region, k))

    def sweep(self, block: Block) -> None:
        count, block.body = len(block.body), [statement for statement in block.body if statement in self.live]
        self.changed |= len(block.body) < count
        for statement in block.body:
            if isinstance(statement, Op):
                self._narrow_tape(statement)
                continue
            carried = statement.params if isinstance(statement, Loop) else statement.outs
            kept = [k for k, var in enumerate(carried) if var in self.live]
            self.changed |= len(kept) < len(carried)
            statement.outs = _pick(statement.outs, kept)
            if isinstance(statement, Loop):
                statement.params, statement.inits = (
                    _pick(statement.params, kept),
                    _pick(statement.inits, kept),
                )
                statement.go = None if statement.go is None else kept.index(statement.go)
            for inner in blocks_of(statement):
                inner.results = _pick(inner.results, kept)
                self.sweep(inner)

    def _narrow_tape(self, op: Op) -> None:
        if op.function not in (lists.new_list, lists.push, lists.pop):
            return
        tape = op.out if op.function is lists.new_list else op.args[0]
        region = self.memory.class_of(tape)
        if not region.writes:
            return
        if op.function is lists.push:
            op.args = (tape, tuple(x for k, x in enumerate(op.args[1]) if (region, k) in self.live))
        elif op.function is lists.pop:
            op.outs = [out for k, out in enumerate(op.outs) if (region, k) in self.live]
        else:
            fields = tuple(type_ for k, type_ in enumerate(op.options["fields"]) if (region, k) in self.live)
            self.changed |= len(fields) < len(op.options["fields"])
            tape.type, op.options = Stack(fields), {"fields": fields}


def _pick(items: Sequence[T], positions: Sequence[int]) -> list[T]:
    return [items[k] for k in positions]
