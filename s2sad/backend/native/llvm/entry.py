"""A program as a function of CPython's: it reads the arguments, lets go of the GIL, and boxes the results."""

from __future__ import annotations

import hashlib
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from s2sad.backend.native.llvm.arithmetic import converted
from s2sad.backend.native.llvm.arrays import as_address, as_pointer, borrowed, count_reference, shape_of
from s2sad.backend.native.llvm.builder import Assembly, Builder, Value, pack, word, zero
from s2sad.backend.native.llvm.emitter import Emitter, Frame, emit_callee
from s2sad.backend.native.llvm.intrinsics import intrinsic
from s2sad.backend.native.llvm.libraries import call_external
from s2sad.backend.native.llvm.parallel import calls_back, outlined
from s2sad.backend.native.llvm.splitting import split
from s2sad.backend.native.loops.form import nodes
from s2sad.backend.native.loops.form.building import apply, field
from s2sad.backend.native.loops.form.nodes import POOL, Apply
from s2sad.backend.native.loops.form.types import (
    COMPLEX128,
    FLOAT64,
    INT64,
    ArrayType,
    NumpyType,
    TapeType,
    TupleType,
    Type,
    sizes_type,
)
from s2sad.backend.native.routines import interpreter
from s2sad.backend.native.runtime.blocks import CONTEXT_WORDS

_UNNAMED = "@s2sad.program"


def emit_program(module: nodes.Module, guesses: Collection[object] = ()) -> Assembly:
    called = {
        part.callee
        for function in module.functions
        for statement in nodes.walk(function.body)
        for part in nodes.parts_of(*nodes.expressions_of(statement))
        if isinstance(part, nodes.Call)
    }
    calling_back = called if any(calls_back(each.body, ()) for each in module.functions[1:]) else ()
    whole = [each for function in module.functions for each in outlined(function, calling_back)]
    first, *others = (x for each in whole for x in split(each, each is not whole[0] or each.name in called))
    assembly, callees = Assembly(""), {x.name: x for x in [first] * (first.name in called) + others}
    frame = Frame("", "0", callees, guesses)
    for function in callees.values():
        emit_callee(assembly, function, frame)
    _emit_entry(assembly, first, frame, needs_stack=bool(called) or len(others) >= len(whole))
    # All programs share one table of symbols.
    assembly.exported = f"{_UNNAMED[1:]}.{hashlib.sha256(assembly.text.encode()).hexdigest()[:32]}"
    assembly.functions[-1] = assembly.functions[-1].replace(_UNNAMED, f"@{assembly.exported}", 1)
    return assembly


def _emit_entry(assembly: Assembly, function: nodes.Function, frame: Frame, needs_stack: bool) -> None:
    builder = Builder(assembly)
    frame = replace(frame, context=builder.spilled(zero(sizes_type(CONTEXT_WORDS)), "context"))
    if needs_stack:
        frame = replace(frame, depth=Emitter(builder, frame).run("allowed_depth").only)
    emitter = Emitter(builder, frame)
    builder.insist(builder.op(f"icmp eq i64 %count, {len(function.params)}"), interpreter.GAVE_UP)
    objects = builder.load(sizes_type(len(function.params)), "%arguments").items
    args: list[Value] = []
    for given, param in zip(objects, function.params):
        args.append(_unboxed(emitter, given, param.type, *args[:1]))
    emitter.run("check_arguments")
    refusals = builder.failures()

    thread = call_external(builder, interpreter.release_interpreter, [])
    result = (
        emitter.call(function.name, args)
        if function.name in frame.callees
        else emitter.function(function, args)
    )
    for arg in args:
        if isinstance(arg.type, TapeType):
            count_reference(emitter, "let_go", arg)
    failures = builder.failures()
    call_external(builder, interpreter.acquire_interpreter, [thread])
    spelling, boxes = _boxed(emitter, result)
    boxed = call_external(
        builder, interpreter.build_value, [assembly.bytes(f"{spelling}\0".encode()), *boxes]
    )
    builder.do(f"ret i64 {boxed.only}")

    if failures:
        (status,) = builder.join(failures)
        call_external(builder, interpreter.acquire_interpreter, [thread])
        refusals.append((builder.block, [status]))
    emitter.run("fail", *builder.join(refusals))
    builder.do("ret i64 0")
    builder.define(f"i64 {_UNNAMED}(ptr %self, ptr %arguments, i64 %count) nounwind")


