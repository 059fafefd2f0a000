"""Nested arguments and results as flat vectors, so that each reference method only handles vectors."""

from __future__ import annotations

import copy
import dataclasses
import inspect
import numbers
import sys
import types
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from s2sad.errors import ArgumentError, DifferentiationError

Vector = NDArray[Any]
Wrt = int | str | tuple[int | str, ...]

_WITHOUT_RESOLVING: dict[str, Any] = {}
if sys.version_info >= (3, 14):  # An annotation may name what only a type checker imports.
    from annotationlib import Format

    _WITHOUT_RESOLVING["annotation_format"] = Format.FORWARDREF


class NotApplicable(DifferentiationError):
    """A reference method cannot give this function's derivative."""


def _fields(item: Any) -> dict[str, Any] | None:
    """The attributes of a plain object; None for anything else."""
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    if inspect.isroutine(item) or isinstance(item, (type, types.ModuleType)) or hasattr(item, "__array__"):
        return None
    slots = [name for kind in type(item).__mro__ for name in vars(kind).get("__slots__", ())]
    found = {name: getattr(item, name) for name in slots if not name.startswith("__") and hasattr(item, name)}
    return {**found, **getattr(item, "__dict__", {})} or None


def _is_variable(item: Any, integers: bool) -> bool:
    if isinstance(item, (np.ndarray, np.generic)):
        return item.dtype.kind in ("fciu" if integers else "fc")
    return isinstance(item, (float, complex)) or (integers and type(item) is int)


def map_variables(
    change: Callable[[Any, Any], Any],
    like: Any,
    tree: Any,
    constant: Callable[[Any], Any] = lambda item: item,
    integers: bool = True,
) -> Any:
    """Rebuild `like` with `change(leaf, the same place in tree)` for each leaf that can carry a derivative.

    Integers are such leaves, except inside a dict or an object.
    """

    def inside(part: Any, other: Any, integers: bool) -> Any:
        return map_variables(change, part, other, constant, integers)

    if _is_variable(like, integers):
        return change(like, tree)
    if isinstance(like, (list, tuple)):
        items = [inside(part, other, integers) for part, other in zip(like, tree, strict=True)]
        return type(like)(*items) if hasattr(like, "_fields") else type(like)(items)
    if isinstance(like, dict):
        rebuilt = copy.copy(like)
        rebuilt.update({key: inside(part, tree[key], False) for key, part in like.items()})
        return rebuilt
    if isinstance(like, numbers.Number) or (fields := _fields(like)) is None:
        return constant(like)
    rebuilt = copy.copy(like)
    for name, part in fields.items():
        object.__setattr__(rebuilt, name, inside(part, getattr(tree, name, None), False))
    return rebuilt


def leaves(tree: Any, like: Any = None) -> list[Any]:
    """What `tree` holds in the places where `like` (by default `tree`) can carry a derivative."""
    found: list[Any] = []
    map_variables(lambda _, leaf: found.append(leaf), tree if like is None else like, tree)
    return found


def flatten(tree: Any, like: Any = None) -> Vector:
    return np.concatenate([np.zeros(0), *map(np.ravel, leaves(tree, like))])


def unflatten(vector: Vector, like: Any, *, derivative: bool = False) -> Any:
    """The inverse of `flatten`.

    A derivative has None in the place of constants. Further axes of `vector` come first in each leaf.
    """
    start = 0

    def take(leaf: Any, _: Any) -> Any:
        nonlocal start
        part = vector[start : start + np.size(leaf)]
        start += len(part)
        if vector.ndim > 1:
            return np.moveaxis(part, 0, -1).reshape(vector.shape[1:] + np.shape(leaf)).copy()
        if not isinstance(leaf, np.ndarray):
            return part[0] if isinstance(leaf, np.generic) else part.item()
        # The layout decides whether a reshape is a view, and so what the function computes.
        array = np.empty_like(leaf, dtype=vector.dtype)
        array[...] = part.reshape(leaf.shape)
        return array

    return map_variables(take, like, like, (lambda _: None) if derivative else (lambda item: item))


def duplicate(args: Sequence[Any]) -> list[Any]:
    """Copies of the arguments, for a function that may write to them or draw from them."""
    memo: dict[int, Any] = {}

    def one(item: Any) -> Any:
        try:
            return copy.deepcopy(item, memo)
        except TypeError:  # It holds a module, a file or a lock.
            return map_variables(lambda leaf, _: copy.copy(leaf), item, item)

    return [one(item) for item in args]


class VectorFunction:
    """`f` near `args`, as a map from the real numbers in the chosen arguments to those in its result."""

    def __init__(self, f: Callable[..., Any], args: Sequence[Any], wrt: Wrt) -> None:
        self.f = f
        self.args = list(args)
        self.several = isinstance(wrt, tuple)
        self.positions = tuple(map(self._position, wrt if isinstance(wrt, tuple) else (wrt,)))
        self.chosen = tuple(self.args[position] for position in self.positions)
        self.point = flatten(self.chosen)
        self.result = f(*self.arguments(self.point))
        self.value = flatten(self.result)
        if not leaves(self.chosen):
            raise ArgumentError(f"wrt={wrt!r} chooses no numbers")
        if not leaves(self.result):
            raise ArgumentError(f"the function returned {self.result!r}, which holds no numbers")
        if np.iscomplexobj(self.point) or np.iscomplexobj(self.value):
            raise NotApplicable(
                "the reference methods take real arguments and real results",
                "Wrap the function so that it takes and returns real and imaginary parts.",
            )

    def _position(self, chosen: int | str) -> int:
        if isinstance(chosen, int):
            if not -len(self.args) <= chosen < len(self.args):
                raise ArgumentError(f"wrt={chosen}, but {len(self.args)} arguments were given")
            return chosen % len(self.args)
        signature = inspect.signature(self.f, **_WITHOUT_RESOLVING)
        bound = signature.bind(*self.args)
        bound.apply_defaults()
        names = list(signature.parameters)[: len(bound.args)]
        if chosen not in names:
            raise ArgumentError(f"wrt={chosen!r} is not one of the positional parameters {names}")
        self.args = list(bound.args)
        return names.index(chosen)

    def arguments(self, point: Vector) -> list[Any]:
        """Fresh arguments, whose chosen numbers are those of `point`."""
        args = duplicate(self.args)
        for position, moved in zip(self.positions, unflatten(point, [args[i] for i in self.positions])):
            args[position] = moved
        return args

    def __call__(self, point: Vector) -> Vector:
        return flatten(self.f(*self.arguments(point)), self.result)

    def arrange(self, columns: Sequence[Vector] | Vector) -> Any:
        """A Jacobian, given by columns, as the result's structure holding the arguments' structure."""
        matrix = np.reshape(columns, (self.point.size, self.value.size))
        start = 0

        def block(leaf: Any, _: Any) -> Any:
            nonlocal start
            part = matrix[:, start : start + np.size(leaf)].reshape(self.point.shape + np.shape(leaf))
            start += np.size(leaf)
            return unflatten(part, self.chosen if self.several else self.chosen[0], derivative=True)

        return map_variables(block, self.result, self.result, lambda _: None)
