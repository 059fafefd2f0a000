"""What some code can reach, found in an order that depends only on how the objects are linked."""

from __future__ import annotations

import collections
import functools
import gc
import random
import weakref
from array import array as packed_array
from collections.abc import Container, Iterable, Iterator
from types import (
    BuiltinFunctionType,
    CellType,
    CodeType,
    FrameType,
    FunctionType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    TracebackType,
)
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import arrays_in, is_table
from s2sad.rules import registry
from s2sad.taping.introspection import Boundary, names_in
from s2sad.taping.replay.effects import (
    is_library,
    is_outside_call,
    is_outside_class,
    is_outside_module,
    leads_outside,
    remembered,
)
from s2sad.taping.tape.table import INEXACT, NUMBERS, is_inexact_array, repeats_elements

MISSING: Any = Boundary()
GENERATORS = (np.random.RandomState, np.random.BitGenerator, random.Random)
SEQUENCES = (list, collections.deque, set, bytearray, packed_array)
BYTES_AN_OBJECT = 256
ATOMS = (NUMBERS - INEXACT) | {
    str, bytes, type(None), range, type(...), np.ufunc, CodeType, FrameType, TracebackType
}  # fmt: skip
_WRAPPED = ("function", "inverse", "py_func")
_VIEWS: tuple[type, ...] = (
    *(MethodType, functools.partial, MappingProxyType, property, staticmethod, classmethod, slice, frozenset),
    *(type({}.keys()), type({}.values()), type({}.items()), memoryview),
)


def global_generators() -> list[Any]:
    return [np.random.normal.__self__, random.random.__self__]  # type: ignore[attr-defined]


@remembered
def slots_of(cls: type) -> list[Any]:
    bases = [base for base in cls.__mro__ if "__slots__" in vars(base)]
    return [each for base in bases for each in vars(base).values() if type(each) is MemberDescriptorType]


def slot_value(slot: Any, owner: Any) -> Any:
    try:
        return slot.__get__(owner)
    except AttributeError:
        return MISSING


def cell_value(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return MISSING


@remembered
def _names(code: CodeType) -> list[str]:
    return sorted(name for name in names_in(code) if name.isidentifier() and not name.startswith("__"))


def globals_of(function: FunctionType) -> list[tuple[dict[str, Any], str]]:
    """The places, in its own module and the user's modules that it names, which a function may use."""
    names, namespaces = _names(function.__code__), [function.__globals__]
    for namespace in namespaces:
        for module in [each for name in names if isinstance(each := namespace.get(name), ModuleType)]:
            if _is_users(module.__name__) and all(vars(module) is not known for known in namespaces):
                namespaces.append(vars(module))
    return [(namespace, name) for namespace in namespaces for name in names]


def _is_users(module: Any) -> bool:
    return not is_library(module) and not is_outside_module(module)


class Reachable:
    """The walk stops at objects whose identities are `known`."""

    def __init__(self, roots: Iterable[Any], known: Container[int] = ()) -> None:
        self.holders: list[Any] = []
        """The objects whose contents can change."""
        self.leaves: list[Any] = []
        """Each floating-point number and array, as often as it is held."""
        self.iterators: list[Any] = []
        self.outside: list[Any] = []
        """Files, loggers and the like, and the modules and functions that lead to them."""
        self.weight = 0
        """About the bytes of a snapshot."""
        pending, seen = list(roots)[::-1], {}
        while pending:
            value = pending.pop()
            cls = type(value)
            self.weight += 16
            if cls in ATOMS or id(value) in known:
                continue
            if cls in INEXACT or is_inexact_array(value):
                self.leaves.append(value)
                self.weight += BYTES_AN_OBJECT
            elif cls is not list and cls is not tuple and cls is not dict:
                self.leaves += [value] if isinstance(value, (float, complex)) else arrays_in(value).values()
            if cls is tuple:
                pending += value[::-1]
            elif cls not in INEXACT and id(value) not in seen:
                seen[id(value)] = value
                self.weight += BYTES_AN_OBJECT
                pending += list(self._parts(value))[::-1]

    def _parts(self, value: Any) -> Iterable[Any]:
        cls: Any = type(value)
        if cls is list or cls is dict:
            self.holders.append(value)
            return value if cls is list else (*value, *value.values())
        if cls is CellType:
            self.holders.append(value)
            return [cell_value(value)]
        if isinstance(value, Boundary):
            return ()
        if leads_outside(value):
            self.outside.append(value)
        if cls is FunctionType:
            return self._of_function(value)
        if isinstance(value, ModuleType) or is_outside_class(cls):
            return ()
        if isinstance(value, type):
            if not _is_users(value.__module__):
                return ()
            self.holders.append(value)
            return (*vars(value).values(), *value.__bases__)
        if isinstance(value, np.ndarray):
            return self._of_array(value)
        if isinstance(value, GENERATORS) or is_table(value):
            self.holders.append(value)
            self.weight += 8 * value.size if is_table(value) else 0
            return ()
        return self._of_object(value)

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        module = function.__globals__.get("__name__")
        if is_outside_call(function):
            return
        yield from (function.__closure__, function.__defaults__, function.__kwdefaults__)
        rule = registry.find(function)
        if rule is not None and rule.custom:
            yield from (rule.jvp, rule.vjp)
        if not is_library(module):
            self.holders.append(function)
            yield function.__dict__
            yield from (namespace.get(name) for namespace, name in globals_of(function))

    def _of_array(self, array: Any) -> Iterator[Any]:
        if array.flags.writeable and not repeats_elements(array):
            self.holders.append(array)
            self.weight += array.nbytes
        else:  # It changes only through the array that it is a view of.
            base = array.base
            yield base if isinstance(base, np.ndarray) else getattr(base, "base", None)
        if array.dtype == object:
            yield from array.ravel().tolist()
        yield getattr(array, "__dict__", None)

    def _of_object(self, value: Any) -> Iterator[Any]:
        cls: Any = type(value)
        if isinstance(value, np.random.Generator):
            yield value.bit_generator
        elif isinstance(value, BuiltinFunctionType):
            yield value.__self__
        elif isinstance(value, weakref.ref):
            yield value()
        elif isinstance(value, _VIEWS):
            yield from gc.get_referents(value)
        elif cls.__module__.startswith(("s2sad.api", "numba.")):  # All else in them is a cache.
            yield from (vars(value).get(name) for name in _WRAPPED if hasattr(value, "__dict__"))
        elif isinstance(value, Iterator) and not hasattr(cls.__next__, "__code__"):
            self.iterators.append(value)
        else:
            if isinstance(value, (dict, *SEQUENCES)) or slots_of(cls):
                self.holders.append(value)
            if isinstance(value, dict):
                yield from (*dict.keys(value), *dict.values(value))
            elif isinstance(value, (list, tuple, set, collections.deque)):
                yield from next(base for base in cls.__mro__ if is_library(base.__module__)).__iter__(value)
            yield from (slot_value(slot, value) for slot in slots_of(cls))
            yield from (cls, object.__getattribute__(value, "__dict__") if cls.__dictoffset__ else None)


def behind(iterable: Any) -> list[Any]:
    """The objects that an iterable leads to, through any iterators and progress bars."""
    found: dict[int, Any] = {}
    roots = [iterable]
    while roots:
        reach = Reachable(roots, found)
        found.update((id(each), each) for each in (*reach.holders, *reach.iterators, *reach.outside))
        roots = [part for each in reach.iterators for part in gc.get_referents(each)]
        roots += [vars(each).get("iterable") for each in reach.outside if hasattr(each, "__dict__")]
    return list(found.values())
