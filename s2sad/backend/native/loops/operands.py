"""The variables of the core form, as native code has them."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from s2sad.backend.native.loops.affine import Affine, listed
from s2sad.backend.native.loops.arrays import Arrays
from s2sad.backend.native.loops.code import Line, Writer
from s2sad.backend.native.loops.integers import Integers
from s2sad.backend.native.loops.layouts import Layouts
from s2sad.backend.native.loops.numbers import INT64, converted, dtype_text, literal
from s2sad.backend.native.loops.regions import Regions
from s2sad.backend.native.loops.values import Buffer, DType, View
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
    """A value is a `View`, an `Affine` for an integer, a tuple of those for a shape, or else text."""

    def __init__(
        self, function: Function, regions: Regions, layouts: Layouts, guesses: Collection[str]
    ) -> None:
        self.function, self.regions, self.layouts, self.guesses = function, regions, layouts, guesses
        self.code = Writer()
        self.integers = Integers(self.code, guesses)
        self.arrays = Arrays(self.code, self.integers, guesses)
        self.values: dict[Var, Any] = {}
        self.constants: dict[str, np.ndarray[Any, Any]] = {}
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

    def number(self, operand: Operand, dtype: DType | None = None) -> str:
        dtype = dtype or self.dtype(operand)
        if isinstance(type_of(operand), Array):
            view = self.array(operand)
            if view.ndim:
                raise Obstacle("an array is used as a single number")
            return self.code.let(self.arrays.element(view, (), dtype))
        if not isinstance(operand, Var):
            self.dtype(operand)
            return literal(operand, dtype)
        text = str(self.value(operand))
        if operand.type == INT:
            self.require_fit(operand, dtype)
        return converted(text, self.dtype(operand), dtype)

    def require_fit(self, operand: Operand, dtype: DType) -> None:
        """NumPy raises when a single number is to be stored as a dtype that cannot hold it."""
        if not isinstance(type_of(operand), Scalar) or np.can_cast(self.dtype(operand), dtype):
            return
        if self.dtype(operand).kind in "iu" and dtype.kind in "iu":
            text, limits = self.integer(operand), np.iinfo(dtype)
            self.code.check(f"({limits.min} <= {text}) & ({text} <= {min(limits.max, 2**63 - 1)})")
        elif type_of(operand) == COMPLEX and dtype.kind in "iuf":
            self.code.check("False")

    def may_be_python(self, operand: Operand) -> bool:
        """Whether a number may be Python's own, which raises where NumPy's would warn."""
        return type_of(operand) in _PYTHON_NUMBERS or (isinstance(operand, Var) and operand in self._merged)

    def integer(self, operand: Operand) -> Affine:
        if self.dtype(operand).kind not in "biu":
            raise Obstacle("a number that is not an integer is used as one")
        if not isinstance(operand, Var):
            return Affine.of(int(literal(operand, INT64)))
        value = self.value(operand)
        if self.dtype(operand) == np.uint64:
            self.code.check(f"{self.number(operand, INT64)} >= 0")
        return value if isinstance(value, Affine) else self.integers.named(self.number(operand, INT64))

    def small(self, operand: Operand) -> Affine:
        """An integer that is checked to be safe in sums."""
        value = self.integer(operand)
        if self.integers.can_combine(value):
            return value
        return self.integers.bounded(f"nt.small({value})", needed=True)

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
            return self._constant(operand)
        if isinstance(operand, Var) and isinstance(operand.type, Array):
            return self.value(operand)  # type: ignore[no-any-return]
        return self.arrays.filled((), self.dtype(operand), self.number(operand))

    def _constant(self, array: np.ndarray[Any, Any]) -> View:
        with self.code.outside(0):
            name, given = self.code.name("constant"), self.code.name("constant_given")
            self.constants[given] = np.array(array, order="C")
            kind = self.arrays.array_type(self.dtype(array), array.ndim, None)
            self.code.add(Line(f"{name} = nt.borrow({given}, {kind})", [name]))
        return View.of(Buffer(name, array.dtype, tuple(map(Affine.of, array.shape)), None, dense=True))

    def new(self, var: Var, shape: tuple[Affine, ...]) -> View:
        """Memory for an operation's result."""
        return View.of(self.arrays.allocate(shape, self.dtype(var), self.regions.of(var), var.name))

    def type_text(self, var: Var) -> str:
        type_, region = var.type, self.regions.of(var) if isinstance(var.type, (Array, Stack)) else 0
        if isinstance(type_, Array):
            return self.arrays.array_type(type_.dtype, type_.ndim, region, region in self.layouts.gapped)
        if isinstance(type_, Stack):
            fields = [self.type_text(self.regions.field(var, k)) for k in range(len(type_.fields))]
            return self.arrays.type_named(f"nt.Tape({', '.join([*fields, f'region={region}'])})", "Tape")
        if isinstance(type_, Scalar):
            return f"nt.number({dtype_text(self.dtype(var))})"
        if isinstance(type_, Shape) and type_.ndim is not None:
            return f"nt.sizes({type_.ndim})"
        if isinstance(type_, Opaque):
            return "nt.number(np.int64)"
        name = f"`{var.name}`" if var.name else "a value"
        raise Obstacle(f"{name} is a number on one path and an array on another, or has no fixed rank")

    def bind(self, var: Var, name: str, target: Var | None = None) -> None:
        """Note that a variable of the generated code holds this one's value, which was handed to `target`."""
        type_ = var.type
        self.type_text(var)
        if isinstance(type_, (Array, Shape)):
            known = self.layouts.constant_sizes(target or var, type_.ndim or 0)
            measure = self.integers.size if isinstance(type_, Array) else self.integers.bounded
            sizes = f"{name}.shape" if isinstance(type_, Array) else name
            value: Any = tuple(
                measure(f"{sizes}[{k}]", "n") if n is None else Affine.of(n) for k, n in enumerate(known)
            )
            if isinstance(type_, Array):
                region = self.regions.of(var)
                value = View.of(
                    Buffer(name, type_.dtype, value, region, gapped=region in self.layouts.gapped)
                )
        else:
            value = Affine.of(name) if dtype_of(type_) == INT64 else name
            self._merged.update([] if var in self.function.params else [var])
        self.values[var] = value

    def handed(self, operand: Operand, target: Var) -> str:
        """The text of a value that is to be held in `target`. It borrows any memory."""
        type_ = target.type
        kind = self.type_text(target)
        if isinstance(type_, Opaque):
            return "0"
        if isinstance(type_, Scalar):
            return self.number(0 if operand is UNDEFINED else operand, self.dtype(target))
        if isinstance(type_, Shape):
            if operand is UNDEFINED:
                return listed([0] * (type_.ndim or 0))
            self.layouts.note_shape(target, sizes := self.sizes(operand))
            return listed(sizes)
        if operand is UNDEFINED:
            self.layouts.note_undefined(target)
            return f"nt.undefined({kind})"
        if isinstance(type_, Stack):
            return str(self.value(as_var(operand)))
        view = self.arrays.in_memory(self.array(operand), self.dtype(target))
        self.layouts.note_shape(target, view.shape)
        if self.arrays.is_gapped(view):
            self.layouts.note_gaps(self.regions.of(target))
        return self.arrays.window(view)
