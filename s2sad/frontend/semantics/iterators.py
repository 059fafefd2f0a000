"""The functions that make iterators. They only note what they were given: `iteration` does the work."""

from __future__ import annotations

import itertools
import operator
import types
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.frontend.control import branches
from s2sad.frontend.semantics import attributes, iteration
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.values.kinds import (
    MAX_FORCED,
    Cell,
    Lazy,
    Range,
    Value,
    has_type,
    is_constant,
    is_integer,
    is_tuple,
)
from s2sad.ir.types import Array

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering


@intrinsic(range)
def _range(lw: Lowering, first: Value, stop: Value = None, step: Value = 1, /) -> Value:
    bounds = (0, first, step) if stop is None else (first, stop, step)
    if not all(map(is_integer, bounds)) or (is_constant(step) and step == 0):
        lw.decline("a range is not made of integers")
    return range(*bounds) if is_constant(bounds) else Range(bounds)


@intrinsic(enumerate)
def _enumerate(lw: Lowering, iterable: Value, start: Value = 0) -> Value:
    return Lazy(enumerate, (iterable, start))


@intrinsic(zip)
def _zip(lw: Lowering, first: Value, /, *others: Value, strict: Value = False) -> Value:
    return Lazy(zip, (bool(lw.constant(strict)), first, *others))


@intrinsic(reversed)
def _reversed(lw: Lowering, sequence: Value, /) -> Value:
    if type(sequence) is Lazy or attributes.overrides(lw, sequence, "reversed", "iter"):
        lw.decline("an object is reversed")
    return Lazy(reversed, (sequence,))


@intrinsic(map)
def _map(lw: Lowering, function: Value, /, *iterables: Value) -> Value:
    source = iterables[0] if len(iterables) == 1 else _zip(lw, *iterables)
    return Lazy(map, ((lambda item: lw.call(function, item if iterables[1:] else (item,))), source))


@intrinsic(iter)
def _iter(lw: Lowering, iterable: Value, /) -> Value:
    return iterable if type(iterable) is Lazy else Lazy(iteration.PLAIN, (iterable,))


@intrinsic(itertools.chain)
def _chain(lw: Lowering, /, *parts: Value) -> Value:
    return Lazy(itertools.chain, parts)


@intrinsic(itertools.count)
def _count(lw: Lowering, start: Value = 0, step: Value = 1) -> Value:
    def produce(visit: iteration.Visit, go: Cell | None, assigned: Sequence[Cell]) -> None:
        if go is None:
            lw.decline("nothing ends a count")
        counter = Cell(start, "count")

        def trip(index: None) -> None:
            visit(counter.value)
            lw.set(counter, lw.helper(operator.add, counter.value, step))

        branches.loop(lw, None, trip, go, [*assigned, counter])
        lw.set(go, False)

    return Lazy(types.GeneratorType, (produce,))


@intrinsic(itertools.pairwise)
def _pairwise(lw: Lowering, sequence: Value, /) -> Value:
    if not has_type(sequence, Array):
        return Lazy(iteration.PLAIN, (tuple(itertools.pairwise(lw.items(sequence))),))

    def produce(visit: iteration.Visit, go: Cell | None, assigned: Sequence[Cell]) -> None:
        previous = Cell(None, "previous")

        def step(item: Value) -> None:
            before = previous.value
            lw.set(previous, item)
            has_before = lw.call(operator.is_not, (before, None))
            branches.branch(lw, has_before, lambda: visit((lw.usable(before), item)), lambda: None)

        iteration.each(lw, sequence, step, go, assigned)

    return Lazy(types.GeneratorType, (produce,))


def _nest(lw: Lowering, depth: int, level: Callable[[tuple[Value, ...]], Value]) -> Lazy:
    """Tuples of indices from nested loops. `level(outer indices)` is the range of the next loop."""

    def produce(visit: iteration.Visit, go: Cell | None, assigned: Sequence[Cell], outer: Any = ()) -> None:
        if len(outer) == depth:
            visit(outer)
        else:
            iteration.each(
                lw, level(outer), lambda k: produce(visit, go, assigned, (*outer, k)), go, assigned
            )

    return Lazy(types.GeneratorType, (produce,))


def _unrolled(lw: Lowering, made: Any) -> Lazy:
    found = tuple(itertools.islice(made, MAX_FORCED + 1))
    if len(found) > MAX_FORCED:
        lw.decline(f"`{type(made).__name__}` gives too many items to unroll")
    return Lazy(iteration.PLAIN, (found,))


@intrinsic(itertools.product)
def _product(lw: Lowering, /, *iterables: Value, repeat: Value = 1) -> Value:
    factors = [x if type(x) in (range, Range) else tuple(lw.items(x)) for x in iterables] * lw.constant(
        repeat
    )
    return _nest(lw, len(factors), lambda outer: factors[len(outer)])


@intrinsic(np.ndindex)
def _indices(lw: Lowering, /, *shape: Value) -> Value:
    sizes = lw.items(shape[0]) if len(shape) == 1 and is_tuple(shape[0]) else shape
    return _product(lw, *[_range(lw, size) for size in sizes])


@intrinsic(np.ndenumerate)
def _indexed_elements(lw: Lowering, arr: Value) -> Value:
    array = lw.call(np.asarray, (arr,))
    indices = _indices(lw, lw.call(np.shape, (array,)))
    return Lazy(map, (lambda index: (index, lw.helper(operator.getitem, array, index)), indices))


@intrinsic(itertools.combinations)
def _combinations(lw: Lowering, iterable: Value, r: Value) -> Value:
    if type(iterable) not in (range, Range):
        return _unrolled(lw, itertools.combinations(lw.items(iterable), lw.constant(r)))
    _, stop, step = iteration.span(lw, iterable).bounds

    def level(outer: tuple[Value, ...]) -> Value:
        return _range(lw, lw.helper(operator.add, outer[-1], step), stop, step) if outer else iterable

    return _nest(lw, lw.constant(r), level)


@intrinsic(itertools.permutations)
def _permutations(lw: Lowering, iterable: Value, r: Value = None) -> Value:
    return _unrolled(lw, itertools.permutations(lw.items(iterable), lw.constant(r)))
