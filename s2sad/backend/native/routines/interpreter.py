"""Dealings with Python: arguments, results, callbacks, and signals about ten times a second.

Objects are known by their addresses. Only the C interfaces that CPython and NumPy publish are used.
"""

from __future__ import annotations

import ctypes
import functools
import sys
from typing import Any

import numpy as np

from s2sad import interrupts
from s2sad.backend.native.callbacks import serving
from s2sad.backend.native.callbacks.records import WRITABLE
from s2sad.backend.native.loops.form.types import FLOAT64, INT64, VOID, Type
from s2sad.backend.native.loops.polling import WORK_BETWEEN_POLLS
from s2sad.backend.native.routines.library import External, helper, nt, routine, small_routine
from s2sad.backend.native.routines.pool import OUT_OF_MEMORY, ask_for_huge_pages
from s2sad.backend.native.runtime import signals, stack
from s2sad.backend.native.runtime.addresses import in_library, in_numpy
from s2sad.backend.native.runtime.blocks import HEADER, POLLED, RESULTS, STACK_LIMIT, WORK
from s2sad.backend.native.runtime.signals import Status

GAVE_UP, _RAISED, _OUT_OF_STACK = (x.value for x in (Status.GAVE_UP, Status.RAISED, Status.OUT_OF_STACK))
_INT = np.dtype(np.int32)
_NANOSECONDS_BETWEEN_POLLS = 100_000_000
"""Each may wait 5 ms for another thread to give up the interpreter."""
_TIME_UTC, _C_ARRAY = 1, 0x501
_TYPE, _FIELDS = object.__basicsize__ // 8 - 1, object.__basicsize__ // 8
"""The words of an object that hold its type, and an array's data, rank, shape and strides."""


def _python(name: str, result: Type = VOID, fixed: int = 0) -> External:
    return External(name, result, functools.partial(in_library, ctypes.pythonapi, name), fixed)


def _object(thing: Any) -> External:
    return External(f"object.{thing.__name__}", locate=lambda: id(thing))


release_interpreter, acquire_interpreter = (
    _python("PyEval_SaveThread", INT64),
    _python("PyEval_RestoreThread"),
)
build_value, new_complex = _python("Py_BuildValue", INT64, fixed=1), _python("PyComplex_FromDoubles", INT64)
_real, _imaginary = _python("PyComplex_RealAsDouble", FLOAT64), _python("PyComplex_ImagAsDouble", FLOAT64)
readers = {
    "b": _python("PyObject_IsTrue", _INT),
    "i": _python("PyLong_AsLongLong", INT64),
    "u": _python("PyLong_AsUnsignedLongLongMask", INT64),
    "f": _python("PyFloat_AsDouble", FLOAT64),
}
_enter, _leave = _python("PyGILState_Ensure", _INT), _python("PyGILState_Release")
_call, _drop = _python("PyObject_CallFunction", INT64, fixed=2), _python("Py_DecRef")
_error, _as_integer = _python("PyErr_Occurred", INT64), readers["i"]
_is_subtype, _tuple_item = _python("PyType_IsSubtype", _INT), _python("PyTuple_GetItem", INT64)
_list_length, _list_item = _python("PyList_Size", INT64), _python("PyList_GetItem", INT64)
_new_bool, _new_view = _python("PyBool_FromLong", INT64), _python("PyMemoryView_FromMemory", INT64)
_new_capsule, _in_capsule = _python("PyCapsule_New", INT64), _python("PyCapsule_GetPointer", INT64)
_raw_malloc, _raw_free = _python("PyMem_RawMalloc", INT64), _python("PyMem_RawFree")
_recursion_limit = _python("Py_GetRecursionLimit", _INT)
_new_array = External("PyArray_New", INT64, functools.partial(in_numpy, 93))
_set_base = External("PyArray_SetBaseObject", _INT, functools.partial(in_numpy, 282))
_clock = External("_timespec64_get" if sys.platform == "win32" else "timespec_get", _INT)
_NDARRAY, _COMPLEX, _POLL, _ANSWER = map(_object, (np.ndarray, complex, interrupts.poll, serving.answer))
_RAISE, _STACK_LIMIT = map(_object, (signals.raise_for, stack.limit))


@helper
def check_arguments() -> None:
    nt.fail_unless(_error() == 0, _RAISED)


@helper
def tuple_item(given: int, position: int) -> Any:
    item = _tuple_item(given, position)
    nt.fail_unless(item != 0, _RAISED)
    return item


@helper
def list_length(given: int) -> Any:
    length = _list_length(given)
    nt.fail_unless(length >= 0, _RAISED)
    return length


@helper
def list_item(given: int, position: int) -> Any:
    item = _list_item(given, position)
    nt.fail_unless(item != 0, _RAISED)
    return item


