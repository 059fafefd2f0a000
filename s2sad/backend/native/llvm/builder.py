"""LLVM's assembly language, written as text, which is several times faster than building `llvmlite.ir`."""

from __future__ import annotations

import functools
import itertools
import struct
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from s2sad.backend.native.loops.form.types import (
    BOOLEAN,
    INT64,
    ArrayType,
    DType,
    NumpyType,
    TapeType,
    TupleType,
    Type,
)
from s2sad.backend.native.routines.library import Effort

BYTES = {"i1": 1, "i8": 1, "i16": 2, "i32": 4, "i64": 8, "float": 4, "double": 8, "ptr": 8}


@functools.cache
def kinds_of(type_: Type) -> tuple[str, ...]:
    """The machine types of a value's parts. An array has a block, a pointer, its sizes and its strides."""
    match type_:
        case ArrayType(_, ndim):
            return "i64", "ptr", *["i64"] * (2 * ndim)
        case NumpyType(_, ndim):
            return "ptr", *["i64"] * (2 * ndim)
        case TapeType():
            return ("i64",)
        case TupleType(items):
            return tuple(kind for item in items for kind in kinds_of(item))
    if type_.kind == "c":
        return kinds_of(np.finfo(type_).dtype) * 2
    if type_.kind == "f":
        return ({4: "float", 8: "double"}[type_.itemsize],)
    return ("i1" if type_.kind == "b" else f"i{8 * type_.itemsize}",)


