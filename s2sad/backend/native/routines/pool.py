"""The memory of native code.

Arrays and tapes live in counted blocks. A block that is let go joins a list of idle blocks of its size, so
the next allocation costs a few instructions and gets memory that is still in the processor's cache. A pool
serves one call at a time and is kept between calls, which spares the page faults that fresh memory costs.
"""

from __future__ import annotations

import mmap
from typing import Any

import numpy as np

from s2sad import free_memory
from s2sad.backend.native.loops.form.types import INT64
from s2sad.backend.native.routines.interpreter import (
    OUT_OF_MEMORY,
    free,
    python_integer,
    python_object,
)
from s2sad.backend.native.routines.library import (
    External,
    cold_routine,
    helper,
    nt,
    small_routine,
)
from s2sad.backend.native.runtime.blocks import (
    BLOCKS,
    BYTES,
    CAPACITY,
    COUNT,
    GRADE,
    HEADER,
    HELD,
    IDLE,
    IDLE_BYTES,
    IDLE_END,
    IS_PIECE,
    IS_TAPE,
    ITEM_BYTES,
    ITEMS,
    LENGTH,
    NEWEST,
    NEXT,
    OLDER,
    PIECE_COUNT,
    PIECES,
    POOL,
    POOL_WORDS,
    RESULTS,
    REUSES,
    START,
    UNCHECKED_BYTES,
)

IDLE_LIMIT = 64 * 2**20
"""More idle memory than this is given back to the system: when a call ends, and before asking for more."""
_REUSES_BETWEEN_SORTS = 8
_WORTH_TAKING_OUT = 2**20
_BYTES_AHEAD = 4096
_HUGE, _PAGE, _MADV_HUGEPAGE = 4 * 2**20, mmap.PAGESIZE, getattr(mmap, "MADV_HUGEPAGE", 0)
_BYTES_BETWEEN_LOOKS, _HAS_ROOM = free_memory.RESERVE // 2, python_object(free_memory.has_room_for)

malloc, calloc = External("malloc", INT64), External("calloc", INT64)
memcpy, madvise = map(External, ("memcpy", "madvise"))


