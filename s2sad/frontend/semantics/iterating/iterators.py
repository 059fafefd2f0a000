"""The functions that make iterators. They only note what they were given: `iteration` does the work."""

from __future__ import annotations

import functools
import itertools
import operator
import types
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.containers import iterating, tuples
from s2sad.frontend.control import branches
from s2sad.frontend.control.loops import Bounds
from s2sad.frontend.heap import operands, run_time_lists
from s2sad.frontend.semantics.intrinsics import accepts, intrinsic
from s2sad.frontend.semantics.iterating import iteration, stepping
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import MAX_UNROLLED_TRIPS, NOT_HANDLED, Cell, LazyIterator, Range, Value
from s2sad.frontend.values.predicates import (
    class_of,
    has_type,
    is_constant,
    is_integer,
    is_list,
    is_scalar,
    is_tuple,
)
from s2sad.ir.types import Array
from s2sad.rules.python import generators

_COMBINING = (itertools.combinations, itertools.combinations_with_replacement)


@intrinsic(range)
def _range(ev: Evaluator, first: Value, stop: Value = None, step: Value = 1, /) -> Value:
    bounds: Bounds = (0, first, step) if stop is None else (first, stop, step)
    if not all(map(is_integer, bounds)) or (is_constant(step) and step == 0):
        raise NotStatic("a range is not made of integers")
    return range(*bounds) if is_constant(bounds) else Range(bounds)


@intrinsic(enumerate)
def _enumerate(ev: Evaluator, iterable: Value, start: Value = 0) -> Value:
    return LazyIterator(enumerate, (*_started(ev, iterable), start))


@intrinsic(zip)
def _zip(ev: Evaluator, first: Value, /, *others: Value, strict: Value = False) -> Value:
    return LazyIterator(zip, (bool(operands.constant(ev, strict)), *_started(ev, first, *others)))


@intrinsic(reversed)
def _reversed(ev: Evaluator, sequence: Value, /) -> Value:
    if type(sequence) is LazyIterator or attributes.overrides(ev.world, sequence, "reversed", "iter"):
        raise NotStatic("an object is reversed")
    return LazyIterator(reversed, (sequence,))


@intrinsic(map)
def _map(ev: Evaluator, function: Value, /, *iterables: Value) -> Value:
    source = _started(ev, *iterables)[0] if len(iterables) == 1 else _zip(ev, *iterables)
    return LazyIterator(map, ((lambda item: ev.call(function, item if iterables[1:] else (item,))), source))


@intrinsic(iter)
def _iter(ev: Evaluator, iterable: Value, /, *sentinel: Value) -> Value:
    if not sentinel and ev.env.flow.handlers and type(iterable) not in (LazyIterator, Range):
        # As in `try: iter(x)`, which asks whether it is one number.
        cls = class_of(iterable)
        if has_type(iterable, Array):
            branches.require(ev, ev.call(np.ndim, (iterable,)), TypeError, "iteration over a 0-d array")
        is_iterable = not is_scalar(iterable) and (hasattr(cls, "__iter__") or hasattr(cls, "__getitem__"))
        branches.require(ev, is_iterable, TypeError, f"{cls.__name__!r} object is not iterable")
    return (
        ev.call(generators.until, (iterable, *sentinel)) if sentinel else stepping.iterator_of(ev, iterable)
    )


def _started(ev: Evaluator, *iterables: Value) -> list[Value]:
    """With `__iter__` called on the user's own objects, as it is when an iterator is made of them."""
    return [stepping.iterator_of(ev, x) if stepping.defines(ev.world, x, "iter") else x for x in iterables]


@intrinsic(itertools.chain)
def _chain(ev: Evaluator, /, *parts: Value) -> Value:
    return LazyIterator(itertools.chain, parts)


@intrinsic(itertools.pairwise)
def _pairwise(ev: Evaluator, iterable: Value, /) -> Value:
    if is_tuple(iterable):
        return LazyIterator(iteration.PLAIN, (tuple(itertools.pairwise(ev.items(iterable))),))
    is_indexed = has_type(iterable, Array) or is_list(iterable)
    return ev.call(generators.neighbours if is_indexed else generators.pairwise, (iterable,))


def _defined_as(definition: Any, ev: Evaluator, /, *args: Value, **kwargs: Value) -> Value:
    return ev.call(definition, args, kwargs)


for _function, _definition in generators.DEFINITIONS.items():
    intrinsic(_function)(functools.partial(_defined_as, _definition))