def _list_reader(type_: TapeType) -> nodes.Function:
    """A function from the pool and a Python list to a tape. Arrays in it are borrowed."""
    given, index, count = (nodes.Name(name, INT64) for name in ("given", "index", "count"))
    tape, record = nodes.Name("tape", type_), nodes.Name("record", type_.record)
    fields = [record] if len(type_.fields) == 1 else [field(record, k) for k in range(len(type_.fields))]
    trip: nodes.Body = [
        nodes.Assign(
            (record,), Apply("unboxed", (POOL, Apply("list_item", (given, index), INT64)), record.type)
        ),
        nodes.Evaluate(apply("push", tape, tuple(fields))),
        *(nodes.Evaluate(apply("release", x)) for x in fields if isinstance(x.type, TapeType)),
    ]
    body: nodes.Body = [
        nodes.Assign((count,), Apply("list_length", (given,), INT64)),
        nodes.Assign((tape,), Apply("new_tape", (POOL,), type_)),
        nodes.Evaluate(apply("reserve", tape, count)),
        nodes.For(index, nodes.ZERO, count, nodes.ONE, trip),
        nodes.Return(tape),
    ]
    return nodes.Function("read_list", [POOL, given], body, type_)


@intrinsic("unboxed")
def _unboxed_item(emitter: Emitter, node: Apply, pool: Value, given: Value) -> Value:
    return _unboxed(emitter, given, node.type, pool)


def _unboxed(emitter: Emitter, given: Value, type_: Type, *pool: Value) -> Value:
    """A function that takes a list takes the `pool` first."""
    builder = emitter.builder
    if isinstance(type_, TapeType):
        return Emitter(builder, emitter.frame).function(_list_reader(type_), [*pool, given])
    if isinstance(type_, ArrayType):
        return borrowed(builder, _unboxed(emitter, given, NumpyType(type_.dtype, type_.ndim)), type_)
    if isinstance(type_, TupleType):
        items = [emitter.run("tuple_item", given, word(k)) for k in range(len(type_.items))]
        return pack([_unboxed(emitter, *pair, *pool) for pair in zip(items, type_.items)])
    if isinstance(type_, NumpyType):
        data, *tables = (
            as_pointer(builder, x) for x in emitter.run("array_fields", given, word(type_.ndim)).parts
        )
        shape, strides = (builder.load(sizes_type(type_.ndim), table).parts for table in tables)
        return Value(type_, (data, *shape, *strides))
    assert isinstance(type_, np.dtype)
    if type_.kind == "c":
        return converted(builder, emitter.run("unboxed_complex", given), type_)
    return converted(builder, call_external(builder, interpreter.readers[type_.kind], [given]), type_)


def _boxed(emitter: Emitter, value: Value) -> tuple[str, list[Value]]:
    """A format for `Py_BuildValue`, and the arguments that it takes."""
    builder, type_ = emitter.builder, value.type
    if isinstance(type_, TupleType):
        items = [_boxed(emitter, item) for item in value.items]
        return f"({''.join(spelling for spelling, _ in items)})", [box for _, boxes in items for box in boxes]
    if isinstance(type_, NumpyType):
        shape = as_address(builder, builder.spilled(Value(sizes_type(type_.ndim), shape_of(value)), "shape"))
        data = as_address(builder, value.parts[0])
        return "N", [emitter.run("result_array", data, word(type_.ndim), shape, word(type_.dtype.num))]
    if type_.kind == "b":
        return "N", [emitter.run("boxed_truth", value)]
    if type_.kind == "c":
        return "N", [call_external(builder, interpreter.new_complex, [converted(builder, value, COMPLEX128)])]
    return {"f": "d", "i": "L", "u": "K"}[type_.kind], [
        converted(builder, value, FLOAT64 if type_.kind == "f" else INT64)
    ]
