"""An `@njit` function is differentiated as its source reads. This finds where Numba reads it otherwise.

Numba keeps the values that globals had when it compiled, and draws from a generator of its own.
For its integers, which wrap at 64 bits, see `calling/overflow.py`.
"""

from __future__ import annotations

import dis
import functools
import inspect
import random
import weakref
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError

_MISSING = object()
_SHARED_GENERATORS = (np.random.mtrand._rand, random.random.__self__)  # type: ignore[attr-defined]
_checked: weakref.WeakKeyDictionary[Any, tuple[int, list[tuple[str, Any]]]] = weakref.WeakKeyDictionary()
"""For a function that had no difference, how many signatures it had and what its globals were."""


def difference(jitted: Any) -> UnsupportedError | None:
    """Why the function's source does not say what a call of it computes now, if that can be seen."""
    function = jitted.py_func
    count, values = _checked.get(jitted, (None, ()))
    if count == len(jitted.overloads) and all(_value_of(function, name) is value for name, value in values):
        return None
    found = _difference(jitted)
    if found is None:
        names = {path[0] for path, _ in _dotted_names(function.__code__)}
        _checked[jitted] = len(jitted.overloads), [(name, _value_of(function, name)) for name in names]
    return found


def _difference(jitted: Any) -> UnsupportedError | None:
    function = jitted.py_func
    name, code = function.__name__, function.__code__
    paths = _dotted_names(code)
    for overload in list(jitted.overloads.values()):
        for variable, frozen, line in _frozen(overload):
            if any(path[0] == variable for path, _ in paths) and not _is_same(
                frozen, _value_of(function, variable)
            ):
                return UnsupportedError(
                    f"`{variable}` has changed since Numba compiled {name}, which still uses the old value "
                    f"at {code.co_filename}:{line}.",
                    f"Pass it as an argument, or call {name}.recompile().",
                )
    for (variable, *attributes), line in paths:
        found = _value_of(function, variable)
        for attribute in attributes:
            found = vars(found).get(attribute) if isinstance(found, ModuleType) else None
        if inspect.isroutine(found) and _draws(found):
            return UnsupportedError(
                f"{name} draws from Numba's own generator at {code.co_filename}:{line}, which its derivative "
                "cannot do.",
                "Pass it a np.random.Generator and draw from that, or pass it the random numbers.",
            )
    return None


def _draws(function: Any) -> bool:
    owner = getattr(function, "__self__", None)
    by_hand = (np.random.seed, np.random.sample, np.random.ranf)
    return any(owner is shared for shared in _SHARED_GENERATORS) or any(function is each for each in by_hand)


def _frozen(overload: Any) -> list[tuple[str, Any, int]]:
    """The globals and captured variables in Numba's intermediate form. Code from its disk cache has none."""
    blocks = getattr(getattr(overload, "type_annotation", None), "blocks", {})
    sources = (getattr(statement, "value", None) for block in blocks.values() for statement in block.body)
    read = (x for x in sources if x is not None and type(x).__name__ in ("Global", "FreeVar"))
    return [(x.name, x.value, x.loc.line) for x in read]


def _value_of(function: FunctionType, name: str) -> Any:
    code = function.__code__
    if name not in code.co_freevars:
        return function.__globals__.get(name, _MISSING)
    try:
        return (function.__closure__ or ())[code.co_freevars.index(name)].cell_contents
    except ValueError:
        return _MISSING


def _is_same(frozen: Any, now: Any) -> bool:
    if now is frozen or now is _MISSING:  # A built-in.
        return True
    if isinstance(frozen, (int, float, complex, str, np.generic, np.ndarray)):
        is_inexact = np.asarray(frozen).dtype.kind in "fc"
        return type(now) is type(frozen) and np.array_equal(frozen, now, equal_nan=is_inexact)
    if isinstance(frozen, tuple):
        return type(now) is type(frozen) and len(now) == len(frozen) and all(map(_is_same, frozen, now))
    old, new = (getattr(getattr(each, "py_func", None), "__code__", None) for each in (frozen, now))
    return old is not None and old == new


@functools.lru_cache(maxsize=1024)
def _dotted_names(code: CodeType) -> list[tuple[list[str], int]]:
    """Each global or captured variable that is read, with its attributes: `["np", "random", "rand"]`."""
    found: list[tuple[list[str], int]] = []
    path: list[str] = []
    for instruction in _instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            path = [instruction.argval]
            found.append((path, (instruction.positions and instruction.positions.lineno) or 0))
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            path.append(instruction.argval)
        elif instruction.opname != "EXTENDED_ARG":
            path = []
    return found


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
