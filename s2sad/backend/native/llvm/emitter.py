"""Statements, expressions and calls.

Variables are put in single-assignment form on the way, which is easy where control flow is structured, and
leaves LLVM a third of the instructions that loads and stores of variables would.

A function that may fail returns a status, and writes its results through a pointer.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from s2sad.backend.native.llvm import arithmetic, arrays, libraries, tapes  # noqa: F401 (they fill the table)
from s2sad.backend.native.llvm.builder import (
    Assembly,
    Block,
    Builder,
    Value,
    kinds_of,
    offsets_of,
    pack,
    phi,
    typed,
    word,
)
from s2sad.backend.native.llvm.intrinsics import INTRINSICS, NOTHING
from s2sad.backend.native.llvm.splitting import Part
from s2sad.backend.native.loops.form import nodes
from s2sad.backend.native.loops.form.nodes import Affine, Apply, Body, Expression, Function
from s2sad.backend.native.loops.form.signatures import VECTOR
from s2sad.backend.native.loops.form.types import FLOAT64, INT64, ArrayType, Type
from s2sad.backend.native.routines import LIBRARY
from s2sad.backend.native.routines.library import CONTEXT, Definition

Edge = tuple[Block, Sequence[Value]]
"""A block that has no last instruction yet, and the values that it hands on."""


@dataclass
class _Loop:
    carried: list[str]
    is_plain: bool
    breaks: list[Edge] = field(default_factory=list)
    continues: list[Edge] = field(default_factory=list)


@dataclass(frozen=True)
class Frame:
    """What a function of a program is handed besides its arguments."""

    context: str
    """A pointer to the words of `runtime.blocks` that belong to one call from Python."""
    depth: str
    """How many more calls may nest."""
    callees: Mapping[str, Function]
    guesses: Collection[object]


class Emitter:
    """Writes the body of one function where the builder is. A routine has no `frame`."""

    def __init__(self, builder: Builder, frame: Frame | None = None) -> None:
        self.builder, self.frame = builder, frame
        self._values: dict[str, Value] = {}
        self._replaced: list[dict[str, Value | None]] = [{}]
        """For each open scope, what the variables that it has assigned were before it."""
        self._loops: list[_Loop] = []
        self._returns: list[Edge] = []

    def function(self, function: Function, args: Sequence[Value]) -> Value:
        for param, arg in zip(function.params, args, strict=True):
            self._values[param.name] = arg
        if self._body(function.body):
            if kinds_of(function.result):
                self.builder.do("unreachable")
            else:
                self._returns.append((self.builder.block, [NOTHING]))
        if not self._returns:
            self.builder.enter(self.builder.new_block())
            return Value(function.result, ("poison",) * len(kinds_of(function.result)))
        return Value(function.result, self.builder.join(self._returns)[0].parts)

    # Statements

    def _assign(self, name: str, value: Value) -> None:
        self._replaced[-1].setdefault(name, self._values.get(name))
        self._values[name] = value

    @contextlib.contextmanager
    def _scope(self) -> Iterator[dict[str, Value]]:
        """Undoes the assignments made within it, and leaves them in the dictionary that it gives."""
        assigned: dict[str, Value] = {}
        self._replaced.append({})
        yield assigned
        for name, before in self._replaced.pop().items():
            assigned[name] = self._values.pop(name)
            if before is not None:
                self._values[name] = before

    def _edge(self, names: Sequence[str]) -> Edge:
        return self.builder.block, [self._values[name] for name in names]

    def _body(self, body: Body) -> bool:
        """Says whether its end can be reached."""
        return all(map(self._statement, body))

    def _statement(self, statement: nodes.Statement) -> bool:
        match statement:
            case nodes.Assign(targets, expression):
                value = self.value(expression)
                for target, part in zip(targets, value.items if len(targets) != 1 else [value]):
                    if kinds_of(target.type) != kinds_of(part.type):
                        raise TypeError(f"`{target.name}`, a {target.type}, is assigned a {part.type}")
                    self._assign(target.name, part)
            case nodes.Store(target, expression, update):
                self._store(target, self.value(expression), update)
            case nodes.Evaluate(expression):
                self.value(expression)
            case nodes.If():
                return self._branch(statement)
            case nodes.For() | nodes.While():
                self._loop(statement)
            case nodes.Return(expression):
                value = self.value(expression)
                self._returns.append((self.builder.block, [value]))
                return False
            case _:
                loop = self._loops[-1]
                edges = loop.breaks if isinstance(statement, nodes.Break) else loop.continues
                edges.append(self._edge(loop.carried))
                return False
        return True

    def _store(self, target: nodes.Load, value: Value, update: str) -> None:
        pointer, region = self._element(target)
        if update:
            operation = Apply(update, (target, target), target.type)
            value = self._apply(operation, [self.builder.load(target.type, pointer, region), value])
        if value.type != target.type:
            raise TypeError(f"a {value.type} is stored in an array of {target.type}")
        self.builder.store(value, pointer, region)

    def _branch(self, branch: nodes.If) -> bool:
        builder, ends = self.builder, []
        starts = builder.new_block(), builder.new_block()
        builder.branch(self.value(branch.test).only, *starts, likely=False)
        for start, body in zip(starts, (branch.then, branch.orelse)):
            builder.enter(start)
            with self._scope() as assigned:
                if self._body(body):
                    ends.append((builder.block, assigned))
        names = [
            name
            for name in {name: None for _, assigned in ends for name in assigned}
            if name in self._values or all(name in assigned for _, assigned in ends)
        ]
        edges = [(block, [own.get(name) or self._values[name] for name in names]) for block, own in ends]
        for pair in zip(names, builder.join(edges) if edges else ()):
            self._assign(*pair)
        return bool(edges)

    def _loop(self, statement: nodes.For | nodes.While) -> None:
        builder = self.builder
        assignments = (x for x in nodes.walk(statement.body) if isinstance(x, nodes.Assign))
        carried = {x.name: None for each in assignments for x in each.targets if x.name in self._values}
        loop = _Loop(list(carried), _is_plain(statement))
        bounds = [self.value(x) for x in nodes.expressions_of(statement) if isinstance(statement, nodes.For)]
        before, inits = self._edge(loop.carried)
        inits = [*inits, *bounds[:1]]
        current = [builder.parameter(init.type) for init in inits]
        header, first, last = (builder.new_block() for _ in range(3))
        builder.do(f"br label {header.label}")
        builder.enter(header)
        self._loops.append(loop)
        with self._scope():
            for pair in zip(loop.carried, current):
                self._assign(*pair)
            if isinstance(statement, nodes.For):
                self._assign(statement.index.name, current[-1])
                builder.branch(self._is_within(current[-1], *bounds[1:]), first, last)
            else:
                builder.branch(self.value(statement.test).only, first, last)
            builder.enter(first)
            if self._body(statement.body):
                loop.continues.append(self._edge(loop.carried))
        self._loops.pop()
        edges: list[Edge] = [(before, inits)]
        if loop.continues:
            following = builder.join(loop.continues)
            following += [word(builder.op(f"add nsw i64 {current[-1].only}, {x.only}")) for x in bounds[2:]]
            builder.do(f"br label {header.label}{builder.loop_hints(*self._hints(statement, loop))}")
            edges.append((builder.block, following))
        header.lines[:0] = [
            f"{part} = {phi(kind, [(values[k].parts[j], block) for block, values in edges])}"
            for k, value in enumerate(current)
            for j, (kind, part) in enumerate(zip(kinds_of(value.type), value.parts))
        ]
        builder.enter(last)
        for pair in zip(loop.carried, builder.join([(last, current[: len(loop.carried)]), *loop.breaks])):
            self._assign(*pair)
        if loop.is_plain:
            arithmetic.check_angles(builder)

    def _hints(self, statement: nodes.For | nodes.While, loop: _Loop) -> list[str]:
        """Only the user's own loops repay the time that further copies of them take. A sum has two."""
        is_sweep, may_unroll = getattr(statement, "is_sweep", False), getattr(statement, "may_unroll", True)
        if self.frame and not is_sweep:
            return (
                [] if may_unroll else ['!"llvm.loop.unroll.disable"', '!"llvm.loop.vectorize.width", i32 1']
            )
        copies = f'!"llvm.loop.interleave.count", i32 {2 if loop.carried and may_unroll else 1}'
        return ['!"llvm.loop.unroll.runtime.disable"', *[copies] * loop.is_plain]

    def _is_within(self, index: Value, stop: Value, step: Value) -> str:
        op = self.builder.op
        if step.constant is not None:
            return op(f"icmp {'slt' if step.constant > 0 else 'sgt'} i64 {index.only}, {stop.only}")
        below, above = (op(f"icmp {test} i64 {index.only}, {stop.only}") for test in ("slt", "sgt"))
        return op(f"select i1 {op(f'icmp sgt i64 {step.only}, 0')}, i1 {below}, i1 {above}")

    # Expressions

    def value(self, node: Expression) -> Value:
        match node:
            case nodes.Name(name, type_):
                return Value(type_, self._values[name].parts)
            case Apply():
                return self._apply(node, [self.value(arg) for arg in node.args])
            case Affine():
                return self._sum(node)
            case nodes.Constant(number, dtype):
                return self.builder.constant(number, dtype)
            case nodes.Load():
                return self.builder.load(node.type, *self._element(node))
            case nodes.Pack(items):
                return pack([self.value(item) for item in items])
            case nodes.Conditional():
                return self._conditional(node)
        return self._call(node)

    def _sum(self, node: Affine) -> Value:
        builder, total = self.builder, ""
        for name, factor in node.terms:
            term = self._values[name].only
            if factor != 1 and not (factor == -1 and total):
                term, factor = builder.op(f"mul nsw i64 {term}, {factor}"), 1
            total = (
                builder.op(f"{'add' if factor == 1 else 'sub'} nsw i64 {total}, {term}") if total else term
            )
        if not total:
            return builder.constant(node.offset, INT64)
        return word(builder.op(f"add nsw i64 {total}, {node.offset}") if node.offset else total)

    def _element(self, node: nodes.Load) -> tuple[str, object]:
        array, index = self.value(node.array), [self.value(part).only for part in node.index]
        return arrays.pointer_to(self.builder, array, index), array.type.region

    def _conditional(self, node: nodes.Conditional) -> Value:
        builder, edges = self.builder, []
        starts = builder.new_block(), builder.new_block()
        builder.branch(self.value(node.test).only, *starts, likely=False)
        for start, arm in zip(starts, (node.then, node.orelse)):
            builder.enter(start)
            value = self.value(arm)
            edges.append((builder.block, [value]))
        return builder.join(edges)[0]

    def _apply(self, node: Apply, args: Sequence[Value]) -> Value:
        name, builder = node.operation, self.builder
        if name == "context":
            assert self.frame is not None
            return Value(CONTEXT, ("0", self.frame.context, "0", "1"))
        if name == "function_address":
            return arrays.as_address(builder, _symbol(str(node.options[0])))
        if name == "depth":
            assert self.frame is not None
            return word(self.frame.depth)
        if name == "routine_address":
            routine = emit_routine(LIBRARY[str(node.options[0])], (INT64,))
            builder.assembly.routines[routine.assembly] = None
            return arrays.as_address(builder, builder.assembly.declare(routine.assembly.exported, "void", []))
        family = _family(args[-1].type) if args else ""
        if VECTOR in node.options and family == "float_" and (found := self._vectorised(name, args)):
            return found
        if name in INTRINSICS and family + name not in LIBRARY:
            return INTRINSICS[name](self, node, *args) or NOTHING
        result = self.run(family + name if family + name in LIBRARY else name, *args)
        if kinds_of(node.type) and kinds_of(result.type) != kinds_of(node.type):
            raise TypeError(f"`{name}` gives a {result.type}, not a {node.type}")
        return Value(node.type, result.parts[: len(kinds_of(node.type))])

    def _vectorised(self, name: str, args: Sequence[Value]) -> Value | None:
        builder, name = self.builder, "power" if name == "float_power" else name
        if name in ("sin", "cos", "tan") and not (self.frame and "angles" in self.frame.guesses):
            return None
        if args[0].type != FLOAT64 and f"single_{name}" in LIBRARY:
            return self.run(f"single_{name}", *args)
        if f"vector_{name}" not in LIBRARY:
            return None
        wide = self.run(f"vector_{name}", *(arithmetic.converted(builder, x, FLOAT64) for x in args))
        if name in ("sin", "cos", "tan") and not (self._loops and self._loops[-1].is_plain):
            arithmetic.check_angles(builder)
        return arithmetic.converted(builder, wide, args[0].type)

    def run(self, name: str, *args: Value) -> Value:
        definition, types = LIBRARY[name], tuple(arg.type for arg in args)
        if definition.is_inline:
            return Emitter(self.builder, self.frame).function(definition.typed(types), args)
        routine = emit_routine(
            definition, tuple(x.anywhere if isinstance(x, ArrayType) else x for x in types)
        )
        self.builder.assembly.routines[routine.assembly] = None
        symbol, kinds, operands = routine.assembly.exported, kinds_of(routine.result), typed(args)
        if routine.has_status:
            room = self.builder.slot(offsets_of(kinds)[1])
            status = self.builder.call(symbol, "i64", [f"ptr {room}", *operands], definition.attributes)
            return self._outcome(status, routine.result, room)
        result = self.builder.call(symbol, kinds[0] if kinds else "void", operands, definition.attributes)
        return Value(routine.result, (result,) * len(kinds))

    def _call(self, node: nodes.Call) -> Value:
        return self.call(node.callee, [self.value(arg) for arg in node.args])

    def call(self, name: str, args: Sequence[Value]) -> Value:
        """Of a function of the same program."""
        assert self.frame is not None
        builder, callee = self.builder, self.frame.callees[name]
        if kinds_of(pack(args).type) != tuple(kind for x in callee.params for kind in kinds_of(x.type)):
            raise TypeError(f"`{name}` is called with arguments of other types than its parameters")
        room = builder.slot(offsets_of(kinds_of(callee.result))[1])
        operands = [f"ptr {room}", f"ptr {self.frame.context}", f"i64 {self.frame.depth}", *typed(args)]
        status = builder.op(f"call i64 {_symbol(name)}({', '.join(operands)})")
        return self._outcome(status, callee.result, room)

    def _outcome(self, status: str, result: Type, room: str) -> Value:
        self.builder.insist(self.builder.op(f"icmp eq i64 {status}, 0"), status)
        return self.builder.load(result, room)


