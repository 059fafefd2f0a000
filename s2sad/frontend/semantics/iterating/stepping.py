"""Iterators that are run one item at a time: by `next`, in step with another, or in several goes.

A plain `for` loop is lowered within the generator's own loops, which reads best. Where that cannot be, the
iterator keeps its place in variables, and each step is lowered where it is taken.
"""

from __future__ import annotations

import functools
import itertools
import operator
import types
from collections.abc import Callable, Sequence

import gast

from s2sad.errors import NotStatic
from s2sad.frontend.containers import iterating
from s2sad.frontend.control import branches, handlers, loops
from s2sad.frontend.guards.world import World
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.iterating import counters, iteration, resumption
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import (
    MAX_UNROLLED_TRIPS,
    UNBOUND,
    Cell,
    Closure,
    External,
    Frame,
    LazyIterator,
    Maybe,
    Range,
    Symbolic,
    Value,
)
from s2sad.frontend.values.predicates import has_type, is_sequence
from s2sad.ir.nodes import UNDEFINED, Var
from s2sad.ir.types import Array
from s2sad.rules.python import generators
from s2sad.syntax import scopes

Outcome = tuple[Value, Value]
"""Whether there is an item, and the item."""
Step = Callable[[], Outcome]

_FINISHED: Outcome = (False, UNDEFINED)
_VIEWS: tuple[type, ...] = (type({}.keys()), type({}.values()), type({}.items()))
_ADAPTERS = (enumerate, zip, map, itertools.chain)


def defines(world: World, value: Value, method: str) -> bool:
    """Whether it is an object whose own class has this special method."""
    is_object = isinstance(value, Symbolic) and type(value) not in (LazyIterator, Range, Maybe)
    try:
        return is_object and attributes.overrides(world, value, method)
    except NotStatic:
        return False


def iterator_of(ev: Evaluator, iterable: Value, created: int | None = None) -> Value:
    """`iter(iterable)`, as if it had been called at that time."""
    if defines(ev.world, iterable, "iter"):
        return attributes.call_special(ev, iterable, "__iter__")
    if (type(iterable) is LazyIterator and iterable.cls not in _VIEWS) or defines(ev.world, iterable, "next"):
        return iterable
    made = LazyIterator(iteration.PLAIN, (iterable,))
    made.created = made.created if created is None else created
    return made


def advance(ev: Evaluator, iterator: Value, *sent: Value) -> Outcome:
    if defines(ev.world, iterator, "next"):
        return _by_own_method(ev, iterator)
    if type(iterator) is External and type(iterator.value) is itertools.count:
        return True, counters.take(ev, iterator)
    if type(iterator) is not LazyIterator or iterator.cls in _VIEWS:
        raise NotStatic("`next` is applied to something that is not known to be an iterator")
    if iterator.step is None:
        if iterator.used:
            raise Retry("an iterator is used more than once", (("step", iterator.used), True))
        iterator.step, iterator.used = _STEPS.get(iterator.cls, _by_position)(ev, iterator), ev.env.site
    return iterator.step(*sent)


def _as_outcome(env: Environment, merged: Value) -> Outcome:
    if type(outcome := env.usable(merged)) is not tuple:
        raise NotStatic("what an iterator gives depends on the path taken")
    return outcome[0], outcome[1]


def _if_found(ev: Evaluator, outcome: Outcome, then: Callable[[Value], Outcome]) -> Outcome:
    found = branches.branch(ev, outcome[0], lambda: then(ev.env.usable(outcome[1])), lambda: _FINISHED)
    return _as_outcome(ev.env, found)


def _by_own_method(ev: Evaluator, iterator: Value) -> Outcome:
    outcome = Cell(_FINISHED)

    def step() -> None:
        ev.env.set(outcome, (True, attributes.call_special(ev, iterator, "__next__")))

    handlers.protected(ev, step, (StopIteration,), lambda error: None)
    return _as_outcome(ev.env, outcome.value)


