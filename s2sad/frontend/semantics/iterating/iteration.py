"""Iteration. What has a compile-time length is unrolled, and the rest becomes a loop over a range."""

from __future__ import annotations

import contextlib
import functools
import itertools
import operator
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from s2sad.errors import NotStatic
from s2sad.frontend.containers import iterating
from s2sad.frontend.control import branches, loops, variants
from s2sad.frontend.control.loops import Bounds
from s2sad.frontend.heap import containers, dicts, operands, records, run_time_lists, sequences
from s2sad.frontend.semantics import strings
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values import boxes
from s2sad.frontend.values.collection import (
    METHODS,
    VIEWS,
    methods_of,
)
from s2sad.frontend.values.hints import ROLLING, Retry
from s2sad.frontend.values.kinds import (
    MAX_UNROLLED_TRIPS,
    SHORT,
    Cell,
    Container,
    External,
    LazyIterator,
    Maybe,
    Range,
    Record,
    Text,
    Value,
    Variant,
)
from s2sad.frontend.values.predicates import has_type, is_constant, is_dict, is_list, is_sequence, is_string
from s2sad.ir.nodes import Var
from s2sad.ir.types import Array

MAX_UNROLLED_IN_RULES = 32
"""In a rule, a constant range no longer than this counts axes or operands, and is unrolled."""
MAX_TRIPS = 3000
"""The most copies of loop bodies in all. Past that the dispatcher does better."""
PLAIN: type = type(iter(()))

Visit = Callable[[Value], None]
OTHER_LOOPS: list[Callable[[Evaluator, Value, Visit, Cell | None, Sequence[Cell]], bool]] = []
"""Each takes the arguments of `each`, and says whether it has lowered the loop: by calls of `next`, say."""


class Span(NamedTuple):
    """The items `item(k)` for `k in range(*bounds)`. For a tuple of functions, say, `k` must be constant."""

    bounds: Bounds
    item: Callable[[Any], Value]
    needs_unrolling: bool = False


def each(
    ev: Evaluator,
    iterable: Value,
    visit: Visit,
    go: Cell | None = None,
    assigned: Sequence[Cell] = (),
    *,
    unroll_up_to: int = 0,
) -> None:
    """Lower `visit(item)` for each item, for as long as `go` is true."""
    iterable = operands.present(ev, iterable) if type(iterable) is Maybe else iterable
    if (
        type(iterable) is LazyIterator
        and iterable.cls in VIEWS
        and type(either := iterable.parts[0]) is Variant
    ):
        views = {code: LazyIterator(iterable.cls, (case,)) for code, case in either.cases.items()}
        iterable = Variant(either.tag, dict(views))  # As after `table = {...}` and then `table = Counter()`.
    if type(iterable) is Variant:
        variants.split(
            ev, iterable, lambda case: each(ev, case, visit, go, assigned, unroll_up_to=unroll_up_to)
        )
        return
    if type(iterable) is Record and boxes.may_be_box(iterable):
        records.unboxed(
            ev, iterable, lambda one: each(ev, one, visit, go, assigned, unroll_up_to=unroll_up_to)
        )
        return
    with iterating.watched(ev.ir, ev.env):
        if ev.env.hinted("live"):
            iterable = iterating.live(ev, ev.env.usable(iterable))
        _each(ev, iterable, visit, go, assigned, unroll_up_to)


def _each(
    ev: Evaluator, iterable: Value, visit: Visit, go: Cell | None, assigned: Sequence[Cell], limit: int
) -> None:
    if any(lower(ev, iterable, visit, go, assigned) for lower in OTHER_LOOPS):
        return
    if type(iterable) is LazyIterator and iterable.cls is types.GeneratorType:
        _consume(ev.env, iterable)
        iterable.parts[0](visit, go, assigned)
        return
    if (
        type(iterable) is LazyIterator
        and iterable.cls in (enumerate, map, itertools.chain)
        and _is_internal(iterable)
    ):
        _each_internal(ev, iterable, visit, go, assigned)
        return
    _each_of_span(ev, span(ev, iterable), visit, go, assigned, limit)


