"""The threads that share out the trips of a parallel loop.

A loop is cut into pieces by its number of trips alone. Each thread takes its own run of pieces, which keeps
their data in its cache from one loop to the next, and then helps itself from the ends of the others' runs. So
the caller never waits for a helper that is asleep, or that BLAS or another process keeps from its core. The
helpers serve one loop at a time, and any other loop meanwhile runs on its caller's thread alone.
"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from s2sad.backend.native.loops.form.types import INT64
from s2sad.backend.native.routines.interpreter import (
    NEVER,
    RAISED,
    from_python,
    nanoseconds,
    poll_if_due,
    python_integer,
    python_object,
    stack_limit,
)
from s2sad.backend.native.routines.library import (
    External,
    cold_routine,
    helper,
    nt,
)
from s2sad.backend.native.routines.pool import add_piece_pools
from s2sad.backend.native.runtime.blocks import (
    CONTEXT_WORDS,
    HALT,
    MOST_PIECES,
    PIECES,
    POLLED,
    RESULTS,
    STACK_LIMIT,
    WORK,
)
from s2sad.backend.native.runtime.threads import (
    ALARM,
    ASLEEP,
    BUSY,
    CLAIM,
    HALTED,
    JOB,
    LINE,
    LOOPS,
    OPEN,
    PAUSE,
    STARTED,
    STATUS,
    TAKEN,
    THREADS,
    start_helper,
    team,
)

_NANOSECONDS_AWAKE = 100_000
"""How long a thread spins before it sleeps: enough to catch the next loop, too little to hold up BLAS."""
_NANOSECONDS_SELFISH = 5_000
_MICROSECONDS_A_NAP = 100
# The words of a job.
_BODY, _CAPTURED, _DEPTH, _START, _TRIPS, _PIECES, _SHARERS, _POOL, _KEEPS_POOLS = range(_JOB_WORDS := 9)

_TEAM = External("team", locate=lambda: int(team().ctypes.data))
_INT = np.dtype(np.int32)
_give_way = External("SwitchToThread" if sys.platform == "win32" else "sched_yield")
_START_HELPER, _new_lock = python_object(start_helper), from_python("PyThread_allocate_lock", INT64)
_acquire, _release = from_python("PyThread_acquire_lock_timed", _INT), from_python("PyThread_release_lock")


@helper
def _at(position: int) -> Any:
    return nt.address(_TEAM) + 8 * position


@helper
def _held_lock() -> Any:
    lock = _new_lock()
    if lock:
        _acquire(lock, 0, np.int32(0))
    return lock


@helper
def _run_piece(address: int, piece: int, thread: int, context: int) -> Any:
    """Where trips leave things on tapes, a piece has the same pool in every loop, whoever runs it."""
    job = nt.words(address)
    pool = nt.words(job[_POOL])[PIECES + (piece if job[_KEEPS_POOLS] else thread)] if job[_POOL] else 0
    start = job[_START] + job[_TRIPS] * piece // job[_PIECES]
    stop = job[_START] + job[_TRIPS] * (piece + 1) // job[_PIECES]
    return nt.call_at(job[_BODY], INT64, 0, context, job[_DEPTH], job[_CAPTURED], start, stop, pool)


@helper
def _halt(status: int) -> None:
    if not nt.atomic_exchange(_at(HALTED), 1):
        nt.atomic_exchange(_at(STATUS), status)


@cold_routine
def _take_part(address: int, loop: int, thread: int, context: int) -> None:
    pieces, sharers = nt.words(address)[_PIECES], nt.words(address)[_SHARERS]
    for turn in range(sharers if thread < sharers else 0):
        owner = (thread + turn) % sharers
        first, end = pieces * owner // sharers, pieces * (owner + 1) // sharers
        for k in range(end - first):
            piece = end - 1 - k if turn else first + k
            claim = _at(CLAIM + LINE * piece)
            if nt.atomic_load(claim) != loop and nt.atomic_exchange(claim, loop) != loop:
                status = 0 if nt.atomic_load(_at(HALTED)) else _run_piece(address, piece, thread, context)
                if status:
                    _halt(status)


@helper
def _has_waited_long(since: int) -> Any:
    """Wait a moment. After the first few, the core is offered to whoever wants it, as BLAS's threads may."""
    waited = abs(nanoseconds() - since)
    nt.pause()
    if waited > _NANOSECONDS_SELFISH:
        _give_way()
    return waited > _NANOSECONDS_AWAKE


@helper
def _next_loop(thread: int, last: int) -> Any:
    """Wait for a loop other than the last. It may be over again by the time that this returns."""
    since, asleep = nanoseconds(), _at(ASLEEP + LINE * thread)
    while True:
        loop = nt.atomic_load(_at(OPEN))
        if loop != 0 and loop != last:
            return loop
        if _has_waited_long(since):
            nt.atomic_exchange(asleep, 1)
            loop = nt.atomic_load(_at(OPEN))
            if loop == 0 or loop == last or not nt.atomic_exchange(asleep, 0):
                _acquire(nt.words(_at(ALARM + LINE * thread))[0], -1, np.int32(0))
            since = nanoseconds()


