"""Iteration. What has a compile-time length is unrolled, and the rest becomes a loop over a range."""

from __future__ import annotations

import functools
import itertools
import operator
import types
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from s2sad.frontend.control import branches
from s2sad.frontend.heap import dicts, operands, sequences
from s2sad.frontend.semantics import attributes
from s2sad.frontend.values.kinds import (
    MAX_FORCED,
    SHORT,
    Cell,
    Container,
    Lazy,
    Outside,
    Range,
    Value,
    has_type,
    is_constant,
    is_dict,
    is_list,
    is_sequence,
)
from s2sad.ir.nodes import Var
from s2sad.ir.types import Array

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

MAX_UNROLLED = 32
"""In a rule, a constant range no longer than this counts axes or operands, and is unrolled."""
MAX_TRIPS = 3000
"""The most copies of loop bodies in all. Past that the dispatcher does better."""
PLAIN: type = type(iter(()))
_VIEWS: tuple[type, ...] = (type({}.keys()), type({}.values()), type({}.items()))

Visit = Callable[[Value], object]


class Span(NamedTuple):
    """The items `item(k)` for `k in range(*bounds)`. They are `unlike` if `k` must be a constant."""

    bounds: tuple[Value, Value, Value]
    item: Callable[[Value], Value]
    unlike: bool = False


def each(
    lw: Lowering,
    iterable: Value,
    visit: Visit,
    go: Cell | None = None,
    assigned: Sequence[Cell] = (),
    *,
    unroll_up_to: int = 0,
) -> None:
    """Lower `visit(item)` for each item, for as long as `go` is true."""
    if type(iterable) is Lazy and iterable.cls is types.GeneratorType:
        _consume(lw, iterable)
        iterable.parts[0](visit, go, assigned)
        return
    if type(iterable) is Lazy and iterable.cls in (enumerate, map, itertools.chain) and _is_pushed(iterable):
        _each_pushed(lw, iterable, visit, go, assigned)
        return
    watched = len(lw.watched)
    try:
        _each_of_span(lw, span(lw, iterable), visit, go, assigned, unroll_up_to)
    finally:
        del lw.watched[watched:]


def _each_of_span(
    lw: Lowering, source: Span, visit: Visit, go: Cell | None, assigned: Sequence[Cell], limit: int
) -> None:
    bounds, item, unlike = source
    if lw.hinted("unroll") or lw.forced:
        bounds, limit = lw.constant(bounds) if lw.integers.roots(bounds) is not None else bounds, MAX_FORCED
    elif lw.frame.is_rule:
        limit = MAX_UNROLLED
    if not is_constant(bounds) or (not unlike and len(range(*bounds)) > limit):
        branches.loop(lw, bounds, lambda index: visit(item(index)), go, assigned)
        return
    node, positions = lw.frame.node, range(*bounds)
    lw.unrolled += 0 if lw.frame.is_rule else len(positions)
    if lw.unrolled > MAX_TRIPS or (len(positions) > MAX_FORCED and not lw.forced):
        lw.decline("a loop over objects is too long to unroll")
    for position in positions:
        lw.at(node)
        branches.when(lw, go or Cell(True), lambda: visit(item(position)))  # noqa: B023


def _is_pushed(iterable: Value) -> bool:
    """Whether it hands over its items, rather than being asked for each by position."""
    if type(iterable) is not Lazy:
        return False
    return iterable.cls in (types.GeneratorType, itertools.chain) or any(map(_is_pushed, iterable.parts))


def _each_pushed(lw: Lowering, lazy: Lazy, visit: Visit, go: Cell | None, assigned: Sequence[Cell]) -> None:
    _consume(lw, lazy)
    if lazy.cls is itertools.chain:
        for part in lazy.parts:
            branches.when(lw, go or Cell(True), functools.partial(each, lw, part, visit, go, assigned))
    elif lazy.cls is map:
        each(lw, lazy.parts[1], lambda item: visit(lazy.parts[0](item)), go, assigned)
    else:
        counter = Cell(lazy.parts[1], "count")

        def counted(item: Value) -> None:
            position = counter.value
            lw.set(counter, lw.helper(operator.add, position, 1))
            visit((position, item))

        each(lw, lazy.parts[0], counted, go, [*assigned, counter])


