"""Reading and writing elements, slices and selections."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from s2sad.backend.native.loops.form.building import apply, cast
from s2sad.backend.native.loops.form.nodes import ONE, ZERO, Affine, Expression, Index
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.types import BOOLEAN, INT64
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.loops.values import Buffer, View
from s2sad.backend.native.operations.elementwise import spread, together
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.ir.nodes import Op, Operand, Role, Var, type_of
from s2sad.ir.types import Array, Scalar, Shape, kind_of, ndim_of
from s2sad.rules.core.indexing import index_parts, is_basic
from s2sad.runtime import arrays

_UPDATES: dict[Any, str] = {
    operator.setitem: "",
    arrays.add_into: "add",
    arrays.subtract_from: "subtract",
    np.add.at: "add",
}


def _expanded(view: View, index: Operand) -> list[Operand]:
    """The parts of an index, with a slice for each axis left out. An ellipsis stays, as a separator."""
    parts = list(index_parts(index))
    named = sum(
        (ndim_of(type_of(part)) or 0) if kind_of(type_of(part)) == "b" else 1
        for part in parts
        if part is not None and part is not ...
    )
    gap = next((k for k, part in enumerate(parts) if part is ...), len(parts))
    parts[gap:gap] = [slice(None)] * (view.ndim - named)
    return parts


def _slice(low: LoopLowering, part: slice, size: Affine) -> tuple[Affine, Affine, Affine]:
    """A slice's first position, length and step."""
    integers = low.integers
    step = ONE if part.step is None else low.small(part.step)
    if not step.constant:
        return _slice_of_any_step(low, part, size, step)
    sign = 1 if step.constant > 0 else -1
    lowest, highest = (ZERO, size) if sign > 0 else (-ONE, size - 1)

    def end(given: Operand, default: Affine) -> Affine:
        if given is None:
            return default
        value = low.small(given)
        if "slices" not in low.guesses:
            return _clamped(low, value, size, lowest, highest)
        if integers.is_natural(-value - (1 if value.constant is not None else 0)) and value != ZERO:
            integers.require(-value - 1, "slices")  # As in `a[:-k]`.
            integers.require(value + size - lowest, "slices")
            return value + size
        integers.require(value, "slices")
        integers.require(highest - value, "slices")
        return value

    first, last = (lowest, highest)[::sign]
    start = end(part.start, first)
    span = (end(part.stop, last) - start) * sign
    if "slices" in low.guesses:
        integers.require(span, "slices")
    elif not integers.is_natural(span):
        span = integers.size(apply("max", span, 0), "n")
    stride = abs(step.constant)
    return (
        start,
        span if stride == 1 else integers.size(apply("floor_divide", span + (stride - 1), stride), "n"),
        step,
    )


def _clamped(low: LoopLowering, end: Affine, size: Affine, lowest: Affine, highest: Affine) -> Affine:
    wrapped = quote("end + size if end < 0 else end", end=end, size=size)
    return low.integers.bounded(apply("min", apply("max", wrapped, lowest), highest))


def _slice_of_any_step(
    low: LoopLowering, part: slice, size: Affine, step: Affine
) -> tuple[Affine, Affine, Affine]:
    integers = low.integers
    low.code.check(apply("not_equal", step, 0))
    falls = integers.size(cast(apply("less", step, 0), INT64))
    lowest, highest = -falls, size - falls
    start, stop = (
        integers.bounded(apply("choose", falls, *defaults))
        if end is None
        else _clamped(low, low.integer(end), size, lowest, highest)
        for end, defaults in ((part.start, (highest, lowest)), (part.stop, (lowest, highest)))
    )
    count = quote("max(-(less // choose(step == 0, 1, step)), 0)", less=start - stop, step=step)
    return start, integers.size(count, "n"), step


