"""Turning views and formulas into loops and variables."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterator, Sequence

from s2sad.backend.native.loops.affine import ONE, ZERO, Affine, Index, grouped, listed
from s2sad.backend.native.loops.code import Line, Writer
from s2sad.backend.native.loops.fusion import Fusion
from s2sad.backend.native.loops.integers import Integers
from s2sad.backend.native.loops.numbers import converted, dtype_text
from s2sad.backend.native.loops.values import Access, Buffer, DType, Formula, View


class Arrays:
    def __init__(self, code: Writer, integers: Integers, guesses: Collection[str]) -> None:
        self.code, self.integers, self.guesses = code, integers, guesses
        self.types: dict[str, str] = {}
        """The name of each of Numba's types that the code mentions, by its definition."""
        self.accesses: list[Access] = []
        self.fusion = Fusion(integers)
        self.allocations: dict[Buffer | Formula, Line] = {}
        """The lines that allocate arrays, outside all loops and branches."""

    def type_named(self, definition: str, stem: str) -> str:
        if definition not in self.types:
            self.types[definition] = self.code.name(f"{stem}{len(self.types) + 1}")
            self.code.depths[self.types[definition]] = 0
        return self.types[definition]

    def array_type(self, dtype: DType, ndim: int, region: int | None, gapped: bool = False) -> str:
        options = f"region={region}{', gapped=True' * gapped}"
        return self.type_named(f"nt.Strided({dtype_text(dtype)}, {ndim}, {options})", "Array")

    def described(self, name: str, dtype: DType, ndim: int, region: int | None, gapped: bool = False) -> View:
        """An array variable whose sizes are found as the code runs."""
        shape = tuple(self.integers.size(f"{name}.shape[{axis}]", "n") for axis in range(ndim))
        return View.of(Buffer(name, dtype, shape, region, gapped=gapped))

    def allocate(self, shape: Index, dtype: DType, region: int | None, hint: str = "") -> Buffer:
        kind = self.array_type(dtype, len(shape), region)
        name = self.code.own(f"nt.empty(pool, {listed(shape)}, {kind})", hint or "array")
        buffer, line = Buffer(name, dtype, shape, region, dense=True), self.code.scopes[-1].body[-1]
        if len(self.code.scopes) == 1 and isinstance(line, Line):
            self.allocations[buffer] = line
        return buffer

    def element(self, view: View, index: Index, dtype: DType | None = None) -> str:
        source, position = view.source, view.locate(index)
        if isinstance(source, Buffer):
            text = subscript(source, position)
            self.accesses.append(Access(source, position, text))
        elif (text := self.code.recall((source, position))) is None:
            text = source.element(position)
            if source.own_cost:
                text = self.code.let(text)
                self.code.remember((source, position), text)
        return converted(text, view.dtype, dtype or view.dtype)

    def initialise(self, target: View, index: Index, value: str, operator: str = "") -> None:
        """Write to an array that is being made. If it is never read, this is dropped."""
        self.write(target, index, value, operator).needed = False

    def write(self, target: View, index: Index, value: str, operator: str, any_order: bool = False) -> Line:
        assert isinstance(buffer := target.source, Buffer)
        text = subscript(buffer, position := target.locate(index))
        self.code.add(line := Line(f"{text} {operator}= {value}", [buffer.name], needed=True))
        term = {"+": value, "-": f"-{grouped(value)}"}.get(operator, "") if any_order else ""
        self.accesses.append(Access(buffer, position, text, line, term))
        return line

    @contextlib.contextmanager
    def statement(self, shape: Index) -> Iterator[Index]:
        """Write the loops of an array statement."""
        known = len(self.accesses)
        with self.integers.nest(shape) as index:
            yield index
        self.fusion.add(shape, index, self.accesses[known:])

    def fill(self, target: View, value: View) -> None:
        with self.statement(target.shape) as index:
            self.initialise(target, index, self.element(value, index, target.dtype))

    def loop_order(self, view: View) -> list[int]:
        """The axes of a view, outermost first, in the order in which it lies in memory."""
        if not view.is_affine or view.repeats:
            return list(range(view.ndim))
        along = [max((k for k, step in enumerate(row) if step), default=-1) for row in view.steps()]
        return sorted(range(view.ndim), key=along.__getitem__)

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
        self, dtype: DType, shape: Index, element: Callable[[Index], str], *operands: View, cost: int = 1
    ) -> View:
        return View.of(Formula(dtype, shape, element, operands, cost, len(self.code.scopes) - 1))

    def filled(self, shape: Index, dtype: DType, value: str) -> View:
        return self.formula(dtype, shape, lambda index: value, cost=0)

    def as_dtype(self, view: View, dtype: DType) -> View:
        """A new array, even if the dtype is the same."""
        return self.formula(dtype, view.shape, lambda index: self.element(view, index, dtype), view, cost=0)

    def strides(self, view: View) -> tuple[Affine, ...]:
        assert isinstance(buffer := view.source, Buffer)
        own = [self._stride(buffer, axis) for axis in range(len(buffer.shape))]
        return tuple(sum((stride * step for stride, step in zip(own, row)), ZERO) for row in view.steps())

    def _stride(self, buffer: Buffer, axis: int) -> Affine:
        if buffer.dense:
            return self.integers.count(buffer.shape[axis + 1 :])
        if axis == len(buffer.shape) - 1 and not buffer.gapped:
            return ONE
        return self.integers.bounded(f"{buffer.name}.strides[{axis}]")

    def is_gapped(self, view: View) -> bool:
        return view.ndim > 0 and view.shape[-1] != ONE and self.strides(view)[-1] != ONE

    def window(self, view: View, shape: Index | None = None, strides: Sequence[Affine] = ()) -> str:
        """An expression for an array in memory; or for one that starts there, with this shape and strides."""
        assert isinstance(buffer := view.source, Buffer)
        if shape is None:
            if view.is_whole:
                return buffer.name
            shape, strides = view.shape, self.strides(view)
        start = view.locate((ZERO,) * view.ndim)
        return f"nt.window({buffer.name}, {listed(start)}, {listed(shape)}, {listed(strides)})"

    def passed(self, view: View, dtype: DType | None = None) -> str:
        """An array as the argument of a routine."""
        return self.window(self.in_memory(view, dtype))

    def restrided(self, view: View, shape: Index, strides: Sequence[Affine], dense: bool = False) -> View:
        """A view whose strides are not constant multiples of its source's."""
        assert isinstance(buffer := view.source, Buffer)
        gapped = bool(shape) and strides[-1] != ONE
        kind = self.array_type(view.dtype, len(shape), buffer.region, gapped)
        name = self.code.own(f"nt.keep({self.window(view, shape, strides)}, {kind})", "view")
        return View.of(Buffer(name, view.dtype, shape, buffer.region, dense, gapped))

    def common_shape(self, shapes: Sequence[Index]) -> Index:
        """The shape that these broadcast to."""
        result = []
        for axis in range(-max(map(len, shapes)), 0):
            sizes = [shape[axis] for shape in shapes if len(shape) >= -axis and shape[axis] != ONE]
            size, *others = sorted(sizes, key=lambda size: size.constant is None) or [ONE]
            for other in others if "shapes" not in self.guesses and size.constant is None else ():
                if not self.integers.are_equal(size, other):
                    size = self.integers.size(f"{other} if {size} == 1 else {size}", "n")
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
        self.code.check(f"({size} == 1) | ({size} == {wanted})")
        return self.integers.size(f"int({size} != 1)")

    def stretched(self, view: View, shape: Index) -> View:
        """The view broadcast to a shape. As in a store, leading axes of length one may be dropped."""
        dropped = max(view.ndim - len(shape), 0)
        for size in view.shape[:dropped]:
            self.integers.equate(size, ONE)
        kept = view.shape[dropped:]
        added = len(shape) - len(kept)
        steps = [self.progress(size, wanted) for size, wanted in zip(kept, shape[added:])]
        if not added and not dropped and all(step == ONE or size == ONE for step, size in zip(steps, shape)):
            return View(view.origin, shape, view.place, view.repeats, view.is_affine)

        def place(index: Index) -> Index:
            return (ZERO,) * dropped + tuple(map(self.integers.product, index[added:], steps))

        repeats = any(step != ONE != size for step, size in zip([ZERO] * added + steps, shape))
        return view.remapped(shape, place, repeats, all(step.constant is not None for step in steps))


def subscript(buffer: Buffer, position: Index) -> str:
    return f"{buffer.name}[{', '.join(map(str, position)) or '()'}]"
