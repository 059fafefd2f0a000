"""Which variables carry a derivative: those that vary with the inputs and are useful to the outputs.

Memory that is written is active or constant as a whole, and so is each field of a list.
"""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence

from s2sad.analysis.memory import Memory
from s2sad.errors import NotStatic
from s2sad.ir.calls import Call, summary
from s2sad.ir.nodes import Function, Op, Operand, Var, variables, walk
from s2sad.ir.primitive import Constant, Elementwise, Linear
from s2sad.ir.rewrite import merges
from s2sad.ir.types import Scalar, Stack, is_inexact
from s2sad.runtime import lists, markers

Node = Hashable
Port = tuple[int, int]
"""A way into or out of a call: the position of an operand, or of a result if those are counted on; then the
field, if it is a list, or else 0."""


def _reach(starts: Iterable[Node], edges: Mapping[Node, list[Node]]) -> set[Node]:
    found = set(starts)
    pending = list(found)
    while pending:
        for node in edges.get(pending.pop(), ()):
            if node not in found:
                found.add(node)
                pending.append(node)
    return found


def _dependences(callee: Function, level: int) -> frozenset[tuple[Port, Port]]:
    """The summary of a callee: the pairs of ports between which a derivative can flow."""
    memory, values = Memory(callee), [*callee.params, *callee.body.results]
    for alias_class in memory.parts(values).values():
        memory.add_outside_write(alias_class, later=True)  # It may be, which joins all of a class.
    flows = Activity(callee, memory, (), (), level)
    ports = flows._ports(values)
    sources = {
        port: node for port, node in ports.items() if port[0] < len(callee.params) or type(node) is not Var
    }
    reached = {port: _reach([node], flows._onward) for port, node in sources.items()}
    return frozenset((a, b) for a in sources for b, node in ports.items() if a != b and node in reached[a])


