"""Tapes and users' lists: growing arrays of records."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from s2sad.backend.native.dialect.arrays import Strided, words
from s2sad.backend.native.dialect.building import WORD, Emitter, inline, routine
from s2sad.backend.native.dialect.pool import allocate, block_of, hold, let_go
from s2sad.backend.native.runtime.blocks import (
    CAPACITY,
    HEADER,
    HELD,
    IS_TAPE,
    ITEM_BYTES,
    ITEMS,
    LENGTH,
    POOL,
)


class Tape(types.Type):  # type: ignore[misc]
    """Its value is the address of its block."""

    def __init__(self, *fields: Any, region: int) -> None:
        self.fields, self.region = fields, region
        self.counted = [k for k, field in enumerate(fields) if isinstance(field, (Strided, Tape))]
        super().__init__(f"Tape({', '.join(map(str, fields))}; {region})")

    @property
    def record(self) -> Any:
        return self.fields[0] if len(self.fields) == 1 else types.Tuple(self.fields)


register_model(Tape)(lambda manager, type_: models.PrimitiveModel(manager, type_, WORD))


def sizes(ndim: int) -> Any:
    """The type of a shape."""
    return types.UniTuple(types.intp, ndim) if ndim else types.Tuple(())


class _Access:
    def __init__(self, e: Emitter, type_: Tape, block: Any) -> None:
        self.e, self.builder, self.type, self.block = e, e.builder, type_, block
        self.models = [e.context.data_model_manager[field] for field in type_.fields]
        held = [WORD] * len(type_.counted)
        self.layout = ir.LiteralStructType(held + [model.get_data_type() for model in self.models])

    def _word(self, position: int) -> Any:
        return self.builder.gep(self.builder.inttoptr(self.block, WORD.as_pointer()), [WORD(position)])

    def __getitem__(self, position: int) -> Any:
        return self.e.within(f"{self.type.region}.{position}", self.builder.load(self._word(position)))

    def __setitem__(self, position: int, value: Any) -> None:
        self.e.within(f"{self.type.region}.{position}", self.builder.store(value, self._word(position)))

    def _slots(self, index: Any) -> list[Any]:
        first = self.builder.inttoptr(self.builder.add(self[ITEMS], WORD(HEADER)), self.layout.as_pointer())
        return [cgutils.gep_inbounds(self.builder, first, index, k) for k in range(len(self.layout))]

    def read(self, index: Any) -> Any:
        slots = self._slots(index)[len(self.type.counted) :]
        loads = [self.e.within(self.type.region, self.builder.load(slot)) for slot in slots]
        values = [model.from_data(self.builder, load) for model, load in zip(self.models, loads)]
        return (
            values[0]
            if len(values) == 1
            else self.e.context.make_tuple(self.builder, self.type.record, values)
        )

    def write(self, index: Any, record: Any, record_type: Any) -> None:
        """The tape takes references of its own."""
        e, values = self.e, cgutils.unpack_tuple(self.builder, record, len(record_type))
        for k, (given, field) in enumerate(zip(record_type, self.type.fields)):
            if k not in self.type.counted:
                values[k] = e.context.cast(self.builder, values[k], given, field)
        blocks = [block_of(e, values[k]) for k in self.type.counted]
        for block in blocks:
            e.run(hold, [types.intp], [block])
        data = [model.as_data(self.builder, value) for model, value in zip(self.models, values)]
        for slot, value in zip(self._slots(index), blocks + data):
            e.within(self.type.region, self.builder.store(value, slot))


def first_item(e: Emitter, type_: Tape, tape: Any) -> tuple[Any, Any]:
    """Its address and its size."""
    access = _Access(e, type_, tape)
    address = e.builder.inttoptr(e.builder.add(access[ITEMS], WORD(HEADER)), cgutils.voidptr_t)
    return address, WORD(e.context.get_abi_sizeof(access.layout))


@routine
def _start(pool: int, item_bytes: int, held: int) -> int:
    block: int = allocate(pool, 64)
    tape = words(block)
    tape[ITEMS] = tape[LENGTH] = tape[CAPACITY] = 0
    tape[IS_TAPE], tape[ITEM_BYTES], tape[HELD] = 1, item_bytes, held
    return block


@routine
def _move(source: int, target: int, capacity: int) -> None:
    """Give the target new room, with the source's items in it."""
    old, new = words(source), words(target)
    capacity = min(capacity, 2**62 // (old[ITEM_BYTES] + 1))  # Too much to be granted, and no overflow.
    room, previous = allocate(old[POOL], capacity * old[ITEM_BYTES]), new[ITEMS]
    before, after = words(old[ITEMS] + HEADER), words(room + HEADER)
    for position in range((old[LENGTH] * old[ITEM_BYTES] + 7) >> 3):
        after[position] = before[position]
    new[ITEMS], new[LENGTH], new[CAPACITY] = room, old[LENGTH], capacity
    let_go(previous)


@routine
def _copy(block: int) -> int:
    tape = words(block)
    copy: int = _start(tape[POOL], tape[ITEM_BYTES], tape[HELD])
    _move(block, copy, tape[LENGTH])
    for index in range(tape[LENGTH] if tape[HELD] else 0):
        for position in range(tape[HELD]):
            hold(words(tape[ITEMS] + HEADER + index * tape[ITEM_BYTES])[position])
    return copy


@inline(lambda pool, type_: type_.instance_type)
def new_tape(e: Emitter, pool: Any, type_: Any) -> Any:
    size = e.context.get_abi_sizeof(_Access(e, e.result, None).layout)
    return e.run(_start, [types.intp] * 3, [pool, WORD(size), WORD(len(e.result.counted))])


@inline(lambda tape, type_: type_.instance_type)
def copy_tape(e: Emitter, tape: Any, type_: Any) -> Any:
    return e.run(_copy, [types.intp], [tape])


@inline(lambda tape: types.intp)
def length(e: Emitter, tape: Any) -> Any:
    return _Access(e, e.types[0], tape)[LENGTH]


@inline(lambda tape, count: types.none)
def reserve(e: Emitter, tape: Any, count: Any) -> None:
    """Make room for this many more items."""
    builder, access = e.builder, _Access(e, e.types[0], tape)
    needed = builder.add(access[LENGTH], count)
    with builder.if_then(builder.icmp_signed(">", needed, access[CAPACITY]), likely=False):
        capacity = builder.add(builder.add(needed, access[LENGTH]), WORD(8))
        e.run(_move, [types.intp] * 3, [tape, tape, capacity])


@inline(lambda tape, record: types.none)
def push(e: Emitter, tape: Any, record: Any) -> None:
    """Add an item, for which there is room."""
    access = _Access(e, e.types[0], tape)
    index = access[LENGTH]
    access.write(index, record, e.types[1])
    access[LENGTH] = e.builder.add(index, WORD(1), flags=["nsw"])


@inline(lambda tape: tape.record)
def pop(e: Emitter, tape: Any) -> Any:
    """Remove the last item, which exists. Its references pass to the caller."""
    access = _Access(e, e.types[0], tape)
    access[LENGTH] = index = e.builder.sub(access[LENGTH], WORD(1), flags=["nsw"])
    return access.read(index)


@inline(lambda tape, index: tape.record)
def item(e: Emitter, tape: Any, index: Any) -> Any:
    """An item, whose references stay with the tape."""
    return _Access(e, e.types[0], tape).read(index)


@inline(lambda tape, index, record: types.none)
def replace(e: Emitter, tape: Any, index: Any, record: Any) -> None:
    """Overwrite an item. The caller releases what it held."""
    _Access(e, e.types[0], tape).write(index, record, e.types[2])


@inline(lambda tape: types.intp)
def address_of(e: Emitter, tape: Any) -> Any:
    e.run(hold, [types.intp], [tape])
    return tape


@inline(lambda address, type_: type_.instance_type)
def tape_at(e: Emitter, address: Any, type_: Any) -> Any:
    return address