def _consume(lw: Lowering, lazy: Lazy) -> None:
    if lazy.cls not in _VIEWS:
        if lazy.used or (lw.recollection and lazy.born < lw.recollection.began):
            lw.decline("an iterator is used more than once")
        lazy.used = True


def _listed(items: Sequence[Value]) -> Span:
    return Span((0, len(items), 1), lambda position: items[position], unlike=True)


def span(lw: Lowering, iterable: Value, itemise: bool = False) -> Span:
    iterable = operands.present(lw, iterable)
    if type(iterable) is range:
        return Span((iterable.start, iterable.stop, iterable.step), lambda index: index)
    if type(iterable) is Range:
        return Span(iterable.bounds, lambda index: index)
    if has_type(iterable, Array):
        if iterable.type.ndim == 0:
            lw.decline("an array with no axes is iterated over")
        return Span(
            (0, lw.helper(len, iterable), 1), functools.partial(lw.helper, operator.getitem, iterable)
        )
    if type(iterable) is Container:
        lw.watched.append(iterable)
    if is_sequence(iterable) and not attributes.overrides(lw, iterable, "iter"):
        is_itemised = type(iterable) is Outside and (itemise or lw.forced)
        if not is_itemised and (held := sequences.at_run_time(lw, iterable)):
            return Span((0, held.length(lw), 1), functools.partial(held.item, lw, is_valid=True))
        known = sequences.known_items(lw, iterable)
        if type(iterable) is Container:  # Its items may be replaced as the loop goes on.
            return Span((0, len(known), 1), functools.partial(sequences.get_item, lw, iterable), unlike=True)
        return _listed(known)
    if is_dict(iterable):
        return _listed(dicts.keys(lw, iterable))
    if isinstance(iterable, (str, frozenset)):
        return _listed(list(iterable))
    if type(iterable) is not Lazy:
        return span(lw, attributes.call_special(lw, iterable, "__iter__"), itemise)
    if _is_pushed(iterable) and iterable.cls is not zip:
        if not lw.frame.is_rule and not lw.forced:
            lw.decline("a generator is run in step with something else")
        return _listed(items(lw, iterable))
    _consume(lw, iterable)
    if iterable.cls in _VIEWS:
        return _viewed(lw, _VIEWS.index(iterable.cls), *iterable.parts)
    return _SPANS[iterable.cls](lw, itemise, *iterable.parts)


def _viewed(lw: Lowering, view: int, mapping: Value) -> Span:
    bounds, key, _ = span(lw, mapping)

    def item(position: int) -> Value:
        pair = key(position), dicts.get_item(lw, mapping, key(position))
        return (*pair, pair)[view]

    return Span(bounds, item, unlike=True)


def trip_count(lw: Lowering, bounds: tuple[Value, Value, Value]) -> Value:
    """The length of a range, or a negative number if it is empty."""
    start, stop, step = bounds
    if _is(step, 1):
        return stop if _is(start, 0) else lw.helper(operator.sub, stop, start)
    gap = lw.helper(operator.sub, start, stop)
    return gap if _is(step, -1) else lw.helper(operator.neg, lw.call(operator.floordiv, (gap, step)))


def _is(value: Value, number: int) -> bool:
    return type(value) is int and value == number


def _plus(lw: Lowering, value: Value, offset: Value) -> Value:
    if _is(offset, 0) or _is(value, 0):
        return value if _is(offset, 0) else offset
    is_negative = type(offset) is int and offset < 0
    return lw.helper(operator.sub, value, -offset) if is_negative else lw.helper(operator.add, value, offset)


def _from_zero(lw: Lowering, source: Span) -> Span:
    start, _, step = source.bounds

    def item(position: Value) -> Value:
        if _is(step, -1):
            return source.item(lw.helper(operator.sub, start, position))
        return source.item(
            _plus(lw, position if _is(step, 1) else lw.helper(operator.mul, position, step), start)
        )

    return Span((0, trip_count(lw, source.bounds), 1), item, source.unlike)


