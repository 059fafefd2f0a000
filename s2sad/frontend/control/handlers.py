"""Blocks that have handlers. A handler is lowered in each place where it catches something.

    try:                                 if b == 0:
        y = a / b                            z = 0.0
        z = 2 * y                ->      else:
    except ZeroDivisionError:                z = 2 * (a / b)
        z = 0.0

So it sees the very exception and the variables as they were, and all that is left is to skip the rest of the
block. `raising.py` says where something is caught.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, raising
from s2sad.frontend.state.environment import Caught, Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.flow import Handler
from s2sad.frontend.values.kinds import Cell, Value
from s2sad.ir.nodes import UNDEFINED, Var

_MOST_CATCHES = 400


class Jumps:
    """Which of `return`, `break` and `continue` the current frame has met, kept while other code runs."""

    def __init__(self, env: Environment, start: Value = UNDEFINED, *, with_result: bool = False) -> None:
        self._env, self._flags = env, [env.frame.live, env.frame.pending, *env.frame.loops]
        self._kept = {cell: Cell(start, cell.name) for cell in self._flags + [env.frame.result] * with_result}

    def save(self) -> None:
        for cell, kept in self._kept.items():
            self._env.set(kept, cell.value)

    def clear(self) -> None:
        for flag in self._flags:
            self._env.set(flag, True)

    def restore(self) -> None:
        for cell, kept in self._kept.items():
            self._env.set(cell, kept.value)


def protected(
    ev: Evaluator,
    body: Callable[[], object],
    classes: tuple[type, ...],
    catch: Callable[[Var], object],
    otherwise: Callable[[], object] = lambda: None,
    *,
    is_cleanup: bool = False,
) -> None:
    """Lower `body()`, with `catch(error)` wherever it raises one of the classes, and then `otherwise()`."""
    env, flow, frame = ev.env, ev.env.flow, ev.env.frame
    node, depth, position, jumps = frame.node, len(env.frames) - 1, len(flow.handlers), Jumps(env)
    surroundings = list(frame.loops), list(flow.handlers), list(flow.handled), flow.reporting, env.quiet

    @contextlib.contextmanager
    def outside() -> Iterator[None]:
        inside, line = (frame.loops, flow.handlers, flow.handled, flow.reporting, env.quiet), frame.node
        frame.loops, flow.handlers, flow.handled, flow.reporting, env.quiet = surroundings
        must_unroll, env.must_unroll, frame.node = env.must_unroll, False, node
        try:
            with env.within(frame), raising.watched(ev), env.rejoining():
                yield
        finally:
            frame.loops, flow.handlers, flow.handled, flow.reporting, env.quiet = inside
            env.must_unroll, frame.node = must_unroll, line

    def catch_and_skip(error: Var) -> None:
        flow.catches += 1
        if flow.catches > _MOST_CATCHES:
            raise NotStatic("its handlers would be repeated in too many places")
        with outside():
            jumps.clear()
            flow.handled = [*flow.handled, error]
            catch(error)
            jumps.save()
            handler.has_caught = True
        for inner in flow.handlers[position:]:
            env.set(inner.proceeding, False)
        branches.abandon(env, depth)
        raise Caught

    handler = Handler(frame, depth, classes, is_cleanup, catch_and_skip)
    flow.handlers.append(handler)
    try:
        with raising.watched(ev), env.rejoining():
            body()
    finally:
        del flow.handlers[position:]
    env.at(node)
    branches.resume(ev)
    if handler.has_caught:
        branches.branch(ev, handler.proceeding.value, lambda: _nothing(otherwise()), jumps.restore)
    else:
        otherwise()


def _nothing(result: object) -> None:
    pass


@contextlib.contextmanager
def yielding(env: Environment) -> Iterator[None]:
    """While a generator's consumer runs, the generator's own handlers catch nothing."""
    start = env.frames.index(env.frame)
    own = [each for each in env.flow.handlers if each.depth >= start and not each.is_paused]
    own = [] if env.frame in env.flow.managers else own
    if any(issubclass(GeneratorExit, each.classes) for each in own):
        raise NotStatic("a generator cleans up when it is closed")
    for each in own:
        each.is_paused = True
    try:
        yield
    finally:
        for each in own:
            each.is_paused = False


def cleaned_up(ev: Evaluator, body: Callable[[], object], clean_up: Callable[[Var | None], Value]) -> None:
    """Lower `body()`, and `clean_up(error)` on each way out of it. If that is true, the error is dropped."""
    env, frame = ev.env, ev.env.frame

    def after_error(error: Var) -> None:
        def throw() -> None:
            ev.ir.origin = made.origin if (made := ev.ir.integers.definitions.get(error)) else ev.ir.origin
            branches.throw(ev.ir, error)

        is_dropped = clean_up(error)
        branches.when(ev, frame.live, lambda: branches.branch(ev, is_dropped, lambda: None, throw))

    def after_success() -> None:
        if frame.live.value is True:
            clean_up(None)
            return
        jumps = Jumps(env, with_result=True)
        jumps.save()
        jumps.clear()
        clean_up(None)
        branches.when(ev, frame.live, jumps.restore)

    protected(ev, body, (BaseException,), after_error, after_success, is_cleanup=True)
