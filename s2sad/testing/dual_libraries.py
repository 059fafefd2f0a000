"""Stand-ins for the functions of `math` and NumPy that take duals, and make arrays that can hold them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.testing.dual import ELEMENTARY, Dual, elementary, on_objects, primal


class _FloatType(type):
    def __instancecheck__(cls, item: Any) -> bool:
        return isinstance(primal(item), float)


class Float(metaclass=_FloatType):
    """Stands in for `float`. As a dtype NumPy reads it as `object`, like any class that it does not know."""

    def __new__(cls, x: Any = 0.0) -> Any:
        x = x.item() if isinstance(x, np.ndarray) else x
        return x if isinstance(x, Dual) else float(x)


def boxed(item: Any) -> Any:
    """A float array as an object array, into which duals can be written."""
    if type(item) is tuple:
        return tuple(map(boxed, item))
    return item.astype(object) if type(item) is np.ndarray and item.dtype == float else item


def _holds_duals(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.dtype == object and any(isinstance(entry, Dual) for entry in item.flat)
    return any(map(_holds_duals, item)) if isinstance(item, (list, tuple)) else isinstance(item, Dual)


def _unboxed(item: Any) -> Any:
    if isinstance(item, np.ndarray) and item.dtype == object:
        return np.array([primal(entry) for entry in item.flat], float).reshape(item.shape)
    if type(item) in (list, tuple):
        return type(item)(map(_unboxed, item))
    return float if item is Float else primal(item)


def _on_values(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    return boxed(function(*_unboxed(args), **{name: _unboxed(option) for name, option in options.items()}))


def math_stand_in(function: Callable[..., Any]) -> Callable[..., Any]:
    name = function.__name__
    if function is math.fsum:
        return sum
    if function in (math.isnan, math.isinf, math.isfinite, math.isclose):
        return functools.partial(_on_values, function)
    name = "power" if name == "pow" else "arc" + name[1:] if "arc" + name[1:] in ELEMENTARY else name
    if name not in ELEMENTARY or function is math.remainder:
        return function

    def call(*operands: Any) -> Any:
        value = function(*map(primal, operands))  # Raises outside the domain, where NumPy would not.
        if not _holds_duals(operands):
            return value
        if name == "log" and len(operands) == 2:
            return np.log(operands[0]) / np.log(operands[1])
        if name == "hypot":
            return functools.reduce(np.hypot, operands, 0.0)
        return elementary(name, *operands)

    return call


class _Ufunc:
    def __init__(self, ufunc: np.ufunc) -> None:
        self._ufunc = ufunc

    def __call__(self, *args: Any, **options: Any) -> Any:
        if "out" in options or len(args) > self._ufunc.nin or _holds_duals(args):
            return boxed(on_objects(self._ufunc)(*args, **options))
        return _on_values(self._ufunc, *args, **options)

    def __getattr__(self, method: str) -> Any:
        return getattr(on_objects(self._ufunc), method)


def numpy_stand_in(function: Callable[..., Any]) -> Callable[..., Any]:
    if function in _LOOK_AT_VALUES_ONLY:
        return functools.partial(_on_values, function)
    if isinstance(function, np.ufunc):
        return _Ufunc(function)
    replacement = _REPLACEMENTS.get(function, function)

    def call(*args: Any, **options: Any) -> Any:
        if _holds_duals([*args, *options.values()]):
            return boxed(replacement(*args, **options))
        try:
            return boxed(function(*args, **options))  # As they are, if possible: it may return a view.
        except (TypeError, ValueError, AttributeError):
            return _on_values(function, *args, **options)

    return call


def _extreme(pick: Callable[..., Any], array: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    """The mean of the elements that tie for the extreme."""
    values = _unboxed(np.asarray(array))
    ties = values == pick(values, axis, keepdims=True)
    return np.sum(np.where(ties, array, 0.0), axis, keepdims=keepdims) / ties.sum(axis, keepdims=keepdims)


def _eliminate(matrix: Any, right: Any) -> tuple[Any, Any]:
    """Gauss-Jordan elimination with row pivoting: the determinant, and the solution for `right`."""
    size, columns = np.shape(matrix)
    if size != columns:
        raise ValueError("the matrix is not square")
    rows = np.column_stack([matrix, right]).astype(object)
    determinant = 1.0
    for k in range(size):
        best = k + int(np.argmax(np.abs(_unboxed(rows[k:, k]))))
        if best != k:
            rows[[k, best]] = rows[[best, k]]
            determinant = -determinant
        pivot = rows[k, k]
        determinant = determinant * pivot
        scaled = rows[k] / pivot
        rows -= np.outer(rows[:, k], scaled)
        rows[k] = scaled
    return determinant, rows[:, size:].reshape(np.shape(right))


def _norm(x: Any, *, axis: int | None = None, keepdims: bool = False) -> Any:
    squares = np.sum(np.square(x), axis, keepdims=keepdims)
    return np.frompyfunc(lambda square: np.sqrt(square) if square else 0.0, 1, 1)(squares)


_REPLACEMENTS: dict[Any, Callable[..., Any]] = {
    np.max: functools.partial(_extreme, np.max),
    np.amax: functools.partial(_extreme, np.max),
    np.min: functools.partial(_extreme, np.min),
    np.amin: functools.partial(_extreme, np.min),
    np.linalg.solve: lambda matrix, right: _eliminate(matrix, right)[1],
    np.linalg.inv: lambda matrix: _eliminate(matrix, np.eye(len(matrix)))[1],
    np.linalg.det: lambda matrix: _eliminate(matrix, np.zeros(len(matrix)))[0],
    np.linalg.norm: _norm,
}
_LOOK_AT_VALUES_ONLY = {np.isnan, np.isinf, np.isfinite, np.isclose, np.allclose, np.signbit, np.finfo}
