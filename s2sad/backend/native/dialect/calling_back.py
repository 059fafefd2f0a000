"""A call from native code into Python. An exception there leaves native code as it is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import cgutils

from s2sad.backend.native import jit
from s2sad.backend.native.callbacks import serving
from s2sad.backend.native.callbacks.records import WRITABLE
from s2sad.backend.native.dialect.building import WORD, Emitter, inline
from s2sad.backend.native.dialect.tapes import first_item


@dataclass(frozen=True)
class _Answer:
    """The Python function, under a name that holds in every process."""

    name = "s2sad.answer"

    def define(self) -> None:
        binding.add_symbol(self.name, id(serving.answer))


@inline(lambda site, tape: types.none)
def call_back(e: Emitter, site: Any, tape: Any) -> None:
    """Python is given the site's number, and the memory of the tape's first item."""
    jit.require(symbol := _Answer())
    builder, python = e.builder, e.context.get_python_api(e.builder)
    function = builder.bitcast(e.declare(symbol.name, WORD, []), python.pyobj)
    lock = python.gil_ensure()
    memory = e.call(
        "PyMemoryView_FromMemory", python.pyobj, *first_item(e, e.types[1], tape), cgutils.int32_t(WRITABLE)
    )
    arguments = [python.long_from_ssize_t(site), memory]
    result = python.call_function_objargs(function, arguments)
    for each in (*arguments, result):
        python.decref(each)
    python.gil_release(lock)
    with builder.if_then(cgutils.is_null(builder, result), likely=False):
        e.abandon_results()
        e.context.call_conv.return_exc(builder)
