"""Which variables differ from one direction to the next, when a derivative is taken in many at once.

y = sin(x); d_y = cos(x) * d_x      # With d_x given for each direction, d_y varies; y and cos(x) do not.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

from s2sad.analysis.memory import Memory
from s2sad.errors import NotStatic
from s2sad.ir.nodes import Function, Op, Operand, Var, inputs_of, variables, walk
from s2sad.ir.rewrite import merges
from s2sad.ir.types import Stack, is_inexact
from s2sad.runtime import arrays, lists


def elements_read(op: Op) -> tuple[Operand, ...]:
    """The operands whose elements an operation looks at, and not only their shapes."""
    if not op.primitive.reads_elements:
        return ()
    return op.args[:1] if op.function is arrays.laid_out_like else op.args


class Varying:
    """Memory that is written varies as a whole. A list varies field by field."""

    def __init__(self, function: Function, given: Sequence[bool]) -> None:
        self.memory = Memory(function)
        self._flows: defaultdict[Hashable, list[Hashable]] = defaultdict(list)
        steering: list[Var] = []
        for statement in walk(function.body):
            if isinstance(statement, Op):
                self._operation(statement)
                steering += [var for var in statement.outs if not is_inexact(var.type)]
                steering += inputs_of(statement) if statement.primitive.effect else ()
            else:
                for target, source in merges(statement):
                    if not isinstance(target.type, Stack):  # Lists that meet are one class already.
                        self._flow(source, self._node(target))
        pending = [self._node(var) for var, flag in zip(function.params, given, strict=True) if flag]
        self._reached = set(pending)
        while pending:
            for node in self._flows[pending.pop()]:
                if node not in self._reached:
                    self._reached.add(node)
                    pending.append(node)
        steering += [var for var, flag in zip(function.params, given, strict=True) if not flag]
        if any(var in self or any(self.fields(var)) for var in steering):
            raise NotStatic("a tangent decides a branch or an index, or is written to an input")

    def __contains__(self, operand: Operand) -> bool:
        return any(self._node(var) in self._reached for var in variables(operand))

    def fields(self, var: Var) -> list[bool]:
        """For a list, which of its fields vary."""
        count = len(var.type.fields) if isinstance(var.type, Stack) else 0
        return [self._field(var, k) in self._reached for k in range(count)]

    def _node(self, var: Var) -> Hashable:
        return self.memory.class_of(var) if self.memory.is_written(var) else var

    def _field(self, items: Var, position: int) -> Hashable:
        return self.memory.class_of(items).field_at(position)

    def _flow(self, source: Operand, target: Hashable) -> None:
        for var in variables(source):
            if isinstance(var.type, Stack):
                for position in range(len(var.type.fields)):
                    self._flows[self._field(var, position)].append(target)
            else:
                self._flows[self._node(var)].append(target)

    def _operation(self, op: Op) -> None:
        function = op.function
        if function is lists.push:
            for position, item in enumerate(op.args[1]):
                self._flow(item, self._field(op.args[0], position))
        elif function in (lists.add_to_item, lists.replace_item):
            self._flow(op.args[2], self._field(op.args[0], 0))
        elif function is lists.pop or function is lists.item:
            for position, out in enumerate(op.outs):
                self._flows[self._field(op.args[0], position)].append(self._node(out))
        elif function is lists.copy_list:
            for position in range(len(op.out.type.fields)):  # type: ignore[union-attr]
                original, copied = self._field(op.args[0], position), self._field(op.out, position)
                self._flows[original].append(copied)
                self._flows[copied].append(original)
        elif function is not len:
            for target in variables(op.args[0]) if op.primitive.writes else op.outs:
                self._flow(elements_read(op), self._node(target))
