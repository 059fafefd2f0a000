"""Run an unchanged function on dual numbers, although it calls `math.sin` or fills an `np.zeros` array.

What runs is a copy of the function, and of each helper that it names, whose globals hold stand-ins for
`math` and NumPy. The originals are not touched. A dual cannot be turned into a float, so code that the
stand-ins do not reach (methods, C functions) either works on duals or fails; it never loses a tangent.
"""

from __future__ import annotations

import builtins
import contextlib
import functools
import types
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.testing.dual import Dual, make, primal
from s2sad.testing.dual_libraries import Float, boxed, math_stand_in, numpy_stand_in
from s2sad.testing.vectors import NotApplicable, Vector, VectorFunction, flatten, map_variables


class _Globals(dict[str, Any]):
    """A module's globals, each translated when it is first read."""

    def __init__(self, real: dict[str, Any], translator: _Translator) -> None:
        super().__init__(__builtins__=translator.builtins, __name__=real.get("__name__"))
        self.real, self.translator = real, translator

    def __missing__(self, name: str) -> Any:
        self[name] = self.translator(self.real[name])
        return self[name]


class _Module:
    def __init__(self, real: types.ModuleType, translator: _Translator) -> None:
        self.__real, self.__translator = real, translator

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, self.__translator(getattr(self.__real, name)))
        return getattr(self, name)


class _Translator:
    """Gives the stand-in for anything that a function can name."""

    def __init__(self) -> None:
        self.copies: dict[int, tuple[Any, Any]] = {}  # The original is kept so that its id stays its own.
        self.builtins = vars(builtins) | {
            "float": Float,
            "__import__": lambda *args: self(builtins.__import__(*args)),
        }

    def __call__(self, item: Any) -> Any:
        if id(item) in self.copies:
            return self.copies[id(item)][1]
        if item is float or item is np.float64:
            return Float
        if isinstance(item, types.ModuleType):
            return _Module(item, self)
        if isinstance(item, functools.partial):
            return functools.partial(self(item.func), *map(self, item.args), **item.keywords)
        if not callable(item) or (isinstance(item, type) and item is not np.finfo):
            return item
        package = str(getattr(item, "__module__", "")).partition(".")[0]
        if package == "math":
            return math_stand_in(item)
        if package == "numpy" or isinstance(item, np.ufunc):
            return numpy_stand_in(item)
        if isinstance(item, types.MethodType):
            return types.MethodType(self(item.__func__), item.__self__)
        if hasattr(item, "py_func"):  # @njit
            return self(item.py_func)
        if hasattr(item, "value_and_grad") and hasattr(item, "__wrapped__"):  # @differentiate
            return self(item.__wrapped__)
        if isinstance(item, types.FunctionType):
            home = str(item.__globals__.get("__name__")).partition(".")[0]
            return item if home == "s2sad" else self._function(item)
        return item

    def _function(self, real: types.FunctionType) -> types.FunctionType:
        namespace = self._once(real.__globals__, lambda: _Globals(real.__globals__, self))
        unseen = [cell for cell in real.__closure__ or () if id(cell) not in self.copies]
        cells = tuple(self._once(cell, types.CellType) for cell in real.__closure__ or ())
        copy = types.FunctionType(real.__code__, namespace, real.__name__, None, cells)
        self.copies[id(real)] = real, copy
        vars(copy).update(vars(real))
        copy.__defaults__ = tuple(map(self, real.__defaults__ or ()))
        copy.__kwdefaults__ = {name: self(item) for name, item in (real.__kwdefaults__ or {}).items()}
        for cell in unseen:
            with contextlib.suppress(ValueError):  # The cell is still empty.
                self.copies[id(cell)][1].cell_contents = self(cell.cell_contents)
        return copy

    def _once(self, real: Any, build: Any) -> Any:
        if id(real) not in self.copies:
            self.copies[id(real)] = real, build()
        return self.copies[id(real)][1]


def dual_slopes(function: VectorFunction, *directions: Vector) -> Vector:
    """The derivative of `function` along each of `directions` in turn, so two give a second derivative.

    The last may be a matrix with a direction in each column, which gives a column each in the result.
    Raises `NotApplicable` if the function cannot run on duals.
    """
    tags = [Dual.new_tag() for _ in directions]
    point = function.point.astype(object)
    for tag, direction in zip(tags, directions):
        point[:] = [make(x, tangent, tag) for x, tangent in zip(point, direction)]
    args = function.arguments(point)
    for position, constant in enumerate(args):
        if position not in function.positions:  # It may be scratch space.
            args[position] = map_variables(lambda leaf, _: boxed(leaf), constant, constant)
    try:
        with np.errstate(all="ignore"):
            result = flatten(_Translator()(function.f)(*args), function.result)
            value = np.array([primal(y) for y in result], float)
    except Exception as error:
        raise NotApplicable(f"dual numbers do not apply: {type(error).__name__}: {error}") from error
    scale = np.max(np.abs(function.value), initial=1e-3, where=np.isfinite(function.value))
    if value.shape != function.value.shape or not np.allclose(value, function.value, 0, 1e-9 * scale, True):
        raise NotApplicable("dual numbers do not apply: the function computes another value with them")
    slopes = np.zeros(value.shape + directions[-1].shape[1:])
    for index, y in enumerate(result):
        slopes[index] = _coefficient(y, tags)
    return slopes


def _coefficient(y: Any, tags: Sequence[int]) -> Any:
    """The coefficient in `y` of the product of the tags' εs."""
    if not tags:
        return y
    if isinstance(y, np.ndarray):
        return [_coefficient(entry, tags) for entry in y]
    return _coefficient(y.tangent, tags[:-1]) if isinstance(y, Dual) and y.tag == tags[-1] else 0.0


def dual_jacobian(function: VectorFunction) -> Vector:
    """The Jacobian matrix, from one run. `function.arrange(matrix.T)` gives it the arguments' structure."""
    return dual_slopes(function, np.eye(function.point.size))