def _basic(low: LoopLowering, view: View, parts: list[Operand]) -> View:
    shape: list[Affine] = []
    axes: list[tuple[Affine, int | None, Affine]] = []
    for part in parts:
        if part is None:
            shape.append(ONE)
        elif type(part) is slice:
            start, length, step = _slice(low, part, view.shape[len(axes)])
            axes.append((start, len(shape), step))
            shape.append(length)
        elif part is not ...:
            axes.append((low.integers.position(low.integer(part), view.shape[len(axes)]), None, ZERO))

    def place(index: Index) -> Index:
        return tuple(
            start if k is None else start + index[k] * (step.constant or 1) for start, k, step in axes
        )

    if all(step.constant is not None for _, _, step in axes):
        return view.remapped(tuple(shape), place)
    unit = low.arrays.in_memory(view).remapped(tuple(shape), place)
    factors = {k: step for _, k, step in axes if step.constant is None}
    strides = [low.integers.product(x, factors.get(k, ONE)) for k, x in enumerate(low.arrays.strides(unit))]
    return low.arrays.restrided(unit, unit.shape, strides)


def true_positions(low: LoopLowering, mask: View, region: int | None = None) -> list[View]:
    """What `np.nonzero` gives."""
    code, mask = low.code, low.repeated(mask)
    count = code.let(0, "count")
    with low.integers.nest(mask.shape) as index:
        code.assign(count, apply("add", count, low.arrays.element(mask, index, BOOLEAN)))
    shape = (low.integers.as_size(count.name),)
    found = [View.of(low.arrays.allocate(shape, INT64, region, "positions")) for _ in mask.shape]
    filled = code.let(0, "filled")
    with low.integers.nest(mask.shape) as index, code.when(low.arrays.element(mask, index, BOOLEAN)):
        for positions, position in zip(found, index):
            low.arrays.initialise(positions, (Affine.of(filled),), position)
        code.assign(filled, Affine.of(filled) + 1)
    return found


def _advanced(low: LoopLowering, view: View, parts: list[Operand], written: int | None) -> View:
    """Index by arrays. The result's positions are computed element by element."""
    choosers: list[View] = []
    basic: list[Operand] = []
    chosen: list[int] = []
    places = [k for k, part in enumerate(parts) if not (part is None or part is ... or type(part) is slice)]
    for k, part in enumerate(parts):
        if k not in places:
            basic += [] if part is ... else [part]
            continue
        new = [low.array(part)]
        if new[0].dtype == BOOLEAN:
            if not new[0].ndim:
                raise Obstacle("an array is indexed by a single truth value")
            for size, wanted in zip(new[0].shape, view.shape[sum(each is not None for each in basic) :]):
                low.integers.equate(size, wanted)
            new = true_positions(low, new[0])
        for chooser in new:
            choosers.append(low.arrays.copy(chooser) if written in chooser.regions - {None} else chooser)
            chosen.append(len(basic))
            basic.append(slice(None))
    view, choosers = _basic(low, view, basic), together(low, choosers)
    others = [axis for axis in range(view.ndim) if axis not in chosen]
    first = chosen[0] if places == list(range(places[0], places[-1] + 1)) else 0
    last = first + choosers[0].ndim
    shape = [view.shape[axis] for axis in others]
    shape[first:first] = choosers[0].shape

    def place(index: Index) -> Index:
        position = dict(zip(others, index[:first] + index[last:]))
        for axis, chooser in zip(chosen, choosers):
            # Where the choosers do not move with the innermost loop, they are read outside it.
            with low.code.outside(max(low.code.depth_of(*index[first:last]), depth)):
                given = low.code.let(low.arrays.element(chooser, index[first:last], INT64))
                position[axis] = low.integers.size(apply("position", given, view.shape[axis]), needed=True)
        return tuple(position[axis] for axis in range(view.ndim))

    depth = len(low.code.scopes) - 1
    return view.remapped(tuple(shape), place, repeats=True, is_affine=False)


def selected(low: LoopLowering, view: View, index: Operand, written: int | None = None) -> View:
    parts = _expanded(view, index)
    return _basic(low, view, parts) if is_basic(index) else _advanced(low, low.repeated(view), parts, written)


