"""Find the active values that some code could reach, before it runs unseen."""

from __future__ import annotations

import datetime
import dis
import fractions
import functools
import gc
import logging
import math
import weakref
from collections.abc import Callable, Container, Iterable, Iterator
from types import (
    BuiltinFunctionType,
    CodeType,
    FrameType,
    FunctionType,
    GeneratorType,
    ModuleType,
    TracebackType,
)
from typing import Any

import numpy as np

from s2sad.syntax.source import is_library
from s2sad.taping.introspection import Boundary, is_installed, is_library_module, names_in
from s2sad.taping.rewrite.operations import PREFIX
from s2sad.taping.tape.table import INEXACT, NUMBERS, Table

_EMPTY = (NUMBERS - INEXACT) | {
    str, bytes, type(None), range, type(...), np.ufunc, CodeType, FrameType, TracebackType,
    datetime.date, datetime.timedelta, fractions.Fraction,
}  # fmt: skip
_FINDING_BY_NAME = frozenset(
    """globals eval exec modules __import__ import_module __globals__ __subclasses__ _getframe currentframe
    gc ctypes inspect""".split()  # noqa: SIM905
)


def active_values(
    table: Table, roots: Iterable[Any], texts: Container[int] = (), budget: float = math.inf
) -> Iterator[Any]:
    """Follow containers, attributes, closures, and the globals that the user's functions name.

    `texts` are the identities of strings and bytes that are to count as active too. After looking at `budget`
    values it gives None, for "perhaps more", and stops.
    """
    if not table.numbers and not table.arrays:
        return
    pending = list(roots)
    seen: dict[int, Any] = {}
    for value in pending:  # Nearest first, so that an answer of yes comes early.
        cls = type(value)
        if len(pending) > budget:
            yield None
            return
        if texts and id(value) in texts:
            yield value
        if cls in _EMPTY or (cls in INEXACT and id(value) not in table.numbers) or id(value) in seen:
            continue
        seen[id(value)] = value
        if id(value) in table.numbers or (issubclass(cls, np.ndarray) and table.has_array(value)):
            yield value
        elif cls is list or cls is tuple:
            pending += value
        elif cls is dict:  # From Python 3.13 the collector does not see into an instance's `__dict__`.
            pending += [*value, *value.values()]
        elif cls is not np.ndarray or value.dtype.hasobject:
            pending += _parts(value, table)


def _parts(value: Any, table: Table) -> Iterable[Any]:
    if not issubclass(type(value), type):
        cls: Any = type(value)
        return _parts_reader(cls)(value)
    # Like an installed package's globals, its classes are taken to hold only what is assigned to them.
    if value not in table.assigned_classes and is_installed(value.__module__):
        return value.__bases__ if table.assigned_classes else ()
    return (*vars(value).values(), *value.__bases__)


@functools.lru_cache(maxsize=4096)
def _parts_reader(cls: type) -> Callable[[Any], Iterable[Any]]:
    package = str(cls.__module__).partition(".")[0]
    if package == "numba":  # All else in them is the compiler's.
        return lambda value: map(getattr(value, "__dict__", {}).get, ("py_func", "_dispatcher"))
    # An annotation leads to all that its caches have met, and a generator to its module.
    if package == "typing" or str(cls.__module__).startswith("numpy.random"):
        return lambda value: ()
    if cls.__name__ == "cython_function_or_method":  # It leads to its module's globals.
        return lambda value: () if is_library_module(value.__module__) else gc.get_referents(value)
    if package == "pandas" and cls.__name__ in ("Series", "DataFrame"):
        return _of_table
    return next((read for base, read in _READERS.items() if issubclass(cls, base)), gc.get_referents)


def _added_cells(function: FunctionType) -> set[int]:
    """Those of rewritten code that lead to the session's tables, and so to all code compiled so far."""
    pairs = zip(function.__code__.co_freevars, function.__closure__ or ())
    return {id(cell) for name, cell in pairs if name.startswith(PREFIX)}


