"""The arrays of native code: a pointer, sizes and strides, which Numba neither counts nor checks."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import NativeValue, lower_builtin, make_attribute_wrapper, models, register_model, unbox
from numba.np.arrayobj import populate_array

from s2sad.backend.native.dialect.building import WORD, Emitter, inline
from s2sad.backend.native.loops.integers import SMALL


class Strided(types.Type):  # type: ignore[misc]
    """Arrays of different `region`s never overlap. Unless it is `gapped`, the last axis is contiguous."""

    def __init__(self, dtype: Any, ndim: int, region: object = None, gapped: bool = False) -> None:
        self.dtype = dtype if isinstance(dtype, types.Type) else from_dtype(np.dtype(dtype))
        self.ndim, self.region, self.gapped = ndim, region, gapped
        super().__init__(f"Strided({self.dtype}, {ndim}, {region}, {gapped})")

    @property
    def anywhere(self) -> Strided:
        return Strided(self.dtype, self.ndim, None, True)


@register_model(Strided)
class _Model(models.StructModel):  # type: ignore[misc]
    """Strides count elements. `block` is the pool's block that holds the data, or 0 for an argument."""

    def __init__(self, manager: Any, type_: Strided) -> None:
        sizes = types.UniTuple(types.intp, type_.ndim)
        members = [("block", types.intp), ("data", types.CPointer(type_.dtype))]
        super().__init__(manager, type_, [*members, ("shape", sizes), ("strides", sizes)])


make_attribute_wrapper(Strided, "shape", "shape")
make_attribute_wrapper(Strided, "strides", "strides")


def assemble(e: Emitter, type_: Strided, block: Any, data: Any, shape: Any, strides: Any) -> Any:
    value = e.context.get_constant_undef(type_)
    cast = e.builder.inttoptr if data.type == WORD else e.builder.bitcast
    parts = [block, cast(data, value.type.elements[1])]
    parts += [cgutils.pack_array(e.builder, sizes, WORD) for sizes in (shape, strides)]
    for position, part in enumerate(parts):
        value = e.builder.insert_value(value, part, position)
    return value


def _pointer(e: Emitter, type_: Strided, array: Any, index: list[Any]) -> Any:
    builder = e.builder
    pointer = builder.extract_value(array, 1)
    for axis, offset in enumerate(index):
        if type_.gapped or axis < type_.ndim - 1:
            offset = builder.mul(offset, builder.extract_value(array, [3, axis]), flags=["nsw"])
        pointer = builder.gep(pointer, [offset], inbounds=True)
    return pointer


@infer_global(operator.getitem)
class _Read(AbstractTemplate):  # type: ignore[misc]
    def generic(self, args: Any, options: Any) -> Any:
        return signature(args[0].dtype, *args) if isinstance(args[0], Strided) else None


@infer_global(operator.setitem)
class _Write(AbstractTemplate):  # type: ignore[misc]
    def generic(self, args: Any, options: Any) -> Any:
        return signature(types.none, *args[:2], args[0].dtype) if isinstance(args[0], Strided) else None


def _access(context: Any, builder: Any, call: Any, args: Any) -> Any:
    e, type_ = Emitter(context, builder), call.args[0]
    pointer = _pointer(e, type_, args[0], e.words(args[1], call.args[1]))
    model = context.data_model_manager[type_.dtype]
    if len(args) == 2:
        return model.from_data(builder, e.within(type_.region, builder.load(pointer)))
    e.within(type_.region, builder.store(model.as_data(builder, args[2]), pointer))
    return context.get_dummy_value()


for _index in (types.Integer, types.BaseTuple):
    lower_builtin(operator.getitem, Strided, _index)(_access)
    lower_builtin(operator.setitem, Strided, _index, types.Any)(_access)


@inline(lambda type_, *others: type_.instance_type)
def undefined(e: Emitter, type_: Any) -> Any:
    """A value that is handed on and never looked at. It may be copied, though."""
    if not isinstance(e.result, Strided) or e.result.ndim:
        return e.context.get_constant_null(e.result)
    element = e.context.insert_const_bytes(e.builder.module, bytes(e.size_of(e.result.dtype)))
    return assemble(e, e.result, WORD(0), element, [], [])


@inline(lambda array, type_: type_.instance_type)
def retyped(e: Emitter, array: Any, type_: Any) -> Any:
    return array


@inline(lambda: types.none)
def fence(e: Emitter) -> None:
    """No instruction, but LLVM moves no load or store past it."""
    e.builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)


@inline(lambda address: Strided(types.intp, 1))
def words(e: Emitter, address: Any) -> Any:
    return assemble(e, e.result, WORD(0), address, [WORD(0)], [WORD(1)])


@inline(lambda array, *others: Strided(array.dtype, len(others[1]), array.region, True))
def window(e: Emitter, array: Any, start: Any, shape: Any, strides: Any) -> Any:
    """A view that begins at the index `start`. It is valid only while `array` is."""
    data = _pointer(e, e.types[0], array, e.words(start, e.types[1]))
    sizes, steps = e.words(shape, e.types[2]), e.words(strides, e.types[3])
    return assemble(e, e.result, e.builder.extract_value(array, 0), data, sizes, steps)