def _is_plain(loop: nodes.For | nodes.While) -> bool:
    """Whether it is an innermost loop that ends by itself, and in which Python is given nothing."""
    if isinstance(loop, nodes.While) or any(
        isinstance(x, (nodes.For, nodes.While)) for x in nodes.walk(loop.body)
    ):
        return False
    return not any(
        isinstance(part, nodes.Call) or (isinstance(part, Apply) and part.operation == "call_back")
        for statement in nodes.walk(loop.body)
        for part in nodes.parts_of(*nodes.expressions_of(statement))
    )


def _family(type_: Type) -> str:
    """Where the library has `complex_add`, that is the `add` whose last operand is complex."""
    if isinstance(type_, np.dtype):
        return {"c": "complex_", "f": "float_"}.get(type_.kind, "")
    return "matrix_" if isinstance(type_, ArrayType) else ""


def _symbol(name: str) -> str:
    return f'@"function.{name}"'


def _return_status(builder: Builder, result: Value) -> None:
    builder.store(result, "%results")
    builder.do("ret i64 0")
    if failures := builder.failures():
        builder.do(f"ret i64 {builder.join(failures)[0].only}")


def emit_callee(assembly: Assembly, function: Function, frame: Frame) -> None:
    """It is never inlined, nor its recursion turned into a loop, as its regions hold only within one call."""
    builder = Builder(assembly)
    args = [builder.parameter(param.type) for param in function.params]
    is_part = isinstance(function, Part)
    depth = "%depth" if is_part else builder.op("sub i64 %depth, 1")
    emitter = Emitter(builder, replace(frame, context="%context", depth=depth))
    if not is_part:
        emitter.run("enter_function", word("%depth"), word(sum(1 for _ in nodes.walk(function.body))))
    _return_status(builder, emitter.function(function, args))
    params = ", ".join(["ptr noalias %results", "ptr noalias %context", "i64 %depth", *typed(args)])
    attributes = 'nounwind noinline "disable-tail-calls"="true"'
    attributes += " optnone" if isinstance(function, Part) and not function.is_optimised else ""
    builder.define(f"internal i64 {_symbol(function.name)}({params}) {attributes}")


@dataclass(frozen=True)
class Routine:
    assembly: Assembly
    result: Type
    has_status: bool


@functools.cache
def emit_routine(definition: Definition, types: tuple[Type, ...]) -> Routine:
    """A routine is an object file of its own, so that it is compiled once for a machine."""
    name = f"s2sad.{definition.name}.{hashlib.sha256(repr(types).encode()).hexdigest()[:8]}"
    builder = Builder(Assembly(name, definition.effort))
    args = [builder.parameter(type_) for type_ in types]
    result = Emitter(builder).function(definition.typed(types), args)
    if has_status := builder.may_fail or len(result.parts) > 1:
        _return_status(builder, result)
        returned, params = "i64", ["ptr noalias %results", *typed(args)]
    else:
        builder.do(f"ret {typed([result])[0] if result.parts else 'void'}")
        returned, params = kinds_of(result.type)[0] if result.parts else "void", typed(args)
    builder.define(f'{returned} @"{name}"({", ".join(params)}) nounwind')
    return Routine(builder.assembly, result.type, has_status)
