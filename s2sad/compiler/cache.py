"""The code made so far in this process, by function and request, then by the guards that it runs under."""

from __future__ import annotations

import contextvars
import functools
import os
import threading
from collections.abc import Callable, Hashable, Sequence
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import Any

import numpy as np

from s2sad.compiler.pipeline import Compiled, Dispatched, Request, compile_call
from s2sad.limits import in_large_frame
from s2sad.progress import showing_progress

MAX_FUNCTIONS = 512
MAX_VARIANTS = 32

Variant = Compiled | Dispatched


class Shortcuts(list[Callable[..., Any]]):
    """The generated ways through one derivative's calls, newest first: see `api/repeating/shortcuts.py`."""

    misses = 0


class _Entry(dict[Request, tuple[Variant, ...]]):
    """All that is kept for one function."""

    def __init__(self) -> None:
        self.shortcuts: dict[Hashable, Shortcuts] = {}


_variants: dict[Hashable, _Entry] = {}
_lock = threading.RLock()

Specialised = tuple[Any, Sequence[Any], dict[str, Any], Request, Variant, tuple[Any, ...]]
observed: contextvars.ContextVar[list[Specialised] | None] = contextvars.ContextVar("observed", default=None)
"""For `explain`: a list that gets the arguments and the results of each `specialise`."""


def shortcuts_of(callee: Any, derivative: Hashable) -> Shortcuts:
    """`derivative` stands for the operator and its options."""
    family = family_of(callee)
    try:
        return _variants[family].shortcuts[derivative]
    except KeyError:
        return _variants.setdefault(family, _Entry()).shortcuts.setdefault(derivative, Shortcuts())


def specialise(
    callee: Any, args: Sequence[Any], kwargs: dict[str, Any], request: Request
) -> tuple[Variant, tuple[Any, ...]]:
    """The code for this call, compiled if need be, and its inputs."""
    found = _specialised(callee, args, kwargs, request)
    if (seen := observed.get()) is not None:
        seen.append((callee, args, kwargs, request, *found))
    return found


def _specialised(
    callee: Any, args: Sequence[Any], kwargs: dict[str, Any], request: Request
) -> tuple[Variant, tuple[Any, ...]]:
    family = family_of(callee)
    found = _find(family, request, callee, args, kwargs)
    if found is not None:
        return found
    with _lock:
        found = _find(family, request, callee, args, kwargs)  # Another thread may have compiled it meanwhile.
        if found is not None:
            return found
        with showing_progress(f"compiling {getattr(callee, '__name__', type(callee).__name__)}"):
            variant = in_large_frame(compile_call, callee, args, kwargs, request, guessing=True)
        entry = _variants[family] = _variants.pop(family, _Entry())
        current = [old for old in entry.get(request, ()) if old.generation == variant.generation]
        entry[request] = (variant, *current[: MAX_VARIANTS - 1])
        for oldest in [*_variants][:-MAX_FUNCTIONS]:
            del _variants[oldest]
    inputs = variant.bind(callee, args, kwargs)
    if inputs is None:
        reason = RuntimeError("what it reads changes from one look to the next")
        return Dispatched(variant.bind, variant.generation, reason), ()
    return variant, inputs


def _find(
    family: Hashable, request: Request, callee: Any, args: Sequence[Any], kwargs: dict[str, Any]
) -> tuple[Variant, tuple[Any, ...]] | None:
    entry = _variants.get(family)
    for variant in entry.get(request, ()) if entry else ():
        inputs = variant.bind(callee, args, kwargs)
        if inputs is not None:
            return variant, inputs
    return None


def family_of(callee: Any) -> Hashable:
    """What callees that may share code have in common. The guards decide whether they do."""
    if isinstance(callee, FunctionType):
        wrapped = vars(callee).get("__wrapped__")  # One decorator's code serves many functions.
        return callee.__code__, wrapped and getattr(wrapped, "__code__", None)
    if isinstance(callee, MethodType):
        return family_of(callee.__func__)
    if isinstance(callee, functools.partial):
        return family_of(callee.func)
    if isinstance(callee, (np.ufunc, BuiltinFunctionType, type)):
        return id(callee)
    wrapped = getattr(callee, "__dict__", {}).get("__wrapped__")
    return id(type(callee)), None if wrapped is None else family_of(wrapped)


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):  # The thread that held the lock does not exist in the child.
    os.register_at_fork(after_in_child=_renew_lock)