def _each_of_span(
    ev: Evaluator, source: Span, visit: Visit, go: Cell | None, assigned: Sequence[Cell], limit: int
) -> None:
    bounds, item, needs_unrolling = source
    if ev.env.hinted("unroll") or ev.env.must_unroll:
        bounds, limit = (
            operands.constant(ev, bounds) if ev.ir.integers.roots(bounds) is not None else bounds,
            MAX_UNROLLED_TRIPS,
        )
    elif ev.env.frame.is_rule:
        limit = MAX_UNROLLED_IN_RULES
    elif ROLLING in ev.env.hints:
        limit = 0
    if not is_constant(bounds) or (not needs_unrolling and len(range(*bounds)) > limit):
        loops.loop(ev, bounds, lambda index: visit(item(index)), go, assigned)
        return
    node, positions = ev.env.frame.node, range(*bounds)
    ev.env.unrolled += 0 if ev.env.frame.is_rule else len(positions)
    if ev.env.unrolled > MAX_TRIPS or (len(positions) > MAX_UNROLLED_TRIPS and not ev.env.must_unroll):
        raise NotStatic("a loop over objects is too long to unroll")
    for position in positions:
        ev.env.at(node)
        branches.when(ev, go or Cell(True), lambda: visit(item(position)))  # noqa: B023


def _is_internal(iterable: Value) -> bool:
    """Whether it is an internal iterator, like a generator: it runs the loop, and cannot be indexed."""
    if type(iterable) is not LazyIterator:
        return False
    return iterable.cls in (types.GeneratorType, itertools.chain) or any(map(_is_internal, iterable.parts))


def _each_internal(
    ev: Evaluator, lazy: LazyIterator, visit: Visit, go: Cell | None, assigned: Sequence[Cell]
) -> None:
    _consume(ev.env, lazy)
    if lazy.cls is itertools.chain:
        for part in lazy.parts:
            branches.when(ev, go or Cell(True), functools.partial(each, ev, part, visit, go, assigned))
    elif lazy.cls is map:
        each(ev, lazy.parts[1], lambda item: visit(lazy.parts[0](item)), go, assigned)
    else:
        counter = Cell(lazy.parts[1], "count")

        def counted(item: Value) -> None:
            position = counter.value
            ev.env.set(counter, ev.helper(operator.add, position, 1))
            visit((position, item))

        each(ev, lazy.parts[0], counted, go, [*assigned, counter])


def _consume(env: Environment, lazy: LazyIterator) -> None:
    if lazy.cls not in VIEWS:
        if lazy.used or (env.loop_memo and lazy.created < env.loop_memo.began):
            raise Retry("an iterator is used more than once", (("step", lazy.used or env.site), True))
        lazy.used = env.site  # type: ignore[assignment, unused-ignore]


def _listed(items: Sequence[Value]) -> Span:
    return Span((0, len(items), 1), lambda position: items[position], needs_unrolling=True)


def span(ev: Evaluator, iterable: Value, by_item: bool = False) -> Span:
    iterable = operands.present(ev, iterable)
    if type(iterable) is range:
        return Span((iterable.start, iterable.stop, iterable.step), lambda index: index)
    if type(iterable) is Range:
        return Span(iterable.bounds, lambda index: index)
    if type(iterable) is Var and isinstance(iterable.type, Array):
        if iterable.type.ndim == 0:
            raise NotStatic("an array with no axes is iterated over")
        return Span(
            (0, ev.helper(len, iterable), 1), functools.partial(ev.helper, operator.getitem, iterable)
        )
    if found := iterating.source_of(iterable):
        count, item = iterating.span(ev, *found)
        return Span((0, count, 1), item)
    if type(iterable) is Container:
        ev.env.iterated.append(iterable)
    if is_sequence(iterable) and not attributes.overrides(ev.world, iterable, "iter"):
        is_by_item = type(iterable) is External and (by_item or ev.env.must_unroll)
        if not is_by_item and (held := run_time_lists.at_run_time(ev.env, ev.world, iterable)):
            return Span(
                (0, run_time_lists.length(ev.ir, held), 1),
                functools.partial(run_time_lists.get_item, ev, held, is_valid=True),
            )
        known = sequences.known_items(ev, iterable)
        if type(iterable) is Container:  # Its items may be replaced as the loop goes on.
            return Span(
                (0, len(known), 1), functools.partial(sequences.get_item, ev, iterable), needs_unrolling=True
            )
        return _listed(known)
    if is_dict(iterable):
        dicts.require_few_keys(ev.env, iterable)
        return _listed(containers.keys(ev.world, iterable))
    if type(iterable) is str and len(iterable) > SHORT:
        return span(ev, strings.as_data(ev.world, iterable), by_item)
    if isinstance(iterable, (str, frozenset)):
        return _listed(list(iterable))
    if type(iterable) is Text:
        start, count = strings.letters(ev, iterable)
        return Span((0, count, 1), functools.partial(strings.letter, ev, start))
    if is_string(iterable):
        return Span(
            (0, ev.helper(len, iterable), 1), functools.partial(ev.helper, operator.getitem, iterable)
        )
    if type(iterable) is not LazyIterator:
        return span(ev, attributes.call_special(ev, iterable, "__iter__"), by_item)
    if _is_internal(iterable) and iterable.cls is not zip:
        if not ev.env.frame.is_rule and not ev.env.must_unroll:
            raise NotStatic("a generator is run in step with something else")
        return _listed(items(ev, iterable))
    _consume(ev.env, iterable)
    if iterable.cls in VIEWS:
        return _viewed(ev, list(VIEWS).index(iterable.cls), *iterable.parts)
    return _SPANS[iterable.cls](ev, by_item, *iterable.parts)