def _by_position(ev: Evaluator, lazy: LazyIterator) -> Step:
    if lazy.cls is iteration.PLAIN and (own := iterating.stepped(ev, lazy.parts[0])):
        own.created = lazy.created
        return functools.partial(advance, ev, own)
    position = Cell(0, "position", created=lazy.created)

    def step() -> Outcome:
        iterated, at = len(ev.env.iterated), position.value
        source = iteration.span(ev, LazyIterator(enumerate, (LazyIterator(lazy.cls, lazy.parts), 0)))
        del ev.env.iterated[iterated:]

        def take(_: Value) -> Outcome:
            ev.env.set(position, ev.helper(operator.add, at, 1))
            if not source.needs_unrolling or type(at) is not Var:
                return True, source.item(at)[1]  # type: ignore[index]
            items = tuple([source.item(k)[1] for k in range(source.bounds[1])])  # type: ignore[index]
            return True, ev.call(operator.getitem, (items, at))

        return _if_found(ev, (ev.helper(operator.lt, at, source.bounds[1]), None), take)

    return step


def _enumerated(ev: Evaluator, lazy: LazyIterator) -> Step:
    source, counter = iterator_of(ev, lazy.parts[0], lazy.created), Cell(lazy.parts[1], created=lazy.created)

    def counted(item: Value) -> Outcome:
        position = counter.value
        ev.env.set(counter, ev.helper(operator.add, position, 1))
        return True, (position, item)

    return lambda: _if_found(ev, advance(ev, source), counted)


def _mapped(ev: Evaluator, lazy: LazyIterator) -> Step:
    source = iterator_of(ev, lazy.parts[1], lazy.created)
    return lambda: _if_found(ev, advance(ev, source), lambda item: (True, lazy.parts[0](item)))


def _zipped(ev: Evaluator, lazy: LazyIterator) -> Step:
    is_strict, sources = lazy.parts[0], [iterator_of(ev, part, lazy.created) for part in lazy.parts[1:]]

    def step(items: tuple[Value, ...] = ()) -> Outcome:
        if len(items) == len(sources):
            return True, items
        outcome = advance(ev, sources[len(items)])
        if is_strict:
            branches.branch(ev, outcome[0], lambda: None, functools.partial(check_the_end, len(items)))
        return _if_found(ev, outcome, lambda item: step((*items, item)))

    def check_the_end(position: int) -> None:
        for k, source in enumerate(sources[1:], 2):
            is_over = position == 0 and ev.call(operator.not_, (advance(ev, source)[0],))
            which, how = (position + 1, "shorter") if position else (k, "longer")
            others = "argument 1" if which == 2 else f"arguments 1-{which - 1}"
            branches.require(ev, is_over, ValueError, f"zip() argument {which} is {how} than {others}")

    return step


def _chained(ev: Evaluator, lazy: LazyIterator) -> Step:
    whole: Value = lazy.parts[-1] if lazy.parts else ()
    for part in reversed(lazy.parts[:-1]):
        whole = ev.call(generators.concatenated, (part, whole))
        assert type(whole) is LazyIterator
        whole.created = lazy.created
    return functools.partial(advance, ev, iterator_of(ev, whole, lazy.created))


def _resumed(ev: Evaluator, lazy: LazyIterator) -> Step:
    if len(lazy.parts) < 2:
        raise NotStatic("an iterator of nested loops is run step by step")
    frame = lazy.parts[1] if len(lazy.parts) == 2 else _frame_of_expression(*lazy.parts[1:])
    functions, cursors = resumption.resumptions(frame.node)
    flags = [Cell(position == 0, "resumes") for position in range(len(functions))]
    frame.cells.update({**dict(zip(functions, flags)), **{name: Cell(UNDEFINED) for name in cursors}})
    frame.cells[resumption.SENT] = sent = Cell(None)
    for cell in frame.cells.values():
        cell.created = lazy.created
    closures = [Closure(node, frame, {}) for node in functions.values()]
    ev.env.hints.update(
        {("inline", node): True for node in functions.values()}
    )  # They change what they share.

    def send(value: Value = None) -> Outcome:
        if value is not None:
            if any(type(node) is gast.YieldFrom for node in scopes.own_nodes(frame.scope.body)):
                raise NotStatic("a value is sent through `yield from`")
            has_started = ev.call(operator.not_, (flags[0].value,))
            branches.require(
                ev, has_started, TypeError, "can't send non-None value to a just-started generator"
            )
        ev.env.set(sent, value)
        outcome = step()
        ev.env.set(sent, None)
        return outcome

    def step(position: int = 0) -> Outcome:
        if position == len(flags):
            return _FINISHED

        def resume() -> Value:
            for flag in flags:
                ev.env.set(flag, False)
            ev.env.flow.resumed.append(len(ev.env.frames))
            try:
                return ev.call(closures[position], ())
            finally:
                ev.env.flow.resumed.pop()

        def look_further() -> Value:
            ev.env.set(flags[position], False)
            return step(position + 1)

        for began, site in ev.env.flow.loops if position == 0 and flags[0].value is not False else ():
            if began > lazy.created and ("start", site) not in ev.env.hints:
                raise Retry("", (("start", site), True))
        return _as_outcome(ev.env, branches.branch(ev, flags[position].value, resume, look_further))

    return send