@lowers(operator.getitem)
def _read(low: LoopLowering, op: Op, container: Operand, index: Operand) -> Any:
    if isinstance(type_of(container), Shape):
        sizes = low.sizes(container)
        position = low.integers.position(low.integer(index), Affine.of(len(sizes)))
        if position.constant is not None:
            return sizes[position.constant] if 0 <= position.constant < len(sizes) else ZERO
        chosen: Expression = ZERO
        for k, size in enumerate(sizes):
            chosen = apply("choose", apply("equal", position, k), size, chosen)
        return chosen
    view = selected(low, low.array(container), index)
    if is_basic(index) or isinstance(op.out.type, Scalar):
        return view
    return low.arrays.copy(view, low.regions.of(op.out), op.out.name)


@lowers(*_UPDATES)
def _write(low: LoopLowering, op: Op, container: Var, index: Operand, given: Operand) -> None:
    region, update = low.regions.of(container), _UPDATES[op.function]
    low.before_writing({region})
    whole = low.array(container)
    if not isinstance(whole.source, Buffer) or whole.repeats or low.regions.may_be_read_only(container):
        low.code.check(False)
        return
    target, dtype = selected(low, whole, index, region), whole.dtype
    if update and dtype.kind in "biu" and not (np.can_cast(low.dtype(given), dtype) and dtype.kind != "b"):
        raise Obstacle(f"an array of {dtype} is updated with {low.dtype(given)}")
    if isinstance(type_of(given), Array):
        value = _apart(low, spread(low, low.array(given), target.shape), target)
    else:
        if op.role is not Role.DERIVED:
            low.require_fit(given, dtype)
        value = low.arrays.stretched(low.arrays.filled((), dtype, low.number(given, dtype)), target.shape)
    wide = update and value.dtype.kind == dtype.kind
    in_any_order = op.role is Role.DERIVED or (op.role is Role.RULE and op.function == np.add.at)
    with low.arrays.sweep(target, value) as position:
        element = low.arrays.element(value, position, None if wide else dtype)
        low.arrays.write(target, position, element, update, in_any_order and value.dtype == dtype)


def _apart(low: LoopLowering, value: View, target: View) -> View:
    """NumPy reads all of the value before it writes. Copy it, unless that makes no difference."""
    buffer = target.source
    assert isinstance(buffer, Buffer)
    if buffer.region not in value.regions or not target.ndim:
        return value
    if not target.is_affine:
        return low.arrays.copy(value)
    with low.code.scope(), low.integers.nest(target.shape) as index:
        reads = low.arrays.reads(value, index)
        written, outer = target.locate(index), len(low.code.scopes) - sum(n != ONE for n in target.shape) - 1
    strangers = {}
    for source, position in reads:
        if source is buffer:
            # Along an axis on which neither moves, they are at the same place or never meet.
            if not all(a == b or low.code.depth_of(a, b) < outer for a, b in zip(position, written)):
                return low.arrays.copy(value)
        elif source.region == buffer.region:
            if "overlap" not in low.guesses:
                return low.arrays.copy(value)
            strangers[source.variable] = source
    for name in strangers:
        low.code.check(apply("are_apart", name, buffer.variable), "overlap")
    return value


@lowers(arrays.last_writes)
def _last_writes(low: LoopLowering, op: Op, shape: Operand, index: Operand) -> View:
    writers = selected(low, View.of(low.arrays.allocate(low.shape(shape), INT64, None, "writers")), index)

    def rank(position: Index) -> Affine:
        steps = [low.integers.count(writers.shape[axis + 1 :]) for axis in range(writers.ndim)]
        return sum(map(low.integers.product, position, steps), ZERO)

    low.arrays.fill(writers, low.arrays.formula(INT64, writers.shape, rank))
    stays = low.arrays.formula(
        BOOLEAN, writers.shape, lambda at: apply("equal", low.arrays.element(writers, at), rank(at))
    )
    return low.arrays.copy(stays, low.regions.of(op.out))


@lowers(np.nonzero)
def _nonzero(low: LoopLowering, op: Op, a: Operand) -> list[View]:
    return [low.arrays.as_dtype(positions, INT64) for positions in true_positions(low, low.array(a))]