def offsets_of(kinds: Sequence[str]) -> tuple[list[int], int]:
    """Where C would put these in a structure, and the structure's size."""
    offsets, end = [], 0
    for size in map(BYTES.__getitem__, kinds):
        offsets.append(start := -(-end // size) * size)
        end = start + size
    alignment = max(map(BYTES.__getitem__, kinds), default=1)
    return offsets, -(-end // alignment) * alignment


class Value(NamedTuple):
    """Each of its `parts` is a register, such as "%12", or a constant."""

    type: Any
    parts: tuple[str, ...]

    @property
    def only(self) -> str:
        (part,) = self.parts
        return part

    @property
    def constant(self) -> int | None:
        """If it is an integer that is known already."""
        return int(self.only) if self.only.lstrip("-").isdigit() else None

    @property
    def items(self) -> list[Value]:
        parts = iter(self.parts)
        return [Value(x, tuple(itertools.islice(parts, len(kinds_of(x))))) for x in self.type.items]


def pack(items: Sequence[Value]) -> Value:
    return Value(TupleType(tuple(x.type for x in items)), tuple(part for x in items for part in x.parts))


def word(part: str | int) -> Value:
    return Value(INT64, (str(part),))


def truth(part: str) -> Value:
    return Value(BOOLEAN, (part,))


def zero(type_: Type) -> Value:
    zeros = {"ptr": "null", "float": "0.0", "double": "0.0"}
    return Value(type_, tuple(zeros.get(kind, "0") for kind in kinds_of(type_)))


def typed(values: Iterable[Value]) -> list[str]:
    """As arguments: "i64 %3", "double 1.0"."""
    return [f"{kind} {part}" for value in values for kind, part in zip(kinds_of(value.type), value.parts)]


@dataclass(eq=False)
class Assembly:
    """The functions of one object file. Only the one that is `exported` can be called from outside."""

    exported: str
    effort: Effort = Effort.FULL
    functions: list[str] = field(default_factory=list)
    declarations: dict[str, str] = field(default_factory=dict)
    routines: dict[Assembly, None] = field(default_factory=dict)
    """Those that must be loaded before it."""
    addresses: dict[str, Callable[[], int]] = field(default_factory=dict)
    """How to find the other things outside it, except for those of the C library."""
    _metadata: dict[str, str] = field(default_factory=dict)

    @property
    def text(self) -> str:
        metadata = [f"{name} = {node}" for node, name in self._metadata.items()]
        return "\n".join([*self.functions, *self.declarations.values(), *metadata, ""])

    def metadata(self, *items: str) -> str:
        return self._metadata.setdefault(f"!{{{', '.join(items)}}}", f"!{len(self._metadata)}")

    def distinct(self, *items: str) -> str:
        name = f"!{len(self._metadata)}"
        return self._metadata.setdefault(f"distinct !{{{', '.join([name, *items])}}}", name)

    def declare(self, name: str, result: str, kinds: Iterable[str], attributes: str = "nounwind") -> str:
        if name not in self.declarations:
            self.declarations[name] = f'declare {result} @"{name}"({", ".join(kinds)}) {attributes}'
        return f'@"{name}"'

    def bytes(self, contents: bytes) -> str:
        """A pointer to a constant."""
        name, spelled = f"@bytes.{contents.hex()}", "".join(f"\\{byte:02x}" for byte in contents)
        self.declarations[name] = f'{name} = private constant [{len(contents)} x i8] c"{spelled}", align 16'
        return name


@dataclass(eq=False)
class Block:
    label: str
    lines: list[str] = field(default_factory=list)


class Builder:
    """The body of one function."""

    def __init__(self, assembly: Assembly) -> None:
        self.assembly = assembly
        self.block = Block("%start")
        self._blocks = [self.block]
        self._slots: dict[Hashable, str] = {}
        self._allocations: list[str] = []
        self.has_unchecked_angles = False
        self._numbers = itertools.count()
        self._failures: dict[str, Block] = {}
        self._tags: dict[Hashable, str] = {None: ""}
        self._likely = assembly.metadata('!"branch_weights"', "i32 1048575", "i32 1")

    def define(self, header: str) -> None:
        first, *rest = ["\n  ".join([f"{x.label[1:]}:", *x.lines]) for x in self._blocks]
        first = "\n  ".join(["start:", *self._allocations, first.partition("\n  ")[2]])
        self.assembly.functions.append("\n".join([f"define {header} {{", first, *rest, "}"]))

    # Instructions

    def register(self) -> str:
        return f"%v{next(self._numbers)}"

    def parameter(self, type_: Type) -> Value:
        return Value(type_, tuple(self.register() for _ in kinds_of(type_)))

    def op(self, instruction: str) -> str:
        self.block.lines.append(f"{(result := self.register())} = {instruction}")
        return result

    def do(self, instruction: str) -> None:
        self.block.lines.append(instruction)

    def kind(self, dtype: DType) -> str:
        (kind,) = kinds_of(dtype)
        return kind

    def constant(self, number: Any, dtype: DType) -> Value:
        if dtype.kind == "c":
            parts = (self.constant(x, np.finfo(dtype).dtype).only for x in (number.real, number.imag))
            return Value(dtype, tuple(parts))
        text = f"0x{struct.pack('>d', number).hex()}" if dtype.kind == "f" else str(int(number))
        return Value(dtype, (text,))

    def call(self, name: str, result: str, args: Sequence[str], attributes: str = "nounwind") -> str:
        """Call something outside. Each argument starts with its type, as `typed` writes it."""
        kinds = (arg.partition(" ")[0] for arg in args)
        instruction = f"call {result} {self.assembly.declare(name, result, kinds, attributes)}"
        instruction += f"({', '.join(args)})"
        if result != "void":
            return self.op(instruction)
        self.do(instruction)
        return ""

    # Memory

    def slot(self, size: int, purpose: Hashable = None) -> str:
        """Room on the stack. All who ask for this size and purpose share it, which keeps frames small."""
        if (size, purpose) not in self._slots:
            self._slots[size, purpose] = name = self.register()
            self._allocations.append(f"{name} = alloca [{size} x i8], align 8")
        return self._slots[size, purpose]

    def flag(self, purpose: str) -> str:
        """A word on the stack that starts at zero."""
        if (8, purpose) not in self._slots:
            self._allocations.append(f"store i64 0, ptr {self.slot(8, purpose)}")
        return self._slots[8, purpose]

    def offset(self, pointer: str, count: int | str) -> str:
        return self.op(f"getelementptr inbounds i8, ptr {pointer}, i64 {count}") if count else pointer

    def load(self, type_: Type, pointer: str, region: Hashable = None) -> Value:
        parts, tag = [], self._tag(region)
        for kind, offset in zip(kinds := kinds_of(type_), offsets_of(kinds)[0]):
            part = self.op(f"load {'i8' if kind == 'i1' else kind}, ptr {self.offset(pointer, offset)}{tag}")
            parts.append(self.op(f"icmp ne i8 {part}, 0") if kind == "i1" else part)
        return Value(type_, tuple(parts))

    def store(self, value: Value, pointer: str, region: Hashable = None) -> None:
        tag = self._tag(region)
        for kind, part, offset in zip(kinds := kinds_of(value.type), value.parts, offsets_of(kinds)[0]):
            stored = f"i8 {self.op(f'zext i1 {part} to i8')}" if kind == "i1" else f"{kind} {part}"
            self.do(f"store {stored}, ptr {self.offset(pointer, offset)}{tag}")

    def spilled(self, value: Value, purpose: Hashable) -> str:
        """A pointer to a copy of the value."""
        self.store(value, pointer := self.slot(offsets_of(kinds_of(value.type))[1], purpose))
        return pointer

    def _tag(self, region: Hashable) -> str:
        """Tells LLVM that an access touches no other region. A part overlaps the whole, but no other part."""
        if region not in self._tags:
            add, path = self.assembly.metadata, region if isinstance(region, tuple) else (region,)
            node = add('!"s2sad"')
            for depth in range(len(path)):
                node = add(f'!"region {path[: depth + 1]}"', node, "i64 0")
            self._tags[region] = f", !tbaa {add(node, node, 'i64 0')}"
        return self._tags[region]

    # Control

    def new_block(self) -> Block:
        return Block(f"%b{next(self._numbers)}")

    def enter(self, block: Block) -> None:
        self._blocks.append(block)
        self.block = block

    def branch(self, test: str, then: Block, orelse: Block, likely: bool = False) -> None:
        weights = f", !prof {self._likely}" if likely else ""
        self.do(f"br i1 {test}, label {then.label}, label {orelse.label}{weights}")

    def loop_hints(self, *hints: str) -> str:
        """What follows a loop's branch back. LLVM wants a node that refers to itself."""
        return f", !llvm.loop {self.assembly.distinct(*map(self.assembly.metadata, hints))}" if hints else ""

    def join(self, edges: Sequence[tuple[Block, Sequence[Value]]]) -> list[Value]:
        """Continue where some unfinished blocks meet, with the values that the one that ran had."""
        if len(edges) == 1 and edges[0][0] is self.block:
            return list(edges[0][1])
        self.enter(self.new_block())
        for block, _ in edges:
            block.lines.append(f"br label {self.block.label}")
        joined = []
        for values in zip(*(values for _, values in edges)):
            parts = []
            for kind, choices in zip(kinds_of(values[0].type), zip(*(value.parts for value in values))):
                sources = [(part, block) for part, (block, _) in zip(choices, edges)]
                parts.append(choices[0] if len(set(choices)) == 1 else self.op(phi(kind, sources)))
            joined.append(Value(values[0].type, tuple(parts)))
        return joined

    def insist(self, test: str, status: int | str) -> None:
        """Leave the function with a status of `runtime.signals`, unless the test holds."""
        if (status := str(status)) not in self._failures:
            self._failures[status] = self.new_block()
            self._blocks.append(self._failures[status])
        self.branch(test, following := self.new_block(), self._failures[status], likely=True)
        self.enter(following)

    @property
    def may_fail(self) -> bool:
        return bool(self._failures)

    def failures(self) -> list[tuple[Block, Sequence[Value]]]:
        """The edges of the failures so far, each with its status. The caller must `join` them."""
        failures, self._failures = self._failures, {}
        return [(block, [word(status)]) for status, block in failures.items()]


def phi(kind: str, sources: Iterable[tuple[str, Block]]) -> str:
    return f"phi {kind} {', '.join(f'[{part}, {block.label}]' for part, block in sources)}"
