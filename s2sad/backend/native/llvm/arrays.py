"""Arrays: a block of the pool (0 for an argument), a pointer, sizes, and strides that count elements."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from s2sad.backend.native.llvm.builder import BYTES, Builder, Value, kinds_of, pack, truth, word, zero
from s2sad.backend.native.llvm.intrinsics import Site, intrinsic
from s2sad.backend.native.loops.form.nodes import Apply
from s2sad.backend.native.loops.form.types import ArrayType, sizes_type
from s2sad.backend.native.runtime.blocks import HEADER
from s2sad.backend.native.runtime.signals import Status, status_of


def shape_of(array: Value) -> tuple[str, ...]:
    end = len(array.parts) - array.type.ndim
    return array.parts[end - array.type.ndim : end]


def strides_of(array: Value) -> tuple[str, ...]:
    return array.parts[len(array.parts) - array.type.ndim :]


def pointer_to(builder: Builder, array: Value, index: Sequence[str]) -> str:
    type_, pointer = array.type, array.parts[1]
    kinds = kinds_of(type_.dtype)
    element = f"[2 x {kinds[0]}]" if len(kinds) == 2 else "i8" if kinds == ("i1",) else kinds[0]
    for axis, (offset, stride) in enumerate(zip(index, strides_of(array))):
        if offset != "0":
            if stride != "1" and (type_.gapped or axis < type_.ndim - 1):
                offset = builder.op(f"mul nsw i64 {offset}, {stride}")
            pointer = builder.op(f"getelementptr inbounds {element}, ptr {pointer}, i64 {offset}")
    return pointer


def as_pointer(builder: Builder, address: str) -> str:
    return builder.op(f"inttoptr i64 {address} to ptr")


def as_address(builder: Builder, pointer: str) -> Value:
    return word(builder.op(f"ptrtoint ptr {pointer} to i64"))


def _byte_count(site: Site, type_: Any, shape: Value) -> Value:
    total = word(type_.dtype.itemsize)
    for size in shape.items:
        total = site.run("_grown", total, size)
    return total


def _dense(builder: Builder, type_: Any, block: str, pointer: str, shape: Value) -> Value:
    strides = ["1"] if shape.parts else []
    for size in shape.parts[:0:-1]:
        strides.insert(0, size if strides[0] == "1" else builder.op(f"mul i64 {strides[0]}, {size}"))
    return Value(type_, (block, pointer, *shape.parts, *strides))


@intrinsic("empty", "scratch")
def _empty(site: Site, node: Apply, pool: Value, shape: Value, *like: Value) -> Value:
    builder, block = site.builder, site.run("allocate", pool, _byte_count(site, node.type, shape)).only
    return _dense(builder, node.type, block, builder.offset(as_pointer(builder, block), HEADER), shape)


@intrinsic("returned")
def _returned(site: Site, node: Apply, pool: Value, shape: Value, shown: Value) -> Value:
    """A NumPy array to be, and its memory."""
    outside, inside = node.type.items  # type: ignore[union-attr]
    pointer = as_pointer(site.builder, site.run("new_result", _byte_count(site, inside, shape), pool).only)
    array = _dense(site.builder, inside, "0", pointer, shape)
    return pack([Value(outside, _dense(site.builder, outside, "0", pointer, shown).parts[1:]), array])


@intrinsic("borrow")
def _borrow(site: Site, node: Apply, given: Value) -> Value:
    assert isinstance(node.type, ArrayType)
    return borrowed(site.builder, given, node.type)


def borrowed(builder: Builder, given: Value, type_: ArrayType) -> Value:
    """An argument's memory. NumPy's strides count bytes."""
    size, shape = type_.dtype.itemsize, shape_of(given)
    odd = builder.op(
        f"and i64 {as_address(builder, given.parts[0]).only}, {BYTES[kinds_of(type_.dtype)[0]] - 1}"
    )
    for stride in strides_of(given):
        odd = builder.op(f"or i64 {odd}, {builder.op(f'and i64 {stride}, {size - 1}')}")
    builder.insist(builder.op(f"icmp eq i64 {odd}, 0"), Status.GAVE_UP.value)
    strides = [builder.op(f"ashr i64 {stride}, {size.bit_length() - 1}") for stride in strides_of(given)]
    if strides and not type_.gapped:
        is_fine = builder.op(f"icmp eq i64 {strides[-1]}, 1")
        for length, most in zip(shape, [0] * (len(shape) - 1) + [1]):
            is_fine = builder.op(f"or i1 {is_fine}, {builder.op(f'icmp sle i64 {length}, {most}')}")
        builder.insist(is_fine, status_of("layout"))
        strides[-1] = "1"
    return Value(type_, ("0", given.parts[0], *shape, *strides))


@intrinsic("shape", "strides")
def _measures(site: Site, node: Apply, array: Value) -> Value:
    return Value(sizes_type(array.type.ndim), (shape_of if node.operation == "shape" else strides_of)(array))


@intrinsic("undefined")
def _undefined(site: Site, node: Apply) -> Value:
    """A value that is handed on and never looked at. It may be copied, though."""
    if isinstance(node.type, ArrayType) and not node.type.ndim:
        return Value(node.type, ("0", site.builder.assembly.bytes(bytes(node.type.dtype.itemsize))))
    return zero(node.type)


@intrinsic("retyped", "tape_at")
def _retyped(site: Site, node: Apply, value: Value) -> Value:
    return Value(node.type, value.parts)


@intrinsic("keep", "address_of")
def _keep(site: Site, node: Apply, value: Value) -> Value:
    """Another reference to an array or a tape, which must be released in its turn."""
    count_reference(site, "hold", value)
    return Value(node.type, value.parts)


@intrinsic("release")
def _release(site: Site, node: Apply, value: Value) -> None:
    count_reference(site, "let_go", value)


def count_reference(site: Site, routine: str, value: Value) -> None:
    if value.parts[0] != "0":
        site.run(routine, word(value.parts[0]))


@intrinsic("fence")
def _fence(site: Site, node: Apply) -> None:
    """No instruction, but LLVM moves no load or store past it."""
    site.builder.do('fence syncscope("singlethread") seq_cst')


@intrinsic("prefetch_line")
def _prefetch_line(site: Site, node: Apply, address: Value) -> None:
    """The address need not be valid."""
    operands = [f"ptr {as_pointer(site.builder, address.only)}", "i32 0", "i32 3", "i32 1"]
    site.builder.call("llvm.prefetch.p0", "void", operands, "")


@intrinsic("words")
def _words(site: Site, node: Apply, address: Value) -> Value:
    return Value(node.type, ("0", as_pointer(site.builder, address.only), "0", "1"))


@intrinsic("window")
def _window(site: Site, node: Apply, array: Value, start: Value, shape: Value, strides: Value) -> Value:
    """A view that begins at the index `start`. It is valid only while `array` is."""
    pointer = pointer_to(site.builder, array, start.parts)
    return Value(node.type, (array.parts[0], pointer, *shape.parts, *strides.parts))


@intrinsic("part")
def _part(site: Site, node: Apply, array: Value, which: Value) -> Value:
    """The real (0) or imaginary (1) parts of a complex array."""
    builder = site.builder
    doubled = [builder.op(f"shl i64 {stride}, 1") for stride in strides_of(array)]
    pointer = builder.offset(
        array.parts[1], builder.op(f"mul i64 {which.only}, {array.type.dtype.itemsize // 2}")
    )
    return Value(node.type, (array.parts[0], pointer, *shape_of(array), *doubled))


@intrinsic("are_apart")
def _are_apart(site: Site, node: Apply, a: Value, b: Value) -> Value:
    """Whether two arrays are in different blocks. All arguments count as one block."""
    return truth(site.builder.op(f"icmp ne i64 {a.parts[0]}, {b.parts[0]}"))


@intrinsic("whereabouts")
def _whereabouts(site: Site, node: Apply, array: Value) -> Value:
    """An array's block, and the address of its first element."""
    return pack([word(array.parts[0]), as_address(site.builder, array.parts[1])])