@small_routine
def _trim(address: int, everything: bool) -> None:
    """Free the idle blocks if there are too many, or else every block.

    Reuse shuffles the idle lists, and a shuffled tape misses the cache. So they are put back in order of age,
    seldom enough to cost a fraction of a step for each allocation.
    """
    pool = nt.words(address)
    frees = everything or pool[IDLE_BYTES] > (IDLE_LIMIT // 16 if pool[IS_PIECE] else IDLE_LIMIT)
    if not frees and pool[REUSES] < _REUSES_BETWEEN_SORTS * (pool[BLOCKS] + IDLE_END):
        return
    block, newer = pool[NEWEST], 0
    for position in range(IDLE_END):
        pool[position] = 0
    while block:
        header = nt.words(block)
        older = header[OLDER]
        if everything or (frees and header[COUNT] == 0):
            free(header[START])
        else:
            if header[COUNT] == 0:
                header[NEXT], pool[header[GRADE]] = pool[header[GRADE]], block
                pool[IDLE_BYTES] += header[BYTES]
            if newer:
                nt.words(newer)[OLDER] = block
            else:
                pool[NEWEST] = block
            header[OLDER], newer = 0, block
            pool[BLOCKS] += 1
        block = older


@cold_routine
def trim(address: int, everything: bool) -> None:
    pool = nt.words(address)
    for piece in range(-1, pool[PIECE_COUNT]):
        _trim(address if piece < 0 else pool[PIECES + piece], everything)
        if everything and piece >= 0:
            free(pool[PIECES + piece])
    if everything:
        pool[PIECE_COUNT] = 0


@helper
def add_piece_pools(address: int, count: int) -> None:
    """They last as long as the pool does."""
    pool = nt.words(address)
    while pool[PIECE_COUNT] < count:
        piece = calloc(POOL_WORDS, 8)
        nt.fail_unless(piece != 0, OUT_OF_MEMORY)
        nt.words(piece)[IS_PIECE], pool[PIECES + pool[PIECE_COUNT]] = 1, piece
        pool[PIECE_COUNT] += 1


@helper
def _from_system(size: int) -> Any:
    start = malloc(size + 2 * HEADER)
    if not start:
        return 0
    if _MADV_HUGEPAGE:  # noqa: SIM102 (this test is made at compile time)
        if size >= _HUGE:  # As in NumPy: a long tape would otherwise spend most of its time in page faults.
            madvise((start + _PAGE - 1) & -_PAGE, size - _PAGE, np.int32(_MADV_HUGEPAGE))
    block = (start + HEADER - 1) & -HEADER
    nt.words(block)[START] = start
    return block


@cold_routine
def _new_block(address: int, grade: int, size: int) -> Any:
    """Or 0, if there is no memory. Linux would promise it regardless, and end the process when it is used."""
    _trim(address, False)
    pool = nt.words(address)
    pool[UNCHECKED_BYTES] += 0 if pool[IS_PIECE] else size
    if pool[UNCHECKED_BYTES] > _BYTES_BETWEEN_LOOKS:
        pool[UNCHECKED_BYTES] = 0
        if not python_integer(_HAS_ROOM, size):
            return 0
    block = _from_system(size)
    if not block:
        return 0
    header = nt.words(block)
    header[GRADE], header[BYTES], header[POOL] = grade, size, address
    header[COUNT], header[IS_TAPE] = 1, 0
    header[OLDER], pool[NEWEST] = pool[NEWEST], block
    pool[BLOCKS] += 1
    return block


@helper
def _graded(size: int) -> Any:
    """The idle list for a block, and its size. There are eight to each power of two."""
    last = max(size - 1, 0) | 63
    shift = 60 - nt.leading_zeros(last)
    return IDLE + 8 * shift + (last >> shift) - 8, ((last >> shift) + 1) << shift


@small_routine
def _take_block(address: int, wanted: int) -> Any:
    """What is seldom needed is in another routine, so that this one need save no registers."""
    pool = nt.words(address)
    grade, size = _graded(wanted)
    block = pool[grade]
    if not block:
        return _new_block(address, grade, size)
    header = nt.words(block)
    pool[grade] = header[NEXT]
    pool[IDLE_BYTES] -= size
    pool[REUSES] += 1
    header[COUNT], header[IS_TAPE] = 1, 0
    return block


@helper
def allocate(address: int, size: int) -> Any:
    block = _take_block(address, size)
    nt.fail_unless(block != 0, OUT_OF_MEMORY)
    return block


@helper
def new_result(size: int, pool: int) -> Any:
    """Memory that outlives the call. Should that fail, the context has a chain of all there is to free."""
    nt.context()[RESULTS] = address = _allocate_result(size, pool, nt.context()[RESULTS])
    return address


@cold_routine
def _allocate_result(size: int, address: int, previous: int) -> Any:
    """A large one takes an idle block out of the pool, if there is one, and so adds nothing to the peak."""
    pool, block = nt.words(address), 0
    grade, room = _graded(size)
    if address != 0 and size >= _WORTH_TAKING_OUT and pool[grade] != 0:
        block, link = pool[grade], address + 8 * NEWEST
        while nt.words(link)[0] != block:
            link = nt.words(link)[0] + 8 * OLDER
        nt.words(link)[0], pool[grade] = nt.words(block)[OLDER], nt.words(block)[NEXT]
        pool[BLOCKS] -= 1
        pool[IDLE_BYTES] -= room
    else:
        block = _from_system(size)
        nt.fail_unless(block != 0, OUT_OF_MEMORY)
    nt.words(block)[OLDER] = previous
    return block + HEADER


@helper
def _make_idle(block: int) -> None:
    header = nt.words(block)
    pool = nt.words(header[POOL])
    header[NEXT], pool[header[GRADE]] = pool[header[GRADE]], block
    pool[IDLE_BYTES] += header[BYTES]


@small_routine
def let_go(block: int) -> None:
    if block:
        header = nt.words(block)
        header[COUNT] -= 1
        if header[COUNT] == 0 and header[IS_TAPE]:
            _dismantle(block)
        elif header[COUNT] == 0:
            _make_idle(block)


@small_routine
def _dismantle(block: int) -> None:
    """Make a tape idle, with all that only it held. Those wait in a chain, so nesting needs no stack."""
    nt.words(block)[NEXT] = 0
    while block:
        header = nt.words(block)
        following = header[NEXT]
        if header[IS_TAPE]:
            for item in range(header[LENGTH] if header[HELD] else 0):
                for position in range(header[HELD]):
                    held = nt.words(header[ITEMS] + HEADER + item * header[ITEM_BYTES])[position]
                    if held:
                        nt.words(held)[COUNT] -= 1
                        if not nt.words(held)[COUNT]:
                            nt.words(held)[NEXT], following = following, held
            if header[ITEMS]:
                items = nt.words(header[ITEMS])
                items[COUNT], items[NEXT], following = 0, following, header[ITEMS]
        _make_idle(block)
        block = following


@helper
def prefetch(whereabouts: Any, size: int) -> None:
    _prefetch(whereabouts[1] + max(size, _BYTES_AHEAD), min(size, 4 * _BYTES_AHEAD))


@small_routine
def _prefetch(start: int, size: int) -> None:
    for offset in range(0, size, 64):
        nt.prefetch_line(start + offset)


@small_routine
def hold(block: int) -> None:
    if block:
        nt.words(block)[COUNT] += 1


@small_routine
def start_tape(pool: int, item_bytes: int, held: int) -> int:
    block: int = allocate(pool, 64)
    tape = nt.words(block)
    tape[ITEMS] = tape[LENGTH] = tape[CAPACITY] = 0
    tape[IS_TAPE], tape[ITEM_BYTES], tape[HELD] = 1, item_bytes, held
    return block


@helper
def _move_items(source: int, target: int, capacity: int) -> None:
    """Give the target new room, with the source's items in it."""
    old, new = nt.words(source), nt.words(target)
    size, wraps = nt.overflowing_multiply(capacity, old[ITEM_BYTES])
    nt.fail_unless((not wraps) & (size < 2**62), OUT_OF_MEMORY)
    room, previous = allocate(old[POOL], size), new[ITEMS]
    if old[LENGTH]:
        memcpy(room + HEADER, old[ITEMS] + HEADER, old[LENGTH] * old[ITEM_BYTES])
    new[ITEMS], new[LENGTH], new[CAPACITY] = room, old[LENGTH], capacity
    let_go(previous)


@cold_routine
def grow_tape(block: int, needed: int) -> None:
    _move_items(block, block, needed + nt.words(block)[LENGTH] + 8)


@small_routine
def copied_tape(block: int) -> int:
    tape = nt.words(block)
    copy: int = start_tape(tape[POOL], tape[ITEM_BYTES], tape[HELD])
    _move_items(block, copy, tape[LENGTH])
    for index in range(tape[LENGTH] if tape[HELD] else 0):
        for position in range(tape[HELD]):
            hold(nt.words(tape[ITEMS] + HEADER + index * tape[ITEM_BYTES])[position])
    return copy