def _nest(ev: Evaluator, depth: int, level: Callable[[tuple[Value, ...]], Value]) -> LazyIterator:
    """Tuples of indices from nested loops. `level(outer indices)` is the range of the next loop."""

    def produce(visit: iteration.Visit, go: Cell | None, assigned: Sequence[Cell], outer: Any = ()) -> None:
        if len(outer) == depth:
            visit(outer)
        else:
            iteration.each(
                ev, level(outer), lambda k: produce(visit, go, assigned, (*outer, k)), go, assigned
            )

    return LazyIterator(types.GeneratorType, (produce,))


def _unrolled(made: Any) -> LazyIterator:
    found = tuple(itertools.islice(made, MAX_UNROLLED_TRIPS + 1))
    if len(found) > MAX_UNROLLED_TRIPS:
        raise NotStatic(f"`{type(made).__name__}` gives too many items to unroll")
    return LazyIterator(iteration.PLAIN, (found,))


def _pool(ev: Evaluator, iterable: Value) -> Value:
    """The items as they are now: a tuple, or a copy of a list whose length is not known in advance."""
    is_long = run_time_lists.at_run_time(ev.env, ev.world, iterable) is not None
    if is_long or iterating.source_of(iterable) or ev.env.hinted("pooled"):
        return ev.call(list, (iterable,))
    with iteration.retrying(ev.env, "pooled"):
        return tuple(ev.items(iterable))


def _by_position(ev: Evaluator, pool: Value, choose: Callable[[Value], Value]) -> LazyIterator:
    positions = choose(ev.call(range, (ev.helper(len, pool),)))
    return LazyIterator(
        map, (lambda at: tuple([ev.call(operator.getitem, (pool, k)) for k in at]), positions)
    )


def _product(ev: Evaluator, /, *iterables: Value, repeat: Value = 1) -> Value:
    factors = [x if type(x) in (range, Range) else _pool(ev, x) for x in iterables]
    factors *= operands.constant(ev, repeat)
    return _nest(ev, len(factors), lambda outer: factors[len(outer)])


@intrinsic(np.ndindex)
def _indices(ev: Evaluator, /, *shape: Value) -> Value:
    sizes = ev.items(shape[0]) if len(shape) == 1 and is_tuple(shape[0]) else shape
    return _product(ev, *[_range(ev, size) for size in sizes])


@intrinsic(np.ndenumerate)
def _indexed_elements(ev: Evaluator, arr: Value) -> Value:
    array = ev.call(np.asarray, (arr,))
    indices = _indices(ev, ev.call(np.shape, (array,)))
    return LazyIterator(map, (lambda index: (index, ev.helper(operator.getitem, array, index)), indices))


def _combinations(kind: Any, ev: Evaluator, iterable: Value, r: Value) -> Value:
    if type(iterable) not in (range, Range):
        if type(pool := _pool(ev, iterable)) is not tuple:
            return _by_position(ev, pool, lambda positions: _combinations(kind, ev, positions, r))
        return _unrolled(kind(pool, operands.constant(ev, r)))
    _, stop, step = iteration.span(ev, iterable).bounds

    def level(outer: tuple[Value, ...]) -> Value:
        gap = step if kind is itertools.combinations else 0
        return _range(ev, ev.helper(operator.add, outer[-1], gap), stop, step) if outer else iterable

    return _nest(ev, operands.constant(ev, r), level)


def _permutations(ev: Evaluator, iterable: Value, r: Value = None) -> Value:
    return _unrolled(itertools.permutations(ev.items(iterable), operands.constant(ev, r)))


def _selecting(
    kind: Any, known: Callable[..., Value], ev: Evaluator, /, *args: Value, **sizes: Value
) -> Value:
    """Tuples of a known length if that can be had, and otherwise ones that exist at run time."""
    if not accepts(known, len(args), tuple(sizes)):
        return NOT_HANDLED
    if ev.env.hinted("listed") and (kind is not itertools.product or len(args) == len(sizes) == 1):
        return ev.call(tuples.selections, (*(*args, *sizes.values(), None)[:2], kind))
    with iteration.retrying(ev.env, "listed"):
        return known(ev, *args, **sizes)


_SELECTIONS: dict[Any, Callable[..., Value]] = {
    itertools.product: _product,
    itertools.permutations: _permutations,
    **{kind: functools.partial(_combinations, kind) for kind in _COMBINING},
}
for _kind, _known in _SELECTIONS.items():
    intrinsic(_kind)(functools.partial(_selecting, _kind, _known))
