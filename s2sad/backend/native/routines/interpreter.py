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
from s2sad.backend.native.routines.library import (
    Effort,
    External,
    cold_routine,
    helper,
    nt,
    routine,
)
from s2sad.backend.native.runtime import signals, stack
from s2sad.backend.native.runtime.addresses import in_library, in_numpy
from s2sad.backend.native.runtime.blocks import HALT, HEADER, OLDER, POLLED, RESULTS, STACK_LIMIT, START, WORK
from s2sad.backend.native.runtime.signals import Status

GAVE_UP, RAISED, _OUT_OF_STACK = (x.value for x in (Status.GAVE_UP, Status.RAISED, Status.OUT_OF_STACK))
OUT_OF_MEMORY, _MET_NAN = Status.OUT_OF_MEMORY.value, Status.MET_NAN.value
free = External("free")
_INT = np.dtype(np.int32)
_NANOSECONDS_BETWEEN_POLLS = 100_000_000
"""Each may wait 5 ms for another thread to give up the interpreter."""
NEVER = 1
"""In place of the time of the last poll, on a thread that is not Python's."""
_TIME_UTC, _C_ARRAY = 1, 0x501
_TYPE, _FIELDS = object.__basicsize__ // 8 - 1, object.__basicsize__ // 8
"""The words of an object that hold its type, and an array's data, rank, shape and strides."""


def from_python(name: str, result: Type = VOID, fixed: int = 0) -> External:
    return External(name, result, functools.partial(in_library, ctypes.pythonapi, name), fixed)


def python_object(thing: Any) -> External:
    return External(f"object.{thing.__name__}", locate=lambda: id(thing))


release_interpreter, acquire_interpreter = (
    from_python("PyEval_SaveThread", INT64),
    from_python("PyEval_RestoreThread"),
)
build_value, new_complex = (
    from_python("Py_BuildValue", INT64, fixed=1),
    from_python("PyComplex_FromDoubles", INT64),
)
_real, _imaginary = (
    from_python("PyComplex_RealAsDouble", FLOAT64),
    from_python("PyComplex_ImagAsDouble", FLOAT64),
)
readers = {
    "b": from_python("PyObject_IsTrue", _INT),
    "i": from_python("PyLong_AsLongLong", INT64),
    "u": from_python("PyLong_AsUnsignedLongLongMask", INT64),
    "f": from_python("PyFloat_AsDouble", FLOAT64),
}
_enter, _leave = from_python("PyGILState_Ensure", _INT), from_python("PyGILState_Release")
_call, _drop = from_python("PyObject_CallFunction", INT64, fixed=2), from_python("Py_DecRef")
_error, _as_integer = from_python("PyErr_Occurred", INT64), readers["i"]
_is_subtype, _tuple_item = from_python("PyType_IsSubtype", _INT), from_python("PyTuple_GetItem", INT64)
_list_length, _list_item = from_python("PyList_Size", INT64), from_python("PyList_GetItem", INT64)
_new_bool, _new_view = from_python("PyBool_FromLong", INT64), from_python("PyMemoryView_FromMemory", INT64)
_new_capsule, _in_capsule = from_python("PyCapsule_New", INT64), from_python("PyCapsule_GetPointer", INT64)
_recursion_limit = from_python("Py_GetRecursionLimit", _INT)
_new_array = External("PyArray_New", INT64, functools.partial(in_numpy, 93))
_set_base = External("PyArray_SetBaseObject", _INT, functools.partial(in_numpy, 282))
_clock = External("_timespec64_get" if sys.platform == "win32" else "timespec_get", _INT)
_NDARRAY, _COMPLEX, _POLL, _ANSWER = map(
    python_object, (np.ndarray, complex, interrupts.poll, serving.answer)
)
_RAISE, _STACK_LIMIT = map(python_object, (signals.raise_for, stack.limit))


@helper
def check_arguments() -> None:
    nt.fail_unless(_error() == 0, RAISED)


@helper
def tuple_item(given: int, position: int) -> Any:
    item = _tuple_item(given, position)
    nt.fail_unless(item != 0, RAISED)
    return item


@helper
def list_length(given: int) -> Any:
    length = _list_length(given)
    nt.fail_unless(length >= 0, RAISED)
    return length


