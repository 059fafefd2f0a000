"""Calls into BLAS, LAPACK, NumPy's ufuncs and SciPy's special functions."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address

from s2sad.backend.native import jit
from s2sad.backend.native.dialect.arrays import Strided, number
from s2sad.backend.native.dialect.building import WORD, Emitter, inline
from s2sad.backend.native.runtime import blas, special
from s2sad.backend.native.runtime.ufunc_loops import loop_of

_PREFIXES = {types.float32: "s", types.float64: "d", types.complex64: "c", types.complex128: "z"}
Integer = types.int64 if blas.is_numpys() else types.int32


@dataclass(frozen=True)
class _Exported:
    name: str
    address_of: Callable[[str], int]

    def define(self) -> None:
        binding.add_symbol(str(self), self.address_of(self.name))

    def __str__(self) -> str:
        return f"{self.address_of.__module__}.{self.name}"


def _address_of_special(name: str) -> int:
    return int(get_cython_function_address(special.MODULE, name))


@functools.cache
def special_function(name: str) -> Any:
    """One of SciPy's, which takes a tuple of doubles."""

    @inline(lambda arguments: types.float64)
    def call(e: Emitter, arguments: Any) -> Any:
        jit.require(symbol := _Exported(name, _address_of_special))
        return e.call(
            str(symbol), ir.DoubleType(), *cgutils.unpack_tuple(e.builder, arguments), cgutils.int32_t(0)
        )

    return call


@dataclass(frozen=True)
class _UfuncLoop:
    name: str
    dtypes: tuple[str, ...]

    @property
    def addresses(self) -> tuple[int, int]:
        found = loop_of(self.name, tuple(map(np.dtype, self.dtypes)))
        assert found is not None
        return found

    def define(self) -> None:
        for part, address in zip(("loop", "data"), self.addresses):
            binding.add_symbol(f"{self}.{part}", address)


@functools.cache
def ufunc(name: str, *dtypes: str) -> Any:
    """NumPy's loop for these dtypes, the last of which is the result's. It takes a tuple of numbers."""
    kinds, symbol = list(map(number, dtypes)), _UfuncLoop(name, dtypes)

    @inline(lambda arguments: kinds[-1])
    def call(e: Emitter, arguments: Any) -> Any:
        jit.require(symbol)
        builder, context, pointer = e.builder, e.context, cgutils.voidptr_t
        slots = [cgutils.alloca_once(builder, context.get_data_type(kind)) for kind in kinds]
        for value, given, kind, slot in zip(
            cgutils.unpack_tuple(builder, arguments), e.types[0], kinds, slots
        ):
            context.pack_value(builder, kind, context.cast(builder, value, given, kind), slot)
        lists = (
            [builder.bitcast(slot, pointer) for slot in slots],
            [WORD(1)],
            [WORD(e.size_of(x)) for x in kinds],
        )
        tables = [cgutils.alloca_once_value(builder, cgutils.pack_array(builder, items)) for items in lists]
        data = e.declare(f"{symbol}.data", WORD, []) if symbol.addresses[1] else pointer(None)
        e.call(f"{symbol}.loop", ir.VoidType(), *(builder.bitcast(x, pointer) for x in (*tables, data)))
        return context.unpack_value(builder, kinds[-1], slots[-1])

    return call


def _subroutine(stem: str, letters: int) -> Any:
    """It takes a tuple of arguments, of which the first few are letters, and gives LAPACK's `info`."""

    @inline(lambda arguments: Integer)
    def call(e: Emitter, arguments: Any) -> Any:
        builder, kinds = e.builder, list(e.types[0])
        dtype = next(kind.dtype for kind in kinds if isinstance(kind, Strided))
        pointers = []
        for position, (value, kind) in enumerate(zip(cgutils.unpack_tuple(builder, arguments), kinds)):
            if isinstance(kind, Strided):
                pointer = builder.extract_value(value, 1)
            else:
                wanted = (
                    types.uint8
                    if position < letters
                    else Integer
                    if isinstance(kind, types.Integer)
                    else dtype
                )
                if wanted == types.int32:
                    e.insist(builder.icmp_signed("<", value, value.type(2**31 - 1)))
                pointer = cgutils.alloca_once_value(builder, e.context.cast(builder, value, kind, wanted))
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        jit.require(symbol := _Exported(_PREFIXES[dtype] + stem, blas.address_of))
        info = cgutils.alloca_once_value(builder, e.context.get_constant(Integer, 0))
        pointers += [builder.bitcast(info, cgutils.voidptr_t)] * blas.is_lapack(symbol.name)
        e.call(str(symbol), ir.VoidType(), *pointers)
        return builder.load(info)

    return call


gemm, gemv = _subroutine("gemm", 2), _subroutine("gemv", 1)
getrf, getrs = _subroutine("getrf", 0), _subroutine("getrs", 1)
potrf = _subroutine("potrf", 1)
trtrs, syevd = _subroutine("trtrs", 3), _subroutine("syevd", 2)
AS_IS, TRANSPOSED, LOWER, UPPER, VECTORS = map(ord, "NTLUV")