def _reversed(lw: Lowering, itemise: bool, source: Value) -> Span:
    forwards = span(lw, source, itemise)
    (start, stop, _), item, unlike = forwards if _is(forwards.bounds[2], 1) else _from_zero(lw, forwards)
    return Span((_plus(lw, stop, -1), _plus(lw, start, -1), -1), item, unlike)


def _enumerated(lw: Lowering, itemise: bool, source: Value, start: Value) -> Span:
    bounds, item, unlike = _from_zero(lw, span(lw, source, itemise))
    return Span(bounds, lambda position: (_plus(lw, position, start), item(position)), unlike)


def _mapped(lw: Lowering, itemise: bool, function: Callable[[Value], Value], source: Value) -> Span:
    bounds, item, unlike = span(lw, source, itemise)
    return Span(bounds, lambda position: function(item(position)), unlike)


def _zipped(lw: Lowering, itemise: bool, strict: bool, *sources: Value) -> Span:
    itemise |= any(isinstance(source, tuple) for source in sources)
    spans = [_from_zero(lw, span(lw, source, itemise)) for source in sources]
    counts = [part.bounds[1] for part in spans]
    known = [part.bounds[1] for part in spans if part.unlike]
    for count in counts[1:] if strict else ():
        same = lw.helper(operator.eq, count, counts[0])
        branches.require(lw, same, ValueError, "zip() arguments have different lengths")
    if known and not strict and not is_constant(tuple(counts)):
        counts = [_known_length(lw, source, count) for source, count in zip(sources, counts)]
    count = (
        known[0] if known and strict else lw.helper(min, *counts) if counts[1:] and not strict else counts[0]
    )
    if known and type(count) is Var:
        # As many as the shortest has: each of the known items is taken only if the others reach that far.
        return Span((0, count, 1), lambda k: tuple([_item_of(lw, part, k) for part in spans]))
    return Span((0, count, 1), lambda position: tuple([part.item(position) for part in spans]), bool(known))


def _known_length(lw: Lowering, source: Value, count: Value) -> Value:
    if type(count) is Var and is_sequence(source) and type(source) is not Container:
        return lw.world.length(source)
    return lw.constant(count) if type(count) is Var and lw.integers.is_decidable(count) else count


def _item_of(lw: Lowering, source: Span, position: Value) -> Value:
    if not source.unlike:
        return source.item(position)
    return lw.call(operator.getitem, (tuple([source.item(k) for k in range(*source.bounds)]), position))


_SPANS: dict[type, Callable[..., Span]] = {
    reversed: _reversed,
    enumerate: _enumerated,
    zip: _zipped,
    map: _mapped,
    PLAIN: lambda lw, itemise, source: span(lw, source, itemise),
}


def items(lw: Lowering, iterable: Value) -> list[Value]:
    if is_sequence(iterable) and not attributes.overrides(lw, iterable, "iter"):
        return list(sequences.known_items(lw, iterable))
    given = lw.world.inputs.get(iterable) if has_type(iterable, Array) else None
    if given and np.ndim(given.value) and len(given.value) <= SHORT:  # As in `f(*parameters)`.
        lw.world.guards.require(f"len({given.text}) == {len(given.value)}")
        lw.world.pinned.add(given.path)
        return [lw.helper(operator.getitem, iterable, position) for position in range(len(given.value))]
    found: list[Value] = []
    region, outer = lw.region, lw.forced

    def collect(item: Value) -> None:
        if lw.region is not region:
            lw.decline("the number of items is needed in advance, but is only known as the code runs")
        found.append(item)

    lw.forced = True
    try:
        each(lw, iterable, collect)
    finally:
        lw.forced = outer
    return found


def exactly(lw: Lowering, iterable: Value, count: int) -> list[Value]:
    """The items that `a, b = iterable` assigns."""
    iterable = operands.present(lw, iterable)
    message = f"wrong number of values to unpack (expected {count})"
    if has_type(iterable, Array) or (type(iterable) is Container and is_list(iterable)):
        branches.require(lw, lw.helper(operator.eq, lw.helper(len, iterable), count), ValueError, message)
        return [lw.helper(operator.getitem, iterable, position) for position in range(count)]
    found = items(lw, iterable)
    branches.require(lw, len(found) == count, ValueError, message)
    return found
