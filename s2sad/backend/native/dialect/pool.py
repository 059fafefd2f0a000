"""The memory of native code.

Arrays and tapes live in counted blocks. A block that is let go joins a list of idle blocks of its size, so
the next allocation costs a few instructions and gets memory that is still in the processor's cache. A pool
serves one call at a time and is kept between calls, which spares the page faults that fresh memory costs.
"""

from __future__ import annotations

import mmap
from typing import Any

from numba import types
from numba.core import cgutils

from s2sad.backend.native.dialect.arrays import Strided, assemble, byte_count, dense_strides, words
from s2sad.backend.native.dialect.building import WORD, Emitter, inline, routine, sure_routine
from s2sad.backend.native.runtime.blocks import (
    BLOCKS,
    BYTES,
    COUNT,
    GRADE,
    HEADER,
    HELD,
    IDLE,
    IDLE_BYTES,
    IS_TAPE,
    ITEM_BYTES,
    ITEMS,
    LENGTH,
    NEWEST,
    NEXT,
    OLDER,
    POOL,
    POOL_WORDS,
    REUSES,
    START,
)

_HUGE, _PAGE = 4 * 2**20, mmap.PAGESIZE
IDLE_LIMIT = 64 * 2**20
"""More idle memory than this is given back to the system: when a call ends, and before asking for more."""


@inline(lambda size: types.intp)
def _malloc(e: Emitter, size: Any) -> Any:
    address = e.builder.ptrtoint(e.call("malloc", cgutils.voidptr_t, size), WORD)
    found = e.builder.icmp_unsigned("!=", address, WORD(0))
    e.raise_unless(found, MemoryError, "native code could not allocate an array or a tape")
    return address


@inline(lambda address, size: types.none)
def _ask_for_huge_pages(e: Emitter, address: Any, size: Any) -> None:
    """As NumPy does: a long tape would otherwise spend most of its time in page faults."""
    if hasattr(mmap, "MADV_HUGEPAGE"):
        e.call("madvise", cgutils.int32_t, address, size, cgutils.int32_t(mmap.MADV_HUGEPAGE))


@inline(lambda address: types.none)
def _free(e: Emitter, address: Any) -> None:
    e.call("free", cgutils.ir.VoidType(), e.builder.inttoptr(address, cgutils.voidptr_t))


@inline(lambda x: types.intp)
def _bit_length(e: Emitter, x: Any) -> Any:
    return e.builder.sub(WORD(64), e.builder.ctlz(x, cgutils.false_bit))


@sure_routine
def trim(address: int, everything: bool) -> None:
    """Free the idle blocks if there are too many, or else every block.

    Reuse shuffles the idle lists, and a shuffled tape misses the cache. So they are put back in order of age,
    seldom enough to cost a step for each allocation.
    """
    pool = words(address)
    frees = everything or pool[IDLE_BYTES] > IDLE_LIMIT
    if not frees and pool[REUSES] < pool[BLOCKS] + POOL_WORDS:
        return
    block, newer = pool[NEWEST], 0
    for position in range(POOL_WORDS):
        pool[position] = 0
    while block:
        header = words(block)
        older = header[OLDER]
        if everything or (frees and header[COUNT] == 0):
            _free(header[START])
        else:
            if header[COUNT] == 0:
                header[NEXT], pool[header[GRADE]] = pool[header[GRADE]], block
                pool[IDLE_BYTES] += header[BYTES]
            if newer:
                words(newer)[OLDER] = block
            else:
                pool[NEWEST] = block
            header[OLDER], newer = 0, block
            pool[BLOCKS] += 1
        block = older


@routine
def allocate(address: int, size: int) -> int:
    pool = words(address)
    last = (size - 1) | 63 if size > 0 else 63
    shift = _bit_length(last) - 4  # Eight sizes to each power of two.
    grade, size = IDLE + 8 * shift + (last >> shift) - 8, ((last >> shift) + 1) << shift
    block: int = pool[grade]
    if block:
        header = words(block)
        pool[grade] = header[NEXT]
        pool[IDLE_BYTES] -= size
        pool[REUSES] += 1
    else:
        trim(address, False)
        start = _malloc(size + 2 * HEADER)
        if size >= _HUGE:
            _ask_for_huge_pages((start + _PAGE - 1) & -_PAGE, size - _PAGE)
        block = (start + HEADER - 1) & -HEADER
        header = words(block)
        header[GRADE], header[BYTES], header[POOL], header[START] = grade, size, address, start
        header[OLDER], pool[NEWEST] = pool[NEWEST], block
        pool[BLOCKS] += 1
    header[COUNT], header[IS_TAPE] = 1, 0
    return block


@sure_routine
def let_go(block: int) -> None:
    if not block:
        return
    words(block)[COUNT] -= 1
    if words(block)[COUNT]:
        return
    words(block)[NEXT] = 0
    while block:
        header = words(block)
        following = header[NEXT]
        if header[IS_TAPE]:
            for item in range(header[LENGTH] if header[HELD] else 0):
                for position in range(header[HELD]):
                    held = words(header[ITEMS] + HEADER + item * header[ITEM_BYTES])[position]
                    if held:
                        words(held)[COUNT] -= 1
                        if not words(held)[COUNT]:
                            words(held)[NEXT], following = following, held
            if header[ITEMS]:
                items = words(header[ITEMS])
                items[COUNT], items[NEXT], following = 0, following, header[ITEMS]
        pool = words(header[POOL])
        header[NEXT], pool[header[GRADE]] = pool[header[GRADE]], block
        pool[IDLE_BYTES] += header[BYTES]
        block = following


@sure_routine
def hold(block: int) -> None:
    if block:
        words(block)[COUNT] += 1


def block_of(e: Emitter, value: Any) -> Any:
    return value if value.type == WORD else e.builder.extract_value(value, 0)


@inline(lambda value, type_: type_.instance_type)
def keep(e: Emitter, value: Any, type_: Any) -> Any:
    """Another reference to an array or a tape, which must be released in its turn."""
    e.run(hold, [types.intp], [block_of(e, value)])
    return value


@inline(lambda value: types.none)
def release(e: Emitter, value: Any) -> None:
    e.run(let_go, [types.intp], [block_of(e, value)])


def _dense(e: Emitter, pool: Any, shape: Any) -> Any:
    builder, sizes = e.builder, e.words(shape, e.types[1])
    block = e.run(allocate, [types.intp] * 2, [pool, byte_count(e, e.result, sizes)])
    return assemble(
        e, e.result, block, builder.add(block, WORD(HEADER)), sizes, dense_strides(builder, sizes)
    )


@inline(lambda pool, shape, type_: type_.instance_type)
def empty(e: Emitter, pool: Any, shape: Any, type_: Any) -> Any:
    return _dense(e, pool, shape)


@inline(lambda pool, shape, like: Strided(like.dtype, len(shape)))
def scratch(e: Emitter, pool: Any, shape: Any, like: Any) -> Any:
    """`empty`, for routines: with the dtype of another array or of a number's."""
    return _dense(e, pool, shape)


def tidy(address: int, block: int, everything: bool) -> None:
    """For Python to call: let go of a block, or empty the pool."""
    let_go(block)
    trim(address, everything)
