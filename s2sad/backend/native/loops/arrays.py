"""Turning views and formulas into loops and variables."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from s2sad.backend.native.loops.code import Writer
from s2sad.backend.native.loops.form.building import all_of, apply, cast, field, kept
from s2sad.backend.native.loops.form.nodes import (
    ONE,
    POOL,
    ZERO,
    Affine,
    Apply,
    Assign,
    Expression,
    Index,
    Load,
    Name,
    Pack,
    Store,
)
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.types import INT64, ArrayType, DType
from s2sad.backend.native.loops.guesses import Guesses
from s2sad.backend.native.loops.integers import Integers
from s2sad.backend.native.loops.numbers import converted, literal, supported
from s2sad.backend.native.loops.values import Buffer, Formula, View


class Arrays:
    def __init__(self, code: Writer, integers: Integers, guesses: Guesses) -> None:
        self.code, self.integers, self.guesses = code, integers, guesses
        self.allocations: dict[Buffer | Formula, Assign] = {}
        """The statements that allocate arrays, outside all loops and branches."""
        self.dense: dict[str, Index] = {}
        """The shape of each contiguous array whose elements are read or written."""
        self.expected: dict[str, Any] = {}
        """The `sizes_of` the parameters, in the call that is being compiled for."""
        self._reads: list[tuple[Buffer, Index]] | None = None

    def described(self, array: Name) -> View:
        """An array variable whose sizes are found as the code runs."""
        assert isinstance(array.type, ArrayType)
        sizes = [field(apply("shape", array), axis) for axis in range(array.type.ndim)]
        return View.of(Buffer(array, tuple(self.integers.size(size, "n") for size in sizes)))

    def allocate(self, shape: Index, dtype: DType, region: int | None, hint: str = "") -> Buffer:
        type_ = ArrayType(supported(dtype), len(shape), region)
        name = self.code.own(Apply("empty", (POOL, Pack(shape)), type_), hint or "array")
        buffer, statement = Buffer(name, shape, dense=True), self.code.scopes[-1].body[-1]
        if len(self.code.scopes) == 1 and isinstance(statement, Assign):
            self.allocations[buffer] = statement
        return buffer

    def element(self, view: View, index: Index, dtype: DType | None = None) -> Expression:
        source, position = view.source, view.locate(index)
        if isinstance(source, Buffer):
            value: Expression = self._load(source, position)
            if self._reads is not None:
                self._reads.append((source, position))
        elif (value := self.code.recall((source, position))) is None:
            value = converted(source.element(position), source.dtype)
            if source.own_cost:
                value = self.code.let(value)
                self.code.remember((source, position), value)
        return converted(value, dtype or view.dtype)

    def _load(self, buffer: Buffer, position: Index) -> Load:
        if buffer.dense:
            self.dense[buffer.variable.name] = buffer.shape
        return Load(buffer.variable, position)

    def reads(self, view: View, index: Index) -> list[tuple[Buffer, Index]]:
        """Compute an element, to see which elements in memory that reads."""
        self._reads = found = []  # type: ignore[var-annotated]
        self.element(view, index)
        self._reads = None
        return found

    def initialise(self, target: View, index: Index, value: Expression, update: str = "") -> None:
        """Write to an array that is being made. If it is never read, this is dropped."""
        self.write(target, index, value, update).needed = False

    def write(
        self, target: View, index: Index, value: Expression, update: str, any_order: bool = False
    ) -> Store:
        assert isinstance(buffer := target.source, Buffer)
        element = self._load(buffer, target.locate(index))
        if update and value.type != buffer.dtype:  # The sum is rounded once, as NumPy rounds it.
            value, update = apply(update, element, value), ""
        store = Store(
            element, converted(value, buffer.dtype), update, any_order and bool(update), needed=True
        )
        self.code.add(store)
        return store

    @contextlib.contextmanager
    def sweep(self, target: View, *values: View) -> Iterator[Index]:
        """Write loops over every position of some views, in the order that suits their memory."""
        order = self.loop_order(target, *values)
        with self.integers.nest(tuple(target.shape[axis] for axis in order)) as index:
            yield tuple(index[order.index(axis)] for axis in range(target.ndim))

    def fill(self, target: View, value: View) -> None:
        with self.sweep(target, value) as index:
            self.initialise(target, index, self.element(value, index, target.dtype))

    def loop_order(self, *views: View) -> list[int]:
        """The axes of views of one shape, outermost first, as most of them lie in memory."""
        axes = range(views[0].ndim)
        long = [axis for axis in axes if views[0].shape[axis] != ONE]
        if len(long) < 2 or not all(view.is_affine for view in views):
            return list(axes)
        votes: Counter[tuple[int, ...]] = Counter()
        for stream in (each for view in views for each in view.streams() if each.is_affine):
            along = [max((k for k, step in enumerate(row) if step), default=-1) for row in stream.steps()]
            if all(along[axis] >= 0 for axis in long):
                votes[tuple(sorted(axes, key=lambda axis: along[axis] if axis in long else -1))] += 1
        first, *others = [order for order, _ in votes.most_common()] or [tuple(axes)]
        # In a transposition the other side's contiguous axis goes next to the innermost, to stay cached.
        inner = list(dict.fromkeys(order[-1] for order in (first, *others)))[::-1]
        return [*(axis for axis in first if axis not in inner), *inner]

    def copy(self, view: View, region: int | None = None, hint: str = "") -> View:
        target = View.of(self.allocate(view.shape, view.dtype, region, hint))
        self.fill(target, view)
        return target

    def store(self, formula: Formula) -> None:
        if formula.stored is None:
            with self.code.outside(formula.depth):
                copy = self.copy(View.of(formula), formula.region, formula.hint).source
            assert isinstance(copy, Buffer)
            formula.stored = copy

    def in_memory(self, view: View, dtype: DType | None = None) -> View:
        """The same elements, in a buffer."""
        if dtype is not None and dtype != view.dtype:
            return self.copy(self.as_dtype(view, dtype))
        source = view.source
        if isinstance(source, Formula):
            if view.repeats and not source.shape:
                return self.copy(view, source.region)
            self.store(source)
        return view if view.is_affine else self.copy(view, view.source.region)

    def formula(
        self,
        dtype: DType,
        shape: Index,
        element: Callable[[Index], Expression],
        *operands: View,
        cost: int = 1,
    ) -> View:
        return View.of(Formula(dtype, shape, element, operands, cost, len(self.code.scopes) - 1))

    def elementwise(
        self,
        dtype: DType,
        shape: Index,
        element: Callable[[Index], Expression],
        *operands: View,
        cost: int = 1,
    ) -> View:
        """A formula that only passes its index on to its operands."""
        formula = Formula(dtype, shape, element, operands, cost, len(self.code.scopes) - 1)
        formula.is_elementwise = True
        return View.of(formula)

    def filled(self, shape: Index, dtype: DType, value: Expression) -> View:
        return self.elementwise(dtype, shape, lambda index: value, cost=0)

    def zeros(self, shape: Index, dtype: DType, region: int | None, hint: str = "") -> View:
        return self.copy(self.filled(shape, dtype, literal(0, dtype)), region, hint)

    def as_dtype(self, view: View, dtype: DType) -> View:
        """A new array, even if the dtype is the same."""
        copy = self.elementwise(
            dtype, view.shape, lambda index: self.element(view, index, dtype), view, cost=0
        )
        assert isinstance(copy.origin, Formula)
        copy.origin.is_copy = dtype == view.dtype
        return copy

    def strides(self, view: View) -> tuple[Affine, ...]:
        assert isinstance(buffer := view.source, Buffer)
        own = [self._stride(buffer, axis) for axis in range(len(buffer.shape))]
        return tuple(sum((stride * step for stride, step in zip(own, row)), ZERO) for row in view.steps())

    def _stride(self, buffer: Buffer, axis: int) -> Affine:
        if buffer.dense:
            return self.integers.count(buffer.shape[axis + 1 :])
        if axis == len(buffer.shape) - 1 and not buffer.type.gapped:
            return ONE
        return self.integers.bounded(field(apply("strides", buffer.variable), axis))

    def test_of_density(self, view: View) -> Expression | None:
        """A test that a view of memory is contiguous, or None if it surely is."""
        if view.is_whole and isinstance(view.source, Buffer) and view.source.dense:
            return None
        tests = [
            quote("(size < 2) | (stride == wanted)", size=size, stride=stride, wanted=wanted)
            for k, (size, stride) in enumerate(zip(view.shape, self.strides(view)))
            if size != ONE
            and not self.integers.are_equal(stride, wanted := self.integers.count(view.shape[k + 1 :]))
        ]
        return all_of(tests) if tests else None

    def is_gapped(self, view: View) -> bool:
        return view.ndim > 0 and view.shape[-1] != ONE and self.strides(view)[-1] != ONE

    def window(self, view: View, shape: Index | None = None, strides: Sequence[Affine] = ()) -> Expression:
        """An expression for an array in memory; or for one that starts there, with this shape and strides."""
        assert isinstance(buffer := view.source, Buffer)
        if shape is None:
            if view.is_whole:
                return buffer.variable
            shape, strides = view.shape, self.strides(view)
        start = view.locate((ZERO,) * view.ndim)
        return apply("window", buffer.variable, start, shape, tuple(strides))

    def passed(self, view: View, dtype: DType | None = None) -> Expression:
        """An array as the argument of a routine."""
        return self.window(self.in_memory(view, dtype))

    def restrided(self, view: View, shape: Index, strides: Sequence[Affine], dense: bool = False) -> View:
        """A view whose strides are not constant multiples of its source's."""
        assert isinstance(buffer := view.source, Buffer)
        gapped = bool(shape) and strides[-1] != ONE
        type_ = ArrayType(view.dtype, len(shape), buffer.region, gapped)
        return View.of(
            Buffer(self.code.own(kept(self.window(view, shape, strides), type_), "view"), shape, dense)
        )

    def common_shape(self, shapes: Sequence[Index]) -> Index:
        """The shape that these broadcast to."""
        result = []
        for axis in range(-max(map(len, shapes)), 0):
            sizes = [shape[axis] for shape in shapes if len(shape) >= -axis and shape[axis] != ONE]
            size, *others = sorted(sizes, key=lambda size: size.constant is None) or [ONE]
            for other in others if "shapes" not in self.guesses and size.constant is None else ():
                if not self.integers.are_equal(size, other):
                    size = self.integers.size(quote("choose(a == 1, b, a)", a=size, b=other), "n")
            result.append(size)
        return tuple(result)

    def progress(self, size: Affine, wanted: Affine) -> Affine:
        """1 if an axis of this size runs along with one of the size wanted, and 0 if it is stretched."""
        if size == ONE:
            return ZERO
        if "shapes" in self.guesses or size.constant is not None:
            self.integers.equate(size, wanted, "shapes" if "shapes" in self.guesses else None)
        if self.integers.are_equal(size, wanted):
            return ONE
        self.code.check(quote("(size == 1) | (size == wanted)", size=size, wanted=wanted))
        return self.integers.size(cast(apply("not_equal", size, 1), INT64))

    def stretched(self, view: View, shape: Index) -> View:
        """The view broadcast to a shape. As in a store, leading axes of length one may be dropped."""
        dropped = max(view.ndim - len(shape), 0)
        for size in view.shape[:dropped]:
            self.integers.equate(size, ONE)
        sizes = view.shape[dropped:]
        added = len(shape) - len(sizes)
        steps = [self.progress(size, wanted) for size, wanted in zip(sizes, shape[added:])]
        if not added and not dropped and all(step == ONE or size == ONE for step, size in zip(steps, shape)):
            return View(view.origin, shape, view.place, view.repeats, view.is_affine)

        def place(index: Index) -> Index:
            return (ZERO,) * dropped + tuple(map(self.integers.product, index[added:], steps))

        repeats = any(step != ONE != size for step, size in zip([ZERO] * added + steps, shape))
        return view.remapped(shape, place, repeats, all(step.constant is not None for step in steps))
