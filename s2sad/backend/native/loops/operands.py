"""The variables of the core form, as native code has them."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.backend.native.loops.arrays import Arrays
from s2sad.backend.native.loops.code import Writer
from s2sad.backend.native.loops.form.building import apply, field
from s2sad.backend.native.loops.form.nodes import ZERO, Affine, Apply, Expression, Name, Pack
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.types import (
    INT64,
    ArrayType,
    DType,
    NumpyType,
    TapeType,
    Type,
    sizes_type,
)
from s2sad.backend.native.loops.guesses import Guesses
from s2sad.backend.native.loops.integers import Integers
from s2sad.backend.native.loops.layouts import Layouts
from s2sad.backend.native.loops.numbers import converted, literal, supported
from s2sad.backend.native.loops.regions import Regions
from s2sad.backend.native.loops.values import Buffer, View
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.ir.nodes import (
    UNDEFINED,
    Function,
    Operand,
    Var,
    as_var,
    type_of,
)
from s2sad.ir.types import BOOL, COMPLEX, FLOAT, INT, Array, Opaque, Scalar, Shape, Stack, dtype_of

_PYTHON_NUMBERS = (BOOL, INT, FLOAT, COMPLEX)


class Operands:
    """A value is a `View`, an `Affine` for an integer, a tuple of those for a shape, or an expression."""

    def __init__(self, function: Function, regions: Regions, layouts: Layouts, guesses: Guesses) -> None:
        self.function, self.regions, self.layouts, self.guesses = function, regions, layouts, guesses
        self.code = Writer()
        self.integers = Integers(self.code, guesses)
        self.arrays = Arrays(self.code, self.integers, guesses)
        self.values: dict[Var, Any] = {}
        self.constants: dict[Name, np.ndarray[Any, Any]] = {}
        self.constant_views: dict[int, View] = {}
        self._arguments: set[Var] = set()
        """What Python passes, whose types are exact."""
        self._merged: set[Var] = set()
        """Numbers that are NumPy's by their type, but may come from a path on which they are Python's."""

    def value(self, var: Var) -> Any:
        if isinstance(var.type, Opaque) or var not in self.values:
            raise Obstacle(f"{f'`{var.name}`' if var.name else 'a value'} is a Python object ({var.type})")
        return self.values[var]

    def dtype(self, operand: Operand) -> DType:
        dtype = dtype_of(type_of(operand))
        if dtype is None:
            raise Obstacle(f"a {type_of(operand)} is used as a number or an array")
        return dtype

    def number(self, operand: Operand, dtype: DType | None = None) -> Expression:
        dtype = dtype or self.dtype(operand)
        if isinstance(type_of(operand), Array):
            view = self.array(operand)
            if view.ndim:
                raise Obstacle("an array is used as a single number")
            return self.code.let(self.arrays.element(view, (), dtype))
        if not isinstance(operand, Var):
            self.dtype(operand)
            return literal(operand, dtype)
        value = self.value(operand)
        if operand.type == INT:
            self.require_fit(operand, dtype)
        return converted(value, dtype)

    def require_fit(self, operand: Operand, dtype: DType) -> None:
        """NumPy raises when a single number is to be stored as a dtype that cannot hold it."""
        if not isinstance(type_of(operand), Scalar) or np.can_cast(self.dtype(operand), dtype):
            return
        if self.dtype(operand).kind in "iu" and dtype.kind in "iu":
            value, limits = self.integer(operand), np.iinfo(dtype)
            self.code.check(
                quote("low <= x <= high", x=value, low=limits.min, high=min(limits.max, 2**63 - 1))
            )
        elif type_of(operand) == COMPLEX and dtype.kind in "iuf":
            self.code.check(False)

    def may_be_python(self, operand: Operand) -> bool:
        """Whether a number may be Python's own, which raises where NumPy's would warn."""
        return type_of(operand) in _PYTHON_NUMBERS or (isinstance(operand, Var) and operand in self._merged)

    def integer(self, operand: Operand) -> Affine:
        if self.dtype(operand).kind not in "biu":
            raise Obstacle("a number that is not an integer is used as one")
        if not isinstance(operand, Var):
            return literal(operand, INT64)  # type: ignore[return-value]
        value = self.value(operand)
        if self.dtype(operand) == np.uint64:
            self.code.check(apply("greater_equal", self.number(operand, INT64), 0))
        return value if isinstance(value, Affine) else self.integers.named(self.number(operand, INT64))

    def small(self, operand: Operand) -> Affine:
        """An integer that is checked to be safe in sums."""
        value = self.integer(operand)
        if self.integers.can_combine(value):
            return value
        return self.integers.bounded(apply("small", value), needed=True)

    def sizes(self, shape: Operand) -> tuple[Affine, ...]:
        if isinstance(shape, Var) and isinstance(shape.type, Shape):
            return self.value(shape)  # type: ignore[no-any-return]
        return tuple(map(self.small, shape if isinstance(shape, (tuple, list)) else (shape,)))

    def shape(self, shape: Operand) -> tuple[Affine, ...]:
        sizes = self.sizes(shape)
        for size in sizes:
            self.integers.require(size)
        return sizes

    def array(self, operand: Operand) -> View:
        """An array, or a number as an array with no axes."""
        if isinstance(operand, np.ndarray):
            if id(operand) not in self.constant_views:
                self.constant_views[id(operand)] = self._constant(operand)
            return self.constant_views[id(operand)]
        if isinstance(operand, Var) and isinstance(operand.type, Array):
            return self.value(operand)  # type: ignore[no-any-return]
        return self.arrays.filled((), self.dtype(operand), self.number(operand))

    def _constant(self, array: np.ndarray[Any, Any]) -> View:
        with self.code.outside(0):
            given = self.code.variable(NumpyType(supported(self.dtype(array)), array.ndim), "constant_given")
            self.constants[given] = np.array(array, order="C")
            name = self.code.let(Apply("borrow", (given,), ArrayType(array.dtype, array.ndim)), "constant")
        return View.of(Buffer(name, tuple(map(Affine.of, array.shape)), dense=True))

    def new(self, var: Var, shape: tuple[Affine, ...]) -> View:
        """Memory for an operation's result."""
        return View.of(self.arrays.allocate(shape, self.dtype(var), self.regions.of(var), var.name))

    def zeros(self, var: Var, shape: tuple[Affine, ...]) -> View:
        return self.arrays.zeros(shape, self.dtype(var), self.regions.of(var), var.name)

    def variable(self, var: Var) -> Name:
        """A new variable that can hold this one's values."""
        return self.code.variable(self.type_of(var), var.name or var.description)

    def type_of(self, var: Var) -> Type:
        type_, region = var.type, self.regions.of(var) if isinstance(var.type, (Array, Stack)) else 0
        if isinstance(type_, Array):
            return ArrayType(supported(type_.dtype), type_.ndim, region, region in self.layouts.gapped)
        if isinstance(type_, Stack):
            fields = [self.type_of(self.regions.field(var, k)) for k in range(len(type_.fields))]
            return TapeType(tuple(fields), region)
        if isinstance(type_, Scalar):
            return supported(self.dtype(var))
        if isinstance(type_, Shape) and type_.ndim is not None:
            return sizes_type(type_.ndim)
        if isinstance(type_, Opaque):
            return INT64
        name = f"`{var.name}`" if var.name else "a value"
        raise Obstacle(f"{name} is a number on one path and an array on another, or has no fixed rank")

    def bind(self, var: Var, name: Name, target: Var | None = None) -> None:
        """Note that a variable of the generated code holds this one's value, which was handed to `target`."""
        type_ = var.type
        if isinstance(type_, (Array, Shape)):
            known = self.layouts.constant_sizes(target or var, type_.ndim or 0)
            measure = self.integers.size if isinstance(type_, Array) else self.integers.bounded
            sizes = apply("shape", name) if isinstance(type_, Array) else name
            value: Any = tuple(
                measure(field(sizes, k), "n") if n is None else Affine.of(n) for k, n in enumerate(known)
            )
            if isinstance(type_, Array):
                value = View.of(Buffer(name, value, dense=(target or var) not in self.layouts.strided))
        else:
            value = Affine.of(name) if dtype_of(type_) == INT64 else name
            self._merged.update([] if var in self._arguments else [var])
        self.values[var] = value

    def handed(self, operand: Operand, target: Var) -> Expression:
        """A value that is to be held in `target`. It borrows any memory."""
        type_ = target.type
        kind = self.type_of(target)
        if isinstance(type_, Opaque):
            return ZERO
        if isinstance(type_, Scalar):
            return self.number(0 if operand is UNDEFINED else operand, self.dtype(target))
        if isinstance(type_, Shape):
            if operand is UNDEFINED:
                return Pack((ZERO,) * (type_.ndim or 0))
            self.layouts.note_shape(target, sizes := self.sizes(operand))
            return Pack(sizes)
        if operand is UNDEFINED:
            self.layouts.note_undefined(target)
            return Apply("undefined", (), kind)
        if isinstance(type_, Stack):
            return self.value(as_var(operand))  # type: ignore[no-any-return]
        view = self.arrays.in_memory(self.array(operand), self.dtype(target))
        self.layouts.note_shape(target, view.shape)
        if self.arrays.test_of_density(view) is not None:
            self.layouts.note_strides(target)
        if self.arrays.is_gapped(view):
            self.layouts.note_gaps(self.regions.of(target))
        return self.arrays.window(view)