@small_routine
def unboxed_complex(given: int) -> complex:
    if nt.words(given)[_TYPE] == nt.address(_COMPLEX):
        return complex(_real(given), _imaginary(given))
    nt.fail_unless(_error() == 0, _RAISED)
    number = _call(_COMPLEX, "O", given)
    nt.fail_unless(number != 0, _RAISED)
    value = complex(_real(number), _imaginary(number))
    _drop(number)
    return value


@helper
def array_fields(given: int, ndim: int) -> Any:
    """The addresses of an array's data, shape and strides."""
    fields = nt.words(given)
    nt.insist(_is_subtype(fields[_TYPE], _NDARRAY))
    nt.insist(np.int32(fields[_FIELDS + 1]) == ndim)
    return fields[_FIELDS], fields[_FIELDS + 2], fields[_FIELDS + 3]


@helper
def boxed_truth(truth: bool) -> Any:
    return _new_bool(int(truth))


@helper
def new_result(size: int) -> Any:
    """Memory that outlives the call. Should that fail, the context has a chain of all there is to free."""
    nt.context()[RESULTS] = address = _allocate_result(size, nt.context()[RESULTS])
    return address


@small_routine
def _allocate_result(size: int, previous: int) -> Any:
    start = _raw_malloc(size + 2 * HEADER)
    nt.fail_unless(start != 0, OUT_OF_MEMORY)
    ask_for_huge_pages(start, size)
    address = (start + 2 * HEADER - 1) & -HEADER
    nt.words(address)[-1], nt.words(address)[-2] = start, previous
    return address


@small_routine
def _free_result(capsule: int) -> None:
    _raw_free(_in_capsule(capsule, 0))


@small_routine
def result_array(address: int, ndim: int, shape: int, dtype: int) -> Any:
    """A NumPy array that takes over the memory of a `new_result`; or 0, with an exception."""
    owner = _new_capsule(nt.words(address)[-1], 0, _free_result)
    if not owner:
        return 0
    array = _new_array(
        _NDARRAY, np.int32(ndim), shape, np.int32(dtype), 0, address, np.int32(0), np.int32(_C_ARRAY), 0
    )
    if array:
        _set_base(array, owner)
    else:
        _drop(owner)
    return array


@helper
def fail(status: int) -> None:
    _raise(status, nt.context()[RESULTS])


@small_routine
def _raise(status: int, result: int) -> None:
    while result:
        start, result = nt.words(result)[-1], nt.words(result)[-2]
        _raw_free(start)
    if not _error():
        _call(_RAISE, "L", status)


@small_routine
def ask_python(site: int, address: int, size: int) -> None:
    """An exception in Python leaves native code as it is."""
    state = _enter()
    result = _call(_ANSWER, "LN", site, _new_view(address, size, np.int32(WRITABLE)))
    _drop(result)
    _leave(state)
    nt.fail_unless(result != 0, _RAISED)


@functools.partial(routine, is_small=True, attributes="nounwind cold memory(inaccessiblemem: readwrite)")
def _poll_if_due(polled: int) -> Any:
    """From the time of the last poll (0 at first) to the same again, or to -1 on an exception.

    LLVM is told that it touches none of the caller's memory, so that elements can stay in registers.
    """
    time = nt.stack_words(2)
    _clock(time, np.int32(_TIME_UTC))
    now = nt.words(time)[0] * 10**9 + np.int32(nt.words(time)[1])
    if polled == 0:
        return now
    if abs(now - polled) < _NANOSECONDS_BETWEEN_POLLS:  # The clock may be set back.
        return polled
    state = _enter()
    result = _call(_POLL, 0)
    _drop(result)
    _leave(state)
    return now if result else -1


@helper
def tally(work: int) -> None:
    nt.context()[WORK] += max(work, 0)


@helper
def spend(work: int) -> None:
    context = nt.context()
    tally(work)
    if np.uint64(context[WORK]) > WORK_BETWEEN_POLLS:
        context[WORK], context[POLLED] = 0, _poll_if_due(context[POLLED])
        nt.fail_unless(context[POLLED] >= 0, _RAISED)


@helper
def strip_end(start: int, stop: int, length: int, each: int) -> int:
    """Where the strip that begins at `start` ends. It counts `each` for every step of the way."""
    end = nt.choose(length > 0, min(start + length, stop), max(start + length, stop))
    spend(abs(end - start) * each)
    return end  # type: ignore[no-any-return]


@helper
def allowed_depth() -> Any:
    """How deeply calls may nest. It also notes where the stack ends."""
    answer = _call(_STACK_LIMIT, "L", nt.stack_words(1))
    nt.fail_unless(answer != 0, _RAISED)
    nt.context()[STACK_LIMIT] = _as_integer(answer)
    _drop(answer)
    return int(_recursion_limit())


@helper
def enter_function(depth: int, here: int, work: int) -> None:
    """Where Python would raise `RecursionError`, it is left to do so."""
    nt.insist(depth > 0)
    nt.fail_unless(here > nt.context()[STACK_LIMIT], _OUT_OF_STACK)
    spend(work)