class Activity:
    def __init__(
        self,
        function: Function,
        memory: Memory,
        inputs: Iterable[Var],
        outputs: Iterable[Operand],
        level: int,
    ) -> None:
        self._memory, self._level = memory, level
        self._onward: dict[Node, list[Node]] = defaultdict(list)
        self._back: dict[Node, list[Node]] = defaultdict(list)
        self._unruled: list[tuple[Op, Operand]] = []
        for statement in walk(function.body):
            if isinstance(statement, Op):
                self._operation(statement)
            else:
                for target, source in merges(statement):
                    if not isinstance(target.type, Stack):
                        self._connect(self._nodes(source), self._nodes(target))
        self._settle(self._nodes(list(inputs)), self._nodes(list(outputs)))

    @classmethod
    def within_call(cls, callee: Function, memory: Memory, active: Iterable[Port], level: int) -> Activity:
        """For a call in which these ports are active."""
        activity = cls(callee, memory, (), (), level)
        ports, count = activity._ports([*callee.params, *callee.body.results]), len(callee.params)
        given = [(port[0] < count, ports[port]) for port in active if port in ports]
        # Memory is a way both in and out.
        activity._settle(
            [node for is_operand, node in given if is_operand or type(node) is not Var],
            [node for is_operand, node in given if not is_operand or type(node) is not Var],
        )
        return activity

    def _settle(self, inputs: list[Node], outputs: list[Node]) -> None:
        self._active = _reach(inputs, self._onward) & _reach(outputs, self._back)
        for op, operand in self._unruled:
            if self.is_active(operand) and self.is_active(_targets(op)):
                raise NotStatic(f"{op.primitive.name} has no derivative for this argument", op.origin)

    def is_active(self, operand: Operand) -> bool:
        """Whether any variable in the operand is."""
        if type(operand) is Var and type(operand.type) is Scalar:
            return operand in self._active and is_inexact(operand.type)
        return not self._active.isdisjoint(self._nodes(operand))

    def active_ports(self, values: Sequence[Operand]) -> list[Port]:
        """Those of a call's operands and results."""
        return [port for port, node in self._ports(values).items() if node in self._active]

    def active_fields(self, items: Var) -> list[int]:
        assert isinstance(items.type, Stack)
        return [k for k in range(len(items.type.fields)) if self._active.intersection(self._field(items, k))]

    def shadowed_fields(self, items: Var) -> list[int]:
        """The active fields that hold arrays which are written to."""
        return [k for k in self.active_fields(items) if self._memory.class_of(items).field_at(k).writes]

    def value_fields(self, items: Var) -> list[int]:
        shadowed = self.shadowed_fields(items)
        return [k for k in self.active_fields(items) if k not in shadowed]

    def has_shadow(self, operand: Operand) -> bool:
        """Whether it is an active array that is written to: `a[i] = x` then needs a `d_a[i]` to write to."""
        return isinstance(operand, Var) and self._memory.is_written(operand) and self.is_active(operand)

    @contextlib.contextmanager
    def only(self, active: Iterable[Var]) -> Iterator[None]:
        """Count only these as active for a while: the tangents in a formula that is being transposed."""
        outer, self._active = self._active, set(active)
        try:
            yield
        finally:
            self._active = outer

    def _field(self, items: Var, position: int) -> list[Node]:
        assert isinstance(items.type, Stack)
        return [self._memory.class_of(items).field_at(position)] * is_inexact(items.type.fields[position])

    def _nodes(self, operand: Operand) -> list[Node]:
        nodes: list[Node] = []
        for var in variables(operand):
            if isinstance(var.type, Stack):
                nodes += [node for k in range(len(var.type.fields)) for node in self._field(var, k)]
            elif is_inexact(var.type):
                nodes.append(self._memory.class_of(var) if self._memory.is_written(var) else var)
        return nodes

    def _ports(self, values: Sequence[Operand]) -> dict[Port, Node]:
        ports: dict[Port, Node] = {}
        for position, var in enumerate(values):
            if type(var) is Var and isinstance(var.type, Stack):
                fields = range(len(var.type.fields))
                ports |= {(position, k): node for k in fields for node in self._field(var, k)}
            elif nodes := self._nodes(var):
                ports[position, 0] = nodes[0]
        return ports

    def _call(self, op: Op, target: Call) -> None:
        ports, level = self._ports((*op.args, *op.outs)), self._level
        for var in variables((op.args, op.outs)):
            if isinstance(var.type, Stack) and any(
                type(x) is Stack and is_inexact(x) for x in var.type.fields
            ):
                raise NotStatic(f"`{target.stem}` takes or gives a list of lists", op.origin)
        nothing = frozenset[tuple[Port, Port]]()
        for a, b in summary(target, (Activity, level), lambda callee: _dependences(callee, level), nothing):
            if a not in ports or b not in ports:
                continue
            # Nothing flows out of a result, or into an operand, unless it is memory that is written.
            leaves, enters = a[0] < len(op.args), b[0] >= len(op.args)
            if (leaves or type(ports[a]) is not Var) and (enters or type(ports[b]) is not Var):
                self._connect([ports[a]], [ports[b]])

    def _connect(self, sources: list[Node], targets: list[Node]) -> None:
        for source in sources:
            for target in targets:
                self._onward[source].append(target)
                self._back[target].append(source)

    def _operation(self, op: Op) -> None:
        function, derivative, sources = op.function, op.primitive.derivative, op.args
        if type(op.primitive) is Call:
            self._call(op, op.primitive)
            return
        if function is lists.push:
            for k, item in enumerate(op.args[1]):
                self._connect(self._nodes(item), self._field(op.args[0], k))
            return
        if function is lists.pop:
            for k, out in enumerate(op.outs):
                self._connect(self._field(op.args[0], k), self._nodes(out))
            return
        if function is lists.copy_list:
            for k in range(len(op.args[0].type.fields)):
                self._connect(self._field(op.args[0], k), self._field(op.out, k))
                self._connect(self._field(op.out, k), self._field(op.args[0], k))
            return
        if isinstance(derivative, Constant):
            return
        if op.options.get("level") == self._level and function in (markers.detach, markers.graft):
            sources = op.args[1:]
        elif derivative is None:
            self._unruled.append((op, op.args))
        elif isinstance(derivative, (Elementwise, Linear)):
            formulas = derivative.partials if isinstance(derivative, Elementwise) else derivative.transposes
            sources = tuple(arg for arg, formula in zip(op.args, formulas) if formula is not None)
            # An operand that a linear operation has no transpose for is a condition or a shape.
            if isinstance(derivative, Elementwise) and None in formulas:
                sources = op.args
                self._unruled.append(
                    (op, [arg for arg, formula in zip(op.args, formulas) if formula is None])
                )
        self._connect(self._nodes(sources), self._nodes(_targets(op)))


def _targets(op: Op) -> list[Operand]:
    return [*op.outs, op.args[0]] if op.primitive.writes else [*op.outs]
