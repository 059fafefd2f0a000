"""Find the active values that some code could reach, before it runs unseen."""

from __future__ import annotations

import gc
import weakref
from collections.abc import Container, Iterable, Iterator
from types import BuiltinFunctionType, CodeType, FrameType, FunctionType, ModuleType, TracebackType
from typing import Any

import numpy as np

from s2sad.syntax.source import is_library
from s2sad.taping.introspection import Boundary, is_library_module, names_in
from s2sad.taping.tape.table import INEXACT, NUMBERS, Table

_EMPTY = (NUMBERS - INEXACT) | {
    str, bytes, type(None), range, type(...), np.ufunc, CodeType, FrameType, TracebackType
}  # fmt: skip


def active_values(table: Table, roots: Iterable[Any], texts: Container[int] = ()) -> Iterator[Any]:
    """Follow containers, attributes, closures, and the globals that the user's functions name.

    `texts` are the identities of strings and bytes that are to count as active too.
    """
    if not table.numbers and not table.arrays:
        return
    pending = list(roots)
    seen: dict[int, Any] = {}
    while pending:
        value = pending.pop()
        cls = type(value)
        if texts and id(value) in texts:
            yield value
        if cls in _EMPTY or (cls in INEXACT and id(value) not in table.numbers) or id(value) in seen:
            continue
        seen[id(value)] = value
        if cls in INEXACT or (isinstance(value, np.ndarray) and table.has_array(value)):
            yield value
        elif cls is list or cls is tuple:
            pending += value
        elif cls is dict:  # From Python 3.13 the collector does not see into an instance's `__dict__`.
            pending += [*value, *value.values()]
        elif cls is not np.ndarray or value.dtype.hasobject:
            pending += _parts(value)


def _parts(value: Any) -> Iterable[Any]:
    if isinstance(value, (Boundary, ModuleType)):
        return ()
    if isinstance(value, FunctionType):
        own = (value.__closure__, value.__defaults__, value.__kwdefaults__, value.__dict__)
        return own if is_library(value.__code__) else (*own, *_globals_named(value))
    if isinstance(value, type):
        return () if is_library_module(value.__module__) else (*vars(value).values(), *value.__bases__)
    if isinstance(value, BuiltinFunctionType):
        return (value.__self__,)
    if isinstance(value, weakref.ref):
        return (value(),)
    # NumPy's objects hide what they hold from the garbage collector.
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        return value.ravel().tolist()
    if isinstance(value, (np.flatiter, np.void)):
        return (value.base,)
    if isinstance(value, memoryview):
        return (value.obj,)
    if isinstance(value, np.nditer):
        return value.operands
    if isinstance(value, np.broadcast):
        return value.iters
    return gc.get_referents(value)


def _globals_named(function: FunctionType) -> Iterator[Any]:
    names = names_in(function.__code__)
    namespaces, seen = [function.__globals__], set()
    while namespaces:
        namespace = namespaces.pop()
        for value in [namespace[name] for name in names if name in namespace]:
            if not isinstance(value, ModuleType):
                yield value
            elif value not in seen and not is_library_module(value.__name__):
                seen.add(value)
                namespaces.append(vars(value))