@inline(lambda array, which, type_: type_.instance_type)
def part(e: Emitter, array: Any, which: Any, type_: Any) -> Any:
    """The real (0) or imaginary (1) parts of a complex array."""
    builder = e.builder
    block, data, shape, strides = (builder.extract_value(array, k) for k in range(4))
    doubled = [builder.add(stride, stride) for stride in cgutils.unpack_tuple(builder, strides)]
    start = cgutils.pointer_add(builder, data, builder.mul(which, WORD(e.size_of(e.result.dtype))))
    return assemble(e, e.result, block, start, cgutils.unpack_tuple(builder, shape), doubled)


@inline(lambda a, b: types.boolean)
def are_apart(e: Emitter, a: Any, b: Any) -> Any:
    """Whether two arrays are in different blocks. All arguments count as one block."""
    return e.builder.icmp_unsigned("!=", e.builder.extract_value(a, 0), e.builder.extract_value(b, 0))


@inline(lambda array: types.UniTuple(types.intp, 2))
def whereabouts(e: Emitter, array: Any) -> Any:
    """An array's block, and the address of its first element."""
    address = e.builder.ptrtoint(e.builder.extract_value(array, 1), WORD)
    return cgutils.pack_array(e.builder, [e.builder.extract_value(array, 0), address])


@inline(lambda array, type_: type_.instance_type)
def borrow(e: Emitter, array: Any, type_: Any) -> Any:
    """An argument's memory, as an array of this type."""
    builder = e.builder
    given = e.context.make_array(e.types[0])(e.context, builder, array)
    size = WORD(e.size_of(e.result.dtype))
    shape, strides = (cgutils.unpack_tuple(builder, sizes) for sizes in (given.shape, given.strides))
    alignment = e.context.get_abi_alignment(e.context.get_data_type(e.result.dtype))
    odd = builder.urem(builder.ptrtoint(given.data, WORD), WORD(alignment))
    for stride in strides:
        odd = builder.or_(odd, builder.srem(stride, size))
    e.insist(builder.icmp_signed("==", odd, WORD(0)))
    strides = [builder.sdiv(stride, size) for stride in strides]
    if strides and not e.result.gapped:
        single = builder.or_(
            *(builder.icmp_signed("<=", n, WORD(m)) for n, m in ((shape[-1], 1), (given.nitems, 0)))
        )
        e.insist(builder.or_(single, builder.icmp_signed("==", strides[-1], WORD(1))), "layout")
        strides[-1] = WORD(1)
    return assemble(e, e.result, WORD(0), given.data, shape, strides)


def _returned_types(shape: Any, type_: Any) -> Any:
    inside = type_.instance_type
    return types.Tuple([types.Array(inside.dtype, inside.ndim, "C"), inside])


@inline(_returned_types)
def returned(e: Emitter, shape: Any, type_: Any) -> Any:
    """A new NumPy array, and its memory."""
    (outside, inside), builder, sizes = e.result, e.builder, e.words(shape, e.types[0])
    itemsize, strides = WORD(e.size_of(inside.dtype)), dense_strides(builder, sizes)
    owner = e.context.nrt.meminfo_alloc_aligned(builder, byte_count(e, inside, sizes), 64)
    e.results_so_far.append(owner)
    array = e.context.make_array(outside)(e.context, builder)
    data = builder.bitcast(e.context.nrt.meminfo_data(builder, owner), array.data.type)
    populate_array(array, data, sizes, [builder.mul(step, itemsize) for step in strides], itemsize, owner)
    parts = array._getvalue(), assemble(e, inside, WORD(0), data, sizes, strides)
    return e.context.make_tuple(builder, e.result, parts)


def byte_count(e: Emitter, type_: Strided, sizes: list[Any]) -> Any:
    builder, total, fits = e.builder, WORD(e.size_of(type_.dtype)), cgutils.true_bit
    for size in sizes:
        product = builder.umul_with_overflow(total, size)
        total = builder.extract_value(product, 0)
        fits = builder.and_(fits, builder.not_(builder.extract_value(product, 1)))
        fits = builder.and_(fits, builder.icmp_unsigned("<", builder.or_(total, size), WORD(SMALL)))
    e.insist(fits)
    return total


def dense_strides(builder: ir.IRBuilder, shape: list[Any]) -> list[Any]:
    strides = [WORD(1)] if shape else []
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    return strides


class Argument(types.Array):  # type: ignore[misc]
    """A NumPy array of any layout. The caller keeps it alive, so an exception leaves no reference behind."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        super().__init__(number(dtype), ndim, "A", name=f"Argument({np.dtype(dtype)}, {ndim})")

    @property
    def key(self) -> str:
        return str(self.name)


register_model(Argument)(models.ArrayModel)


def _unbox(type_: Argument, value: Any, c: Any) -> Any:
    array = c.context.make_array(type_)(c.context, c.builder)
    pointer = c.builder.bitcast(array._getpointer(), cgutils.voidptr_t)
    status = Emitter(c.context, c.builder).call("numba_adapt_ndarray", cgutils.int32_t, value, pointer)
    failed = cgutils.is_not_null(c.builder, status)
    with c.builder.if_then(failed, likely=False):
        c.pyapi.err_set_string("PyExc_TypeError", "native code expected a NumPy array")
    return NativeValue(array._getvalue(), is_error=failed)


unbox(Argument)(_unbox)


def number(dtype: Any) -> Any:
    return from_dtype(np.dtype(dtype))
