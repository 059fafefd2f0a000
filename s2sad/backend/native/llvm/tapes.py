"""Tapes and users' lists: growing arrays of records, which `callbacks.records` reads from Python."""

from __future__ import annotations

from typing import Any

from s2sad.backend.native.llvm.arrays import as_address, as_pointer, count_reference
from s2sad.backend.native.llvm.builder import Builder, Value, kinds_of, offsets_of, pack, word
from s2sad.backend.native.llvm.intrinsics import Site, intrinsic
from s2sad.backend.native.loops.form.nodes import Apply
from s2sad.backend.native.loops.form.types import INT64, TapeType, TupleType, is_counted, sizes_type
from s2sad.backend.native.runtime.blocks import CAPACITY, HEADER, ITEMS, LENGTH


def _item_type(tape: Any) -> TupleType:
    """An item begins with the blocks that it holds on to."""
    return TupleType((sizes_type(sum(map(is_counted, tape.fields))), TupleType(tape.fields)))


def _item_bytes(tape: Any) -> int:
    return offsets_of(kinds_of(_item_type(tape)))[1]


class _Tape:
    def __init__(self, builder: Builder, tape: Value) -> None:
        self.builder, self.type, self.header = builder, tape.type, as_pointer(builder, tape.only)

    def __getitem__(self, position: int) -> str:
        pointer = self.builder.offset(self.header, 8 * position)
        return self.builder.load(INT64, pointer, f"{self.type.region}.{position}").only

    def __setitem__(self, position: int, value: str) -> None:
        pointer = self.builder.offset(self.header, 8 * position)
        self.builder.store(word(value), pointer, f"{self.type.region}.{position}")

    def pointer_to(self, index: str) -> str:
        builder = self.builder
        first = builder.offset(as_pointer(builder, self[ITEMS]), HEADER)
        return builder.op(f"getelementptr inbounds [{_item_bytes(self.type)} x i8], ptr {first}, i64 {index}")

    def read(self, index: str) -> Value:
        pointer = self.builder.offset(self.pointer_to(index), 8 * sum(map(is_counted, self.type.fields)))
        return self.builder.load(self.type.record, pointer, self.type.region)

    def write(self, site: Site, index: str, record: Value) -> None:
        """The tape takes references of its own."""
        held = [value for value, field in zip(record.items, self.type.fields) if is_counted(field)]
        for value in held:
            count_reference(site, "hold", value)
        item = pack([*(word(value.parts[0]) for value in held), record])
        self.builder.store(item, self.pointer_to(index), self.type.region)


@intrinsic("new_tape")
def _new_tape(site: Site, node: Apply, pool: Value) -> Value:
    assert isinstance(node.type, TapeType)
    held = sum(map(is_counted, node.type.fields))
    return Value(node.type, site.run("start_tape", pool, word(_item_bytes(node.type)), word(held)).parts)


@intrinsic("copy_tape")
def _copy_tape(site: Site, node: Apply, tape: Value) -> Value:
    return Value(node.type, site.run("copied_tape", word(tape.only)).parts)


@intrinsic("length")
def _length(site: Site, node: Apply, tape: Value) -> Value:
    return word(_Tape(site.builder, tape)[LENGTH])


@intrinsic("reserve")
def _reserve(site: Site, node: Apply, tape: Value, count: Value) -> None:
    """Make room for this many more items."""
    builder, access = site.builder, _Tape(site.builder, tape)
    needed = builder.op(f"add i64 {access[LENGTH]}, {count.only}")
    fits, grows = builder.new_block(), builder.new_block()
    builder.branch(builder.op(f"icmp sle i64 {needed}, {access[CAPACITY]}"), fits, grows, likely=True)
    builder.enter(grows)
    site.run("grow_tape", word(tape.only), word(needed))
    builder.do(f"br label {fits.label}")
    builder.enter(fits)


@intrinsic("push")
def _push(site: Site, node: Apply, tape: Value, record: Value) -> None:
    """Add an item, for which there is room."""
    access = _Tape(site.builder, tape)
    access.write(site, index := access[LENGTH], record)
    access[LENGTH] = site.builder.op(f"add nsw i64 {index}, 1")


@intrinsic("pop")
def _pop(site: Site, node: Apply, tape: Value) -> Value:
    """Remove the last item, which exists. Its references pass to the caller."""
    access = _Tape(site.builder, tape)
    access[LENGTH] = index = site.builder.op(f"sub nsw i64 {access[LENGTH]}, 1")
    return access.read(index)


@intrinsic("lengthen")
def _lengthen(site: Site, node: Apply, tape: Value, count: Value) -> None:
    """Take in items that have been written past its end, or drop some that hold no references."""
    access = _Tape(site.builder, tape)
    access[LENGTH] = site.builder.op(f"add nsw i64 {access[LENGTH]}, {count.only}")


@intrinsic("item")
def _item(site: Site, node: Apply, tape: Value, index: Value) -> Value:
    """An item, whose references stay with the tape."""
    return _Tape(site.builder, tape).read(index.only)


@intrinsic("replace")
def _replace(site: Site, node: Apply, tape: Value, index: Value, record: Value) -> None:
    """Overwrite an item. The caller releases what it held."""
    _Tape(site.builder, tape).write(site, index.only, record)


@intrinsic("call_back")
def _call_back(site: Site, node: Apply, number: Value, tape: Value) -> None:
    """Python is given the number, and the memory of the tape's first item."""
    address = as_address(site.builder, _Tape(site.builder, tape).pointer_to("0"))
    site.run("ask_python", number, address, word(_item_bytes(tape.type)))
