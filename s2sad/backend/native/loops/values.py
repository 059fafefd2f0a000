"""Arrays at compile time. Each has a shape, and can write the expression for one of its elements.

A view is a change of index, and an elementwise result is a formula, so neither costs anything until a loop
asks for its elements. That is all there is to fusion.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from s2sad.backend.native.loops.form.nodes import ONE, ZERO, Affine, Expression, Index, Name
from s2sad.backend.native.loops.form.types import ArrayType, DType


@dataclass(eq=False)
class Buffer:
    """A variable of native code that holds an array."""

    variable: Name
    shape: Index
    dense: bool = False

    @property
    def type(self) -> ArrayType:
        assert isinstance(self.variable.type, ArrayType)
        return self.variable.type

    @property
    def dtype(self) -> DType:
        return self.type.dtype

    @property
    def region(self) -> int | None:
        assert not isinstance(self.type.region, tuple)
        return self.type.region


@dataclass(eq=False)
class Formula:
    """Elements that are computed when they are asked for, until they are `stored`."""

    dtype: DType
    shape: Index
    element: Callable[[Index], Expression]
    operands: Sequence[View] = ()
    own_cost: int = 1
    depth: int = 0
    """The scope that it was made in."""
    region: int | None = None
    hint: str = ""
    last_use: int = 0
    is_elementwise: bool = field(default=False, init=False)
    """Whether an element depends on its position only through the same elements of its operands."""
    is_copy: bool = field(default=False, init=False)
    product: str = field(default="", init=False)
    """If it is the product of its two operands, the routine that multiplies matrices in the same way."""
    stored: Buffer | None = field(default=None, init=False)


@dataclass(frozen=True, eq=False)
class View:
    """`place` maps a position in the view to one in the source. None is the identity."""

    origin: Buffer | Formula
    shape: Index
    place: Callable[[Index], Index] | None = None
    repeats: bool = False
    """Whether it may show an element of the source more than once."""
    is_affine: bool = True
    """Whether a step along each of its axes is a constant step in the source."""

    @staticmethod
    def of(source: Buffer | Formula) -> View:
        return View(source, source.shape)

    @property
    def source(self) -> Buffer | Formula:
        return (isinstance(self.origin, Formula) and self.origin.stored) or self.origin

    @property
    def dtype(self) -> DType:
        return self.origin.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def locate(self, index: Index) -> Index:
        return self.place(index) if self.place else index

    def steps(self) -> list[list[int]]:
        """For each axis, the step that it makes along each of the source's."""
        axes = [f"axis {axis}" for axis in range(self.ndim)]
        position = self.locate(tuple(map(Affine.of, axes)))
        return [[part.factor(axis) for part in position] for axis in axes]

    @property
    def is_whole(self) -> bool:
        if not self.is_affine or self.shape != self.source.shape:
            return False
        index = tuple(ZERO if size == ONE else Affine.of(f"axis {k}") for k, size in enumerate(self.shape))
        return self.locate(index) == index

    def remapped(
        self, shape: Index, place: Callable[[Index], Index], repeats: bool = False, is_affine: bool = True
    ) -> View:
        repeats, is_affine = self.repeats or repeats, self.is_affine and is_affine
        return View(self.origin, shape, lambda index: self.locate(place(index)), repeats, is_affine)

    def permuted(self, axes: Sequence[int]) -> View:
        inverse = sorted(range(len(axes)), key=axes.__getitem__)
        return self.remapped(
            tuple(self.shape[k] for k in axes), lambda index: tuple(index[k] for k in inverse)
        )

    def parts(self) -> Iterator[View]:
        """This view, and all those that computing one of its elements reads."""
        pending = [self]
        while pending:
            yield (view := pending.pop())
            pending += view.source.operands if isinstance(view.source, Formula) else ()

    def varying_axes(self) -> set[int]:
        """Those along which its elements may differ."""
        source = self.source
        if not self.is_affine:
            return set(range(self.ndim))
        own = set(range(len(source.shape)))
        if isinstance(source, Formula) and source.is_elementwise:
            own = {axis for operand in source.operands for axis in operand.varying_axes()}
        return {axis for axis, steps in enumerate(self.steps()) if any(steps[k] for k in own)}

    def streams(self) -> Iterator[View]:
        """The arrays in memory that an element is computed from, with this view's axes, if that is known."""
        if isinstance(source := self.source, Buffer):
            yield self
            return
        for operand in source.operands:
            if operand.shape == source.shape:
                whole = (
                    operand
                    if self.place is None
                    else operand.remapped(self.shape, self.locate, self.repeats, self.is_affine)
                )
                yield from whole.streams()

    @property
    def cost(self) -> int:
        return sum(view.source.own_cost for view in self.parts() if isinstance(view.source, Formula))

    @property
    def regions(self) -> set[int | None]:
        return {view.source.region for view in self.parts() if isinstance(view.source, Buffer)}
