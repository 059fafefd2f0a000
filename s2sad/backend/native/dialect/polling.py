"""Counting the work that loops do, so that Python can handle signals about ten times a second."""

from __future__ import annotations

import ctypes
import sys
from dataclasses import dataclass
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from s2sad import interrupts
from s2sad.backend.native import jit
from s2sad.backend.native.dialect.building import WORD, Emitter, inline
from s2sad.backend.native.loops.polling import WORK_BETWEEN_POLLS

_NANOSECONDS_BETWEEN_POLLS = 100_000_000
"""Each may wait 5 ms for another thread to give up the interpreter."""
_HAS_PUBLIC_CLOCK = sys.version_info >= (3, 13)
_CLOCK, _POLL = "s2sad.clock", "s2sad.poll"


@dataclass(frozen=True)
class _Symbols:
    def define(self) -> None:
        clock = ctypes.pythonapi["PyTime_MonotonicRaw" if _HAS_PUBLIC_CLOCK else "_PyTime_GetMonotonicClock"]
        binding.add_symbol(_CLOCK, ctypes.cast(clock, ctypes.c_void_p).value)
        binding.add_symbol(_POLL, id(interrupts.poll))


def _now(e: Emitter) -> Any:
    if not _HAS_PUBLIC_CLOCK:
        return e.call(_CLOCK, WORD)
    e.call(_CLOCK, cgutils.int32_t, time := cgutils.alloca_once_value(e.builder, WORD(0)))
    return e.builder.load(time)


def _poll_if_due(caller: Emitter) -> Any:
    """A function from the time when a poll is due (0 at first) to the next, or to -1 on an exception."""
    jit.require(_Symbols())
    function = caller.declare("s2sad.poll_if_due", WORD, [WORD(0)])
    if function.blocks:
        return function
    function.linkage = "internal"
    for attribute in ("noinline", "cold", "nounwind", "inaccessiblememonly"):  # Arrays stay in registers.
        function.attributes.add(attribute)
    builder, (due,) = ir.IRBuilder(function.append_basic_block()), function.args
    e = Emitter(caller.context, builder)
    now, python = _now(e), e.context.get_python_api(builder)
    following = builder.add(now, WORD(_NANOSECONDS_BETWEEN_POLLS))
    with builder.if_then(builder.icmp_signed("==", due, WORD(0))):
        builder.ret(following)
    with builder.if_then(builder.icmp_signed("<", now, due)):
        builder.ret(due)
    lock = python.gil_ensure()
    result = python.call_function_objargs(builder.bitcast(e.declare(_POLL, WORD, []), python.pyobj), [])
    python.decref(result)
    python.gil_release(lock)
    builder.ret(builder.select(cgutils.is_null(builder, result), WORD(-1), following))
    return function


def _tally(e: Emitter, work: Any) -> tuple[Any, Any]:
    """Gives the variables that hold the work since the clock was read, and the time of the next poll."""
    builder, known = e.builder, vars(e.builder.function)
    if "s2sad_polling" not in known:
        with builder.goto_entry_block():
            known["s2sad_polling"] = [cgutils.alloca_once_value(builder, WORD(0)) for _ in range(2)]
    done, due = known["s2sad_polling"]
    builder.store(builder.add(builder.load(done), e.call("llvm.smax.i64", WORD, work, WORD(0))), done)
    return done, due


def _spend(e: Emitter, work: Any) -> None:
    builder, (done, due) = e.builder, _tally(e, work)
    with builder.if_then(
        builder.icmp_unsigned(">", builder.load(done), WORD(WORK_BETWEEN_POLLS)), likely=False
    ):
        builder.store(WORD(0), done)
        builder.store(following := builder.call(_poll_if_due(e), [builder.load(due)]), due)
        with builder.if_then(builder.icmp_signed("<", following, WORD(0)), likely=False):
            e.abandon_results()
            e.context.call_conv.return_exc(builder)


@inline(lambda work: types.none)
def tally(e: Emitter, work: Any) -> None:
    _tally(e, work)


@inline(lambda work: types.none)
def spend(e: Emitter, work: Any) -> None:
    _spend(e, work)


@inline(lambda start, stop, length, each: types.intp, literal=True)
def strip_end(e: Emitter, start: Any, stop: Any, length: Any, each: Any) -> Any:
    """Where the strip that begins at `start` ends. It counts `each` for every step of the way."""
    builder, rises = e.builder, e.types[2].literal_value > 0
    end = e.call(
        f"llvm.s{'min' if rises else 'max'}.i64", WORD, builder.add(start, length, flags=["nsw"]), stop
    )
    _spend(e, builder.mul(builder.sub(end, start) if rises else builder.sub(start, end), each))
    return end
