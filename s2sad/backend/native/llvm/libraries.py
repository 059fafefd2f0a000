"""Calls into C: Python itself, BLAS, LAPACK, NumPy's ufuncs and SciPy's special functions."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from s2sad.backend.native.llvm.arithmetic import converted
from s2sad.backend.native.llvm.arrays import as_address, as_pointer
from s2sad.backend.native.llvm.builder import Builder, Value, kinds_of, pack, typed, word, zero
from s2sad.backend.native.llvm.intrinsics import Site, intrinsic
from s2sad.backend.native.loops.form.nodes import Apply
from s2sad.backend.native.loops.form.types import FLOAT64, ArrayType, Type
from s2sad.backend.native.routines.library import External
from s2sad.backend.native.runtime import blas, special
from s2sad.backend.native.runtime.addresses import in_cython_module
from s2sad.backend.native.runtime.signals import Status
from s2sad.backend.native.runtime.ufunc_loops import loop_of

_PREFIXES = {"f": "s", "d": "d", "F": "c", "D": "z"}


def _declared(builder: Builder, external: External) -> str:
    """As a function of no particular type, so that it can be called with any, or stand for data."""
    name = f"s2sad.{external.name}" if external.locate else external.name
    if external.locate:
        builder.assembly.addresses[name] = external.locate
    return builder.assembly.declare(name, "void", [])


def address_of(builder: Builder, external: External) -> Value:
    return as_address(builder, _declared(builder, external))


def call_external(builder: Builder, external: External, args: Sequence[Value | str]) -> Value:
    return _call(builder, _declared(builder, external), external.result, args, external.fixed)


def _call(
    builder: Builder, function: str, result: Type, args: Sequence[Value | str], fixed: int = 0
) -> Value:
    """Pointers are given as text. A word will do for one too, as they are passed alike."""
    texts = [text for arg in args for text in ([f"ptr {arg}"] if isinstance(arg, str) else typed([arg]))]
    kinds = [text.partition(" ")[0] for text in texts]
    instruction = f"({', '.join([*kinds[:fixed], '...'] if fixed else kinds)}) {function}({', '.join(texts)})"
    if kinds_of(result):
        return Value(result, (builder.op(f"call {kinds_of(result)[0]} {instruction}"),))
    builder.do(f"call void {instruction}")
    return pack([])


@intrinsic("external")
def _external(site: Site, node: Apply, *args: Value) -> Value:
    assert isinstance(external := node.options[0], External)
    return call_external(site.builder, external, args)


@intrinsic("call_at")
def _call_at(site: Site, node: Apply, address: Value, *args: Value) -> Value:
    return _call(site.builder, as_pointer(site.builder, address.only), node.type, args)


@intrinsic("address")
def _address(site: Site, node: Apply) -> Value:
    """Of something outside, or of a C string."""
    if isinstance(thing := node.options[0], External):
        return address_of(site.builder, thing)
    return as_address(site.builder, site.builder.assembly.bytes(f"{thing}\0".encode()))


@intrinsic("stack_pointer")
def _stack_pointer(site: Site, node: Apply) -> Value:
    return as_address(site.builder, site.builder.call("llvm.stacksave.p0", "ptr", [], ""))


@intrinsic("stack_words")
def _stack_words(site: Site, node: Apply, count: Value) -> Value:
    """The address of some words in this function's frame."""
    return as_address(site.builder, site.builder.slot(8 * int(count.only), "words"))


@intrinsic("special_function")
def _special_function(site: Site, node: Apply, *args: Value) -> Value:
    name = str(node.options[0])
    external = External(name, FLOAT64, functools.partial(in_cython_module, special.MODULE, name))
    return call_external(site.builder, external, [*args, zero(np.dtype(np.int32))])


@intrinsic("ufunc")
def _ufunc(site: Site, node: Apply, *args: Value) -> Value:
    """NumPy's own loop, for one element. The options are its name, and the dtypes of operands and result."""
    builder, (name, *names) = site.builder, map(str, node.options)
    dtypes = tuple(map(np.dtype, names))
    found = loop_of(name, dtypes)
    assert found is not None
    stem = ".".join(["ufunc", name, *names])
    values = [*(converted(builder, *pair) for pair in zip(args, dtypes)), zero(dtypes[-1])]
    slots = [builder.spilled(value, ("operand", k)) for k, value in enumerate(values)]
    lists = [as_address(builder, slot) for slot in slots], [word(1)], [word(x.itemsize) for x in dtypes]
    tables = [builder.spilled(pack(items), ("table", k)) for k, items in enumerate(lists)]
    data = address_of(builder, External(f"{stem}.data", locate=lambda: found[1])) if found[1] else word(0)
    call_external(builder, External(stem, locate=lambda: found[0]), [*tables, data])
    return builder.load(dtypes[-1], slots[-1])


@intrinsic("subroutine")
def _subroutine(site: Site, node: Apply, *args: Value) -> Value:
    """Of BLAS or LAPACK, for the dtype of the first array. It gives LAPACK's `info`."""
    builder, (stem, letters), integer = site.builder, node.options, blas.integer()
    dtype = next(arg.type.dtype for arg in args if isinstance(arg.type, ArrayType))
    pointers = []
    for position, arg in enumerate(args):
        if isinstance(arg.type, ArrayType):
            pointers.append(arg.parts[1])
            continue
        is_letter = position < letters  # type: ignore[operator]
        wanted = np.dtype(np.uint8) if is_letter else integer if arg.type.kind == "i" else dtype
        if wanted == np.int32:
            builder.insist(builder.op(f"icmp slt {typed([arg])[0]}, {2**31 - 1}"), Status.GAVE_UP.value)
        pointers.append(builder.spilled(converted(builder, arg, wanted), ("operand", position)))
    name, info = f"{_PREFIXES[dtype.char]}{stem}", builder.spilled(zero(integer), "info")
    external = External(name, locate=functools.partial(blas.address_of, name))
    call_external(builder, external, pointers + [info] * blas.is_lapack(name))
    return builder.load(integer, info)