def _viewed(ev: Evaluator, view: int, mapping: Value) -> Span:
    bounds, key, _ = span(ev, mapping)

    def item(position: int) -> Value:
        pair = key(position), dicts.get_item(ev, mapping, key(position))
        return (*pair, pair)[view]

    return Span(bounds, item, needs_unrolling=True)


def trip_count(ev: Evaluator, bounds: Bounds) -> Value:
    """The length of a range, or a negative number if it is empty."""
    start, stop, step = bounds
    if _is(step, 1):
        return stop if _is(start, 0) else ev.helper(operator.sub, stop, start)
    gap = ev.helper(operator.sub, start, stop)
    return gap if _is(step, -1) else ev.helper(operator.neg, ev.call(operator.floordiv, (gap, step)))


def _is(value: Value, number: int) -> bool:
    return type(value) is int and value == number


def _plus(ev: Evaluator, value: Value, offset: Value) -> Value:
    if _is(offset, 0) or _is(value, 0):
        return value if _is(offset, 0) else offset
    if type(offset) is int and offset < 0:
        return ev.helper(operator.sub, value, -offset)
    return ev.helper(operator.add, value, offset)


def _from_zero(ev: Evaluator, source: Span) -> Span:
    start, _, step = source.bounds

    def item(position: Value) -> Value:
        if _is(step, -1):
            return source.item(ev.helper(operator.sub, start, position))
        return source.item(
            _plus(ev, position if _is(step, 1) else ev.helper(operator.mul, position, step), start)
        )

    return Span((0, trip_count(ev, source.bounds), 1), item, source.needs_unrolling)


def _reversed(ev: Evaluator, by_item: bool, source: Value) -> Span:
    forwards = span(ev, source, by_item)
    (start, stop, _), item, needs_unrolling = (
        forwards if _is(forwards.bounds[2], 1) else _from_zero(ev, forwards)
    )
    return Span((_plus(ev, stop, -1), _plus(ev, start, -1), -1), item, needs_unrolling)


def _enumerated(ev: Evaluator, by_item: bool, source: Value, start: Value) -> Span:
    bounds, item, needs_unrolling = _from_zero(ev, span(ev, source, by_item))
    return Span(bounds, lambda position: (_plus(ev, position, start), item(position)), needs_unrolling)


def _mapped(ev: Evaluator, by_item: bool, function: Callable[[Value], Value], source: Value) -> Span:
    bounds, item, needs_unrolling = span(ev, source, by_item)
    return Span(bounds, lambda position: function(item(position)), needs_unrolling)


def _zipped(ev: Evaluator, by_item: bool, strict: bool, *sources: Value) -> Span:
    by_item |= any(isinstance(source, tuple) for source in sources)
    spans = [_from_zero(ev, span(ev, source, by_item)) for source in sources]
    counts = [part.bounds[1] for part in spans]
    known = [part.bounds[1] for part in spans if part.needs_unrolling]
    for count in counts[1:] if strict else ():
        same = ev.helper(operator.eq, count, counts[0])
        branches.require(ev, same, ValueError, "zip() arguments have different lengths")
    if known and not strict and not is_constant(tuple(counts)):
        counts = [_known_length(ev, source, count) for source, count in zip(sources, counts)]
    is_better_unrolled = any(
        part.needs_unrolling and _has_structure(source) for part, source in zip(spans, sources)
    )
    if is_better_unrolled and all(
        ev.ir.integers.assume(ev.helper(operator.gt, x, min(known) - 1)) for x in counts
    ):
        counts = known  # As in `dict(zip(names, array))`, whose keys then stay constants.
    count = (
        known[0] if known and strict else ev.helper(min, *counts) if counts[1:] and not strict else counts[0]
    )
    if known and type(count) is Var:
        # In `zip((f, g), array)` the array may be the shorter, so the tuple is indexed at run time.
        return Span((0, count, 1), lambda k: tuple([_item_of(ev, part, k) for part in spans]))
    return Span((0, count, 1), lambda position: tuple([part.item(position) for part in spans]), bool(known))