@cold_routine
def _help(thread: int) -> None:
    context, loop = nt.stack_words(CONTEXT_WORDS), 0
    words = nt.words(context)
    words[WORK], words[POLLED], words[HALT], words[STACK_LIMIT] = (
        0,
        NEVER,
        _at(HALTED),
        stack_limit(),
    )
    while True:
        loop, words[POLLED] = _next_loop(thread, loop), NEVER
        nt.atomic_add(_at(BUSY), 1)
        if nt.atomic_load(_at(OPEN)) == loop:
            _take_part(nt.words(_at(JOB))[0], loop, thread, context)
        nt.atomic_add(_at(BUSY), -1)


@helper
def _start_helpers(count: int) -> Any:
    """Gives how many of so many threads there are, the caller included; or 0 if Python has raised."""
    team = nt.words(_at(0))
    if not team[PAUSE]:
        team[PAUSE] = _held_lock()
    while team[PAUSE] and team[STARTED] + 1 < count:
        team[ALARM + LINE * (team[STARTED] + 1)] = alarm = _held_lock()
        if not alarm or not python_integer(_START_HELPER, _help):
            return 0 if alarm else team[STARTED] + 1
        count = min(count, team[THREADS])
    return min(count, team[STARTED] + 1)


@helper
def _lead(job: int, context: int) -> Any:
    team, words = nt.words(_at(0)), nt.words(context)
    nt.words(job)[_SHARERS] = sharers = _start_helpers(nt.words(job)[_SHARERS])
    if not sharers:
        return RAISED
    team[LOOPS] += 1
    team[JOB], team[HALTED], team[STATUS], words[HALT] = job, 0, 0, _at(HALTED)
    nt.atomic_exchange(_at(OPEN), team[LOOPS])
    for thread in range(1, sharers):
        if nt.atomic_load(_at(ASLEEP + LINE * thread)) and nt.atomic_exchange(_at(ASLEEP + LINE * thread), 0):
            _release(team[ALARM + LINE * thread])
    _take_part(job, team[LOOPS], 0, context)
    nt.atomic_exchange(_at(OPEN), 0)
    since = nanoseconds()
    while nt.atomic_load(_at(BUSY)):
        if _has_waited_long(since):
            _acquire(team[PAUSE], _MICROSECONDS_A_NAP, np.int32(0))
            if words[POLLED] >= 0:
                words[POLLED] = poll_if_due(words[POLLED], _at(HALTED))
            if words[POLLED] < 0:
                _halt(RAISED)
    return team[STATUS]


@cold_routine
def _share_out(job: int, context: int) -> Any:
    """Gives the status of the first piece to fail."""
    words, pieces, pool = nt.words(job), nt.words(job)[_PIECES], nt.words(job)[_POOL]
    if pieces == 1 or nt.words(context)[HALT]:  # One that is nested in another stays on its thread.
        start, stop = words[_START], words[_START] + words[_TRIPS]
        return nt.call_at(words[_BODY], INT64, 0, context, words[_DEPTH], words[_CAPTURED], start, stop, pool)
    words[_SHARERS] = min(pieces, nt.words(_at(THREADS))[0])
    if pool:
        add_piece_pools(pool, pieces if words[_KEEPS_POOLS] else words[_SHARERS])
    status = 0
    if words[_SHARERS] > 1 and not nt.atomic_exchange(_at(TAKEN), 1):
        status = _lead(job, context)
        nt.atomic_exchange(_at(TAKEN), 0)
        return status
    nt.words(context)[HALT] = context + 8 * RESULTS  # A word that stays zero.
    for piece in range(pieces):
        status = status or _run_piece(job, piece, 0, context)
    return status


@helper
def run_in_parallel(
    captured: int, body: int, depth: int, start: int, stop: int, pool: int, keeps: bool
) -> None:
    """The loop is given a copy of the context, so that LLVM can still keep this one in registers."""
    if stop > start:
        address, own = nt.stack_words(_JOB_WORDS + CONTEXT_WORDS), nt.context()
        job, copy = nt.words(address), nt.words(address + 8 * _JOB_WORDS)
        job[_BODY], job[_CAPTURED], job[_DEPTH], job[_POOL], job[_KEEPS_POOLS] = (
            body,
            captured,
            depth,
            pool,
            keeps,
        )
        job[_START], job[_TRIPS], job[_PIECES] = start, stop - start, min(stop - start, MOST_PIECES)
        copy[WORK], copy[POLLED], copy[RESULTS] = own[WORK], own[POLLED], 0
        copy[STACK_LIMIT], copy[HALT] = own[STACK_LIMIT], own[HALT]
        status = _share_out(address, address + 8 * _JOB_WORDS)
        own[WORK], own[POLLED] = copy[WORK], copy[POLLED]
        nt.fail_unless(status == 0, status)
