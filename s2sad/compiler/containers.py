"""Python's containers and ordinary objects: what is in one, and how to make another like it."""

from __future__ import annotations

import argparse
import collections
import contextlib
import copy
import dataclasses
import enum
import functools
import operator
import sys
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

SEQUENCES = (list, tuple, collections.deque)
_PLAIN_OBJECTS = (types.SimpleNamespace, argparse.Namespace, collections.UserDict, collections.UserList)
_LIBRARIES = sys.stdlib_module_names | {"dask", "numba", "numpy", "pandas", "s2sad", "scipy", "xarray"}


def contents_of(value: Any) -> tuple[str, Sequence[Any], Sequence[Any]] | None:
    """A container's step, keys and parts, or None for anything else."""
    if isinstance(value, SEQUENCES):
        return "item", range(len(value)), value
    if isinstance(value, dict):
        return "item", list(value), list(value.values())
    if not _is_ordinary(value):
        return None
    attributes = dict(getattr(value, "__dict__", ()))
    for cls in type(value).__mro__:
        for name, slot in vars(cls).items() if "__slots__" in vars(cls) else ():
            if isinstance(slot, types.MemberDescriptorType) and hasattr(value, name):
                attributes[name] = slot.__get__(value)
    return "attribute", list(attributes), list(attributes.values())


def _is_ordinary(value: Any) -> bool:
    """Whether an object is nothing but its attributes, so that one like it can be made."""
    cls = type(value)
    if cls in _PLAIN_OBJECTS or dataclasses.is_dataclass(cls):
        return True
    if str(cls.__module__).partition(".")[0] in _LIBRARIES or isinstance(value, enum.Enum):
        return False
    return allocator(cls) in (object.__new__, types.SimpleNamespace.__new__)


def allocator(cls: type) -> Callable[[Any], Any]:
    """The built-in `__new__` under a class, which makes an instance without running the user's code."""
    allocators = (vars(base).get("__new__") for base in cls.__mro__)
    return next(new for new in allocators if isinstance(new, types.BuiltinFunctionType))


def container_like(original: Any, step: str, keys: Sequence[Any], parts: list[Any]) -> Any:
    cls = type(original)
    if cls is list:
        return parts
    if cls is dict:
        return dict(zip(keys, parts))
    if isinstance(original, tuple):
        return tuple.__new__(cls, parts)
    if step == "attribute":
        made = allocator(cls)(cls)
        for name, part in zip(keys, parts):
            if name in getattr(original, "__dict__", ()):
                vars(made)[name] = part
            else:
                object.__setattr__(made, name, part)
        return made
    made = copy.copy(original)  # Keeps a default factory, a maximum length, or a subclass's own state.
    for key, part in zip(keys, parts):
        made[key] = part
    if getattr(original, "__dict__", None) is original:
        made.__dict__ = made
    return made


def relink(tree: Any, copies: Mapping[int, Any]) -> Any:
    """Change the `copies` in place. Anything else that leads to an original is copied in its turn."""
    own, seen = {id(made) for made in copies.values()}, dict(copies)

    def visit(value: Any) -> Any:
        if type(value) in (float, int, str, np.ndarray):
            return value
        if id(value) not in seen:
            seen[id(value)] = value
            seen[id(value)] = renewed(value)
        return seen[id(value)]

    def renewed(value: Any) -> Any:
        held = _held_by_callable(value)
        step, keys, parts = ("", (), held) if held else contents_of(value) or ("", (), ())
        new = [visit(part) for part in parts]
        if all(map(operator.is_, new, parts)):
            return value
        if held:
            return _callable_like(value, new)
        if id(value) not in own:
            return container_like(value, step, keys, new)
        for key, part in zip(keys, new):
            if step == "item":
                value[key] = part
            else:
                object.__setattr__(value, key, part)
        return value

    return visit(tree)


def _held_by_callable(value: Any) -> list[Any]:
    if type(value) is types.MethodType:
        return [value.__self__]
    if type(value) is functools.partial:
        return [value.func, value.args, value.keywords]
    if type(value) is types.FunctionType:
        return [value.__defaults__, *(value.__closure__ or ())]
    with contextlib.suppress(ValueError):
        return [value.cell_contents] if type(value) is types.CellType else []
    return []


def _callable_like(value: Any, held: list[Any]) -> Any:
    if type(value) is types.MethodType:
        return types.MethodType(value.__func__, *held)
    if type(value) is functools.partial:
        return functools.partial(held[0], *held[1], **held[2])
    if type(value) is types.CellType:
        return types.CellType(*held)
    made = types.FunctionType(value.__code__, value.__globals__, value.__name__, held[0], tuple(held[1:]))
    made.__kwdefaults__ = value.__kwdefaults__
    vars(made).update(vars(value))
    return made
