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
from s2sad.analysis.memory import AliasClass, Memory
from s2sad.ir.nodes import Block, Function, If, Loop, Op, Role, Statement, Var, blocks_of, bound_by, variables
from s2sad.ir.rewrite import merges
from s2sad.ir.types import Scalar, Stack
from s2sad.rules.core.lists import fields_of
from s2sad.runtime import lists

T = TypeVar("T")
_ON_TAPES = (lists.new_list, lists.push, lists.pop)


def remove_dead_code(function: Function, memory: Memory) -> bool:
    liveness = _Liveness(function, memory)
    liveness.sweep(function.body)
    return liveness.changed


class _Liveness:
    """What is live is a variable, a statement, the memory of a class, or a field `(class, k)` of a list."""

    def __init__(self, function: Function, memory: Memory) -> None:
        self.memory, self.changed = memory, False
        self.live: set[Hashable] = set()
        self.makers: dict[Var, Statement] = {}
        self.parents: dict[Statement, Statement | None] = {}
        self.needs: dict[Hashable, list[Hashable]] = defaultdict(list)
        """What a merged variable, a class or a field needs, besides its maker."""
        self.lists: dict[AliasClass, list[Op]] = defaultdict(list)
        self._connect(function.body, None)
        for alias_class, ops in self.lists.items():
            self._connect_list(alias_class, ops)
        self._spread([*variables(function.body.results)])
        self._spread([*memory.parts([*function.params, *variables(function.body.results)]).values()])
        for statement in reversed(self.parents):
            if statement not in self.live and isinstance(statement, Op) and must_run(statement):
                self._spread([statement])

    def _spread(self, pending: list[Hashable]) -> None:
        live, needs, memory = self.live, self.needs, self.memory
        while pending:
            node = pending.pop()
            if node in live:
                continue
            live.add(node)
            if node in needs:
                pending += needs[node]
            if type(node) is Var:
                pending.append(self.makers.get(node))
                if type(node.type) is not Scalar and memory.is_written(node):
                    pending.append(memory.class_of(node))
            elif type(node) is Op:
                pending.append(self.parents[node])
                pending += variables(node.args[:1] if node.primitive.function is lists.push else node.args)

    def _connect(self, block: Block, parent: Statement | None) -> None:
        needs = self.needs
        for statement in block.body:
            self.parents[statement] = parent
            for out in statement.outs:
                self.makers[out] = statement
            if isinstance(statement, Op):
                self._connect_operation(statement)
                continue
            needs[statement].append(parent)
            for target, source in merges(statement):
                needs[target] += variables(source)
            if isinstance(statement, If):
                needs[statement] += variables(statement.test)
            else:
                needs[statement] += variables(statement.bounds)
                self.makers.update(dict.fromkeys(bound_by(statement), statement))
                if statement.go is not None:
                    needs[statement].append(statement.params[statement.go])
            for inner in blocks_of(statement):
                self._connect(inner, statement)

    def _connect_operation(self, op: Op) -> None:
        for var in variables(op.args):
            if type(var.type) is Stack:
                self.lists[self.memory.class_of(var)].append(op)
                if op.function is not lists.push and op.function is not lists.pop and op.function is not len:
                    self.needs[op] += self.memory.storage(var)  # A callee may have put them there.
        for alias_class in self.memory.written_by(op):
            self.needs[alias_class].append(op)

    def _connect_list(self, alias_class: AliasClass, ops: list[Op]) -> None:
        """A tape is only pushed and popped, so each of its fields lives or dies by itself."""
        is_tape = self.memory.starts_empty(alias_class) and not (alias_class.returned or alias_class.listed)
        is_tape = is_tape and all(op.function is lists.push or op.function is lists.pop for op in ops)
        if (
            not is_tape
            and self.memory.starts_empty(alias_class)
            and not (alias_class.returned or alias_class.listed)
        ):
            self._release_last_pops(alias_class, ops)
        if not is_tape:
            self.needs[alias_class] += [
                (alias_class, k) for k in range(len(fields_of(alias_class.members[0])))
            ]
        for op in ops:
            if op.function is lists.push:
                for k, item in enumerate(op.args[1]):
                    self.needs[alias_class, k] += variables(item)
            elif op.function is lists.pop:
                for k, out in enumerate(op.outs):
                    self.needs[out if is_tape else alias_class].append((alias_class, k))

    def _release_last_pops(self, alias_class: AliasClass, ops: list[Op]) -> None:
        """What the reverse sweep pops at its very end is needed for its value alone, or for a later pop's."""
        memory, count = self.memory, len(ops)
        while count and ops[count - 1].function is lists.pop and ops[count - 1].role is Role.DERIVED:
            count -= 1
        last = ops[count - 1] if count else None
        end = memory.end[next(iter(memory.loops[last]), last)] if last else 0
        pops = [op for op in ops[count:] if memory.time[op] > end]
        released = set(pops)
        self.needs[alias_class] = [node for node in self.needs[alias_class] if node not in released]
        for op in pops:
            self.needs[op].append((alias_class, "pops"))
        self.needs[alias_class, "pops"] = [*pops]

    def sweep(self, block: Block) -> None:
        count, block.body = len(block.body), [statement for statement in block.body if statement in self.live]
        self.changed |= len(block.body) < count
        for statement in block.body:
            if isinstance(statement, Op):
                if self.lists and statement.primitive.function in _ON_TAPES:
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
        tape = op.out if op.function is lists.new_list else op.args[0]
        alias_class = self.memory.class_of(tape)
        if not alias_class.writes:
            return
        if op.function is lists.push:
            op.args = (tape, tuple(x for k, x in enumerate(op.args[1]) if (alias_class, k) in self.live))
        elif op.function is lists.pop:
            op.outs = [out for k, out in enumerate(op.outs) if (alias_class, k) in self.live]
        else:
            fields = tuple(
                type_ for k, type_ in enumerate(op.options["fields"]) if (alias_class, k) in self.live
            )
            self.changed |= len(fields) < len(op.options["fields"])
            tape.type, op.options = Stack(fields), {"fields": fields}


def _pick(items: Sequence[T], positions: Sequence[int]) -> list[T]:
    return [items[k] for k in positions]