def _frame_of_expression(outer: Frame, node: scopes.Node, source: Value) -> Frame:
    frame = Frame(
        outer.scope, outer.function, outer.file, outer.class_name, outer.is_rule, (), (), outer, node
    )
    frame.declare(scopes.assigned_names([clause.target for clause in node.generators]))
    frame.cells[resumption.SOURCE] = Cell(source)
    return frame


_STEPS: dict[type, Callable[[Evaluator, LazyIterator], Step]] = {
    types.GeneratorType: _resumed,
    enumerate: _enumerated,
    map: _mapped,
    zip: _zipped,
    itertools.chain: _chained,
}


@intrinsic(resumption.open_cursor)
def _open_cursor(ev: Evaluator, iterable: Value) -> Value:
    """A place in a range or a sequence is made of plain values, so that it can differ from path to path."""
    if isinstance(iterable, (range, Range)):
        return iteration.span(ev, iterable).bounds
    if has_type(iterable, Array) or (is_sequence(iterable) and not defines(ev.world, iterable, "iter")):
        return iterable, 0
    return (iterator_of(ev, iterable),)


@intrinsic(resumption.move_cursor)
def _move_cursor(ev: Evaluator, cursor: tuple[Value, ...]) -> Value:
    first, *rest = map(ev.env.usable, cursor)
    if len(rest) == 2:
        stop, step = rest
        found = ev.call(generators.is_within, (first, stop, step))
        return found, first, (ev.helper(operator.add, first, step), stop, step)
    if not rest:
        return *advance(ev, first), cursor
    found = ev.helper(operator.lt, rest[0], ev.helper(len, first))
    item = branches.branch(ev, found, lambda: ev.call(operator.getitem, (first, rest[0])), lambda: UNDEFINED)
    return found, item, (first, ev.helper(operator.add, rest[0], 1))


@intrinsic(next)
def _next(ev: Evaluator, iterator: Value, default: Value = UNBOUND, /) -> Value:
    return _item_or(ev, advance(ev, iterator), default)


@intrinsic(types.GeneratorType.send)
def _send(ev: Evaluator, generator: Value, value: Value, /) -> Value:
    if type(value) is Maybe or not is_generator(generator):
        raise NotStatic("what is sent to a generator may be None")
    return _item_or(ev, advance(ev, generator, value), UNBOUND)


def is_generator(value: Value) -> bool:
    """Whether a generator function of the user's made it, rather than one that stands for `itertools`."""
    is_lazy = type(value) is LazyIterator and value.cls is types.GeneratorType
    return is_lazy and len(value.parts) == 2 and not value.parts[1].is_rule  # type: ignore[union-attr]


def _item_or(ev: Evaluator, outcome: Outcome, default: Value) -> Value:
    def stop() -> Value:
        if default is not UNBOUND:
            return default
        if _would_leave_a_generator(ev.env):
            branches.throw(ev.ir, ev.call(RuntimeError, ("generator raised StopIteration",)))
        branches.throw(ev.ir, ev.call(StopIteration, ()))

    return ev.env.usable(branches.branch(ev, outcome[0], lambda: outcome[1], stop))