def _has_structure(source: Value) -> bool:
    """Whether its items are names or containers, which a chain of branches would make run-time values of."""
    items = source.value if type(source) in (External, Container) else source  # type: ignore[union-attr]
    return isinstance(items, (tuple, list, dict)) and all(
        isinstance(x, (str, tuple, list, dict)) for x in items
    )


def _known_length(ev: Evaluator, source: Value, count: Value) -> Value:
    if type(count) is Var and is_sequence(source) and type(source) is External:
        return ev.world.length(source)
    if ev.env.must_unroll and has_type(source, Array) and (length := ev.ir.integers.short_length(source)):
        return length
    return operands.constant(ev, count) if type(count) is Var and ev.ir.integers.is_pinnable(count) else count


def _item_of(ev: Evaluator, source: Span, position: Value) -> Value:
    if not source.needs_unrolling:
        return source.item(position)
    return ev.call(operator.getitem, (tuple([source.item(k) for k in range(*source.bounds)]), position))


_SPANS: dict[type, Callable[..., Span]] = {
    reversed: _reversed,
    enumerate: _enumerated,
    zip: _zipped,
    map: _mapped,
    PLAIN: lambda ev, by_item, source: span(ev, source, by_item),
}


def items(ev: Evaluator, iterable: Value) -> list[Value]:
    if is_sequence(iterable) and not attributes.overrides(ev.world, iterable, "iter"):
        return list(sequences.known_items(ev, iterable))
    count = ev.ir.integers.short_length(iterable) if has_type(iterable, Array) else None
    if count is not None:  # As in `f(*parameters[:3])`.
        return [ev.helper(operator.getitem, iterable, position) for position in range(count)]
    found: list[Value] = []
    region, outer = ev.env.region, ev.env.must_unroll

    def collect(item: Value) -> None:
        if ev.env.region is not region:
            raise NotStatic("the number of items is needed in advance, but is only known as the code runs")
        found.append(item)

    ev.env.must_unroll = True
    try:
        each(ev, iterable, collect)
    finally:
        ev.env.must_unroll = outer
    return found


@contextlib.contextmanager
def retrying(env: Environment, kind: str) -> Iterator[None]:
    """If the items cannot be known in advance, the next attempt has this kind of hint for this site."""
    site, is_rule = env.site, env.frame.is_rule
    try:
        yield
    except NotStatic as error:
        hint = error.hint if isinstance(error, Retry) else None
        if is_rule or env.heap.is_stale or (hint and env.hints.get(hint[0]) != hint[1]):
            raise
        retry = Retry(error.why, ((kind, site), True))
        retry.calls = error.calls
        raise retry from None


def unpack(ev: Evaluator, iterable: Value, count: int) -> list[Value]:
    """The items that `a, b = iterable` assigns."""
    iterable = operands.present(ev, iterable)
    if type(iterable) is Variant:
        return ev.items(variants.split(ev, iterable, lambda case: tuple(unpack(ev, case, count))))
    if type(iterable) is Record and boxes.may_be_box(iterable):
        return ev.items(records.unboxed(ev, iterable, lambda one: tuple(unpack(ev, one, count))))
    if type(iterable) is LazyIterator and ev.env.hinted("listed"):
        iterable = ev.call(list, (iterable,))
    message = f"wrong number of values to unpack (expected {count})"
    if (
        has_type(iterable, Array)
        or (type(iterable) is Container and is_list(iterable))
        or methods_of(iterable) in (METHODS[list], METHODS[tuple])
        or (is_string(iterable) and not is_constant(iterable))
    ):
        branches.require(ev, ev.helper(operator.eq, ev.helper(len, iterable), count), ValueError, message)
        return [ev.helper(operator.getitem, iterable, position) for position in range(count)]
    with retrying(ev.env, "listed"):
        found = items(ev, iterable)
    branches.require(ev, len(found) == count, ValueError, message)
    return found