@helper
def list_item(given: int, position: int) -> Any:
    item = _list_item(given, position)
    nt.fail_unless(item != 0, RAISED)
    return item


@cold_routine
def unboxed_complex(given: int) -> complex:
    if nt.words(given)[_TYPE] == nt.address(_COMPLEX):
        return complex(_real(given), _imaginary(given))
    nt.fail_unless(_error() == 0, RAISED)
    number = _call(_COMPLEX, "O", given)
    nt.fail_unless(number != 0, RAISED)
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
def reject_nan(has_nan: bool) -> None:
    nt.fail_unless(not has_nan, _MET_NAN)


@routine
def reject_nans(result: Any) -> None:
    elements, has_nan = nt.window(result, (0,), result.shape, (1,)), False
    for k in range(elements.shape[0]):
        has_nan |= elements[k] != elements[k]
    reject_nan(has_nan)


@cold_routine
def _free_result(capsule: int) -> None:
    free(_in_capsule(capsule, 0))


@cold_routine
def result_array(address: int, ndim: int, shape: int, dtype: int) -> Any:
    """A NumPy array that takes over the memory of a `new_result`; or 0, with an exception."""
    owner = _new_capsule(nt.words(address - HEADER)[START], 0, _free_result)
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


@cold_routine
def _raise(status: int, result: int) -> None:
    while result:
        start, result = nt.words(result - HEADER)[START], nt.words(result - HEADER)[OLDER]
        free(start)
    if not _error():
        _call(_RAISE, "L", status)


@cold_routine
def ask_python(site: int, address: int, size: int) -> None:
    """An exception in Python leaves native code as it is."""
    state = _enter()
    result = _call(_ANSWER, "LN", site, _new_view(address, size, np.int32(WRITABLE)))
    _drop(result)
    _leave(state)
    nt.fail_unless(result != 0, RAISED)


@helper
def nanoseconds() -> Any:
    time = nt.stack_words(2)
    _clock(time, np.int32(_TIME_UTC))
    return nt.words(time)[0] * 10**9 + np.int32(nt.words(time)[1])


@functools.partial(
    routine, effort=Effort.LEAST, attributes="nounwind cold memory(inaccessiblemem: readwrite)"
)
def poll_if_due(polled: int, halt: int) -> Any:
    """From the time of the last poll (0 at first) to the same again, or to -1 if the work must stop.

    LLVM is told that it touches none of the caller's memory, so that elements can stay in registers.
    """
    if halt and nt.atomic_load(halt):
        return -1
    now = nanoseconds()
    if polled == 0:
        return now
    if polled == NEVER or abs(now - polled) < _NANOSECONDS_BETWEEN_POLLS:  # The clock may be set back.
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
        context[WORK], context[POLLED] = 0, poll_if_due(context[POLLED], context[HALT])
        nt.fail_unless(context[POLLED] >= 0, RAISED)


@helper
def strip_end(start: int, stop: int, length: int, each: int) -> int:
    """Where the strip that begins at `start` ends. It counts `each` for every step of the way."""
    end = nt.choose(length > 0, min(start + length, stop), max(start + length, stop))
    spend(abs(end - start) * each)
    return end  # type: ignore[no-any-return]


@helper
def stack_limit() -> Any:
    return python_integer(_STACK_LIMIT, nt.stack_pointer())


@helper
def allowed_depth() -> Any:
    """How deeply calls may nest. It also notes where the stack ends."""
    nt.context()[STACK_LIMIT] = limit = stack_limit()
    nt.fail_unless(limit != 0, RAISED)
    return int(_recursion_limit())


@helper
def python_integer(function: int, argument: int) -> Any:
    """What a Python function of an integer gives, from any thread. It is 0 after an exception."""
    state = _enter()
    answer = _call(function, "L", argument)
    value = _as_integer(answer) if answer else 0
    _drop(answer)
    _leave(state)
    return value


@helper
def require_stack(size: int) -> None:
    nt.fail_unless(nt.stack_pointer() - size > nt.context()[STACK_LIMIT], _OUT_OF_STACK)


@helper
def enter_function(depth: int, work: int) -> None:
    """Where Python would raise `RecursionError`, it is left to do so."""
    nt.insist(depth > 0)
    require_stack(0)
    spend(work)
