"""Lowering the body of a Python function in place of a call of it."""

from __future__ import annotations

import types
from collections.abc import Callable, Sequence

import gast

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches
from s2sad.frontend.lower import statements
from s2sad.frontend.semantics.iterating import iteration
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import Cell, Consumer, Frame, LazyIterator, Value

Recur = Callable[[bool], object]
"""Lowers a recursive generator's call, and is told whether it passes its items on to itself."""
_MAX_RECURSION = 24
_RECURSION_COST = 10
"""What a recursive call counts as, in unrolled trips of a loop."""
_MAX_REENTRIES = 3
"""How deep a function may recur under run-time branches or loops, as `quad(lambda x: quad(...))` does."""


def generator(ev: Evaluator, frame: Frame, recur: Recur | None = None) -> LazyIterator:
    """Its body is lowered when it is consumed, with the consumer's code in the place of each `yield`.

    One that walks a tree by `yield from` has the same consumer at every depth, and is a recursive function.
    """
    if type(frame.node) is gast.AsyncFunctionDef:
        raise NotStatic("a coroutine is only followed as it runs")

    def produce(visit: Callable[[Value], object], go: Cell | None, assigned: Sequence[Cell]) -> None:
        consumer = ev.env.frame
        outer = visit.consumer if recur and isinstance(visit, statements.Delegation) else None
        taker = outer if outer and outer.of is frame.node else None

        def on_yield(item: Value) -> None:
            with ev.env.within(consumer):
                visit(item)
            branches.branch(
                ev, go.value if go else True, lambda: None, lambda: statements.finish(ev.env, None)
            )

        frame.on_yield = taker or Consumer(on_yield, go, frame.node)
        if not recur:
            lower_body(ev, frame)
            return
        recur(taker is not None)
        if taker and taker.go and go:
            ev.env.set(go, taker.go.value)

    return LazyIterator(types.GeneratorType, (produce, frame))


def lower_body(ev: Evaluator, frame: Frame) -> Value:
    """Lower a bound frame's statements into the current block, and give what it returns."""
    node = frame.node
    regions = [region for active, region in ev.env.active_calls if active is node]
    ev.env.unrolled += _RECURSION_COST if regions and not frame.is_rule else 0
    if len(regions) > _MAX_RECURSION or ev.env.unrolled > iteration.MAX_TRIPS:
        raise NotStatic("a recursion is too deep to unroll")
    if frame.scope.is_generator and regions and not frame.is_rule and ("recursive", node) not in ev.env.hints:
        raise Retry("", (("recursive", node), True))
    if len({id(region) for region in regions}) > _MAX_REENTRIES:
        raise Retry("the depth of a recursion is only known as it runs", (("decide", frame.scope), True))
    ev.env.active_calls.append((node, ev.env.region))
    forced, ev.env.must_unroll = ev.env.must_unroll, ev.env.must_unroll and frame.scope.is_generator
    try:
        with ev.env.within(frame):
            statements.run(ev, frame.scope.body)
            branches.when(ev, frame.live, lambda: statements.finish(ev.env, None))
            return ev.env.usable(frame.result.value)
    finally:
        ev.env.active_calls.pop()
        ev.env.must_unroll = forced