def _would_leave_a_generator(env: Environment) -> bool:
    """Whether a `StopIteration` from here would, which Python turns into another exception."""
    flow = env.flow
    catching = (each for each in flow.handlers if not each.is_paused and not each.is_cleanup)
    depth = max((each.depth for each in catching if issubclass(StopIteration, each.classes)), default=0)
    position = len(env.frames) - 1
    while position > depth:
        frame = env.frames[position]
        if (frame.on_yield and frame not in flow.managers) or position in flow.resumed:
            return True
        position = env.frames.index(frame) - 1  # A consumer is entered again from within its generator.
    return False


def _is_stepped(iterable: Value) -> bool:
    if type(iterable) is not LazyIterator:
        return False
    return bool(iterable.step) or (iterable.cls in _ADAPTERS and any(map(_is_stepped, iterable.parts)))


def _has_no_length(world: World, iterable: Value) -> bool:
    if type(iterable) is not LazyIterator:
        return defines(world, iterable, "next")
    is_generated = iterable.cls in (types.GeneratorType, itertools.chain)
    return is_generated or any(_has_no_length(world, part) for part in iterable.parts)


def _needs_steps(ir: Emitter, env: Environment, iterable: Value) -> bool:
    if type(iterable) is not LazyIterator or iterable.cls in _VIEWS:
        return defines(env.heap.world, iterable, "next")
    if _is_stepped(iterable) or env.hinted("step"):
        return True
    listing = ("list", env.site)  # Within a rule, a few generated items are simply listed.
    is_listed = env.must_unroll or ir.assumptions.call or listing in env.hints
    if iterable.cls is zip and not is_listed and _has_no_length(env.heap.world, iterable):
        env.flow.retreat = (listing, True) if env.frame.is_rule else env.flow.retreat
        return True
    return iterable.cls in _ADAPTERS and any(defines(env.heap.world, part, "next") for part in iterable.parts)


def _is_fresh(env: Environment, lazy: LazyIterator) -> bool:
    """Whether nothing has taken from it, not even an earlier trip of a loop."""
    return not lazy.used and not (env.loop_memo and lazy.created < env.loop_memo.began)


def _loop_without_end(
    env: Environment, iterable: Value, visit: iteration.Visit, go: Cell, assigned: Sequence[Cell]
) -> bool:
    """Only the consumer can end a loop over `itertools.count()` or its like, so afterwards it has."""
    if (
        type(iterable) is not LazyIterator
        or iterable.cls is not types.GeneratorType
        or len(iterable.parts) != 2
    ):
        return False
    if not _is_fresh(env, iterable) or not resumption.is_endless(iterable.parts[1].node):
        return False
    iterable.used = env.site
    iterable.parts[0](visit, go, assigned)
    env.set(go, False)
    return True


def _loop_by_steps(
    ev: Evaluator, iterable: Value, visit: iteration.Visit, go: Cell | None, assigned: Sequence[Cell]
) -> bool:
    if defines(ev.world, iterable, "iter"):
        iterable = iterator_of(ev, iterable)
        if not defines(ev.world, iterable, "next"):
            iteration.each(ev, iterable, visit, go, assigned)
            return True
    if not _needs_steps(ev.ir, ev.env, iterable):
        return go is not None and _loop_without_end(ev.env, iterable, visit, go, assigned)
    running = Cell(go.value if go else True, "looping")

    def take(source: Value, *first: Value) -> None:
        def go_on() -> None:
            visit((*first, *ev.items(item)) if first else ev.env.usable(item))
            ev.env.set(running, go.value if go else True)

        if go is not None:
            ev.env.set(go, True)
        found, item = advance(ev, source)
        branches.branch(ev, found, go_on, lambda: ev.env.set(running, False))

    def trip(index: None = None) -> None:
        take(iterable)

    if type(iterable) is LazyIterator and iterable.cls is zip and _is_fresh(ev.env, iterable):
        is_strict, leader, *others = iterable.parts
        if not is_strict and others and not ev.env.hinted("step"):  # The first part can run the loop.
            iterable.used, rest = ev.env.site, LazyIterator(zip, (False, *others), created=iterable.created)
            iteration.each(ev, leader, functools.partial(take, rest), running, assigned)
            return True
    for _ in range(MAX_UNROLLED_TRIPS if ev.env.must_unroll else 0):
        if running.value is True:
            trip()
    if running.value is not False:
        loops.loop(ev, None, trip, running, assigned)
    return True


iteration.OTHER_LOOPS.append(_loop_by_steps)