def _of_generator(generator: GeneratorType[Any, Any, Any]) -> Iterable[Any]:
    parts = gc.get_referents(generator)
    own = (x for x in parts if type(x) is FunctionType and x.__code__ is generator.gi_code)
    added = set[int]().union(*map(_added_cells, own))
    return [part for part in parts if id(part) not in added]


def _of_function(function: FunctionType) -> Iterable[Any]:
    cells: Any = function.__closure__
    if cells and (added := _added_cells(function)):
        cells = [cell for cell in cells if id(cell) not in added]
    own = (cells, function.__defaults__, function.__kwdefaults__, function.__dict__)
    return own if is_library(function.__code__) else (*own, *_globals_named(function))


def _of_table(table: Any) -> Iterable[Any]:
    """Its numbers, without the many caches beside them."""
    try:
        labels = [axis for axis in table._mgr.axes if axis.dtype.kind in "fcO"]
        return [
            *(block.values for block in table._mgr.blocks),
            *(axis._values for axis in labels),
            table._attrs,
        ]
    except AttributeError:
        return gc.get_referents(table)


def _of_array(array: Any) -> Iterable[Any]:
    return array.ravel().tolist() if array.dtype.hasobject else gc.get_referents(array)


def _behind_proxy(proxy: Any) -> Iterable[Any]:
    try:
        return (proxy.__repr__.__self__,)
    except (ReferenceError, AttributeError):
        return ()


_READERS: dict[Any, Callable[[Any], Iterable[Any]]] = {
    (Boundary, ModuleType, logging.Logger, np.dtype): lambda value: (),
    FunctionType: _of_function,
    GeneratorType: _of_generator,
    BuiltinFunctionType: lambda function: (function.__self__,),
    weakref.ref: lambda reference: (reference(),),
    weakref.ProxyTypes: _behind_proxy,
    # NumPy's objects hide what they hold from the garbage collector.
    np.ndarray: _of_array,
    (np.flatiter, np.void): lambda value: (value.base,),
    memoryview: lambda view: (view.obj,),
    np.nditer: lambda iterator: iterator.operands,
    np.broadcast: lambda iterator: iterator.iters,
}


def is_sealed_off(table: Table, roots: Iterable[Any], budget: float) -> bool:
    """Whether a look at `budget` values makes it certain that these lead to no active value or argument.

    It assumes nothing of an installed package, and gives up on code that can find things by their names.
    """
    pending = list(roots)
    seen: dict[int, Any] = {}
    for value in pending:
        cls = type(value)
        if id(value) in table.numbers or len(pending) > budget:
            return False
        if cls in _EMPTY or cls in INEXACT or id(value) in seen:
            continue
        seen[id(value)] = value
        if issubclass(cls, np.ndarray) and (table.has_array(value) or table.is_proxied(value)):
            return False
        if cls is FunctionType and not is_library_module(value.__globals__.get("__name__")):
            if not _FINDING_BY_NAME.isdisjoint(names_in(value.__code__)) or _imports(value.__code__):
                return False
            pending += map(value.__globals__.get, names_in(value.__code__))
        elif issubclass(cls, type) and not is_library_module(value.__module__):
            pending += [*vars(value).values(), *value.__bases__]
        elif issubclass(cls, ModuleType) and not is_library_module(value.__name__):
            pending += [each for name, each in vars(value).items() if not name.startswith("__")]
        elif issubclass(cls, (Boundary, GeneratorType)):
            return False
        pending += [*value, *value.values()] if cls is dict else _parts(value, table)
    return True


@functools.lru_cache(maxsize=4096)
def _imports(code: CodeType) -> bool:
    """Whether it imports anything but the core libraries."""
    modules = (step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME")
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return not all(map(is_library_module, modules)) or any(map(_imports, inner))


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
